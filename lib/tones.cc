// SPDX-License-Identifier: GPL-3.0-or-later
#include "packs.h"
#include "phasors.h"
#include "weighted_rows.h"
#include <gnuradio/sparse_isac/tones.h>

#include <algorithm>

namespace gr::sparse_isac {
namespace {

//! The commonest step in time, where most steps are alike: the median.
double usual_step(const std::vector<double>& times)
{
    if (times.size() < 2)
        return 1;
    std::vector<double> steps(times.size() - 1);
    std::transform(times.begin() + 1, times.end(), times.begin(), steps.begin(), std::minus{});
    std::nth_element(steps.begin(), steps.begin() + steps.size() / 2, steps.end());
    return steps[steps.size() / 2];
}

//! A tone's values across the columns, without the Doppler term that all columns share.
//! They change from row to row only if the tone drifts. A row that follows at the usual step
//! costs one product for each value; any other is worked out afresh.
class Steering
{
public:
    Steering(const Axes& axes, Tone tone, double step)
        : d_axes(axes),
          d_tone(tone),
          d_usual(step),
          d_common_step(turn(tone.doppler * step))
    {
        start_afresh();
        if (tone.drift != 0) {
            const auto turns = across(tone.drift * step);
            d_step.assign(turns.begin(), turns.end());
            d_leap = across(renew * tone.drift * step);
        }
    }

    const cfloat* values() const { return d_values.data(); }
    cdouble common() const { return d_common; }

    INLINED void next_row()
    {
        const std::vector<double>& times = d_axes.times;
        if (++d_row < times.size() && std::abs(times[d_row] - times[d_row - 1] - d_usual) > alike)
            return start_afresh();
        d_common *= d_common_step;
        if (d_tone.drift == 0)
            return;
        cfloat* __restrict values = d_values.data();
        const size_t count = d_values.size();
        if (++d_since_fresh % renew) {
            const cfloat* __restrict step = d_step.data();
            for (size_t k = 0; k < count; k++)
                values[k] *= step[k];
        } else {
            for (size_t k = 0; k < count; k++)
                values[k] = cfloat(d_exact[k] *= d_leap[k]);
        }
    }

private:
    std::vector<cdouble> across(double delay) const
    {
        return phasors(d_axes.positions, delay * d_axes.centre_x, -delay);
    }

    void start_afresh()
    {
        const double y = d_axes.y(d_row);
        d_common = turn(d_tone.doppler * y);
        if (d_row == 0 || d_tone.drift != 0) {
            d_exact = across(d_tone.delay + d_tone.drift * y);
            for (size_t k = 0; k < d_axes.response.size(); k++)
                d_exact[k] *= d_axes.response[k];
            d_values.assign(d_exact.begin(), d_exact.end());
        }
        d_since_fresh = 0;
    }

