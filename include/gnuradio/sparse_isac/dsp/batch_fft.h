// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/sparse_isac/dsp/fft.h>

#include <cstdint>
#include <memory>
#include <vector>

namespace gr::sparse_isac {

constexpr size_t lanes = 8;

//! The same element of eight signals: one cache line.
struct alignas(64) Pack {
    float re[lanes];
    float im[lanes];
};

/*!
 * Eight unscaled FFTs at once, in place, one in each SIMD lane.
 *
 * Lanes never mix, so there are no shuffles, and a sparse grid is scattered eight symbols at a
 * time. The output is left in bit-reversed order, which a search or a gather does not mind.
 * With FFTW, moving the data in and out cost as much as the transforms. Sizes below 8, and those
 * that are not a power of two or three times one, still go through it.
 */
class BatchFft
{
public:
    BatchFft(size_t size, Fft::Direction direction);

    size_t size() const { return d_values.size(); }
    Pack* values() { return d_values.data(); }
    //! w, w^2 and w^3 for each block; null unless the size is a power of two from 8 up.
    const cfloat* twiddles() const { return d_other || d_third ? nullptr : d_twiddles.data(); }
    void execute();
    //! Where in values() a bin lies after execute(). For a power of two, also the reverse.
    size_t place(size_t bin) const { return d_places[bin]; }

private:
    std::vector<Pack> d_values;
    std::vector<uint32_t> d_places;
    std::vector<cfloat> d_twiddles;
    bool d_inverse;
    std::unique_ptr<Fft> d_other;
    std::unique_ptr<BatchFft> d_third;
};

} // namespace gr::sparse_isac
