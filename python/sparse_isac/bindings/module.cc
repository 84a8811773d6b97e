// SPDX-License-Identifier: GPL-3.0-or-later
// The kernels on zero-copy NumPy views, without the GIL.
#include "arrays.h"
#include <gnuradio/sparse_isac/cloud.h>
#include <gnuradio/sparse_isac/echoes.h>
#include <gnuradio/sparse_isac/noise.h>
#include <gnuradio/sparse_isac/ofdm.h>
#include <gnuradio/sparse_isac/solve.h>
#include <gnuradio/sparse_isac/symbols.h>
#include <gnuradio/sparse_isac/tones.h>

#include <numeric>

using namespace gr::sparse_isac;
using namespace bindings;

namespace {

std::vector<Tone> tones_of(const In<double>& rows)
{
    require(rows.ndim() == 2 && rows.shape(1) == 3, "a tone is (delay, doppler, drift)");
    std::vector<Tone> tones;
    for (py::ssize_t i = 0; i < rows.shape(0); i++)
        tones.push_back({ rows.at(i, 0), rows.at(i, 1), rows.at(i, 2) });
    return tones;
}

//! Positions, times or None, centre, and response or None.
using AxesTuple = std::tuple<In<int>, Maybe<double>, std::pair<double, double>, Maybe<cdouble>>;

Axes axes_of(ConstGrid grid, const AxesTuple& given)
{
    const auto& [positions, times, centre, response] = given;
    require(count(positions) == grid.columns, "the positions do not match the grid");
    return { to_vector(positions),
             centre.first,
             centre.second,
             times_of(times),
             response ? to_vector(*response) : std::vector<cdouble>{} };
}

float modulate(Modulator& self, const In<cfloat>& symbols, const In<int>& prefixes, py::array out)
{
    const ConstGrid in = view(symbols);
    require(in.columns == self.width() && count(prefixes) == in.rows,
            "the symbols have the wrong width, or not one prefix each");
    const int* prefix = prefixes.data();
    require(std::all_of(prefix, prefix + in.rows, [](int length) { return length >= 0; }),
            "a prefix is negative");
    cfloat* samples =
        writable(out, std::accumulate(prefix, prefix + in.rows, in.rows * self.fft_size()));
    Release release;
    return self.process(in.values, in.rows, prefix, samples).peak;
}

using ConditioningTuple = std::tuple<cfloat, cfloat, In<cfloat>>;

//! Returns each window's peak and its samples at the rail; both are empty without `meter`.
py::tuple demodulate(Demodulator& self,
                     const In<cfloat>& samples,
                     const In<int64_t>& windows,
                     const Maybe<cfloat>& weights,
                     const In<cfloat>& correction,
                     py::array out,
                     const std::optional<ConditioningTuple>& conditioning,
                     bool meter)
{
    const size_t rows = count(windows);
    const int64_t last = samples.size() - static_cast<int64_t>(self.fft_size());
    require(std::all_of(windows.data(),
                        windows.data() + rows,
                        [=](int64_t at) { return 0 <= at && at <= last; }),
            "a window lies outside the samples");
    require(count(correction) == self.width() &&
                (!weights || has_shape(*weights, rows, self.width())),
            "windows, weights and correction do not match");
    Conditioning how{};
    if (conditioning) {
        const auto& [dc, image, turns] = *conditioning;
        require(count(turns) == self.fft_size(), "each sample of a window needs one turn");
        how = { dc, image, turns.data() };
    }
    cfloat* grid = writable_grid(out, rows, self.width()).values;
    std::vector<Level> levels(meter ? rows : 0);
    {
        Release release;
        self.process_at(samples.data(),
                        windows.data(),
                        rows,
                        weights ? weights->data() : nullptr,
                        correction.data(),
                        conditioning ? &how : nullptr,
                        grid,
                        meter ? levels.data() : nullptr);
    }
    In<float> peaks(levels.size());
    In<int> at_rail(levels.size());
    for (size_t m = 0; m < levels.size(); m++) {
        peaks.mutable_data()[m] = levels[m].peak;
        at_rail.mutable_data()[m] = static_cast<int>(levels[m].at_rail);
    }
    return py::make_tuple(peaks, at_rail);
}

void bind_ofdm(py::module_& m)
{
    // The benchmark's floor: FFTW alone, on data in the cache.
    m.def("repeat_fft", [](size_t size, size_t times) {
        Fft fft(size, Fft::Direction::forward);
        while (times--)
            fft.execute();
    });
    py::class_<Modulator>(m, "Modulator")
        .def(py::init([](size_t size, const In<int>& bins, float gain) {
            return new Modulator(size, 0, to_vector(bins), gain);
        }))
        .def("process", &modulate);
    py::class_<Demodulator>(m, "Demodulator")
        .def(py::init([](size_t size, size_t cp, const In<int>& bins) {
            return new Demodulator(size, cp, to_vector(bins));
        }))
        .def("process",
             &demodulate,
             py::arg("samples"),
             py::arg("windows"),
             py::arg("weights"),
             py::arg("correction"),
             py::arg("out"),
             py::arg("conditioning") = py::none(),
             py::arg("meter") = false);
}

void bind_grid(py::module_& m)
{
    m.def("energy", [](const In<cfloat>& values) {
        const ConstGrid flat{ values.data(), 1, count(values) };
        Release release;
        return energy(flat);
    });
    m.def("apply_weights", [](py::array values, const py::object& given) {
        const Grid flat{ writable(values, count(values)), 1, count(values) };
        const Weights weights = weights_of(given, values);
        Release release;
        return apply_weights(flat, weights);
    });
    m.def("project", [](const In<cfloat>& values, const In<cfloat>& basis) {
        const ConstGrid grid = view(values), rows = view(basis);
        require(rows.columns == grid.rows, "the basis does not match the grid");
        In<cfloat> sums({ rows.rows, grid.columns });
        const Grid out{ sums.mutable_data(), rows.rows, grid.columns };
        {
            Release release;
            project(grid, rows, out);
        }
        return sums;
    });
    m.def("subtract_outer",
          [](py::array values,
             const In<cfloat>& basis,
             const In<cfloat>& shapes,
             const py::object& given) {
              const ConstGrid left = view(basis), right = view(shapes);
              require(left.rows == right.rows, "basis and shapes differ in number");
              const Grid grid = writable_grid(values, left.columns, right.columns);
              const Weights weights = weights_of(given, values);
              Release release;
              return subtract_outer(grid, left, right, weights);
          });
}

void bind_symbols(py::module_& m)
{
    m.def("turn_rows",
          [](py::array values,
             const In<int>& positions,
             const In<double>& slopes,
             const In<cdouble>& gains) {
              const size_t rows = count(slopes), columns = count(positions);
              require(count(gains) == rows, "each row needs one slope and one gain");
              const Grid grid = writable_grid(values, rows, columns);
              const auto at = to_vector(positions);
              Release release;
              turn_rows(grid, at, slopes.data(), gains.data());
          });
    m.def("departures",
          [](const In<cfloat>& values,
             const Maybe<float>& powers,
             const In<cfloat>& still,
             const In<cfloat>& vectors) {
              const ConstGrid grid = view(values), probes = view(vectors);
              require(count(still) == grid.columns && probes.columns == grid.columns &&
                          (!powers || same_shape(*powers, values)),
                      "powers, still and probes do not match the grid");
              In<double> per_row(grid.rows), per_column(grid.columns);
              In<cdouble> along({ grid.rows, probes.rows });
              const Departures sums{ per_row.mutable_data(),
                                     per_column.mutable_data(),
                                     along.mutable_data() };
              {
                  Release release;
                  departures(grid, powers ? powers->data() : nullptr, still.data(), probes, sums);
              }
              return py::make_tuple(per_row, per_column, along);
          });
}

using SpectraTuple = std::tuple<In<cfloat>, Maybe<float>, In<cfloat>, std::vector<int>>;

Spectra spectra_of(py::array values, const SpectraTuple& given)
{
    const auto& [elements, powers, still, positions] = given;
    const ConstGrid shape = view(elements);
    require(count(still) == shape.columns && positions.size() == shape.columns &&
                (!powers || same_shape(*powers, elements)),
            "powers, still and positions do not match the elements");
    require(!positions.empty() && positions[0] >= 0 &&
                std::is_sorted(positions.begin(), positions.end()),
            "positions must rise from zero or more");
    return { writable_grid(values, shape.rows, shape.columns),
             elements.data(),
             powers ? powers->data() : nullptr,
             still.data(),
             positions };
}

void bind_sidebands(py::module_& m)
{
    m.def("sidebands", [](py::array values, const SpectraTuple& given, uint16_t lags) {
        const Spectra spectra = spectra_of(values, given);
        const size_t width = 2 * lags + 1;
        In<cdouble> overlaps({ spectra.grid.rows, width });
        In<double> energies({ spectra.grid.rows, width });
        cdouble* sums = overlaps.mutable_data();
        double* sizes = energies.mutable_data();
        {
            Release release;
            sidebands(spectra, lags, sums, sizes);
        }
        return py::make_tuple(overlaps, energies);
    });
    m.def("subtract_sidebands",
          [](py::array values,
             const SpectraTuple& given,
             const In<cfloat>& amounts,
             const In<float>& gains) {
              const Spectra spectra = spectra_of(values, given);
              const ConstGrid table = view(amounts);
              require(table.rows == spectra.grid.rows && count(gains) == table.rows &&
                          table.columns % 2,
                      "each row needs one gain, and an odd number of amounts");
              Release release;
              subtract_sidebands(spectra, table.columns / 2, amounts.data(), gains.data());
          });
}

void bind_tones(py::module_& m)
{
    m.def("tone_moments",
          [](const In<cfloat>& values, const AxesTuple& given_axes, const In<double>& rows) {
              const ConstGrid grid = view(values);
              const Axes axes = axes_of(grid, given_axes);
              const auto tones = tones_of(rows);
              In<cdouble> result({ tones.size(), size_t{ 3 }, size_t{ 3 } });
              cdouble* out = result.mutable_data();
              {
                  Release release;
                  tone_moments(grid, axes, tones, out);
              }
              return result;
          });
    m.def("subtract_tones",
          [](const In<cfloat>& values,
             const AxesTuple& given_axes,
             const In<double>& rows,
             const In<cdouble>& amplitudes,
             const py::object& given,
             py::array out) {
              const ConstGrid grid = view(values);
              const Axes axes = axes_of(grid, given_axes);
              const auto tones = tones_of(rows);
              require(count(amplitudes) == tones.size(), "each tone needs one amplitude");
              const Grid rest = writable_grid(out, grid.rows, grid.columns);
              const Weights weights = weights_of(given, values);
              Release release;
              return subtract_tones(grid, axes, tones, amplitudes.data(), weights, rest);
          });
    // These two are microseconds of work: handing the GIL over would cost more.
    m.def("solve_damped", [](const In<double>& matrix, const In<double>& vectors, double damping) {
        require(matrix.ndim() == 2 && vectors.ndim() == 2 && matrix.shape(0) == matrix.shape(1) &&
                    vectors.shape(1) == matrix.shape(0),
                "the vectors do not match the matrix");
        In<double> solved({ vectors.shape(0), vectors.shape(1) }, vectors.data());
        solve_damped(
            matrix.data(), matrix.shape(0), damping, solved.mutable_data(), vectors.shape(0));
        return solved;
    });
    m.def("line_moments",
          [](const In<cdouble>& values,
             const py::array& positions,
             double centre,
             const In<double>& frequencies) {
              require(count(values) == count(positions), "each value needs one position");
              const bool whole = positions.dtype().kind() != 'f';
              const auto at = whole ? to_vector(In<int>(positions)) : std::vector<int>{};
              const auto anywhere =
                  whole ? std::vector<double>{} : to_vector(In<double>(positions));
              In<cdouble> result({ count(frequencies), size_t{ 3 } });
              cdouble* out = result.mutable_data();
              for (double frequency : to_vector(frequencies)) {
                  const auto sums =
                      whole
                          ? line_moments(values.data(), at, centre, frequency)
                          : line_moments(
                                values.data(), anywhere.data(), anywhere.size(), centre, frequency);
                  out = std::copy_n(sums.begin(), 3, out);
              }
              return result;
          });
}

void bind_channel(py::module_& m)
{
    m.def("add_noise", [](py::array values, uint64_t seed, uint64_t first, float rms) {
        const size_t size = count(values);
        cfloat* out = writable(values, size);
        Release release;
        add_noise(out, size, seed, first, rms);
    });
    using PathTuple = std::tuple<double, double, double, cdouble>;
    py::class_<Echoes>(m, "Echoes")
        .def(py::init())
        .def_readonly_static("hop", &Echoes::hop)
        .def_readonly_static("reach", &Echoes::reach)
        .def_readonly_static("envelope_step", &Echoes::envelope_step)
        .def(
            "render",
            [](Echoes& self,
               const In<cfloat>& input,
               int64_t origin,
               const std::vector<PathTuple>& listed,
               int64_t first,
               py::array out,
               const std::vector<Maybe<cfloat>>& envelopes) {
                require(envelopes.empty() || (envelopes.size() == listed.size() && first >= 0),
                        "each path needs one envelope or None, and those begin at sample 0");
                std::vector<Echoes::Path> paths;
                for (const auto& [delay, rate, frequency, amplitude] : listed)
                    paths.push_back({ delay, rate, frequency, amplitude });
                for (size_t i = 0; i < envelopes.size(); i++)
                    if (envelopes[i])
                        paths[i].envelope = { envelopes[i]->data(), 1, count(*envelopes[i]) };
                const size_t size = count(out), available = count(input);
                cfloat* samples = writable(out, size);
                Release release;
                self.render(input.data(), available, origin, paths, first, size, samples);
            },
            py::arg("samples"),
            py::arg("origin"),
            py::arg("paths"),
            py::arg("first"),
            py::arg("out"),
            py::arg("envelopes") = py::list());
    py::class_<Cloud>(m, "Cloud")
        .def(py::init())
        .def("add",
             [](Cloud& self,
                const In<cfloat>& input,
                int64_t origin,
                const In<double>& delays,
                const In<cdouble>& amplitudes,
                double step,
                double carrier,
                int64_t first,
                py::array out) {
                 const size_t rows = count(amplitudes), size = count(out), available = count(input);
                 require(delays.ndim() == 2 && has_shape(delays, rows, delays.shape(1)),
                         "each scatterer needs a row of delays");
                 const Cloud::Scatterers scatterers{
                     { delays.data(), rows, static_cast<size_t>(delays.shape(1)) },
                     amplitudes.data(),
                     step,
                     carrier
                 };
                 cfloat* samples = writable(out, size);
                 Release release;
                 self.add(input.data(), available, origin, scatterers, first, size, samples);
             });
}

} // namespace

PYBIND11_MODULE(_native, m)
{
    bind_ofdm(m);
    bind_grid(m);
    bind_symbols(m);
    bind_sidebands(m);
    bind_tones(m);
    bind_spectra(m);
    bind_patches(m);
    bind_channel(m);
}
