// SPDX-License-Identifier: GPL-3.0-or-later
// A patch as its coefficients, and as its values at the nodes of the Gauss rule.
#pragma once

#include "dsp/sines.h"
#include <gnuradio/sparse_isac/estimators/patches/patches.h>

namespace gr::sparse_isac {

constexpr size_t side = PatchAxis::most_orders, packs_in_row = side / lanes;

//! [time][band], filled up with zeros.
struct Square {
    Pack at[side][packs_in_row];
    INLINED cfloat get(size_t i, size_t j) const
    {
        return { at[i][j / lanes].re[j % lanes], at[i][j / lanes].im[j % lanes] };
    }
    INLINED void set(size_t i, size_t j, cfloat value)
    {
        at[i][j / lanes].re[j % lanes] = value.real(),
                                at[i][j / lanes].im[j % lanes] = value.imag();
    }
};

struct RealSquare {
    alignas(32) float at[side][side];
};

//! The first `rows` of left from right, where `from` has `height` rows and `width` columns. The
//! other rows of `to` are left as they are.
INLINED void sandwich(const RealSquare& left,
                      const Square& from,
                      const RealSquare& right,
                      size_t rows,
                      size_t height,
                      size_t width,
                      Square& to)
{
    for (size_t i = 0; i < rows; i++) {
        Values low{}, high{};
        for (size_t k = 0; k < height; k++)
            low = low + load(from.at[k][0]) * left.at[i][k],
            high = high + load(from.at[k][1]) * left.at[i][k];
        Pack row[packs_in_row];
        store(row[0], low), store(row[1], high);
        low = high = Values{};
        for (size_t k = 0; k < width; k++) {
            const float re = row[k / lanes].re[k % lanes], im = row[k / lanes].im[k % lanes];
            const Lanes a = loose(right.at[k]), b = loose(right.at[k] + lanes);
            low = low + Values{ a * re, a * im }, high = high + Values{ b * re, b * im };
        }
        store(to.at[i][0], low), store(to.at[i][1], high);
    }
}

class Nodes
{
public:
    //! Each axis's vectors are [order][node].
    Nodes(const double* in_time, size_t rows, const double* in_band, size_t columns)
        : rows(rows),
          columns(columns)
    {
        if (!rows || !columns || rows > side || columns > side)
            throw std::invalid_argument("an axis has from 1 to 16 orders");
        for (size_t i = 0; i < rows * rows; i++)
            d_time.at[i / rows][i % rows] = d_time_turned.at[i % rows][i / rows] = in_time[i];
        for (size_t i = 0; i < columns * columns; i++)
            d_band.at[i / columns][i % columns] = d_band_turned.at[i % columns][i / columns] =
                in_band[i];
    }

    //! Only the first `orders` in time are read, or made.
    INLINED void values(const Square& coefficients, size_t orders, Square& to) const
    {
        sandwich(d_time_turned, coefficients, d_band, rows, orders, columns, to);
    }
    INLINED void coefficients(const Square& values, size_t orders, Square& to) const
    {
        sandwich(d_time, values, d_band_turned, orders, rows, columns, to);
    }
    //! The values of a point on the carrier.
    float root_weight(size_t i, size_t j) const { return d_time.at[0][i] * d_band.at[0][j]; }

    const size_t rows, columns;

private:
    RealSquare d_time{}, d_time_turned{}, d_band{}, d_band_turned{};
};

} // namespace gr::sparse_isac
