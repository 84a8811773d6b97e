// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimators/patches/patch_lines.h"
#include "dsp/sines.h"

namespace gr::sparse_isac {
namespace {

//! `count` vectors: the polynomials times exp(j 2 pi (linear p + square p^2)).
VECTORISED void
fill_lines(const PatchAxis& axis, double linear, double square, size_t count, RowsOf<cfloat> lines)
{
    const size_t size = axis.points.size();
    for (size_t first = 0; first < size; first += lanes) {
        const size_t some = std::min(lanes, size - first);
        double cycles[lanes] = {};
        for (size_t i = 0; i < some; i++)
            cycles[i] = (linear + square * axis.points[first + i]) * axis.points[first + i];
        Pack tone;
        store(tone, turns(cycles, 1));
        for (size_t i = 0; i < some; i++)
            for (size_t order = 0; order < count; order++)
                lines.values[(first + i) * lines.step + order] =
                    cfloat(tone.re[i], tone.im[i]) *
                    static_cast<float>(axis.polynomials[order * size + first + i]);
    }
}

//! to (+)= from exp(j 2 pi walk y x), for `count` rows.
VECTORISED void walk_rows(const cfloat* from,
                          const double* ys,
                          size_t count,
                          const std::vector<double>& xs,
                          double walk,
                          bool adds,
                          cfloat* to)
{
    for (size_t first = 0; first < xs.size(); first += lanes) {
        const size_t some = std::min(lanes, xs.size() - first);
        double cycles[lanes] = {};
        std::copy_n(&xs[first], some, cycles);
        for (size_t m = 0, at = first; m < count; m++, at += xs.size()) {
            const Values turned = gather(from + at, some) * turns(cycles, walk * ys[m]);
            scatter(adds ? turned + gather(to + at, some) : turned, some, to + at);
        }
    }
}

} // namespace

VECTORISED Lines steering(const PatchAxis& axis, const std::vector<double>& places, double sign)
{
    const size_t count = (places.size() + lanes - 1) / lanes * lanes, size = axis.points.size();
    Lines lines{ { 0, count }, 2 * count, std::vector<cfloat>(2 * count * size) };
    std::vector<double> padded = places;
    padded.resize(count);
    std::vector<double> tapered(size);
    double total = 0;
    for (size_t i = 0; i < size; i++) {
        const float root =
            std::cos(static_cast<float>(two_pi / 2 * std::clamp(axis.points[i], -0.49, 0.49)));
        total += tapered[i] = axis.stretches[i] * root * root;
    }
    for (size_t i = 0; i < size; i++)
        for (size_t first = 0; first < count; first += lanes) {
            const Values tones = turns(&padded[first], sign * axis.points[i]);
            cfloat* row = &lines.values[i * lines.width + first];
            scatter(tones * static_cast<float>(axis.stretches[i]), lanes, row);
            scatter(tones * static_cast<float>(tapered[i] / total), lanes, row + count);
        }
    return lines;
}

void PatchLines::set(const std::vector<Carrier>& carriers,
                     const std::vector<std::array<size_t, 2>>& orders,
                     size_t spare)
{
    for (size_t axis = 0; axis < 2; axis++) {
        Lines& lines = axis ? in_band : in_time;
        const PatchAxis& along = axis ? d_band : d_time;
        lines.firsts.assign(1, 0);
        for (const auto& own : orders)
            lines.firsts.push_back(lines.firsts.back() + own[axis]);
        lines.width = (lines.firsts.back() + spare + lanes - 1) / lanes * lanes;
        lines.values.assign(along.points.size() * lines.width, 0);
        for (size_t p = 0; p < carriers.size(); p++)
            fill_lines(along,
                       axis ? -carriers[p].delay : carriers[p].doppler,
                       axis ? 0 : carriers[p].chirp / 2,
                       lines.orders(p),
                       { lines.values.data() + lines.firsts[p], lines.width });
    }
    d_groups.clear();
    for (size_t p = 0; p < carriers.size(); p++) {
        if (d_groups.empty() || d_groups.back().walk != carriers[p].walk)
            d_groups.push_back({ in_time.firsts[p], 0, carriers[p].walk });
        d_groups.back().count += in_time.orders(p);
    }
    d_rows.resize(rows_in_block * d_band.points.size());
}

void PatchLines::sum_in_time(const cfloat* grid, cfloat* sums)
{
    const size_t symbols = d_time.points.size(), columns = d_band.points.size();
    for (size_t first = 0; first < symbols; first += rows_in_block) {
        const size_t count = std::min(rows_in_block, symbols - first);
        for (const Group& group : d_groups) {
            const cfloat* rows = grid + first * columns;
            if (group.walk != 0) {
                walk_rows(rows,
                          &d_time.points[first],
                          count,
                          d_band.points,
                          group.walk,
                          false,
                          d_rows.data());
                rows = d_rows.data();
            }
            multiply({ in_time.values.data() + first * in_time.width + group.first,
                       1,
                       in_time.width,
                       true },
                     { rows, columns },
                     { group.count, count, columns },
                     { sums + group.first * columns, columns },
                     first > 0);
        }
    }
}

void PatchLines::spread_in_time(const cfloat* shapes, size_t first, size_t count, cfloat* rows)
{
    const size_t columns = d_band.points.size();
    if (d_groups.empty())
        std::fill_n(rows, count * columns, cfloat{});
    for (const Group& group : d_groups) {
        const bool walks = group.walk != 0, adds = &group != d_groups.data();
        multiply({ in_time.values.data() + first * in_time.width + group.first, in_time.width, 1 },
                 { shapes + group.first * columns, columns },
                 { count, group.count, columns },
                 { walks ? d_rows.data() : rows, columns },
                 adds && !walks);
        if (walks)
            walk_rows(d_rows.data(),
                      &d_time.points[first],
                      count,
                      d_band.points,
                      -group.walk,
                      adds,
                      rows);
    }
}

} // namespace gr::sparse_isac
