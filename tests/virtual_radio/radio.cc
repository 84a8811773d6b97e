// SPDX-License-Identifier: GPL-3.0-or-later
#include "radio.h"

#include <algorithm>
#include <chrono>
#include <thread>
#include <utility>

namespace virtual_radio {
namespace {

// UHD keeps so many of the transmitter's events, and then drops the oldest.
constexpr size_t most_events = 1000;
constexpr double transport_s = 1e-4, poll_s = 5e-4, turn_on_s = 1e-4;

Seconds wall_s()
{
    return std::chrono::duration<Seconds>(std::chrono::steady_clock::now().time_since_epoch())
        .count();
}

Sample amplitude(double db, double phase)
{
    return std::polar<float>(std::pow(10, db / 20), phase);
}

} // namespace

Model model_named(const std::string& name)
{
    // A B200's frames are 8176 bytes. An X310 has jumbo frames, 24 MB of socket buffer, and 32 MB
    // of memory for what it is to send. A Pluto has four buffers each way.
    if (name == "b210")
        return { name, 32e6, 2040, 16, 16, 61.3, 1, 12, 8, true, true, 0.01 };
    if (name == "x310")
        return { name, 200e6, 1996, 3000, 4096, 43.7, 0.4, 14, 1, false, false, 0.05 };
    if (name == "pluto")
        return { name, 10e6, 2048, 128, 8, 112.6, 5, 12, 1, false, true, 0 };
    throw std::invalid_argument("the virtual radio's model must be b210, x310 or pluto");
}

Radio::Radio(const Model& model)
    : d_model(model),
      d_speed(d_options.number("speed", 1)),
      d_clock_error(d_options.text("role") == "sender" ? 1.5e-6 : 0),
      d_epoch(wall_s() * d_speed),
      d_air(std::max<size_t>(model.receive_packets + model.transmit_packets, 512) * 5 / 4,
            d_options.text("role").empty() ? "" : d_options.text("air")),
      d_wire(d_options, d_air, model.range_scale, d_epoch, model.bits),
      d_log(d_options.text("log"), std::ios::app),
      d_overflows(d_options.faults("overflow")),
      d_underflows(d_options.faults("underflow"))
{
    require_no_network();
}

Radio::~Radio() { note("closed"); }

void Radio::note(const std::string& what)
{
    const Lock lock(d_log_mutex);
    d_log << now() / d_model.clock_hz << ' ' << what << std::endl;
}

Ticks Radio::now() const
{
    return (wall_s() * d_speed - d_epoch) * (1 + d_clock_error) * d_model.clock_hz;
}

Seconds Radio::in_air(Ticks time) const
{
    return d_epoch + time / (static_cast<Seconds>(d_model.clock_hz) * (1 + d_clock_error));
}

void Radio::sleep_until(Lock& lock, Ticks time) const
{
    // A USB or Ethernet controller also serves its packets in batches.
    const double wait_s = std::max((time - now()) / d_model.clock_hz / d_speed, poll_s);
    lock.unlock();
    std::this_thread::sleep_for(std::chrono::duration<double>(wait_s));
    lock.lock();
}

bool Radio::has_struck(const std::string& fault)
{
    return d_first_sent >= 0 && now() - d_first_sent > ticks(d_options.number(fault, 1e9));
}

double Radio::due(std::map<double, double>& faults)
{
    if (faults.empty() || d_first_sent < 0 || now() - d_first_sent < ticks(faults.begin()->first))
        return 0;
    return faults.extract(faults.begin()).mapped();
}

void Radio::set_clock(double clock_hz)
{
    const Lock lock(d_mutex);
    d_model.clock_hz = clock_hz;
}

double Radio::set_rate(Direction direction, double rate_hz)
{
    const Lock lock(d_mutex);
    d_sample[direction] = std::clamp<Ticks>(std::llround(d_model.clock_hz / rate_hz), 1, 1024);
    return d_model.clock_hz / d_sample[direction];
}

void Radio::tune(Direction direction, size_t channel, double hz, bool is_timed)
{
    const Lock lock(d_mutex);
    const double phase = is_timed && !d_model.shares_oscillator ? 0 : d_random() % 6283 * 1e-3;
    for (size_t each = 0; each < most_channels; each++)
        if (each == channel || d_model.shares_oscillator)
            d_front_ends[direction][each].hz = hz,
            d_front_ends[direction][each].phase = phase + each;
    d_has_changed |= direction == TX;
    note((direction == TX ? "tx tuned " : "rx tuned ") + std::to_string(hz));
}

void Radio::set_gain(Direction direction, size_t channel, double db)
{
    const Lock lock(d_mutex);
    d_front_ends[direction][channel].gain_db = db;
    d_has_changed |= direction == TX;
    note((direction == TX ? "tx gain " : "rx gain ") + std::to_string(db));
}

void Radio::report(Event event, Ticks time)
{
    if (d_events.size() >= most_events + d_model.transmit_packets)
        d_events.pop_front();
    d_events.emplace_back(event, time);
}

void Radio::note_underflow()
{
    if (!d_is_in_burst || now() + ticks(transport_s) <= d_free_at)
        return;
    d_is_in_burst = false, d_must_drop = d_model.drops_a_packet_after_underflow;
    report(Event::underflow, d_free_at);
    note("underflow");
}

bool Radio::send(const std::vector<const Sample*>& samples,
                 size_t count,
                 std::optional<Ticks> time,
                 bool ends_burst,
                 double timeout_s)
{
    Lock lock(d_mutex);
    if (const double length_s = due(d_underflows))
        sleep_until(lock, std::max(now(), d_free_at) + ticks(length_s));
    for (const Ticks deadline = now() + ticks(timeout_s * d_speed);;) {
        for (const Ticks at = now(); !d_queued.empty() && d_queued.front() <= at;)
            d_queued.pop_front();
        if (d_queued.size() < d_model.transmit_packets)
            break;
        if (now() > deadline)
            return false;
        sleep_until(lock, std::min(d_queued.front(), deadline));
    }
    note_underflow();
    const Ticks length = count * d_sample[TX];
    const bool begins = !d_is_in_burst;
    if (begins)
        d_free_at = std::max(d_free_at, now() + ticks(transport_s));
    // Within a burst, a packet's time is not looked at.
    const bool is_late = begins && !d_must_drop && time && *time < d_free_at;
    if (is_late)
        report(Event::late, d_free_at);
    if (std::exchange(d_must_drop, false) || is_late) {
        d_free_at += length / d_model.drain_speed;
    } else {
        d_free_at = begins ? time.value_or(d_free_at) : d_free_at;
        radiate(samples, count, begins);
        d_free_at += length, d_is_in_burst = !ends_burst;
        if (ends_burst)
            report(Event::burst_end, d_free_at);
    }
    if (ends_burst)
        note("transmitter off");
    d_queued.push_back(d_free_at);
    return true;
}

void Radio::radiate(const std::vector<const Sample*>& samples, size_t count, bool begins)
{
    if (begins)
        note("transmitter on");
    if (d_first_sent < 0)
        d_first_sent = d_free_at;
    if (std::exchange(d_has_changed, false) || begins) {
        const FrontEnd* ends = d_front_ends[TX];
        d_run = { d_random(),
                  in_air(d_free_at),
                  d_model.clock_hz / d_sample[TX] * (1 + d_clock_error),
                  ends[channels[TX][0]].hz * (1 + d_clock_error),
                  begins ? turn_on_s : 1e-12,
                  { amplitude(ends[0].gain_db, ends[0].phase),
                    amplitude(ends[1].gain_db, ends[1].phase) } };
        d_run_samples = 0;
    }
    Packet& packet = d_air[d_air.written()];
    packet.run = d_run, packet.first = d_run_samples, packet.count = count;
    std::fill_n(packet.is_sounding, most_channels, false);
    for (size_t i = 0; i < samples.size(); i++) {
        const float* from = reinterpret_cast<const float*>(samples[i]);
        float* to = reinterpret_cast<float*>(packet.samples[channels[TX][i]]);
        float peak = 0;
        for (size_t n = 0; n < 2 * count; n++)
            to[n] = std::clamp(from[n], -1.0f, 1.0f), peak = std::max(peak, std::abs(from[n]));
        packet.is_sounding[channels[TX][i]] = peak > 0;
    }
    d_air.written()++, d_run_samples += count;
}

std::optional<std::pair<Event, Ticks>> Radio::next_event(double timeout_s)
{
    Lock lock(d_mutex);
    for (const Ticks deadline = now() + ticks(timeout_s * d_speed); now() < deadline;) {
        note_underflow();
        while (d_events.size() > most_events && d_events[most_events].second <= now())
            d_events.pop_front();
        if (!d_events.empty() && d_events.front().second <= now()) {
            const auto event = d_events.front();
            d_events.pop_front();
            return event;
        }
        sleep_until(lock, now() + ticks(d_events.empty() ? 4 * poll_s : 0));
    }
    return {};
}

void Radio::start_receiving(std::optional<Ticks> time)
{
    const Lock lock(d_mutex);
    d_next = time.value_or(now()), d_lost_from.reset(), d_left_in_packet = 0;
}

void Radio::stop_receiving()
{
    const Lock lock(d_mutex);
    d_next.reset();
}

void Radio::overflow(double longer_s)
{
    const Ticks packet = d_model.packet_samples * d_sample[RX];
    const Ticks resumes = now() + ticks(d_model.restart_s + longer_s);
    // A receiver that restarts does so on any tick. One that goes on has lost whole packets.
    d_next = d_model.restart_s ? resumes : *d_next + (resumes - *d_next) / packet * packet;
    d_lost_from.reset(), d_left_in_packet = 0;
    note("overflow");
}

Reception
Radio::receive(const std::vector<Sample*>& samples, size_t& count, Ticks& time, double timeout_s)
{
    Lock lock(d_mutex);
    const Ticks packet = d_model.packet_samples * d_sample[RX];
    // A slowed clock must not turn a restart that would be in time into a timeout: GNU Radio then
    // sleeps for 250 ms, and the receiver overflows again.
    const bool is_in_time = d_next && !has_struck("stop") && !has_vanished() &&
                            *d_next + packet < now() + ticks(timeout_s);
    const Ticks deadline = now() + ticks(timeout_s * (is_in_time ? 1 : d_speed));
    const Ticks held = packet * (d_model.receive_packets / samples.size());
    if (d_next && !d_lost_from && !d_left_in_packet) {
        if ((d_lost_s = due(d_overflows)))
            d_lost_from = d_next;
        else if (now() - *d_next > held + packet)
            d_lost_from = *d_next + held;
    }
    if (d_next && d_lost_from && *d_next >= *d_lost_from) {
        overflow(d_lost_s);
        if (d_model.restart_s)
            return Reception::overflow;
    }
    const auto is_off = [&] { return !d_next || has_struck("stop") || has_vanished(); };
    while (is_off() || (!d_left_in_packet && now() < *d_next + packet)) {
        if (now() >= deadline)
            return Reception::timeout;
        sleep_until(lock, is_off() ? deadline : std::min(*d_next + packet, deadline));
    }
    d_left_in_packet = d_left_in_packet ? d_left_in_packet : d_model.packet_samples;
    count = std::min(count, d_left_in_packet), time = *d_next;
    d_left_in_packet -= count, *d_next += count * d_sample[RX];
    std::vector<Listener> listeners;
    for (size_t channel : channels[RX]) {
        const FrontEnd& end = d_front_ends[RX][channel];
        listeners.push_back({ channel,
                              d_model.clock_hz / d_sample[RX],
                              end.hz,
                              amplitude(end.gain_db - 20, end.phase) });
    }
    lock.unlock();
    for (size_t i = 0; i < samples.size(); i++)
        d_wire.receive(listeners[i], in_air(time), d_model.delay_samples, count, samples[i]);
    return Reception::samples;
}

} // namespace virtual_radio
