// SPDX-License-Identifier: GPL-3.0-or-later
// The product of two complex matrices. BLAS would do, but it may be the reference one, which is
// ten times slower, or OpenBLAS, whose threads spin on the cores that the flowgraph needs.
#pragma once

#include <gnuradio/sparse_isac/dsp/fft.h>

namespace gr::sparse_isac {

//! Element (i, k) is values[i * row_step + k * column_step], or its conjugate.
struct LeftFactor {
    const cfloat* values;
    size_t row_step, column_step;
    bool is_conjugate = false;
};

//! Rows of adjacent values, `step` apart.
template <typename T>
struct RowsOf {
    T* values;
    size_t step;
};

struct ProductShape {
    size_t rows, inner, columns;
};

//! out = left right, or out += that.
void multiply(LeftFactor left,
              RowsOf<const cfloat> right,
              ProductShape shape,
              RowsOf<cfloat> out,
              bool adds = false);

//! The same in vectors of 512 bits, which multiply() uses where the processor has them. Elsewhere
//! the compiler splits them, so that they can be tested.
void multiply_wide(
    LeftFactor left, RowsOf<const cfloat> right, ProductShape shape, RowsOf<cfloat> out, bool adds);

//! Element (i, k) is values[i * row_step + k * column_step].
struct RealFactor {
    const float* values;
    size_t row_step, column_step;
};

//! out = left right, where the rows of both `right` and `out` follow each other.
void multiply_real(RealFactor left, const cfloat* right, ProductShape shape, cfloat* out);
void multiply_real_wide(RealFactor left, const cfloat* right, ProductShape shape, cfloat* out);

} // namespace gr::sparse_isac
