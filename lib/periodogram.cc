// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd.h"
#include <gnuradio/sparse_isac/periodogram.h>

#include <algorithm>
#include <cstdint>

namespace gr::sparse_isac {
namespace {

// Columns transformed together: one cache line of each row.
constexpr size_t tile_columns = 8;
// Keeps the tile's columns out of each other's cache sets.
constexpr size_t tile_padding = 8;

VECTORISED float powers(const cfloat* values, size_t count, float* power)
{
    float peak = 0;
#pragma omp simd reduction(max : peak) simdlen(32)
    for (size_t i = 0; i < count; i++) {
        const float p = power_of(values, i);
        power[i] = p;
        peak = p > peak ? p : peak;
    }
    return peak;
}

VECTORISED void keep_largest(const float* __restrict from, size_t count, float* __restrict to)
{
    for (size_t i = 0; i < count; i++)
        to[i] = from[i] > to[i] ? from[i] : to[i];
}

//! The mean of exponential cells, leaving out those above four times the running answer.
VECTORISED float censored_mean(const float* power, size_t count, float mean)
{
    constexpr float kept_mean = 0.92537f; // E[x | x < 4] for unit mean
    for (int pass = 0; pass < 6; pass++) {
        const float limit = 4 * mean;
        float sum = 0, kept = 0;
#pragma omp simd reduction(+ : sum, kept) simdlen(32)
        for (size_t i = 0; i < count; i++) {
            const float keep = power[i] <= limit ? 1.0f : 0.0f;
            sum += power[i] * keep;
            kept += keep;
        }
        const float before = mean;
        mean = sum / (std::max(kept, 1.0f) * kept_mean);
        if (mean >= 0.7f * before)
            break;
    }
    return mean;
}

VECTORISED void row_energies(const cfloat* rows, size_t count, size_t width, float* energies)
{
    for (size_t d = 0; d < count; d++)
        energies[d] = sum_of_squares(rows + d * width, width);
}

VECTORISED void product(const cfloat* a, const cfloat* b, size_t count, cfloat* out)
{
    multiply(a, b, count, out);
}

VECTORISED void dots(const cfloat* row, const cfloat* tables, size_t count, size_t width, cfloat* out)
{
    for (size_t i = 0; i < count; i++)
        out[i] = dot(row, tables + i * width, width);
}

//! to[c][r] = from[r][c], moving four by four complex values as doubles.
VECTORISED void transpose(const cfloat* from,
                          size_t from_stride,
                          size_t rows,
                          size_t columns,
                          cfloat* to,
                          size_t to_stride)
{
    using Quad = double __attribute__((vector_size(32), aligned(4), may_alias));
    const size_t whole_rows = rows / 4 * 4, whole_columns = columns / 4 * 4;
    for (size_t r = 0; r < whole_rows; r += 4)
        for (size_t c = 0; c < whole_columns; c += 4) {
            Quad in[4];
            for (size_t i = 0; i < 4; i++)
                in[i] = *reinterpret_cast<const Quad*>(from + (r + i) * from_stride + c);
            const Quad even_top = __builtin_shufflevector(in[0], in[1], 0, 4, 2, 6);
            const Quad odd_top = __builtin_shufflevector(in[0], in[1], 1, 5, 3, 7);
            const Quad even_low = __builtin_shufflevector(in[2], in[3], 0, 4, 2, 6);
            const Quad odd_low = __builtin_shufflevector(in[2], in[3], 1, 5, 3, 7);
            const Quad out[4] = { __builtin_shufflevector(even_top, even_low, 0, 1, 4, 5),
                                  __builtin_shufflevector(odd_top, odd_low, 0, 1, 4, 5),
                                  __builtin_shufflevector(even_top, even_low, 2, 3, 6, 7),
                                  __builtin_shufflevector(odd_top, odd_low, 2, 3, 6, 7) };
            for (size_t i = 0; i < 4; i++)
                *reinterpret_cast<Quad*>(to + (c + i) * to_stride + r) = out[i];
        }
    for (size_t r = whole_columns == columns ? whole_rows : 0; r < rows; r++)
        for (size_t c = r < whole_rows ? whole_columns : 0; c < columns; c++)
            to[c * to_stride + r] = from[r * from_stride + c];
}

struct Vertex {
    double shift = 0, gain = 1;
};

//! The top of a parabola through three magnitudes around values[at], given as powers.
Vertex vertex(const float* values, int at, int count, int stride)
{
    if (at == 0 || at == count - 1)
        return {};
    const double before = std::sqrt(values[(at - 1) * stride]);
    const double middle = std::sqrt(values[at * stride]);
    const double after = std::sqrt(values[(at + 1) * stride]);
    const double bend = 2 * middle - before - after;
    if (!(bend > 0))
        return {};
    const double shift = 0.5 * (after - before) / bend;
    const double gain = 1 + 0.25 * (after - before) * shift / middle;
    return { shift, gain * gain };
}

} // namespace

Periodogram::Periodogram(std::vector<int> positions,
                         size_t doppler_bins,
                         size_t range_bins,
                         std::vector<cfloat> taps)
    : d_positions(std::move(positions)),
      d_doppler(doppler_bins, Fft::Direction::forward),
      d_range(range_bins, Fft::Direction::inverse),
      d_taps(std::move(taps)),
      d_spectrum(doppler_bins * width()),
      d_tile(tile_columns * (doppler_bins + tile_padding)),
      d_tile_out(d_tile.size()),
      d_steering(width()),
      d_row(width()),
      d_means(doppler_bins),
      d_power(range_bins)
{
    require_bins(d_positions, range_bins);
    if (d_taps.empty() || d_taps.size() % zoom_span)
        throw std::invalid_argument("taps must come in sets of five");
    for (size_t i = 0; i < 2 * range_bins; i++)
        d_half_turns.emplace_back(turn(i / (2.0 * range_bins)));
    for (int position : d_positions)
        d_half_bin.push_back(d_half_turns[position]);
    for (int third = -zoom_span / 2; third <= zoom_span / 2; third++)
        for (int position : d_positions)
            d_offsets.emplace_back(turn(position * (third / (3.0 * range_bins))));
}

const cfloat* Periodogram::spectrum(int row) const
{
    const int rows = static_cast<int>(doppler_bins());
    return d_spectrum.data() + static_cast<size_t>((row % rows + rows) % rows) * width();
}

void Periodogram::load(ConstGrid grid, float* row_means)
{
    const size_t bins = doppler_bins(), stride = bins + tile_padding, columns = width();
    if (grid.rows > bins || grid.columns != columns)
        throw std::invalid_argument("the grid does not fit the periodogram");
    for (size_t c = 0; c < tile_columns; c++)
        std::fill_n(&d_tile[c * stride + grid.rows], bins - grid.rows, cfloat{});
    for (size_t first = 0; first < columns; first += tile_columns) {
        const size_t count = std::min(tile_columns, columns - first);
        transpose(grid.values + first, columns, grid.rows, count, d_tile.data(), stride);
        for (size_t c = 0; c < count; c++)
            d_doppler.execute(&d_tile[c * stride], &d_tile_out[c * stride]);
        transpose(d_tile_out.data(), stride, count, bins, &d_spectrum[first], columns);
    }
    row_energies(d_spectrum.data(), bins, columns, d_means.data());
    std::copy(d_means.begin(), d_means.end(), row_means);
}

std::vector<Periodogram::Cell>
Periodogram::scan(const std::vector<int>& rows, Thresholds thresholds, float* floors)
{
    require_bins(rows, doppler_bins());
    std::vector<Cell> cells;
    const size_t bins = d_range.size(), columns = width();
    const int* positions = d_positions.data();
    cfloat* spread = d_range.in();
    float* power = d_power.data();
    for (int row : rows) {
        const cfloat* values = spectrum(row);
        if (row % 2) {
            product(values, d_half_bin.data(), columns, d_row.data());
            values = d_row.data();
        }
        for (size_t k = 0; k < columns; k++)
            spread[positions[k]] = values[k];
        d_range.execute();
        const float peak = powers(d_range.out(), bins, power);

        float floor = d_means[row], level = thresholds.per_mean * floor;
        if (level > thresholds.least) {
            floor = censored_mean(power, bins, floor);
            level = std::min(level, thresholds.per_floor * floor);
        }
        *floors++ = floor;
        const float limit = thresholds.slack * std::max(level, thresholds.least);
        if (!(peak > limit))
            continue;
        for (size_t i = 0; i < bins; i++)
            if (power[i] > limit && power[i] >= power[(i + 1) % bins] &&
                power[i] > power[(i + bins - 1) % bins])
                cells.push_back({ row, static_cast<int>(i), power[i] });
    }
    return cells;
}

Periodogram::Peak Periodogram::zoom(int row, int bin)
{
    constexpr int half = zoom_span / 2;
    const size_t columns = width();
    const uint64_t period = d_half_turns.size();
    const uint64_t half_bins = 2 * static_cast<uint64_t>(bin) + (row & 1);
    for (size_t k = 0; k < columns; k++)
        d_steering[k] = d_half_turns[d_positions[k] * half_bins % period];
    cfloat patch[zoom_span][zoom_span];
    for (int r = 0; r < zoom_span; r++) {
        product(spectrum(row + r - half), d_steering.data(), columns, d_row.data());
        dots(d_row.data(), d_offsets.data(), zoom_span, columns, patch[r]);
    }

    const int dopplers = static_cast<int>(d_taps.size() / zoom_span);
    std::vector<float> fine(d_taps.size());
    for (int d = 0; d < dopplers; d++)
        for (int c = 0; c < zoom_span; c++) {
            cfloat sum = 0;
            for (int r = 0; r < zoom_span; r++)
                sum += d_taps[d * zoom_span + r] * patch[r][c];
            fine[d * zoom_span + c] = power_of(&sum, 0);
        }
    const int best = static_cast<int>(std::max_element(fine.begin(), fine.end()) - fine.begin());
    const int d = best / zoom_span, c = best % zoom_span;
    const Vertex across = vertex(&fine[d * zoom_span], c, zoom_span, 1);
    const Vertex along = vertex(&fine[c], d, dopplers, zoom_span);
    const double rows_away = dopplers > 1 ? 2 * (d + along.shift) / (dopplers - 1) - 1 : 0;
    return { (half_bins / 2.0 + (c - half + across.shift) / 3) / d_range.size(),
             (row + rows_away) / doppler_bins(),
             fine[best] * across.gain * along.gain,
             power_of(&patch[half][c], 0) * across.gain };
}

float Periodogram::median_along_doppler(double delay, const std::vector<int>& rows)
{
    if (rows.empty())
        throw std::invalid_argument("a median needs at least one row");
    for (size_t k = 0; k < width(); k++)
        d_steering[k] = cfloat(turn(delay * d_positions[k]));
    std::vector<float> power;
    for (int row : rows) {
        cfloat sum;
        dots(spectrum(row), d_steering.data(), 1, width(), &sum);
        power.push_back(power_of(&sum, 0));
    }
    const auto middle = power.begin() + power.size() / 2;
    std::nth_element(power.begin(), middle, power.end());
    return *middle;
}

void Periodogram::render(size_t range_bins, float* profile, float* map)
{
    require_bins(d_positions, range_bins);
    if (!d_fine || d_fine->size() != range_bins)
        d_fine = std::make_unique<Fft>(range_bins, Fft::Direction::inverse);
    std::vector<float> scratch(range_bins);
    std::fill_n(profile, range_bins, 0.0f);
    for (size_t row = 0; row < doppler_bins(); row++) {
        const cfloat* values = spectrum(static_cast<int>(row));
        for (size_t k = 0; k < width(); k++)
            d_fine->in()[d_positions[k]] = values[k];
        d_fine->execute();
        float* power = map ? map + row * range_bins : scratch.data();
        powers(d_fine->out(), range_bins, power);
        keep_largest(power, range_bins, profile);
    }
}

} // namespace gr::sparse_isac
