"""sparse-isac simulate"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from ..emulation.scoring import pair_up
from ..estimators.result import Result, as_report
from ..estimators.tables import Report, has_angles, heading, target_line, title, track_lines
from ..files.scene import Scene, load_adapted_scene
from ..files.writing import unused_name
from ..flowgraphs.receiver import Page
from ..flowgraphs.simulate import simulate
from ..model.checks import whole
from ..model.target import Target, snr_db_of
from ..plots.results import Truth
from .arguments import ANTENNA_FLAGS, add_antennas, estimation_of, given, number, refuse_lone_split
from .following import Referee, truth_at
from .printing import Printer, own_stdout
from .serving import serving
from .streaming import add_streaming, emulating_to, max_range_of, receiver_of, save_results

_TRACKED_CPIS = 100
_ABOUT = """\
Emulates an OFDM radar and its targets, estimates their range and velocity, and prints the estimates
beside the truth. It works a CPI at a time: the coherent processing interval, which is the block of
symbols that gives one set of estimates."""
_SCENE = """\
A scene is a TOML file. This one is complete, and shows the default waveform:

  [waveform]
  carrier_hz = 24e9
  spacing_hz = 120e3    # between subcarriers
  subcarriers = 1000
  symbols = 720         # in a CPI

  [allocation]          # which subcarriers sense
  kind = "random"
  active = 200

  [[target]]            # one table for each
  range_m = 40
  velocity_mps = 10     # positive when it approaches
  snr_db = -10          # on each subcarrier of each symbol

A target with body = "car", "walker", "cyclist" or "drone" needs no snr_db.
`sparse-isac grc --examples FOLDER` copies out longer scenes. docs/files.md lists all keys."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description, parser.epilog = _ABOUT, _SCENE
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument(
        "scene", metavar="SCENE.toml", help="the waveform and the targets; see below"
    )
    add_scene_options(parser)


def add_scene_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cpis",
        type=number,
        metavar="N",
        help=f"the CPIs to run; default 1, or {_TRACKED_CPIS} with --track. 0 runs until Ctrl-C, "
        "as --serve does by default",
    )
    add_antennas(parser)
    add_streaming(parser, plot_default=". Without --json, the default is a new .png here")


def run(args: argparse.Namespace) -> None:
    run_scene(
        args, load_adapted_scene(args.scene, {}, given(args, ANTENNA_FLAGS)), Path(args.scene).stem
    )


def run_scene(
    args: argparse.Namespace, scene: Scene, name: str, methods: tuple[str, ...] = ()
) -> None:
    refuse_lone_split(args, scene.waveform.transmitters)
    with serving(args, name, stays_up=True) as page:
        _run(args, scene, name, methods, page)


def _run(
    args: argparse.Namespace, scene: Scene, name: str, methods: tuple[str, ...], page: Page | None
) -> None:
    method, options = estimation_of(args)
    methods = methods or (method,)
    args.plot = args.plot or (None if args.json else unused_name(Path(f"{name}.png")))
    latest: dict[str, Report] = {}
    max_range_m = max_range_of(args)
    receiver, referee = receiver_of(args, methods, options, max_range_m, page), Referee(scene)
    usual = max(_TRACKED_CPIS, 2 * receiver.tracking.confirm_hits) if receiver.tracking else 1
    cpis = whole("--cpis", (0 if page else usual) if args.cpis is None else args.cpis, 0)
    # Of a run whose length nobody asked for, the last table says enough.
    prints_each = len(methods) == 1 and args.cpis is not None
    with own_stdout() as out, emulating_to(max_range_m, scene.targets):
        as_json = Printer(out, as_json=True)

        def on_report(report: Report) -> None:
            latest[report["method"]] = report
            referee.add(report)
            if args.json:
                as_json(report)
            elif prints_each:
                _print_against_truth(report, scene, out, bool(max_range_m))

        receiver = replace(receiver, on_report=on_report)
        simulate(scene, receiver, cpis, args.record, args.force)
        if len(latest) < len(methods):
            raise KeyboardInterrupt
        reports = [latest[method] for method in methods]
        for report in reports if not (prints_each or args.json) else ():
            _print_against_truth(report, scene, out, bool(max_range_m))
    referee.conclude()

    def truth_of(results: list[Result], time_s: float) -> Truth:
        truth, layout = _truth(scene, time_s), scene.waveform.layout
        matches = (
            pair_up(truth, as_report(r, 0, time_s), layout, bool(max_range_m)) for r in results
        )
        missed = [
            [t for t, match in zip(truth, each, strict=True) if not match] for each in matches
        ]
        return Truth(truth, missed)

    save_results(args, receiver, truth_of)


def _truth(scene: Scene, time_s: float) -> list[Target]:
    return [
        replace(
            t,
            snr_db=snr_db_of(t, scene.waveform, scene.channel["link"]),
            rcs_m2=None,
            rcs_class=None,
        )
        for t in truth_at(scene, time_s)
    ]


def _print_against_truth(report: Report, scene: Scene, out: TextIO, is_gated: bool) -> None:
    truth = _truth(scene, report["time_s"])
    matches = pair_up(truth, report, scene.waveform.layout, is_gated)
    angles = has_angles(report)
    left = f"{'true m':>10}{'m/s':>8}" + f"{'deg':>7}" * angles + f"{'dB':>7}"
    lines = [title(report), f"{left}  |{heading(report['targets'], angles)}"]
    for target, match in zip(truth, matches, strict=True):
        true = (
            f"{target.range_m:>10.3f}{target.velocity_mps:>+8.2f}"
            + f"{target.angle_deg:>+7.1f}" * angles
        )
        found = target_line(match) if match else f"{'missed':>24}"
        lines.append(f"{true}{target.snr_db:>7.1f}  |{found}")
    has_more = "paths" in scene.channel or any(t.parts or t.body for t in truth)
    other = "another echo" if has_more else "no such target"
    lines += [
        f"{other:>{len(left)}}  |{target_line(t)}" for t in report["targets"] if t not in matches
    ]
    lines += [f"{'':>{len(left)}}  |{line}" for line in track_lines(report)]
    print(*lines, "", sep="\n", file=out)
