// SPDX-License-Identifier: GPL-3.0-or-later
// The kernels on zero-copy NumPy views, without the GIL. Shapes are checked here.
#include <gnuradio/sparse_isac/echoes.h>
#include <gnuradio/sparse_isac/lag_spectrum.h>
#include <gnuradio/sparse_isac/noise.h>
#include <gnuradio/sparse_isac/ofdm.h>
#include <gnuradio/sparse_isac/periodogram.h>
#include <gnuradio/sparse_isac/solve.h>
#include <gnuradio/sparse_isac/tones.h>
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <optional>

namespace py = pybind11;
using namespace gr::sparse_isac;

namespace {

template <typename T>
using In = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Mask = std::optional<In<bool>>;
using Release = py::gil_scoped_release;

void require(bool holds, const char* what)
{
    if (!holds)
        throw std::invalid_argument(what);
}

size_t count(const py::array& array) { return static_cast<size_t>(array.size()); }

template <typename T>
std::vector<T> to_vector(const In<T>& array)
{
    return { array.data(), array.data() + array.size() };
}

//! An output is never converted: the caller would not see what went into the copy.
cfloat* writable(py::array& array, size_t size)
{
    require(py::isinstance<py::array_t<cfloat, py::array::c_style>>(array) && count(array) == size,
            "the output must be a contiguous complex64 array of the right size");
    return static_cast<cfloat*>(array.mutable_data());
}

ConstGrid view(const In<cfloat>& array)
{
    require(array.ndim() == 2, "a grid has two axes");
    return { array.data(),
             static_cast<size_t>(array.shape(0)),
             static_cast<size_t>(array.shape(1)) };
}

const bool* mask_of(const Mask& used, size_t size)
{
    require(!used || count(*used) == size, "the mask does not match the grid");
    return used ? used->data() : nullptr;
}

std::vector<Tone> tones_of(const In<double>& rows)
{
    require(rows.ndim() == 2 && rows.shape(1) == 3, "a tone is (delay, doppler, drift)");
    std::vector<Tone> tones;
    for (py::ssize_t i = 0; i < rows.shape(0); i++)
        tones.push_back({ rows.at(i, 0), rows.at(i, 1), rows.at(i, 2) });
    return tones;
}

Axes axes_of(ConstGrid grid, const In<int>& positions, std::pair<double, double> centre)
{
    require(count(positions) == grid.columns, "the positions do not match the grid");
    return { to_vector(positions), centre.first, centre.second };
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
        .def(py::init([](size_t size, size_t cp, const In<int>& bins, float gain) {
            return new Modulator(size, cp, to_vector(bins), gain);
        }))
        .def("process", [](Modulator& self, const In<cfloat>& symbols, py::array out) {
            const ConstGrid in = view(symbols);
            require(in.columns == self.width(), "the symbols have the wrong width");
            cfloat* samples = writable(out, in.rows * self.symbol_samples());
            Release release;
            return self.process(in.values, in.rows, samples).peak;
        });
    py::class_<Demodulator>(m, "Demodulator")
        .def(py::init([](size_t size, size_t cp, const In<int>& bins) {
            return new Demodulator(size, cp, to_vector(bins));
        }))
        .def(
            "process",
            [](Demodulator& self,
               const In<cfloat>& samples,
               const In<cfloat>& weights,
               const In<cfloat>& correction,
               py::array out,
               bool meter) {
                const ConstGrid w = view(weights);
                require(w.columns == self.width() && count(correction) == w.columns &&
                            count(samples) == w.rows * self.symbol_samples(),
                        "samples, weights and correction do not match");
                cfloat* grid = writable(out, count(weights));
                Release release;
                Level level;
                self.process(samples.data(),
                             w.rows,
                             w.values,
                             correction.data(),
                             grid,
                             meter ? &level : nullptr);
                return std::make_pair(level.peak, level.at_rail);
            },
            py::arg("samples"),
            py::arg("weights"),
            py::arg("correction"),
            py::arg("out"),
            py::arg("meter") = false);
}

void bind_grid(py::module_& m)
{
    m.def("energy", [](const In<cfloat>& values) {
        const ConstGrid flat{ values.data(), 1, count(values) };
        Release release;
        return energy(flat);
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
    m.def(
        "subtract_outer",
        [](py::array values, const In<cfloat>& basis, const In<cfloat>& shapes, const Mask& used) {
            const ConstGrid left = view(basis), right = view(shapes);
            require(left.rows == right.rows, "basis and shapes differ in number");
            const size_t size = left.columns * right.columns;
            const Grid grid{ writable(values, size), left.columns, right.columns };
            const bool* mask = mask_of(used, size);
            Release release;
            return subtract_outer(grid, left, right, mask);
        });
}

void bind_tones(py::module_& m)
{
    m.def("tone_moments",
          [](const In<cfloat>& values,
             const In<int>& positions,
             std::pair<double, double> centre,
             const In<double>& rows) {
              const ConstGrid grid = view(values);
              const Axes axes = axes_of(grid, positions, centre);
              const auto tones = tones_of(rows);
              In<cdouble> result({ tones.size(), size_t{ 3 }, size_t{ 3 } });
              cdouble* out = result.mutable_data();
              {
                  Release release;
                  for (const Tone& tone : tones)
                      out = std::copy_n(tone_moments(grid, axes, tone).begin(), 9, out);
              }
              return result;
          });
    m.def("subtract_tones",
          [](const In<cfloat>& values,
             const In<int>& positions,
             std::pair<double, double> centre,
             const In<double>& rows,
             const In<cdouble>& amplitudes,
             const Mask& used,
             py::array out) {
              const ConstGrid grid = view(values);
              const Axes axes = axes_of(grid, positions, centre);
              const auto tones = tones_of(rows);
              require(count(amplitudes) == tones.size(), "each tone needs one amplitude");
              const Grid rest{ writable(out, count(values)), grid.rows, grid.columns };
              const bool* mask = mask_of(used, count(values));
              Release release;
              return subtract_tones(grid, axes, tones, amplitudes.data(), mask, rest);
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
             const In<int>& positions,
             double centre,
             const In<double>& frequencies) {
              require(count(values) == count(positions), "each value needs one position");
              const auto at = to_vector(positions);
              In<cdouble> result({ count(frequencies), size_t{ 3 } });
              cdouble* out = result.mutable_data();
              for (double frequency : to_vector(frequencies))
                  out = std::copy_n(
                      line_moments(values.data(), at, centre, frequency).begin(), 3, out);
              return result;
          });
}

py::tuple scan(Periodogram& self,
               const In<int>& rows,
               float least,
               float per_mean,
               float per_floor,
               float slack)
{
    const auto listed = to_vector(rows);
    In<float> floors(rows.size());
    float* floor = floors.mutable_data();
    std::vector<Periodogram::Cell> cells;
    {
        Release release;
        cells = self.scan(listed, { least, per_mean, per_floor, slack }, floor);
    }
    In<int> row(cells.size()), bin(cells.size());
    In<float> power(cells.size());
    for (size_t i = 0; i < cells.size(); i++) {
        row.mutable_data()[i] = cells[i].row;
        bin.mutable_data()[i] = cells[i].bin;
        power.mutable_data()[i] = cells[i].power;
    }
    return py::make_tuple(row, bin, power, floors);
}

In<double> zoom(Periodogram& self, const In<int>& rows, const In<int>& bins)
{
    const size_t size = count(rows);
    require(count(bins) == size, "each row needs one bin");
    In<double> result({ size_t{ 4 }, size });
    double* out = result.mutable_data();
    {
        Release release;
        for (size_t i = 0; i < size; i++) {
            const auto peak = self.zoom(rows.data()[i], bins.data()[i]);
            out[i] = peak.delay;
            out[size + i] = peak.doppler;
            out[2 * size + i] = peak.power;
            out[3 * size + i] = peak.power_in_row;
        }
    }
    return result;
}

In<double> envelope_at(const In<float>& along,
                       const In<float>& plane,
                       const In<double>& delays,
                       const In<double>& dopplers,
                       double delay,
                       double doppler)
{
    require(along.size() && plane.size() && plane.ndim() == 2 && delays.size() == dopplers.size(),
            "the tables or the places have the wrong shape");
    const size_t rows = plane.shape(0);
    const Envelope envelope{ { along.data(), 1, count(along) },
                             { plane.data(), rows, count(plane) / rows } };
    In<double> heights(delays.size());
    std::transform(delays.data(),
                   delays.data() + delays.size(),
                   dopplers.data(),
                   heights.mutable_data(),
                   [&](double x, double y) { return envelope.at(x - delay, y - doppler); });
    return heights;
}

void bind_spectra(py::module_& m)
{
    m.def("envelope_at", &envelope_at);
    py::class_<Periodogram>(m, "Periodogram")
        .def(py::init(
            [](const In<int>& positions, size_t dopplers, size_t ranges, const In<cfloat>& taps) {
                return new Periodogram(to_vector(positions), dopplers, ranges, to_vector(taps));
            }))
        .def("load",
             [](Periodogram& self, const In<cfloat>& values) {
                 const ConstGrid grid = view(values);
                 In<float> means(self.doppler_bins());
                 float* out = means.mutable_data();
                 {
                     Release release;
                     self.load(grid, out);
                 }
                 return means;
             })
        .def("scan", &scan)
        .def("zoom", &zoom)
        .def("median_along_doppler",
             [](Periodogram& self, double delay, const In<int>& rows) {
                 return self.median_along_doppler(delay, to_vector(rows));
             })
        .def("render", [](Periodogram& self, size_t bins, bool with_map) {
            In<float> profile(bins), map({ with_map ? self.doppler_bins() : 0, bins });
            float *largest = profile.mutable_data(),
                  *cells = with_map ? map.mutable_data() : nullptr;
            {
                Release release;
                self.render(bins, largest, cells);
            }
            return py::make_tuple(profile, map);
        });
    py::class_<LagSpectrum>(m, "LagSpectrum")
        .def(py::init([](const In<int>& positions, size_t size) {
            return new LagSpectrum(to_vector(positions), size);
        }))
        .def("process", [](LagSpectrum& self, const In<cfloat>& values) {
            const ConstGrid grid = view(values);
            require(grid.columns == self.width(), "the grid has the wrong width");
            In<double> spectrum(self.size());
            double* out = spectrum.mutable_data();
            {
                Release release;
                self.process(grid, out);
            }
            return spectrum;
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
        .def("render",
             [](Echoes& self,
                const In<cfloat>& input,
                int64_t origin,
                const std::vector<PathTuple>& listed,
                int64_t first,
                py::array out) {
                 std::vector<Echoes::Path> paths;
                 for (const auto& [delay, rate, frequency, amplitude] : listed)
                     paths.push_back({ delay, rate, frequency, amplitude });
                 const size_t size = count(out), available = count(input);
                 cfloat* samples = writable(out, size);
                 Release release;
                 self.render(input.data(), available, origin, paths, first, size, samples);
             });
}

} // namespace

PYBIND11_MODULE(_native, m)
{
    bind_ofdm(m);
    bind_grid(m);
    bind_tones(m);
    bind_spectra(m);
    bind_channel(m);
}
