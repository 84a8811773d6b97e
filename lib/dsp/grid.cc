// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/products.h"
#include "dsp/weighted_rows.h"
#include <gnuradio/sparse_isac/dsp/grid.h>

#include <algorithm>

namespace gr::sparse_isac {
namespace {

template <typename Weight>
INLINED double weigh(float* __restrict values, const Weight* __restrict weights, size_t count)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (size_t i = 0; i < count; i++) {
        const float weight = weights[i], given_re = values[2 * i], given_im = values[2 * i + 1];
        const float re = weight > 0 ? given_re : 0, im = weight > 0 ? given_im : 0;
        values[2 * i] = weight * re, values[2 * i + 1] = weight * im;
        sum += weight * (static_cast<double>(re) * re + static_cast<double>(im) * im);
    }
    return sum;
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
        multiply({ basis.values + first, basis.columns, 1, true },
                 { grid.row(first), grid.columns },
                 { basis.rows, std::min(batch, grid.rows - first), grid.columns },
                 { sums.values, grid.columns });
        for (size_t i = 0; i < size; i++)
            total[i] += sums.values[i];
    }
    for (size_t i = 0; i < size; i++)
        sums.values[i] = cfloat(total[i]);
}

VECTORISED double subtract_outer(Grid grid, ConstGrid basis, ConstGrid shapes, Weights weights)
{
    const auto add = [](auto at, const cfloat* shape, cfloat amount, Lanes& sum) INLINED_LAMBDA {
        Lanes plain, turned;
        at.read(shape, plain), quarter_turn(plain, turned);
        sum += plain * amount.real() + turned * amount.imag();
    };
    const ConstGrid given{ grid.values, grid.rows, grid.columns };
    if (basis.rows != 1)
        return subtract_weighted(
            given, weights, grid, [=](size_t m, auto at, Lanes& sum) INLINED_LAMBDA {
                sum = Lanes{};
                for (size_t r = 0; r < basis.rows; r++)
                    add(at, shapes.row(r), basis.row(r)[m], sum);
            });
    // One line is the usual case, whose amount can stay in registers.
    double total = 0;
    for (size_t m = 0; m < grid.rows; m++)
        total += subtract_weighted(
            { given.row(m), 1, grid.columns },
            from_element(weights, m * grid.columns),
            { grid.row(m), 1, grid.columns },
            [=, amount = basis.values[m]](size_t, auto at, Lanes& sum)
                INLINED_LAMBDA { sum = Lanes{}, add(at, shapes.values, amount, sum); });
    return total;
}

VECTORISED double apply_weights(Grid grid, Weights weights)
{
    const size_t count = grid.rows * grid.columns;
    if (weights.powers)
        return weigh(floats(grid.values), weights.powers, count);
    if (weights.used)
        return weigh(
            floats(grid.values), reinterpret_cast<const unsigned char*>(weights.used), count);
    return energy({ grid.values, grid.rows, grid.columns });
}

} // namespace gr::sparse_isac
