// SPDX-License-Identifier: GPL-3.0-or-later
// The sidebands of symbols.h. Eight symbols are worked on at once, one in each lane.
#include "dsp/packs.h"
#include <gnuradio/sparse_isac/receiver/symbols.h>

namespace gr::sparse_isac {
namespace {

INLINED Values conj(const Values& v) { return { v.re, -v.im }; }

//! Eight symbols of one column. `weights` has 1 outside holes, and the power of `still`.
struct Column {
    Pack element, still, moving, weights;
};

INLINED void read_symbols(Spectra in, size_t first, size_t rows, std::vector<Column>& to)
{
    const size_t count = in.grid.columns;
    rows_to_lanes(strided(in.elements + first * count, count, rows),
                  count,
                  [&](size_t k, const Values& element) INLINED_LAMBDA {
                      const Values still = element * in.still[k];
                      store(to[k].element, element), store(to[k].still, still);
                      store(to[k].weights,
                            { Lanes{} + 1, still.re * still.re + still.im * still.im });
                  });
    for (size_t r = 0; in.powers && r < rows; r++)
        for (size_t k = 0; k < count; k++)
            to[k].weights.re[r] = in.powers[(first + r) * count + k] > 0;
    rows_to_lanes(strided<const cfloat>(in.grid.row(first), count, rows),
                  count,
                  [&](size_t k, const Values& value) INLINED_LAMBDA {
                      store(to[k].moving,
                            { value.re - in.still[k].real(), value.im - in.still[k].imag() });
                  });
}

//! For each lag from 0 up, the columns that lie so far apart: the upper one, and the lower.
std::vector<std::vector<std::pair<int, int>>> pairs_by_lag(const std::vector<int>& at, int lags)
{
    std::vector<std::vector<std::pair<int, int>>> pairs(lags + 1);
    for (int upper = 0; upper < static_cast<int>(at.size()); upper++)
        for (int lower = upper; lower >= 0 && at[upper] - at[lower] <= lags; lower--)
            pairs[at[upper] - at[lower]].emplace_back(upper, lower);
    return pairs;
}

struct Sideband {
    Values overlap{};
    Lanes energy{};

    INLINED void add(const Column& at, const Column& from)
    {
        overlap = overlap + load(at.moving) * conj(load(from.still));
        energy += loose(at.weights.re) * loose(from.weights.im);
    }
};

} // namespace

VECTORISED void sidebands(Spectra in, int lags, cdouble* overlaps, double* energies)
{
    const auto pairs = pairs_by_lag(in.positions, lags);
    std::vector<Column> columns(in.grid.columns);
    for (size_t m = 0; m < in.grid.rows; m += lanes) {
        const size_t rows = std::min<size_t>(lanes, in.grid.rows - m);
        read_symbols(in, m, rows, columns);
        for (Column& column : columns) {
            const Values received = load(column.moving) * load(column.element);
            const Lanes used = loose(column.weights.re);
            store(column.moving, { received.re * used, received.im * used });
        }
        for (int lag = 0; lag <= lags; lag++) {
            Sideband up, down;
            for (const auto& [upper, lower] : pairs[lag])
                up.add(columns[upper], columns[lower]), down.add(columns[lower], columns[upper]);
            for (size_t r = 0; r < rows; r++) {
                const size_t middle = (m + r) * (2 * lags + 1) + lags;
                overlaps[middle + lag] = { up.overlap.re[r], up.overlap.im[r] };
                overlaps[middle - lag] = { down.overlap.re[r], down.overlap.im[r] };
                energies[middle + lag] = up.energy[r], energies[middle - lag] = down.energy[r];
            }
        }
    }
}

VECTORISED void subtract_sidebands(Spectra in, int lags, const cfloat* amounts, const float* gains)
{
    const size_t count = in.grid.columns, width = 2 * lags + 1;
    const int* at = in.positions.data();
    std::vector<Column> columns(count);
    std::vector<Pack> by_lag(width);
    for (size_t m = 0; m < in.grid.rows; m += lanes) {
        const size_t rows = std::min<size_t>(lanes, in.grid.rows - m);
        read_symbols(in, m, rows, columns);
        rows_to_lanes(strided(amounts + m * width, width, rows),
                      width,
                      [&](size_t i, const Values& v) INLINED_LAMBDA { store(by_lag[i], v); });
        Lanes gain{};
        for (size_t r = 0; r < rows; r++)
            gain[r] = gains[m + r];
        size_t low = 0, high = 0;
        lanes_to_rows(strided(in.grid.row(m), count, rows), count, [&](size_t k) INLINED_LAMBDA {
            while (at[low] < at[k] - lags)
                low++;
            while (high < count && at[high] <= at[k] + lags)
                high++;
            Values added{};
            for (size_t from = low; from < high; from++)
                added = added + load(by_lag[lags + at[k] - at[from]]) * load(columns[from].still);
            const Values element = load(columns[k].element), moving = load(columns[k].moving);
            const Lanes power = element.re * element.re + element.im * element.im;
            const Values share = added * conj(element);
            const auto is_used = loose(columns[k].weights.re) > 0;
            const Lanes re = WHERE(is_used, gain * (moving.re - share.re / power), moving.re);
            const Lanes im = WHERE(is_used, gain * (moving.im - share.im / power), moving.im);
            return Values{ re + in.still[k].real(), im + in.still[k].imag() };
        });
    }
}

} // namespace gr::sparse_isac
