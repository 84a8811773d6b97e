// SPDX-License-Identifier: GPL-3.0-or-later
// The pixels of a body's image: its peaks, and the moments of the pixels around them.
#pragma once

#include <gnuradio/sparse_isac/dsp/grid.h>

#include <vector>

namespace gr::sparse_isac {

//! As PatchBasis::image makes it.
struct Image {
    const cfloat* values; //!< [window][antenna][row][column]
    size_t antennas, rows, columns;
};

//! `column` and `row` lie between the pixels. `power` is that of its highest pixel.
struct ImagePeak {
    double column, row, amplitude, power;
};

//! The lesser of each pixel's powers under the two windows.
void apodise(Image image, float* powers);

//! The maxima under the first window that reach `least` in amplitude, or else the highest pixel.
//! The strongest comes first. `powers` are from apodise().
std::vector<ImagePeak> image_peaks(Image image, const float* powers, double least);

struct PixelRules {
    double step;  //!< between pixels, in cells
    double reach; //!< of a peak, in cells
    double least; //!< the power of a pixel that counts at all
    double share; //!< of a body's highest pixel, for one that counts for that body
};

//! In pixels: a body's power, that of its highest pixel, its mean column and row, and their
//! variances.
struct PixelMoments {
    double power, highest, column, row, column_variance, row_variance;
};

//! Each pixel is shared among the peaks as their main lobes reach it. Peak p belongs to body
//! owners[p]. `spatial` gets [body][antenna][antenna]: the products of the pixels' amplitudes.
std::vector<PixelMoments> pixel_moments(Image image,
                                        const float* powers,
                                        const std::vector<ImagePeak>& peaks,
                                        const int* owners,
                                        size_t bodies,
                                        PixelRules rules,
                                        cdouble* spatial);

} // namespace gr::sparse_isac
