"""Opening a radio through the stock gr-uhd and gr-soapy blocks."""

import math
import time
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..model.checks import choice
from ..model.numerology import RATE_TOLERANCE
from ..receiver.calibration import RadioIdentity

DIRECTIONS = ("both", "transmit", "receive")
# 16 bits each of I and Q.
_WIRE_FORMAT, _WIRE_BITS = "sc16", 32


class Preset(NamedTuple):
    """A rate that is the master clock over an even number, which spares the band's edges.

    clock_hz: None where the driver chooses it.
    link: the connection to the host that carries `link_bps` each way.
    ppm: how far the oscillator may be off.
    timestamps: as for `EmulatedRadio`.
    antennas: how many receive, half a wavelength apart unless their positions are given.
    transmitters: how many send. They stand so far apart that the virtual array has no gap.
    """

    clock_hz: float | None
    spacing_hz: float
    fft_size: int
    subcarriers: int
    lowest_hz: float
    highest_hz: float
    link: str
    ppm: float
    timestamps: bool | str = True
    antennas: int = 1
    transmitters: int = 1

    @property
    def link_bps(self) -> float:
        """Of the samples alone, in each direction."""
        return self.spacing_hz * self.fft_size * _WIRE_BITS * self.antennas


# The B210's ppm is from its data sheet. The others' are recalled or guessed.
PRESETS = {
    # Both directions share one USB link.
    "b210": Preset(30.72e6, 60e3, 256, 200, 70e6, 6e9, "USB 3.0", 2),
    # Its two receivers share an oscillator, and allow a clock of 30.72 MHz at most.
    "b210x2": Preset(30.72e6, 60e3, 256, 200, 70e6, 6e9, "USB 3.0", 2, antennas=2),
    "b210x2x2": Preset(
        30.72e6, 60e3, 256, 200, 70e6, 6e9, "USB 3.0", 2, antennas=2, transmitters=2
    ),
    "x310": Preset(184.32e6, 120e3, 768, 600, 10e6, 6e9, "10 Gb Ethernet", 2.5),
    # 800 subcarriers keep inside the 80% of the rate that the decimation filters pass.
    "n320": Preset(245.76e6, 120e3, 1024, 800, 3e6, 6e9, "10 Gb Ethernet", 2.5),
    "x410": Preset(245.76e6, 120e3, 1024, 800, 1e6, 7.2e9, "10 Gb Ethernet", 2.5),
    # 2.56 MS/s each way: within what its USB carries, and above the 2.083 MS/s that its chip
    # reaches without a further filter.
    "pluto": Preset(None, 10e3, 256, 200, 325e6, 3.8e9, "USB 2.0", 25, timestamps=False),
    "lime": Preset(None, 30e3, 256, 200, 10e6, 3.8e9, "USB 3.0", 4, timestamps="receive"),
}
# A Pluto's USB sustains 6 to 7 MS/s, which the two directions share.
_PLUTO_USB_HZ = 6e6
# A B200's 16 frames each way last 2.1 ms at 15.36 MS/s, less than a thread may have to wait.
# These last 17 ms.
_B200_TRANSPORT = {"num_recv_frames": "128", "num_send_frames": "128"}
_B210_PAIR_CLOCK_HZ = 30.72e6
# After an underflow or a late packet the device goes on with the next packet. The other policy
# would drop the rest of the burst, and ours has no end.
_TRANSMIT_STREAM_ARGUMENTS = "underflow_policy=next_packet"
# UHD reports the frequency that its DSP reaches, which is within a fraction of a hertz.
_TUNING_TOLERANCE_HZ = 1e3
# Time for the commands of a timed tune to reach the device.
_TUNING_LEAD_S = 0.1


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
    directions: str = "both"
    #: The name of a preset, for a device whose arguments do not tell its model.
    model: str | None = None
    #: They take the receive channels from `rx_channel` on.
    antennas: int = 1
    #: They take the transmit channels from `channel` on.
    transmitters: int = 1

    def __post_init__(self) -> None:
        choice("directions", self.directions, DIRECTIONS)
        # UHD refuses two transmitters with one receiver.
        is_lopsided = self.antennas == 1 and self.directions == "both"
        if (
            self.transmitters > 1
            and _is_b200(self)
            and (self.channel + self.transmitters > 2 or is_lopsided)
        ):
            raise ValueError(
                "a B210 sends on two antennas at most, from --channel 0, and then receives on two; "
                "try --preset b210x2x2"
            )
        if self.antennas > 1 and _is_b200(self):
            if _rx_channel(self) + self.antennas > 2 or self.channel > 1:
                raise ValueError(
                    "a B210 has channels 0 and 1: give two antennas at most, and --rx-channel 0"
                )
            if max(self.clock_hz or 0, self.sample_rate_hz) > _B210_PAIR_CLOCK_HZ:
                raise ValueError(
                    "with two antennas, a B210's clock and rate reach 30.72 MHz; "
                    "try --preset b210x2"
                )


