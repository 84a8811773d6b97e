// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/sparse_isac/dsp/batch_fft.h>
#include <gnuradio/sparse_isac/dsp/grid.h>
#include <gnuradio/sparse_isac/dsp/uneven_fft.h>

#include <array>
#include <memory>
#include <vector>

namespace gr::sparse_isac {

/*!
 * The delay-Doppler periodogram of a sparse grid, searched without ever being stored.
 *
 * Doppler transforms run on the used subcarriers only. Eight Doppler rows at a time are then
 * transformed in range and searched while in the cache. Odd rows are shifted by half a range bin:
 * the hexagonal lattice halves the worst loss between bins, in dB, at no cost.
 * Delay is in cycles per position, Doppler in cycles per row, and power is |sum|^2.
 */
class Periodogram
{
public:
    //! zoom() looks at this many rows and delays, the delays a third of a bin apart.
    static constexpr int zoom_span = 5;

    struct Cell {
        int row;
        int bin;
        float power;
    };
    //! A row's level is min(per_mean * mean power, per_floor * censored mean power).
    //! A cell is a candidate above slack * max(least, level).
    struct Thresholds {
        float least, per_mean, per_floor, slack;
    };
    struct Peak {
        double delay;
        double doppler;
        double power;
        double power_in_row;
    };

    //! `range_bins` is a power of two, and `doppler_bins` below 8 or a multiple of 8.
    //! `taps` has zoom_span weights for each of several Dopplers, evenly spaced from one row
    //! below to one row above (or a single set, for the row itself).
    //! `times`, unless empty, has each row's time from the first, in the unit of Doppler. The
    //! upper half of the Doppler rows then stands for negative Dopplers alone.
    Periodogram(std::vector<int> positions,
                size_t doppler_bins,
                size_t range_bins,
                std::vector<cfloat> taps,
                const std::vector<double>& times = {});

    size_t width() const { return d_positions.size(); }
    size_t doppler_bins() const { return d_doppler.size(); }
    size_t range_bins() const { return d_range.size(); }

    //! Takes a CPI, and writes the mean power of each Doppler row.
    void load(ConstGrid grid, float* row_means);
    //! Local maxima in range. `floors` gets each listed row's censored mean where its level
    //! could matter, and its plain mean elsewhere.
    std::vector<Cell> scan(const std::vector<int>& rows, Thresholds thresholds, float* floors);
    //! The top of the peak next to a cell, to about 1% in power.
    Peak zoom(int row, int bin);
    //! Median power at one delay, over the given rows.
    float median_along_doppler(double delay, const std::vector<int>& rows);
    //! The same. With several antennas, it is that of their mean power, and needs no beam.
    float ridge(double delay, const std::vector<int>& rows)
    {
        return median_along_doppler(delay, rows);
    }
    //! Power on a plain grid: the largest of each range bin, and the map unless null.
    void render(size_t range_bins, float* profile, float* map);

private:
    friend class ArrayPeriodogram;
    //! The sums around a cell, a row of delays for each Doppler row.
    using Patch = std::array<cfloat, zoom_span * zoom_span>;

    Patch patch_around(int row, int bin);
    Peak top_of(const Patch& patch, int row, int bin) const;
    std::vector<cfloat> sums_along_doppler(double delay, const std::vector<int>& rows);
    //! Eight Doppler rows, a Pack for each column.
    const Pack* batch(size_t index) const { return &d_spectrum[index * width()]; }
    size_t wrapped(int row) const;
    void
    scan_batch(Thresholds thresholds, size_t index, const bool* wanted, std::vector<Cell>& cells);

    std::vector<int> d_positions;
    BatchFft d_doppler, d_range;
    std::unique_ptr<BatchFft> d_fine;
    std::unique_ptr<UnevenFft> d_uneven;
    std::vector<uint32_t> d_sources;
    std::vector<Pack> d_columns; //!< one batch, and a last Pack of zeros
    std::vector<Pack> d_spectrum, d_stagger;
    std::vector<cfloat> d_taps, d_half_turns, d_thirds, d_steering;
    std::vector<float> d_means, d_floors, d_group_peaks;
};

//! Sidelobe heights over one cycle of Doppler and delay: along[doppler] plane[doppler][delay].
//! Either factor may have a single entry in Doppler. Of the plane, the largest entry within `reach`
//! is taken.
struct Envelope {
    GridOf<const float> along, plane;
    size_t reach = 0;
    //! Unless it is zero, the tables hold powers of which this is the full height.
    float peak_power = 0;
    //! Uneven times do not repeat in Doppler. Their tables hold differences from 0 to 1, less a
    //! half, and a negative difference has the sidelobes of its mirror image.
    bool is_uneven = false;

    float at(double delay, double doppler) const;
    //! The most amplitude that a unit target at the second place leaves at the first.
    float between(double delay, double doppler, double its_delay, double its_doppler) const;
};

} // namespace gr::sparse_isac
