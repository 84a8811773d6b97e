// SPDX-License-Identifier: GPL-3.0-or-later
// A drifting tone is a plain one on each column, at a Doppler of that column's own. So eight
// columns are worked on at once. Along time, a tone is its value at the start of a run of evenly
// spaced rows, times a short table that serves all runs.
#include "dsp/phasors.h"
#include "dsp/sines.h"
#include <gnuradio/sparse_isac/estimators/map/tones.h>

#include <algorithm>
#include <cfloat>

namespace gr::sparse_isac {
namespace {

constexpr size_t longest_run = 48;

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

struct Run {
    size_t first, length;
    double y; //!< of its first row
};

struct Runs {
    Runs(const Axes& axes, size_t rows) : step(usual_step(axes.times))
    {
        // Steps that differ by less are one step, rounded in two ways.
        constexpr double alike = 1e-10;
        for (size_t m = 0; m < rows; m++) {
            if (m && all.back().length < longest_run &&
                std::abs(axes.y(m) - axes.y(m - 1) - step) < alike)
                all.back().length++;
            else
                all.push_back({ m, 1, axes.y(m) });
            longest = std::max(longest, all.back().length);
        }
    }

    double step;
    size_t longest = 0;
    std::vector<Run> all;
};

//! A tone on eight columns.
struct Steering {
    INLINED void set(const Axes& axes, size_t first, Tone tone, const Runs& runs)
    {
        for (size_t lane = 0; lane < lanes; lane++) {
            const size_t k = std::min(first + lane, axes.positions.size() - 1);
            dopplers[lane] = tone.doppler - tone.drift * (axes.positions[k] - axes.centre_x);
        }
        for (size_t j = 0; j < runs.longest; j++) {
            const size_t fine = j % 6, coarse = j - fine;
            store(within_run[j],
                  fine && coarse ? load(within_run[fine]) * load(within_run[coarse])
                                 : turns(dopplers, j * runs.step));
        }
    }

