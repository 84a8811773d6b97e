// SPDX-License-Identifier: GPL-3.0-or-later
// The sidebands of symbols.h, for eight symbols at once. Only pairs of columns that lie within the
// lags cost anything, so a sparse allocation is as quick as its elements are few.
#include "dsp/packs.h"
#include <gnuradio/sparse_isac/receiver/symbols.h>

#include <cstring>

namespace gr::sparse_isac {
namespace {

// So many columns stay in the first cache while all lags pass.
constexpr size_t together = 96;
// The registers of AVX-512 hold the sums of so many lags, and those of AVX2 hold one lag's.
constexpr size_t wide_lags = 3;

//! A Pack in two vectors, with the arithmetic that it has in a Wide one: lane by lane.
struct Halves {
    Lanes first, second;
    INLINED Halves operator*(const Halves& b) const
    {
        return { first * b.first, second * b.second };
    }
    INLINED void operator+=(const Halves& b) { first += b.first, second += b.second; }
};

INLINED void fetch(const Pack& pack, Halves& to) { to = { loose(pack.re), loose(pack.im) }; }
INLINED void fetch(const Pack& pack, Wide& to) { to = *reinterpret_cast<const Wide*>(&pack); }
INLINED void swap_halves(const Halves& v, Halves& to) { to = { v.second, v.first }; }
INLINED void swap_halves(const Wide& v, Wide& to) { to = EXCHANGED(v); }

template <typename Vector>
INLINED Values halves_of(const Vector& v)
{
    Pack pack;
    std::memcpy(&pack, &v, sizeof pack);
    return load(pack);
}

//! The sum of a conj(b), from those of a b and of a's swapped halves times b.
template <typename Vector>
INLINED Values overlap(const Vector& straight, const Vector& crossed)
{
    const Values re = halves_of(straight), im = halves_of(crossed);
    return { re.re + re.im, im.re - im.im };
}

struct Column {
    Pack still; //!< the still echoes' spectrum
    Pack rest;  //!< what else was received
    Pack sizes; //!< the first one's power; and as the imaginary part, 0 in a hole and else 1
};

//! A column, and those that lie a few successive lags below it.
struct Neighbours {
    const Column *high, *low[wide_lags];
};
using Pairs = std::vector<Neighbours>;

struct Symbols {
    explicit Symbols(const Spectra& in) : in(in), columns(in.grid.columns), sent(in.grid.columns) {}

    //! For each of the `groups` of `size` lags, from 0 on; and so again for the next columns.
    std::vector<Pairs> pairs(size_t groups, size_t size) const
    {
        static const Column none{};
        std::vector<Pairs> all((columns.size() / together + 1) * groups);
        for (size_t k = 0; k < columns.size(); k++)
            for (size_t j = k + 1, lag;
                 j-- > 0 && (lag = in.positions[k] - in.positions[j]) < groups * size;) {
                Pairs& own = all[k / together * groups + lag / size];
                if (own.empty() || own.back().high != &columns[k])
                    own.push_back({ &columns[k], { &none, &none, &none } });
                own.back().low[lag % size] = &columns[j];
            }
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

template <typename Vector, size_t Lags>
INLINED void measure(const Pairs& pairs, Sidebands* sums)
{
    Vector upper[Lags][2] = {}, lower[Lags][2] = {}, energies[Lags] = {};
    for (const auto& [high, lows] : pairs) {
        Vector rest[2], still[2], sizes, low;
        fetch(high->rest, rest[0]), swap_halves(rest[0], rest[1]);
        fetch(high->still, still[0]), swap_halves(still[0], still[1]);
        fetch(high->sizes, low), swap_halves(low, sizes);
#pragma GCC unroll 3
        for (size_t i = 0; i < Lags; i++) {
            fetch(lows[i]->still, low), upper[i][0] += rest[0] * low, upper[i][1] += rest[1] * low;
            fetch(lows[i]->rest, low), lower[i][0] += still[0] * low, lower[i][1] += still[1] * low;
            fetch(lows[i]->sizes, low), energies[i] += sizes * low;
        }
    }
#pragma GCC unroll 3
    for (size_t i = 0; i < Lags; i++) {
        const Values below = overlap(lower[i][0], lower[i][1]);
        store(sums[i].upper, load(sums[i].upper) + overlap(upper[i][0], upper[i][1]));
        store(sums[i].lower, load(sums[i].lower) + Values{ below.re, -below.im });
        store(sums[i].energies, load(sums[i].energies) + halves_of(energies[i]));
    }
}

VECTORISED void measure_narrow(const Pairs& pairs, Sidebands* sums)
{
    measure<Halves, 1>(pairs, sums);
}
WIDELY_VECTORISED void measure_wide(const Pairs& pairs, Sidebands* sums)
{
    measure<Wide, wide_lags>(pairs, sums);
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
    const size_t size = has_wide_vectors() ? wide_lags : 1, groups = lags / size + 1;
    const std::vector<Pairs> pairs = symbols.pairs(groups, size);
    for (size_t first = 0; first < in.grid.rows; first += lanes) {
        read(symbols, first);
        std::vector<Sidebands> sums(groups * size);
        for (size_t i = 0; i < pairs.size(); i++)
            (size > 1 ? measure_wide : measure_narrow)(pairs[i], &sums[i % groups * size]);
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
