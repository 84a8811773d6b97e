"""Opening a radio through the stock gr-uhd and gr-soapy blocks."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..receiver.calibration import RadioIdentity


class Preset(NamedTuple):
    """A rate that is the master clock over an even number, which spares the band's edges."""

    clock_hz: float
    spacing_hz: float
    fft_size: int
    subcarriers: int
    lowest_hz: float
    highest_hz: float


PRESETS = {
    # Both directions share one USB link.
    "b210": Preset(30.72e6, 60e3, 256, 200, 70e6, 6e9),
    "x310": Preset(184.32e6, 120e3, 768, 600, 10e6, 6e9),
    # 800 subcarriers keep inside the 80% of the rate that the decimation filters pass.
    "n320": Preset(245.76e6, 120e3, 1024, 800, 3e6, 6e9),
    "x410": Preset(245.76e6, 120e3, 1024, 800, 1e6, 7.2e9),
}
# UHD reports the frequency that its DSP reaches, which is within a fraction of a hertz.
_TUNING_TOLERANCE_HZ = 1e3


@dataclass(frozen=True)
class RadioSettings:
    device: str
    sample_rate_hz: float
    tuned_hz: float
    clock_hz: float | None = None
    subdev: str | None = None
    channel: int = 0
    rx_channel: int | None = None
    tx_antenna: str | None = None
    rx_antenna: str | None = None
    tx_gain_db: float = 0.0
    rx_gain_db: float = 20.0


class Radio(NamedTuple):
    """`timed`: it obeys and gives timestamps. `reports`: its sink has `async_msgs`."""

    sink: Any
    source: Any
    identity: RadioIdentity
    timed: bool
    reports: bool


def open_usrp(settings: RadioSettings, uhd: Any) -> Radio:
    """`uhd` is the module gnuradio.uhd. Both blocks share a device, so also its arguments."""
    arguments = settings.device
    if settings.clock_hz and "master_clock_rate" not in arguments:
        arguments = ",".join(
            filter(None, [arguments, f"master_clock_rate={settings.clock_hz:.10g}"])
        )
    rx_channel = settings.channel if settings.rx_channel is None else settings.rx_channel
    source = uhd.usrp_source(arguments, uhd.stream_args(cpu_format="fc32", channels=[rx_channel]))
    # A length tag's name would turn off tx_sob and tx_eob.
    sink = uhd.usrp_sink(
        arguments, uhd.stream_args(cpu_format="fc32", channels=[settings.channel]), ""
    )
    ends = (
        (sink, settings.tx_gain_db, settings.tx_antenna),
        (source, settings.rx_gain_db, settings.rx_antenna),
    )
    for block, gain_db, antenna in ends:
        if settings.subdev:
            block.set_subdev_spec(settings.subdev, 0)
        block.set_gain(float(gain_db), 0)
        block.set_samp_rate(float(settings.sample_rate_hz))
        block.set_center_freq(float(settings.tuned_hz), 0)
        if antenna:
            block.set_antenna(antenna, 0)
        _check_tuning(settings, block.get_center_freq(0))
    # A work call for each packet would wake the Python blocks 60 000 times a second.
    source.set_recv_timeout(0.1, False)
    source.set_max_noutput_items(max(int(settings.sample_rate_hz / 1000), 4096))
    about = source.get_usrp_info(0)
    identity = RadioIdentity(
        f"{about.get('mboard_id', 'USRP')} {about.get('mboard_serial', '')}".strip(),
        f"{sink.get_subdev_spec(0)} {settings.channel} {sink.get_antenna(0)} to "
        f"{source.get_subdev_spec(0)} {rx_channel} {source.get_antenna(0)}",
        source.get_clock_rate(0),
        _common_rate(sink.get_samp_rate(), source.get_samp_rate()),
        settings.tuned_hz,
    )
    return Radio(sink, source, identity, timed=True, reports=True)


def open_soapy(settings: RadioSettings, soapy: Any) -> Radio:
    """`soapy` is the module gnuradio.soapy. Its sink ignores timestamps."""
    if settings.channel or settings.rx_channel or settings.subdev:
        raise ValueError(
            "a Soapy radio is used on its first channel; leave out --channel and --subdev"
        )
    source, sink = (
        make(settings.device, "fc32", 1, "", "", [""], [""]) for make in (soapy.source, soapy.sink)
    )
    if source.has_gain_mode(0):
        source.set_gain_mode(0, False)
    ends = (
        (sink, settings.tx_gain_db, settings.tx_antenna),
        (source, settings.rx_gain_db, settings.rx_antenna),
    )
    for block, gain_db, antenna in ends:
        block.set_gain(0, float(gain_db))
        block.set_sample_rate(0, float(settings.sample_rate_hz))
        block.set_frequency(0, float(settings.tuned_hz))
        if antenna:
            block.set_antenna(0, antenna)
        _check_tuning(settings, block.get_frequency(0))
    identity = RadioIdentity(
        settings.device,
        f"{sink.get_antenna(0)} to {source.get_antenna(0)}",
        source.get_master_clock_rate(),
        _common_rate(sink.get_sample_rate(0), source.get_sample_rate(0)),
        settings.tuned_hz,
    )
    return Radio(sink, source, identity, timed=False, reports=False)


def _check_tuning(settings: RadioSettings, reached_hz: float) -> None:
    if abs(reached_hz - settings.tuned_hz) > _TUNING_TOLERANCE_HZ:
        raise ValueError(
            f"the radio tuned to {reached_hz:g} Hz, not {settings.tuned_hz:g}; behind a "
            "converter, give the radio's own frequency with --tuned-hz"
        )


def _common_rate(tx_hz: float, rx_hz: float) -> float:
    if not math.isclose(tx_hz, rx_hz, rel_tol=1e-9):
        raise ValueError(
            f"the radio sends at {tx_hz:.10g} S/s but receives at {rx_hz:.10g}; choose a rate that"
            " both reach"
        )
    return rx_hz
