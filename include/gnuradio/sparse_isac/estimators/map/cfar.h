// SPDX-License-Identifier: GPL-3.0-or-later
// The peaks of a periodogram that pass a constant false-alarm rate (CFAR) test.
#pragma once

#include <gnuradio/sparse_isac/estimators/map/array_periodogram.h>

namespace gr::sparse_isac {

//! Powers are the periodogram's own.
struct Cfar {
    double level;                     //!< what a peak must exceed
    double floor;                     //!< the noise's mean
    double threshold;                 //!< what a peak must exceed a ridge by
    double per_mean;                  //!< the same for its row's mean
    double per_floor;                 //!< the same for its row's censored mean
    double columns;                   //!< how many independent values a row has
    double margin;                    //!< on the envelope of stronger peaks' sidelobes
    double lattice_slack, zoom_slack; //!< the share of its power that a peak keeps in each
    std::vector<int> ridge_rows;      //!< from a peak's own; their median is the ridge under it
    double own_ridge;                 //!< what a peak of power 1 adds to that
    double ridge_margin;              //!< over the floor, for a ridge to count
};

struct CfarPeak {
    double delay, doppler, amplitude;
    double needed;    //!< the amplitude that noise and stronger peaks' sidelobes could reach there
    bool is_on_ridge; //!< such a one is no target as it stands
};

//! Strongest first: up to `most`, and those on ridges among them. `row_means` are those that load()
//! gave. `Map` is Periodogram or ArrayPeriodogram.
template <typename Map>
std::vector<CfarPeak> find_peaks(Map& map,
                                 const std::vector<int>& rows,
                                 const float* row_means,
                                 const Cfar& cfar,
                                 const Envelope& envelope,
                                 size_t most);

} // namespace gr::sparse_isac
