// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/weighted_rows.h"
#include "estimators/patches/nodes.h"
#include "estimators/patches/normal_equations.h"

namespace gr::sparse_isac {
namespace {

//! The cycles that a unit of each of a carrier's numbers adds.
std::array<double, 4> phase_terms(double y, double x) { return { -x, y, -x * y, y * y / 2 }; }

//! Takes the rows of a model from a grid's.
VECTORISED double subtract_rows(ConstGrid grid, const cfloat* model, Weights weights, Grid out)
{
    return subtract_weighted(
        grid, weights, out, [=](size_t m, auto at, Lanes& values) INLINED_LAMBDA {
            at.read(model + m * grid.columns, values);
        });
}

//! A patch's coefficients, and how many orders in time it uses.
INLINED size_t square_of(const cfloat* coefficients, const Nodes& nodes, Square& square)
{
    size_t orders = 0;
    square = {};
    for (size_t i = 0; i < nodes.rows; i++)
        for (size_t j = 0; j < nodes.columns; j++)
            if (const cfloat value = *coefficients++; value != cfloat{})
                square.set(i, j, value), orders = i + 1;
    return orders;
}

using Terms = std::array<RealSquare, 4>;

VECTORISED void shift_patch(const Nodes& nodes,
                            const double* ys,
                            const double* xs,
                            const cfloat* coefficients,
                            Carrier change,
                            cfloat* out)
{
    Square square, values;
    nodes.values(square, square_of(coefficients, nodes, square), values);
    for (size_t i = 0; i < nodes.rows; i++) {
        const double y = ys[i];
        double cycles[side] = {};
        for (size_t j = 0; j < nodes.columns; j++)
            cycles[j] = (change.doppler + change.chirp * y / 2) * y -
                        (change.delay + change.walk * y) * xs[j];
        for (size_t half = 0; half < packs_in_row; half++)
            store(values.at[i][half], load(values.at[i][half]) * turns(cycles + half * lanes, -1));
    }
    nodes.coefficients(values, nodes.rows, square);
    for (size_t i = 0; i < nodes.rows; i++)
        for (size_t j = 0; j < nodes.columns; j++)
            *out++ = square.get(i, j);
}

//! A polynomial's order n costs n (n + 1) / 2, which for Legendre's is its tapered bandwidth.
constexpr float cost_of(size_t order) { return order * (order + 1) / 2; }

//! Adds the energy, its costs across the band and in time, and the costs' slope along each term.
VECTORISED void add_moments(
    const Nodes& nodes, const Terms& terms, const cfloat* coefficients, double* sums, double* pulls)
{
    Square square, values, costly;
    const size_t orders = square_of(coefficients, nodes, square);
    nodes.values(square, orders, values);
    for (size_t i = 0; i < orders; i++)
        for (size_t j = 0; j < nodes.columns; j++) {
            const double power = std::norm(cdouble(square.get(i, j)));
            sums[0] += power, sums[1] += power * cost_of(j), sums[2] += power * cost_of(i);
            square.set(i, j, square.get(i, j) * (cost_of(i) + cost_of(j)));
        }
    nodes.values(square, orders, costly);
    Lanes totals[4] = {};
    for (size_t i = 0; i < nodes.rows; i++)
        for (size_t half = 0; half < packs_in_row; half++) {
            const Values a = load(values.at[i][half]), b = load(costly.at[i][half]);
            for (size_t t = 0; t < 4; t++)
                totals[t] += (a.re * b.im - a.im * b.re) * loose(terms[t].at[i] + half * lanes);
        }
    for (size_t t = 0; t < 4 * lanes; t++)
        pulls[t / lanes] += totals[t / lanes][t % lanes];
}

} // namespace

struct PatchBasis::State {
    State(PatchAxis in_time, PatchAxis in_band, size_t elements)
        : axes(std::move(in_time), std::move(in_band)),
          scale(1 / std::sqrt(elements)),
          nodes(time.vectors.data(), time.orders(), band.vectors.data(), band.orders()),
          fitted(axes),
          subtracted(axes),
          equations(fitted)
    {
    }
    size_t square() const { return time.orders() * band.orders(); }

