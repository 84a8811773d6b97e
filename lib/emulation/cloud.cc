// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/sines.h"
#include "emulation/hops.h"
#include <gnuradio/sparse_isac/emulation/cloud.h>

#include <set>

namespace gr::sparse_isac {
namespace {

constexpr size_t size = Hops::size, hop = Hops::hop, length = Hops::overlap, taps = Echoes::taps;
constexpr int64_t steps_per_bucket = Echoes::phases * Echoes::bucket;
//! What the interpolation may err by, as a share of the strongest amplitude.
constexpr double largest_error = 1e-4;

//! The four knots around sample n, and their weights.
struct Cubic {
    size_t first;
    double weights[4];

    Cubic(const Cloud::Scatterers& scatterers, double n)
    {
        const double knot = n / scatterers.step;
        first = static_cast<size_t>(std::clamp(knot, 0.0, scatterers.delays.columns - 4.0));
        const double t = knot - first;
        weights[0] = -t * (t - 1) * (t - 2) / 6, weights[1] = (t + 1) * (t - 1) * (t - 2) / 2;
        weights[2] = -(t + 1) * t * (t - 2) / 2, weights[3] = (t + 1) * t * (t - 1) / 6;
    }

    double of(const Cloud::Scatterers& scatterers, size_t s) const
    {
        const double* at = scatterers.delays.values + s * scatterers.delays.columns + first;
        return weights[0] * at[0] + weights[1] * at[1] + weights[2] * at[2] + weights[3] * at[3];
    }
};

//! Adds one scatterer's taps, which lie a share of the way to the next row of `below`, to the
//! filter of each node.
VECTORISED void
add_taps(const float* below, float share, const cfloat* gains, size_t nodes, cfloat* filters)
{
    Lanes twice[2 * taps / lanes];
    for (size_t i = 0; i < taps; i += lanes) {
        const Lanes own = loose(below + i) + (loose(below + taps + i) - loose(below + i)) * share;
        twice[2 * i / lanes] = SHUFFLED(own, own, 0, 0, 1, 1, 2, 2, 3, 3);
        twice[2 * i / lanes + 1] = SHUFFLED(own, own, 4, 4, 5, 5, 6, 6, 7, 7);
    }
    for (size_t node = 0; node < nodes; node++) {
        const float re = gains[node].real(), im = gains[node].imag();
        const Lanes gain{ re, im, re, im, re, im, re, im };
        float* filter = floats(filters + node * length);
        for (size_t i = 0; i < 2 * taps / lanes; i++)
            loose(filter + i * lanes) += twice[i] * gain;
    }
}

//! out[i] = exp(j 2 pi scale cycles[i]), for a multiple of eight.
VECTORISED void phasors_of(const double* cycles, double scale, size_t count, cfloat* out)
{
    for (size_t i = 0; i < count; i += lanes)
        scatter(turns(cycles + i, scale), lanes, out + i);
}

//! Adds the hops through one node's filters to `sum`, each sample with that node's share.
VECTORISED void add_node(const Rows<const cfloat>& filters,
                         const Pack* spectrum,
                         const float* shares,
                         BatchFft& forward,
                         BatchFft& inverse,
                         Pack* sum)
{
    Pack *response = forward.values(), *values = inverse.values();
    rows_to_lanes(
        filters, length, [=](size_t n, const Values& v) INLINED_LAMBDA { store(response[n], v); });
    transform<false>(
        forward,
        [=](size_t n) INLINED_LAMBDA { return n < length ? load(response[n]) : Values{}; },
        [=, &forward](size_t place, const Values& v) INLINED_LAMBDA {
            const size_t bin = forward.place(place);
            store(values[bin], v * load(spectrum[bin]));
        });
    transform<true>(
        inverse,
        [=](size_t bin) INLINED_LAMBDA { return load(values[bin]); },
        [=](size_t place, const Values& v)
            INLINED_LAMBDA { store(sum[place], load(sum[place]) + v * shares[place]); });
}

} // namespace

Cloud::Cloud()
    : d_forward(size, Fft::Direction::forward),
      d_inverse(size, Fft::Direction::inverse),
      d_spare(lanes * size),
      d_made(lanes * hop),
      d_spectrum(size),
      d_sum(size)
{
}

// K nodes follow a phase that turns by x in a hop to within 2 (x / 4)^K / K!.
void Cloud::plan(const Scatterers& scatterers)
{
    const auto [delays, rows, columns] = scatterers.delays;
    double strongest = 0;
    for (size_t s = 0; s < rows; s++)
        strongest = std::max(strongest, std::abs(scatterers.amplitudes[s]));
    size_t nodes = 1;
    for (size_t s = 0; s < rows; s++) {
        double change = 0;
        for (size_t k = s * columns + 1; k < (s + 1) * columns; k++)
            change = std::max(change, std::fabs(delays[k] - delays[k - 1]));
        const double turned = two_pi * scatterers.carrier * change / scatterers.step * hop;
        double excess =
            std::log(2 * std::abs(scatterers.amplitudes[s]) / strongest / largest_error);
        for (size_t k = 1; k < hop && (excess += std::log(turned / 4 / k)) > 0; k++)
            nodes = std::max(nodes, k + 1);
    }
    if (nodes == d_nodes.size())
        return;
    d_nodes.resize(nodes), d_shares.resize(nodes * size), d_filters.resize(lanes * nodes * length);
    for (size_t k = 0; k < nodes; k++) {
        const double angle = two_pi * (2 * k + 1) / (4 * nodes), node = std::cos(angle);
        d_nodes[k] = (hop - 1 + hop * node) / 2;
        for (size_t n = 0; n < hop; n++) {
            const double x = (2.0 * n + 1) / hop - 1, slope = (k % 2 ? -1.0 : 1.0) * nodes;
            d_shares[k * size + d_inverse.place(Hops::overlap + n)] = static_cast<float>(
                std::fabs(x - node) < 1e-9
                    ? 1
                    : std::cos(nodes * std::acos(x)) * std::sin(angle) / (slope * (x - node)));
        }
    }
}

void Cloud::design(const Scatterers& scatterers, const double* starts, int64_t bucket)
{
    const size_t nodes = d_nodes.size(), rows = scatterers.delays.rows;
    std::fill(d_filters.begin(), d_filters.end(), cfloat{});
    std::vector<double> delays((rows * nodes / lanes + 1) * lanes);
    std::vector<cfloat> gains(delays.size());
    for (size_t lane = 0; lane < lanes; lane++) {
        for (size_t node = 0; node < nodes; node++) {
            const Cubic cubic(scatterers, starts[lane] + d_nodes[node]);
            for (size_t s = 0; s < rows; s++)
                delays[s * nodes + node] = cubic.of(scatterers, s);
        }
        phasors_of(delays.data(), -scatterers.carrier, delays.size(), gains.data());
        for (size_t s = 0; s < rows; s++) {
            const double steps = d_steps[lane * rows + s];
            const auto step = static_cast<int64_t>(steps);
            if (step / steps_per_bucket != bucket)
                continue;
            for (size_t node = 0; node < nodes; node++)
                gains[s * nodes + node] *= cfloat(scatterers.amplitudes[s]);
            add_taps(&delay_taps()[step % Echoes::phases * taps],
                     static_cast<float>(steps - step),
                     &gains[s * nodes],
                     nodes,
                     &d_filters[lane * nodes * length + step % steps_per_bucket / Echoes::phases]);
        }
    }
}

void Cloud::add(const cfloat* input,
                size_t available,
                int64_t origin,
                const Scatterers& scatterers,
                int64_t first,
                size_t count,
                cfloat* out)
{
    if (scatterers.delays.columns < 4 || !(scatterers.step > 0))
        throw std::invalid_argument("a cloud needs four knots at least, and a step between them");
    plan(scatterers);
    const size_t nodes = d_nodes.size(), rows = scatterers.delays.rows;
    d_steps.resize(lanes * rows);
    for (size_t done = 0; done < count; done += lanes * hop) {
        const Hops hops{ input, available, origin + static_cast<int64_t>(done), 0, count - done };
        double starts[lanes];
        std::set<int64_t> buckets;
        for (size_t lane = 0; lane < lanes; lane++) {
            starts[lane] = static_cast<double>(first) + done + hops.start_of(lane);
            const Cubic middle(scatterers, starts[lane] + (hop - 1) / 2.0);
            for (size_t s = 0; s < rows; s++) {
                const double steps = d_steps[lane * rows + s] = steps_of(middle.of(scatterers, s));
                buckets.insert(static_cast<int64_t>(steps) / steps_per_bucket);
            }
        }
        std::fill(d_sum.begin(), d_sum.end(), Pack{});
        for (const int64_t bucket : buckets) {
            std::array<int64_t, lanes> delays;
            delays.fill(bucket * Echoes::bucket);
            hops.read(delays, d_forward, d_spare.data(), d_spectrum.data());
            design(scatterers, starts, bucket);
            for (size_t node = 0; node < nodes; node++)
                add_node(strided<const cfloat>(&d_filters[node * length], nodes * length, lanes),
                         d_spectrum.data(),
                         &d_shares[node * size],
                         d_forward,
                         d_inverse,
                         d_sum.data());
        }
        hops.write(d_sum.data(), d_inverse, d_spare.data(), d_made.data());
        for (size_t n = 0; n < std::min(lanes * hop, count - done); n++)
            out[done + n] += d_made[n];
    }
}

} // namespace gr::sparse_isac
