// SPDX-License-Identifier: GPL-3.0-or-later
// The vectors of some patches over the symbols and over the columns, and the passes over a grid.
#pragma once

#include "dsp/products.h"
#include <gnuradio/sparse_isac/estimators/patches/patches.h>

namespace gr::sparse_isac {

//! Each patch's polynomials times its carrier along one axis: [point][vector].
struct Lines {
    std::vector<size_t> firsts;  //!< of each patch's vectors, and their end
    size_t width = 0, count = 0; //!< the room for vectors, and those in use; the others are zero
    std::vector<cfloat> values;
    size_t orders(size_t patch) const { return firsts[patch + 1] - firsts[patch]; }
};

//! exp(j 2 pi sign place point) times the stretch that the point stands for, for each place; and
//! after those, the same under Hann's window.
Lines steering(const PatchAxis& axis, const std::vector<double>& places, double sign);

//! [trend][vector]: the lines' parts in the axis's first so many polynomials.
std::vector<cfloat> trends_of(const PatchAxis& axis, size_t trends, const Lines& lines);
void remove_trends(const PatchAxis& axis, size_t trends, Lines& lines);

class PatchLines
{
public:
    PatchLines(const PatchAxis& time, const PatchAxis& band) : d_time(time), d_band(band) {}

    //! Each patch has so many orders in time and across the band. After their vectors, the lines
    //! have room for `spare` further ones.
    void set(const std::vector<Carrier>& carriers,
             const std::vector<std::array<size_t, 2>>& orders,
             size_t spare = 0);

    //! sums[vector in time][column] of a grid, with each patch's walk taken out.
    void sum_in_time(const cfloat* grid, cfloat* sums);
    //! The reverse, for `count` rows from `first`: each vector in time times its row of `shapes`.
    void spread_in_time(const cfloat* shapes, size_t first, size_t count, cfloat* rows);

    Lines in_time, in_band;

private:
    //! Neighbouring patches with one walk, as their vectors in time.
    struct Group {
        size_t first, count;
        double walk;
    };

    const PatchAxis &d_time, &d_band;
    std::vector<Group> d_groups;
    std::vector<cfloat> d_rows;
    std::vector<float> d_doubled[2];
};

//! Grids are worked on so many rows at a time, which stay in the cache.
constexpr size_t rows_in_block = 48;

} // namespace gr::sparse_isac
