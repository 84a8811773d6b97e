// SPDX-License-Identifier: GPL-3.0-or-later
// The sidebands of symbols.h, for eight symbols at once. Only pairs of columns that lie within the
// lags cost anything, so a sparse allocation is as quick as its elements are few.
#include "dsp/packs.h"
#include <gnuradio/sparse_isac/receiver/symbols.h>

namespace gr::sparse_isac {
namespace {

// So many columns stay in the first cache while all lags pass.
constexpr size_t together = 96;

struct Column {
    Pack still; //!< the still echoes' spectrum
    Pack rest;  //!< what else was received
    Pack sizes; //!< the first one's power; and as the imaginary part, 0 in a hole and else 1
};

//! The higher of two columns, and the lower.
struct Neighbours {
    Column *high, *low;
};
using Pairs = std::vector<Neighbours>;

struct Symbols {
    explicit Symbols(const Spectra& in) : in(in), columns(in.grid.columns), sent(in.grid.columns) {}

    //! For each lag from 0 on; and so again for the next columns.
    std::vector<Pairs> pairs(int lags)
    {
        std::vector<Pairs> all((columns.size() / together + 1) * (lags + 1));
        for (size_t k = 0; k < columns.size(); k++)
            for (size_t j = k + 1; j-- > 0 && in.positions[k] - in.positions[j] <= lags;)
                all[k / together * (lags + 1) + in.positions[k] - in.positions[j]].push_back(
                    { &columns[k], &columns[j] });
        return all;
    }

    const Spectra& in;
    size_t rows = 0;
    std::vector<Column> columns;
    std::vector<Pack> sent;
};

VECTORISED void read(Symbols& s, size_t first)
{
    const size_t count = s.columns.size();
    Column* columns = s.columns.data();
    Pack* sent = s.sent.data();
    const cfloat* still = s.in.still;
    s.rows = std::min(lanes, s.in.grid.rows - first);
    rows_to_lanes(strided(s.in.elements + first * count, count, s.rows),
                  count,
                  [=](size_t k, const Values& v) INLINED_LAMBDA { store(sent[k], v); });
    rows_to_lanes(strided<const cfloat>(s.in.grid.row(first), count, s.rows),
                  count,
                  [=](size_t k, const Values& v) INLINED_LAMBDA {
                      const Values own = load(sent[k]) * still[k];
                      const Values moving{ v.re - still[k].real(), v.im - still[k].imag() };
                      store(columns[k].still, own), store(columns[k].rest, moving * load(sent[k]));
                      store(columns[k].sizes, { own.re * own.re + own.im * own.im, Lanes{} + 1 });
                  });
    const Rows<const float> powers = strided(s.in.powers, s.in.powers ? count : 0, s.rows);
    for (size_t k = 0; s.in.powers && k < count; k++) {
        const auto at = [&](size_t r) INLINED_LAMBDA { return powers.at[r][first * count + k]; };
        const Lanes given{ at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7) };
        const Lanes used = loose(columns[k].sizes.im) = WHERE(given > 0, Lanes{} + 1, Lanes{});
        loose(columns[k].rest.re) *= used, loose(columns[k].rest.im) *= used;
    }
}

//! Puts the rest, times the gains, back on the still channel.
VECTORISED void write(Symbols& s, size_t first, const float* gains)
{
    const size_t count = s.columns.size();
    const Column* columns = s.columns.data();
    Pack* values = s.sent.data();
    const cfloat* still = s.in.still;
    const Lanes gain = loose(gains);
    rows_to_lanes(strided<const cfloat>(s.in.grid.row(first), count, s.rows),
                  count,
                  [=](size_t k, const Values& v) INLINED_LAMBDA {
                      const Values sent = load(values[k]),
                                   rest = times_conjugate(load(columns[k].rest), sent);
                      const Lanes scale = gain / (sent.re * sent.re + sent.im * sent.im);
                      const auto is_used = loose(columns[k].sizes.im) > 0;
                      store(values[k],
                            { WHERE(is_used, rest.re * scale + still[k].real(), v.re),
                              WHERE(is_used, rest.im * scale + still[k].imag(), v.im) });
                  });
    lanes_to_rows(strided(s.in.grid.row(first), count, s.rows),
                  count,
                  [=](size_t k) INLINED_LAMBDA { return load(values[k]); });
}

//! Of one lag, each way.
struct Sidebands {
    Pack upper, lower, energies;
};

VECTORISED void measure(const Pairs& pairs, Sidebands& sums)
{
    // Each product has a sum of its own, so that none waits for another.
    Values upper[2] = { load(sums.upper) }, lower[2] = { load(sums.lower) };
    Values energies = load(sums.energies);
    const auto add = [](const Values& a, const Values& b, Values* to) INLINED_LAMBDA {
        to[0].re += a.re * b.re, to[0].im += a.im * b.re;
        to[1].re += a.im * b.im, to[1].im -= a.re * b.im;
    };
    for (const auto& [high, low] : pairs) {
        add(load(high->rest), load(low->still), upper);
        add(load(low->rest), load(high->still), lower);
        const Values above = load(high->sizes), below = load(low->sizes);
        energies = energies + Values{ above.im * below.re, below.im * above.re };
    }
    store(sums.upper, upper[0] + upper[1]), store(sums.lower, lower[0] + lower[1]);
    store(sums.energies, energies);
}

//! `amounts` has a Pack for each lag, from the most negative on.
VECTORISED void subtract(Symbols& s, int lags, const Pack* amounts)
{
    const int* positions = s.in.positions.data();
    Column* columns = s.columns.data();
    for (size_t k = 0, first = 0, end = 0; k < s.columns.size(); k++) {
        while (positions[k] - positions[first] > lags)
            first++;
        while (end < s.columns.size() && positions[end] - positions[k] <= lags)
            end++;
        Values sums[2] = {};
        for (size_t j = first; j < end; j++) {
            const Values amount = load(amounts[positions[k] - positions[j] + lags]),
                         still = load(columns[j].still);
            sums[0].re += amount.re * still.re, sums[0].im += amount.re * still.im;
            sums[1].re -= amount.im * still.im, sums[1].im += amount.im * still.re;
        }
        store(columns[k].rest, load(columns[k].rest) - (sums[0] + sums[1]));
    }
}

} // namespace

