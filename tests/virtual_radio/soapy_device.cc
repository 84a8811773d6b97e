// SPDX-License-Identifier: GPL-3.0-or-later
// A module for SoapySDR: a Pluto, as version 0.2.1 of its driver presents it.
#include "radio.h"

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.h>
#include <SoapySDR/Registry.hpp>

#include <algorithm>

namespace virtual_radio {
namespace {

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using SoapySDR::Stream;
using Names = std::vector<std::string>;

Direction direction_of(int soapy) { return soapy == SOAPY_SDR_TX ? TX : RX; }

class Pluto : public SoapySDR::Device
{
public:
    std::string getDriverKey() const override { return "PlutoSDR"; }
    size_t getNumChannels(const int) const override { return 1; }
    Names listAntennas(const int way, const size_t) const override
    {
        return { getAntenna(way, 0) };
    }
    std::string getAntenna(const int way, const size_t) const override
    {
        return way == SOAPY_SDR_TX ? "A" : "A_BALANCED";
    }

    Names listGains(const int, const size_t) const override { return { "PGA" }; }
    bool hasGainMode(const int way, const size_t) const override { return way == SOAPY_SDR_RX; }
    Range getGainRange(const int way, const size_t, const std::string&) const override
    {
        return { 0, way == SOAPY_SDR_TX ? 89.0 : 73.0 };
    }
    void setGain(const int way, const size_t, const std::string&, const double db) override
    {
        d_gains_db[direction_of(way)] = std::trunc(db), apply_gains();
    }
    double getGain(const int way, const size_t, const std::string&) const override
    {
        return d_gains_db[direction_of(way)];
    }

    Names listFrequencies(const int, const size_t) const override { return { "RF" }; }
    RangeList getFrequencyRange(const int, const size_t, const std::string&) const override
    {
        return { { 70e6, 6e9 } };
    }
    void setFrequency(
        const int way, const size_t, const std::string&, const double hz, const Kwargs&) override
    {
        // The driver lists more than the chip takes, and ignores its refusal.
        if (hz >= 325e6 && hz <= 3.8e9)
            d_radio.tune(direction_of(way), 0, d_tuned_hz[direction_of(way)] = hz, false);
    }
    double getFrequency(const int way, const size_t, const std::string&) const override
    {
        return d_tuned_hz[direction_of(way)];
    }

    RangeList getSampleRateRange(const int, const size_t) const override
    {
        return Options().number("any_rate", 0) ? RangeList{ { 25e6 / 384, 61.44e6 } }
                                               : whole_megahertz_and(65105);
    }
    void setSampleRate(const int, const size_t, const double hz) override
    {
        d_radio.set_clock(4 * hz), d_radio.set_rate(RX, hz), d_rate_hz = d_radio.set_rate(TX, hz);
        apply_gains();
    }
    double getSampleRate(const int, const size_t) const override { return d_rate_hz - 1; }

    RangeList getBandwidthRange(const int, const size_t) const override
    {
        return whole_megahertz_and(0.2e6);
    }
    void setBandwidth(const int way, const size_t, const double hz) override
    {
        d_widths_hz[direction_of(way)] = hz, apply_gains();
    }

    Stream* setupStream(const int way,
                        const std::string& format,
                        const std::vector<size_t>&,
                        const Kwargs&) override
    {
        if (format != SOAPY_SDR_CF32)
            throw std::runtime_error("the virtual radio streams fc32 only");
        return reinterpret_cast<Stream*>(&d_gains_db[direction_of(way)]);
    }
    size_t getStreamMTU(Stream* stream) const override { return is_tx(stream) ? 4096 : 65536; }
    int activateStream(Stream* stream, const int, const long long, const size_t) override
    {
        if (!is_tx(stream))
            d_radio.start_receiving({});
        return 0;
    }
    void closeStream(Stream* stream) override
    {
        is_tx(stream) ? d_radio.note("transmitter off") : d_radio.stop_receiving();
    }

    int readStream(Stream*,
                   void* const* buffers,
                   const size_t room,
                   int&,
                   long long&,
                   const long timeout_us) override
    {
        size_t given = 0;
        for (Ticks time = 0; given < room;) {
            size_t count = room - given;
            Sample* to = static_cast<Sample*>(buffers[0]) + given;
            if (d_radio.receive({ to }, count, time, timeout_us / 1e6) != Reception::samples)
                break;
            given += count;
        }
        return given ? static_cast<int>(given) : SOAPY_SDR_TIMEOUT;
    }

    //! It takes what fits its buffer, and sends that once it is full.
    int writeStream(Stream*,
                    const void* const* buffers,
                    const size_t count,
                    int&,
                    const long long,
                    const long) override
    {
        if (d_radio.has_vanished())
            return SOAPY_SDR_STREAM_ERROR;
        const size_t packet = d_radio.model().packet_samples;
        const size_t taken = std::min(count, 2 * packet - d_unsent.size());
        const auto* from = static_cast<const Sample*>(buffers[0]);
        d_unsent.insert(d_unsent.end(), from, from + taken);
        if (d_unsent.size() == 2 * packet) {
            for (size_t first : { size_t{ 0 }, packet })
                d_radio.send({ &d_unsent[first] }, packet, {}, false, 5);
            d_unsent.clear();
        }
        return taken;
    }

private:
    static RangeList whole_megahertz_and(double lowest_hz)
    {
        RangeList ranges{ { lowest_hz, lowest_hz } };
        for (int megahertz = 1; megahertz <= 10; megahertz++)
            ranges.emplace_back(megahertz * 1e6, megahertz * 1e6);
        return ranges;
    }

    bool is_tx(Stream* stream) const { return static_cast<void*>(stream) == &d_gains_db[TX]; }

    //! Filters that the last program left closed pass next to nothing.
    void apply_gains()
    {
        for (Direction way : { RX, TX })
            d_radio.set_gain(way, 0, d_gains_db[way] - 60 * (d_widths_hz[way] < 0.75 * d_rate_hz));
    }

    Radio d_radio{ model_named("pluto") };
    double d_rate_hz = 2.5e6, d_gains_db[2] = {}, d_tuned_hz[2] = { 1e9, 1e9 }, d_widths_hz[2] = {};
    std::vector<Sample> d_unsent;
};

const SoapySDR::Registry registry(
    "plutosdr",
    [](const Kwargs&) {
        return Options().text("model") == "pluto"
                   ? SoapySDR::KwargsList{ { { "label", "virtual" } } }
                   : SoapySDR::KwargsList{};
    },
    [](const Kwargs&) -> SoapySDR::Device* { return new Pluto; },
    SOAPY_SDR_ABI_VERSION);

} // namespace
} // namespace virtual_radio
