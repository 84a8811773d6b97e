// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/hermitian.h"
#include "estimators/patches/nodes.h"
#include <gnuradio/sparse_isac/dsp/solve.h>
#include <gnuradio/sparse_isac/estimators/patches/points.h>

#include <numeric>

namespace gr::sparse_isac {
namespace {

// The Gram matrix was summed in single precision. Below this, it says nothing.
constexpr double least_information = 3e-6;
constexpr int most_steps = 40, most_additions = 3;
// Terms that leave more than half of what is amiss would not make a body a point.
constexpr double mended_share = 0.5;
constexpr double longest_step_cells = 0.3;
// A fit ends when a step gains less than this many noise powers, or this share of what is amiss.
constexpr double small_gain = 0.02, creeping_share = 0.01;
// A second point is looked for at so many places to each side, a quarter of a cell apart.
constexpr int searched = 20;

//! The data of antennas that share their information, in coordinates where its noise is white.
struct Group {
    Matrix root;   //!< [value][free coefficient], conjugated
    Matrix seeing; //!< [free coefficient][value]: minus the root
    Matrix data;   //!< [antenna][value]
};

struct Whitened {
    std::vector<std::array<size_t, 2>> places;
    size_t orders = 0, values = 0;
    std::vector<Group> groups;
};

//! The amplitudes that suit some amounts best on one group's antennas.
struct Amplitudes {
    Matrix seen, rest, values; //!< [point][value], [antenna][value], [point][antenna]
    cdouble inverse[2][2];
};

struct Solution {
    std::vector<double> amounts;
    Square points[PointFit::most_points];
    std::vector<Amplitudes> groups;
    double misfit;
};

struct Model {
    Nodes nodes;
    std::vector<Square> terms;
    size_t first_shared;
    RealSquare roots{};
};

//! exp(x) to the precision of a float, for |x| up to 4.
INLINED void exponentiate(Lanes& x)
{
    x = WHERE(x > 4, Lanes{} + 4, WHERE(x < -4, Lanes{} - 4, x)) * 0.125f;
    x *= 1 + x * (0.5f +
                  x * (1.0f / 6 +
                       x * (1.0f / 24 + x * (1.0f / 120 + x * (1.0f / 720 + x * (1.0f / 5040))))));
    for (int doubling = 0; doubling < 3; doubling++)
        x *= x + 2;
    x += 1;
}

INLINED void point_at(const Model& model, const double* amounts, Square& point)
{
    point = {};
    for (size_t t = 0; t < model.terms.size(); t++)
        for (size_t i = 0; i < model.nodes.rows && amounts[t] != 0; i++)
            for (size_t half = 0; half < packs_in_row; half++)
                store(point.at[i][half],
                      load(point.at[i][half]) +
                          load(model.terms[t].at[i][half]) * static_cast<float>(amounts[t]));
    for (size_t i = 0; i < model.nodes.rows; i++)
        for (size_t half = 0; half < packs_in_row; half++) {
            Pack& pack = point.at[i][half];
            double radians[lanes];
            std::copy_n(pack.im, lanes, radians);
            Lanes size = loose(pack.re);
            exponentiate(size);
            size *= loose(model.roots.at[i] + half * lanes);
            const Values phase = turns(radians, 1 / two_pi);
            store(pack, { phase.re * size, phase.im * size });
        }
}

//! Values at the nodes, as the patch's free coefficients: their conjugates, in one column.
INLINED void free_part(
    const Model& model, const Whitened& patch, const Square& values, Matrix& free, size_t column)
{
    Square coefficients;
    model.nodes.coefficients(values, patch.orders, coefficients);
    for (size_t u = 0; u < patch.places.size(); u++)
        free[u].set(column, std::conj(coefficients.get(patch.places[u][0], patch.places[u][1])));
}

//! Takes out of `row` what the points can mimic, and gives their amplitudes in it.
INLINED void project_out(const Amplitudes& at, Matrix::Row row, cdouble* amplitudes)
{
    const size_t points = at.seen.rows(), rank = at.seen.columns();
    cdouble sums[2] = {};
    for (size_t p = 0; p < points; p++)
        sums[p] = dot(at.seen[p], row, rank);
    for (size_t p = 0; p < points; p++) {
        amplitudes[p] = at.inverse[p][0] * sums[0] + at.inverse[p][1] * sums[1];
        add_scaled(at.seen[p], -amplitudes[p], rank, row);
    }
}

//! For points whose free coefficients are the columns of `free`. Returns the misfit.
INLINED double solve_group(const Group& group, const Matrix& free, Amplitudes& at)
{
    const size_t points = free.columns(), rank = group.root.rows(), antennas = group.data.rows();
    negated_product(free, group.seeing, at.seen);
    at.values.reset(points, antennas);
    const double first = dot(at.seen[0], at.seen[0], rank).real() + 1e-12;
    const double second = points > 1 ? dot(at.seen[1], at.seen[1], rank).real() + 1e-12 : 1;
    const cdouble crossed = points > 1 ? dot(at.seen[0], at.seen[1], rank) : 0;
    const double scale = 1 / (first * second - std::norm(crossed));
    at.inverse[0][0] = second * scale, at.inverse[0][1] = -crossed * scale;
    at.inverse[1][0] = -std::conj(crossed) * scale, at.inverse[1][1] = first * scale;
    at.rest = group.data;
    double misfit = 0;
    for (size_t a = 0; a < antennas; a++) {
        cdouble amplitudes[2];
        project_out(at, at.rest[a], amplitudes);
        for (size_t p = 0; p < points; p++)
            at.values[p].set(a, amplitudes[p]);
        misfit += dot(at.rest[a], at.rest[a], rank).real();
    }
    return misfit;
}

VECTORISED void
solve(const Model& model, const Whitened& patch, size_t points, Matrix& free, Solution& at)
{
    free.reset(patch.places.size(), points);
    for (size_t p = 0; p < points; p++) {
        point_at(model, &at.amounts[p * model.terms.size()], at.points[p]);
        free_part(model, patch, at.points[p], free, p);
    }
    at.groups.resize(patch.groups.size()), at.misfit = 0;
    for (size_t g = 0; g < patch.groups.size(); g++)
        at.misfit += solve_group(patch.groups[g], free, at.groups[g]);
}

//! An amount that is fitted, and the unknown that moves it.
struct Free {
    size_t point, term, unknown;
};

//! Re(J^H J) and Re(J^H rest), where J holds the model's derivatives by the unknowns.
struct Equations {
    Equations() = default;
    //! `is_free` is [point][term].
    Equations(const Model& model, const std::vector<bool>& is_free)
    {
        const size_t count = model.terms.size();
        std::vector<size_t> firsts(count);
        size_t size = 0;
        for (size_t i = 0; i < is_free.size(); i++) {
            const size_t term = i % count;
            const bool is_shared = i >= count && term >= model.first_shared;
            if (is_free[is_shared ? term : i])
                free.push_back(
                    { i / count, term, is_shared ? firsts[term] : firsts[term] = size++ });
        }
        bends.resize(size * size), pulls.resize(size);
    }

