"""The flags of `live` and `calibrate`, and the radio that they describe."""

import argparse
import importlib
from collections.abc import Callable
from dataclasses import replace

from ..blocks.emulated_radio import EmulatedRadio
from ..emulation.radio import FAULTS, Fault
from ..files.scene import Scene, load_scene, scene_from
from ..flowgraphs.live import at_rate
from ..flowgraphs.radios import PRESETS, Radio, RadioSettings, open_soapy, open_usrp
from ..model.checks import real, whole
from ..model.waveform import Waveform
from ..receiver.calibration import RadioIdentity
from .arguments import add_numbers, given

_NUMBERS = {
    "carrier_hz": "on the air; it sets the velocity scale",
    "tuned_hz": "the radio's own frequency, behind a converter; default: the carrier",
    "clock_hz": "the master clock; default: the preset's",
    "channel": "default 0",
    "rx_channel": "if it differs from --channel",
    "tx_gain_db": "default 0, the lowest",
    "rx_gain_db": "default 20",
    "lock_timeout_s": "give up after this long without lock; default 5",
}
_EMULATED_NUMBERS = {
    "delay_samples": "pipeline delay; default 165.4",
    "leakage_db": "SNR of the leakage per element; default 30",
    "level_dbfs": "received level; default -20",
    "seed": "default: the scene's",
}
_EMULATED_TARGETS = [{"range_m": 42.0, "velocity_mps": 1.5, "snr_db": -10.0}]


def add_radio(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("radio")
    group.add_argument(
        "--device",
        required=True,
        metavar="ARGS",
        help="emulated; UHD arguments, such as type=b200; or soapy:driver=NAME",
    )
    waveform = group.add_mutually_exclusive_group()
    waveform.add_argument(
        "--preset", choices=list(PRESETS), help="a waveform and clock that this model can run"
    )
    waveform.add_argument(
        "--scene",
        metavar="SCENE.toml",
        help="your own waveform; the emulated radio takes its targets too",
    )
    group.add_argument("--subdev", metavar="SPEC", help="such as A:A")
    group.add_argument("--tx-antenna", metavar="NAME", help="such as TX/RX")
    group.add_argument("--rx-antenna", metavar="NAME", help="such as RX2")
    add_numbers(group, _NUMBERS)
    group = parser.add_argument_group("emulated radio")
    add_numbers(group, _EMULATED_NUMBERS)
    group.add_argument("--no-timestamps", action="store_true", help="behave as a Soapy radio does")
    group.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="KIND:AT_S:LENGTH_S",
        help=f"{', '.join(FAULTS)}; may be repeated",
    )


def lock_timeout_of(args: argparse.Namespace) -> float:
    return real(
        "--lock-timeout-s", 5 if args.lock_timeout_s is None else args.lock_timeout_s, 0, 1e9
    )


def scene_of(args: argparse.Namespace) -> Scene:
    emulated = args.device == "emulated"
    if not emulated and (given(args, _EMULATED_NUMBERS) or args.fault or args.no_timestamps):
        raise ValueError("the emulated radio's flags need --device emulated")
    if args.scene:
        scene = load_scene(args.scene)
        num = replace(scene.waveform.numerology, **given(args, ["carrier_hz"]))
        return replace(scene, waveform=replace(scene.waveform, numerology=num))
    if not (emulated or (args.preset and args.carrier_hz)):
        raise ValueError(
            "a radio needs --preset with --carrier-hz, or --scene; nothing is sent on a frequency"
            " that you did not name"
        )
    settings = given(args, ["carrier_hz"])
    if args.preset:
        settings |= {
            key: getattr(PRESETS[args.preset], key)
            for key in ("spacing_hz", "fft_size", "subcarriers")
        }
    return scene_from(
        {
            "waveform": settings | {"dc_null": not emulated},
            "allocation": {"seed": 1},
            "target": _EMULATED_TARGETS * emulated,
        }
    )


def open_radio(
    args: argparse.Namespace,
    scene: Scene,
    adapt: Callable[[Waveform], Waveform] = lambda same: same,
) -> tuple[Radio, Waveform]:
    """The radio, and the scene's waveform at the rate that the radio gave."""
    num, preset = scene.waveform.numerology, PRESETS.get(args.preset)
    tuned_hz = real(
        "--tuned-hz", num.carrier_hz if args.tuned_hz is None else args.tuned_hz, 1, 1e16
    )
    clock_hz = (
        preset and preset.clock_hz
        if args.clock_hz is None
        else real("--clock-hz", args.clock_hz, 1, 1e12)
    )
    if args.device == "emulated":
        rate_hz = (
            clock_hz / max(round(clock_hz / num.sample_rate_hz), 1)
            if clock_hz
            else num.sample_rate_hz
        )
        waveform = adapt(at_rate(scene.waveform, rate_hz))
        block = _emulated(args, scene, waveform)
        identity = RadioIdentity("emulated", "emulated", clock_hz or rate_hz, rate_hz, tuned_hz)
        return Radio(block, block, identity, timed=not args.no_timestamps, reports=True), waveform
    if preset and not preset.lowest_hz <= tuned_hz <= preset.highest_hz:
        raise ValueError(
            f"the {args.preset} tunes from {preset.lowest_hz:g} to {preset.highest_hz:g} Hz, not to"
            f" {tuned_hz:g}; behind a converter, give its own frequency with --tuned-hz"
        )
    settings = given(args, ("subdev", "tx_antenna", "rx_antenna"))
    settings |= {
        name: whole(name, value, 0, 63)
        for name, value in given(args, ("channel", "rx_channel")).items()
    }
    settings |= {
        name: real(name, value, -100, 100)
        for name, value in given(args, ("tx_gain_db", "rx_gain_db")).items()
    }
    family, opener = (
        ("soapy", open_soapy) if args.device.startswith("soapy:") else ("uhd", open_usrp)
    )
    device = args.device.removeprefix("soapy:")
    radio = opener(
        RadioSettings(device, num.sample_rate_hz, tuned_hz, clock_hz, **settings),
        importlib.import_module(f"gnuradio.{family}"),
    )
    return radio, adapt(at_rate(scene.waveform, radio.identity.sample_rate_hz))


def _emulated(args: argparse.Namespace, scene: Scene, waveform: Waveform) -> EmulatedRadio:
    settings = {key: value for key, value in scene.channel.items() if key != "noise"}
    return EmulatedRadio(
        waveform,
        scene.targets,
        timestamps=not args.no_timestamps,
        faults=[_fault(text) for text in args.fault],
        **settings | given(args, _EMULATED_NUMBERS),
    )


def _fault(text: str) -> Fault:
    try:
        kind, at_s, length_s = text.split(":")
        times = float(at_s), float(length_s)
    except ValueError:
        raise ValueError(
            f"--fault is {text!r}; write KIND:AT_S:LENGTH_S, as in overflow:0.1:0.05"
        ) from None
    return Fault(kind, *times)