void sidebands(Spectra in, int lags, cdouble* overlaps, double* energies)
{
    const size_t count = lags + 1, width = 2 * lags + 1;
    Symbols symbols(in);
    const std::vector<Pairs> pairs = symbols.pairs(lags);
    for (size_t first = 0; first < in.grid.rows; first += lanes) {
        read(symbols, first);
        std::vector<Sidebands> sums(count);
        for (size_t i = 0; i < pairs.size(); i++)
            measure(pairs[i], sums[i % count]);
        for (size_t r = 0, at = first * width + lags; r < symbols.rows; r++, at += width)
            for (size_t lag = 0; lag < count; lag++) {
                const auto& [upper, lower, sizes] = sums[lag];
                overlaps[at + lag] = { upper.re[r], upper.im[r] }, energies[at + lag] = sizes.re[r];
                overlaps[at - lag] = { lower.re[r], lower.im[r] }, energies[at - lag] = sizes.im[r];
            }
    }
}

void subtract_sidebands(Spectra in, int lags, const cfloat* amounts, const float* gains)
{
    const size_t width = 2 * lags + 1;
    Symbols symbols(in);
    std::vector<Pack> own(width);
    for (size_t first = 0; first < in.grid.rows; first += lanes) {
        read(symbols, first);
        for (size_t r = 0; r < symbols.rows; r++)
            for (size_t lag = 0; lag < width; lag++) {
                const cfloat amount = amounts[(first + r) * width + lag];
                own[lag].re[r] = amount.real(), own[lag].im[r] = amount.imag();
            }
        subtract(symbols, lags, own.data());
        float own_gains[lanes] = {};
        std::copy_n(gains + first, symbols.rows, own_gains);
        write(symbols, first, own_gains);
    }
}

} // namespace gr::sparse_isac
