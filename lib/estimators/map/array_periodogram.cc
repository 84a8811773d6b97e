// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/butterflies.h"
#include "estimators/map/cells.h"
#include <gnuradio/sparse_isac/estimators/map/array_periodogram.h>

namespace gr::sparse_isac {
namespace {

//! The range transforms of eight rows, left in `fft`. Adds a share of their powers to `sums`.
VECTORISED void
add_powers(const Pack* columns, const uint32_t* sources, BatchFft& fft, float share, Pack* sums)
{
    Pack* values = fft.values();
    transform<true>(
        fft,
        [=](size_t i) INLINED_LAMBDA { return load(columns[sources[i]]); },
        [=](size_t i, const Values& v) INLINED_LAMBDA {
            store(values[i], v);
            loose(sums[i].re) += (v.re * v.re + v.im * v.im) * share;
        });
}

VECTORISED void multiply(const Pack* a, const Pack* b, size_t count, Pack* products)
{
    for (size_t k = 0; k < count; k++)
        store(products[k], load(a[k]) * load(b[k]));
}

VECTORISED void add_scaled(const Pack* from, cfloat scale, size_t count, Pack* to)
{
    for (size_t k = 0; k < count; k++)
        store(to[k], load(to[k]) + load(from[k]) * scale);
}

VECTORISED std::pair<size_t, float>
strongest(const Pack* weights, size_t packs, const cfloat* values, size_t antennas)
{
    Lanes tops{}, places{};
    for (size_t pack = 0; pack < packs; pack++) {
        Values sum{};
        for (size_t a = 0; a < antennas; a++)
            sum = sum + load(*weights++) * values[a];
        const Lanes p = sum.re * sum.re + sum.im * sum.im;
        places = WHERE(p > tops, Lanes{} + static_cast<float>(pack), places);
        tops = WHERE(p > tops, p, tops);
    }
    size_t best = 0;
    for (size_t lane = 1; lane < lanes; lane++)
        best = tops[lane] > tops[best] ? lane : best;
    return { static_cast<size_t>(places[best]) * lanes + best, tops[best] };
}

//! A bit for each lane that is above its limit.
VECTORISED void mark_above(const Pack* values, size_t count, const float* limits, uint8_t* marks)
{
    for (size_t i = 0; i < count; i++) {
        Ints bits = (loose(values[i].re) > loose(limits)) & Ints{ 1, 2, 4, 8, 16, 32, 64, 128 };
        bits |= SHUFFLED(bits, bits, 4, 5, 6, 7, 0, 1, 2, 3);
        bits |= SHUFFLED(bits, bits, 2, 3, 0, 1, 6, 7, 4, 5);
        marks[i] = static_cast<uint8_t>(bits[0] | bits[1]);
    }
}

} // namespace

ArrayPeriodogram::ArrayPeriodogram(const std::vector<int>& positions,
                                   size_t doppler_bins,
                                   size_t range_bins,
                                   const std::vector<cfloat>& taps,
                                   const std::vector<double>& times,
                                   ConstGrid beams,
                                   float least_sum)
    : d_beam(positions, doppler_bins, range_bins, taps),
      d_weights((beams.rows + lanes - 1) / lanes * beams.columns),
      d_mean_powers(range_bins),
      d_means(std::max(doppler_bins, lanes)),
      d_floors(d_means.size()),
      d_least_sum(least_sum)
{
    if (d_weights.empty())
        throw std::invalid_argument("an array needs a beam and an antenna");
    d_antennas.reserve(beams.columns);
    for (size_t a = 0; a < beams.columns; a++) {
        d_antennas.emplace_back(positions, doppler_bins, range_bins, taps, times);
        for (size_t b = 0; b < beams.rows; b++) {
            Pack& pack = d_weights[b / lanes * beams.columns + a];
            pack.re[b % lanes] = beams.row(b)[a].real();
            pack.im[b % lanes] = -beams.row(b)[a].imag();
        }
    }
}

cfloat ArrayPeriodogram::weight(size_t beam, size_t antenna) const
{
    return lane_of(d_weights[beam / lanes * antennas() + antenna], beam % lanes);
}

std::pair<size_t, float> ArrayPeriodogram::best_beam(const cfloat* values) const
{
    return strongest(d_weights.data(), d_weights.size() / antennas(), values, antennas());
}

void ArrayPeriodogram::load(ConstGrid grid, float* row_means)
{
    std::fill(d_means.begin(), d_means.end(), 0.0f);
    for (Periodogram& antenna : d_antennas) {
        antenna.load(grid, row_means);
        for (size_t row = 0; row < doppler_bins(); row++)
            d_means[row] += row_means[row] / antennas();
        grid.values += grid.rows * grid.columns;
    }
    std::copy_n(d_means.begin(), doppler_bins(), row_means);
}

std::vector<Periodogram::Cell> ArrayPeriodogram::scan(const std::vector<int>& rows,
                                                      Periodogram::Thresholds thresholds,
                                                      float* floors)
{
    return scan_batches(rows, d_floors, doppler_bins(), floors, [&](auto&&... batch) {
        scan_batch(thresholds, batch...);
    });
}

void ArrayPeriodogram::scan_batch(Periodogram::Thresholds thresholds,
                                  size_t index,
                                  const bool* wanted,
                                  std::vector<Periodogram::Cell>& cells)
{
    const size_t bins = d_mean_powers.size();
    std::fill(d_mean_powers.begin(), d_mean_powers.end(), Pack{});
    for (Periodogram& antenna : d_antennas) {
        Pack* columns = d_beam.d_columns.data();
        multiply(antenna.batch(index), d_beam.d_stagger.data(), d_beam.width(), columns);
        add_powers(columns,
                   d_beam.d_sources.data(),
                   antenna.d_range,
                   1.0f / antennas(),
                   d_mean_powers.data());
    }
    float limits[lanes], least_means[lanes], *floors = &d_floors[index * lanes];
    set_limits(
        d_mean_powers.data(), bins, wanted, thresholds, &d_means[index * lanes], floors, limits);
    for (size_t lane = 0; lane < lanes; lane++)
        least_means[lane] = std::max(limits[lane], d_least_sum * floors[lane]) / antennas();
    std::vector<uint8_t> marks(bins);
    mark_above(d_mean_powers.data(), bins, least_means, marks.data());

    std::vector<cfloat> values(antennas());
    const BatchFft& order = d_beam.d_range;
    for (size_t place = 0; place < bins; place++)
        for (unsigned marked = marks[place]; marked; marked &= marked - 1) {
            const size_t lane = __builtin_ctz(marked), bin = order.place(place);
            const auto at = [&](size_t i) {
                return d_mean_powers[order.place(i & (bins - 1))].re[lane];
            };
            if (!(at(bin) >= at(bin + 1) && at(bin) > at(bin - 1)))
                continue;
            for (size_t a = 0; a < antennas(); a++)
                values[a] = lane_of(d_antennas[a].d_range.values()[place], lane);
            if (const float top = best_beam(values.data()).second; top > limits[lane])
                cells.push_back(
                    { static_cast<int>(index * lanes + lane), static_cast<int>(bin), top });
        }
}

Periodogram::Patch ArrayPeriodogram::steered_patch(int row, int bin)
{
    std::vector<Periodogram::Patch> patches;
    for (Periodogram& antenna : d_antennas)
        patches.push_back(antenna.patch_around(row, bin));
    // The cell may lie well down the peak, so the beam is chosen again nearer to its top.
    Periodogram::Patch sum{};
    std::vector<cfloat> values(antennas());
    for (size_t round = 0, at = sum.size() / 2; round < 2; round++) {
        for (size_t a = 0; a < antennas(); a++)
            values[a] = patches[a][at];
        d_chosen = best_beam(values.data()).first;
        sum = {};
        for (size_t a = 0; a < antennas(); a++)
            for (size_t i = 0; i < sum.size(); i++)
                sum[i] += weight(d_chosen, a) * patches[a][i];
        // The outer rows serve only to interpolate, and may hold another target.
        constexpr size_t span = Periodogram::zoom_span;
        for (size_t i = span; i < sum.size() - span; i++)
            at = power(sum[i]) > power(sum[at]) ? i : at;
    }
    return sum;
}

Periodogram::Peak ArrayPeriodogram::zoom(int row, int bin)
{
    return d_beam.top_of(steered_patch(row, bin), row, bin);
}

std::pair<float, float> ArrayPeriodogram::steer(int row, int bin)
{
    require_bins({ row }, doppler_bins());
    steered_patch(row, bin);
    const size_t index = row / lanes, width = d_beam.width();
    Pack* rows = &d_beam.d_spectrum[index * width];
    std::fill_n(rows, width, Pack{});
    for (size_t a = 0; a < antennas(); a++)
        add_scaled(d_antennas[a].batch(index), weight(d_chosen, a), width, rows);
    float &mean = d_beam.d_means[row] = 0, floor;
    for (size_t k = 0; k < width; k++)
        mean += power(lane_of(rows[k], row % lanes));
    d_beam.scan({ row }, { 0, 1, 1, HUGE_VALF }, &floor);
    return { mean, floor };
}

float ArrayPeriodogram::median_along_doppler(double delay, const std::vector<int>& rows)
{
    std::vector<cfloat> total(rows.size());
    for (size_t a = 0; a < antennas(); a++) {
        const auto sums = d_antennas[a].sums_along_doppler(delay, rows);
        for (size_t i = 0; i < total.size(); i++)
            total[i] += weight(d_chosen, a) * sums[i];
    }
    return median_power(total);
}

float ArrayPeriodogram::ridge(double delay, const std::vector<int>& rows)
{
    std::vector<cfloat> sizes(rows.size());
    for (Periodogram& antenna : d_antennas) {
        const auto sums = antenna.sums_along_doppler(delay, rows);
        for (size_t i = 0; i < sizes.size(); i++)
            sizes[i] = std::sqrt(power(sizes[i]) + power(sums[i]) / antennas());
    }
    return median_power(sizes);
}

void ArrayPeriodogram::render(size_t range_bins, float* profile, float* map)
{
    const auto sources = sources_of(d_beam.d_positions, range_bins);
    BatchFft fft(range_bins, Fft::Direction::inverse);
    std::vector<Pack> powers(range_bins);
    std::fill_n(profile, range_bins, 0.0f);
    for (size_t first = 0; first < doppler_bins(); first += lanes) {
        std::fill(powers.begin(), powers.end(), Pack{});
        for (const Periodogram& antenna : d_antennas) {
            std::copy_n(antenna.batch(first / lanes), d_beam.width(), d_beam.d_columns.begin());
            add_powers(
                d_beam.d_columns.data(), sources.data(), fft, 1.0f / antennas(), powers.data());
        }
        const size_t rows = std::min(lanes, doppler_bins() - first);
        for (size_t bin = 0; bin < range_bins; bin++) {
            const float* of_rows = powers[fft.place(bin)].re;
            profile[bin] = std::max(profile[bin], *std::max_element(of_rows, of_rows + rows));
            for (size_t row = 0; map && row < rows; row++)
                map[(first + row) * range_bins + bin] = of_rows[row];
        }
    }
}

} // namespace gr::sparse_isac
