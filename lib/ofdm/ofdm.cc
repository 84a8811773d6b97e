// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/butterflies.h"
#include <gnuradio/sparse_isac/ofdm/ofdm.h>

namespace gr::sparse_isac {
namespace {

//! Keeps a Level for each lane.
struct Meter {
    Lanes peak{}, at_rail{};

    INLINED void add(const Values& v)
    {
        const Lanes re = WHERE(v.re < 0, -v.re, v.re), im = WHERE(v.im < 0, -v.im, v.im);
        const Lanes larger = WHERE(re > im, re, im);
        peak = WHERE(larger > peak, larger, peak);
        at_rail += WHERE(larger >= Level::rail, Lanes{} + 1, Lanes{});
    }

    INLINED void report(Level* levels, size_t rows) const
    {
        for (size_t lane = 0; lane < rows; lane++)
            levels[lane] = { peak[lane], static_cast<size_t>(at_rail[lane]) };
    }
};

void add_up(const Level* parts, size_t count, Level& total)
{
    for (size_t i = 0; i < count; i++) {
        total.peak = std::max(total.peak, parts[i].peak);
        total.at_rail += parts[i].at_rail;
    }
}

VECTORISED void modulate(const cfloat* symbols,
                         const std::vector<int>& bins,
                         float gain,
                         BatchFft& fft,
                         const Rows<cfloat>& bodies,
                         Level* levels)
{
    Pack* values = fft.values();
    const int* bin = bins.data();
    std::fill_n(values, fft.size(), Pack{});
    rows_to_lanes(strided(symbols, bins.size(), bodies.count),
                  bins.size(),
                  [=](size_t k, const Values& v)
                      INLINED_LAMBDA { store(values[bin[k]], v * gain); });
    fft.execute();
    Meter meter;
    lanes_to_rows(bodies, fft.size(), [&](size_t n) INLINED_LAMBDA {
        const Values v = load(values[fft.place(n)]);
        meter.add(v);
        return v;
    });
    meter.report(levels, bodies.count);
}

//! Up to eight symbols into lanes. Metering them, if `levels` is given, adds a tenth to the work.
VECTORISED void take_symbols(const Rows<const cfloat>& bodies, BatchFft& fft, Level* levels)
{
    Pack* values = fft.values();
    if (!levels)
        return rows_to_lanes(bodies, fft.size(), [=](size_t n, const Values& v) INLINED_LAMBDA {
            store(values[n], v);
        });
    Meter meter;
    rows_to_lanes(bodies, fft.size(), [&](size_t n, const Values& v) INLINED_LAMBDA {
        meter.add(v);
        store(values[n], v);
    });
    meter.report(levels, bodies.count);
}

VECTORISED void condition(BatchFft& fft, Conditioning how)
{
    Pack* values = fft.values();
    for (size_t n = 0; n < fft.size(); n++) {
        const Values x = load(values[n]), y = x - Values{ x.re, -x.im } * how.image;
        store(values[n], Values{ y.re - how.dc.real(), y.im - how.dc.imag() } * how.turns[n]);
    }
}

//! The next symbols were written by another core, so they are fetched behind this transform.
VECTORISED void transform_symbols(BatchFft& fft, const cfloat* next, size_t stride)
{
    Pack* values = fft.values();
    transform<false, false>(
        fft,
        [=](size_t n) INLINED_LAMBDA {
            __builtin_prefetch(next + n % lanes * stride + n / lanes * lanes, 0, 2);
            return load(values[n]);
        },
        [](size_t, const Values&) INLINED_LAMBDA {});
}

VECTORISED void keep_bins(BatchFft& fft,
                          const std::vector<int>& bins,
                          const cfloat* roots,
                          const cfloat* correction,
                          size_t rows,
                          cfloat* grid)
{
    lanes_to_rows(strided(grid, bins.size(), rows), bins.size(), [&](size_t k) INLINED_LAMBDA {
        return bin_from_remainder(fft, bins[k], roots[k]) * correction[k];
    });
}

VECTORISED void weigh(cfloat* __restrict row, const cfloat* __restrict weights, size_t count)
{
    for (size_t k = 0; k < count; k++)
        row[k] *= weights[k];
}

} // namespace

Modulator::Modulator(size_t fft_size, size_t cp_samples, std::vector<int> bins, float gain)
    : d_fft(fft_size, Fft::Direction::inverse),
      d_cp(cp_samples),
      d_bins(std::move(bins)),
      d_gain(gain)
{
    require_bins(d_bins, fft_size);
    if (cp_samples > fft_size)
        throw std::invalid_argument("the prefix is longer than the FFT");
}

Level Modulator::process(const cfloat* symbols, size_t count, cfloat* samples)
{
    const std::vector<int> prefixes(count, static_cast<int>(d_cp));
    return process(symbols, count, prefixes.data(), samples);
}

Level Modulator::process(const cfloat* symbols, size_t count, const int* prefixes, cfloat* samples)
{
    const size_t size = d_fft.size();
    std::vector<size_t> bodies(count);
    for (size_t m = 0, end = 0; m < count; end = bodies[m++] + size) {
        if (prefixes[m] < 0 || static_cast<size_t>(prefixes[m]) > size)
            throw std::invalid_argument("a prefix is negative, or longer than the FFT");
        bodies[m] = end + prefixes[m];
    }
    Level level, levels[lanes];
    for (size_t m = 0; m < count; m += lanes) {
        const Rows<cfloat> rows(
            samples, std::min(lanes, count - m), [&](size_t r) { return bodies[m + r]; });
        modulate(symbols + m * width(), d_bins, d_gain, d_fft, rows, levels);
        add_up(levels, rows.count, level);
        for (size_t r = 0; r < rows.count; r++)
            std::copy_n(
                rows.at[r] + size - prefixes[m + r], prefixes[m + r], rows.at[r] - prefixes[m + r]);
    }
    return level;
}

Demodulator::Demodulator(size_t fft_size, size_t cp_samples, std::vector<int> bins)
    : d_fft(fft_size, Fft::Direction::forward),
      d_cp(cp_samples),
      d_bins(std::move(bins))
{
    require_bins(d_bins, fft_size);
    if (cp_samples > fft_size)
        throw std::invalid_argument("the prefix is longer than the FFT");
    for (int bin : d_bins)
        d_roots.emplace_back(turn(-static_cast<double>(bin) / fft_size));
}

void Demodulator::process(const cfloat* samples,
                          size_t count,
                          const cfloat* weights,
                          const cfloat* correction,
                          cfloat* grid,
                          Level* level)
{
    std::vector<int64_t> windows(count);
    for (size_t m = 0; m < count; m++)
        windows[m] = static_cast<int64_t>(m * symbol_samples() + d_cp);
    std::vector<Level> levels(level ? count : 0);
    process_at(samples,
               windows.data(),
               count,
               weights,
               correction,
               nullptr,
               grid,
               level ? levels.data() : nullptr);
    if (level)
        add_up(levels.data(), count, *level);
}

void Demodulator::process_at(const cfloat* samples,
                             const int64_t* windows,
                             size_t count,
                             const cfloat* weights,
                             const cfloat* correction,
                             const Conditioning* conditioning,
                             cfloat* grid,
                             Level* levels)
{
    const size_t kept = width();
    for (size_t m = 0; m < count; m += lanes) {
        const Rows<const cfloat> bodies(
            samples, std::min(lanes, count - m), [=](size_t r) { return windows[m + r]; });
        take_symbols(bodies, d_fft, levels ? levels + m : nullptr);
        if (conditioning)
            condition(d_fft, *conditioning);
        transform_symbols(
            d_fft, samples + windows[std::min(m + lanes, count - 1)], symbol_samples());
        keep_bins(d_fft, d_bins, d_roots.data(), correction, bodies.count, grid + m * kept);
        // Row by row, so that an element rounds alike wherever the stream was cut.
        for (size_t r = m; weights && r < m + bodies.count; r++)
            weigh(grid + r * kept, weights + r * kept, kept);
    }
}

} // namespace gr::sparse_isac
