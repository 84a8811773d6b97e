// SPDX-License-Identifier: GPL-3.0-or-later
// The few symbols from which all slow patches' vectors in time can be interpolated.
//
// A vector is a polynomial times a tone. Over all polynomials, and all tones up to `cells`, the
// values at two times have the covariance  sinc(2 cells (y - y')) sum of P_i(y) P_i(y'). Cholesky's
// factor of that, with pivoting, picks the symbols and gives the weights (an interpolative
// decomposition). A grid is then reduced to those symbols once, whatever the number of patches.
#pragma once

#include "dsp/products.h"
#include <gnuradio/sparse_isac/estimators/patches/patches.h>

namespace gr::sparse_isac {

//! Grids are worked on so many rows at a time, which stay in the cache.
constexpr size_t rows_in_block = 48;

class Skeleton
{
public:
    //! Neighbouring rows, and those of the skeleton's `rows` that lie among them.
    struct Segment {
        size_t first, count, first_kept, kept;
        std::vector<float> weights = {}; //!< [row][kept row]
    };
    //! The sum over all rows of a weight times two vectors, as a matrix between their kept rows.
    using Metric = std::vector<std::vector<float>>;
    static constexpr size_t longest = 120;

    //! All rows.
    explicit Skeleton(const PatchAxis& axis);
    Skeleton(const PatchAxis& axis, double cells);
    //! Whether it would save work on so many vectors.
    static bool pays(const PatchAxis& axis, double cells, size_t vectors);

    //! From the segment's kept rows to all its rows, in `buffer` unless they are the same.
    const cfloat*
    interpolate(const Segment& segment, const cfloat* kept, size_t columns, cfloat* buffer) const;
    //! The transpose of that, for a whole grid.
    const cfloat* reduce(const cfloat* grid, size_t columns, std::vector<cfloat>& buffer) const;
    Metric metric(const std::vector<double>& weights) const;
    void weigh(const Metric& metric, const cfloat* kept, size_t columns, cfloat* out) const;

    std::vector<Segment> segments;
    std::vector<size_t> rows;
    std::vector<double> points;
    std::vector<float> polynomials; //!< [kept row][order][2]: each twice, for a complex factor
    Metric shares;

private:
    void finish(const PatchAxis& axis);
    bool d_is_whole;
};

} // namespace gr::sparse_isac
