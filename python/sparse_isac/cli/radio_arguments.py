"""The flags of `live` and `calibrate`, and the radio that they describe."""

import argparse
import importlib
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

from ..blocks.emulated_radio import EmulatedRadio
from ..emulation.flaws import Flaws
from ..emulation.radio import FAULTS, Fault
from ..files.scene import Scene, load_adapted_scene, scene_from
from ..flowgraphs.live import at_rate
from ..flowgraphs.radios import DIRECTIONS, PRESETS, Radio, RadioSettings, open_soapy, open_usrp
from ..model.checks import choice, real, suggestion, whole
from ..model.waveform import Waveform
from ..receiver.calibration import RadioIdentity
from .arguments import ANTENNA_FLAGS, add_antennas, add_numbers, given, number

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
# --flaw sets the fields of Flaws, and these arguments of the emulated radio.
_STREAM_FLAWS = ("waits", "buffer_s", "stale_s")
_FLAW_KEYS = (*(field.name for field in fields(Flaws)), *_STREAM_FLAWS)
_FLAW_WORDS = {"none": None, "true": True, "false": False}
# A receiver's own clock where no preset names a model: a B210's.
_USUAL_PPM = 2.0


def add_radio(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("radio")
    group.add_argument(
        "--device",
        required=True,
        metavar="ARGS",
        help="emulated; UHD arguments, such as type=b200; or soapy:driver=NAME",
    )
    group.add_argument(
        "--preset",
        choices=list(PRESETS),
        help="a waveform and clock that this model can run; the emulated radio takes its flaws too",
    )
    group.add_argument(
        "--scene",
        metavar="SCENE.toml",
        help="your own waveform, over the preset's; the emulated radio takes its targets too",
    )
    add_antennas(group)
    group.add_argument("--subdev", metavar="SPEC", help="such as A:A")
    group.add_argument("--tx-antenna", metavar="NAME", help="such as TX/RX")
    group.add_argument("--rx-antenna", metavar="NAME", help="such as RX2")
    add_numbers(group, _NUMBERS)
    group = parser.add_argument_group("emulated radio")
    add_numbers(group, _EMULATED_NUMBERS)
    group.add_argument("--no-timestamps", action="store_true", help="behave as a Soapy radio does")
    group.add_argument("--no-flaws", action="store_true", help="leave out the preset's flaws")
    group.add_argument(
        "--flaw",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help=f"a number, or off; may be repeated. Keys: {', '.join(_FLAW_KEYS)}",
    )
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
    switches = args.fault, args.flaw, args.no_flaws, args.no_timestamps
    if not emulated and (given(args, _EMULATED_NUMBERS) or any(switches)):
        raise ValueError("the emulated radio's flags need --device emulated")
    defaults, changes = {}, given(args, ["carrier_hz", *ANTENNA_FLAGS])
    if preset := PRESETS.get(args.preset):
        defaults = {key: getattr(preset, key) for key in ("spacing_hz", "fft_size", "subcarriers")}
        if preset.antennas > 1:
            defaults["antennas_m"] = f"uniform:{preset.antennas}"
        if preset.transmitters > 1:
            defaults["transmitters_m"] = f"uniform:{preset.transmitters}"
    if args.scene:
        return load_adapted_scene(args.scene, defaults, changes)
    if not (emulated or (args.preset and args.carrier_hz)):
        raise ValueError(
            "a radio needs --preset with --carrier-hz, or --scene; nothing is sent on a frequency"
            " that you did not name"
        )
    return scene_from(
        {
            "waveform": defaults | changes | {"dc_null": not emulated},
            "allocation": {"seed": 1},
            "target": _EMULATED_TARGETS * emulated,
        }
    )


def open_radio(
    args: argparse.Namespace,
    scene: Scene,
    adapt: Callable[[Waveform], Waveform] = lambda same: same,
    *,
    directions: str = "both",
) -> tuple[Radio, Waveform]:
    """The radio, and the scene's waveform at the rate that the radio gave.

    With `directions` "transmit" or "receive", a real radio opens only that block. The emulated
    one is always whole; to "receive", it has a clock of its own, as a second radio would.
    """
    choice("directions", directions, DIRECTIONS)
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
        model_stamps = preset.timestamps if preset else True
        timestamps = False if args.no_timestamps else model_stamps
        block = _emulated(args, scene, waveform, timestamps, directions)
        identity = RadioIdentity("emulated", "emulated", clock_hz or rate_hz, rate_hz, tuned_hz)
        # The models without timed transmission are Soapy's, whose sink reports nothing.
        radio = Radio(
            block,
            block,
            identity,
            timestamps is True,
            model_stamps is True,
            is_live=not block.waits,
        )
        return radio, waveform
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
    settings |= {
        "directions": directions,
        "model": args.preset,
        "antennas": scene.waveform.antennas,
        "transmitters": scene.waveform.transmitters,
    }
    device = args.device.removeprefix("soapy:")
    radio = opener(
        RadioSettings(device, num.sample_rate_hz, tuned_hz, clock_hz, **settings),
        importlib.import_module(f"gnuradio.{family}"),
    )
    return radio, adapt(at_rate(scene.waveform, radio.identity.sample_rate_hz))


def _emulated(
    args: argparse.Namespace,
    scene: Scene,
    waveform: Waveform,
    timestamps: bool | str,
    directions: str,
) -> EmulatedRadio:
    settings = {key: value for key, value in scene.channel.items() if key != "noise"}
    changes = dict(map(_flaw, args.flaw))
    settings |= {key: changes.pop(key) for key in _STREAM_FLAWS if key in changes}
    if directions == "receive" and not args.no_flaws:
        changes.setdefault("clock_ppm", PRESETS[args.preset].ppm if args.preset else _USUAL_PPM)
    flaws = Flaws.of(args.preset.split("x2")[0]) if args.preset and not args.no_flaws else Flaws()
    return EmulatedRadio(
        waveform,
        scene.targets,
        timestamps=timestamps,
        flaws=replace(flaws, **changes),
        faults=[_fault(text) for text in args.fault],
        **settings | given(args, _EMULATED_NUMBERS),
    )


def _flaw(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.lower().partition("="))
    key = key.replace("-", "_")
    if not equals:
        raise ValueError(f"--flaw is {text!r}; write KEY=VALUE, as in clock_ppm=20")
    if key not in _FLAW_KEYS:
        raise ValueError(f"--flaw has no key {key!r}; {suggestion(key, _FLAW_KEYS)}")
    if (key, value) == ("waits", "off"):
        return key, False
    if value == "off":
        if key in _STREAM_FLAWS:
            raise ValueError(f"--flaw {key} cannot be off; give a value, or leave it out")
        return key, getattr(Flaws(), key)
    try:
        return key, _FLAW_WORDS[value] if value in _FLAW_WORDS else number(value)
    except ValueError:
        raise ValueError(
            f"--flaw {key} is {value!r}; it must be a number, off, true or false"
        ) from None


def _fault(text: str) -> Fault:
    try:
        kind, at_s, length_s = text.split(":")
        times = float(at_s), float(length_s)
    except ValueError:
        raise ValueError(
            f"--fault is {text!r}; write KIND:AT_S:LENGTH_S, as in overflow:0.1:0.05"
        ) from None
    return Fault(kind, *times)