    void require_trends(size_t trends) const
    {
        if (trends > time.orders())
            throw std::invalid_argument("the axis does not have so many polynomials");
    }

    //! How far into each axis the places of a square reach for which `is_used` holds.
    template <typename IsUsed>
    std::array<size_t, 2> orders_of(IsUsed is_used) const
    {
        std::array<size_t, 2> orders{};
        for (size_t i = 0; i < time.orders(); i++)
            for (size_t j = 0; j < band.orders(); j++)
                if (is_used(i * band.orders() + j))
                    orders = { i + 1, std::max(orders[1], j + 1) };
        return orders;
    }

    //! The lines for the orders that these coefficients use.
    PatchLines& use(const std::vector<Carrier>& carriers,
                    const cfloat* coefficients,
                    size_t antennas,
                    const std::vector<double>& tones = {})
    {
        std::vector<std::array<size_t, 2>> orders;
        for (size_t p = 0; p < carriers.size(); p++)
            orders.push_back(orders_of([&](size_t place) {
                for (size_t a = 0; a < antennas; a++)
                    if (coefficients[(p * antennas + a) * square() + place] != cfloat{})
                        return true;
                return false;
            }));
        subtracted.set(carriers, orders, 0, tones);
        return subtracted;
    }

    //! After use(): `shapes` gets a row across the band for each vector in time.
    void shape(const cfloat* coefficients, size_t antenna, size_t antennas, float gain)
    {
        const Lines &in_time = subtracted.in_time, &in_band = subtracted.in_band;
        const size_t columns = band.points.size();
        std::vector<cfloat>& rows = scratch;
        rows.resize(std::max(rows.size(), side * columns));
        shapes.resize(in_time.firsts.back() * columns);
        for (size_t p = 0; p + 1 < in_time.firsts.size(); p++) {
            for (size_t k = 0; k < columns; k++)
                for (size_t j = 0; j < in_band.orders(p); j++)
                    rows[j * columns + k] =
                        in_band.values[k * in_band.width + in_band.firsts[p] + j] * gain;
            multiply({ coefficients + (p * antennas + antenna) * square(), band.orders(), 1 },
                     { rows.data(), columns },
                     { in_time.orders(p), in_band.orders(p), columns },
                     { shapes.data() + in_time.firsts[p] * columns, columns });
        }
    }

