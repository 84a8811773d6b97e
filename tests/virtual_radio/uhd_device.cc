// SPDX-License-Identifier: GPL-3.0-or-later
// A module for UHD: a B210 or an X310, as the property tree that multi_usrp reads.
#include "uhd_streams.h"

#include <uhd/device.hpp>
#include <uhd/property_tree.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/utils/static.hpp>

namespace virtual_radio {
namespace {

using uhd::fs_path;
using uhd::meta_range_t;
using uhd::usrp::subdev_spec_t;
using Names = std::vector<std::string>;

const fs_path board = "/mboards/0";

class Device : public uhd::device
{
public:
    explicit Device(const uhd::device_addr_t& arguments) : d_is_b210(arguments["type"] == "b200")
    {
        Model model = model_named(d_is_b210 ? "b210" : "x310");
        d_has_own_clock = d_is_b210 && !arguments.has_key("master_clock_rate");
        model.clock_hz = arguments.cast<double>("master_clock_rate", model.clock_hz);
        if (d_is_b210 ? model.clock_hz < 5e6 || model.clock_hz > 61.44e6
                      : model.clock_hz != 200e6 && model.clock_hz != 184.32e6)
            throw uhd::value_error("the device has no such master clock rate");
        if (d_is_b210) {
            model.receive_packets = arguments.cast<size_t>("num_recv_frames", 16);
            model.transmit_packets = arguments.cast<size_t>("num_send_frames", 16);
        }
        d_radio = std::make_shared<Radio>(model);
        _type = USRP, _tree = uhd::property_tree::make();
        add_board(arguments["product"]);
        for (Direction direction : { RX, TX })
            for (size_t channel = 0; channel < most_channels; channel++)
                add_dsp(direction, channel), add_front_end(direction, channel);
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t& arguments) override
    {
        open_stream(RX, arguments);
        return std::make_shared<RxStream>(d_radio);
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t& arguments) override
    {
        open_stream(TX, arguments);
        return std::make_shared<TxStream>(d_radio, d_rates_hz[TX]);
    }

    bool recv_async_msg(uhd::async_metadata_t&, double) override { return false; }

private:
    static std::string named(Direction direction, const std::string& what)
    {
        return (direction == TX ? "tx_" : "rx_") + what;
    }

    void open_stream(Direction direction, const uhd::stream_args_t& arguments)
    {
        const std::lock_guard lock(d_mutex);
        if (arguments.cpu_format != "fc32")
            throw uhd::value_error("the virtual radio streams fc32 only");
        const auto spec =
            _tree->access<subdev_spec_t>(board / named(direction, "subdev_spec")).get();
        auto& channels = d_radio->channels[direction];
        channels.clear();
        for (size_t channel : arguments.channels)
            channels.push_back(spec.at(channel).db_name == "B" || spec.at(channel).sd_name == "B");
        d_streamed[direction] = channels.size();
        if (d_is_b210 && d_streamed[RX] + d_streamed[TX] == 3)
            throw uhd::runtime_error("a B210 cannot stream one channel one way and two the other");
        if (d_is_b210 && channels.size() == 2 && d_radio->model().clock_hz > 30.72e6)
            throw uhd::value_error("with two channels, the master clock reaches 30.72 MHz");
    }

    void add_board(const std::string& product)
    {
        uhd::usrp::mboard_eeprom_t eeprom;
        eeprom["serial"] = "VIRTUAL";
        _tree->create<std::string>("/name").set("Virtual radio");
        _tree->create<std::string>(board / "name").set(product);
        _tree->create<uhd::usrp::mboard_eeprom_t>(board / "eeprom").set(eeprom);
        _tree->create<double>(board / "tick_rate").set_publisher([this] {
            return as_read(d_radio->model().clock_hz);
        });
        _tree->create<uhd::time_spec_t>(board / "time/now").set_publisher([this] {
            require_present(*d_radio);
            return uhd::time_spec_t::from_ticks(d_radio->now(), d_radio->model().clock_hz);
        });
        _tree->create<uhd::time_spec_t>(board / "time/cmd").set(uhd::time_spec_t(0.0));
        for (const char* source : { "clock_source", "time_source" })
            _tree->create<std::string>(board / source / "value").set("internal");
        for (Direction direction : { RX, TX })
            _tree->create<subdev_spec_t>(board / named(direction, "subdev_spec"))
                .set(subdev_spec_t(d_is_b210 ? "A:A A:B" : "A:0 B:0"));
    }

    //! A B210's synthesiser misses the clock a little.
    double as_read(double hz) const { return hz * (1 + d_is_b210 * 7.8e-10); }

