// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include <gnuradio/sparse_isac/ofdm/ofdm.h>

#include <numeric>

namespace gr::sparse_isac::bindings {
namespace {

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

} // namespace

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

} // namespace gr::sparse_isac::bindings
