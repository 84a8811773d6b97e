// SPDX-License-Identifier: GPL-3.0-or-later
// A vector of 256 bits as two of 128. Where the processor has only those, as with NEON, GCC keeps
// its own wider type in memory, and compares and shuffles it a lane at a time.
#pragma once

#include "dsp/simd.h"

namespace gr::sparse_isac {

template <typename T>
struct __attribute__((may_alias)) Pair {
    typedef T Half __attribute__((vector_size(16), aligned(sizeof(T)), may_alias));
    static constexpr size_t half = 16 / sizeof(T);
    Half low, high;

    Pair() = default;
    INLINED Pair(T each) : low(each - Half{}), high(low) {}
    INLINED Pair(Half first, Half second) : low(first), high(second) {}
    INLINED Pair(T a, T b, T c, T d, T e, T f, T g, T h) : low{ a, b, c, d }, high{ e, f, g, h } {}

    INLINED T operator[](size_t lane) const { return lane < half ? low[lane] : high[lane - half]; }
    INLINED T& operator[](size_t lane) { return reinterpret_cast<T*>(this)[lane]; }
    INLINED Pair operator-() const { return { -low, -high }; }

#define ARITHMETIC(sign)                                                                           \
    friend INLINED Pair operator sign(Pair a, Pair b)                                              \
    {                                                                                              \
        return { a.low sign b.low, a.high sign b.high };                                           \
    }                                                                                              \
    INLINED Pair& operator sign##=(Pair b) { return *this = *this sign b; }
#define COMPARISON(sign)                                                                           \
    friend INLINED Pair<int> operator sign(Pair a, Pair b)                                         \
    {                                                                                              \
        return { a.low sign b.low, a.high sign b.high };                                           \
    }
    // clang-format off
    ARITHMETIC(+) ARITHMETIC(-) ARITHMETIC(*) ARITHMETIC(/) ARITHMETIC(&) ARITHMETIC(|)
    COMPARISON(<) COMPARISON(<=) COMPARISON(>) COMPARISON(>=) COMPARISON(!=)
    // clang-format on
#undef ARITHMETIC
#undef COMPARISON
};

INLINED Pair<float> where(Pair<int> mask, Pair<float> a, Pair<float> b)
{
    return { mask.low ? a.low : b.low, mask.high ? a.high : b.high };
}

//! Four of the lanes of two pairs. They may lie in any two of the four halves.
template <int A, int B, int C, int D, typename T>
INLINED auto picked(const Pair<T>& a, const Pair<T>& b)
{
    constexpr int one = A / 4, other = B / 4 != one ? B / 4 : C / 4 != one ? C / 4 : D / 4;
    constexpr auto at = [](int lane) { return lane % 4 + 4 * (lane / 4 != one); };
    static_assert((C / 4 == one || C / 4 == other) && (D / 4 == one || D / 4 == other));
    const typename Pair<T>::Half halves[] = { a.low, a.high, b.low, b.high };
    return NATIVE_SHUFFLED(halves[one], halves[other], at(A), at(B), at(C), at(D));
}

template <int A, int B, int C, int D, int E, int F, int G, int H, typename T>
INLINED Pair<T> shuffled(const Pair<T>& a, const Pair<T>& b)
{
    return { picked<A, B, C, D>(a, b), picked<E, F, G, H>(a, b) };
}

} // namespace gr::sparse_isac
