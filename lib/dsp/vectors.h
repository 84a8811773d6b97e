// SPDX-License-Identifier: GPL-3.0-or-later
// Vectors of 256 bits. What they cannot do by operators is in macros, since the baseline of x86
// has no way to return one from a function.
//   WHERE(mask, a, b)     each lane from a where the mask is set, and else from b
//   SHUFFLED(a, b, ...)   these of the lanes of a and then b
//   JOINED(low, high)     Lanes from two HalfLanes
//   EXCHANGED(v)          a Wide with its halves exchanged
#pragma once

#include "dsp/simd.h"

#if defined(__clang__) || __GNUC__ >= 12
#define NATIVE_SHUFFLED __builtin_shufflevector
#else
#define NATIVE_SHUFFLED(a, b, ...) __builtin_shuffle(a, b, decltype((a) == (b)){ __VA_ARGS__ })
#endif

#ifndef __x86_64__
#include "dsp/vector_pair.h"
#endif

namespace gr::sparse_isac {

using HalfLanes = float __attribute__((vector_size(16), aligned(4), may_alias));
//! 512 bits, which the compiler splits where the processor has none so wide.
using Wide = float __attribute__((vector_size(64), aligned(4), may_alias));
#define EXCHANGED(v) NATIVE_SHUFFLED(v, v, 8, 9, 10, 11, 12, 13, 14, 15, 0, 1, 2, 3, 4, 5, 6, 7)

#ifdef __x86_64__
using Lanes = float __attribute__((vector_size(32), may_alias));
using LooseLanes = float __attribute__((vector_size(32), aligned(4), may_alias));
using Ints = int __attribute__((vector_size(32)));
using Doubles = double __attribute__((vector_size(32), aligned(8), may_alias));

INLINED HalfLanes narrowed(const Doubles& v) { return __builtin_convertvector(v, HalfLanes); }

INLINED void widen(const unsigned char* from, Lanes& to)
{
    using Bytes = unsigned char __attribute__((vector_size(8), aligned(1), may_alias));
    const Ints whole = __builtin_convertvector(*reinterpret_cast<const Bytes*>(from), Ints);
    to = __builtin_convertvector(whole, Lanes);
}

#define WHERE(mask, a, b) ((mask) ? (a) : (b))
#define SHUFFLED NATIVE_SHUFFLED
#if defined(__clang__) || __GNUC__ >= 12
#define JOINED(low, high) __builtin_shufflevector(low, high, 0, 1, 2, 3, 4, 5, 6, 7)
#else
#define JOINED(a, b) (Lanes{ (a)[0], (a)[1], (a)[2], (a)[3], (b)[0], (b)[1], (b)[2], (b)[3] })
#endif
#else
using Lanes = Pair<float>;
using LooseLanes = Lanes;
using Ints = Pair<int>;
using Doubles = Pair<double>;

INLINED HalfLanes narrowed(const Doubles& v)
{
    using Two = float __attribute__((vector_size(8)));
    const Two low = __builtin_convertvector(v.low, Two),
              high = __builtin_convertvector(v.high, Two);
    return HalfLanes{ low[0], low[1], high[0], high[1] };
}

INLINED void widen(const unsigned char* from, Lanes& to)
{
    const auto four = [](const unsigned char* p) INLINED_LAMBDA {
        return __builtin_convertvector((Ints::Half{ p[0], p[1], p[2], p[3] }), HalfLanes);
    };
    to = { four(from), four(from + 4) };
}

#define WHERE where
#define SHUFFLED(a, b, ...) shuffled<__VA_ARGS__>(a, b)
#define JOINED(low, high) Lanes(low, high)
#endif

} // namespace gr::sparse_isac
