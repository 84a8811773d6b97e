// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/sparse_isac/dsp/batch_fft.h>
#include <gnuradio/sparse_isac/dsp/grid.h>

#include <vector>

namespace gr::sparse_isac {

//! The sum over symbols of |FFT(zero-filled symbol)|^2. With an FFT of twice the span, its
//! inverse transform at lag s is the sum over all pairs of Y[i + s] conj(Y[i]).
class LagSpectrum
{
public:
    LagSpectrum(const std::vector<int>& positions, size_t fft_size);
    size_t width() const { return d_columns.size() - 1; }
    size_t size() const { return d_fft.size(); }
    void process(ConstGrid grid, double* spectrum);

private:
    BatchFft d_fft;
    std::vector<uint32_t> d_sources;
    std::vector<Pack> d_columns; //!< and a last one of zeros
    std::vector<float> d_partial;
};

} // namespace gr::sparse_isac
