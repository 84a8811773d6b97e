// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/simd.h"

#include <algorithm>
#include <array>

namespace gr::sparse_isac {

//! exp(j 2 pi (start + frequency position)) from two short tables, not a sine each.
inline std::vector<cdouble>
phasors(const std::vector<int>& positions, double start, double frequency)
{
    constexpr int fine_size = 32;
    int last = 0;
    for (int position : positions) {
        if (position < 0)
            throw std::invalid_argument("a position is negative");
        last = std::max(last, position);
    }
    std::array<cdouble, fine_size> fine{ 1.0 };
    const cdouble step = turn(frequency), leap = turn(frequency * fine_size);
    for (int i = 1; i < fine_size; i++)
        fine[i] = fine[i - 1] * step;
    std::vector<cdouble> coarse(last / fine_size + 1, turn(start));
    for (size_t i = 1; i < coarse.size(); i++)
        coarse[i] = coarse[i - 1] * leap;
    std::vector<cdouble> result(positions.size());
    for (size_t k = 0; k < result.size(); k++)
        result[k] = coarse[positions[k] / fine_size] * fine[positions[k] % fine_size];
    return result;
}

} // namespace gr::sparse_isac
