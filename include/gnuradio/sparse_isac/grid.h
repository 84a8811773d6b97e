// SPDX-License-Identifier: GPL-3.0-or-later
// Linear algebra on one CPI's channel grid.
#pragma once

#include <gnuradio/sparse_isac/fft.h>

namespace gr::sparse_isac {

//! A row per symbol and a column per kept subcarrier, row after row in memory.
template <typename T>
struct GridOf {
    T* values;
    size_t rows;
    size_t columns;
    T* row(size_t m) const { return values + m * columns; }
};
using Grid = GridOf<cfloat>;
using ConstGrid = GridOf<const cfloat>;

//! Sum of |value|^2, in double precision: finite exactly when all values are.
double energy(ConstGrid grid);

//! sums[r][k] = sum over m of conj(basis[r][m]) grid[m][k].
void project(ConstGrid grid, ConstGrid basis, Grid sums);

//! grid[m][k] -= sum over r of basis[r][m] shapes[r][k], on the elements that `used`
//! marks (null for all). Returns the energy left.
double subtract_outer(Grid grid, ConstGrid basis, ConstGrid shapes, const bool* used);

} // namespace gr::sparse_isac