    void add_dsp(Direction direction, size_t channel)
    {
        const fs_path dsp = board / named(direction, "dsps") / channel;
        _tree->create<double>(dsp / "rate/value")
            .set(1e6)
            .add_coerced_subscriber([=](double rate_hz) {
                double clock_hz = rate_hz;
                while (2 * clock_hz <= 61.44e6 / most_channels)
                    clock_hz *= 2;
                if (d_has_own_clock)
                    d_radio->set_clock(std::min(clock_hz, 61.44e6));
                d_rates_hz[direction] = d_radio->set_rate(direction, rate_hz);
            })
            .set_publisher([=] { return as_read(d_rates_hz[direction]); });
        _tree->create<meta_range_t>(dsp / "rate/range").set_publisher([this] {
            return meta_range_t(d_radio->model().clock_hz / 1024, d_radio->model().clock_hz);
        });
        _tree->create<double>(dsp / "freq/value").set_coercer([](double) { return 0.0; }).set(0);
        _tree->create<meta_range_t>(dsp / "freq/range").set(meta_range_t(0.0, 0.0));
        if (direction == RX)
            _tree->create<uhd::stream_cmd_t>(dsp / "stream_cmd")
                .add_coerced_subscriber([this](const auto& command) { obey(*d_radio, command); });
    }

    void add_front_end(Direction direction, size_t channel)
    {
        const std::string letter = channel ? "B" : "A";
        const fs_path end = board / "dboards" / (d_is_b210 ? "A" : letter) /
                            named(direction, "frontends") / (d_is_b210 ? letter : "0");
        const meta_range_t band(d_is_b210 ? 42e6 : 10e6, 6008e6);
        const meta_range_t gains = !d_is_b210        ? meta_range_t(0.0, 31.5, 0.5)
                                   : direction == TX ? meta_range_t(0.0, 89.75, 0.25)
                                                     : meta_range_t(0.0, 76.0, 1.0);
        const Names antennas = direction == TX ? Names{ "TX/RX" } : Names{ "TX/RX", "RX2" };
        _tree->create<std::string>(end / "name").set(d_is_b210 ? "FE-" + letter : "UBX");
        _tree->create<meta_range_t>(end / "freq/range").set(band);
        _tree->create<double>(end / "freq/value")
            .set_coercer([=](double hz) { return band.clip(hz); })
            .set(1e9)
            .add_coerced_subscriber([=](double hz) {
                require_present(*d_radio);
                const auto time = _tree->access<uhd::time_spec_t>(board / "time/cmd").get();
                const bool is_timed = time.to_ticks(d_radio->model().clock_hz) > d_radio->now();
                d_radio->tune(direction, channel, hz, is_timed);
            });
        if (channel == 0 || !d_is_b210)
            _tree->create<int>(board / named(direction, "codecs") / letter / "gains");
        _tree->create<meta_range_t>(end / "gains/PGA/range").set(gains);
        _tree->create<double>(end / "gains/PGA/value")
            .set_coercer([=](double db) { return gains.clip(db, true); })
            .set(0)
            .add_coerced_subscriber([=](double db) { d_radio->set_gain(direction, channel, db); });
        _tree->create<Names>(end / "antenna/options").set(antennas);
        _tree->create<std::string>(end / "antenna/value")
            .set(antennas.back())
            .add_desired_subscriber([=](const std::string& name) {
                if (!std::count(antennas.begin(), antennas.end(), name))
                    throw uhd::value_error("the front end has no antenna " + name);
            });
        _tree->create<double>(end / "bandwidth/value").set(d_is_b210 ? 56e6 : 160e6);
        _tree->create<meta_range_t>(end / "bandwidth/range").set(meta_range_t(200e3, 160e6));
    }

    const bool d_is_b210;
    bool d_has_own_clock;
    std::shared_ptr<Radio> d_radio;
    std::mutex d_mutex;
    double d_rates_hz[2] = { 1e6, 1e6 };
    size_t d_streamed[2] = { 0, 0 };
};

uhd::device_addrs_t find(const uhd::device_addr_t& hint)
{
    const std::string model = Options().text("model");
    const uhd::device_addr_t own(model == "b210" ? "type=b200,product=B210,serial=VIRTUAL"
                                                 : "type=x300,product=X310,serial=VIRTUAL");
    for (const std::string& key : own.keys())
        if (hint.get(key, own[key]) != own[key])
            return {};
    return model == "b210" || model == "x310" ? uhd::device_addrs_t{ own } : uhd::device_addrs_t{};
}

UHD_STATIC_BLOCK(register_virtual_radio)
{
    uhd::device::register_device(
        find,
        [](const auto& arguments) { return std::make_shared<Device>(arguments); },
        uhd::device::USRP);
}

} // namespace
} // namespace virtual_radio
