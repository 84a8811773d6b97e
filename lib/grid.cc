// SPDX-License-Identifier: GPL-3.0-or-later
#include "finish_row.h"
#include <gnuradio/sparse_isac/grid.h>

#include <algorithm>

namespace gr::sparse_isac {
namespace {

INLINED void
add_scaled(const cfloat* __restrict from, cfloat scale, size_t count, cfloat* __restrict to)
{
    for (size_t k = 0; k < count; k++)
        to[k] += from[k] * scale;
}

} // namespace

VECTORISED double energy(ConstGrid grid)
{
    const float* values = floats(grid.values);
    const size_t count = 2 * grid.rows * grid.columns;
    double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
    for (size_t i = 0; i < count; i++)
        sum += static_cast<double>(values[i]) * values[i];
    return sum;
}

VECTORISED void project(ConstGrid grid, ConstGrid basis, Grid sums)
{
    // Short float sums feed a double total, or strong clutter would not cancel.
    constexpr size_t batch = 32;
    const size_t size = basis.rows * grid.columns;
    std::vector<cdouble> total(size);
    for (size_t first = 0; first < grid.rows; first += batch) {
        std::fill_n(sums.values, size, cfloat{});
        for (size_t m = first; m < std::min(first + batch, grid.rows); m++)
            for (size_t r = 0; r < basis.rows; r++)
                add_scaled(grid.row(m), std::conj(basis.row(r)[m]), grid.columns, sums.row(r));
        for (size_t i = 0; i < size; i++)
            total[i] += sums.values[i];
    }
    for (size_t i = 0; i < size; i++)
        sums.values[i] = cfloat(total[i]);
}

VECTORISED double subtract_outer(Grid grid, ConstGrid basis, ConstGrid shapes, const bool* used)
{
    double left = 0;
    for (size_t m = 0; m < grid.rows; m++) {
        for (size_t r = 0; r < basis.rows; r++)
            add_scaled(shapes.row(r), -basis.row(r)[m], grid.columns, grid.row(m));
        left += finish_row(grid, m, used);
    }
    return left;
}

} // namespace gr::sparse_isac
