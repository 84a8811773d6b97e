// SPDX-License-Identifier: GPL-3.0-or-later
#include "emulation/hops.h"

namespace gr::sparse_isac {
namespace {

VECTORISED void
transform_segments(const Rows<const cfloat>& segments, BatchFft& fft, Pack* spectrum)
{
    Pack* values = fft.values();
    rows_to_lanes(segments, Hops::size, [=](size_t n, const Values& v) INLINED_LAMBDA {
        store(values[n], v);
    });
    transform<false>(
        fft,
        [=](size_t n) INLINED_LAMBDA { return load(values[n]); },
        [=, &fft](size_t place, const Values& v)
            INLINED_LAMBDA { store(spectrum[fft.place(place)], v); });
}

VECTORISED void write_rows(const Pack* sum, const BatchFft& fft, const Rows<cfloat>& rows)
{
    lanes_to_rows(rows, Hops::hop, [&](size_t n) INLINED_LAMBDA {
        return load(sum[fft.place(Hops::overlap + n)]);
    });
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

const std::vector<float>& delay_taps()
{
    static const std::vector<float> all = [] {
        std::vector<float> taps;
        for (int phase = 0; phase <= Echoes::phases; phase++)
            for (int tap = 1 - Echoes::reach; tap <= Echoes::reach; tap++)
                taps.push_back(static_cast<float>(
                    windowed_sinc(tap - static_cast<double>(phase) / Echoes::phases) / Hops::size));
        return taps;
    }();
    return all;
}

void Hops::read(const std::array<int64_t, lanes>& delays,
                BatchFft& fft,
                cfloat* spare,
                Pack* spectrum) const
{
    // A segment that is not whole is copied, with silence for the rest. Nothing past what its hop
    // needs is read: that rounding would show where the stream was cut.
    Rows<const cfloat> segments(input, lanes, [](size_t) { return 0; });
    for (size_t lane = 0; lane < lanes; lane++) {
        const int64_t start = origin + static_cast<int64_t>(start_of(lane) + Echoes::reach - 1) -
                              static_cast<int64_t>(overlap) - delays[lane];
        const auto needed = static_cast<int64_t>(overlap + length_of(lane));
        const int64_t from = std::clamp<int64_t>(-start, 0, needed);
        const int64_t to =
            std::clamp<int64_t>(static_cast<int64_t>(available) - start, from, needed);
        if (to - from == size) {
            segments.at[lane] = input + start;
            continue;
        }
        cfloat* padded = spare + lane * size;
        std::fill_n(padded, size, cfloat{});
        if (to > from)
            std::copy(input + start + from, input + start + to, padded + from);
        segments.at[lane] = padded;
    }
    transform_segments(segments, fft, spectrum);
}

void Hops::write(const Pack* sum, const BatchFft& fft, cfloat* spare, cfloat* out) const
{
    const size_t last = used() - 1;
    Rows<cfloat> rows = strided(out + done, hop, used());
    const bool is_cut = length_of(last) < hop;
    if (is_cut)
        rows.at[last] = spare;
    write_rows(sum, fft, rows);
    if (is_cut)
        std::copy_n(spare, length_of(last), out + start_of(last));
}

} // namespace gr::sparse_isac
