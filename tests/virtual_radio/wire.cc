// SPDX-License-Identifier: GPL-3.0-or-later
#include "wire.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace virtual_radio {
namespace {

constexpr double pi = 3.14159265358979323846, light_mps = 299792458, leg_s = 3,
                 jitter_step_s = 5e-5;
// A path keeps its delay and its phase for so many samples.
constexpr size_t block = 256;
// At no transmit gain and 20 dB of receive gain: the leakage's loss, and the noise's RMS.
constexpr float leakage = 0.2f, noise_rms = 1e-3f;
const Sample image(0.008f, 0.006f), dc_offset(0.004f, -0.002f);
constexpr int fractions = 2048, leakage_taps = 32, echo_taps = 12;

//! Kaiser's window on a sinc, for each fraction of a sample.
template <int Taps>
const std::array<float, Taps>& interpolator(double fraction)
{
    static const auto table = [] {
        std::vector<std::array<float, Taps>> table(fractions + 1);
        const double beta = Taps / 4.0;
        for (int row = 0; row <= fractions; row++)
            for (int tap = 0; tap < Taps; tap++) {
                const double x = tap - (Taps / 2 - 1) - static_cast<double>(row) / fractions;
                const double inside = std::max(1 - 4 * x * x / (Taps * Taps), 0.0);
                table[row][tap] = (x == 0 ? 1 : std::sin(pi * x) / (pi * x)) *
                                  std::cyl_bessel_i(0, beta * std::sqrt(inside)) /
                                  std::cyl_bessel_i(0, beta);
            }
        return table;
    }();
    return table[std::lround(fraction * fractions)];
}

//! Adds gain times what was sent at `position`, and at each sample after it.
template <int Taps>
void add_delayed(const Sample* sent, double position, Sample gain, Sample* __restrict sum)
{
    const auto whole = static_cast<int64_t>(std::floor(position));
    const auto taps = interpolator<Taps>(position - whole);
    const float* in = reinterpret_cast<const float*>(sent + whole - (Taps / 2 - 1));
    Sample delayed[block];
    float* out = reinterpret_cast<float*>(delayed);
    for (size_t n = 0; n < 2 * block; n++) {
        float value = 0;
#pragma GCC unroll 32
        for (int tap = 0; tap < Taps; tap++)
            value += taps[tap] * in[n + 2 * tap];
        out[n] = value;
    }
    for (size_t n = 0; n < block; n++)
        sum[n] += gain * delayed[n];
}

Sample turn(Seconds cycles)
{
    return std::polar(1.0f, static_cast<float>(2 * pi * (cycles - std::rint(cycles))));
}

double range_at(const Path& path, double time_s)
{
    const double lap_s = time_s - 2 * leg_s * std::floor(time_s / (2 * leg_s));
    return path.range_m + path.speed_mps * (std::abs(lap_s - leg_s) - leg_s / 2);
}

} // namespace

Wire::Wire(const Options& options, Air& air, double scale, Seconds epoch, int bits)
    : d_air(air),
      d_epoch(epoch),
      d_steps(1 << (bits - 1)),
      d_loss(std::pow(10, -options.number("loss_db", 0) / 20)),
      d_jitter(options.number("jitter_deg", 0.1) * pi / 180),
      d_paths{ { 0, 0, 0, 0 } },
      d_noise(1 << 20)
{
    if (const double range_m = options.number("reflector_m", 0))
        d_paths.push_back({ range_m, 0, -12, 0 });
    else if (!options.number("cable", 0))
        d_paths.insert(d_paths.end(), { { 60 * scale, 4, -40, 20 }, { 130 * scale, 7, -45, -30 } });
    std::normal_distribution<float> normal(0, noise_rms / std::sqrt(2));
    for (Sample& value : d_noise)
        value = { normal(d_random), normal(d_random) };
    interpolator<leakage_taps>(0), interpolator<echo_taps>(0);
}

