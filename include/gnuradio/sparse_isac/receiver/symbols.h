// SPDX-License-Identifier: GPL-3.0-or-later
// Work on a channel grid symbol by symbol, for the receiver.
#pragma once

#include <gnuradio/sparse_isac/dsp/grid.h>

#include <vector>

namespace gr::sparse_isac {

//! grid[m][k] *= gains[m] exp(j 2 pi slopes[m] positions[k]). Positions are not negative.
void turn_rows(Grid grid,
               const std::vector<int>& positions,
               const double* slopes,
               const cdouble* gains);

//! Each column's mean, each element counting by powers[m][k] (null for 1). Zero where none counts.
void column_means(ConstGrid grid, const float* powers, cdouble* means);

//! Sums over r[m][k] = grid[m][k] - still[k], each element counting by powers[m][k] (null for 1).
struct Departures {
    double* per_row;    //!< of |r|^2
    double* per_column; //!< of |r|^2
    cdouble* along;     //!< [m][j]: of r conj(probes[j][k])
};
void departures(
    ConstGrid grid, const float* powers, const cfloat* still, ConstGrid probes, Departures sums);

//! A channel grid with the elements that were sent on it. An element with no power (null for 1)
//! is a hole. The still echoes' spectrum is s[m][positions[k]] = still[k] elements[m][k].
struct Spectra {
    Grid grid;
    const cfloat* elements;
    const float* powers;
    const cfloat* still;
    const std::vector<int>& positions;
};

//! How much of s, shifted by each of -lags to lags positions, the rest of each row holds.
//! Both results are [m][2 lags + 1]: the overlap, and the shifted s's energy outside the holes.
void sidebands(Spectra spectra, int lags, cdouble* overlaps, double* energies);

//! Takes amounts[m][2 lags + 1] of those shifts out, and multiplies what then moves by gains[m].
void subtract_sidebands(Spectra spectra, int lags, const cfloat* amounts, const float* gains);

} // namespace gr::sparse_isac
