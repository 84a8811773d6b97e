// SPDX-License-Identifier: GPL-3.0-or-later
#include "packs.h"
#include <gnuradio/sparse_isac/lag_spectrum.h>

#include <numeric>

namespace gr::sparse_isac {
namespace {

VECTORISED void scatter(const cfloat* rows, size_t count, const std::vector<int>& positions, Pack* to)
{
    const int* at = positions.data();
    rows_to_lanes(rows, positions.size(), count, positions.size(), [=](size_t k, const Values& v) INLINED_LAMBDA { store(to[at[k]], v); });
}

VECTORISED void add_powers(const Pack* values, size_t count, float* sums)
{
    for (size_t i = 0; i < count; i++) {
        const Values v = load(values[i]);
        loose(sums + i * lanes) += v.re * v.re + v.im * v.im;
    }
}

} // namespace

LagSpectrum::LagSpectrum(std::vector<int> positions, size_t fft_size)
    : d_positions(std::move(positions)), d_fft(fft_size, Fft::Direction::forward), d_partial(lanes * fft_size)
{
    require_bins(d_positions, fft_size);
}

void LagSpectrum::process(ConstGrid grid, double* spectrum)
{
    // Short float sums feed the double total.
    constexpr size_t batch = 32 * lanes;
    std::fill_n(spectrum, size(), 0.0);
    for (size_t first = 0; first < grid.rows; first += batch) {
        std::fill(d_partial.begin(), d_partial.end(), 0.0f);
        for (size_t m = first; m < std::min(first + batch, grid.rows); m += lanes) {
            d_fft.clear();
            scatter(grid.row(m), std::min(lanes, grid.rows - m), d_positions, d_fft.values());
            d_fft.execute();
            add_powers(d_fft.values(), size(), d_partial.data());
        }
        for (size_t bin = 0; bin < size(); bin++) {
            const float* sums = &d_partial[d_fft.place(bin) * lanes];
            spectrum[bin] = std::accumulate(sums, sums + lanes, spectrum[bin]);
        }
    }
}

} // namespace gr::sparse_isac
