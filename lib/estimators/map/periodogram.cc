// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/butterflies.h"
#include "dsp/phasors.h"
#include "estimators/map/cells.h"
#include <gnuradio/sparse_isac/estimators/map/periodogram.h>

namespace gr::sparse_isac {
namespace {

// The search keeps the peak of each so many bins, and looks closer only where one is high.
constexpr size_t group = 32;

//! Up to eight neighbouring columns into lanes.
VECTORISED void take_columns(ConstGrid grid, size_t first, Pack* values)
{
    for (size_t m = 0; m < grid.rows; m++) {
        const cfloat* row = grid.row(m) + first;
        if (first + lanes <= grid.columns) {
            store(values[m], gather(row, lanes));
        } else {
            values[m] = {};
            for (size_t c = 0; first + c < grid.columns; c++)
                values[m].re[c] = row[c].real(), values[m].im[c] = row[c].imag();
        }
    }
}

//! Their Doppler transforms, with the next columns fetched meanwhile.
VECTORISED void transform_columns(ConstGrid grid, size_t first, BatchFft& fft)
{
    Pack* values = fft.values();
    transform<false>(
        fft,
        [=](size_t m) INLINED_LAMBDA { return m < grid.rows ? load(values[m]) : Values{}; },
        [=](size_t m, const Values& v) INLINED_LAMBDA {
            store(values[m], v);
            __builtin_prefetch(grid.row(std::min(m, grid.rows - 1)) + first + 2 * lanes - 1, 0, 2);
        });
}

//! Turns lanes of columns into lanes of Doppler rows, and adds to each row's energy.
VECTORISED void
keep_columns(BatchFft& fft, size_t count, Pack* spectrum, size_t width, float* energies)
{
    for (size_t first = 0; first < fft.size(); first += lanes, spectrum += width) {
        Lanes re[lanes], im[lanes], energy{};
        for (size_t r = 0; r < lanes; r++) {
            const Values v =
                first + r < fft.size() ? load(fft.values()[fft.place(first + r)]) : Values{};
            re[r] = v.re, im[r] = v.im;
        }
        // The next columns' place is far from the last rows', so no processor foresees it.
        for (size_t c = lanes; c < 2 * lanes; c++)
            __builtin_prefetch(spectrum + c, 1, 2);
        transpose(re);
        transpose(im);
        for (size_t c = 0; c < lanes; c++)
            if (c < count) {
                store(spectrum[c], { re[c], im[c] });
                energy += re[c] * re[c] + im[c] * im[c];
            }
        loose(energies + first) += energy;
    }
}

//! The range transforms of eight staggered rows, with each lane's largest power in each group.
VECTORISED void search_rows(const Pack* rows,
                            const Pack* stagger,
                            size_t width,
                            Pack* columns,
                            const uint32_t* sources,
                            BatchFft& fft,
                            float* peaks)
{
    for (size_t k = 0; k < width; k++)
        store(columns[k], load(rows[k]) * load(stagger[k]));
    Pack* values = fft.values();
    Lanes peak{};
    transform<true>(
        fft,
        [=](size_t i) INLINED_LAMBDA { return load(columns[sources[i]]); },
        [&](size_t i, const Values& v) INLINED_LAMBDA {
            if (i % 4 == 0)
                __builtin_prefetch(rows + width + i / 4, 0, 2);
            // Only the power is looked at again.
            const Lanes p = v.re * v.re + v.im * v.im;
            loose(values[i].re) = p;
            peak = WHERE(p > peak, p, peak);
            // In an inverse transform, the last of each four to arrive is the third.
            if (i % 4 == 2 && i % group == group - 2)
                loose(peaks + i / group * lanes) = peak, peak = Lanes{};
        });
}

//! The range transforms of eight rows: powers, and each lane's largest so far in each bin.
VECTORISED void
render_rows(const Pack* columns, const uint32_t* sources, BatchFft& fft, float* largest)
{
    Pack* values = fft.values();
    transform<true>(
        fft,
        [=](size_t i) INLINED_LAMBDA { return load(columns[sources[i]]); },
        [=](size_t i, const Values& v) INLINED_LAMBDA {
            const Lanes p = v.re * v.re + v.im * v.im, before = loose(largest + i * lanes);
            loose(values[i].re) = p;
            loose(largest + i * lanes) = WHERE(p > before, p, before);
        });
}

//! Those powers, as `count` rows of a map.
VECTORISED void write_rows(BatchFft& fft, size_t count, float* map)
{
    const size_t bins = fft.size();
    for (size_t first = 0; first + lanes <= bins; first += lanes) {
        Lanes block[lanes];
        for (size_t i = 0; i < lanes; i++)
            block[i] = loose(fft.values()[fft.place(first + i)].re);
        transpose(block);
        for (size_t row = 0; row < lanes; row++)
            if (row < count)
                loose(map + row * bins + first) = block[row];
    }
    for (size_t bin = bins / lanes * lanes; bin < bins; bin++)
        for (size_t row = 0; row < count; row++)
            map[row * bins + bin] = fft.values()[fft.place(bin)].re[row];
}

//! Eight rows' sums under a steering vector, at five delays around it. `thirds` has the turn
//! of each column for one step and for two; a step back is the conjugate of a step on.
VECTORISED void sums_around(
    const Pack* rows, const cfloat* steering, const cfloat* thirds, size_t count, Pack* sums)
{
    Values middle{}, cosine[2] = {}, sine[2] = {};
    for (size_t k = 0; k < count; k++) {
        const Values z = load(rows[k]) * steering[k];
        middle = middle + z;
        for (size_t step = 0; step < 2; step++) {
            cosine[step] = cosine[step] + z * thirds[2 * k + step].real();
            sine[step] = sine[step] + z * thirds[2 * k + step].imag();
        }
    }
    store(sums[2], middle);
    for (size_t step = 0; step < 2; step++) {
        const Values turned = sine[step] * cfloat(0, 1);
        store(sums[3 + step], cosine[step] + turned);
        store(sums[1 - step], cosine[step] - turned);
    }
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
                         std::vector<cfloat> taps,
                         const std::vector<double>& times)
    : d_positions(std::move(positions)),
      d_doppler(doppler_bins, Fft::Direction::forward),
      d_range(range_bins, Fft::Direction::inverse),
      d_sources(sources_of(d_positions, range_bins)),
      d_columns(width() + 1),
      d_spectrum((doppler_bins + lanes - 1) / lanes * width()),
      d_stagger(width()),
      d_taps(std::move(taps)),
      d_steering(width()),
      d_means(std::max(doppler_bins, lanes)),
      d_floors(d_means.size()),
      d_group_peaks(std::max(range_bins / group, size_t{ 1 }) * lanes)
{
    if ((doppler_bins > lanes && doppler_bins % lanes) || range_bins & (range_bins - 1))
        throw std::invalid_argument("the periodogram cannot have these numbers of bins");
    if (d_taps.empty() || d_taps.size() % zoom_span)
        throw std::invalid_argument("taps must come in sets of five");
    if (!times.empty())
        d_uneven = std::make_unique<UnevenFft>(times, doppler_bins);
    for (size_t i = 0; i < 2 * range_bins; i++)
        d_half_turns.emplace_back(turn(i / (2.0 * range_bins)));
    for (size_t k = 0; k < width(); k++) {
        for (size_t lane = 0; lane < lanes; lane++) {
            const cfloat shift = d_half_turns[lane % 2 * d_positions[k]];
            d_stagger[k].re[lane] = shift.real(), d_stagger[k].im[lane] = shift.imag();
        }
        for (double steps : { 1, 2 })
            d_thirds.emplace_back(turn(d_positions[k] * steps / (3.0 * range_bins)));
    }
}

size_t Periodogram::wrapped(int row) const
{
    const int rows = static_cast<int>(doppler_bins());
    return (row % rows + rows) % rows;
}

void Periodogram::load(ConstGrid grid, float* row_means)
{
    if (grid.rows > doppler_bins() || grid.columns != width() ||
        (d_uneven && grid.rows != d_uneven->inputs()))
        throw std::invalid_argument("the grid does not fit the periodogram");
    std::fill(d_means.begin(), d_means.end(), 0.0f);
    for (size_t first = 0; first < width(); first += lanes) {
        take_columns(grid, first, d_doppler.values());
        d_uneven ? d_uneven->execute(d_doppler) : transform_columns(grid, first, d_doppler);
        keep_columns(d_doppler, width() - first, &d_spectrum[first], width(), d_means.data());
    }
    std::copy_n(d_means.begin(), doppler_bins(), row_means);
}

std::vector<Periodogram::Cell>
Periodogram::scan(const std::vector<int>& rows, Thresholds thresholds, float* floors)
{
    return scan_batches(rows, d_floors, doppler_bins(), floors, [&](auto&&... batch) {
        scan_batch(thresholds, batch...);
    });
}

void Periodogram::scan_batch(Thresholds thresholds,
                             size_t index,
                             const bool* wanted,
                             std::vector<Cell>& cells)
{
    const size_t bins = d_range.size(), size = std::min(group, bins);
    const Pack* values = d_range.values();
    search_rows(batch(index),
                d_stagger.data(),
                width(),
                d_columns.data(),
                d_sources.data(),
                d_range,
                d_group_peaks.data());

    float limits[lanes];
    set_limits(values,
               bins,
               wanted,
               thresholds,
               &d_means[index * lanes],
               &d_floors[index * lanes],
               limits);
    for (size_t lane = 0; lane < lanes; lane++) {
        const float limit = limits[lane];
        const auto at = [&](size_t bin) { return values[d_range.place(bin % bins)].re[lane]; };
        for (size_t start = 0; start < bins && wanted[lane]; start += size) {
            if (size == group && !(d_group_peaks[start / group * lanes + lane] > limit))
                continue;
            for (size_t place = start; place < start + size; place++) {
                const float here = values[place].re[lane];
                const size_t bin = d_range.place(place);
                if (here > limit && here >= at(bin + 1) && here > at(bin + bins - 1))
                    cells.push_back(
                        { static_cast<int>(index * lanes + lane), static_cast<int>(bin), here });
            }
        }
    }
}

Periodogram::Peak Periodogram::zoom(int row, int bin)
{
    return top_of(patch_around(row, bin), row, bin);
}

Periodogram::Patch Periodogram::patch_around(int row, int bin)
{
    constexpr int half = zoom_span / 2;
    const uint64_t half_bins = 2 * static_cast<uint64_t>(bin) + (row & 1);
    const uint64_t period_mask = d_half_turns.size() - 1;
    std::transform(d_positions.begin(),
                   d_positions.end(),
                   d_steering.begin(),
                   [=, turns = d_half_turns.data()](int position) {
                       return turns[position * half_bins & period_mask];
                   });
    Patch patch;
    Pack sums[zoom_span];
    for (int r = 0; r < zoom_span; r++) {
        const size_t at = wrapped(row + r - half);
        if (r == 0 || at % lanes == 0)
            sums_around(batch(at / lanes), d_steering.data(), d_thirds.data(), width(), sums);
        for (int c = 0; c < zoom_span; c++)
            patch[r * zoom_span + c] = lane_of(sums[c], at % lanes);
    }
    return patch;
}

Periodogram::Peak Periodogram::top_of(const Patch& patch, int row, int bin) const
{
    constexpr int half = zoom_span / 2;

    const int dopplers = static_cast<int>(d_taps.size() / zoom_span);
    std::vector<float> fine(d_taps.size());
    for (int d = 0; d < dopplers; d++)
        for (int c = 0; c < zoom_span; c++) {
            cfloat sum = 0;
            for (int r = 0; r < zoom_span; r++)
                sum += d_taps[d * zoom_span + r] * patch[r * zoom_span + c];
            fine[d * zoom_span + c] = power(sum);
        }
    const int best = static_cast<int>(std::max_element(fine.begin(), fine.end()) - fine.begin());
    const int d = best / zoom_span, c = best % zoom_span;
    const Vertex in_range = vertex(&fine[d * zoom_span], c, zoom_span, 1);
    const Vertex in_doppler = vertex(&fine[c], d, dopplers, zoom_span);
    const double rows_away = dopplers > 1 ? 2 * (d + in_doppler.shift) / (dopplers - 1) - 1 : 0;
    return { (bin + (row & 1) / 2.0 + (c - half + in_range.shift) / 3) / d_range.size(),
             (row + rows_away) / doppler_bins(),
             fine[best] * in_range.gain * in_doppler.gain,
             power(patch[half * zoom_span + c]) * in_range.gain };
}

std::vector<cfloat> Periodogram::sums_along_doppler(double delay, const std::vector<int>& rows)
{
    const auto turns = phasors(d_positions, 0, delay);
    d_steering.assign(turns.begin(), turns.end());
    std::vector<cfloat> found;
    Pack sums[zoom_span];
    size_t held = SIZE_MAX;
    for (int row : rows) {
        if (wrapped(row) / lanes != held) {
            held = wrapped(row) / lanes;
            sums_around(batch(held), d_steering.data(), d_thirds.data(), width(), sums);
        }
        found.push_back(lane_of(sums[zoom_span / 2], wrapped(row) % lanes));
    }
    return found;
}

float Periodogram::median_along_doppler(double delay, const std::vector<int>& rows)
{
    return median_power(sums_along_doppler(delay, rows));
}

void Periodogram::render(size_t range_bins, float* profile, float* map)
{
    const auto sources = sources_of(d_positions, range_bins);
    if (!d_fine || d_fine->size() != range_bins)
        d_fine = std::make_unique<BatchFft>(range_bins, Fft::Direction::inverse);
    std::vector<float> largest(range_bins * lanes);
    for (size_t first = 0; first < doppler_bins(); first += lanes) {
        std::copy_n(batch(first / lanes), width(), d_columns.begin());
        render_rows(d_columns.data(), sources.data(), *d_fine, largest.data());
        if (map)
            write_rows(*d_fine, std::min(lanes, doppler_bins() - first), map + first * range_bins);
    }
    for (size_t bin = 0; bin < range_bins; bin++) {
        const float* of_lanes = &largest[d_fine->place(bin) * lanes];
        profile[bin] = *std::max_element(of_lanes, of_lanes + lanes);
    }
}

float Envelope::at(double delay, double doppler) const
{
    const auto nearest = [](double cycles, size_t size) {
        const double turns = cycles - static_cast<double>(static_cast<int64_t>(cycles));
        const auto index = static_cast<size_t>((turns + (turns < 0)) * size + 0.5);
        return index < size ? index : 0;
    };
    const size_t row = nearest(doppler, plane.rows), column = nearest(delay, plane.columns);
    float largest = plane.row(row)[column];
    // Whole turns are added, so that the indices stay positive.
    for (size_t r = reach * (plane.rows - 1); reach && r <= reach * (plane.rows + 1); r++)
        for (size_t c = reach * (plane.columns - 1); c <= reach * (plane.columns + 1); c++)
            largest =
                std::max(largest, plane.row((row + r) % plane.rows)[(column + c) % plane.columns]);
    return along.values[nearest(doppler, along.columns)] * largest;
}

float Envelope::between(double delay, double doppler, double its_delay, double its_doppler) const
{
    double x = delay - its_delay, y = doppler - its_doppler;
    if (is_uneven) {
        y -= std::floor(doppler + 0.5) - std::floor(its_doppler + 0.5);
        x *= std::copysign(1, y), y = std::abs(y) - 0.5;
    }
    return peak_power ? std::min(std::sqrt(at(x, y) / peak_power), 1.0f) : at(x, y);
}

} // namespace gr::sparse_isac
