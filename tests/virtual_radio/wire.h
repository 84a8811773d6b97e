// SPDX-License-Identifier: GPL-3.0-or-later
// From the packets in the air to a receiver's samples. It shares no code with the module.
#pragma once

#include "air.h"
#include "options.h"

#include <random>
#include <vector>

namespace virtual_radio {

//! A reflector that goes to and fro: it approaches for 3 s from the device's time 0, and so on.
struct Path {
    double range_m, speed_mps, level_db, angle_deg;
};

//! What one receive channel is set to. `gain` has the phase of its oscillator.
struct Listener {
    size_t antenna;
    double rate_hz, carrier_hz;
    Sample gain;
};

class Wire
{
public:
    //! `scale` multiplies the echoes' ranges, and `epoch` is the device's time 0.
    Wire(const Options& options, Air& air, double scale, Seconds epoch, int bits);

    //! `delay` is that of the radio's own pipeline, in samples.
    void receive(const Listener& listener, Seconds first, double delay, size_t count, Sample* out);

private:
    void gather(const Run& run, size_t transmitter, int64_t first, uint64_t end_packet);
    void add_paths(const Listener&,
                   const Run&,
                   size_t transmitter,
                   Seconds first,
                   double position,
                   size_t count,
                   Sample* out);
    Sample jitter_at(Seconds time) const;
    void convert(float gain, size_t count, Sample* out);

    Air& d_air;
    const Seconds d_epoch;
    const float d_steps, d_loss, d_jitter;
    std::vector<Path> d_paths;
    uint64_t d_packet = 0;
    std::vector<Sample> d_sent, d_noise;
    std::mt19937 d_random{ std::random_device{}() };
};

} // namespace virtual_radio