    Pack within_run[longest_run];
    double dopplers[lanes];
};

INLINED Values conj_times(const Values& a, const Values& b)
{
    return { a.re * b.re + a.im * b.im, a.re * b.im - a.im * b.re };
}

INLINED void weights_at(Weights weights, size_t at, size_t count, Lanes& found)
{
    found = Lanes{};
    if (count < lanes)
        for (size_t lane = 0; lane < count; lane++)
            found[lane] = weights.powers ? weights.powers[at + lane] : weights.used[at + lane];
    else if (weights.powers)
        found = loose(weights.powers + at);
    else
        widen(reinterpret_cast<const unsigned char*>(weights.used + at), found);
}

void require_fit(ConstGrid grid, const Axes& axes)
{
    if (axes.positions.size() != grid.columns)
        throw std::invalid_argument("the positions do not match the grid");
    if (!axes.times.empty() && axes.times.size() != grid.rows)
        throw std::invalid_argument("the times do not match the grid");
    if (!axes.response.empty() && axes.response.size() != grid.columns)
        throw std::invalid_argument("the response does not match the grid");
}

//! A tone across the columns at y = 0.
std::vector<cdouble> band_tone(const Axes& axes, double delay)
{
    auto values = phasors(axes.positions, delay * axes.centre_x, -delay);
    for (size_t k = 0; k < axes.response.size(); k++)
        values[k] *= axes.response[k];
    return values;
}

//! Adds a run's sums of rows y^a conj(tone) to totals[a]. Sums of sums, from the last row back,
//! bring in the row's place j without a product: they hold j + 1 and (j + 1)(j + 2) / 2.
INLINED void add_run(const Pack* rows, const Steering& steering, Run run, float step, Pack* totals)
{
    Values plain{}, once{}, twice{};
    for (size_t j = run.length; j-- > 0;) {
        plain = plain + conj_times(load(steering.within_run[j]), load(rows[j]));
        once = once + plain;
        twice = twice + once;
    }
    const Values start = turns(steering.dopplers, run.y);
    plain = conj_times(start, plain), once = conj_times(start, once) * step;
    const Values squared = conj_times(start, twice) * (2 * step * step) - once * step;
    const auto before = static_cast<float>(run.y - step);
    store(totals[0], load(totals[0]) + plain);
    store(totals[1], load(totals[1]) + plain * before + once);
    store(totals[2], load(totals[2]) + plain * (before * before) + once * (2 * before) + squared);
}

VECTORISED void
sum_columns(ConstGrid grid, const Axes& axes, const std::vector<Tone>& tones, Grid sums)
{
    const Runs runs(axes, grid.rows);
    std::vector<Steering> steerings(tones.size());
    std::vector<Pack> totals(3 * tones.size());
    for (size_t first = 0; first < grid.columns; first += lanes) {
        const size_t count = std::min(lanes, grid.columns - first);
        for (size_t t = 0; t < tones.size(); t++)
            steerings[t].set(axes, first, tones[t], runs);
        std::fill(totals.begin(), totals.end(), Pack{});
        for (const Run& run : runs.all) {
            Pack rows[longest_run];
            for (size_t j = 0; j < run.length; j++) {
                store(rows[j], gather(grid.row(run.first + j) + first, count));
                __builtin_prefetch(grid.row(run.first + j) + first + 2 * lanes - 1, 0, 2);
            }
            for (size_t t = 0; t < tones.size(); t++)
                add_run(rows, steerings[t], run, runs.step, &totals[3 * t]);
        }
        for (size_t i = 0; i < totals.size(); i++)
            scatter(load(totals[i]), count, sums.row(i) + first);
    }
}

//! model[j] += the tone at row j of the run, for two tones at once.
INLINED void
add_tones(const Steering* steerings, const Pack* scales, size_t count, Run run, Pack* model)
{
    for (size_t t = 0; t < count; t += 2) {
        const Steering &one = steerings[t], &other = steerings[std::min(t + 1, count - 1)];
        const Values a = turns(one.dopplers, run.y) * load(scales[t]);
        const Values b =
            t + 1 < count ? turns(other.dopplers, run.y) * load(scales[t + 1]) : Values{};
        for (size_t j = 0; j < run.length; j++) {
            const Values u = load(one.within_run[j]), v = load(other.within_run[j]),
                         sum = load(model[j]);
            store(model[j],
                  { sum.re + u.re * a.re - u.im * a.im + v.re * b.re - v.im * b.im,
                    sum.im + u.re * a.im + u.im * a.re + v.re * b.im + v.im * b.re });
        }
    }
}

VECTORISED double subtract_columns(ConstGrid grid,
                                   const Axes& axes,
                                   const std::vector<Tone>& tones,
                                   ConstGrid bands,
                                   Weights weights,
                                   Grid out)
{
    const Runs runs(axes, grid.rows);
    const bool is_weighted = weights.used || weights.powers;
    std::vector<Steering> steerings(tones.size());
    std::vector<Pack> scales(tones.size());
    double total = 0;
    for (size_t first = 0; first < grid.columns; first += lanes) {
        const size_t count = std::min(lanes, grid.columns - first);
        for (size_t t = 0; t < tones.size(); t++) {
            steerings[t].set(axes, first, tones[t], runs);
            store(scales[t], gather(bands.row(t) + first, count));
        }
        for (const Run& run : runs.all) {
            Pack model[longest_run];
            for (size_t j = 0; j < run.length; j++) {
                model[j] = {};
                __builtin_prefetch(grid.row(run.first + j) + first + 2 * lanes - 1, 0, 2);
                __builtin_prefetch(out.row(run.first + j) + first + 2 * lanes - 1, 1, 2);
            }
            add_tones(steerings.data(), scales.data(), tones.size(), run, model);
            Lanes energy{};
            for (size_t j = 0; j < run.length; j++) {
                const size_t at = (run.first + j) * grid.columns + first;
                Values v = gather(grid.values + at, count);
                if (is_weighted) {
                    Lanes w;
                    weights_at(weights, at, count, w);
                    v = { WHERE(w > 0, v.re, Lanes{}) - w * loose(model[j].re),
                          WHERE(w > 0, v.im, Lanes{}) - w * loose(model[j].im) };
                    energy += (v.re * v.re + v.im * v.im) / (w + FLT_MIN);
                } else {
                    v = v - load(model[j]);
                    energy += v.re * v.re + v.im * v.im;
                }
                scatter(v, count, out.values + at);
            }
            for (size_t lane = 0; lane < lanes; lane++)
                total += energy[lane];
        }
    }
    return total;
}

} // namespace

void column_sums(ConstGrid grid, const Axes& axes, const std::vector<Tone>& tones, Grid sums)
{
    require_fit(grid, axes);
    if (sums.rows != 3 * tones.size() || sums.columns != grid.columns)
        throw std::invalid_argument("each tone needs three rows of sums");
    sum_columns(grid, axes, tones, sums);
    for (size_t t = 0; t < tones.size(); t++) {
        const auto band = band_tone(axes, tones[t].delay);
        for (size_t a = 0; a < 3; a++)
            for (size_t k = 0; k < grid.columns; k++)
                sums.row(3 * t + a)[k] *= cfloat(std::conj(band[k]));
    }
}

void tone_moments(ConstGrid grid,
                  const Axes& axes,
                  const std::vector<Tone>& tones,
                  cdouble* moments)
{
    std::vector<cfloat> sums(3 * tones.size() * grid.columns);
    column_sums(grid, axes, tones, { sums.data(), 3 * tones.size(), grid.columns });
    for (size_t row = 0; row < 3 * tones.size(); row++) {
        cdouble plain = 0, once = 0, twice = 0;
        for (size_t k = 0; k < grid.columns; k++) {
            const double x = axes.positions[k] - axes.centre_x;
            const cdouble z = sums[row * grid.columns + k];
            plain += z, once += z * x, twice += z * (x * x);
        }
        *moments++ = plain, *moments++ = once, *moments++ = twice;
    }
}

std::array<cdouble, 9> tone_moments(ConstGrid grid, const Axes& axes, Tone tone)
{
    std::array<cdouble, 9> result;
    tone_moments(grid, axes, { tone }, result.data());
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
    std::vector<cfloat> bands;
    for (size_t t = 0; t < tones.size(); t++)
        for (cdouble value : band_tone(axes, tones[t].delay))
            bands.emplace_back(value * amplitudes[t]);
    return subtract_columns(
        grid, axes, tones, { bands.data(), tones.size(), grid.columns }, weights, out);
}

void line_tone(const double* positions, size_t count, double frequency, cdouble* values)
{
    // Where positions step evenly, as most symbols do, a product takes the place of a sine.
    constexpr size_t renew = 64;
    constexpr double alike = 1e-10;
    const double step = count > 2 ? positions[count / 2 + 1] - positions[count / 2] : 0;
    const cdouble turn_per_step = turn(frequency * step);
    for (size_t i = 0; i < count; i++)
        values[i] = i % renew && std::abs(positions[i] - positions[i - 1] - step) < alike
                        ? values[i - 1] * turn_per_step
                        : turn(frequency * positions[i]);
}

void line_tone(const std::vector<int>& positions, double centre, double frequency, cdouble* values)
{
    const auto found = phasors(positions, -frequency * centre, frequency);
    std::copy(found.begin(), found.end(), values);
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
    std::vector<cdouble> tone(count);
    line_tone(positions, count, frequency, tone.data());
    const cdouble at_centre = turn(-frequency * centre);
    std::array<cdouble, 3> result{};
    for (size_t k = 0; k < count; k++) {
        const double x = positions[k] - centre;
        const cdouble z = values[k] * tone[k] * at_centre;
        result[0] += z, result[1] += z * x, result[2] += z * (x * x);
    }
    return result;
}

} // namespace gr::sparse_isac
