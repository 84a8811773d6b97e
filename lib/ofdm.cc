// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd.h"
#include <gnuradio/sparse_isac/ofdm.h>

#include <algorithm>

namespace gr::sparse_isac {
namespace {

VECTORISED void copy_and_meter(const cfloat* from, size_t count, cfloat* to, Level& level)
{
    const float* in = floats(from);
    float* out = floats(to);
    float peak = level.peak;
    unsigned at_rail = 0;
#pragma omp simd reduction(max : peak) reduction(+ : at_rail) simdlen(32)
    for (size_t i = 0; i < 2 * count; i++) {
        const float size = std::fabs(in[i]);
        out[i] = in[i];
        peak = size > peak ? size : peak;
        at_rail += size >= Level::rail;
    }
    level.peak = peak;
    level.at_rail += at_rail;
}

VECTORISED void equalise(const cfloat* __restrict kept,
                         const cfloat* __restrict weights,
                         const cfloat* __restrict correction,
                         size_t count,
                         cfloat* __restrict out)
{
    for (size_t k = 0; k < count; k++)
        out[k] = kept[k] * weights[k] * correction[k];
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
    const size_t size = d_fft.size();
    cfloat* spectrum = d_fft.in();
    for (size_t m = 0; m < count; m++, symbols += width(), samples += size + d_cp) {
        for (size_t k = 0; k < width(); k++)
            spectrum[d_bins[k]] = symbols[k] * d_gain;
        d_fft.execute();
        std::copy_n(d_fft.out() + size - d_cp, d_cp, samples);
        copy_and_meter(d_fft.out(), size, samples + d_cp, level);
    }
    return level;
}

Demodulator::Demodulator(size_t fft_size, size_t cp_samples, std::vector<int> bins)
    : d_fft(fft_size, Fft::Direction::forward),
      d_cp(cp_samples),
      d_bins(std::move(bins)),
      d_kept(d_bins.size())
{
    require_bins(d_bins, fft_size);
}

Level Demodulator::process(const cfloat* samples,
                           size_t count,
                           const cfloat* weights,
                           const cfloat* correction,
                           cfloat* grid)
{
    Level level;
    const size_t kept = width();
    for (size_t m = 0; m < count; m++, samples += symbol_samples()) {
        copy_and_meter(samples + d_cp, d_fft.size(), d_fft.in(), level);
        d_fft.execute();
        for (size_t k = 0; k < kept; k++)
            d_kept[k] = d_fft.out()[d_bins[k]];
        equalise(d_kept.data(), weights + m * kept, correction, kept, grid + m * kept);
    }
    return level;
}

} // namespace gr::sparse_isac
