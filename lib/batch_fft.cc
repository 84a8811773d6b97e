// SPDX-License-Identifier: GPL-3.0-or-later
#include "packs.h"

#include <cstring>

// The transform as repeated division of a polynomial: a block holds the remainder by
// x^n - w^4, and splits into those by x^(n/4) - w times the four fourth roots of one. So each
// block has one twiddle w, which stays in registers, and blocks finish while they are in cache.

namespace gr::sparse_isac {
namespace {

constexpr size_t in_first_cache = 256;

size_t reversed(size_t index, size_t size)
{
    size_t result = 0;
    for (size_t bit = 1; bit < size; bit *= 2, index /= 2)
        result = 2 * result + index % 2;
    return result;
}

template <bool Inverse>
INLINED void split_in_four(Pack* x, size_t quarter, const cfloat* twiddles)
{
    const cfloat w1 = twiddles[0], w2 = twiddles[1], w3 = twiddles[2];
    for (Pack* p = x; p != x + quarter; p++) {
        const Values a = load(p[0]), b = load(p[quarter]) * w1;
        const Values c = load(p[2 * quarter]) * w2, d = load(p[3 * quarter]) * w3;
        const Values even = a + c, odd = b + d, left = a - c, right = b - d;
        store(p[0], even + odd);
        store(p[quarter], even - odd);
        store(p[(Inverse ? 3 : 2) * quarter], { left.re + right.im, left.im - right.re });
        store(p[(Inverse ? 2 : 3) * quarter], { left.re - right.im, left.im + right.re });
    }
}

template <bool Inverse>
INLINED void transform(Pack* x, size_t size, const cfloat* twiddles)
{
    size_t top = 1;
    while (4 * top <= size)
        top *= 4;
    if (top < size)
        for (size_t i = 0; i < top; i++) {
            const Values a = load(x[i]), b = load(x[top + i]);
            store(x[i], a + b);
            store(x[top + i], a - b);
        }
    const size_t leaf = std::min(top, in_first_cache);
    for (size_t start = 0; start < size; start += leaf) {
        for (size_t n = top; n > leaf; n /= 4)
            if (start % n == 0)
                split_in_four<Inverse>(x + start, n / 4, twiddles + 3 * (start / n));
        for (size_t n = leaf; n > 4; n /= 4)
            for (size_t block = start / n, end = block + leaf / n; block < end; block++)
                split_in_four<Inverse>(x + block * n, n / 4, twiddles + 3 * block);
        for (size_t block = start / 4; block < (start + leaf) / 4 && leaf > 1; block++)
            split_in_four<Inverse>(x + block * 4, 1, twiddles + 3 * block);
    }
}

VECTORISED void transform(Pack* x, size_t size, const cfloat* twiddles, bool inverse)
{
    inverse ? transform<true>(x, size, twiddles) : transform<false>(x, size, twiddles);
}

} // namespace

BatchFft::BatchFft(size_t size, Fft::Direction direction)
    : d_inverse(direction == Fft::Direction::inverse)
{
    require_fft_size(size);
    d_values.resize(size);
    if (size & (size - 1))
        d_other = std::make_unique<Fft>(size, direction);
    for (size_t bin = 0; bin < size; bin++)
        d_places.push_back(static_cast<uint32_t>(d_other ? bin : reversed(bin, size)));
    for (size_t block = 0; block < size / 4 && !d_other; block++) {
        const cdouble w = turn((d_inverse ? 1.0 : -1.0) * reversed(block, size / 4) / size);
        d_twiddles.insert(d_twiddles.end(), { cfloat(w), cfloat(w * w), cfloat(w * w * w) });
    }
}

void BatchFft::clear(size_t from) { std::memset(values() + from, 0, (size() - from) * sizeof(Pack)); }

void BatchFft::execute()
{
    if (!d_other)
        return transform(values(), size(), d_twiddles.data(), d_inverse);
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
