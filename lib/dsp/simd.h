// SPDX-License-Identifier: GPL-3.0-or-later
// Vector loops shared by the kernels.
#pragma once

#include <gnuradio/sparse_isac/dsp/fft.h>

#include <cmath>
#include <stdexcept>
#include <vector>

// Compiles a function for AVX2 and for the baseline; the loader picks one. The second does
// the same for AVX-512. GCC 11 can choose only by single features, and FMA brings AVX with it.
#if !defined(SPARSE_ISAC_HAVE_CLONES)
// Each stays a function of its own, as a clone does, so that its code can be checked.
#define VECTORISED __attribute__((noinline))
#define WIDELY_VECTORISED
#elif __GNUC__ == 11
#define VECTORISED __attribute__((target_clones("fma", "default")))
#define WIDELY_VECTORISED __attribute__((target_clones("avx512f", "default")))
#define WIDE_FEATURE "avx512f"
#else
#define VECTORISED __attribute__((target_clones("arch=x86-64-v3", "default")))
#define WIDELY_VECTORISED __attribute__((target_clones("arch=x86-64-v4", "default")))
#define WIDE_FEATURE "x86-64-v4"
#endif
// A helper that was not inlined would be compiled for the baseline only.
#define INLINED_LAMBDA __attribute__((always_inline))
#define INLINED inline INLINED_LAMBDA

namespace gr::sparse_isac {

constexpr double two_pi = 6.283185307179586476925;

inline bool has_wide_vectors()
{
#ifdef WIDE_FEATURE
    return __builtin_cpu_supports(WIDE_FEATURE);
#else
    return false;
#endif
}

INLINED const float* floats(const cfloat* z) { return reinterpret_cast<const float*>(z); }
INLINED float* floats(cfloat* z) { return reinterpret_cast<float*>(z); }

//! exp(j 2 pi cycles)
inline cdouble turn(double cycles)
{
    return std::polar(1.0, two_pi * (cycles - std::nearbyint(cycles)));
}

INLINED float sum_of_squares(const cfloat* z, size_t count)
{
    const float* p = floats(z);
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < 2 * count; i++)
        sum += p[i] * p[i];
    return sum;
}

inline void require_fft_size(size_t size)
{
    if (size == 0 || size > (1u << 22))
        throw std::invalid_argument("FFT size must be from 1 to 2^22");
}

inline void require_bins(const std::vector<int>& bins, size_t size)
{
    for (int bin : bins)
        if (bin < 0 || static_cast<size_t>(bin) >= size)
            throw std::invalid_argument("a bin lies outside the FFT");
}

} // namespace gr::sparse_isac
