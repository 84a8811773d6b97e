// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>

namespace gr::sparse_isac {

/*!
 * Solves (A + damping diag(A)) x = b in place for `count` vectors b, by Cholesky. A is symmetric
 * and positive semidefinite; an unknown that it does not determine comes out as zero.
 *
 * LAPACK would do, but OpenBLAS wakes its threads for even the smallest system, and they then
 * spin on the cores that the flowgraph needs.
 */
void solve_damped(const double* matrix, size_t size, double damping, double* vectors, size_t count);

} // namespace gr::sparse_isac
