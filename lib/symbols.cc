// SPDX-License-Identifier: GPL-3.0-or-later
#include "phasors.h"
#include <gnuradio/sparse_isac/symbols.h>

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

} // namespace gr::sparse_isac
