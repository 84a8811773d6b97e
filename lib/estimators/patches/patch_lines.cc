// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimators/patches/patch_lines.h"
#include "dsp/sines.h"

namespace gr::sparse_isac {
namespace {

//! Each patch's polynomials times exp(j 2 pi (linear p + square p^2)), of its `slopes`. It writes
//! whole fours, the rest of which are zero. `doubled` is [point][order][2].
VECTORISED void fill_lines(const std::vector<double>& points,
                           const float* doubled,
                           const std::vector<std::array<double, 2>>& slopes,
                           Lines& lines)
{
    constexpr size_t floats_in_row = 2 * PatchAxis::most_orders;
    float kept[2 * floats_in_row] = {};
    std::fill_n(kept, floats_in_row, 1.0f);
    std::vector<Pack> tones(slopes.size());
    for (size_t first = 0; first < points.size(); first += lanes) {
        const size_t some = std::min(lanes, points.size() - first);
        double at[lanes] = {}, cycles[lanes];
        std::copy_n(&points[first], some, at);
        for (size_t p = 0; p < slopes.size(); p++) {
            for (size_t half = 0; half < lanes; half += lanes / 2) {
                const Doubles x = *reinterpret_cast<const Doubles*>(at + half);
                *reinterpret_cast<Doubles*>(cycles + half) = (x * slopes[p][1] + slopes[p][0]) * x;
            }
            store(tones[p], turns(cycles, 1));
        }
        for (size_t i = 0; i < some; i++) {
            float* row = floats(&lines.values[(first + i) * lines.width]);
            const float* polynomials = doubled + (first + i) * floats_in_row;
            loose(row + 2 * lines.width - lanes) = loose(row + 2 * lines.width - 2 * lanes) =
                Lanes{};
            for (size_t v = 2 * lines.count; v + 2 * lanes < 2 * lines.width; v++)
                row[v] = 0;
            for (size_t p = 0; p < slopes.size(); p++) {
                const Lanes re = Lanes{} + tones[p].re[i], im = Lanes{} + tones[p].im[i];
                const Lanes tone = SHUFFLED(re, im, 0, 9, 2, 11, 4, 13, 6, 15);
                const size_t count = 2 * lines.orders(p);
                float* own = row + 2 * lines.firsts[p];
                for (size_t v = 0; v < count; v += lanes)
                    loose(own + v) =
                        tone * loose(polynomials + v) * loose(kept + floats_in_row - count + v);
            }
        }
    }
}

std::vector<float> doubled(const PatchAxis& axis)
{
    const size_t size = axis.points.size();
    std::vector<float> table(size * 2 * PatchAxis::most_orders);
    for (size_t i = 0; i < size; i++)
        for (size_t at = 0; at < 2 * axis.orders(); at++)
            table[i * 2 * PatchAxis::most_orders + at] = axis.polynomials[at / 2 * size + i];
    return table;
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
    Lines lines{ { 0, count }, 2 * count, 2 * count, std::vector<cfloat>(2 * count * size) };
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

std::vector<cfloat> trends_of(const PatchAxis& axis, size_t trends, const Lines& lines)
{
    const size_t size = axis.points.size();
    if (trends > axis.orders())
        throw std::invalid_argument("the axis does not have so many polynomials");
    std::vector<cfloat> weighted(trends * size), parts(trends * lines.width);
    for (size_t t = 0; t < trends; t++)
        for (size_t i = 0; i < size; i++)
            weighted[t * size + i] = axis.polynomials[t * size + i] * axis.shares[i];
    multiply({ weighted.data(), size, 1 },
             { lines.values.data(), lines.width },
             { trends, size, lines.width },
             { parts.data(), lines.width });
    return parts;
}

void remove_trends(const PatchAxis& axis, size_t trends, Lines& lines)
{
    if (!trends)
        return;
    const size_t size = axis.points.size();
    const std::vector<cfloat> parts = trends_of(axis, trends, lines);
    std::vector<cfloat> negated(trends * size);
    for (size_t i = 0; i < negated.size(); i++)
        negated[i] = -axis.polynomials[i];
    multiply({ negated.data(), 1, size },
             { parts.data(), lines.width },
             { size, trends, lines.width },
             { lines.values.data(), lines.width },
             true);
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
        lines.count = lines.firsts.back();
        lines.width = (lines.count + std::max<size_t>(spare, 3) + lanes - 1) / lanes * lanes;
        if (d_doubled[axis].empty())
            d_doubled[axis] = doubled(along);
        lines.values.resize(along.points.size() * lines.width);
        std::vector<std::array<double, 2>> slopes;
        for (const Carrier& carrier : carriers)
            slopes.push_back(
                { axis ? -carrier.delay : carrier.doppler, axis ? 0 : carrier.chirp / 2 });
        fill_lines(along.points, d_doubled[axis].data(), slopes, lines);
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
