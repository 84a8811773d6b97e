// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd.h"
#include <gnuradio/sparse_isac/echoes.h>

#include <algorithm>

namespace gr::sparse_isac {
namespace {

VECTORISED void filter(const cfloat* __restrict spectrum,
                       const cfloat* __restrict below,
                       const cfloat* __restrict above,
                       float share,
                       cfloat* __restrict out)
{
    for (size_t i = 0; i < Echoes::fft_size; i++)
        out[i] = spectrum[i] * (below[i] + (above[i] - below[i]) * share);
}

VECTORISED void add_turned(const cfloat* __restrict echo,
                           const cfloat* __restrict turns,
                           cfloat scale,
                           size_t count,
                           cfloat* __restrict out)
{
    for (size_t i = 0; i < count; i++)
        out[i] += echo[i] * turns[i] * scale;
}

//! Multiplies samples `first` and on by the envelope, which holds its last value beyond its end.
VECTORISED void modulate(const cfloat* __restrict echo,
                         size_t count,
                         ConstGrid envelope,
                         size_t first,
                         cfloat* __restrict out)
{
    constexpr int step = Echoes::envelope_step;
    for (size_t end = first + count; first < end;) {
        const size_t knot = first / step, last = envelope.columns - 1;
        const cfloat start = envelope.values[std::min(knot, last)];
        const cfloat slope = (envelope.values[std::min(knot + 1, last)] - start) / float{ step };
        const int from = first % step, length = std::min<size_t>(step - from, end - first);
        for (int i = 0; i < length; i++)
            out[i] = echo[i] * (start + slope * static_cast<float>(from + i));
        echo += length, out += length, first += length;
    }
}

double windowed_sinc(double t)
{
    const double u = t / Echoes::reach, angle = t * two_pi / 2;
    if (std::fabs(u) >= 1)
        return 0;
    static const double top = std::cyl_bessel_i(0.0, Echoes::kaiser_beta);
    const double window = std::cyl_bessel_i(0.0, Echoes::kaiser_beta * std::sqrt(1 - u * u)) / top;
    return t == 0 ? 1 : window * std::sin(angle) / angle;
}

} // namespace

Echoes::Echoes()
    : d_forward(fft_size, Fft::Direction::forward),
      d_inverse(fft_size, Fft::Direction::inverse),
      d_designer(fft_size, Fft::Direction::forward)
{
    for (int phase = 0; phase < phases; phase++)
        for (int tap = 0; tap < taps; tap++)
            d_bank.push_back(static_cast<float>(
                windowed_sinc(tap - (reach - 1) - static_cast<double>(phase) / phases) / fft_size));
}

void Echoes::design(int64_t step, std::vector<cfloat>& response)
{
    std::fill_n(d_designer.in(), taps + bucket + 1, cfloat{});
    std::copy_n(&d_bank[step % phases * taps], taps, d_designer.in() + step / phases);
    d_designer.execute();
    response.assign(d_designer.out(), d_designer.out() + fft_size);
}

void Echoes::prepare(Tables& tables, int64_t step, double frequency)
{
    if (step != tables.step) {
        std::swap(tables.below, tables.above);
        if (step != tables.step + 1)
            design(step, tables.below);
        if (step != tables.step - 1)
            design(step + 1, tables.above);
        tables.step = step;
    }
    if (tables.turns.empty() || frequency != tables.frequency) {
        tables.turns.resize(hop);
        for (int n = 0; n < hop; n++)
            tables.turns[n] = cfloat(turn(frequency * n));
        tables.frequency = frequency;
    }
}

void Echoes::render(const cfloat* input,
                    size_t size,
                    int64_t origin,
                    const std::vector<Path>& paths,
                    int64_t first,
                    size_t count,
                    cfloat* out)
{
    constexpr int overlap = fft_size - hop;
    d_tables.resize(paths.size());
    for (size_t done = 0; done < count; done += hop) {
        const size_t length = std::min<size_t>(hop, count - done);
        const double now = static_cast<double>(first) + done;
        std::fill_n(out + done, length, cfloat{});
        int64_t loaded = -1;
        for (size_t p = 0; p < paths.size(); p++) {
            const Path& path = paths[p];
            const double delay = path.delay + path.delay_rate * (now + (length - 1) / 2.0);
            if (!(std::fabs(delay) < 1e12))
                throw std::invalid_argument("a delay is out of range");
            const double steps = std::max(delay, 0.0) * phases;
            const auto step = static_cast<int64_t>(steps);
            const int64_t coarse = step / (phases * bucket) * bucket;
            if (coarse != loaded) {
                // Nothing past what this hop needs is read: its rounding would show the cut.
                const int64_t start =
                    origin + static_cast<int64_t>(done) - coarse + reach - 1 - overlap;
                const int64_t needed = overlap + static_cast<int64_t>(length);
                const int64_t from = std::clamp<int64_t>(-start, 0, needed);
                const int64_t to =
                    std::clamp<int64_t>(static_cast<int64_t>(size) - start, from, needed);
                cfloat* segment = d_forward.in();
                std::fill(segment, segment + from, cfloat{});
                if (to > from)
                    std::copy(input + start + from, input + start + to, segment + from);
                std::fill(segment + to, segment + fft_size, cfloat{});
                d_forward.execute();
                loaded = coarse;
            }
            Tables& tables = d_tables[p];
            prepare(tables, step - coarse * phases, path.frequency);
            filter(d_forward.out(),
                   tables.below.data(),
                   tables.above.data(),
                   static_cast<float>(steps - step),
                   d_inverse.in());
            d_inverse.execute();
            const cfloat* echo = d_inverse.out() + overlap;
            if (path.envelope.columns) {
                modulate(echo, length, path.envelope, first + done, d_inverse.in());
                echo = d_inverse.in();
            }
            const cfloat scale(path.amplitude * turn(path.frequency * now));
            add_turned(echo, tables.turns.data(), scale, length, out + done);
        }
    }
}

} // namespace gr::sparse_isac