    //! Lets one unknown follow all others. Returns what it gains.
    double eliminate(size_t u)
    {
        const size_t size = pulls.size();
        const double pivot = bends[u * size + u], gain = pulls[u] * pulls[u] / pivot;
        for (size_t i = 0; i < size; i++) {
            const double share = i == u ? 0 : bends[i * size + u] / pivot;
            for (size_t j = 0; j < size; j++)
                bends[i * size + j] -= share * bends[u * size + j];
            pulls[i] -= share * pulls[u];
        }
        pulls[u] = 0;
        return gain;
    }

    std::vector<Free> free;
    std::vector<double> bends, pulls;
};

//! Adds one group's share. `derivatives` has the free coefficients of each of the model's.
INLINED void add_equations(const Group& group,
                           const Amplitudes& at,
                           const Matrix& derivatives,
                           Matrix& slopes,
                           Equations& equations)
{
    auto& [free, bends, pulls] = equations;
    const size_t rank = group.root.rows(), antennas = group.data.rows(), points = at.seen.rows(),
                 size = pulls.size();
    negated_product(derivatives, group.seeing, slopes);
    cdouble sizes[2][2];
    for (size_t p = 0; p < points * points; p++)
        sizes[p / points][p % points] = dot(at.values[p / points], at.values[p % points], antennas);
    for (size_t f = 0; f < free.size(); f++) {
        const auto [point, term, unknown] = free[f];
        cdouble mimicked[2];
        project_out(at, slopes[f], mimicked);
        for (size_t a = 0; a < antennas; a++)
            pulls[unknown] +=
                (dot(slopes[f], at.rest[a], rank) * std::conj(at.values[point][a])).real();
        for (size_t g = 0; g <= f; g++) {
            const double product =
                (dot(slopes[f], slopes[g], rank) * sizes[point][free[g].point]).real();
            bends[unknown * size + free[g].unknown] += product;
            bends[free[g].unknown * size + unknown] += g < f ? product : 0;
        }
    }
}

VECTORISED void linearise(const Model& model,
                          const Whitened& patch,
                          const Solution& at,
                          double noise,
                          Matrix& derivatives,
                          Matrix& slopes,
                          Equations& equations)
{
    auto& [free, bends, pulls] = equations;
    const size_t size = pulls.size();
    std::fill(bends.begin(), bends.end(), 0.0), std::fill(pulls.begin(), pulls.end(), 0.0);
    derivatives.reset(patch.places.size(), free.size());
    for (size_t f = 0; f < free.size(); f++) {
        const Square &point = at.points[free[f].point], &term = model.terms[free[f].term];
        Square values;
        for (size_t i = 0; i < model.nodes.rows; i++)
            for (size_t half = 0; half < packs_in_row; half++)
                store(values.at[i][half], load(point.at[i][half]) * load(term.at[i][half]));
        free_part(model, patch, values, derivatives, f);
    }
    for (size_t g = 0; g < patch.groups.size(); g++)
        add_equations(patch.groups[g], at.groups[g], derivatives, slopes, equations);
    // No amount is expected beyond ten, which holds back what the data leaves open.
    for (size_t u = 0; u < size; u++)
        bends[u * size + u] += noise / 100 + 1e-9 * bends[u * size + u];
}

//! The delay and Doppler at which what `at` leaves is most like a point with these other amounts.
VECTORISED void highest_peak(const Model& model,
                             const Whitened& patch,
                             const Solution& at,
                             const std::vector<Pack>& in_band,
                             const std::vector<cfloat>& in_time,
                             double* amounts)
{
    constexpr size_t count = 2 * searched + 1, packs = (count + lanes - 1) / lanes;
    Square shape, pulls, values;
    amounts[0] = amounts[1] = 0;
    point_at(model, amounts, shape);
    Lanes heights[count][packs] = {};
    const size_t antennas = patch.groups[0].data.rows();
    for (size_t a = 0; a < antennas * patch.groups.size(); a++) {
        const Matrix &root = patch.groups[a / antennas].root, &rest = at.groups[a / antennas].rest;
        Matrix sums(1, patch.places.size());
        for (size_t r = 0; r < root.rows(); r++)
            add_scaled(root[r], rest[a % antennas][r], patch.places.size(), sums[0]);
        pulls = {};
        for (size_t u = 0; u < patch.places.size(); u++)
            pulls.set(patch.places[u][0], patch.places[u][1], cfloat(sums[0][u]));
        model.nodes.values(pulls, patch.orders, values);
        Values by_delay[side][packs] = {};
        for (size_t i = 0; i < model.nodes.rows; i++)
            for (size_t j = 0; j < model.nodes.columns; j++) {
                const cfloat value = values.get(i, j) * std::conj(shape.get(i, j));
                for (size_t k = 0; k < packs; k++)
                    by_delay[i][k] = by_delay[i][k] + load(in_band[j * packs + k]) * value;
            }
        for (size_t row = 0; row < count; row++)
            for (size_t k = 0; k < packs; k++) {
                Values sum{};
                for (size_t i = 0; i < model.nodes.rows; i++)
                    sum = sum + by_delay[i][k] * in_time[row * side + i];
                heights[row][k] += sum.re * sum.re + sum.im * sum.im;
            }
    }
    // With one symbol, all Dopplers are alike.
    const bool has_doppler = model.nodes.rows > 1;
    float top = -1;
    for (int row = has_doppler ? 0 : searched; row <= (has_doppler ? 2 : 1) * searched; row++)
        for (int k = 0; k <= 2 * searched; k++)
            if (const float height = heights[row][k / lanes][k % lanes]; height > top)
                top = height, amounts[0] = (k - searched) / 4.0,
                amounts[1] = (row - searched) / 4.0;
}

VECTORISED Whitened
whitened(const PatchEvidence& evidence, size_t rows, size_t columns, size_t antennas, size_t groups)
{
    Whitened patch;
    for (size_t place = 0; place < rows * columns; place++)
        if (evidence.is_free[place])
            patch.places.push_back({ place / columns, place % columns }),
                patch.orders = place / columns + 1;
    const size_t size = patch.places.size();
    for (size_t g = 0; g < groups; g++) {
        Matrix information(size, size), coefficients(antennas, size), pulls(antennas, size);
        for (size_t u = 0; u < size; u++) {
            for (size_t v = 0; v < size; v++)
                information[u].set(v, evidence.information[(g * size + u) * size + v]);
            for (size_t a = 0; a < antennas; a++) {
                const auto [i, j] = patch.places[u];
                const size_t at = ((g * antennas + a) * rows + i) * columns + j;
                coefficients[a].set(u, evidence.coefficients[at]);
                pulls[a].set(u, evidence.pulls[at]);
            }
        }
        auto& [root, seeing, data] = patch.groups.emplace_back();
        root = root_of(std::move(information), least_information, pulls);
        data.reset(antennas, root.rows()), seeing.reset(size, root.rows());
        for (size_t r = 0; r < root.rows(); r++) {
            for (size_t u = 0; u < size; u++)
                seeing[u].set(r, -root[r][u]), root[r].im[u] *= -1;
            for (size_t a = 0; a < antennas; a++)
                data[a].set(r, dot(root[r], coefficients[a], size) + pulls[a][r]);
        }
        patch.values += antennas * root.rows();
    }
    return patch;
}

struct Workspace {
    Model model;
    size_t antennas;
    std::vector<Whitened> patches = {};
    //! The conjugates of the tones that a second point is looked for with.
    std::vector<Pack> in_band = {};
    std::vector<cfloat> in_time = {};
    Solution solutions[2] = {};
    Matrix scratch = {}, slopes = {};

