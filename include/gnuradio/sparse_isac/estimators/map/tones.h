// SPDX-License-Identifier: GPL-3.0-or-later
// Point targets on the grid, at any delay and Doppler.
#pragma once

#include <gnuradio/sparse_isac/dsp/grid.h>

#include <array>
#include <vector>

namespace gr::sparse_isac {

//! s(y, x) = exp(j 2 pi (doppler y - (delay + drift y) x)), for symbol y and subcarrier x.
struct Tone {
    double delay;   //!< cycles per subcarrier
    double doppler; //!< cycles per symbol
    double drift;   //!< change of delay per symbol
};

//! Column k lies at x = positions[k] - centre_x, and row m at y = times[m] - centre_y.
struct Axes {
    std::vector<int> positions; //!< not negative
    double centre_x;
    double centre_y;
    std::vector<double> times = {};     //!< in symbol periods; empty for times[m] = m
    std::vector<cdouble> response = {}; //!< multiplies each column of a tone; empty for 1
    double y(size_t m) const { return (times.empty() ? m : times[m]) - centre_y; }
};

//! result[3 a + b] = sum of grid y^a x^b conj(s), for a and b up to 2.
std::array<cdouble, 9> tone_moments(ConstGrid grid, const Axes& axes, Tone tone);

//! The same for several tones in one pass over the grid: nine moments for each.
void tone_moments(ConstGrid grid,
                  const Axes& axes,
                  const std::vector<Tone>& tones,
                  cdouble* moments);

//! sums[3 t + a][k] = sum over column k of grid y^a conj(tone t), for a up to 2.
void column_sums(ConstGrid grid, const Axes& axes, const std::vector<Tone>& tones, Grid sums);

//! out = grid - sum of amplitude * tone, times the weights.
//! `out` may be `grid`. Returns the energy of out.
double subtract_tones(ConstGrid grid,
                      const Axes& axes,
                      const std::vector<Tone>& tones,
                      const cdouble* amplitudes,
                      Weights weights,
                      Grid out);

//! values[i] = exp(j 2 pi frequency (positions[i] - centre)).
void line_tone(const std::vector<int>& positions, double centre, double frequency, cdouble* values);

//! The same about zero, at positions that need not be whole.
void line_tone(const double* positions, size_t count, double frequency, cdouble* values);

//! result[b] = sum of values x^b exp(j 2 pi frequency x), x = positions - centre, b up to 2.
std::array<cdouble, 3> line_moments(const cdouble* values,
                                    const std::vector<int>& positions,
                                    double centre,
                                    double frequency);

//! The same at positions that need not be whole.
std::array<cdouble, 3> line_moments(
    const cdouble* values, const double* positions, size_t count, double centre, double frequency);

} // namespace gr::sparse_isac