void Wire::receive(const Listener& at, Seconds first, double delay, size_t count, Sample* out)
{
    std::fill_n(out, count, Sample{});
    const double furthest = 2 * (d_paths.back().range_m + 20) / light_mps * at.rate_hz;
    const int64_t before = std::ceil(furthest) + leakage_taps;
    const Seconds sent_at = first - delay / at.rate_hz;
    const Seconds begin = sent_at - before / at.rate_hz;
    const Seconds end = sent_at + (count + leakage_taps) / at.rate_hz;
    const uint64_t written = d_air.written();
    // What lies far in the future is from before the machine was restarted.
    for (d_packet = std::max(d_packet, d_air.oldest()); d_packet < written; d_packet++)
        if (d_air[d_packet].end() > begin && d_air[d_packet].start() < end + 60)
            break;
    uint64_t last = d_packet;
    while (last < written && d_air[last].start() < end)
        last++;
    d_sent.resize(before + count + block + 2 * leakage_taps);
    for (size_t transmitter = 0; transmitter < most_channels; transmitter++)
        for (uint64_t n = d_packet, done = -1; n < last; n++) {
            const Run run = d_air[n].run;
            const bool is_in_band = std::abs(run.carrier_hz - at.carrier_hz) < at.rate_hz / 2;
            if (run.id == done || !d_air[n].is_sounding[transmitter] || !is_in_band)
                continue;
            const Seconds position = (sent_at - run.start) * run.rate_hz;
            const int64_t from = static_cast<int64_t>(std::floor(position)) - before;
            gather(run, transmitter, from, last);
            add_paths(at, run, transmitter, first, position - from, count, out);
            done = run.id;
        }
    convert(std::abs(at.gain), count, out);
}

void Wire::gather(const Run& run, size_t transmitter, int64_t first, uint64_t end_packet)
{
    std::fill(d_sent.begin(), d_sent.end(), Sample{});
    for (uint64_t n = d_packet; n < end_packet; n++) {
        const Packet& packet = d_air[n];
        const int64_t low = std::max(first, packet.first);
        const int64_t high = std::min<int64_t>(first + d_sent.size(), packet.first + packet.count);
        if (packet.run.id == run.id && packet.is_sounding[transmitter] && low < high)
            std::copy_n(packet.samples[transmitter] + (low - packet.first),
                        high - low,
                        &d_sent[low - first]);
    }
}

void Wire::add_paths(const Listener& at,
                     const Run& run,
                     size_t transmitter,
                     Seconds first,
                     double position,
                     size_t count,
                     Sample* out)
{
    const double offset_hz = run.carrier_hz - at.carrier_hz;
    // In half wavelengths: the receivers are one apart, and the transmitters two.
    const double place = at.antenna + 2.0 * transmitter;
    Sample turns[block];
    for (size_t n = 0; offset_hz && n < block; n++)
        turns[n] = n < 16 || n % 16 == 0 ? turn(offset_hz * n / at.rate_hz)
                                         : turns[n / 16 * 16] * turns[n % 16];
    for (size_t done = 0; done < count; done += block) {
        const Seconds now = first + done / at.rate_hz;
        const float warmth = std::clamp<float>((now - run.start) / run.turn_on_s, 0, 1);
        // One oscillator serves all channels, so its jitter is a function of the time.
        const float jitter = d_jitter * std::sqrt(2.0f) * jitter_at(now).real() / noise_rms;
        const Sample gain = d_loss * leakage * warmth * run.gains[transmitter] * at.gain *
                            turn(offset_hz * now) * std::polar(1.0f, jitter);
        Sample sum[block] = {};
        for (const Path& path : d_paths) {
            const double range_m = range_at(path, now - d_epoch + block / (2 * at.rate_hz));
            const double delay_s = 2 * range_m / light_mps;
            const double lead = place / 2 * std::sin(path.angle_deg * pi / 180);
            const Sample own = gain * turn(lead - run.carrier_hz * delay_s) *
                               static_cast<float>(std::pow(10, path.level_db / 20));
            const double from = position + (done / at.rate_hz - delay_s) * run.rate_hz;
            path.level_db > -30 ? add_delayed<leakage_taps>(d_sent.data(), from, own, sum)
                                : add_delayed<echo_taps>(d_sent.data(), from, own, sum);
        }
        for (size_t n = 0; offset_hz && n < block; n++)
            sum[n] *= turns[n];
        for (size_t n = 0; n < std::min(block, count - done); n++)
            out[done + n] += sum[n];
    }
}

Sample Wire::jitter_at(Seconds time) const
{
    const Seconds steps = time / jitter_step_s;
    const auto step = static_cast<uint64_t>(steps);
    const float share = steps - step;
    return d_noise[step % d_noise.size()] * std::sqrt(1 - share) +
           d_noise[(step + 1) % d_noise.size()] * std::sqrt(share);
}

void Wire::convert(float gain, size_t count, Sample* out)
{
    const Sample* noise = &d_noise[d_random() % (d_noise.size() - count)];
    const Sample noise_gain = gain * turn(d_random() / 4294967296.0L);
    for (size_t n = 0; n < count; n++)
        out[n] += image * std::conj(out[n]) + noise_gain * noise[n] + dc_offset;
    float* parts = reinterpret_cast<float*>(out);
    for (size_t n = 0; n < 2 * count; n++)
        parts[n] = std::clamp(std::rint(parts[n] * d_steps), -d_steps, d_steps - 1) / d_steps;
}

} // namespace virtual_radio