    // Rows between fresh starts from double: 16 float products err by -120 dB at most.
    static constexpr int renew = 16;
    // Steps that differ by less are one step, rounded in two ways.
    static constexpr double alike = 1e-10;
    const Axes& d_axes;
    Tone d_tone;
    double d_usual;
    size_t d_row = 0, d_since_fresh = 0;
    cdouble d_common, d_common_step;
    std::vector<cdouble> d_exact, d_leap;
    std::vector<cfloat> d_values, d_step;
};

void require_fit(ConstGrid grid, const Axes& axes)
{
    if (!axes.times.empty() && axes.times.size() != grid.rows)
        throw std::invalid_argument("the times do not match the grid");
    if (!axes.response.empty() && axes.response.size() != grid.columns)
        throw std::invalid_argument("the response does not match the grid");
}

//! Sums of row conj(steering) x^b for b up to 2. `x` holds each position twice.
INLINED std::array<cfloat, 3>
row_moments(const cfloat* row, const cfloat* steering, const float* x, size_t count)
{
    Lanes re[3] = {}, im[3] = {};
    size_t k = 0;
    for (; k + 4 <= count; k += 4) {
        const Lanes y = loose(floats(row + k)), s = loose(floats(steering + k));
        const Lanes at = loose(x + 2 * k), at2 = at * at;
        const Lanes swapped = { s[1], s[0], s[3], s[2], s[5], s[4], s[7], s[6] };
        const Lanes straight = y * s, crossed = y * swapped;
        re[0] += straight, re[1] += straight * at, re[2] += straight * at2;
        im[0] += crossed, im[1] += crossed * at, im[2] += crossed * at2;
    }
    const Lanes signs = { -1, 1, -1, 1, -1, 1, -1, 1 };
    Lanes parts[lanes] = { re[0], im[0] * signs, re[1], im[1] * signs, re[2], im[2] * signs };
    transpose(parts);
    const Lanes total = ((parts[0] + parts[1]) + (parts[2] + parts[3])) +
                        ((parts[4] + parts[5]) + (parts[6] + parts[7]));
    std::array<cfloat, 3> sums{
        { { total[0], total[1] }, { total[2], total[3] }, { total[4], total[5] } }
    };
    for (; k < count; k++) {
        const cfloat z = row[k] * std::conj(steering[k]);
        sums[0] += z, sums[1] += z * x[2 * k], sums[2] += z * (x[2 * k] * x[2 * k]);
    }
    return sums;
}

VECTORISED void
sum_moments(ConstGrid grid, Steering& steering, const float* x, const Axes& axes, cdouble* result)
{
    for (size_t m = 0; m < grid.rows; m++, steering.next_row()) {
        const auto sums = row_moments(grid.row(m), steering.values(), x, grid.columns);
        const double y = axes.y(m);
        for (int b = 0; b < 3; b++) {
            const cdouble z = cdouble(sums[b]) * std::conj(steering.common());
            result[b] += z, result[3 + b] += z * y, result[6 + b] += z * (y * y);
        }
    }
}

VECTORISED double subtract_rows(ConstGrid grid,
                                std::vector<Steering>& steerings,
                                const cdouble* amplitudes,
                                Weights weights,
                                Grid out)
{
    return change_rows(grid, weights, out, [&](size_t, cfloat* __restrict row) INLINED_LAMBDA {
        for (size_t i = 0; i < steerings.size(); i++) {
            const cfloat scale(amplitudes[i] * steerings[i].common());
            const cfloat* __restrict values = steerings[i].values();
            for (size_t k = 0; k < grid.columns; k++)
                row[k] -= values[k] * scale;
            steerings[i].next_row();
        }
    });
}

} // namespace

std::array<cdouble, 9> tone_moments(ConstGrid grid, const Axes& axes, Tone tone)
{
    std::vector<float> x(2 * grid.columns);
    for (size_t i = 0; i < x.size(); i++)
        x[i] = static_cast<float>(axes.positions[i / 2] - axes.centre_x);
    require_fit(grid, axes);
    Steering steering(axes, tone, usual_step(axes.times));
    std::array<cdouble, 9> result{};
    sum_moments(grid, steering, x.data(), axes, result.data());
    return result;
}

double subtract_tones(ConstGrid grid,
                      const Axes& axes,
                      const std::vector<Tone>& tones,
                      const cdouble* amplitudes,
                      Weights weights,
                      Grid out)
{
    require_fit(grid, axes);
    const double step = usual_step(axes.times);
    std::vector<Steering> steerings;
    for (const Tone& tone : tones)
        steerings.emplace_back(axes, tone, step);
    return subtract_rows(grid, steerings, amplitudes, weights, out);
}

std::array<cdouble, 3> line_moments(const cdouble* values,
                                    const std::vector<int>& positions,
                                    double centre,
                                    double frequency)
{
    const auto turns = phasors(positions, -frequency * centre, frequency);
    std::array<cdouble, 3> result{};
    for (size_t k = 0; k < turns.size(); k++) {
        const double x = positions[k] - centre;
        const cdouble z = values[k] * turns[k];
        result[0] += z, result[1] += z * x, result[2] += z * (x * x);
    }
    return result;
}

std::array<cdouble, 3> line_moments(
    const cdouble* values, const double* positions, size_t count, double centre, double frequency)
{
    std::array<cdouble, 3> result{};
    for (size_t k = 0; k < count; k++) {
        const double x = positions[k] - centre;
        const cdouble z = values[k] * turn(frequency * x);
        result[0] += z, result[1] += z * x, result[2] += z * (x * x);
    }
    return result;
}

} // namespace gr::sparse_isac
