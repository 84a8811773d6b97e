// SPDX-License-Identifier: GPL-3.0-or-later
// Statistics of a periodogram's cells, for one antenna and for several.
#pragma once

#include "dsp/packs.h"
#include <gnuradio/sparse_isac/estimators/map/periodogram.h>

#include <tuple>

namespace gr::sparse_isac {

INLINED float power(cfloat z) { return z.real() * z.real() + z.imag() * z.imag(); }
INLINED cfloat lane_of(const Pack& pack, size_t lane) { return { pack.re[lane], pack.im[lane] }; }

inline float median_power(const std::vector<cfloat>& values)
{
    if (values.empty())
        throw std::invalid_argument("a median needs at least one row");
    std::vector<float> powers;
    for (cfloat value : values)
        powers.push_back(power(value));
    const auto middle = powers.begin() + powers.size() / 2;
    std::nth_element(powers.begin(), middle, powers.end());
    return *middle;
}

//! The mean of exponential cells, leaving out those above four times the running answer.
//! It starts from `means`, in the lanes that are `open`.
VECTORISED static void censor_means(const Pack* values, size_t count, bool* open, float* means)
{
    constexpr float kept_mean = 0.92537f; // E[x | x < 4] for unit mean
    for (int pass = 0; pass < 6 && std::count(open, open + lanes, true); pass++) {
        const Lanes limit = 4 * loose(means);
        Lanes sum{}, kept{};
        for (size_t i = 0; i < count; i++) {
            const Lanes p = loose(values[i].re);
            sum += WHERE(p <= limit, p, Lanes{});
            kept += WHERE(p <= limit, Lanes{} + 1, Lanes{});
        }
        for (size_t lane = 0; lane < lanes; lane++)
            if (open[lane]) {
                const float mean = sum[lane] / (std::max(kept[lane], 1.0f) * kept_mean);
                open[lane] = mean < 0.7f * means[lane];
                means[lane] = mean;
            }
    }
}

//! From eight rows' powers and means: their floors, and what a candidate in each must exceed.
inline void set_limits(const Pack* powers,
                       size_t count,
                       const bool* wanted,
                       Periodogram::Thresholds thresholds,
                       const float* means,
                       float* floors,
                       float* limits)
{
    bool open[lanes];
    for (size_t lane = 0; lane < lanes; lane++) {
        floors[lane] = means[lane];
        open[lane] = wanted[lane] && thresholds.per_mean * means[lane] > thresholds.least;
    }
    censor_means(powers, count, open, floors);
    for (size_t lane = 0; lane < lanes; lane++) {
        const float level =
            std::min(thresholds.per_mean * means[lane], thresholds.per_floor * floors[lane]);
        limits[lane] =
            wanted[lane] ? thresholds.slack * std::max(level, thresholds.least) : HUGE_VALF;
    }
}

//! Calls scan(index, wanted, cells) for each batch of eight that holds one of the rows. Returns
//! the cells in order, and copies those rows' floors.
template <typename Scan>
std::vector<Periodogram::Cell> scan_batches(const std::vector<int>& rows,
                                            const std::vector<float>& all_floors,
                                            size_t doppler_bins,
                                            float* floors,
                                            Scan scan)
{
    require_bins(rows, doppler_bins);
    const auto wanted = std::make_unique<bool[]>(all_floors.size());
    for (int row : rows)
        wanted[row] = true;
    std::vector<Periodogram::Cell> cells;
    for (size_t first = 0; first < doppler_bins; first += lanes)
        if (std::count(&wanted[first], &wanted[first] + lanes, true))
            scan(first / lanes, &wanted[first], cells);
    for (int row : rows)
        *floors++ = all_floors[row];
    std::sort(cells.begin(), cells.end(), [](const auto& a, const auto& b) {
        return std::tie(a.row, a.bin) < std::tie(b.row, b.bin);
    });
    return cells;
}

} // namespace gr::sparse_isac
