// SPDX-License-Identifier: GPL-3.0-or-later
// A radio's clock, buffers and faults. It has no thread: each call works out what has happened
// since the last one, from the wall clock.
#pragma once

#include "wire.h"

#include <deque>
#include <fstream>
#include <mutex>
#include <optional>

namespace virtual_radio {

//! Of the master clock, since the device was opened.
using Ticks = int64_t;

struct Model {
    std::string name;
    double clock_hz;
    size_t packet_samples, receive_packets, transmit_packets;
    double delay_samples, range_scale;
    int bits;
    //! How many times faster than it would have been sent, a late packet is thrown away.
    double drain_speed;
    bool drops_a_packet_after_underflow, shares_oscillator;
    //! After an overflow, how long the receiver stays off; 0 if it tells nobody, and goes on.
    double restart_s;
};
Model model_named(const std::string& name);

enum Direction { RX, TX };
enum class Event { burst_end, underflow, late };
enum class Reception { samples, timeout, overflow };

class Radio
{
public:
    explicit Radio(const Model& model);
    ~Radio();

    const Model& model() const { return d_model; }
    Ticks now() const;
    //! Whether its cable has been pulled.
    bool has_vanished() { return has_struck("vanish"); }
    void note(const std::string& what);

    void set_clock(double clock_hz);
    //! Returns the rate that it reaches.
    double set_rate(Direction, double rate_hz);
    void tune(Direction, size_t channel, double hz, bool is_timed);
    void set_gain(Direction, size_t channel, double db);

    //! One packet. False if there was no room for it in time.
    bool send(const std::vector<const Sample*>& channels,
              size_t count,
              std::optional<Ticks> time,
              bool ends_burst,
              double timeout_s);
    std::optional<std::pair<Event, Ticks>> next_event(double timeout_s);

    void start_receiving(std::optional<Ticks> time);
    void stop_receiving();
    //! Up to one packet. `count` is the room, and then what was given.
    Reception
    receive(const std::vector<Sample*>& channels, size_t& count, Ticks& time, double timeout_s);

    //! Which front end each channel of a stream is.
    std::vector<size_t> channels[2] = { { 0 }, { 0 } };

private:
    struct FrontEnd {
        double hz = 1e9, gain_db = 0, phase = 0;
    };
    using Lock = std::unique_lock<std::mutex>;

    Ticks ticks(double seconds) const { return std::llround(seconds * d_model.clock_hz); }
    Seconds in_air(Ticks time) const;
    void sleep_until(Lock& lock, Ticks time) const;
    bool has_struck(const std::string& fault);
    double due(std::map<double, double>& faults);
    void report(Event event, Ticks time);
    void note_underflow();
    void radiate(const std::vector<const Sample*>& channels, size_t count, bool begins);
    void overflow(double longer_s);

    const Options d_options;
    Model d_model;
    const double d_speed, d_clock_error;
    const Seconds d_epoch;
    Air d_air;
    Wire d_wire;
    std::mutex d_mutex, d_log_mutex;
    std::ofstream d_log;
    std::mt19937_64 d_random{ std::random_device{}() };
    std::map<double, double> d_overflows, d_underflows;
    FrontEnd d_front_ends[2][most_channels];
    Ticks d_sample[2] = { 1, 1 };
    std::atomic<Ticks> d_first_sent = -1;

    // When the transmitter is done with each packet that it holds, and with all of them.
    std::deque<Ticks> d_queued;
    Ticks d_free_at = 0;
    bool d_is_in_burst = false, d_must_drop = false, d_has_changed = false;
    Run d_run{};
    int64_t d_run_samples = 0;
    std::deque<std::pair<Event, Ticks>> d_events;

    // The next sample to give, the end of its packet, and where the buffer ran full.
    std::optional<Ticks> d_next, d_lost_from;
    size_t d_left_in_packet = 0;
    double d_lost_s = 0;
};

} // namespace virtual_radio
