// SPDX-License-Identifier: GPL-3.0-or-later
#include "emulation/hops.h"

#include <algorithm>

namespace gr::sparse_isac {
namespace {

constexpr size_t size = Hops::size, hop = Hops::hop, overlap = Hops::overlap;

//! A path in each of eight hops. Its response lies a share of the way from one filter to the next.
//! Those are `below` and `above`, unless `tables` are given: then the first two of those three, or
//! the last two where `is_later`. A hop rounds alike either way, whatever hops are beside it.
struct Filter {
    const Pack *below = nullptr, *above = nullptr;
    const cfloat* tables = nullptr;
    float shares[lanes], is_later[lanes];
    Pack scales;
};

//! Calls use(through), where through(i) is bin i of the spectra through the filter.
template <typename Use>
INLINED void filtered(const Filter& filter, const Pack* spectrum, Use use)
{
    const Lanes share = loose(filter.shares), zero{};
    const auto is_later = loose(filter.is_later) > 0;
    const Values scale = load(filter.scales);
    const auto from_tables = [&](const cfloat* first) INLINED_LAMBDA {
        return Values{ WHERE(is_later, zero + first[1].real(), zero + first[0].real()),
                       WHERE(is_later, zero + first[1].imag(), zero + first[0].imag()) };
    };
    use([&, tables = filter.tables, belows = filter.below, aboves = filter.above](size_t i)
            INLINED_LAMBDA {
                const Values below = tables ? from_tables(tables + 3 * i) : load(belows[i]);
                const Values above = tables ? from_tables(tables + 3 * i + 1) : load(aboves[i]);
                const Values response{ below.re + (above.re - below.re) * share,
                                       below.im + (above.im - below.im) * share };
                return load(spectrum[i]) * (response * scale);
            });
}

VECTORISED void add_spectra(const Filter& filter, const Pack* spectrum, Pack* sums)
{
    filtered(filter, spectrum, [=](auto through) INLINED_LAMBDA {
        for (size_t i = 0; i < size; i++)
            store(sums[i], load(sums[i]) + through(i));
    });
}

//! Transforms them back, and adds them to `sum`, each sample times its turn and its gain if there
//! are gains. All three are in the transform's own order, so that no pass jumps about in memory.
VECTORISED void add_echo(const Filter& filter,
                         const Pack* spectrum,
                         BatchFft& fft,
                         const cfloat* turns,
                         const Pack* gains,
                         Pack* sum)
{
    filtered(filter, spectrum, [&](auto through) INLINED_LAMBDA {
        transform<true>(fft, through, [=](size_t place, const Values& v) INLINED_LAMBDA {
            const Values echo = v * turns[place];
            store(sum[place], load(sum[place]) + (gains ? echo * load(gains[place]) : echo));
        });
    });
}

VECTORISED void add_still(const Pack* spectra, BatchFft& fft, Pack* sum)
{
    transform<true>(
        fft,
        [=](size_t i) INLINED_LAMBDA { return load(spectra[i]); },
        [=](size_t place, const Values& v)
            INLINED_LAMBDA { store(sum[place], load(sum[place]) + v); });
}

//! An envelope on each sample of the hops from `first` on. It holds its last value beyond its end.
VECTORISED void spread(ConstGrid envelope, size_t first, const BatchFft& fft, Pack* gains)
{
    constexpr size_t step = Echoes::envelope_step;
    static_assert(hop % step == 0, "all lanes must pass their knots together");
    Pack knots[2] = {};
    for (size_t n = 0; n < hop; n++) {
        const size_t beyond = (first + n) % step;
        for (size_t i = 0; i < 2 * lanes && (n == 0 || beyond == 0); i++) {
            const size_t lane = i / 2, side = i % 2, at = (first + n + lane * hop) / step + side;
            const cfloat value = envelope.values[std::min(at, envelope.columns - 1)];
            knots[side].re[lane] = value.real(), knots[side].im[lane] = value.imag();
        }
        const float share = static_cast<float>(beyond) / step;
        store(gains[fft.place(overlap + n)],
              load(knots[0]) + (load(knots[1]) - load(knots[0])) * share);
    }
}

bool stands_still(const Echoes::Path& path)
{
    return path.frequency == 0 && !path.envelope.columns;
}

} // namespace

Echoes::Echoes()
    : d_forward(fft_size, Fft::Direction::forward),
      d_inverse(fft_size, Fft::Direction::inverse),
      d_spectrum(fft_size),
      d_sum(fft_size),
      d_edges(lanes * fft_size)
{
}

void Echoes::design(const Steps& steps, int later, std::vector<Pack>& responses)
{
    Pack* values = d_forward.values();
    std::fill_n(values, fft_size, Pack{});
    for (size_t lane = 0; lane < lanes; lane++) {
        const int64_t step = steps[lane] + later;
        const float* own = &delay_taps()[step % phases * taps];
        for (int tap = 0; tap < taps; tap++)
            values[step / phases + tap].re[lane] = own[tap];
    }
    d_forward.execute();
    responses.resize(fft_size);
    for (size_t bin = 0; bin < fft_size; bin++)
        responses[bin] = values[d_forward.place(bin)];
}

void Echoes::prepare(Tables& tables, int64_t step, double frequency)
{
    if (step != tables.step) {
        design({ step, step + 1, step + 2 }, 0, d_below);
        tables.filters.clear();
        for (const Pack& pack : d_below)
            for (size_t lane = 0; lane < 3; lane++)
                tables.filters.emplace_back(pack.re[lane], pack.im[lane]);
        tables.step = step;
    }
    if (tables.turns.empty() || frequency != tables.frequency) {
        tables.turns.resize(fft_size);
        for (int n = 0; n < hop; n++)
            tables.turns[d_inverse.place(overlap + n)] = cfloat(turn(frequency * n));
        tables.frequency = frequency;
    }
}

void Echoes::render(const cfloat* input,
                    size_t available,
                    int64_t origin,
                    const std::vector<Path>& paths,
                    int64_t first,
                    size_t count,
                    cfloat* out)
{
    d_tables.resize(paths.size());
    for (size_t done = 0; done < count; done += lanes * hop) {
        const Hops hops{ input, available, origin, done, count };
        std::fill(d_sum.begin(), d_sum.end(), Pack{});
        Steps loaded{ -1 };
        for (size_t p = 0; p < paths.size(); p++) {
            const Path& path = paths[p];
            Steps buckets, within;
            Filter filter;
            for (size_t lane = 0; lane < lanes; lane++) {
                const double now = static_cast<double>(first) + hops.start_of(lane);
                const double delay =
                    path.delay + path.delay_rate * (now + (hops.length_of(lane) - 1) / 2.0);
                const double steps = steps_of(delay);
                const auto step = static_cast<int64_t>(steps);
                buckets[lane] = step / (phases * bucket) * bucket;
                within[lane] = step - buckets[lane] * phases;
                filter.shares[lane] = static_cast<float>(steps - step);
                const cfloat scale(path.amplitude * turn(path.frequency * now));
                filter.scales.re[lane] = scale.real(), filter.scales.im[lane] = scale.imag();
            }
            if (buckets != loaded) {
                hops.read(buckets, d_forward, d_edges.data(), d_spectrum.data());
                loaded = buckets;
            }
            Tables& tables = d_tables[p];
            const auto [least, most] = std::minmax_element(within.begin(), within.end());
            const bool fits = tables.step >= 0 && tables.step <= *least && *most <= tables.step + 1;
            // The delay goes on as it has, so the spare filter is put on that side.
            const int64_t lowest = std::max<int64_t>(path.delay_rate < 0 ? *most - 1 : *least, 0);
            const bool is_narrow = *most - *least <= 1;
            prepare(tables, fits || !is_narrow ? tables.step : lowest, path.frequency);
            for (size_t lane = 0; lane < lanes; lane++)
                filter.is_later[lane] = within[lane] > tables.step;
            if (is_narrow) {
                filter.tables = tables.filters.data();
            } else {
                design(within, 0, d_below), design(within, 1, d_above);
                filter.below = d_below.data(), filter.above = d_above.data();
            }
            if (stands_still(path)) {
                d_still.resize(fft_size);
                add_spectra(filter, d_spectrum.data(), d_still.data());
                continue;
            }
            if (path.envelope.columns) {
                d_gains.resize(fft_size);
                spread(path.envelope, first + done, d_inverse, d_gains.data());
            }
            const Pack* gains = path.envelope.columns ? d_gains.data() : nullptr;
            add_echo(
                filter, d_spectrum.data(), d_inverse, tables.turns.data(), gains, d_sum.data());
        }
        if (!d_still.empty())
            add_still(d_still.data(), d_inverse, d_sum.data());
        d_still.clear();
        hops.write(d_sum.data(), d_inverse, d_edges.data(), out);
    }
}

} // namespace gr::sparse_isac