    void make_tones()
    {
        constexpr size_t count = 2 * searched + 1, packs = (count + lanes - 1) / lanes;
        in_band.resize(side * packs), in_time.resize(count * side);
        for (size_t node = 0; node < side; node++)
            for (size_t k = 0; k < count; k++) {
                const float cells = (static_cast<int>(k) - searched) / 4.0f;
                const cfloat tone = std::polar(1.0f, -cells * model.terms[0].get(0, node).imag());
                Pack& pack = in_band[node * packs + k / lanes];
                pack.re[k % lanes] = tone.real(), pack.im[k % lanes] = tone.imag();
                in_time[k * side + node] =
                    std::polar(1.0f, -cells * model.terms[1].get(node, 0).imag());
            }
    }
};

//! The fit of one patch's points.
struct Descent {
    Descent(Workspace& space, const Whitened& patch, size_t points, double noise)
        : space(space),
          model(space.model),
          patch(patch),
          points(points),
          count(model.terms.size()),
          noise(noise)
    {
    }

    void start(const double* amounts)
    {
        at->amounts.assign(amounts, amounts + points * count);
        if (points > 1 && std::isnan(at->amounts[count])) {
            if (space.in_band.empty())
                space.make_tones();
            solve(model, patch, 1, space.scratch, *at);
            highest_peak(model, patch, *at, space.in_band, space.in_time, &at->amounts[count]);
        }
        solve(model, patch, points, space.scratch, *at);
    }

