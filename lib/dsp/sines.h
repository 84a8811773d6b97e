// SPDX-License-Identifier: GPL-3.0-or-later
// Eight phasors at once, to the precision of a float.
#pragma once

#include "dsp/packs.h"

#include <cstring>

namespace gr::sparse_isac {

//! exp(j 2 pi (scale cycles[lane])). The whole turns are dropped in double precision.
INLINED Values turns(const double* cycles, double scale)
{
    // Adding this rounds to a whole number, which the lowest bits then hold.
    constexpr double rounder = 0x1.8p52;
    HalfLanes rests[2];
    Ints quarter_bits[2];
    for (size_t half = 0; half < 2; half++) {
        const Doubles quarters = *reinterpret_cast<const Doubles*>(cycles + 4 * half) * (4 * scale);
        const Doubles shifted = quarters + rounder;
        rests[half] = narrowed(quarters - (shifted - rounder));
        std::memcpy(static_cast<void*>(quarter_bits + half), &shifted, sizeof shifted);
    }
    constexpr int low = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__;
    const Ints quadrant = SHUFFLED(quarter_bits[0],
                                   quarter_bits[1],
                                   low,
                                   low + 2,
                                   low + 4,
                                   low + 6,
                                   low + 8,
                                   low + 10,
                                   low + 12,
                                   low + 14);
    const Lanes x = JOINED(rests[0], rests[1]) * static_cast<float>(two_pi / 4);
    // Taylor's series, which within an eighth of a turn err by 3e-8 at most.
    const Lanes x2 = x * x;
    const Lanes sine =
        x + x * x2 * (-1.0f / 6 + x2 * (1.0f / 120 + x2 * (-1.0f / 5040 + x2 * (1.0f / 362880))));
    const Lanes cosine =
        1 + x2 * (-0.5f + x2 * (1.0f / 24 + x2 * (-1.0f / 720 + x2 * (1.0f / 40320))));
    const Ints is_odd = (quadrant & 1) != 0;
    const Lanes re = WHERE(is_odd, -sine, cosine), im = WHERE(is_odd, cosine, sine);
    const Ints is_opposite = (quadrant & 2) != 0;
    return { WHERE(is_opposite, -re, re), WHERE(is_opposite, -im, im) };
}

} // namespace gr::sparse_isac
