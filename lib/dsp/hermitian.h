// SPDX-License-Identifier: GPL-3.0-or-later
// Small dense complex matrices in double precision, and Cholesky's factor of a Hermitian one.
#pragma once

#include "dsp/vectors.h"

namespace gr::sparse_isac {

//! Each row's real parts, and then its imaginary ones, filled up with zeros to whole vectors.
class Matrix
{
public:
    static constexpr size_t lanes = 4, padding = 8;

    Matrix(size_t rows = 0, size_t columns = 0) { reset(rows, columns); }
    void reset(size_t rows, size_t columns)
    {
        d_rows = rows, d_columns = columns, d_step = (columns + padding - 1) / padding * padding;
        d_lines.assign(2 * rows * d_step / padding, Line{});
    }
    size_t rows() const { return d_rows; }
    size_t columns() const { return d_columns; }

    template <typename T>
    struct RowOf {
        T *re, *im;
        INLINED cdouble operator[](size_t j) const { return { re[j], im[j] }; }
        INLINED void set(size_t j, cdouble value) const
        {
            re[j] = value.real(), im[j] = value.imag();
        }
        INLINED operator RowOf<const double>() const { return { re, im }; }
    };
    using Row = RowOf<double>;
    using ConstRow = RowOf<const double>;
    INLINED Row operator[](size_t i)
    {
        double* re = reinterpret_cast<double*>(d_lines.data()) + 2 * i * d_step;
        return { re, re + d_step };
    }
    INLINED ConstRow operator[](size_t i) const
    {
        const double* re = reinterpret_cast<const double*>(d_lines.data()) + 2 * i * d_step;
        return { re, re + d_step };
    }

private:
    size_t d_rows, d_columns, d_step;
    struct alignas(64) Line {
        double values[padding];
    };
    std::vector<Line> d_lines;
};

INLINED const Doubles& four(const double* p) { return *reinterpret_cast<const Doubles*>(p); }
INLINED Doubles& four(double* p) { return *reinterpret_cast<Doubles*>(p); }

//! The sum of conj(a) b over whole vectors, from `first` rounded down to `end` rounded up.
INLINED cdouble dot(Matrix::ConstRow a, Matrix::ConstRow b, size_t end, size_t first = 0)
{
    Doubles rr{}, ii{}, ri{}, ir{};
    for (size_t j = first / Matrix::lanes * Matrix::lanes; j < end; j += Matrix::lanes) {
        rr += four(a.re + j) * four(b.re + j), ii += four(a.im + j) * four(b.im + j);
        ri += four(a.re + j) * four(b.im + j), ir += four(a.im + j) * four(b.re + j);
    }
    rr += ii, ri -= ir;
    return { (rr[0] + rr[2]) + (rr[1] + rr[3]), (ri[0] + ri[2]) + (ri[1] + ri[3]) };
}

//! to += scale from, over the same whole vectors.
INLINED void
add_scaled(Matrix::ConstRow from, cdouble scale, size_t end, Matrix::Row to, size_t first = 0)
{
    for (size_t j = first / Matrix::lanes * Matrix::lanes; j < end; j += Matrix::lanes) {
        const Doubles re = four(from.re + j), im = four(from.im + j);
        four(to.re + j) += re * scale.real() - im * scale.imag();
        four(to.im + j) += re * scale.imag() + im * scale.real();
    }
}

//! out = -left^H right
void negated_product(const Matrix& left, const Matrix& right, Matrix& out);

//! A = U^H U. An unknown that A does not determine comes out as zero.
class Cholesky
{
public:
    //! Its upper triangle is that of A, which factor() replaces by U without its diagonal.
    Matrix matrix;

    //! A pivot below this share of its diagonal entry is lost in the matrix's own errors.
    void factor(double least = 1e-14);
    //! Replaces each row b by A^-1 b.
    void solve(Matrix& rows) const;
    //! The block of A^-1 that has these rows and columns.
    Matrix inverse(size_t first, size_t count) const;

private:
    std::vector<double> d_inverse_pivots;
};

//! R, with as few rows as the rank, such that R^H R is the whole Hermitian matrix A but for what
//! is below `least`. Each row b of `vectors` becomes the z with R^H z = b.
Matrix root_of(Matrix matrix, double least, Matrix& vectors);

} // namespace gr::sparse_isac