class Radio(NamedTuple):
    """`timed`: its sink obeys timestamps; a Lime's does not, though its source gives them.
    `reports`: its sink has `async_msgs`. A one-way radio has None for the other block.
    `has_idle_transmitter`: its sink has a second input, which must be given zeros.
    `is_live`: its source cannot wait."""

    sink: Any
    source: Any
    identity: RadioIdentity
    timed: bool
    reports: bool
    has_idle_transmitter: bool = False
    is_live: bool = False


class _End(NamedTuple):
    """A sink or a source, and what is asked of it. `name` is as in its flags: tx or rx."""

    name: str
    block: Any
    channel: int
    gain_db: float
    antenna: str | None


def _ends(settings: RadioSettings, sink: Any, source: Any) -> list[_End]:
    ends = (
        _End("tx", sink, settings.channel, settings.tx_gain_db, settings.tx_antenna),
        _End("rx", source, _rx_channel(settings), settings.rx_gain_db, settings.rx_antenna),
    )
    return [end for end in ends if end.block is not None]


def _rx_channel(settings: RadioSettings) -> int:
    return settings.channel if settings.rx_channel is None else settings.rx_channel


def open_usrp(settings: RadioSettings, uhd: Any) -> Radio:
    """`uhd` is the module gnuradio.uhd. Both blocks share a device, so also its arguments."""
    arguments, sink, source = _usrp_arguments(settings), None, None
    formats = {"cpu_format": "fc32", "otw_format": _WIRE_FORMAT}
    if settings.directions != "transmit":
        first = _rx_channel(settings)
        stream = uhd.stream_args(**formats, channels=list(range(first, first + settings.antennas)))
        source = uhd.usrp_source(arguments, stream)
        # A work call for each packet would wake the Python blocks 60 000 times a second.
        source.set_recv_timeout(0.1, False)
        source.set_max_noutput_items(max(int(settings.sample_rate_hz / 1000), 4096))
    # UHD refuses two receivers with one transmitter on a B210.
    is_paired = _is_b200(settings) and settings.antennas == 2 and settings.directions == "both"
    is_paired &= settings.transmitters == 1
    if settings.directions != "receive":
        channels = [*range(settings.channel, settings.channel + settings.transmitters)]
        channels += [1 - settings.channel] * is_paired
        stream = uhd.stream_args(**formats, args=_TRANSMIT_STREAM_ARGUMENTS, channels=channels)
        # A length tag's name would turn off tx_sob and tx_eob.
        sink = uhd.usrp_sink(arguments, stream, "")
    ends = _ends(settings, sink, source)
    for name, block, _, gain_db, antenna in ends:
        if settings.subdev:
            block.set_subdev_spec(settings.subdev, 0)
        gains_db = [gain_db] * (settings.antennas if name == "rx" else settings.transmitters)
        gains_db += [0] * (is_paired and name == "tx")
        for port, own_db in enumerate(gains_db):
            gains = block.get_gain_range(port)
            _check_gain(name, own_db, gains.start(), gains.stop())
            block.set_gain(float(own_db), port)
            if antenna:
                block.set_antenna(antenna, port)
        block.set_samp_rate(float(settings.sample_rate_hz))
        _tune_usrp(settings, block, len(gains_db), uhd)
    about = ends[-1].block.get_usrp_info(0)
    identity = RadioIdentity(
        f"{about.get('mboard_id', 'USRP')} {about.get('mboard_serial', '')}".strip(),
        " to ".join(
            f"{end.block.get_subdev_spec(0)} {end.channel} {end.block.get_antenna(0)}"
            for end in ends
        ),
        _nominal(ends[-1].block.get_clock_rate(0), settings.clock_hz),
        _common_rate(settings.sample_rate_hz, [end.block.get_samp_rate() for end in ends]),
        settings.tuned_hz,
    )
    return Radio(
        sink,
        source,
        identity,
        timed=True,
        reports=sink is not None,
        has_idle_transmitter=is_paired,
        is_live=True,
    )


def _tune_usrp(settings: RadioSettings, block: Any, ports: int, uhd: Any) -> None:
    """Channels with a synthesiser each have the same phases as last time only if they are tuned
    at one instant. A B210's share theirs, and it cannot tune at a given time."""
    is_timed = ports > 1 and not _is_b200(settings)
    if is_timed:
        block.set_command_time(block.get_time_now() + uhd.time_spec(_TUNING_LEAD_S))
    for port in range(ports):
        block.set_center_freq(float(settings.tuned_hz), port)
    if is_timed:
        block.clear_command_time()
        time.sleep(_TUNING_LEAD_S)
    for port in range(ports):
        _check_tuning(settings, block.get_center_freq(port))


def _check_gain(name: str, gain_db: float, least_db: float, most_db: float) -> None:
    """UHD would take the nearest gain without a word, and SoapySDR the last program's."""
    if not least_db <= gain_db <= most_db:
        raise ValueError(
            f"--{name}-gain-db is {gain_db:g}; this radio takes {least_db:g} to {most_db:g}"
        )


def _is_b200(settings: RadioSettings) -> bool:
    return (settings.model or "").startswith("b210") or "type=b200" in settings.device.replace(
        " ", ""
    )


