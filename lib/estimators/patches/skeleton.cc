// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimators/patches/skeleton.h"
#include "dsp/simd.h"

#include <algorithm>
#include <numeric>

namespace gr::sparse_isac {
namespace {

// The share of a vector's power that the interpolation may miss: about a float's rounding.
constexpr double least_variance = 1e-13;
// A segment needs about so many rows beyond those of its bandwidth.
constexpr double spare_rows = 12;

//! Chooses the segment's rows, which it returns, and sets its weights.
VECTORISED std::vector<size_t>
decompose(const PatchAxis& axis, double cells, Skeleton::Segment& segment)
{
    const size_t count = segment.count, size = axis.points.size();
    const double *ys = &axis.points[segment.first], *values = &axis.polynomials[segment.first];
    std::vector<double> left(count), factor;
    for (size_t i = 0; i < axis.orders(); i++)
        for (size_t m = 0; m < count; m++)
            left[m] += values[i * size + m] * values[i * size + m];
    // On a row with next to no weight the polynomials can be huge, and must not set the scale.
    const double* shares = &axis.shares[segment.first];
    const auto worst = [&] {
        size_t top = 0;
        for (size_t m = 0; m < count; m++)
            top = left[m] * shares[m] > left[top] * shares[top] ? m : top;
        return top;
    };
    const double least = least_variance * left[worst()] * shares[worst()];
    std::vector<size_t> kept;
    for (size_t k = 0; k < count; k++) {
        const size_t top = worst();
        if (!(left[top] * shares[top] > least))
            break;
        factor.resize((k + 1) * count);
        double* column = &factor[k * count];
        for (size_t i = 0; i < axis.orders(); i++)
            for (size_t m = 0; m < count; m++)
                column[m] += values[i * size + m] * values[i * size + top];
        for (size_t m = 0; m < count; m++)
            if (const double angle = two_pi * cells * (ys[m] - ys[top]); angle != 0)
                column[m] *= std::sin(angle) / angle;
        for (size_t j = 0; j < k; j++)
            for (size_t m = 0; m < count; m++)
                column[m] -= factor[j * count + m] * factor[j * count + top];
        const double scale = 1 / std::sqrt(left[top]);
        for (size_t m = 0; m < count; m++)
            column[m] *= scale, left[m] -= column[m] * column[m];
        kept.push_back(top), left[top] = 0;
    }
    // On the kept rows the factor is triangular. Dividing by that gives each row's weights.
    segment.kept = kept.size(), segment.weights.resize(count * kept.size());
    const std::vector<double> given = factor;
    for (size_t k = kept.size(); k-- > 0;) {
        double* column = &factor[k * count];
        for (size_t j = k + 1; j < kept.size(); j++)
            for (size_t m = 0; m < count; m++)
                column[m] -= factor[j * count + m] * given[k * count + kept[j]];
        for (size_t m = 0; m < count; m++)
            segment.weights[m * kept.size() + k] = column[m] /= given[k * count + kept[k]];
    }
    return kept;
}

} // namespace

Skeleton::Skeleton(const PatchAxis& axis) : rows(axis.points.size()), d_is_whole(true)
{
    std::iota(rows.begin(), rows.end(), 0);
    for (size_t first = 0; first < rows.size(); first += rows_in_block) {
        const size_t count = std::min(rows_in_block, rows.size() - first);
        segments.push_back({ first, count, first, count });
    }
    finish(axis);
}

Skeleton::Skeleton(const PatchAxis& axis, double cells) : d_is_whole(false)
{
    const size_t size = axis.points.size(), parts = (size + longest - 1) / longest;
    for (size_t part = 0; part < parts; part++) {
        const size_t first = size * part / parts, end = size * (part + 1) / parts;
        segments.push_back({ first, end - first, rows.size(), 0 });
        for (const size_t row : decompose(axis, cells, segments.back()))
            rows.push_back(first + row);
    }
    finish(axis);
}

void Skeleton::finish(const PatchAxis& axis)
{
    constexpr size_t width = 2 * PatchAxis::most_orders;
    polynomials.resize(rows.size() * width);
    for (size_t i = 0; i < rows.size(); i++) {
        points.push_back(axis.points[rows[i]]);
        for (size_t at = 0; at < 2 * axis.orders(); at++)
            polynomials[i * width + at] = axis.polynomials[at / 2 * axis.points.size() + rows[i]];
    }
    shares = metric(axis.shares);
}

// A real weight costs half of a complex one.
bool Skeleton::pays(const PatchAxis& axis, double cells, size_t vectors)
{
    const double kept = 2 * cells * longest / axis.points.size() + spare_rows;
    return axis.points.size() >= longest / 2 && kept / 2 + vectors * kept / longest < 0.8 * vectors;
}

const cfloat* Skeleton::interpolate(const Segment& segment,
                                    const cfloat* kept,
                                    size_t columns,
                                    cfloat* buffer) const
{
    if (d_is_whole)
        return kept;
    multiply_real({ segment.weights.data(), segment.kept, 1 },
                  kept,
                  { segment.count, segment.kept, columns },
                  buffer);
    return buffer;
}

const cfloat*
Skeleton::reduce(const cfloat* grid, size_t columns, std::vector<cfloat>& buffer) const
{
    if (d_is_whole)
        return grid;
    buffer.resize(std::max(buffer.size(), rows.size() * columns));
    for (const Segment& segment : segments)
        multiply_real({ segment.weights.data(), 1, segment.kept },
                      grid + segment.first * columns,
                      { segment.kept, segment.count, columns },
                      buffer.data() + segment.first_kept * columns);
    return buffer.data();
}

VECTORISED Skeleton::Metric Skeleton::metric(const std::vector<double>& weights) const
{
    if (d_is_whole)
        return { { weights.begin(), weights.end() } };
    Metric all;
    for (const auto& [first, count, first_kept, kept, own] : segments) {
        std::vector<double> sums(kept * kept);
        for (size_t m = 0; m < count; m++)
            for (size_t i = 0; i < kept; i++)
                for (size_t j = 0; j < kept; j++)
                    sums[i * kept + j] +=
                        weights[first + m] * own[m * kept + i] * own[m * kept + j];
        all.emplace_back(sums.begin(), sums.end());
    }
    return all;
}

VECTORISED void
Skeleton::weigh(const Metric& metric, const cfloat* kept, size_t columns, cfloat* out) const
{
    for (size_t m = 0; m < rows.size() && d_is_whole; m++) {
        const float weight = metric[0][m];
        for (size_t i = m * columns; i < (m + 1) * columns; i++)
            out[i] = kept[i] * weight;
    }
    for (size_t s = 0; s < segments.size() && !d_is_whole; s++) {
        const size_t size = segments[s].kept, at = segments[s].first_kept * columns;
        multiply_real({ metric[s].data(), size, 1 }, kept + at, { size, size, columns }, out + at);
    }
}

} // namespace gr::sparse_isac
