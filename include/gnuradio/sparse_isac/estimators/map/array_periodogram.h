// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/sparse_isac/estimators/map/periodogram.h>

namespace gr::sparse_isac {

/*!
 * The periodogram of several antennas, where each cell has the power of its best beam.
 *
 * No beam has more power than all antennas together. So that sum is searched, and beams are formed
 * only where it is high. The time then grows with the antennas, and hardly with the beams.
 * The methods are those of Periodogram.
 */
class ArrayPeriodogram
{
public:
    //! `beams` has a row of unit length for each beam, and a column for each antenna. Beams are
    //! formed where the antennas' powers add up to `least_sum` times the row's floor or more.
    ArrayPeriodogram(const std::vector<int>& positions,
                     size_t doppler_bins,
                     size_t range_bins,
                     const std::vector<cfloat>& taps,
                     const std::vector<double>& times,
                     ConstGrid beams,
                     float least_sum);

    size_t antennas() const { return d_antennas.size(); }
    size_t doppler_bins() const { return d_beam.doppler_bins(); }
    size_t range_bins() const { return d_beam.range_bins(); }

    //! The antennas' grids follow `grid` in memory. A row's mean is that of one antenna.
    void load(ConstGrid grid, float* row_means);
    std::vector<Periodogram::Cell>
    scan(const std::vector<int>& rows, Periodogram::Thresholds thresholds, float* floors);
    Periodogram::Peak zoom(int row, int bin);

    //! Turns to the best beam of a cell. Returns its row's mean and censored mean in that beam.
    std::pair<float, float> steer(int row, int bin);
    //! In the beam that steer() chose.
    float median_along_doppler(double delay, const std::vector<int>& rows);
    float ridge(double delay, const std::vector<int>& rows);

    //! The antennas' mean power.
    void render(size_t range_bins, float* profile, float* map);

private:
    //! The index and the power of the best beam for one value of each antenna.
    std::pair<size_t, float> best_beam(const cfloat* values) const;
    cfloat weight(size_t beam, size_t antenna) const;
    //! The patch around a cell in its best beam, which becomes the chosen one.
    Periodogram::Patch steered_patch(int row, int bin);
    void scan_batch(Periodogram::Thresholds thresholds,
                    size_t index,
                    const bool* wanted,
                    std::vector<Periodogram::Cell>& cells);

    std::vector<Periodogram> d_antennas;
    Periodogram d_beam;
    std::vector<Pack> d_weights; //!< conjugated; eight beams for each antenna in turn
    std::vector<Pack> d_mean_powers;
    std::vector<float> d_means, d_floors;
    float d_least_sum;
    size_t d_chosen = 0;
};

} // namespace gr::sparse_isac
