// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/simd.h"
#include <gnuradio/sparse_isac/dsp/grid.h>

#include <algorithm>
#include <cfloat>

namespace gr::sparse_isac {

//! Zeroes the unused elements of a row, and returns its energy.
INLINED float mask_row(cfloat* row, size_t count, const bool* used)
{
    if (used) {
        float* __restrict values = floats(row);
        const auto* __restrict keep = reinterpret_cast<const unsigned char*>(used);
        for (size_t k = 0; k < count; k++) {
            values[2 * k] *= keep[k];
            values[2 * k + 1] *= keep[k];
        }
    }
    return sum_of_squares(row, count);
}

//! row += powers * change. Returns the row's energy under those powers.
INLINED float add_weighted(cfloat* row, const cfloat* change, const float* powers, size_t count)
{
    float* __restrict values = floats(row);
    const float* __restrict added = floats(change);
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t k = 0; k < count; k++) {
        const float re = values[2 * k] + powers[k] * added[2 * k];
        const float im = values[2 * k + 1] + powers[k] * added[2 * k + 1];
        values[2 * k] = re, values[2 * k + 1] = im;
        sum += (re * re + im * im) / (powers[k] + FLT_MIN);
    }
    return sum;
}

//! Changes each row by what add_to(m, row) adds, times the weights. Returns the energy.
template <typename AddTo>
INLINED double change_rows(ConstGrid grid, Weights weights, Grid out, AddTo add_to)
{
    std::vector<cfloat> change(weights.powers ? grid.columns : 0);
    double total = 0;
    for (size_t m = 0; m < grid.rows; m++) {
        const size_t first = m * grid.columns;
        if (out.values != grid.values)
            std::copy_n(grid.row(m), grid.columns, out.row(m));
        std::fill(change.begin(), change.end(), cfloat{});
        add_to(m, weights.powers ? change.data() : out.row(m));
        total +=
            weights.powers
                ? add_weighted(out.row(m), change.data(), weights.powers + first, grid.columns)
                : mask_row(out.row(m), grid.columns, weights.used ? weights.used + first : nullptr);
    }
    return total;
}

} // namespace gr::sparse_isac
