// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/packs.h"
#include <gnuradio/sparse_isac/dsp/uneven_fft.h>

namespace gr::sparse_isac {
namespace {

constexpr double reach = UnevenFft::taps / 2.0;
// The shape that the kernel's authors found best for a lattice twice as fine.
constexpr double sharpness = 2.3 * UnevenFft::taps;
constexpr int quadrature_points = 12;

double kernel(double offset)
{
    const double inside = std::max(1 - offset * offset / (reach * reach), 0.0);
    return std::exp(sharpness * (std::sqrt(inside) - 1));
}

VECTORISED void
spread(const Pack* values, const std::vector<uint32_t>& firsts, const float* shares, BatchFft& fine)
{
    Pack* lattice = fine.values();
    const size_t size = fine.size();
    std::fill_n(lattice, size, Pack{});
    for (size_t m = 0; m < firsts.size(); m++) {
        const Values value = load(values[m]);
        for (size_t tap = 0, at = firsts[m]; tap < UnevenFft::taps; tap++) {
            store(lattice[at], load(lattice[at]) + value * *shares++);
            at = at + 1 == size ? 0 : at + 1;
        }
    }
}

VECTORISED void keep_middle(BatchFft& fine, const float* gains, BatchFft& fft)
{
    const size_t size = fft.size();
    for (size_t bin = 0; bin < size; bin++) {
        const size_t from = 2 * bin < size ? bin : bin + size;
        store(fft.values()[fft.place(bin)], load(fine.values()[fine.place(from)]) * gains[bin]);
    }
}

} // namespace

UnevenFft::UnevenFft(const std::vector<double>& times, size_t size)
    : d_fine(2 * size, Fft::Direction::forward),
      d_gains(size)
{
    const auto fine = static_cast<int64_t>(2 * size);
    for (double time : times) {
        if (!(std::abs(time) < 1e15))
            throw std::invalid_argument("a time is not finite");
        const auto first = static_cast<int64_t>(std::ceil(2 * time - reach));
        d_firsts.push_back(static_cast<uint32_t>((first % fine + fine) % fine));
        for (size_t tap = 0; tap < taps; tap++)
            d_shares.push_back(static_cast<float>(kernel(first + (tap - 2 * time))));
    }
    // The kernel's transform, by the midpoint rule: it is smooth, and nearly zero at its ends.
    const double step = reach / quadrature_points;
    std::vector<double> transform(size / 2 + 1);
    for (int i = 0; i < quadrature_points; i++) {
        const double offset = (i + 0.5) * step;
        const cdouble per_bin = turn(offset / fine);
        cdouble term = 2 * step * kernel(offset);
        for (double& sum : transform)
            sum += term.real(), term *= per_bin;
    }
    for (size_t bin = 0; bin < size; bin++)
        d_gains[bin] = static_cast<float>(1 / transform[std::min(bin, size - bin)]);
}

void UnevenFft::execute(BatchFft& fft)
{
    if (fft.size() != d_gains.size() || inputs() > fft.size())
        throw std::invalid_argument("the FFT does not fit these times");
    spread(fft.values(), d_firsts, d_shares.data(), d_fine);
    d_fine.execute();
    keep_middle(d_fine, d_gains.data(), fft);
}

} // namespace gr::sparse_isac
