// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/simd.h"
#include <gnuradio/sparse_isac/dsp/solve.h>

#include <algorithm>

namespace gr::sparse_isac {
namespace {

INLINED double dot(const double* a, const double* b, size_t count)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(8)
    for (size_t i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

} // namespace

VECTORISED void
solve_damped(const double* matrix, size_t size, double damping, double* vectors, size_t count)
{
    std::vector<double> lower(size * size), inverse_pivots(size);
    for (size_t i = 0; i < size; i++) {
        double* row = &lower[i * size];
        for (size_t j = 0; j < i; j++)
            row[j] = (matrix[i * size + j] - dot(row, &lower[j * size], j)) * inverse_pivots[j];
        const double diagonal = matrix[i * size + i];
        const double pivot = diagonal * (1 + damping) - dot(row, row, i);
        inverse_pivots[i] = pivot > 1e-14 * diagonal && diagonal > 0 ? 1 / std::sqrt(pivot) : 0;
    }
    for (double* x = vectors; x != vectors + count * size; x += size) {
        // The rows of a unit matrix, for an inverse, begin with many zeros.
        const size_t first = std::find_if(x, x + size, [](double v) { return v != 0; }) - x;
        for (size_t i = first; i < size; i++)
            x[i] = (x[i] - dot(x + first, &lower[i * size + first], i - first)) * inverse_pivots[i];
        for (size_t i = size; i-- > 0;) {
            const double known = x[i] *= inverse_pivots[i];
            const double* __restrict row = &lower[i * size];
            for (size_t j = 0; j < i; j++)
                x[j] -= row[j] * known;
        }
    }
}

} // namespace gr::sparse_isac
