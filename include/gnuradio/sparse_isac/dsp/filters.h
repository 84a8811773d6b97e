// SPDX-License-Identifier: GPL-3.0-or-later
// Convolution and transforms of long signals.
#pragma once

#include <gnuradio/sparse_isac/dsp/grid.h>

namespace gr::sparse_isac {

//! out[n] = the sum of taps[t] samples[n + t], for each n at which all of those exist.
void filter(const cfloat* samples, size_t count, const cfloat* taps, size_t length, cfloat* out);

//! The unscaled FFT of each row, which is filled up with zeros to the width of `out`. Where
//! `factors` is given, it has the shape of `out` and multiplies that.
void transform_rows(ConstGrid rows, Fft::Direction direction, const cfloat* factors, Grid out);

} // namespace gr::sparse_isac
