// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/simd.h"
#include <gnuradio/sparse_isac/emulation/noise.h>

#include <algorithm>
#include <cstring>

namespace gr::sparse_isac {
namespace {

// The vector loop has 32-bit lanes, so each page of the stream gets keys of its own.
constexpr uint64_t page_size = 1 << 16;
// Whole batches are always made, so that no value comes from a loop's scalar tail.
constexpr uint32_t batch = 256;

//! The SplitMix64 finaliser.
uint64_t mix64(uint64_t x)
{
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
    return x ^ (x >> 31);
}

//! The MurmurHash3 finaliser.
INLINED uint32_t mix32(uint32_t x)
{
    x = (x ^ (x >> 16)) * 0x85ebca6b;
    x = (x ^ (x >> 13)) * 0xc2b2ae35;
    return x ^ (x >> 16);
}

template <typename To, typename From>
INLINED To same_bits(From from)
{
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}

//! -ln(u) for u in (0, 1], by the series of 2 artanh on a mantissa near one.
INLINED float minus_log(float u)
{
    constexpr int32_t root_half = 0x3f3504f3;
    const int32_t bits = same_bits<int32_t>(u) - root_half;
    const float mantissa = same_bits<float>((bits & 0x7fffff) + root_half);
    const float z = (mantissa - 1) / (mantissa + 1), z2 = z * z;
    const float series = z * (2 + z2 * (2.0f / 3 + z2 * (2.0f / 5 + z2 * (2.0f / 7))));
    return -static_cast<float>(bits >> 23) * 0.69314718f - series;
}

//! Box-Muller. The angle is drawn in the right half plane, and one more bit mirrors it.
INLINED void draw(uint32_t first, uint64_t key, float rms, float* __restrict out)
{
    const uint32_t low = static_cast<uint32_t>(key), high = static_cast<uint32_t>(key >> 32);
    for (uint32_t i = 0; i < batch; i++) {
        const uint32_t state = mix32((first + i) * 0x9e3779b9 + low);
        const uint32_t for_size = mix32(state ^ high), for_angle = mix32(state + low);
        const float u = static_cast<float>(static_cast<int32_t>(for_size >> 1 | 1)) * 0x1p-31f;
        const float size = rms * std::sqrt(std::fabs(minus_log(u)));
        const float a =
            static_cast<float>(static_cast<int32_t>(for_angle)) * (1.57079633f * 0x1p-31f);
        const float a2 = a * a;
        const float sine =
            a *
            (1 + a2 * (-1.0f / 6 + a2 * (1.0f / 120 + a2 * (-1.0f / 5040 + a2 * (1.0f / 362880)))));
        const float cosine =
            1 + a2 * (-0.5f + a2 * (1.0f / 24 + a2 * (-1.0f / 720 + a2 * (1.0f / 40320 -
                                                                          a2 * (1.0f / 3628800)))));
        const size_t at = i;
        out[2 * at] = same_bits<float>(same_bits<uint32_t>(size * cosine) ^ for_angle << 31);
        out[2 * at + 1] = size * sine;
    }
}

VECTORISED void draw_narrow(uint32_t first, uint64_t key, float rms, float* out)
{
    draw(first, key, rms, out);
}

WIDELY_VECTORISED void draw_wide(uint32_t first, uint64_t key, float rms, float* out)
{
    draw(first, key, rms, out);
}

VECTORISED void add(const float* __restrict from, size_t count, float* __restrict to)
{
    for (size_t i = 0; i < count; i++)
        to[i] += from[i];
}

} // namespace

void add_noise(cfloat* values, size_t count, uint64_t seed, uint64_t first, float rms)
{
    const auto draw_batch = has_wide_vectors() ? draw_wide : draw_narrow;
    alignas(64) float drawn[2 * batch];
    while (count > 0) {
        const size_t skip = first % batch, take = std::min<size_t>(count, batch - skip);
        const uint64_t key = mix64(mix64(seed) + (first / page_size + 1) * 0x9e3779b97f4a7c15);
        draw_batch(static_cast<uint32_t>(first % page_size - skip), key, rms, drawn);
        add(drawn + 2 * skip, 2 * take, floats(values));
        values += take, first += take, count -= take;
    }
}

} // namespace gr::sparse_isac
