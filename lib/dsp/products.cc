// SPDX-License-Identifier: GPL-3.0-or-later
// A row of complex values is taken as floats. The real and the imaginary part of a left value
// each multiply it as it is, and the two sums are put together once, at the end.
#include "dsp/products.h"
#include "dsp/vectors.h"

#include <algorithm>

namespace gr::sparse_isac {
namespace {

// So many rows of the right factor stay in the first cache while all left rows pass.
constexpr size_t deepest = 96;

//! `Height` rows by two vectors.
template <typename Vector, size_t Height>
INLINED void
tile(LeftFactor left, RowsOf<const cfloat> right, size_t depth, RowsOf<cfloat> out, bool adds)
{
    constexpr size_t width = sizeof(Vector) / sizeof(float);
    Vector of_real[Height][2] = {}, of_imag[Height][2] = {};
    for (size_t k = 0; k < depth; k++) {
        const auto* row = reinterpret_cast<const Vector*>(right.values + k * right.step);
        const Vector first = row[0], second = row[1];
#pragma GCC unroll 6
        for (size_t i = 0; i < Height; i++) {
            const float* value = floats(left.values + i * left.row_step + k * left.column_step);
            of_real[i][0] += first * value[0], of_real[i][1] += second * value[0];
            of_imag[i][0] += first * value[1], of_imag[i][1] += second * value[1];
        }
    }
    Vector signs;
    for (size_t lane = 0; lane < width; lane++)
        signs[lane] = lane % 2 == left.is_conjugate ? -1 : 1;
#pragma GCC unroll 12
    for (size_t at = 0; at < 2 * Height; at++) {
        const Vector part = of_imag[at / 2][at % 2];
        Vector swapped;
        if constexpr (width == 8)
            swapped = SHUFFLED(part, part, 1, 0, 3, 2, 5, 4, 7, 6);
        else
            swapped =
                NATIVE_SHUFFLED(part, part, 1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14);
        Vector& sum = reinterpret_cast<Vector*>(out.values + at / 2 * out.step)[at % 2];
        const Vector product = of_real[at / 2][at % 2] + swapped * signs;
        sum = adds ? sum + product : product;
    }
}

template <typename Vector>
INLINED void panel(LeftFactor left,
                   RowsOf<const cfloat> right,
                   size_t rows,
                   size_t depth,
                   RowsOf<cfloat> out,
                   bool adds)
{
    // AVX-512 has the registers for twice as many rows.
    for (; sizeof(Vector) == sizeof(Wide) && rows >= 6;
         rows -= 6, left.values += 6 * left.row_step, out.values += 6 * out.step)
        tile<Vector, 6>(left, right, depth, out, adds);
    for (; rows > 4 || rows == 3;
         rows -= 3, left.values += 3 * left.row_step, out.values += 3 * out.step)
        tile<Vector, 3>(left, right, depth, out, adds);
    for (; rows > 1; rows -= 2, left.values += 2 * left.row_step, out.values += 2 * out.step)
        tile<Vector, 2>(left, right, depth, out, adds);
    if (rows)
        tile<Vector, 1>(left, right, depth, out, adds);
}

template <typename Vector>
INLINED void product(
    LeftFactor left, RowsOf<const cfloat> right, ProductShape shape, RowsOf<cfloat> out, bool adds)
{
    constexpr size_t width = 2 * sizeof(Vector) / sizeof(cfloat), tallest = 12;
    for (size_t k = 0; k == 0 || k < shape.inner; k += deepest, adds = true) {
        const size_t depth = std::min(deepest, shape.inner - k),
                     whole = shape.columns / width * width;
        const cfloat* rows = right.values + k * right.step;
        for (size_t j = 0; j < whole; j += width)
            panel<Vector>(left,
                          { rows + j, right.step },
                          shape.rows,
                          depth,
                          { out.values + j, out.step },
                          adds);
        // The last columns go through buffers of the full width.
        if (const size_t rest = shape.columns - whole) {
            alignas(64) float padded[deepest * width * 2], sums[tallest * width * 2];
            auto *from = reinterpret_cast<cfloat*>(padded), *to = reinterpret_cast<cfloat*>(sums);
            std::fill_n(padded, depth * width * 2, 0.0f);
            for (size_t i = 0; i < depth; i++)
                std::copy_n(rows + i * right.step + whole, rest, from + i * width);
            for (size_t first = 0; first < shape.rows; first += tallest) {
                const size_t height = std::min(tallest, shape.rows - first);
                LeftFactor some = left;
                some.values += first * left.row_step;
                panel<Vector>(some, { from, width }, height, depth, { to, width }, false);
                for (size_t i = 0; i < height; i++)
                    for (size_t j = 0; j < rest; j++) {
                        cfloat& sum = out.values[(first + i) * out.step + whole + j];
                        sum = (adds ? sum : 0) + to[i * width + j];
                    }
            }
        }
        left.values += depth * left.column_step;
    }
}

VECTORISED void multiply_narrow(
    LeftFactor left, RowsOf<const cfloat> right, ProductShape shape, RowsOf<cfloat> out, bool adds)
{
    product<LooseLanes>(left, right, shape, out, adds);
}

//! The rows from `top` on, `Height` at a time, by `Count` vectors. Returns the first that is left.
template <typename Vector, size_t Height, size_t Count>
INLINED size_t
real_tiles(RealFactor left, const float* right, ProductShape shape, size_t top, float* out)
{
    for (; top + Height <= shape.rows; top += Height) {
        Vector sums[Height][Count] = {};
        for (size_t k = 0; k < shape.inner; k++) {
            const auto* row = reinterpret_cast<const Vector*>(right + 2 * k * shape.columns);
            const float* values = left.values + top * left.row_step + k * left.column_step;
#pragma GCC unroll 24
            for (size_t at = 0; at < Height * Count; at++)
                sums[at / Count][at % Count] +=
                    row[at % Count] * values[at / Count * left.row_step];
        }
#pragma GCC unroll 24
        for (size_t at = 0; at < Height * Count; at++)
            reinterpret_cast<Vector*>(out + 2 * (top + at / Count) * shape.columns)[at % Count] =
                sums[at / Count][at % Count];
    }
    return top;
}

//! The floats of each row from `first` on, in whole panels. Returns the first that is left.
template <typename Vector, size_t Count>
INLINED size_t
real_panels(RealFactor left, const cfloat* right, ProductShape shape, size_t first, cfloat* out)
{
    constexpr size_t width = Count * sizeof(Vector) / sizeof(float);
    for (; first + width <= 2 * shape.columns; first += width) {
        const float* from = floats(right) + first;
        float* to = floats(out) + first;
        size_t top = real_tiles<Vector, 6, Count>(left, from, shape, 0, to);
        top = real_tiles<Vector, 2, Count>(left, from, shape, top, to);
        real_tiles<Vector, 1, Count>(left, from, shape, top, to);
    }
    return first;
}

template <typename Vector, size_t Count>
INLINED void real_product(RealFactor left, const cfloat* right, ProductShape shape, cfloat* out)
{
    using Two = float __attribute__((vector_size(8), aligned(4), may_alias));
    size_t first = real_panels<Vector, Count>(left, right, shape, 0, out);
    first = real_panels<Vector, 1>(left, right, shape, first, out);
    first = real_panels<HalfLanes, 1>(left, right, shape, first, out);
    real_panels<Two, 1>(left, right, shape, first, out);
}

VECTORISED void
multiply_real_narrow(RealFactor left, const cfloat* right, ProductShape shape, cfloat* out)
{
    real_product<LooseLanes, 2>(left, right, shape, out);
}

} // namespace

WIDELY_VECTORISED void
multiply_real_wide(RealFactor left, const cfloat* right, ProductShape shape, cfloat* out)
{
    real_product<Wide, 4>(left, right, shape, out);
}

void multiply_real(RealFactor left, const cfloat* right, ProductShape shape, cfloat* out)
{
    (has_wide_vectors() ? multiply_real_wide : multiply_real_narrow)(left, right, shape, out);
}

WIDELY_VECTORISED void multiply_wide(
    LeftFactor left, RowsOf<const cfloat> right, ProductShape shape, RowsOf<cfloat> out, bool adds)
{
    product<Wide>(left, right, shape, out, adds);
}

void multiply(
    LeftFactor left, RowsOf<const cfloat> right, ProductShape shape, RowsOf<cfloat> out, bool adds)
{
    // Wide vectors take the columns that fill them.
    const size_t wide = has_wide_vectors() ? shape.columns / 16 * 16 : 0;
    if (wide)
        multiply_wide(left, right, { shape.rows, shape.inner, wide }, out, adds);
    right.values += wide, out.values += wide, shape.columns -= wide;
    if (shape.columns)
        multiply_narrow(left, right, shape, out, adds);
}

} // namespace gr::sparse_isac