def _usrp_arguments(settings: RadioSettings) -> str:
    """The user's, and ours where those say nothing."""
    ours = {"master_clock_rate": f"{settings.clock_hz:.10g}"} if settings.clock_hz else {}
    if _is_b200(settings):
        ours |= _B200_TRANSPORT
    added = [f"{key}={value}" for key, value in ours.items() if key not in settings.device]
    return ",".join(filter(None, [settings.device, *added]))


def open_soapy(settings: RadioSettings, soapy: Any) -> Radio:
    """`soapy` is the module gnuradio.soapy. Its sink ignores timestamps."""
    if settings.channel or settings.rx_channel or settings.subdev:
        raise ValueError(
            "a Soapy radio is used on its first channel; leave out --channel and --subdev"
        )
    if (settings.antennas > 1 and settings.directions != "transmit") or (
        settings.transmitters > 1 and settings.directions != "receive"
    ):
        raise ValueError(
            "several antennas need a USRP here; with a Soapy radio, build the flowgraph in GRC"
        )
    _warn_of_a_plutos_usb(settings)
    arguments = (settings.device, "fc32", 1, "", "", [""], [""])
    source = None if settings.directions == "transmit" else soapy.source(*arguments)
    sink = None if settings.directions == "receive" else soapy.sink(*arguments)
    if sink is not None and hasattr(sink, "set_log_level"):
        # Once a radio has vanished, the block warns of it 400 000 times a second.
        sink.set_log_level("error")
    if source is not None and source.has_gain_mode(0):
        source.set_gain_mode(0, False)
    ends = _ends(settings, sink, source)
    for name, block, _, gain_db, antenna in ends:
        gains = block.get_gain_range(0)
        _check_gain(name, gain_db, gains.minimum(), gains.maximum())
        block.set_gain(0, float(gain_db))
        # The block refuses a rate that the driver does not list, as older ones do few.
        rates_hz = _nearest_in(block.get_sample_rate_range(0), settings.sample_rate_hz)
        rate_hz = min(rates_hz, key=lambda hz: abs(hz - settings.sample_rate_hz))
        block.set_sample_rate(0, float(rate_hz))
        block.set_frequency(0, float(settings.tuned_hz))
        _open_filters(block, rate_hz)
        if antenna:
            block.set_antenna(0, antenna)
        _check_tuning(settings, block.get_frequency(0))
    identity = RadioIdentity(
        settings.device,
        " to ".join(f"{end.block.get_antenna(0)}" for end in ends),
        ends[-1].block.get_master_clock_rate(),
        _common_rate(rate_hz, [end.block.get_sample_rate(0) for end in ends]),
        settings.tuned_hz,
    )
    return Radio(sink, source, identity, timed=False, reports=False, is_live=True)


def _warn_of_a_plutos_usb(settings: RadioSettings) -> None:
    """No refusal, since some boards with this driver have Ethernet."""
    most_hz = _PLUTO_USB_HZ / (2 if settings.directions == "both" else 1)
    if "plutosdr" in settings.device and settings.sample_rate_hz > most_hz:
        warnings.warn(
            f"a Pluto's USB carries about {most_hz / 1e6:g} MS/s in this use, not "
            f"{settings.sample_rate_hz / 1e6:g}, and it loses samples silently; try --preset pluto",
            stacklevel=3,
        )


def _nearest_in(spans: Any, wanted: float) -> list[float]:
    return [min(max(wanted, span.minimum()), span.maximum()) for span in spans]


def _open_filters(block: Any, rate_hz: float) -> None:
    """To the narrowest width that passes the whole band, or else the widest. Left alone, the
    analog filters stay as the last program set them."""
    if widths_hz := _nearest_in(block.get_bandwidth_range(0), rate_hz):
        passing_hz = [width_hz for width_hz in widths_hz if width_hz >= rate_hz]
        block.set_bandwidth(0, float(min(passing_hz, default=max(widths_hz))))


def _check_tuning(settings: RadioSettings, reached_hz: float) -> None:
    if abs(reached_hz - settings.tuned_hz) > _TUNING_TOLERANCE_HZ:
        raise ValueError(
            f"the radio tuned to {reached_hz:g} Hz, not {settings.tuned_hz:g}; behind a "
            "converter, give the radio's own frequency with --tuned-hz"
        )


def _nominal(read_hz: float, asked_hz: float | None) -> float:
    """The rate that was asked for, if the reading differs only by the driver's rounding."""
    if asked_hz and math.isclose(read_hz, asked_hz, rel_tol=RATE_TOLERANCE):
        return asked_hz
    return read_hz


def _common_rate(asked_hz: float, read_hz: list[float]) -> float:
    """`read_hz` has the sink's rate before the source's, or only one of them."""
    tx_hz, rx_hz = read_hz[0], read_hz[-1]
    if not math.isclose(tx_hz, rx_hz, rel_tol=RATE_TOLERANCE):
        raise ValueError(
            f"the radio sends at {tx_hz:.10g} S/s but receives at {rx_hz:.10g}; choose a rate that"
            " both reach"
        )
    return _nominal(rx_hz, asked_hz)
