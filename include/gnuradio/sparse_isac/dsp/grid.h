// SPDX-License-Identifier: GPL-3.0-or-later
// Linear algebra on one CPI's channel grid.
#pragma once

#include <gnuradio/sparse_isac/dsp/fft.h>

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

/*!
 * What each element of a grid counts for: all alike (null), a mask, or the power sent on it.
 *
 * Under powers w, a grid holds w times the channel, which is Y conj(X). A model is then
 * subtracted as w times the model, and energy is the sum of |value|^2 / w.
 */
struct Weights {
    Weights(std::nullptr_t) {}
    Weights(const bool* mask) : used(mask) {}
    Weights(const float* sent) : powers(sent) {}
    const bool* used = nullptr;
    const float* powers = nullptr;
};

//! Multiplies channel values by their weights, and returns the energy. A hole becomes zero
//! whatever it held.
double apply_weights(Grid grid, Weights weights);

//! Sum of |value|^2, in double precision: finite exactly when all values are.
double energy(ConstGrid grid);

//! sums[r][k] = sum over m of conj(basis[r][m]) grid[m][k].
void project(ConstGrid grid, ConstGrid basis, Grid sums);

//! grid[m][k] -= sum over r of basis[r][m] shapes[r][k], times the weights.
//! Returns the energy left.
double subtract_outer(Grid grid, ConstGrid basis, ConstGrid shapes, Weights weights);

} // namespace gr::sparse_isac
