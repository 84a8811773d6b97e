// SPDX-License-Identifier: GPL-3.0-or-later
// The passes of BatchFft, as templates: a caller fuses its own reading into the first pass and
// its own use of the result into the last.
//
// The transform is a repeated division of a polynomial: a block holds the remainder by
// x^n - w^4, and splits into those by x^(n/4) - w times the four fourth roots of one. So each
// block has one twiddle w, which stays in registers, and blocks finish while they are in cache.
#pragma once

#include "dsp/packs.h"

namespace gr::sparse_isac {

constexpr size_t packs_in_first_cache = 256;

template <bool Inverse, typename Put>
INLINED void butterfly(const Values& a,
                       const Values& b,
                       const Values& c,
                       const Values& d,
                       size_t at,
                       size_t step,
                       Put& put)
{
    const Values even = a + c, odd = b + d, left = a - c, right = b - d;
    put(at, even + odd);
    put(at + step, even - odd);
    put(at + (Inverse ? 3 : 2) * step, Values{ left.re + right.im, left.im - right.re });
    put(at + (Inverse ? 2 : 3) * step, Values{ left.re - right.im, left.im + right.re });
}

template <bool Inverse, typename Put>
INLINED void split_block(const Pack* x, size_t block, size_t step, const cfloat* twiddles, Put& put)
{
    const cfloat w1 = twiddles[3 * block], w2 = twiddles[3 * block + 1],
                 w3 = twiddles[3 * block + 2];
    for (size_t i = 4 * step * block, end = i + step; i < end; i++)
        butterfly<Inverse>(load(x[i]),
                           load(x[i + step]) * w1,
                           load(x[i + 2 * step]) * w2,
                           load(x[i + 3 * step]) * w3,
                           i,
                           step,
                           put);
}

//! The `leaf` values from `start` on, of a transform whose first pass has left blocks of `top`.
struct Leaf {
    Pack* x;
    const cfloat* twiddles;
    size_t start, top, leaf;
};

//! All that those values need but for the first pass and the last. The second has a whole Pack in
//! one vector of 512 bits.
void middle_passes(const Leaf& at, bool is_inverse);
void middle_passes_wide(const Leaf& at, bool is_inverse);

//! Transforms get(0) to get(size - 1), and calls put(place, values) for each place in rising
//! groups of four. fft.values() is its scratch space, which `get` and `put` may use in place.
//! Without `LastPass`, bin_from_remainder() finishes the few bins that are wanted.
template <bool Inverse, bool LastPass = true, typename Get, typename Put>
INLINED void transform(BatchFft& fft, Get get, Put put)
{
    Pack* x = fft.values();
    const size_t size = fft.size();
    const cfloat* twiddles = fft.twiddles();
    auto keep = [x](size_t i, const Values& v) INLINED_LAMBDA { store(x[i], v); };
    if (!twiddles) {
        for (size_t i = 0; i < size; i++)
            keep(i, get(i));
        fft.execute();
        for (size_t i = 0; i < size; i++)
            put(i, load(x[i]));
        return;
    }
    // The first pass needs no twiddles. It halves or quarters the size, to a power of four.
    const bool halve = size & 0xAAAAAAAA;
    const size_t top = size / (halve ? 2 : 4);
    for (size_t i = 0; i < top && halve; i++) {
        const Values a = get(i), b = get(top + i);
        keep(i, a + b);
        keep(top + i, a - b);
    }
    for (size_t i = 0; i < top && !halve; i++)
        butterfly<Inverse>(get(i), get(top + i), get(2 * top + i), get(3 * top + i), i, top, keep);

    const size_t leaf = std::min(top, packs_in_first_cache);
    const bool is_wide = has_wide_vectors();
    for (size_t start = 0; start < size; start += leaf) {
        (is_wide ? middle_passes_wide : middle_passes)({ x, twiddles, start, top, leaf }, Inverse);
        for (size_t block = start / 4; block < (start + leaf) / 4 && LastPass; block++)
            split_block<Inverse>(x, block, 1, twiddles, put);
    }
}

//! `root` is exp(-j 2 pi bin / size), for a forward transform.
INLINED Values bin_from_remainder(BatchFft& fft, size_t bin, cfloat root)
{
    if (!fft.twiddles())
        return load(fft.values()[fft.place(bin)]);
    const Pack* x = fft.values() + fft.place(bin) / 4 * 4;
    return (load(x[0]) + load(x[1]) * root) + (load(x[2]) + load(x[3]) * root) * (root * root);
}

//! For each input of an FFT, which of the positions it takes; the number of positions if none.
inline std::vector<uint32_t> sources_of(const std::vector<int>& positions, size_t size)
{
    require_bins(positions, size);
    std::vector<uint32_t> sources(size, static_cast<uint32_t>(positions.size()));
    for (size_t k = 0; k < positions.size(); k++)
        sources[positions[k]] = static_cast<uint32_t>(k);
    return sources;
}

} // namespace gr::sparse_isac