    double amiss() const { return at->misfit - patch.values * noise; }

    void run(const std::vector<bool>& is_free)
    {
        equations = Equations(model, is_free);
        for (int number = 0; number < most_steps; number++) {
            linearise(model, patch, *at, noise, space.scratch, space.slopes, equations);
            std::vector<double> step = equations.pulls;
            solve_damped(equations.bends.data(), step.size(), 0, step.data(), 1);
            const double gain =
                std::inner_product(step.begin(), step.end(), equations.pulls.begin(), 0.0);
            if (gain < creeping_share * amiss() || !step_down(step) || gain < small_gain * noise)
                return;
        }
    }

    //! Tries ever shorter steps, and takes the first that lowers the misfit.
    bool step_down(const std::vector<double>& step)
    {
        double length = 1, longest = longest_step_cells;
        // Two points that met could not part again: the misfit is level there.
        if (points > 1)
            longest = std::min(longest,
                               1e-3 + std::hypot(at->amounts[0] - at->amounts[count],
                                                 at->amounts[1] - at->amounts[count + 1]) /
                                          4);
        for (const Free& f : equations.free)
            length = std::max(length, std::abs(step[f.unknown]) / (f.term < 2 ? longest : 1));
        for (double share = 1; share > 0.05; share /= 4) {
            trial->amounts = at->amounts;
            for (const Free& f : equations.free)
                trial->amounts[f.point * count + f.term] += share / length * step[f.unknown];
            solve(model, patch, points, space.scratch, *trial);
            if (trial->misfit < at->misfit)
                return std::swap(at, trial), true;
        }
        return false;
    }

