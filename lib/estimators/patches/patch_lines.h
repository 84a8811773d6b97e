// SPDX-License-Identifier: GPL-3.0-or-later
// The vectors of some patches over the symbols and over the columns, and the passes over a grid.
#pragma once

#include "estimators/patches/skeleton.h"

#include <map>

namespace gr::sparse_isac {

//! Each patch's polynomials times its carrier along one axis: [kept point][vector].
struct Lines {
    const Skeleton* skeleton = nullptr;
    std::vector<size_t> firsts;  //!< of each patch's vectors, and their end
    size_t width = 0, count = 0; //!< the room for vectors, and those in use; the others are zero
    std::vector<cfloat> values;
    size_t orders(size_t patch) const { return firsts[patch + 1] - firsts[patch]; }
    size_t points() const { return skeleton->rows.size(); }
    //! The values times a metric of the skeleton.
    const cfloat* weighted(const Skeleton::Metric& metric, std::vector<cfloat>& buffer) const;
};

//! exp(j 2 pi sign place point), for each place.
Lines steering(const Skeleton& skeleton, const std::vector<double>& places, double sign);

//! [trend][vector]: the lines' parts in the axis's first so many polynomials.
std::vector<cfloat> trends_of(size_t trends, const Lines& lines);
void remove_trends(size_t trends, Lines& lines);

//! Both axes, and the skeletons that have been needed.
class Axes
{
public:
    Axes(PatchAxis time, PatchAxis band);
    //! The cheapest for so many vectors, whose Dopplers reach so many cells.
    const Skeleton& in_time(double cells, size_t vectors);
    //! An image's two windows: the points' stretches, and those under Hann's.
    const std::array<Skeleton::Metric, 2>& windows(const Skeleton& skeleton);

    const PatchAxis time, band;
    const Skeleton all_symbols, all_columns;

private:
    std::map<int, Skeleton> d_skeletons;
    std::map<const Skeleton*, std::array<Skeleton::Metric, 2>> d_windows;
};

class PatchLines
{
public:
    explicit PatchLines(Axes& axes) : d_axes(axes) {}

    //! Each patch has so many orders in time and across the band. After their vectors, the lines
    //! have room for `spare` further ones. `tones` are further Dopplers that they will meet.
    void set(const std::vector<Carrier>& carriers,
             const std::vector<std::array<size_t, 2>>& orders,
             size_t spare = 0,
             const std::vector<double>& tones = {});

    //! sums[vector in time][column] of a grid, with each patch's walk taken out.
    void sum_in_time(const cfloat* grid, cfloat* sums);
    //! The reverse, for one segment's rows: each vector in time times its row of `shapes`.
    const cfloat* spread_in_time(const cfloat* shapes, const Skeleton::Segment& segment);

    Lines in_time, in_band;

private:
    //! Neighbouring patches with one walk, as their vectors in time.
    struct Group {
        size_t first, count;
        double walk;
    };

    Axes& d_axes;
    std::vector<Group> d_groups;
    std::vector<cfloat> d_rows, d_kept;
};

} // namespace gr::sparse_isac
