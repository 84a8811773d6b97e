// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/hermitian.h"
#include "dsp/weighted_rows.h"
#include "estimators/patches/nodes.h"
#include "estimators/patches/patch_lines.h"

#include <limits>

namespace gr::sparse_isac {
namespace {

//! A free coefficient: where it lies in a patch's square, and its two vectors.
struct Unknown {
    size_t patch, place, in_time, in_band;
    double precision;
};

//! The cycles that a unit of each of a carrier's numbers adds.
std::array<double, 4> phase_terms(double y, double x) { return { -x, y, -x * y, y * y / 2 }; }

//! The products of lines with each other under the shares: conj(line a) line b, for b up to a.
struct Products {
    Products(const Lines& lines, const PatchAxis& axis, std::vector<cfloat>& weighted)
        : width(lines.width),
          values(width * width)
    {
        weighted = lines.values;
        for (size_t i = 0; i < axis.shares.size(); i++)
            for (size_t v = 0; v < width; v++)
                weighted[i * width + v] *= static_cast<float>(axis.shares[i]);
        constexpr size_t band = 48;
        for (size_t first = 0; first < width; first += band) {
            const size_t end = std::min(first + band, width);
            multiply({ lines.values.data() + first, 1, width, true },
                     { weighted.data(), width },
                     { end - first, axis.shares.size(), end },
                     { &values[first * width], width });
        }
        for (size_t a = 0; a < width; a++)
            for (size_t b = 0; b < a; b++)
                values[b * width + a] = std::conj(values[a * width + b]);
    }

    //! The products of the first `count` lines' parts in those from `first` to `end`.
    std::vector<cfloat> within(size_t first, size_t end, size_t count) const
    {
        std::vector<cfloat> parts(count * width);
        multiply({ values.data() + first, width, 1 },
                 { values.data() + first * width, width },
                 { count, end - first, width },
                 { parts.data(), width });
        return parts;
    }