    Axes axes;
    const PatchAxis &time = axes.time, &band = axes.band;
    float scale;
    Nodes nodes;
    Terms terms{};
    std::array<double, 4> bends{};
    PatchLines fitted, subtracted;
    NormalEquations equations;
    size_t patches = 0;
    std::vector<cfloat> scratch, shapes;
};

PatchBasis::PatchBasis(PatchAxis time, PatchAxis band, size_t elements)
{
    for (const PatchAxis* axis : { &time, &band })
        if (axis->shares.size() != axis->points.size() ||
            axis->stretches.size() != axis->points.size() ||
            axis->polynomials.size() != axis->orders() * axis->points.size() ||
            axis->vectors.size() != axis->orders() * axis->orders())
            throw std::invalid_argument("an axis's tables do not match");
    d = std::make_unique<State>(std::move(time), std::move(band), elements);
    const Nodes& nodes = d->nodes;
    for (size_t t = 0; t < 4; t++) {
        Square values{}, of_point;
        for (size_t i = 0; i < nodes.rows; i++)
            for (size_t j = 0; j < nodes.columns; j++) {
                d->terms[t].at[i][j] = phase_terms(d->time.nodes[i], d->band.nodes[j])[t];
                values.set(i, j, d->terms[t].at[i][j] * nodes.root_weight(i, j));
            }
        nodes.coefficients(values, nodes.rows, of_point);
        d->bends[t] = 1e-30;
        for (size_t i = 0; i < nodes.rows; i++)
            for (size_t j = 0; j < nodes.columns; j++)
                d->bends[t] += two_pi * std::norm(of_point.get(i, j)) * (cost_of(i) + cost_of(j));
    }
}

PatchBasis::~PatchBasis() = default;
const PatchAxis& PatchBasis::time() const { return d->time; }
const PatchAxis& PatchBasis::band() const { return d->band; }
size_t PatchBasis::patches() const { return d->patches; }

double PatchBasis::subtract(const cfloat* grids,
                            size_t antennas,
                            const std::vector<Carrier>& carriers,
                            const cfloat* coefficients,
                            Weights weights,
                            cfloat* out)
{
    const size_t symbols = d->time.points.size(), columns = d->band.points.size();
    PatchLines& lines = d->use(carriers, coefficients, antennas);
    double energy = 0;
    for (size_t a = 0; a < antennas; a++) {
        d->shape(coefficients, a, antennas, d->scale);
        for (const Skeleton::Segment& segment : lines.in_time.skeleton->segments) {
            const size_t first = segment.first, count = segment.count,
                         at = (a * symbols + first) * columns;
            energy += subtract_rows({ grids + at, count, columns },
                                    lines.spread_in_time(d->shapes.data(), segment),
                                    from_element(weights, first * columns),
                                    { out + at, count, columns });
        }
    }
    return energy;
}

void PatchBasis::image(const std::vector<Carrier>& carriers,
                       const cfloat* coefficients,
                       size_t antennas,
                       const std::vector<double>& dopplers,
                       const std::vector<double>& delays,
                       size_t trends,
                       cfloat* out)
{
    d->require_trends(trends);
    Lines& lines = d->use(carriers, coefficients, antennas, dopplers).in_time;
    remove_trends(trends, lines);
    const size_t count = lines.firsts.back(), columns = d->band.points.size();
    const Lines in_time = steering(*lines.skeleton, dopplers, -1),
                in_band = steering(d->axes.all_columns, delays, 1);
    std::vector<cfloat> by_doppler(count * in_time.width), by_delay(count * in_band.width),
        shapes(count * columns);
    for (size_t window = 0; window < 2; window++) {
        const auto& across = d->axes.windows(d->axes.all_columns)[window][0];
        multiply({ lines.weighted(d->axes.windows(*lines.skeleton)[window], d->scratch),
                   1,
                   lines.width },
                 { in_time.values.data(), in_time.width },
                 { count, lines.points(), in_time.width },
                 { by_doppler.data(), in_time.width });
        for (size_t a = 0; a < antennas; a++, out += dopplers.size() * delays.size()) {
            if (!window || antennas > 1)
                d->shape(coefficients, a, antennas, 1);
            for (size_t row = 0; row < count * columns; row += columns)
                for (size_t k = 0; k < columns; k++)
                    shapes[row + k] = d->shapes[row + k] * across[k];
            multiply({ shapes.data(), columns, 1 },
                     { in_band.values.data(), in_band.width },
                     { count, columns, in_band.width },
                     { by_delay.data(), in_band.width });
            multiply({ by_doppler.data(), 1, in_time.width },
                     { by_delay.data(), in_band.width },
                     { dopplers.size(), count, delays.size() },
                     { out, delays.size() });
        }
    }
}

std::vector<double> PatchBasis::kept(const std::vector<double>& dopplers, size_t trends)
{
    d->require_trends(trends);
    d->subtracted.set({}, {}, 0, dopplers);
    const Lines lines = steering(*d->subtracted.in_time.skeleton, dopplers, 1);
    const std::vector<cfloat> parts = trends_of(trends, lines);
    std::vector<double> shares(dopplers.size(), 1);
    for (size_t i = 0; i < trends * shares.size(); i++)
        shares[i % shares.size()] -=
            std::norm(parts[i / shares.size() * lines.width + i % shares.size()]);
    return shares;
}

void PatchBasis::factor(const std::vector<Carrier>& carriers,
                        const float* precisions,
                        const std::vector<Notch>& notches,
                        size_t block_size)
{
    const size_t square = d->square(), width = d->band.orders();
    std::vector<std::array<size_t, 2>> orders;
    for (size_t p = 0; p < carriers.size(); p++)
        orders.push_back(
            d->orders_of([&](size_t place) { return precisions[p * square + place] > 0; }));
    size_t spare = 0;
    for (const Notch& notch : notches) {
        if (notch.in_time.columns != d->time.points.size() ||
            (notch.in_band.rows && notch.in_band.columns != d->band.points.size()))
            throw std::invalid_argument("a notch does not match the axes");
        spare += std::max(notch.in_time.rows, notch.in_band.rows);
    }
    d->patches = carriers.size();
    d->fitted.set(carriers, orders, spare);
    Lines &in_time = d->fitted.in_time, &in_band = d->fitted.in_band;
    d->equations.unknowns.clear();
    for (size_t p = 0; p < carriers.size(); p++)
        for (size_t place = 0; place < square; place++)
            if (const float precision = precisions[p * square + place]; precision > 0)
                d->equations.unknowns.push_back({ p,
                                                  place,
                                                  in_time.firsts[p] + place / width,
                                                  in_band.firsts[p] + place % width,
                                                  precision });

    d->equations.factor(notches, block_size);
}

void PatchBasis::project(const cfloat* grids, size_t antennas, cfloat* sums)
{
    const size_t square = d->square(), symbols = d->time.points.size(),
                 columns = d->band.points.size();
    const Lines &in_time = d->fitted.in_time, &in_band = d->fitted.in_band;
    std::fill_n(sums, d->patches * antennas * square, cfloat{});
    if (d->equations.unknowns.empty())
        return;
    d->shapes.resize(in_time.firsts.back() * columns);
    std::vector<cfloat> blocks(d->patches * square);
    for (size_t a = 0; a < antennas; a++) {
        d->fitted.sum_in_time(grids + a * symbols * columns, d->shapes.data());
        for (size_t p = 0; p < d->patches; p++)
            multiply({ d->shapes.data() + in_time.firsts[p] * columns, columns, 1, true },
                     { in_band.values.data() + in_band.firsts[p], in_band.width },
                     { in_time.orders(p), columns, in_band.orders(p) },
                     { &blocks[p * square], d->band.orders() });
        for (const Unknown& u : d->equations.unknowns)
            sums[(u.patch * antennas + a) * square + u.place] =
                std::conj(blocks[u.patch * square + u.place]) * d->scale;
    }
}

void PatchBasis::solve(const cfloat* slopes, size_t antennas, double enough, cfloat* steps)
{
    const std::vector<Unknown>& unknowns = d->equations.unknowns;
    std::vector<cfloat> values(unknowns.size());
    std::fill_n(steps, d->patches * antennas * d->square(), cfloat{});
    for (size_t a = 0; a < antennas; a++) {
        const auto place = [&](const Unknown& u) {
            return (u.patch * antennas + a) * d->square() + u.place;
        };
        for (size_t u = 0; u < unknowns.size(); u++)
            values[u] = slopes[place(unknowns[u])];
        d->equations.solve(values, a, antennas, enough);
        for (size_t u = 0; u < unknowns.size(); u++)
            steps[place(unknowns[u])] = values[u];
    }
}

std::vector<std::vector<cdouble>> PatchBasis::informations() const
{
    return d->patches ? d->equations.informations() : std::vector<std::vector<cdouble>>{};
}

void PatchBasis::shift(const cfloat* coefficients,
                       size_t antennas,
                       Carrier change,
                       cfloat* out) const
{
    for (size_t at = 0; at < antennas * d->square(); at += d->square())
        shift_patch(d->nodes,
                    d->time.nodes.data(),
                    d->band.nodes.data(),
                    coefficients + at,
                    change,
                    out + at);
}

PatchMoments PatchBasis::moments(const cfloat* coefficients, size_t antennas) const
{
    double sums[3] = { 1e-30, 0, 0 }, pulls[4] = {};
    for (size_t a = 0; a < antennas; a++)
        add_moments(d->nodes, d->terms, coefficients + a * d->square(), sums, pulls);
    const auto offset = [&](size_t t) { return pulls[t] / (d->bends[t] * sums[0]); };
    const auto square = [&](size_t t) { return sums[1 + t] / (two_pi * d->bends[t] * sums[0]); };
    return { sums[0], { offset(0), offset(1), offset(2), offset(3) }, square(0), square(1) };
}

} // namespace gr::sparse_isac
