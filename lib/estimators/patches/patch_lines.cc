// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimators/patches/patch_lines.h"
#include "dsp/sines.h"

namespace gr::sparse_isac {
namespace {

//! Each patch's polynomials times exp(j 2 pi (linear p + square p^2)), of its `slopes`. It writes
//! whole fours, the rest of which are zero.
VECTORISED void fill_lines(const std::vector<std::array<double, 2>>& slopes, Lines& lines)
{
    const std::vector<double>& points = lines.skeleton->points;
    const float* doubled = lines.skeleton->polynomials.data();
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

//! [kept point][trend]
std::vector<cfloat> polynomials_of(const Skeleton& skeleton, size_t trends)
{
    std::vector<cfloat> values(skeleton.rows.size() * trends);
    for (size_t m = 0; m < skeleton.rows.size(); m++)
        for (size_t t = 0; t < trends; t++)
            values[m * trends + t] = skeleton.polynomials[2 * (m * PatchAxis::most_orders + t)];
    return values;
}

//! The Doppler of a patch's fastest part, in cells. A chirp's spectrum has a skirt beyond its
//! sweep.
double reach_of(const Carrier& carrier, const PatchAxis& time, const PatchAxis& band)
{
    const auto farthest = [](const PatchAxis& axis) {
        return std::max(std::abs(axis.points.front()), std::abs(axis.points.back()));
    };
    return std::abs(carrier.doppler) + std::abs(carrier.walk) * farthest(band) +
           std::abs(carrier.chirp) * farthest(time) + 2 * std::sqrt(std::abs(carrier.chirp));
}

} // namespace

const cfloat* Lines::weighted(const Skeleton::Metric& metric, std::vector<cfloat>& buffer) const
{
    buffer.resize(std::max(buffer.size(), points() * width));
    skeleton->weigh(metric, values.data(), width, buffer.data());
    return buffer.data();
}

VECTORISED Lines steering(const Skeleton& skeleton, const std::vector<double>& places, double sign)
{
    const size_t count = (places.size() + lanes - 1) / lanes * lanes, size = skeleton.rows.size();
    Lines lines{ &skeleton, { 0, count }, count, count, std::vector<cfloat>(count * size) };
    std::vector<double> padded = places;
    padded.resize(count);
    for (size_t i = 0; i < size; i++)
        for (size_t first = 0; first < count; first += lanes)
            scatter(turns(&padded[first], sign * skeleton.points[i]),
                    lanes,
                    &lines.values[i * count + first]);
    return lines;
}

std::vector<cfloat> trends_of(size_t trends, const Lines& lines)
{
    const Skeleton& skeleton = *lines.skeleton;
    const std::vector<cfloat> plain = polynomials_of(skeleton, trends);
    std::vector<cfloat> weighted(plain.size()), parts(trends * lines.width);
    skeleton.weigh(skeleton.shares, plain.data(), trends, weighted.data());
    multiply({ weighted.data(), 1, trends },
             { lines.values.data(), lines.width },
             { trends, lines.points(), lines.width },
             { parts.data(), lines.width });
    return parts;
}

void remove_trends(size_t trends, Lines& lines)
{
    if (!trends)
        return;
    std::vector<cfloat> parts = trends_of(trends, lines);
    std::transform(parts.begin(), parts.end(), parts.begin(), std::negate());
    multiply({ polynomials_of(*lines.skeleton, trends).data(), trends, 1 },
             { parts.data(), lines.width },
             { lines.points(), trends, lines.width },
             { lines.values.data(), lines.width },
             true);
}

Axes::Axes(PatchAxis in_time, PatchAxis in_band)
    : time(std::move(in_time)),
      band(std::move(in_band)),
      all_symbols(time),
      all_columns(band)
{
}

// The bandwidths go up by half octaves, so that a few skeletons serve all CPIs. Each is a little
// wider than it must be, since the interpolation is worst at its edge.
const Skeleton& Axes::in_time(double cells, size_t vectors)
{
    constexpr double narrowest = 16, margin = 1.05;
    if (!Skeleton::pays(time, cells, vectors))
        return all_symbols;
    const int level = std::ceil(2 * std::log2(std::max(margin * cells / narrowest, 1.0)));
    return d_skeletons.try_emplace(level, time, narrowest * std::exp2(level / 2.0)).first->second;
}

const std::array<Skeleton::Metric, 2>& Axes::windows(const Skeleton& skeleton)
{
    const auto [found, is_new] = d_windows.try_emplace(&skeleton);
    if (is_new) {
        const PatchAxis& axis = &skeleton == &all_columns ? band : time;
        std::vector<double> tapered = axis.stretches;
        double total = 0;
        for (size_t i = 0; i < tapered.size(); i++)
            total += tapered[i] *=
                std::pow(std::cos(two_pi / 2 * std::clamp(axis.points[i], -0.49, 0.49)), 2);
        for (double& weight : tapered)
            weight /= total;
        found->second = { skeleton.metric(axis.stretches), skeleton.metric(tapered) };
    }
    return found->second;
}

void PatchLines::set(const std::vector<Carrier>& carriers,
                     const std::vector<std::array<size_t, 2>>& orders,
                     size_t spare,
                     const std::vector<double>& tones)
{
    double cells = 0;
    for (const Carrier& carrier : carriers)
        cells = std::max(cells, reach_of(carrier, d_axes.time, d_axes.band));
    for (const double tone : tones)
        cells = std::max(cells, std::abs(tone));
    for (size_t axis = 0; axis < 2; axis++) {
        Lines& lines = axis ? in_band : in_time;
        lines.firsts.assign(1, 0);
        for (const auto& own : orders)
            lines.firsts.push_back(lines.firsts.back() + own[axis]);
        lines.count = lines.firsts.back();
        lines.width = (lines.count + std::max<size_t>(spare, 3) + lanes - 1) / lanes * lanes;
        lines.skeleton =
            axis ? &d_axes.all_columns : &d_axes.in_time(cells, lines.count + tones.size());
        lines.values.resize(std::max(lines.values.size(), lines.points() * lines.width));
        std::vector<std::array<double, 2>> slopes;
        for (const Carrier& carrier : carriers)
            slopes.push_back(
                { axis ? -carrier.delay : carrier.doppler, axis ? 0 : carrier.chirp / 2 });
        fill_lines(slopes, lines);
    }
    d_groups.clear();
    for (size_t p = 0; p < carriers.size(); p++) {
        if (d_groups.empty() || d_groups.back().walk != carriers[p].walk)
            d_groups.push_back({ in_time.firsts[p], 0, carriers[p].walk });
        d_groups.back().count += in_time.orders(p);
    }
    d_rows.resize(Skeleton::longest * in_band.points());
    d_kept.resize(std::max(d_kept.size(), d_rows.size()));
}

void PatchLines::sum_in_time(const cfloat* grid, cfloat* sums)
{
    const size_t symbols = in_time.points(), columns = in_band.points();
    grid = in_time.skeleton->reduce(grid, columns, d_kept);
    for (size_t first = 0; first < symbols; first += rows_in_block) {
        const size_t count = std::min(rows_in_block, symbols - first);
        for (const Group& group : d_groups) {
            const cfloat* rows = grid + first * columns;
            if (group.walk != 0) {
                walk_rows(rows,
                          &in_time.skeleton->points[first],
                          count,
                          d_axes.band.points,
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

const cfloat* PatchLines::spread_in_time(const cfloat* shapes, const Skeleton::Segment& segment)
{
    const size_t columns = in_band.points(), first = segment.first_kept, count = segment.kept;
    cfloat* rows = d_kept.data();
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
                      in_time.skeleton->points.data() + first,
                      count,
                      d_axes.band.points,
                      -group.walk,
                      adds,
                      rows);
    }
    return in_time.skeleton->interpolate(segment, rows, columns, d_rows.data());
}

} // namespace gr::sparse_isac
