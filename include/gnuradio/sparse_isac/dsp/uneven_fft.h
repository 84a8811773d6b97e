// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/sparse_isac/dsp/batch_fft.h>

namespace gr::sparse_isac {

/*!
 * Eight transforms of values at uneven times: X[r] = sum over m of x[m] exp(-j 2 pi r t[m] / size),
 * for r from -size / 2 up, to a part in 100 000 of the sum of magnitudes.
 *
 * Each value is spread over a lattice twice as fine, which an FFT transforms; dividing by the
 * spreading kernel's own transform then undoes the spreading. The kernel is the exponential of a
 * semicircle (Barnett, Magland and af Klinteberg, 2019).
 */
class UnevenFft
{
public:
    static constexpr size_t taps = 6;

    UnevenFft(const std::vector<double>& times, size_t size);
    size_t inputs() const { return d_firsts.size(); }
    //! Reads inputs() values from fft.values(), and leaves the bins where fft.execute() would.
    void execute(BatchFft& fft);

private:
    BatchFft d_fine;
    std::vector<uint32_t> d_firsts;
    std::vector<float> d_shares, d_gains;
};

} // namespace gr::sparse_isac
