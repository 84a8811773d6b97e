// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/sparse_isac/dsp/batch_fft.h>

#include <vector>

namespace gr::sparse_isac {

//! How close samples came to a converter's rails, in I or in Q.
struct Level {
    //! An 8-bit converter's positive rail is 127/128.
    static constexpr float rail = 0.99f;
    float peak = 0;
    size_t at_rail = 0;
};

//! Symbols of bins.size() elements to samples with a cyclic prefix.
class Modulator
{
public:
    Modulator(size_t fft_size, size_t cp_samples, std::vector<int> bins, float gain);
    size_t width() const { return d_bins.size(); }
    size_t symbol_samples() const { return d_fft.size() + d_cp; }
    Level process(const cfloat* symbols, size_t count, cfloat* samples);
    //! With a prefix of its own for each symbol, from 0 to fft_size.
    Level process(const cfloat* symbols, size_t count, const int* prefixes, cfloat* samples);
    size_t fft_size() const { return d_fft.size(); }

private:
    BatchFft d_fft;
    size_t d_cp;
    std::vector<int> d_bins;
    float d_gain;
};

//! What is done to each FFT window first: (x[n] - image conj(x[n]) - dc) turns[n].
struct Conditioning {
    cfloat dc, image;
    const cfloat* turns; //!< fft_size of them
};

//! Samples to grid[m][k] = FFT(symbol m)[bins[k]] * weights[m][k] * correction[k].
class Demodulator
{
public:
    Demodulator(size_t fft_size, size_t cp_samples, std::vector<int> bins);
    size_t width() const { return d_bins.size(); }
    size_t symbol_samples() const { return d_fft.size() + d_cp; }
    //! Adds the samples' level to `level`, if that is given.
    void process(const cfloat* samples,
                 size_t count,
                 const cfloat* weights,
                 const cfloat* correction,
                 cfloat* grid,
                 Level* level = nullptr);
    //! Windows that begin anywhere: at samples[windows[m]]. `weights`, `conditioning` and
    //! `levels`, which has one entry for each window, may be null.
    void process_at(const cfloat* samples,
                    const int64_t* windows,
                    size_t count,
                    const cfloat* weights,
                    const cfloat* correction,
                    const Conditioning* conditioning,
                    cfloat* grid,
                    Level* levels);
    size_t fft_size() const { return d_fft.size(); }

private:
    BatchFft d_fft;
    size_t d_cp;
    std::vector<int> d_bins;
    std::vector<cfloat> d_roots;
};

} // namespace gr::sparse_isac
