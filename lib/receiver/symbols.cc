// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/phasors.h"
#include <gnuradio/sparse_isac/receiver/symbols.h>

namespace gr::sparse_isac {
namespace {

INLINED cfloat inner_product(const float* __restrict re,
                             const float* __restrict im,
                             const float* __restrict probe_re,
                             const float* __restrict probe_im,
                             size_t count)
{
    float real = 0, imaginary = 0;
#pragma omp simd reduction(+ : real, imaginary)
    for (size_t k = 0; k < count; k++) {
        real += re[k] * probe_re[k] + im[k] * probe_im[k];
        imaginary += im[k] * probe_re[k] - re[k] * probe_im[k];
    }
    return { real, imaginary };
}

//! One row on all positions, in separate parts, with a margin of zeros at both ends.
struct Line {
    Line(const std::vector<int>& positions, int margin)
        : size(positions.back() + 1),
          d_parts(3 * (size + 2 * margin))
    {
        re = &d_parts[margin], im = re + size + 2 * margin, power = im + size + 2 * margin;
    }
    void set(int at, cfloat value, float weight)
    {
        re[at] = value.real(), im[at] = value.imag(), power[at] = weight;
    }
    const size_t size;
    float *re, *im, *power;

private:
    std::vector<float> d_parts;
};

INLINED void spread_still(Spectra in, size_t m, Line& line)
{
    for (size_t k = 0; k < in.grid.columns; k++) {
        const cfloat value = in.still[k] * in.elements[m * in.grid.columns + k];
        line.set(in.positions[k], value, std::norm(value));
    }
}

INLINED bool is_used(Spectra in, size_t at) { return !in.powers || in.powers[at] > 0; }

} // namespace

VECTORISED void
turn_rows(Grid grid, const std::vector<int>& positions, const double* slopes, const cdouble* gains)
{
    std::vector<cfloat> ramp;
    for (size_t m = 0; m < grid.rows; m++) {
        if (m == 0 || slopes[m] != slopes[m - 1]) {
            const auto exact = phasors(positions, 0, slopes[m]);
            ramp.assign(exact.begin(), exact.end());
        }
        cfloat* __restrict row = grid.row(m);
        const cfloat* __restrict turns = ramp.data();
        const cfloat gain(gains[m]);
        for (size_t k = 0; k < grid.columns; k++)
            row[k] *= turns[k] * gain;
    }
}

VECTORISED void departures(
    ConstGrid grid, const float* powers, const cfloat* still, ConstGrid probes, Departures sums)
{
    const size_t count = grid.columns;
    std::vector<float> parts(2 * probes.rows * count), ones(count, 1), scratch(3 * count);
    for (size_t j = 0; j < probes.rows; j++)
        for (size_t k = 0; k < count; k++) {
            parts[2 * j * count + k] = probes.row(j)[k].real();
            parts[(2 * j + 1) * count + k] = probes.row(j)[k].imag();
        }
    float* __restrict re = scratch.data();
    float* __restrict im = re + count;
    float* __restrict columns = im + count;
    const float* __restrict mean = floats(still);
    for (size_t m = 0; m < grid.rows; m++) {
        const float* __restrict row = floats(grid.row(m));
        const float* __restrict weights = powers ? powers + m * count : ones.data();
        float energy = 0;
#pragma omp simd reduction(+ : energy)
        for (size_t k = 0; k < count; k++) {
            const float a = row[2 * k] - mean[2 * k], b = row[2 * k + 1] - mean[2 * k + 1];
            re[k] = weights[k] * a, im[k] = weights[k] * b;
            const float power = re[k] * a + im[k] * b;
            columns[k] += power, energy += power;
        }
        sums.per_row[m] = energy;
        for (size_t j = 0; j < probes.rows; j++) {
            const float* probe = &parts[2 * j * count];
            sums.along[m * probes.rows + j] = inner_product(re, im, probe, probe + count, count);
        }
    }
    std::copy_n(columns, count, sums.per_column);
}

VECTORISED void sidebands(Spectra in, int lags, cdouble* overlaps, double* energies)
{
    Line still(in.positions, lags), rest(in.positions, 0);
    for (size_t m = 0, at = 0; m < in.grid.rows; m++) {
        spread_still(in, m, still);
        for (size_t k = 0; k < in.grid.columns; k++, at++) {
            const float used = is_used(in, at);
            const cfloat moving = (in.grid.row(m)[k] - in.still[k]) * in.elements[at];
            rest.set(in.positions[k], used * moving, used);
        }
        for (int lag = -lags; lag <= lags; lag++) {
            *overlaps++ =
                inner_product(rest.re, rest.im, still.re - lag, still.im - lag, rest.size);
            const float* shifted = still.power - lag;
            float energy = 0;
#pragma omp simd reduction(+ : energy)
            for (size_t n = 0; n < rest.size; n++)
                energy += rest.power[n] * shifted[n];
            *energies++ = energy;
        }
    }
}

VECTORISED void subtract_sidebands(Spectra in, int lags, const cfloat* amounts, const float* gains)
{
    Line still(in.positions, lags), sum(in.positions, 0);
    for (size_t m = 0, at = 0; m < in.grid.rows; m++) {
        spread_still(in, m, still);
        std::fill_n(sum.re, 2 * sum.size, 0);
        for (int lag = -lags; lag <= lags; lag++, amounts++) {
            const float a = amounts->real(), b = amounts->imag();
            const float *re = still.re - lag, *im = still.im - lag;
#pragma omp simd
            for (size_t n = 0; n < sum.size; n++)
                sum.re[n] += a * re[n] - b * im[n], sum.im[n] += a * im[n] + b * re[n];
        }
        for (size_t k = 0; k < in.grid.columns; k++, at++) {
            if (!is_used(in, at))
                continue;
            const cfloat added(sum.re[in.positions[k]], sum.im[in.positions[k]]);
            const cfloat share = added * std::conj(in.elements[at]) / std::norm(in.elements[at]);
            cfloat& value = in.grid.row(m)[k];
            value = in.still[k] + gains[m] * (value - in.still[k] - share);
        }
    }
}

} // namespace gr::sparse_isac
