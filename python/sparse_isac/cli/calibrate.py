"""sparse-isac calibrate"""

import argparse
from dataclasses import replace

import numpy as np

from ..files.calibration import save_calibration, usual_path
from ..files.writing import check_new
from ..flowgraphs.calibrate import calibrate, sounding
from ..model.checks import real, whole
from ..model.numerology import metres_per_sample
from ..model.target import Target
from ..receiver.calibration import Calibration
from ..receiver.response import Source
from .arguments import add_force, number
from .printing import own_stdout
from .radio_arguments import add_radio, lock_timeout_of, open_radio, scene_of

_EMULATED_REFLECTOR_DB = 15


def configure(parser: argparse.ArgumentParser) -> None:
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--reflector-m",
        type=number,
        metavar="N",
        help="a still reflector stands at this range; default: a loopback cable",
    )
    either.add_argument(
        "--cable-m",
        type=number,
        default=0,
        metavar="N",
        help="the loopback's electrical length, if it is not the antennas' own cabling",
    )
    parser.add_argument(
        "--reflector-deg",
        type=number,
        metavar="N",
        help="the reflector's angle, for several antennas; default 0",
    )
    parser.add_argument(
        "--keeps-phases",
        action="store_true",
        help="this radio's channels keep their phases from start to start, "
        "so the leakage need not restore them",
    )
    parser.add_argument(
        "--cpis", type=number, default=20, metavar="N", help="good ones to average; default 20"
    )
    parser.add_argument("--output", "-o", metavar="FILE", help="default: where `live` will find it")
    add_force(parser)
    add_radio(parser)


def run(args: argparse.Namespace) -> None:
    cpis, timeout_s, scene = whole("--cpis", args.cpis, 1), lock_timeout_of(args), scene_of(args)
    cable_m = real("--cable-m", args.cable_m, 0, 1e5)
    reflector_m = (
        None if args.reflector_m is None else real("--reflector-m", args.reflector_m, 0, 1e5)
    )
    if args.reflector_deg is not None and reflector_m is None:
        raise ValueError("--reflector-deg goes with --reflector-m")
    source = Source(reflector_m, real("--reflector-deg", args.reflector_deg or 0, -90, 90), cable_m)
    if args.output:
        check_new(args.output, args.force)
    # The emulated radio is set up as the user would set up a real one.
    scene = replace(
        scene,
        targets=[]
        if reflector_m is None
        else [Target(reflector_m, 0, _EMULATED_REFLECTOR_DB, angle_deg=source.reflector_deg)],
    )
    with own_stdout() as out:
        radio, waveform = open_radio(args, scene, sounding)
        path = args.output or usual_path(radio.identity, waveform.layout)
        if not args.output:
            path.parent.mkdir(parents=True, exist_ok=True)
        check_new(path, args.force)
        calibration = calibrate(radio, waveform, source, cpis, timeout_s, args.keeps_phases)
        save_calibration(path, calibration, args.force)
        levels_db = 20 * np.log10(np.abs(calibration.response))
        delay = calibration.leakage_delay_samples
        zero_m = calibration.zero_after_leakage_samples * metres_per_sample(waveform.numerology)
        print(
            "Delay to the leakage: "
            + ("unknown without timestamps" if delay is None else f"{delay:.3f} samples"),
            f"Range zero: {zero_m:+.3f} m from the leakage",
            f"Response: {np.ptp(levels_db, axis=-1).max():.2f} dB from its"
            f" lowest to its highest, with an error of {calibration.error_db:.0f} dB",
            *_channel_lines(calibration, source),
            f"Saved in {path}",
            sep="\n",
            file=out,
        )


def _channel_lines(calibration: Calibration, source: Source) -> list[str]:
    if calibration.antennas == 1:
        return []
    gains, phases = calibration.response.mean(axis=1), calibration.leakage_phases_rad
    transmitters = len(calibration.transmitters_m or [0])

    def name(channel: int) -> str:
        sender, antenna = divmod(channel, calibration.antennas // transmitters)
        return f"antenna {antenna}" + f" from transmitter {sender}" * (transmitters > 1)

    lines = [
        f"{name(antenna).capitalize()}: {20 * np.log10(abs(gains[antenna])):+.2f} dB "
        f"against {name(0)}; "
        + (
            f"its phase is {np.angle(gains[antenna], deg=True):+.1f} degrees"
            if phases is None
            else f"its leakage's phase is held at {np.degrees(phases[antenna]):+.1f} degrees"
        )
        for antenna in range(1, calibration.antennas)
    ]
    if phases is not None and source.reflector_m is None:
        lines.append(
            "Angles count from the leakage's direction; "
            "give --reflector-m to count them from broadside"
        )
    return lines
