// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/sparse_isac/solve.h>

#include <cmath>
#include <numeric>
#include <vector>

namespace gr::sparse_isac {

void solve_damped(const double* matrix, size_t size, double damping, double* vectors, size_t count)
{
    std::vector<double> lower(size * size), inverse_pivots(size);
    for (size_t i = 0; i < size; i++) {
        double* row = &lower[i * size];
        for (size_t j = 0; j < i; j++) {
            const double known = std::inner_product(row, row + j, &lower[j * size], 0.0);
            row[j] = (matrix[i * size + j] - known) * inverse_pivots[j];
        }
        const double diagonal = matrix[i * size + i];
        const double pivot = diagonal * (1 + damping) - std::inner_product(row, row + i, row, 0.0);
        inverse_pivots[i] = pivot > 1e-14 * diagonal && diagonal > 0 ? 1 / std::sqrt(pivot) : 0;
    }
    for (double* x = vectors; x != vectors + count * size; x += size) {
        for (size_t i = 0; i < size; i++)
            x[i] = (x[i] - std::inner_product(x, x + i, &lower[i * size], 0.0)) * inverse_pivots[i];
        for (size_t i = size; i-- > 0;) {
            x[i] *= inverse_pivots[i];
            for (size_t j = 0; j < i; j++)
                x[j] -= lower[i * size + j] * x[i];
        }
    }
}

} // namespace gr::sparse_isac
