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

//! The first `rows` of left from right, where `from` has `height` rows. The other rows of `to` are
//! left as they are, but for one where `rows` is odd.
INLINED void sandwich(const RealSquare& left,
                      const Square& from,
                      const RealSquare& right,
                      size_t rows,
                      size_t height,
                      Square& to)
{
    // Two rows at a time give the processor enough sums that do not wait for each other.
    for (size_t i = 0; i < rows; i += 2) {
        Values sums[4] = {};
        for (size_t k = 0; k < height; k++)
#pragma GCC unroll 4
            for (size_t at = 0; at < 4; at++)
                sums[at] = sums[at] + load(from.at[k][at % 2]) * left.at[i + at / 2][k];
        Pack halves[4];
#pragma GCC unroll 4
        for (size_t at = 0; at < 4; at++)
            store(halves[at], sums[at]), sums[at] = Values{};
        for (size_t half = 0; half < 2; half++)
            for (size_t lane = 0; lane < lanes; lane++)
#pragma GCC unroll 4
                for (size_t at = 0; at < 4; at++) {
                    const Pack& row = halves[at / 2 * 2 + half];
                    const Lanes a = loose(right.at[half * lanes + lane] + at % 2 * lanes);
                    sums[at] = sums[at] + Values{ a * row.re[lane], a * row.im[lane] };
                }
#pragma GCC unroll 4
        for (size_t at = 0; at < 4; at++)
            store(to.at[i + at / 2][at % 2], sums[at]);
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
        sandwich(d_time_turned, coefficients, d_band, rows, orders, to);
    }
    INLINED void coefficients(const Square& values, size_t orders, Square& to) const
    {
        sandwich(d_time, values, d_band_turned, orders, rows, to);
    }
    //! The values of a point on the carrier.
    float root_weight(size_t i, size_t j) const { return d_time.at[0][i] * d_band.at[0][j]; }

    const size_t rows, columns;

private:
    RealSquare d_time{}, d_time_turned{}, d_band{}, d_band_turned{};
};

} // namespace gr::sparse_isac
