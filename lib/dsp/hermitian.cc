// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/hermitian.h"

#include <algorithm>
#include <functional>

namespace gr::sparse_isac {
namespace {

using WideDoubles = double __attribute__((vector_size(64), aligned(8), may_alias));
constexpr size_t height = 4;

struct Span {
    size_t first, end;
};

//! out[top + i][j] -= the sum over k of conj(left[k][top + i]) right[k][j], for four rows.
struct Update {
    const Matrix &left, &right;
    size_t top;
    Span inner, columns;
    Matrix& out;

    template <typename Vector>
    INLINED void run() const
    {
        constexpr size_t width = sizeof(Vector) / sizeof(double);
        const size_t rows = std::min(height, out.rows() - top);
        for (size_t j = columns.first / width * width; j < columns.end; j += width) {
            Vector re[height] = {}, im[height] = {};
            for (size_t k = inner.first; k < inner.end; k++) {
                const Matrix::ConstRow scales = left[k], row = right[k];
                const Vector a = *reinterpret_cast<const Vector*>(row.re + j),
                             b = *reinterpret_cast<const Vector*>(row.im + j);
#pragma GCC unroll 4
                for (size_t i = 0; i < height; i++) {
                    const double c = scales.re[top + i], d = scales.im[top + i];
                    re[i] += a * c, im[i] += b * c;
                    re[i] += b * d, im[i] -= a * d;
                }
            }
#pragma GCC unroll 4
            for (size_t i = 0; i < height; i++)
                if (i < rows) {
                    *reinterpret_cast<Vector*>(out[top + i].re + j) -= re[i];
                    *reinterpret_cast<Vector*>(out[top + i].im + j) -= im[i];
                }
        }
    }
};

WIDELY_VECTORISED void run_wide(const Update& update) { update.run<WideDoubles>(); }
VECTORISED void run_narrow(const Update& update) { update.run<Doubles>(); }
void run(const Update& update) { (has_wide_vectors() ? run_wide : run_narrow)(update); }

//! Row i less its parts in the rows from `top` on, as the factor has them.
INLINED void eliminate(const Matrix& upper, size_t top, size_t i, size_t first, Matrix& rows)
{
    for (size_t k = top; k < i; k++)
        add_scaled(rows[k], -std::conj(upper[k][i]), rows.columns(), rows[i], first);
}

INLINED void scale(Matrix::Row row, Span columns, double by)
{
    for (size_t j = columns.first; j < columns.end; j++)
        row.re[j] *= by, row.im[j] *= by;
}

VECTORISED void factor_rows(Matrix& upper, double least, double* inverse_pivots)
{
    const size_t size = upper.rows();
    for (size_t i = 0; i < size; i++)
        inverse_pivots[i] = upper[i].re[i];
    for (size_t top = 0; top < size; top += height) {
        run({ upper, upper, top, { 0, top }, { top, size }, upper });
        for (size_t i = top; i < std::min(top + height, size); i++) {
            eliminate(upper, top, i, top, upper);
            const double diagonal = inverse_pivots[i], pivot = upper[i].re[i];
            inverse_pivots[i] = pivot > least * diagonal && diagonal > 0 ? 1 / std::sqrt(pivot) : 0;
            scale(upper[i], { i / Matrix::padding * Matrix::padding, i + 1 }, 0);
            scale(upper[i], { i + 1, size }, inverse_pivots[i]);
        }
    }
}

//! Works on the conjugates, with which both ways run along the factor's rows.
VECTORISED void solve_rows(const Matrix& upper, const double* inverse_pivots, Matrix& rows)
{
    const size_t size = upper.rows();
    for (size_t r = 0; r < rows.rows(); r++) {
        const Matrix::Row row = rows[r];
        const auto conjugate = [&] {
            std::transform(row.im, row.im + size, row.im, std::negate());
        };
        conjugate();
        for (size_t i = 0; i < size; i++) {
            row.set(i, row[i] * inverse_pivots[i]);
            add_scaled(upper[i], -row[i], size, row, i);
        }
        for (size_t i = size; i-- > 0;)
            row.set(i, (row[i] - dot(upper[i], row, size, i)) * inverse_pivots[i]);
        conjugate();
    }
}

VECTORISED Matrix inverse_block(const Matrix& upper,
                                const double* inverse_pivots,
                                size_t first,
                                size_t count)
{
    const size_t size = upper.rows();
    Matrix solved(size, count), block(count, count);
    for (size_t i = 0; i < count; i++)
        solved[first + i].re[i] = 1;
    for (size_t top = first / height * height; top < size; top += height) {
        run({ upper, solved, top, { first, top }, { 0, count }, solved });
        for (size_t i = top; i < std::min(top + height, size); i++) {
            eliminate(upper, top, i, 0, solved);
            scale(solved[i], { 0, count }, inverse_pivots[i]);
        }
    }
    for (size_t top = 0; top < count; top += height)
        run({ solved, solved, top, { first, size }, { 0, count }, block });
    for (size_t i = 0; i < count; i++)
        scale(block[i], { 0, count }, -1);
    return block;
}

} // namespace

void negated_product(const Matrix& left, const Matrix& right, Matrix& out)
{
    out.reset(left.columns(), right.columns());
    for (size_t top = 0; top < out.rows(); top += height)
        run({ left, right, top, { 0, left.rows() }, { 0, out.columns() }, out });
}

void Cholesky::factor(double least)
{
    d_inverse_pivots.resize(matrix.rows());
    factor_rows(matrix, least, d_inverse_pivots.data());
}

void Cholesky::solve(Matrix& rows) const { solve_rows(matrix, d_inverse_pivots.data(), rows); }

Matrix Cholesky::inverse(size_t first, size_t count) const
{
    return inverse_block(matrix, d_inverse_pivots.data(), first, count);
}

// The largest pivot that is left goes first, so that none amplifies the matrix's own errors.
VECTORISED Matrix root_of(Matrix matrix, double least, Matrix& vectors)
{
    const size_t size = matrix.rows();
    Matrix root(size, size), solved(vectors.rows(), size);
    size_t rank = 0;
    for (; rank < size; rank++) {
        size_t top = 0;
        for (size_t i = 0; i < size; i++)
            top = matrix[i].re[i] > matrix[top].re[top] ? i : top;
        if (!(matrix[top].re[top] > least))
            break;
        const double scale = 1 / std::sqrt(matrix[top].re[top]);
        add_scaled(matrix[top], scale, size, root[rank]);
        for (size_t i = 0; i < size; i++)
            add_scaled(root[rank], -std::conj(root[rank][i]), size, matrix[i]);
        for (size_t v = 0; v < vectors.rows(); v++) {
            const cdouble known = vectors[v][top] * scale;
            solved[v].set(rank, known);
            for (size_t i = 0; i < size; i++)
                vectors[v].set(i, vectors[v][i] - std::conj(root[rank][i]) * known);
        }
    }
    vectors = std::move(solved);
    Matrix kept(rank, size);
    for (size_t i = 0; i < rank; i++)
        add_scaled(root[i], 1, size, kept[i]);
    return kept;
}

} // namespace gr::sparse_isac
