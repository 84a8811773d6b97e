// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/sines.h"
#include "dsp/weighted_rows.h"
#include <gnuradio/sparse_isac/receiver/symbols.h>

namespace gr::sparse_isac {
namespace {

//! A row's overlap with a probe.
struct Overlap {
    Lanes re[2] = {}, im[2] = {};

    template <typename At>
    INLINED void add(At at, size_t parity, const Lanes& values, const cfloat* probe)
    {
        Lanes own;
        at.read(probe, own);
        re[parity] += values * own;
        im[parity] += values * SHUFFLED(own, own, 1, 0, 3, 2, 5, 4, 7, 6);
    }
    INLINED cfloat total() const
    {
        const Lanes signs{ -1, 1, -1, 1, -1, 1, -1, 1 };
        return { total_of(re[0] + re[1]), total_of((im[0] + im[1]) * signs) };
    }
};

} // namespace

VECTORISED void
turn_rows(Grid grid, const std::vector<int>& positions, const double* slopes, const cdouble* gains)
{
    std::vector<double> at(positions.begin(), positions.end());
    at.resize(at.size() + lanes);
    std::vector<Pack> ramp(at.size() / lanes);
    for (size_t m = 0; m < grid.rows; m++) {
        // Without an SFO, all rows have one slope.
        const bool is_new = !m || slopes[m] != slopes[m - 1];
        const cfloat gain(gains[m]);
        for (size_t k = 0; k < grid.columns; k += lanes) {
            const size_t count = std::min<size_t>(lanes, grid.columns - k);
            cfloat* values = grid.row(m) + k;
            if (is_new)
                store(ramp[k / lanes], turns(&at[k], slopes[m]));
            scatter(gather(values, count) * (load(ramp[k / lanes]) * gain), count, values);
        }
    }
}

VECTORISED void column_means(ConstGrid grid, const float* powers, cdouble* means)
{
    // Floats add up this many rows at a time, which keeps their rounding below -130 dB.
    constexpr size_t rows_at_once = 16;
    const size_t count = grid.columns;
    std::vector<cfloat> scratch(2 * count);
    std::vector<cdouble> totals(2 * count);
    for (size_t first = 0; first < grid.rows; first += rows_at_once) {
        const size_t end = std::min(first + rows_at_once, grid.rows);
        along_row(count, [&, to = scratch.data()](auto at, size_t) INLINED_LAMBDA {
            Lanes sum{}, weight{}, values, own = Lanes{} + 1;
            for (size_t m = first; m < end; m++) {
                if (at.read(grid.row(m), values); powers)
                    at.read(powers + m * count, own);
                sum += own * values, weight += own;
            }
            at.write(sum, to), at.write(weight, to + count);
        });
        for (size_t i = 0; i < 2 * count; i++)
            totals[i] += scratch[i];
    }
    for (size_t k = 0; k < count; k++)
        means[k] = totals[count + k].real() > 0 ? totals[k] / totals[count + k].real() : 0;
}

VECTORISED void departures(
    ConstGrid grid, const float* powers, const cfloat* still, ConstGrid probes, Departures sums)
{
    const size_t count = grid.columns;
    // The energies of each column's real and imaginary parts; and the row, weighted.
    std::vector<cfloat> scratch(2 * count);
    cfloat *columns = scratch.data(), *rest = columns + count;
    for (size_t m = 0; m < grid.rows; m++) {
        const cfloat *row = grid.row(m), *probe = probes.rows ? probes.values : still;
        const float* weights = powers ? powers + m * count : nullptr;
        const bool has_more = probes.rows > 1;
        Lanes energy[2] = {};
        Overlap overlap;
        along_row(count, [&, row, probe, weights, has_more](auto at, size_t parity) INLINED_LAMBDA {
            Lanes values, mean, column, weighted = Lanes{} + 1;
            at.read(row, values), at.read(still, mean), at.read(columns, column);
            if (weights)
                at.read(weights, weighted);
            values -= mean, weighted *= values, values *= weighted;
            at.write(column + values, columns), energy[parity] += values;
            overlap.add(at, parity, weighted, probe);
            if (has_more)
                at.write(weighted, rest);
        });
        sums.per_row[m] = total_of(energy[0] + energy[1]);
        for (size_t j = 0; j < probes.rows; j++) {
            if (j) {
                overlap = {};
                along_row(count, [&, probe = probes.row(j)](auto at, size_t parity) INLINED_LAMBDA {
                    Lanes weighted;
                    at.read(rest, weighted), overlap.add(at, parity, weighted, probe);
                });
            }
            sums.along[m * probes.rows + j] = overlap.total();
        }
    }
    for (size_t k = 0; k < count; k++)
        sums.per_column[k] = columns[k].real() + columns[k].imag();
}

} // namespace gr::sparse_isac
