// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd.h"
#include <gnuradio/sparse_isac/lag_spectrum.h>

#include <algorithm>

namespace gr::sparse_isac {
namespace {

VECTORISED void add_squares(const float* __restrict values, size_t count, float* __restrict sums)
{
    for (size_t i = 0; i < count; i++)
        sums[i] += values[i] * values[i];
}

} // namespace

LagSpectrum::LagSpectrum(std::vector<int> positions, size_t fft_size)
    : d_positions(std::move(positions)),
      d_fft(fft_size, Fft::Direction::forward),
      d_partial(2 * fft_size)
{
    require_bins(d_positions, fft_size);
}

void LagSpectrum::process(ConstGrid grid, double* spectrum)
{
    // Short float sums feed the double total.
    constexpr size_t batch = 32;
    std::fill_n(spectrum, size(), 0.0);
    cfloat* spread = d_fft.in();
    for (size_t first = 0; first < grid.rows; first += batch) {
        std::fill(d_partial.begin(), d_partial.end(), 0.0f);
        for (size_t m = first; m < std::min(first + batch, grid.rows); m++) {
            for (size_t k = 0; k < grid.columns; k++)
                spread[d_positions[k]] = grid.row(m)[k];
            d_fft.execute();
            add_squares(floats(d_fft.out()), d_partial.size(), d_partial.data());
        }
        for (size_t i = 0; i < size(); i++)
            spectrum[i] += d_partial[2 * i] + d_partial[2 * i + 1];
    }
}

} // namespace gr::sparse_isac
