// SPDX-License-Identifier: GPL-3.0-or-later
// Work on a channel grid symbol by symbol, for the receiver.
#pragma once

#include <gnuradio/sparse_isac/grid.h>

#include <vector>

namespace gr::sparse_isac {

//! grid[m][k] *= gains[m] exp(j 2 pi slopes[m] positions[k]). Positions are not negative.
void turn_rows(Grid grid,
               const std::vector<int>& positions,
               const double* slopes,
               const cdouble* gains);

//! Sums over r[m][k] = grid[m][k] - still[k], each element counting by powers[m][k] (null for 1).
struct Departures {
    double* per_row;    //!< of |r|^2
    double* per_column; //!< of |r|^2
    cdouble* along;     //!< [m][j]: of r conj(probes[j][k])
};
void departures(
    ConstGrid grid, const float* powers, const cfloat* still, ConstGrid probes, Departures sums);

} // namespace gr::sparse_isac
