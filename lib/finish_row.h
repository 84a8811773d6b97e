// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "simd.h"
#include <gnuradio/sparse_isac/grid.h>

namespace gr::sparse_isac {

//! Zeroes the unused elements of row m and returns the row's energy.
INLINED float finish_row(Grid grid, size_t m, const bool* used)
{
    if (used) {
        float* __restrict values = floats(grid.row(m));
        const auto* __restrict keep =
            reinterpret_cast<const unsigned char*>(used) + m * grid.columns;
        for (size_t k = 0; k < grid.columns; k++) {
            values[2 * k] *= keep[k];
            values[2 * k + 1] *= keep[k];
        }
    }
    return sum_of_squares(grid.row(m), grid.columns);
}

} // namespace gr::sparse_isac
