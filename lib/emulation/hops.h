// SPDX-License-Identifier: GPL-3.0-or-later
// The overlap-save steps that Echoes and Cloud share.
#pragma once

#include "dsp/butterflies.h"
#include <gnuradio/sparse_isac/emulation/echoes.h>

namespace gr::sparse_isac {

//! The taps for each fraction of a sample, from none to a whole one.
const std::vector<float>& delay_taps();

//! Up to eight hops of an output of `count` samples, from the `done`th on. Spare lanes repeat the
//! last hop. The output's first sample is `input[origin]`.
struct Hops {
    static constexpr size_t size = Echoes::fft_size, hop = Echoes::hop, overlap = size - hop;

    const cfloat* input;
    size_t available;
    int64_t origin;
    size_t done, count;

    size_t used() const { return std::min(lanes, (count - done + hop - 1) / hop); }
    size_t start_of(size_t lane) const { return done + std::min(lane, used() - 1) * hop; }
    size_t length_of(size_t lane) const { return std::min(hop, count - start_of(lane)); }

    //! Their spectra, delayed by whole samples, in the order of the bins. `spare` has room for
    //! eight segments.
    void read(const std::array<int64_t, lanes>& delays,
              BatchFft& fft,
              cfloat* spare,
              Pack* spectrum) const;
    //! `sum` is in the order in which that transform leaves its output.
    void write(const Pack* sum, const BatchFft& fft, cfloat* spare, cfloat* out) const;
};

//! A delay in steps of 1 / Echoes::phases samples.
inline double steps_of(double delay)
{
    if (!(std::fabs(delay) < 1e12))
        throw std::invalid_argument("a delay is out of range");
    return std::max(delay, 0.0) * Echoes::phases;
}

} // namespace gr::sparse_isac
