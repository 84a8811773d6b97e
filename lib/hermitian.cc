// SPDX-License-Identifier: GPL-3.0-or-later
#include "hermitian.h"

namespace gr::sparse_isac {
namespace {

//! Rows of `solved`, from `first` on, such that conj(L) solved = given. Each must be zero where
//! it is still to be found, so that whole vectors can be summed.
template <size_t Count>
INLINED void substitute(const Matrix& lower,
                        const double* inverse_pivots,
                        const Matrix::ConstRow* given,
                        const Matrix::Row* solved,
                        size_t first,
                        size_t end)
{
    for (size_t j = first; j < end; j++) {
        const Matrix::ConstRow known = lower[j];
        Matrix::Doubles re[Count] = {}, im[Count] = {};
        for (size_t k = first / Matrix::lanes * Matrix::lanes; k < j; k += Matrix::lanes) {
            const Matrix::Doubles a = four(known.re + k), b = four(known.im + k);
#pragma GCC unroll 4
            for (size_t r = 0; r < Count; r++) {
                const Matrix::Doubles c = four(solved[r].re + k), d = four(solved[r].im + k);
                re[r] += a * c + b * d, im[r] += a * d - b * c;
            }
        }
#pragma GCC unroll 4
        for (size_t r = 0; r < Count; r++) {
            const cdouble sum{ (re[r][0] + re[r][2]) + (re[r][1] + re[r][3]),
                               (im[r][0] + im[r][2]) + (im[r][1] + im[r][3]) };
            solved[r].set(j, (given[r][j] - sum) * inverse_pivots[j]);
        }
    }
}

//! The same for all rows of two matrices from `top` to `bottom`, four at a time.
INLINED void substitute_rows(const Matrix& lower,
                             const double* inverse_pivots,
                             const Matrix& given,
                             Matrix& solved,
                             size_t top,
                             size_t bottom,
                             size_t first,
                             size_t end)
{
    for (; top + 4 <= bottom; top += 4) {
        const Matrix::ConstRow from[] = {
            given[top], given[top + 1], given[top + 2], given[top + 3]
        };
        const Matrix::Row to[] = { solved[top], solved[top + 1], solved[top + 2], solved[top + 3] };
        substitute<4>(lower, inverse_pivots, from, to, first, end);
    }
    for (; top < bottom; top++) {
        const Matrix::Row to = solved[top];
        const Matrix::ConstRow from = given[top];
        substitute<1>(lower, inverse_pivots, &from, &to, first, end);
    }
}

VECTORISED void factor_rows(const Matrix& matrix, Matrix& lower, double* inverse_pivots)
{
    for (size_t top = 0; top < matrix.rows(); top += 4) {
        const size_t bottom = std::min(top + 4, matrix.rows());
        substitute_rows(lower, inverse_pivots, matrix, lower, top, bottom, 0, top);
        for (size_t i = top; i < bottom; i++) {
            for (size_t j = top; j < i; j++)
                lower[i].set(j, (matrix[i][j] - dot(lower[j], lower[i], j)) * inverse_pivots[j]);
            const double diagonal = matrix[i].re[i],
                         pivot = diagonal - dot(lower[i], lower[i], i).real();
            inverse_pivots[i] = pivot > 1e-14 * diagonal && diagonal > 0 ? 1 / std::sqrt(pivot) : 0;
        }
    }
}

//! With conj(A) = conj(L) L^T, the conjugates of the unknowns go the same way as the factor's rows.
VECTORISED void solve_rows(const Matrix& lower, const double* inverse_pivots, Matrix& rows)
{
    const size_t size = lower.rows();
    const auto conjugate = [&](Matrix::Row row) INLINED_LAMBDA {
        for (size_t j = 0; j < size; j++)
            row.im[j] = -row.im[j];
    };
    Matrix solved(rows.rows(), size);
    for (size_t r = 0; r < rows.rows(); r++)
        conjugate(rows[r]);
    substitute_rows(lower, inverse_pivots, rows, solved, 0, rows.rows(), 0, size);
    for (size_t r = 0; r < rows.rows(); r++) {
        for (size_t i = size; i-- > 0;) {
            const cdouble known = solved[r][i] * inverse_pivots[i];
            solved[r].set(i, known);
            add_scaled(lower[i], -known, i, solved[r]);
        }
        conjugate(solved[r]);
    }
    rows = std::move(solved);
}

VECTORISED Matrix inverse_block(const Matrix& lower,
                                const double* inverse_pivots,
                                size_t first,
                                size_t count)
{
    const size_t size = lower.rows();
    Matrix units(count, size), solved(count, size), block(count, count);
    for (size_t i = 0; i < count; i++)
        units[i].re[first + i] = 1;
    substitute_rows(lower, inverse_pivots, units, solved, 0, count, first, size);
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j <= i; j++) {
            const cdouble value = dot(solved[j], solved[i], size, first);
            block[j].set(i, std::conj(value)), block[i].set(j, value);
        }
    return block;
}

} // namespace

void Cholesky::factor(const Matrix& matrix)
{
    d_lower.reset(matrix.rows(), matrix.rows());
    d_inverse_pivots.resize(matrix.rows());
    factor_rows(matrix, d_lower, d_inverse_pivots.data());
}

void Cholesky::solve(Matrix& rows) const { solve_rows(d_lower, d_inverse_pivots.data(), rows); }

Matrix Cholesky::inverse(size_t first, size_t count) const
{
    return inverse_block(d_lower, d_inverse_pivots.data(), first, count);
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
