// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/sines.h"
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

} // namespace

VECTORISED void
turn_rows(Grid grid, const std::vector<int>& positions, const double* slopes, const cdouble* gains)
{
    std::vector<double> at(positions.begin(), positions.end());
    at.resize(at.size() + lanes);
    for (size_t m = 0; m < grid.rows; m++) {
        const cfloat gain(gains[m]);
        for (size_t k = 0; k < grid.columns; k += lanes) {
            const size_t count = std::min<size_t>(lanes, grid.columns - k);
            cfloat* values = grid.row(m) + k;
            scatter(gather(values, count) * (turns(&at[k], slopes[m]) * gain), count, values);
        }
    }
}

VECTORISED void column_means(ConstGrid grid, const float* powers, cdouble* means)
{
    // Floats add up this many rows at a time, which keeps their rounding below -130 dB.
    constexpr size_t rows_at_once = 16;
    const size_t count = grid.columns;
    std::vector<float> ones(count, 1), scratch(3 * count);
    std::vector<double> totals(3 * count);
    float* __restrict sums = scratch.data();
    float* __restrict weight = sums + 2 * count;
    for (size_t m = 0; m < grid.rows; m++) {
        const float* __restrict row = floats(grid.row(m));
        const float* __restrict weights = powers ? powers + m * count : ones.data();
        for (size_t k = 0; k < count; k++) {
            sums[2 * k] += weights[k] * row[2 * k], sums[2 * k + 1] += weights[k] * row[2 * k + 1];
            weight[k] += weights[k];
        }
        if ((m + 1) % rows_at_once == 0 || m + 1 == grid.rows)
            for (size_t i = 0; i < 3 * count; i++)
                totals[i] += sums[i], sums[i] = 0;
    }
    for (size_t k = 0; k < count; k++) {
        const double total = totals[2 * count + k];
        means[k] = total > 0 ? cdouble(totals[2 * k], totals[2 * k + 1]) / total : 0;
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
