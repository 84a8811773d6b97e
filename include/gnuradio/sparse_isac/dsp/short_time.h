// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/sparse_isac/dsp/batch_fft.h>
#include <gnuradio/sparse_isac/dsp/grid.h>

namespace gr::sparse_isac {

/*!
 * The short-time Fourier transforms (STFT) of some signals that are equally long.
 *
 * Segment b is centred on sample b length / 2, under a sine window. The squares of those windows
 * add up to one, so the spectra keep a signal's energy, and give it back exactly.
 */
class ShortTimeSpectra
{
public:
    //! `length` is that of a segment, a power of two from 8 up.
    ShortTimeSpectra(size_t samples, size_t length);

    size_t samples() const { return d_samples; }
    size_t length() const { return d_window.size(); }
    size_t segments() const { return (2 * d_samples + length() - 1) / length() + 1; }
    size_t signals() const { return d_spectra.size(); }

    void add(const cfloat* samples);
    //! sums[signal][row][bin]: over the segments, of the weights' row times the conjugate of the
    //! last signal's spectrum times that signal's own.
    void cross_spectra(GridOf<const float> weights, cfloat* sums) const;
    //! The sum of all signals, each through a filter that changes with the segment b: its response
    //! is responses[signal][0][bin] + times[b] responses[signal][1][bin].
    void filtered(const cfloat* responses, const float* times, cfloat* out);

private:
    size_t batches() const { return (segments() + lanes - 1) / lanes; }

    size_t d_samples;
    std::vector<float> d_window;
    BatchFft d_forward, d_inverse;
    //! [signal][batch of eight segments][place of a bin]
    std::vector<std::unique_ptr<Pack[]>> d_spectra;
    std::vector<cfloat> d_rows;
};

} // namespace gr::sparse_isac
