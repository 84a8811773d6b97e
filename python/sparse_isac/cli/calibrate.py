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
    if args.output:
        check_new(args.output, args.force)
    # The emulated radio is set up as the user would set up a real one.
    scene = replace(
        scene,
        targets=[] if reflector_m is None else [Target(reflector_m, 0, _EMULATED_REFLECTOR_DB)],
    )
    with own_stdout() as out:
        radio, waveform = open_radio(args, scene, sounding)
        path = args.output or usual_path(radio.identity)
        if not args.output:
            path.parent.mkdir(parents=True, exist_ok=True)
        check_new(path, args.force)
        calibration = calibrate(radio, waveform, reflector_m, cable_m, cpis, timeout_s)
        save_calibration(path, calibration, args.force)
        delay = calibration.leakage_delay_samples
        zero_m = calibration.zero_after_leakage_samples * metres_per_sample(waveform.numerology)
        print(
            "Delay to the leakage: "
            + ("unknown without timestamps" if delay is None else f"{delay:.3f} samples"),
            f"Range zero: {zero_m:+.3f} m from the leakage",
            f"Response: {np.ptp(20 * np.log10(np.abs(calibration.response))):.2f} dB from its"
            f" lowest to its highest, with an error of {calibration.error_db:.0f} dB",
            f"Saved in {path}",
            sep="\n",
            file=out,
        )
