"""sparse-isac design"""

import argparse
import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from ..files.allocation import INDEXINGS, load_split, save_allocation
from ..files.export import check_export_name
from ..files.scene import load_scene, mask_from
from ..files.writing import check_new, unused_name
from ..model.target import Link, Target, snr_db_of
from ..model.waveform import Waveform
from ..plots.cost import draw_cost
from ..plots.design import draw_design
from ..plots.figures import check_picture_name
from ..studies.design import describe
from . import say
from .arguments import (
    ALLOCATION_HELP,
    ANTENNA_FLAGS,
    NUMEROLOGY_FLAGS,
    add_antennas,
    add_force,
    add_numbers,
    allocation_of,
    given,
    numerology_of,
    refuse_lone_split,
)
from .needs import NEEDS, add_needs, answer, lines_of

_LINK_FLAGS = {term.name: f"with --rcs-m2; default {term.default}" for term in fields(Link)}
_LINES = {
    "sensing_elements": ("Sensing elements in a CPI", ""),
    "share_of_grid": ("Share of the grid", ""),
    "range_resolution_m": ("Range resolution", "m"),
    "velocity_resolution_mps": ("Velocity resolution", "m/s"),
    "unambiguous_range_m": ("Unambiguous range", "m"),
    "unambiguous_speed_mps": ("Unambiguous speed, either way", "m/s"),
    "prefix_range_m": ("Reach of the prefix", "m"),
    "snr_db": ("SNR per element", "dB"),
    "range_std_m": ("Bound on range", "m"),
    "velocity_std_mps": ("Bound on velocity", "m/s"),
    "virtual_lags": ("Virtual aperture", "lags"),
    "longest_lag": ("Longest lag", ""),
    "holes": ("Holes among the positive lags", ""),
    "hole_free_to_lag": ("No hole up to lag", ""),
    "virtual_symbols": ("Virtual aperture in time", "lags"),
    "longest_symbol_lag": ("Longest lag in time", "symbols"),
    "symbol_holes": ("Holes among the positive lags in time", ""),
    "range_sidelobe_db": ("Peak sidelobe in range", "dB"),
    "peak_sidelobe_db": ("Peak sidelobe in range and velocity", "dB"),
    "beamwidth_deg": ("Beamwidth at broadside", "degrees"),
    "unambiguous_angle_deg": ("Unambiguous angle, either way", "degrees"),
    "angle_std_deg": ("Bound on angle", "degrees"),
    "angle_sidelobe_db": ("Peak sidelobe in angle", "dB"),
    "angle_sidelobe_sine": ("Its distance, in sine of the angle", ""),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "allocation",
        nargs="?",
        metavar="ALLOCATION",
        help=f"{ALLOCATION_HELP}. Or a SCENE.toml. Default: random",
    )
    parser.add_argument("--indexing", choices=INDEXINGS, help="how the indices in a file count")
    parser.add_argument("--dc-null", action="store_true", help="leave the centre subcarrier out")
    add_numbers(parser.add_argument_group("numerology"), NUMEROLOGY_FLAGS)
    add_antennas(parser)
    target = {
        "snr_db": "per element; default -10",
        "rcs_m2": "in place of --snr-db",
        "range_m": "with --rcs-m2",
        "angle_deg": "from broadside, with several antennas; default 0",
    }
    add_numbers(parser.add_argument_group("target for the bounds"), target | _LINK_FLAGS)
    add_needs(parser)
    parser.add_argument(
        "--save",
        metavar="FILE",
        help="the allocation as CSV, .npy, .npz or .mat, for a scene or GRC to load",
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="the picture; without --json, a new .png here"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_force(parser)


def run(args: argparse.Namespace) -> None:
    plot = args.plot or (None if args.json else unused_name(Path("allocation.png")))
    if plot:
        check_picture_name(plot, args.force)
    if args.save:
        check_new(args.save, args.force)
    link, has_needs = Link(), bool(given(args, NEEDS))
    if given(args, ("blocks", "trials")) and not has_needs:
        raise ValueError("--blocks and --trials go with a need, such as --range-std-m")
    args.allocation = args.allocation or ("full" if has_needs else "random")
    if args.allocation.lower().endswith(".toml"):
        if given(args, NUMEROLOGY_FLAGS) or args.dc_null:
            raise ValueError("a scene has its own numerology; leave those flags out")
        scene = load_scene(args.allocation)
        waveform, link = scene.waveform, scene.channel["link"]
    else:
        num = numerology_of(args)
        settings = allocation_of(args.allocation, args.indexing)
        mask = mask_from(settings, num, dc_null=args.dc_null)
        split = load_split(settings["file"]) if "file" in settings else {}
        waveform = Waveform(num, mask, dc_null=args.dc_null, **split)
    waveform = replace(waveform, **given(args, ANTENNA_FLAGS))
    refuse_lone_split(args, waveform.transmitters)
    if (args.rcs_m2 is None) != (args.range_m is None):
        raise ValueError("--rcs-m2 and --range-m go together")
    target = Target(args.range_m or 0, **given(args, ("snr_db", "rcs_m2")) or {"snr_db": -10})
    # Elements that are taken from a link keep the power that it gives each of its subcarriers.
    powered = (
        Waveform(waveform.numerology, np.ones(waveform.numerology.subcarriers), "ones")
        if has_needs
        else waveform
    )
    snr_db = snr_db_of(target, powered, Link(**vars(link) | given(args, _LINK_FLAGS)))

    if args.save and waveform.transmitters > 1:
        check_export_name(args.save, args.force)
    found = answer(args, waveform, snr_db) if has_needs else None
    waveform = found.waveform if found else waveform
    figures = describe(waveform.layout, snr_db, args.angle_deg or 0) | (
        found.figures if found else {}
    )
    if args.json:
        print(json.dumps(figures))
    for key, (label, unit) in {} if args.json else _LINES.items():
        if key in figures:
            print(
                f"{label:<38}" + ("n/a" if figures[key] is None else f"{figures[key]:.7g} {unit}")
            )
    places = {"Antennas at": waveform.antennas_m, "Transmitters at": waveform.transmitters_m}
    lines = [
        (label, ", ".join(f"{p:.5g}" for p in own) + " m") for label, own in places.items() if own
    ]
    for label, text in () if args.json else lines + (lines_of(figures) if found else []):
        print(f"{label:<38}{text}")
    if args.save:
        save_allocation(args.save, waveform.mask, args.force, waveform.layout.transmitters)
        say(f"the allocation is in {args.save}")
    if plot:
        if found:
            draw_cost(plot, found.curves, figures["needs"], waveform.layout)
        else:
            draw_design(plot, waveform.layout)
        say(f"the picture is in {plot}")
