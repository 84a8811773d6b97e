// SPDX-License-Identifier: GPL-3.0-or-later
#include "estimators/patches/normal_equations.h"
#include "dsp/packs.h"

#include <algorithm>
#include <limits>
#include <numeric>
#include <tuple>

namespace gr::sparse_isac {
namespace {

constexpr size_t side = PatchAxis::most_orders;
// One factor of n unknowns costs about as much as n / 5 iterations, so no more are tried. Small
// fits get more, since with real multiples their one block is not exact.
constexpr size_t unknowns_per_iteration = 5, fewest_iterations = 40;
// Of the first gain: what single precision can reach.
constexpr double small_share = 1e-9;
// Patches that share more of a vector's energy overlap. Apart, they would converge too slowly.
constexpr float overlapping = 0.5;

//! conj(line a) line b, summed under the shares.
std::vector<cfloat> gram_of(const Lines& lines, std::vector<cfloat>& buffer)
{
    const size_t width = lines.width, count = lines.count;
    std::vector<cfloat> gram(width * width);
    const cfloat* weighted = lines.weighted(lines.skeleton->shares, buffer);
    constexpr size_t band = 48;
    for (size_t first = 0; first < count; first += band) {
        const size_t end = std::min(first + band, count);
        multiply({ lines.values.data() + first, 1, width, true },
                 { weighted, width },
                 { end - first, lines.points(), (end + 7) / 8 * 8 },
                 { &gram[first * width], width });
    }
    for (size_t a = 0; a < count; a++)
        for (size_t b = 0; b < a; b++)
            gram[b * width + a] = std::conj(gram[a * width + b]);
    return gram;
}

//! The Gram matrix of the patches' lines' parts in those from `first` on.
std::vector<cfloat>
within(const std::vector<cfloat>& gram, const Lines& lines, size_t first, size_t count)
{
    const size_t width = lines.width, rows = lines.firsts.back();
    std::vector<cfloat> parts(rows * width);
    multiply({ gram.data() + first, width, 1 },
             { gram.data() + first * width, width },
             { rows, count, width },
             { parts.data(), width });
    return parts;
}

//! Returns where they begin.
size_t append(ConstGrid rows, Lines& lines)
{
    for (size_t r = 0; r < rows.rows; r++)
        for (size_t i = 0; i < lines.points(); i++)
            lines.values[i * lines.width + lines.count + r] = rows.row(r)[lines.skeleton->rows[i]];
    return (lines.count += rows.rows) - rows.rows;
}

//! [p][q]: the largest share of one of p's vectors that lies in q's. A vector counts as far as it
//! is `free`.
std::vector<float>
shared_parts(const std::vector<cfloat>& gram, const Lines& lines, const std::vector<float>& free)
{
    const size_t patches = lines.firsts.size() - 1;
    std::vector<float> parts(patches * patches);
    for (size_t p = 0; p < patches; p++)
        for (size_t a = lines.firsts[p]; a < lines.firsts[p + 1]; a++)
            for (size_t q = 0; q < patches; q++) {
                float sum = 0;
                for (size_t b = lines.firsts[q]; b < lines.firsts[q + 1]; b++)
                    sum += free[b] * std::norm(gram[a * lines.width + b]);
                parts[p * patches + q] = std::max(parts[p * patches + q], free[a] * sum);
            }
    return parts;
}

VECTORISED void add_products(const std::vector<Unknown>& unknowns,
                             RowsOf<const cfloat> in_time,
                             RowsOf<const cfloat> in_band,
                             Matrix& gram)
{
    for (size_t u = 0; u < unknowns.size(); u++) {
        const cfloat *time = in_time.values + unknowns[u].in_time * in_time.step,
                     *band = in_band.values + unknowns[u].in_band * in_band.step;
        const Matrix::Row row = gram[u];
        for (size_t v = u; v < unknowns.size(); v++)
            row.set(v,
                    row[v] +
                        cdouble(time[unknowns[v].in_time]) * cdouble(band[unknowns[v].in_band]));
    }
}

//! Re(row conj(vector)) for each row.
VECTORISED void real_products(ConstGrid rows, const cfloat* vector, cfloat* out)
{
    for (size_t m = 0; m < rows.rows; m++) {
        const float *row = floats(rows.row(m)), *other = floats(vector);
        Lanes sum{};
        for (size_t i = 0; i < 2 * rows.columns; i += lanes)
            sum += loose(row + i) * loose(other + i);
        out[m] = total_of(sum);
    }
}

double real_dot(const std::vector<cfloat>& a, const std::vector<cfloat>& b)
{
    double sum = 0;
    for (size_t i = 0; i < a.size(); i++)
        sum += 1.0 * a[i].real() * b[i].real() + 1.0 * a[i].imag() * b[i].imag();
    return sum;
}

} // namespace

void NormalEquations::set_terms(const std::vector<Notch>& notches)
{
    Lines &in_time = d_lines.in_time, &in_band = d_lines.in_band;
    std::vector<RealNotch> places;
    for (const Notch& notch : notches)
        places.push_back({ append(notch.in_time, in_time),
                           notch.in_time.rows,
                           append(notch.in_band, in_band),
                           notch.in_band.rows });
    const std::vector<cfloat>& time = d_plain_time = gram_of(in_time, d_scratch);
    d_terms.assign(1, { time, gram_of(in_band, d_scratch), false });
    d_real.clear();
    for (size_t n = 0; n < notches.size(); n++) {
        const RealNotch& at = places[n];
        std::vector<cfloat> gained = within(time, in_time, at.first_trend, at.trends);
        for (size_t i = 0; i < gained.size(); i++)
            gained[i] = notches[n].is_real ? gained[i] - time[i] : -gained[i];
        for (size_t i = 0; i < gained.size() && !at.shapes; i++)
            d_terms[0].time[i] += gained[i];
        if (at.shapes)
            d_terms.push_back({ std::move(gained),
                                within(d_terms[0].band, in_band, at.first_shape, at.shapes),
                                notches[n].is_real });
        if (notches[n].is_real)
            d_real.push_back(at);
    }
}

// Kruskal's rule: the most alike go together first.
std::vector<size_t> NormalEquations::block_of_each_patch(size_t block_size) const
{
    const Lines &in_time = d_lines.in_time, &in_band = d_lines.in_band;
    const size_t patches = in_time.firsts.size() - 1;
    std::vector<size_t> blocks(patches), sizes(patches);
    if (unknowns.size() <= block_size)
        return blocks;
    std::vector<float> time_free(in_time.count), band_free(in_band.count);
    for (const Unknown& u : unknowns) {
        const auto free = static_cast<float>(1 / (1 + u.precision));
        time_free[u.in_time] = std::max(time_free[u.in_time], free);
        band_free[u.in_band] = std::max(band_free[u.in_band], free);
        sizes[u.patch]++;
    }
    const auto time = shared_parts(d_terms[0].time, in_time, time_free),
               band = shared_parts(d_terms[0].band, in_band, band_free);
    std::vector<std::tuple<float, size_t, size_t>> pairs;
    for (size_t p = 0; p < patches; p++)
        for (size_t q = 0; q < p; q++) {
            const size_t one = p * patches + q, other = q * patches + p;
            if (const float shared = std::max(time[one] * band[one], time[other] * band[other]);
                shared > 0)
                pairs.emplace_back(shared, p, q);
        }
    std::sort(pairs.rbegin(), pairs.rend());
    std::iota(blocks.begin(), blocks.end(), 0);
    for (const auto& [shared, p, q] : pairs) {
        const size_t kept = blocks[p], joined = blocks[q];
        if (kept != joined && (shared > overlapping || sizes[kept] + sizes[joined] <= block_size)) {
            std::replace(blocks.begin(), blocks.end(), joined, kept);
            sizes[kept] += sizes[joined];
        }
    }
    return blocks;
}

void NormalEquations::factor(const std::vector<Notch>& notches, size_t block_size)
{
    set_terms(notches);
    factor_blocks(block_size);
}

void NormalEquations::factor_blocks(size_t block_size)
{
    const std::vector<size_t> labels = block_of_each_patch(block_size);
    std::vector<std::vector<size_t>> members(labels.size());
    for (size_t u = 0; u < unknowns.size(); u++)
        members[labels[unknowns[u].patch]].push_back(u);
    members.erase(std::remove(members.begin(), members.end(), std::vector<size_t>{}),
                  members.end());
    d_blocks.resize(members.size());
    for (size_t b = 0; b < members.size(); b++) {
        Block& block = d_blocks[b];
        block.members = std::move(members[b]);
        std::vector<Unknown> own;
        for (const size_t u : block.members)
            own.push_back(unknowns[u]);
        Matrix& gram = block.factor.matrix;
        gram.reset(own.size(), own.size()), block.row.reset(1, own.size());
        for (const Term& term : d_terms)
            add_products(own,
                         { term.time.data(), d_lines.in_time.width },
                         { term.band.data(), d_lines.in_band.width },
                         gram);
        for (size_t u = 0; u < own.size(); u++)
            gram[u].re[u] += own[u].precision;
        block.factor.factor(4 * std::numeric_limits<float>::epsilon());
    }
}

void NormalEquations::precondition(const std::vector<cfloat>& slope, std::vector<cfloat>& step)
{
    for (auto& [members, factor, row] : d_blocks) {
        for (size_t i = 0; i < members.size(); i++)
            row[0].set(i, slope[members[i]]);
        factor.solve(row);
        for (size_t i = 0; i < members.size(); i++)
            step[members[i]] = cfloat(row[0][i]);
    }
}

// With the coefficients as a block-diagonal matrix C, a term gives the same blocks of T C B^T.
void NormalEquations::apply(const std::vector<cfloat>& x,
                            size_t antenna,
                            size_t antennas,
                            std::vector<cfloat>& y)
{
    const Lines &in_time = d_lines.in_time, &in_band = d_lines.in_band;
    const size_t rows = in_time.firsts.back(), width = in_band.width;
    const auto place = [&](const Unknown& u) {
        return u.in_time * side + u.in_band - in_band.firsts[u.patch];
    };
    d_given.assign(rows * side, 0), d_made.resize(rows * side);
    d_scratch.resize(std::max(d_scratch.size(), rows * width + side));
    for (size_t u = 0; u < unknowns.size(); u++)
        d_given[place(unknowns[u])] = x[u];
    for (const Term& term : d_terms) {
        for (size_t p = 0; p + 1 < in_time.firsts.size() && !term.is_stand_in; p++)
            multiply({ d_given.data() + in_time.firsts[p] * side, side, 1, true },
                     { term.band.data() + in_band.firsts[p] * width, width },
                     { in_time.orders(p), in_band.orders(p), width },
                     { d_scratch.data() + in_time.firsts[p] * width, width });
        for (size_t p = 0; p + 1 < in_time.firsts.size() && !term.is_stand_in; p++)
            multiply(
                { term.time.data() + in_time.firsts[p] * in_time.width, in_time.width, 1, true },
                { d_scratch.data() + in_band.firsts[p], width },
                { in_time.orders(p), rows, (in_band.orders(p) + 7) / 8 * 8 },
                { d_made.data() + in_time.firsts[p] * side, side },
                &term != d_terms.data());
    }
    for (size_t u = 0; u < unknowns.size(); u++)
        y[u] = std::conj(d_made[place(unknowns[u])]) +
               x[u] * static_cast<float>(unknowns[u].precision);
    for (const RealNotch& notch : d_real)
        for (size_t count = notch.shapes / antennas, k = 0; k < count; k++)
            subtract_real(notch, notch.first_shape + antenna * count + k, 2 * antennas, x, y);
}

void NormalEquations::subtract_real(const RealNotch& notch,
                                    size_t shape,
                                    float scale,
                                    const std::vector<cfloat>& x,
                                    std::vector<cfloat>& y)
{
    const Lines& in_time = d_lines.in_time;
    const size_t symbols = in_time.points(), width = in_time.width;
    const cfloat* overlaps = &d_terms[0].band[shape * d_lines.in_band.width];
    std::vector<cfloat> along(width), plain(symbols), amounts(symbols), sums(width);
    for (size_t u = 0; u < unknowns.size(); u++)
        along[unknowns[u].in_time] += std::conj(x[u] * overlaps[unknowns[u].in_band]);
    // The real part of the trend's own share, which the lines after the patches' take off.
    for (size_t t = notch.first_trend; t < notch.first_trend + notch.trends; t++) {
        cfloat share = 0;
        for (size_t l = 0; l < in_time.firsts.back(); l++)
            share += d_plain_time[t * width + l] * std::conj(along[l]);
        along[t] = -share.real();
    }
    real_products({ in_time.values.data(), symbols, width }, along.data(), plain.data());
    in_time.skeleton->weigh(in_time.skeleton->shares, plain.data(), 1, amounts.data());
    multiply({ amounts.data(), 0, 1 },
             { in_time.values.data(), width },
             { 1, symbols, width },
             { sums.data(), width });
    for (size_t u = 0; u < unknowns.size(); u++)
        y[u] -= scale * std::conj(sums[unknowns[u].in_time] * overlaps[unknowns[u].in_band]);
}

void NormalEquations::solve(std::vector<cfloat>& values,
                            size_t antenna,
                            size_t antennas,
                            double enough)
{
    for (const RealNotch& notch : d_real)
        if (notch.shapes % antennas)
            throw std::invalid_argument("a notch does not have its lines for each antenna");
    const std::vector<cfloat> given = values;
    if (!iterate(given, antenna, antennas, enough, values) && d_blocks.size() > 1) {
        factor_blocks(unknowns.size());
        iterate(given, antenna, antennas, enough, values);
    }
}

bool NormalEquations::iterate(const std::vector<cfloat>& given,
                              size_t antenna,
                              size_t antennas,
                              double enough,
                              std::vector<cfloat>& values)
{
    std::vector<cfloat> slope = given, direction(values.size()), bend(values.size());
    precondition(slope, direction);
    double gain = real_dot(slope, direction);
    if ((d_blocks.size() < 2 && d_real.empty()) || !(gain > 0)) {
        values = direction;
        return true;
    }
    enough = std::max(enough, small_share * gain);
    std::fill(values.begin(), values.end(), cfloat{});
    const size_t most = std::max(values.size() / unknowns_per_iteration, fewest_iterations);
    for (size_t number = 0; number < most; number++) {
        apply(direction, antenna, antennas, bend);
        const double curvature = real_dot(direction, bend), before = gain;
        if (!(curvature > 0))
            return false;
        const auto length = static_cast<float>(gain / curvature);
        for (size_t u = 0; u < values.size(); u++)
            values[u] += length * direction[u], slope[u] -= length * bend[u];
        precondition(slope, bend);
        if (!((gain = real_dot(slope, bend)) > enough))
            return true;
        for (size_t u = 0; u < values.size(); u++)
            direction[u] = bend[u] + static_cast<float>(gain / before) * direction[u];
    }
    return false;
}

std::vector<std::vector<cdouble>> NormalEquations::informations() const
{
    std::vector<std::vector<cdouble>> all(d_lines.in_time.firsts.size() - 1);
    for (const Block& block : d_blocks)
        for (size_t first = 0, end = 0; first < block.members.size(); first = end) {
            const Unknown* own = &unknowns[block.members[first]];
            while (end < block.members.size() && unknowns[block.members[end]].patch == own->patch)
                end++;
            Cholesky covariance;
            covariance.matrix = block.factor.inverse(first, end - first);
            covariance.factor();
            const Matrix information = covariance.inverse(0, end - first);
            for (size_t i = 0; i < end - first; i++)
                for (size_t j = 0; j < end - first; j++)
                    all[own->patch].push_back(information[i][j] - (i == j ? own[i].precision : 0));
        }
    return all;
}

} // namespace gr::sparse_isac