    size_t width;
    std::vector<cfloat> values;
};

size_t append(ConstGrid rows, size_t at, Lines& lines)
{
    for (size_t r = 0; r < rows.rows; r++)
        for (size_t i = 0; i < rows.columns; i++)
            lines.values[i * lines.width + at + r] = rows.row(r)[i];
    return at + rows.rows;
}

VECTORISED void add_products(const std::vector<Unknown>& unknowns,
                             const cfloat* in_time,
                             size_t time_width,
                             const cfloat* in_band,
                             size_t band_width,
                             double sign,
                             Matrix& gram)
{
    for (size_t u = 0; u < unknowns.size(); u++) {
        const cfloat *time = in_time + unknowns[u].in_time * time_width,
                     *band = in_band + unknowns[u].in_band * band_width;
        const Matrix::Row row = gram[u];
        for (size_t v = u; v < unknowns.size(); v++)
            row.set(v,
                    row[v] + sign * cdouble(time[unknowns[v].in_time]) *
                                 cdouble(band[unknowns[v].in_band]));
    }
}

//! Takes the rows of a model from a grid's.
VECTORISED double subtract_rows(ConstGrid grid, const cfloat* model, Weights weights, Grid out)
{
    return change_rows(grid, weights, out, [=](size_t m, cfloat* row) INLINED_LAMBDA {
        const float* __restrict from = floats(model + m * grid.columns);
        float* __restrict to = floats(row);
        for (size_t i = 0; i < 2 * grid.columns; i++)
            to[i] -= from[i];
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
        : time(std::move(in_time)),
          band(std::move(in_band)),
          scale(1 / std::sqrt(elements)),
          nodes(time.vectors.data(), time.orders(), band.vectors.data(), band.orders()),
          fitted(time, band),
          subtracted(time, band)
    {
    }
    size_t square() const { return time.orders() * band.orders(); }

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
    PatchLines&
    use(const std::vector<Carrier>& carriers, const cfloat* coefficients, size_t antennas)
    {
        std::vector<std::array<size_t, 2>> orders;
        for (size_t p = 0; p < carriers.size(); p++)
            orders.push_back(orders_of([&](size_t place) {
                for (size_t a = 0; a < antennas; a++)
                    if (coefficients[(p * antennas + a) * square() + place] != cfloat{})
                        return true;
                return false;
            }));
        subtracted.set(carriers, orders);
        return subtracted;
    }

    //! After use(): `shapes` gets a row across the band for each vector in time.
    void shape(const cfloat* coefficients, size_t antenna, size_t antennas, float gain)
    {
        const Lines &in_time = subtracted.in_time, &in_band = subtracted.in_band;
        const size_t columns = band.points.size();
        std::vector<cfloat> rows(side * columns);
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

    PatchAxis time, band;
    float scale;
    Nodes nodes;
    Terms terms{};
    std::array<double, 4> bends{};
    PatchLines fitted, subtracted;
    std::vector<Unknown> unknowns;
    size_t patches = 0;
    Cholesky factor;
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
    d->scratch.resize(rows_in_block * columns);
    double energy = 0;
    for (size_t a = 0; a < antennas; a++) {
        d->shape(coefficients, a, antennas, d->scale);
        for (size_t first = 0; first < symbols; first += rows_in_block) {
            const size_t count = std::min(rows_in_block, symbols - first),
                         at = (a * symbols + first) * columns;
            lines.spread_in_time(d->shapes.data(), first, count, d->scratch.data());
            Weights own = weights;
            own.used = own.used ? own.used + first * columns : nullptr;
            own.powers = own.powers ? own.powers + first * columns : nullptr;
            energy += subtract_rows({ grids + at, count, columns },
                                    d->scratch.data(),
                                    own,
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
                       cfloat* out)
{
    const Lines& lines = d->use(carriers, coefficients, antennas).in_time;
    const size_t count = lines.firsts.back(), columns = d->band.points.size();
    const Lines in_time = steering(d->time, dopplers, -1), in_band = steering(d->band, delays, 1);
    std::vector<cfloat> by_doppler(count * in_time.width), by_delay(count * in_band.width);
    multiply({ lines.values.data(), 1, lines.width },
             { in_time.values.data(), in_time.width },
             { count, d->time.points.size(), in_time.width },
             { by_doppler.data(), in_time.width });
    for (size_t a = 0; a < antennas; a++) {
        d->shape(coefficients, a, antennas, 1);
        multiply({ d->shapes.data(), columns, 1 },
                 { in_band.values.data(), in_band.width },
                 { count, columns, in_band.width },
                 { by_delay.data(), in_band.width });
        for (size_t window = 0; window < 2; window++)
            multiply(
                { by_doppler.data() + in_time.firsts[window], 1, in_time.width },
                { by_delay.data() + in_band.firsts[window], in_band.width },
                { dopplers.size(), count, delays.size() },
                { out + (window * antennas + a) * dopplers.size() * delays.size(), delays.size() });
    }
}

void PatchBasis::factor(const std::vector<Carrier>& carriers,
                        const float* precisions,
                        const std::vector<Notch>& notches)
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
    d->unknowns.clear();
    for (size_t p = 0; p < carriers.size(); p++)
        for (size_t place = 0; place < square; place++)
            if (const float precision = precisions[p * square + place]; precision > 0)
                d->unknowns.push_back({ p,
                                        place,
                                        in_time.firsts[p] + place / width,
                                        in_band.firsts[p] + place % width,
                                        precision });

    const size_t time_count = in_time.firsts.back(), band_count = in_band.firsts.back();
    std::vector<size_t> time_ends{ time_count }, band_ends{ band_count };
    for (const Notch& notch : notches) {
        time_ends.push_back(append(notch.in_time, time_ends.back(), in_time));
        band_ends.push_back(append(notch.in_band, band_ends.back(), in_band));
    }
    const Products time(in_time, d->time, d->scratch), band(in_band, d->band, d->scratch);
    std::vector<cfloat> kept = time.values;
    Matrix& gram = d->factor.matrix;
    gram.reset(d->unknowns.size(), d->unknowns.size());
    for (size_t n = 0; n < notches.size(); n++) {
        std::vector<cfloat> lost = time.within(time_ends[n], time_ends[n + 1], time_count);
        for (size_t i = 0; i < lost.size() && notches[n].is_rest; i++)
            lost[i] = time.values[i] - lost[i];
        if (notches[n].in_band.rows)
            add_products(d->unknowns,
                         lost.data(),
                         time.width,
                         band.within(band_ends[n], band_ends[n + 1], band_count).data(),
                         band.width,
                         -1,
                         gram);
        for (size_t i = 0; i < lost.size() && !notches[n].in_band.rows; i++)
            kept[i] -= lost[i];
    }
    add_products(d->unknowns, kept.data(), time.width, band.values.data(), band.width, 1, gram);
    for (size_t u = 0; u < d->unknowns.size(); u++)
        gram[u].re[u] += d->unknowns[u].precision;
    d->factor.factor(4 * std::numeric_limits<float>::epsilon());
}

void PatchBasis::project(const cfloat* grids, size_t antennas, cfloat* sums)
{
    const size_t square = d->square(), symbols = d->time.points.size(),
                 columns = d->band.points.size();
    const Lines &in_time = d->fitted.in_time, &in_band = d->fitted.in_band;
    std::fill_n(sums, d->patches * antennas * square, cfloat{});
    if (d->unknowns.empty())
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
        for (const Unknown& u : d->unknowns)
            sums[(u.patch * antennas + a) * square + u.place] =
                std::conj(blocks[u.patch * square + u.place]) * d->scale;
    }
}

void PatchBasis::solve(const cfloat* slopes, size_t antennas, cfloat* steps) const
{
    const auto each = [&](auto visit) {
        for (size_t a = 0; a < antennas; a++)
            for (size_t u = 0; u < d->unknowns.size(); u++)
                visit(a,
                      u,
                      (d->unknowns[u].patch * antennas + a) * d->square() + d->unknowns[u].place);
    };
    Matrix rows(antennas, d->unknowns.size());
    each([&](size_t a, size_t u, size_t at) { rows[a].set(u, slopes[at]); });
    d->factor.solve(rows);
    std::fill_n(steps, d->patches * antennas * d->square(), cfloat{});
    each([&](size_t a, size_t u, size_t at) { steps[at] = cfloat(rows[a][u]); });
}

std::vector<std::vector<cdouble>> PatchBasis::informations() const
{
    std::vector<std::vector<cdouble>> all(d->patches);
    for (size_t first = 0, end = 0; first < d->unknowns.size(); first = end) {
        const size_t patch = d->unknowns[first].patch;
        while (end < d->unknowns.size() && d->unknowns[end].patch == patch)
            end++;
        Cholesky covariance;
        covariance.matrix = d->factor.inverse(first, end - first);
        covariance.factor();
        const Matrix information = covariance.inverse(0, end - first);
        for (size_t i = 0; i < end - first; i++)
            for (size_t j = 0; j < end - first; j++)
                all[patch].push_back(information[i][j] -
                                     (i == j ? d->unknowns[first + i].precision : 0));
    }
    return all;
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
