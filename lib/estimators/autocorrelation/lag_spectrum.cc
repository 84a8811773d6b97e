// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/butterflies.h"
#include <gnuradio/sparse_isac/estimators/autocorrelation/lag_spectrum.h>

#include <numeric>

namespace gr::sparse_isac {
namespace {

VECTORISED void
add_powers(ConstGrid rows, Pack* columns, const uint32_t* sources, BatchFft& fft, float* sums)
{
    rows_to_lanes(strided(rows.values, rows.columns, rows.rows),
                  rows.columns,
                  [=](size_t k, const Values& v) INLINED_LAMBDA { store(columns[k], v); });
    transform<false>(
        fft,
        [=](size_t i) INLINED_LAMBDA { return load(columns[sources[i]]); },
        [=](size_t i, const Values& v)
            INLINED_LAMBDA { loose(sums + i * lanes) += v.re * v.re + v.im * v.im; });
}

} // namespace

LagSpectrum::LagSpectrum(const std::vector<int>& positions, size_t fft_size)
    : d_fft(fft_size, Fft::Direction::forward),
      d_sources(sources_of(positions, fft_size)),
      d_columns(positions.size() + 1),
      d_partial(lanes * fft_size)
{
}

void LagSpectrum::process(ConstGrid grid, double* spectrum)
{
    // Short float sums feed the double total.
    constexpr size_t batch = 32 * lanes;
    std::fill_n(spectrum, size(), 0.0);
    for (size_t first = 0; first < grid.rows; first += batch) {
        std::fill(d_partial.begin(), d_partial.end(), 0.0f);
        for (size_t m = first; m < std::min(first + batch, grid.rows); m += lanes) {
            const ConstGrid rows{ grid.row(m), std::min(lanes, grid.rows - m), grid.columns };
            add_powers(rows, d_columns.data(), d_sources.data(), d_fft, d_partial.data());
        }
        for (size_t bin = 0; bin < size(); bin++) {
            const float* sums = &d_partial[d_fft.place(bin) * lanes];
            spectrum[bin] = std::accumulate(sums, sums + lanes, spectrum[bin]);
        }
    }
}

} // namespace gr::sparse_isac
