// SPDX-License-Identifier: GPL-3.0-or-later
#include "butterflies.h"
#include <gnuradio/sparse_isac/ofdm.h>

namespace gr::sparse_isac {
namespace {

//! Keeps a Level for each lane.
struct Meter {
    Lanes peak{}, at_rail{};

    INLINED void add(const Values& v)
    {
        const Lanes re = v.re < 0 ? -v.re : v.re, im = v.im < 0 ? -v.im : v.im;
        const Lanes larger = re > im ? re : im;
        peak = larger > peak ? larger : peak;
        at_rail += larger >= Level::rail ? Lanes{} + 1 : Lanes{};
    }

    INLINED void report(Level& level) const
    {
        for (size_t lane = 0; lane < lanes; lane++) {
            level.peak = std::max(level.peak, peak[lane]);
            level.at_rail += static_cast<size_t>(at_rail[lane]);
        }
    }
};

VECTORISED void modulate(const cfloat* symbols,
                         size_t rows,
                         const std::vector<int>& bins,
                         float gain,
                         BatchFft& fft,
                         cfloat* bodies,
                         size_t stride,
                         Level& level)
{
    Pack* values = fft.values();
    const int* bin = bins.data();
    std::fill_n(values, fft.size(), Pack{});
    rows_to_lanes(
        symbols, bins.size(), rows, bins.size(), [=](size_t k, const Values& v) INLINED_LAMBDA {
            store(values[bin[k]], v * gain);
        });
    fft.execute();
    Meter meter;
    lanes_to_rows(bodies, stride, rows, fft.size(), [&](size_t n) INLINED_LAMBDA {
        const Values v = load(values[fft.place(n)]);
        meter.add(v);
        return v;
    });
    meter.report(level);
}

//! Up to eight symbols into lanes. Metering them, if `level` is given, adds a tenth to the work.
VECTORISED void
take_symbols(const cfloat* bodies, size_t stride, size_t rows, BatchFft& fft, Level* level)
{
    Pack* values = fft.values();
    if (!level)
        return rows_to_lanes(
            bodies, stride, rows, fft.size(), [=](size_t n, const Values& v) INLINED_LAMBDA {
                store(values[n], v);
            });
    Meter meter;
    rows_to_lanes(bodies, stride, rows, fft.size(), [&](size_t n, const Values& v) INLINED_LAMBDA {
        meter.add(v);
        store(values[n], v);
    });
    meter.report(*level);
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
    lanes_to_rows(grid, bins.size(), rows, bins.size(), [&](size_t k) INLINED_LAMBDA {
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
    Level level;
    const size_t stride = symbol_samples();
    for (size_t m = 0; m < count; m += lanes) {
        const size_t rows = std::min(lanes, count - m);
        cfloat* first = samples + m * stride;
        modulate(symbols + m * width(), rows, d_bins, d_gain, d_fft, first + d_cp, stride, level);
        for (size_t r = 0; r < rows; r++)
            std::copy_n(first + r * stride + d_fft.size(), d_cp, first + r * stride);
    }
    return level;
}

Demodulator::Demodulator(size_t fft_size, size_t cp_samples, std::vector<int> bins)
    : d_fft(fft_size, Fft::Direction::forward),
      d_cp(cp_samples),
      d_bins(std::move(bins))
{
    require_bins(d_bins, fft_size);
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
    const size_t stride = symbol_samples(), kept = width();
    for (size_t m = 0; m < count; m += lanes) {
        const size_t rows = std::min(lanes, count - m);
        const cfloat* bodies = samples + m * stride + d_cp;
        take_symbols(bodies, stride, rows, d_fft, level);
        transform_symbols(d_fft, bodies + lanes * stride, stride);
        keep_bins(d_fft, d_bins, d_roots.data(), correction, rows, grid + m * kept);
        // Row by row, so that an element rounds alike wherever the stream was cut.
        for (size_t r = m; r < m + rows; r++)
            weigh(grid + r * kept, weights + r * kept, kept);
    }
}

} // namespace gr::sparse_isac
