// SPDX-License-Identifier: GPL-3.0-or-later
// Arithmetic on eight signals at once, and the moves between rows and lanes.
#pragma once

#include "dsp/simd.h"
#include "dsp/vectors.h"
#include <gnuradio/sparse_isac/dsp/batch_fft.h>

#include <algorithm>

namespace gr::sparse_isac {

//! A Pack in registers.
struct Values {
    Lanes re, im;
};

INLINED const LooseLanes& loose(const float* p) { return *reinterpret_cast<const LooseLanes*>(p); }
INLINED LooseLanes& loose(float* p) { return *reinterpret_cast<LooseLanes*>(p); }
INLINED Values load(const Pack& pack) { return { loose(pack.re), loose(pack.im) }; }
INLINED void store(Pack& pack, const Values& v) { loose(pack.re) = v.re, loose(pack.im) = v.im; }

INLINED Values operator+(const Values& a, const Values& b) { return { a.re + b.re, a.im + b.im }; }
INLINED Values operator-(const Values& a, const Values& b) { return { a.re - b.re, a.im - b.im }; }
INLINED Values operator*(const Values& a, float b) { return { a.re * b, a.im * b }; }

INLINED Values operator*(const Values& a, const Values& b)
{
    return { a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re };
}

INLINED Values times_conjugate(const Values& a, const Values& b)
{
    return { a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im };
}

INLINED Values operator*(const Values& a, const cfloat& b)
{
    return { a.re * b.real() - a.im * b.imag(), a.re * b.imag() + a.im * b.real() };
}

INLINED float total_of(const Lanes& v)
{
    const Lanes sum = v + SHUFFLED(v, v, 4, 5, 6, 7, 0, 1, 2, 3);
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
}

//! `count` of eight neighbouring values; the other lanes are zero.
INLINED Values gather(const cfloat* from, size_t count)
{
    cfloat some[lanes];
    if (count < lanes)
        std::fill(std::copy_n(from, count, some), some + lanes, cfloat{}), from = some;
    const Lanes a = loose(floats(from)), b = loose(floats(from + 4));
    return { SHUFFLED(a, b, 0, 2, 4, 6, 8, 10, 12, 14), SHUFFLED(a, b, 1, 3, 5, 7, 9, 11, 13, 15) };
}

INLINED void scatter(const Values& v, size_t count, cfloat* to)
{
    cfloat some[lanes];
    cfloat* out = count < lanes ? some : to;
    loose(floats(out)) = SHUFFLED(v.re, v.im, 0, 8, 1, 9, 2, 10, 3, 11);
    loose(floats(out + 4)) = SHUFFLED(v.re, v.im, 4, 12, 5, 13, 6, 14, 7, 15);
    if (count < lanes)
        std::copy_n(some, count, to);
}

//! Transposes the four by four blocks in each half of v[0..3], and of v[4..7].
INLINED void transpose_halves(const Lanes (&v)[lanes], Lanes (&quads)[lanes])
{
    Lanes pairs[lanes];
    for (size_t i = 0; i < lanes; i += 2) {
        pairs[i] = SHUFFLED(v[i], v[i + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        pairs[i + 1] = SHUFFLED(v[i], v[i + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    for (size_t i = 0; i < lanes; i += 2) {
        const Lanes &a = pairs[i / 4 * 4 + i / 2 % 2], &b = pairs[i / 4 * 4 + i / 2 % 2 + 2];
        quads[i] = SHUFFLED(a, b, 0, 1, 8, 9, 4, 5, 12, 13);
        quads[i + 1] = SHUFFLED(a, b, 2, 3, 10, 11, 6, 7, 14, 15);
    }
}

INLINED void transpose(Lanes (&v)[lanes])
{
    Lanes quads[lanes];
    transpose_halves(v, quads);
    for (size_t i = 0; i < lanes / 2; i++) {
        v[i] = SHUFFLED(quads[i], quads[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        v[i + 4] = SHUFFLED(quads[i], quads[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

//! Where up to eight rows begin. The entries beyond `count` repeat the last one.
template <typename T>
struct Rows {
    T* at[lanes];
    size_t count;

    template <typename Offset>
    INLINED Rows(T* base, size_t rows, Offset offset) : count(rows)
    {
        for (size_t r = 0; r < lanes; r++)
            at[r] = base + offset(std::min(r, rows - 1));
    }
};

template <typename T>
INLINED Rows<T> strided(T* first, size_t stride, size_t rows)
{
    return { first, rows, [=](size_t r) INLINED_LAMBDA { return r * stride; } };
}

//! Calls take(k, values) with element k of up to eight rows. Missing rows are zero.
template <typename Take>
INLINED void some_rows_to_lanes(Rows<const cfloat> from, size_t rows, size_t count, Take take)
{
    size_t k = 0;
    for (; k + 4 <= count; k += 4) {
        // Loading half a vector at a time does the exchange between halves for free.
        Lanes halves[lanes], v[lanes];
        for (size_t i = 0; i < lanes; i++) {
            const size_t r = i % 4;
            const auto* low = reinterpret_cast<const HalfLanes*>(from.at[r] + k);
            const auto* high = reinterpret_cast<const HalfLanes*>(from.at[r + 4] + k);
            const HalfLanes first = r < rows ? low[i / 4] : HalfLanes{},
                            second = r + 4 < rows ? high[i / 4] : HalfLanes{};
            halves[i] = JOINED(first, second);
        }
        transpose_halves(halves, v);
        for (size_t i = 0; i < 4; i++)
            take(k + i, Values{ v[2 * i], v[2 * i + 1] });
    }
    for (k = count / 4 * 4; k < count; k++) {
        Pack one{};
        for (size_t r = 0; r < rows; r++)
            one.re[r] = from.at[r][k].real(), one.im[r] = from.at[r][k].imag();
        take(k, load(one));
    }
}

//! The same, compiled once more for the usual case of all eight rows.
template <typename Take>
INLINED void rows_to_lanes(const Rows<const cfloat>& from, size_t count, Take take)
{
    from.count == lanes ? some_rows_to_lanes(from, lanes, count, take)
                        : some_rows_to_lanes(from, from.count, count, take);
}

//! The reverse: writes the Pack that give(k) returns to element k of up to eight rows.
template <typename Give>
INLINED void lanes_to_rows(Rows<cfloat> to, size_t count, Give give)
{
    const size_t rows = to.count;
    size_t k = 0;
    for (; k + 4 <= count; k += 4) {
        Lanes v[lanes];
        for (size_t i = 0; i < 4; i++) {
            const Values one = give(k + i);
            v[2 * i] = one.re, v[2 * i + 1] = one.im;
        }
        transpose(v);
        for (size_t r = 0; r < lanes; r++)
            if (r < rows)
                loose(floats(to.at[r] + k)) = v[r];
    }
    for (k = count / 4 * 4; k < count; k++) {
        Pack one;
        store(one, give(k));
        for (size_t r = 0; r < rows; r++)
            to.at[r][k] = { one.re[r], one.im[r] };
    }
}

} // namespace gr::sparse_isac
