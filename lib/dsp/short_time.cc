// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/butterflies.h"
#include <gnuradio/sparse_isac/dsp/short_time.h>

namespace gr::sparse_isac {
namespace {

//! Eight segments, which overlap by half. Spectra stay in the order that the transform leaves.
VECTORISED void analyse(const cfloat* samples, const float* window, BatchFft& fft, Pack* spectra)
{
    Pack* values = fft.values();
    rows_to_lanes(strided(samples, fft.size() / 2, lanes),
                  fft.size(),
                  [=](size_t n, const Values& v)
                      INLINED_LAMBDA { store(values[n], v * window[n]); });
    transform<false>(
        fft,
        [=](size_t n) INLINED_LAMBDA { return load(values[n]); },
        [=](size_t place, const Values& v) INLINED_LAMBDA { store(spectra[place], v); });
}

// So many batches add up in registers, before the sums in memory are touched.
constexpr size_t together = 4;

//! For so many `batches`. `weights` is [batch][row][lane], and `sums` is [place][row].
VECTORISED void add_products(const Pack* last,
                             const Pack* other,
                             size_t batches,
                             size_t bins,
                             const float* weights,
                             size_t rows,
                             Pack* sums)
{
    for (size_t place = 0; place < bins; place++) {
        Values products[together] = {};
#pragma GCC unroll 4
        for (size_t b = 0; b < together; b++)
            if (b < batches)
                products[b] =
                    times_conjugate(load(other[b * bins + place]), load(last[b * bins + place]));
        for (size_t row = 0; row < rows; row++, sums++) {
            Values sum = load(*sums);
#pragma GCC unroll 4
            for (size_t b = 0; b < together; b++) {
                const Lanes weight = loose(weights + (b * rows + row) * lanes);
                sum = sum + Values{ products[b].re * weight, products[b].im * weight };
            }
            store(*sums, sum);
        }
    }
}

//! The sum of these signals' spectra through their responses, as the input of `fft`.
VECTORISED void add_filtered(const std::vector<const Pack*>& spectra,
                             const cfloat* responses,
                             const float* times,
                             BatchFft& fft)
{
    const Lanes time = loose(times);
    const size_t bins = fft.size();
    for (size_t place = 0; place < bins; place++) {
        const size_t bin = fft.place(place);
        Values sum{};
        for (size_t s = 0; s < spectra.size(); s++) {
            const cfloat steady = responses[2 * s * bins + bin],
                         slope = responses[(2 * s + 1) * bins + bin];
            const Values response{ time * slope.real() + steady.real(),
                                   time * slope.imag() + steady.imag() };
            sum = sum + load(spectra[s][place]) * response;
        }
        store(fft.values()[bin], sum);
    }
}

VECTORISED void synthesise(BatchFft& fft, const float* window, cfloat* rows)
{
    fft.execute();
    lanes_to_rows(strided(rows, fft.size(), lanes), fft.size(), [&](size_t n) INLINED_LAMBDA {
        return load(fft.values()[fft.place(n)]) * window[n];
    });
}

//! Where a batch's `count` samples from `first` on lie among those that exist.
std::pair<int64_t, int64_t> existing(int64_t first, int64_t count, int64_t samples)
{
    const int64_t from = std::max<int64_t>(-first, 0);
    return { from, std::clamp(samples - first, from, count) };
}

} // namespace

ShortTimeSpectra::ShortTimeSpectra(size_t samples, size_t length)
    : d_samples(samples),
      d_forward(length, Fft::Direction::forward),
      d_inverse(length, Fft::Direction::inverse),
      d_rows(lanes * length)
{
    if (!d_forward.twiddles())
        throw std::invalid_argument("a segment's length must be a power of two from 8 up");
    for (size_t n = 0; n < length; n++)
        d_window.push_back(std::sin(two_pi / 2 * (n + 0.5) / length) / std::sqrt(length));
}

void ShortTimeSpectra::add(const cfloat* samples)
{
    Pack* spectra = d_spectra.emplace_back(new Pack[batches() * length()]).get();
    const int64_t hop = length() / 2, count = (lanes + 1) * hop;
    for (size_t batch = 0; batch < batches(); batch++, spectra += length()) {
        const int64_t first = static_cast<int64_t>(batch * lanes) * hop - hop;
        const auto [from, to] = existing(first, count, d_samples);
        if (to - from < count) {
            std::fill_n(d_rows.begin(), count, cfloat{});
            std::copy_n(samples + (first + from), to - from, d_rows.begin() + from);
        }
        analyse(to - from < count ? d_rows.data() : samples + first,
                d_window.data(),
                d_forward,
                spectra);
    }
}

void ShortTimeSpectra::cross_spectra(GridOf<const float> weights, cfloat* sums) const
{
    const size_t rows = weights.rows, bins = length();
    std::vector<float> in_lanes((batches() + together) * rows * lanes);
    for (size_t row = 0; row < rows; row++)
        for (size_t b = 0; b < segments(); b++)
            in_lanes[(b / lanes * rows + row) * lanes + b % lanes] = weights.row(row)[b];
    for (const auto& other : d_spectra) {
        std::vector<Pack> totals(bins * rows);
        for (size_t batch = 0; batch < batches(); batch += together)
            add_products(&d_spectra.back()[batch * bins],
                         &other[batch * bins],
                         batches() - batch,
                         bins,
                         &in_lanes[batch * rows * lanes],
                         rows,
                         totals.data());
        for (size_t i = 0; i < rows * bins; i++, sums++) {
            const Pack& total = totals[d_forward.place(i % bins) * rows + i / bins];
            *sums = 0;
            for (size_t lane = 0; lane < lanes; lane++)
                *sums += cfloat(total.re[lane], total.im[lane]);
        }
    }
}

void ShortTimeSpectra::filtered(const cfloat* responses, const float* times, cfloat* out)
{
    const int64_t bins = length(), hop = bins / 2;
    std::vector<float> padded(times, times + segments());
    padded.resize(batches() * lanes);
    std::vector<const Pack*> spectra(signals());
    std::fill_n(out, d_samples, cfloat{});
    for (size_t batch = 0; batch < batches(); batch++) {
        for (size_t s = 0; s < signals(); s++)
            spectra[s] = &d_spectra[s][batch * bins];
        add_filtered(spectra, responses, &padded[batch * lanes], d_inverse);
        synthesise(d_inverse, d_window.data(), d_rows.data());
        for (size_t lane = 0; lane < lanes; lane++) {
            const int64_t first = static_cast<int64_t>(batch * lanes + lane) * hop - hop;
            for (auto [n, to] = existing(first, bins, d_samples); n < to; n++)
                out[first + n] += d_rows[lane * bins + n];
        }
    }
}

} // namespace gr::sparse_isac
