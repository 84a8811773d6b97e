// SPDX-License-Identifier: GPL-3.0-or-later
// UHD's streamers on the virtual radio.
#pragma once

#include "radio.h"

#include <uhd/exception.hpp>
#include <uhd/rfnoc/actions.hpp>
#include <uhd/stream.hpp>

#include <memory>
#include <utility>

namespace virtual_radio {

inline void require_present(Radio& radio)
{
    if (radio.has_vanished())
        throw uhd::io_error("the device does not answer");
}

inline void obey(Radio& radio, const uhd::stream_cmd_t& command)
{
    require_present(radio);
    if (command.stream_mode == uhd::stream_cmd_t::STREAM_MODE_STOP_CONTINUOUS)
        return radio.stop_receiving();
    if (command.stream_now && radio.channels[RX].size() > 1)
        throw uhd::runtime_error("several channels cannot be aligned without a start time");
    const Ticks time = command.time_spec.to_ticks(radio.model().clock_hz);
    if (command.stream_now || time > radio.now())
        radio.start_receiving(command.stream_now ? std::nullopt : std::optional(time));
}

class RxStream : public uhd::rx_streamer
{
public:
    explicit RxStream(std::shared_ptr<Radio> radio) : d_radio(std::move(radio)) {}
    size_t get_num_channels() const override { return d_radio->channels[RX].size(); }
    size_t get_max_num_samps() const override { return d_radio->model().packet_samples; }
    void issue_stream_cmd(const uhd::stream_cmd_t& command) override { obey(*d_radio, command); }
    //! UHD asks for this from version 4.8.
    void post_input_action(const std::shared_ptr<uhd::rfnoc::action_info>&, const size_t) {}

    size_t recv(const buffs_type& buffers,
                const size_t room,
                uhd::rx_metadata_t& metadata,
                const double timeout_s,
                const bool one_packet) override
    {
        // A USB transfer fails at once. Over Ethernet, nothing comes.
        if (d_radio->model().name == "b210")
            require_present(*d_radio);
        metadata.reset();
        size_t given = 0;
        while (!d_has_overflowed && given < room && !(one_packet && given)) {
            std::vector<Sample*> to;
            for (size_t i = 0; i < buffers.size(); i++)
                to.push_back(static_cast<Sample*>(buffers[i]) + given);
            size_t count = room - given;
            Ticks time = 0;
            const Reception reception = d_radio->receive(to, count, time, timeout_s);
            d_has_overflowed = reception == Reception::overflow;
            if (reception != Reception::samples)
                break;
            if (!std::exchange(metadata.has_time_spec, true))
                metadata.time_spec = uhd::time_spec_t::from_ticks(time, d_radio->model().clock_hz);
            given += count;
        }
        // An error behind good samples is kept for the next call.
        if (!given)
            metadata.error_code = std::exchange(d_has_overflowed, false)
                                      ? uhd::rx_metadata_t::ERROR_CODE_OVERFLOW
                                      : uhd::rx_metadata_t::ERROR_CODE_TIMEOUT;
        return given;
    }

private:
    std::shared_ptr<Radio> d_radio;
    bool d_has_overflowed = false;
};

class TxStream : public uhd::tx_streamer
{
public:
    TxStream(std::shared_ptr<Radio> radio, double rate_hz)
        : d_radio(std::move(radio)),
          d_rate_hz(rate_hz)
    {
    }
    size_t get_num_channels() const override { return d_radio->channels[TX].size(); }
    size_t get_max_num_samps() const override { return d_radio->model().packet_samples; }
    //! UHD asks for this from version 4.8.
    void post_output_action(const std::shared_ptr<uhd::rfnoc::action_info>&, const size_t) {}

    size_t send(const buffs_type& buffers,
                const size_t count,
                const uhd::tx_metadata_t& given,
                const double timeout_s) override
    {
        static const Sample zero;
        // An empty start of a burst is kept, and overwrites the flags of the next packet.
        if (!count && given.start_of_burst)
            return d_kept = given, 0;
        uhd::tx_metadata_t metadata = given;
        if (const auto kept = count ? std::exchange(d_kept, {}) : std::nullopt) {
            metadata.end_of_burst = kept->end_of_burst;
            if (!given.has_time_spec)
                metadata.has_time_spec = kept->has_time_spec, metadata.time_spec = kept->time_spec;
        }
        size_t done = 0;
        do {
            require_present(*d_radio);
            const size_t some = std::min(count - done, get_max_num_samps());
            std::vector<const Sample*> from;
            for (size_t i = 0; i < buffers.size(); i++)
                from.push_back(count ? static_cast<const Sample*>(buffers[i]) + done : &zero);
            const auto time = metadata.time_spec + uhd::time_spec_t::from_ticks(done, d_rate_hz);
            std::optional<Ticks> ticks;
            if (metadata.has_time_spec)
                ticks = time.to_ticks(d_radio->model().clock_hz);
            const bool ends = metadata.end_of_burst && done + some == count;
            if (!d_radio->send(from, std::max<size_t>(some, 1), ticks, ends, timeout_s))
                break;
            done += some;
        } while (done < count);
        return done;
    }

    bool recv_async_msg(uhd::async_metadata_t& metadata, double timeout_s) override
    {
        // Each channel reports for itself.
        d_channel = (d_channel + 1) % get_num_channels();
        if (!d_event || d_channel == 0)
            d_event = d_radio->next_event(timeout_s), d_channel = 0;
        if (!d_event)
            return false;
        using Codes = uhd::async_metadata_t;
        metadata.channel = d_channel, metadata.has_time_spec = true;
        metadata.time_spec =
            uhd::time_spec_t::from_ticks(d_event->second, d_radio->model().clock_hz);
        metadata.event_code = d_event->first == Event::late        ? Codes::EVENT_CODE_TIME_ERROR
                              : d_event->first == Event::underflow ? Codes::EVENT_CODE_UNDERFLOW
                                                                   : Codes::EVENT_CODE_BURST_ACK;
        return true;
    }

private:
    std::shared_ptr<Radio> d_radio;
    const double d_rate_hz;
    std::optional<uhd::tx_metadata_t> d_kept;
    std::optional<std::pair<Event, Ticks>> d_event;
    size_t d_channel = 0;
};

} // namespace virtual_radio
