// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/butterflies.h"

#include <numeric>

namespace gr::sparse_isac {
namespace {

size_t reversed(size_t index, size_t size)
{
    size_t result = 0;
    for (size_t bit = 1; bit < size; bit *= 2, index /= 2)
        result = 2 * result + index % 2;
    return result;
}

//! As split_block. Exchanging a Pack's halves and negating the first multiplies it by j.
template <bool Inverse>
INLINED void split_wide(Pack* packs, size_t block, size_t step, const cfloat* twiddles)
{
    const Wide signs{ -1, -1, -1, -1, -1, -1, -1, -1, 1, 1, 1, 1, 1, 1, 1, 1 };
    const cfloat w1 = twiddles[3 * block], w2 = twiddles[3 * block + 1],
                 w3 = twiddles[3 * block + 2];
    const Wide j1 = signs * w1.imag(), j2 = signs * w2.imag(), j3 = signs * w3.imag();
    Wide* x = reinterpret_cast<Wide*>(packs) + 4 * step * block;
    for (const Wide* end = x + step; x < end; x++) {
        const Wide a = x[0], p = x[step], q = x[2 * step], r = x[3 * step];
        const Wide b = p * w1.real() + EXCHANGED(p) * j1, c = q * w2.real() + EXCHANGED(q) * j2,
                   d = r * w3.real() + EXCHANGED(r) * j3;
        const Wide even = a + c, odd = b + d, left = a - c, right = b - d,
                   turned = EXCHANGED(right);
        x[0] = even + odd, x[step] = even - odd;
        x[(Inverse ? 3 : 2) * step] = left - turned * signs;
        x[(Inverse ? 2 : 3) * step] = left + turned * signs;
    }
}

template <bool Inverse, bool IsWide>
INLINED void split_leaf(const Leaf& at)
{
    const auto split = [x = at.x, twiddles = at.twiddles](size_t block,
                                                          size_t step) INLINED_LAMBDA {
        auto keep = [x](size_t i, const Values& v) INLINED_LAMBDA { store(x[i], v); };
        if constexpr (IsWide)
            split_wide<Inverse>(x, block, step, twiddles);
        else
            split_block<Inverse>(x, block, step, twiddles, keep);
    };
    const size_t start = at.start, leaf = at.leaf;
    for (size_t n = at.top; n > leaf; n /= 4)
        if (start % n == 0)
            split(start / n, n / 4);
    for (size_t n = leaf; n > 16; n /= 4)
        for (size_t block = start / n, end = block + leaf / n; block < end; block++)
            split(block, n / 4);
    for (size_t block = start / 16; block < (start + leaf) / 16 && leaf >= 16; block++)
        split(block, 4);
}

VECTORISED void run(BatchFft& fft, Pack* x, bool inverse)
{
    const auto get = [x](size_t i) INLINED_LAMBDA { return load(x[i]); };
    const auto put = [x](size_t i, const Values& v) INLINED_LAMBDA { store(x[i], v); };
    inverse ? transform<true>(fft, get, put) : transform<false>(fft, get, put);
}

//! Decimation in frequency: a pass of radix 3, and then each third on its own.
VECTORISED void in_thirds(Pack* x, const cfloat* twiddles, BatchFft& third, bool inverse)
{
    const size_t n = third.size();
    const cfloat root(0, inverse ? 0.8660254f : -0.8660254f);
    for (size_t i = 0; i < n; i++) {
        const Values a = load(x[i]), b = load(x[n + i]), c = load(x[2 * n + i]);
        const Values even = a - (b + c) * 0.5f, odd = (b - c) * root;
        store(x[i], a + b + c);
        store(x[n + i], (even + odd) * twiddles[2 * i]);
        store(x[2 * n + i], (even - odd) * twiddles[2 * i + 1]);
    }
    for (size_t j = 0; j < 3; j++)
        run(third, x + j * n, inverse);
}

} // namespace

VECTORISED void middle_passes(const Leaf& at, bool is_inverse)
{
    is_inverse ? split_leaf<true, false>(at) : split_leaf<false, false>(at);
}

WIDELY_VECTORISED void middle_passes_wide(const Leaf& at, bool is_inverse)
{
    is_inverse ? split_leaf<true, true>(at) : split_leaf<false, true>(at);
}

BatchFft::BatchFft(size_t size, Fft::Direction direction)
    : d_inverse(direction == Fft::Direction::inverse)
{
    require_fft_size(size);
    d_values.resize(size);
    const double sign = d_inverse ? 1 : -1;
    const auto has_passes = [](size_t n) { return n >= 8 && !(n & (n - 1)); };
    if (has_passes(size)) {
        for (size_t bin = 0; bin < size; bin++)
            d_places.push_back(static_cast<uint32_t>(reversed(bin, size)));
        for (size_t block = 0; block < size / 4; block++) {
            const cdouble w = turn(sign * reversed(block, size / 4) / size);
            d_twiddles.insert(d_twiddles.end(), { cfloat(w), cfloat(w * w), cfloat(w * w * w) });
        }
    } else if (size % 3 == 0 && has_passes(size / 3)) {
        d_third = std::make_unique<BatchFft>(size / 3, direction);
        for (size_t bin = 0; bin < size; bin++)
            d_places.push_back(
                static_cast<uint32_t>(bin % 3 * (size / 3) + d_third->place(bin / 3)));
        for (size_t i = 0; i < size / 3; i++)
            d_twiddles.insert(d_twiddles.end(),
                              { cfloat(turn(sign * i / size)), cfloat(turn(2 * sign * i / size)) });
    } else {
        d_other = std::make_unique<Fft>(size, direction);
        d_places.resize(size);
        std::iota(d_places.begin(), d_places.end(), 0);
    }
}

void BatchFft::execute()
{
    if (d_third)
        return in_thirds(values(), d_twiddles.data(), *d_third, d_inverse);
    if (!d_other)
        return run(*this, values(), d_inverse);
    for (size_t lane = 0; lane < lanes; lane++) {
        cfloat* in = d_other->in();
        for (const Pack& pack : d_values)
            *in++ = { pack.re[lane], pack.im[lane] };
        d_other->execute();
        const cfloat* out = d_other->out();
        for (Pack& pack : d_values)
            pack.re[lane] = out->real(), pack.im[lane] = out++->imag();
    }
}

} // namespace gr::sparse_isac
