// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/sparse_isac/estimators/map/cfar.h>

#include <algorithm>
#include <cmath>
#include <queue>

namespace gr::sparse_isac {
namespace {

constexpr size_t most_zooms = 3072;
// The median of a ridge is known from few rows, so a peak must clear it by this much more.
constexpr double ridge_doubt = 1.5;

//! It waits by the most power that it could have, and is zoomed into only when its turn comes.
struct Candidate {
    double bound;
    int row, bin;
    Periodogram::Peak top;
    bool is_zoomed = false;
    //! The sidelobes of the first `counted` stronger peaks.
    double lobes = 0;
    size_t counted = 0;
    bool operator<(const Candidate& other) const { return bound < other.bound; }
};

std::pair<float, float> row_levels(Periodogram&, const Candidate&, float mean, float floor)
{
    return { mean, floor };
}

std::pair<float, float> row_levels(ArrayPeriodogram& map, const Candidate& cell, float, float)
{
    return map.steer(cell.row, cell.bin);
}

//! `taken` is the power of the stronger peaks in its row, whose sidelobes are allowed for already.
bool is_in_pedestal(double power, double mean, double floor, double taken, const Cfar& cfar)
{
    mean = std::max(mean - taken / cfar.columns, mean / 2);
    const double pedestal = (mean * cfar.columns - power) / std::max(cfar.columns - 1, 1.0);
    return pedestal > cfar.floor * (1 + 3 / std::sqrt(cfar.columns)) &&
           power < std::min(cfar.per_mean * mean, cfar.per_floor * floor);
}

template <typename Map>
bool is_on_ridge(Map& map, const Candidate& cell, const Cfar& cfar)
{
    if (cfar.ridge_rows.empty())
        return false;
    std::vector<int> rows = cfar.ridge_rows;
    for (int& row : rows)
        row += cell.row;
    const double ridge = map.median_along_doppler(cell.top.delay, rows) / std::log(2.0) -
                         cfar.own_ridge * cell.top.power;
    return ridge > cfar.ridge_margin * cfar.floor &&
           cell.top.power <= ridge_doubt * cfar.threshold * ridge;
}

} // namespace

template <typename Map>
std::vector<CfarPeak> find_peaks(Map& map,
                                 const std::vector<int>& rows,
                                 const float* row_means,
                                 const Cfar& cfar,
                                 const Envelope& envelope,
                                 size_t most)
{
    const auto size = static_cast<int>(map.doppler_bins());
    std::vector<float> listed(rows.size()), floors(size);
    const Periodogram::Thresholds thresholds{ static_cast<float>(cfar.level),
                                              static_cast<float>(cfar.per_mean),
                                              static_cast<float>(cfar.per_floor),
                                              static_cast<float>(cfar.lattice_slack) };
    std::vector<Candidate> cells;
    for (const auto& [row, bin, power] : map.scan(rows, thresholds, listed.data())) {
        const double delay = (bin + row % 2 / 2.0) / map.range_bins();
        cells.push_back(
            { power / cfar.lattice_slack, row, bin, { delay, 1.0 * row / size, 0, 0 } });
    }
    for (size_t i = 0; i < rows.size(); i++)
        floors[rows[i]] = listed[i];

    std::priority_queue<Candidate> waiting(std::less<Candidate>{}, std::move(cells));
    std::vector<CfarPeak> stronger;
    std::vector<double> taken(size);
    const double level = std::sqrt(cfar.level);
    for (size_t zooms = 0, found = 0; !waiting.empty() && found < most;) {
        Candidate cell = waiting.top();
        waiting.pop();
        const double room = (std::sqrt(cell.bound) - level) / cfar.margin;
        for (; cell.counted < stronger.size() && cell.lobes <= room; cell.counted++) {
            const CfarPeak& peak = stronger[cell.counted];
            cell.lobes +=
                peak.amplitude *
                envelope.between(cell.top.delay, cell.top.doppler, peak.delay, peak.doppler);
        }
        if (cell.lobes > room)
            continue;
        if (!cell.is_zoomed) {
            if (++zooms <= most_zooms) {
                const Periodogram::Peak top = map.zoom(cell.row, cell.bin);
                waiting.push({ top.power / cfar.zoom_slack, cell.row, cell.bin, top, true });
            }
            continue;
        }
        const auto [mean, floor] = row_levels(map, cell, row_means[cell.row], floors[cell.row]);
        if (is_in_pedestal(cell.top.power_in_row, mean, floor, taken[cell.row], cfar))
            continue;
        // What lies on a ridge is no target, but has range sidelobes like one.
        const double needed = level + cfar.margin * cell.lobes;
        stronger.push_back({ cell.top.delay,
                             cell.top.doppler,
                             std::sqrt(cell.top.power),
                             needed,
                             is_on_ridge(map, cell, cfar) });
        if (stronger.back().is_on_ridge)
            continue;
        found++;
        for (int near = 0; near < std::min(size, 3); near++)
            taken[(cell.row + size - 1 + near) % size] += cell.top.power_in_row;
    }
    return stronger;
}

template std::vector<CfarPeak> find_peaks(
    Periodogram&, const std::vector<int>&, const float*, const Cfar&, const Envelope&, size_t);
template std::vector<CfarPeak> find_peaks(
    ArrayPeriodogram&, const std::vector<int>&, const float*, const Cfar&, const Envelope&, size_t);

} // namespace gr::sparse_isac