    //! Frees the terms that gain more than their penalty in the linear model, the best first.
    //! Returns whether any did, and they mend enough of what is amiss.
    bool add_terms(const double* penalties, std::vector<bool>& is_free)
    {
        std::vector<bool> is_offered = is_free;
        for (size_t i = 0; i < is_free.size(); i++)
            is_offered[i] = is_free[i] || penalties[i % count] * noise < at->misfit;
        if (is_offered == is_free)
            return false;
        Equations all(model, is_offered);
        linearise(model, patch, *at, noise, space.scratch, space.slopes, all);
        for (const Free& f : all.free)
            if (is_free[f.point * count + f.term] && (!f.point || f.term < model.first_shared))
                all.eliminate(f.unknown);
        double gained = 0;
        for (const size_t size = all.pulls.size();;) {
            const auto profit = [&](const Free& f) {
                return std::pow(all.pulls[f.unknown], 2) / all.bends[f.unknown * (size + 1)] -
                       penalties[f.term] * noise;
            };
            const Free best =
                *std::max_element(all.free.begin(), all.free.end(), [&](auto& a, auto& b) {
                    return profit(a) < profit(b);
                });
            if (!(profit(best) > 0))
                return gained > std::max(mended_share * amiss(), 0.0);
            gained += all.eliminate(best.unknown);
            is_free[best.point * count + best.term] = true;
        }
    }

    Workspace& space;
    const Model& model;
    const Whitened& patch;
    const size_t points, count;
    const double noise;
    Solution *at = &space.solutions[0], *trial = &space.solutions[1];
    Equations equations;
};

} // namespace

struct PointFit::State : Workspace {
};

PointFit::PointFit(const PointTerms& given,
                   size_t antennas,
                   size_t groups,
                   const std::vector<PatchEvidence>& patches)
    : d(new State{ { { { given.time_vectors, given.rows, given.band_vectors, given.columns },
                       std::vector<Square>(given.count),
                       given.first_shared },
                     antennas } })
{
    if (given.count < 2)
        throw std::invalid_argument("a point needs a delay and a Doppler");
    if (!groups || antennas % groups)
        throw std::invalid_argument("the groups must have equally many antennas");
    for (size_t i = 0; i < given.rows; i++)
        for (size_t j = 0; j < given.columns; j++) {
            d->model.roots.at[i][j] = d->model.nodes.root_weight(i, j);
            for (size_t t = 0; t < given.count; t++)
                d->model.terms[t].set(
                    i, j, cfloat(given.terms[(t * given.rows + i) * given.columns + j]));
        }
    for (const PatchEvidence& patch : patches)
        d->patches.push_back(whitened(patch, given.rows, given.columns, antennas / groups, groups));
}

PointFit::~PointFit() = default;
size_t PointFit::patches() const { return d->patches.size(); }
size_t PointFit::antennas() const { return d->antennas; }
size_t PointFit::terms() const { return d->model.terms.size(); }
size_t PointFit::rank(size_t patch) const { return d->patches.at(patch).values; }

void PointFit::fit(size_t index,
                   size_t points,
                   const bool* is_free,
                   const double* penalties,
                   double noise,
                   FittedPoints out)
{
    if (!points || points > most_points)
        throw std::invalid_argument("a patch is fitted with one point or two");
    const size_t count = terms();
    Descent descent(*d, d->patches.at(index), points, noise);
    descent.start(out.amounts);
    std::vector<bool> is_fitted(is_free, is_free + points * count);
    descent.run(is_fitted);
    for (int time = 0; time < most_additions && descent.add_terms(penalties, is_fitted); time++)
        descent.run(is_fitted);

    const Solution* at = descent.at;
    const auto& [free, bends, pulls] = descent.equations;
    const size_t size = pulls.size();
    std::vector<double> covariance(size * size);
    for (size_t u = 0; u < size; u++)
        covariance[u * size + u] = 0.5;
    solve_damped(bends.data(), size, 0, covariance.data(), size);
    std::fill_n(out.covariances, points * count * count, 0.0);
    for (const Free& f : free)
        for (const Free& g : free)
            if (f.point == g.point)
                out.covariances[(f.point * count + f.term) * count + g.term] =
                    covariance[f.unknown * size + g.unknown];
    std::copy(at->amounts.begin(), at->amounts.end(), out.amounts);
    for (size_t p = 0; p < points; p++) {
        const double gain =
            sum_of_squares(reinterpret_cast<const cfloat*>(at->points[p].at), side * side);
        out.variances[p] = 0;
        for (const Amplitudes& group : at->groups) {
            for (size_t a = 0; a < group.values.columns(); a++)
                *out.amplitudes++ = group.values[p][a] * std::sqrt(gain);
            out.variances[p] += group.inverse[p][p].real() * gain / at->groups.size();
        }
    }
    *out.misfit = at->misfit;
}

} // namespace gr::sparse_isac
