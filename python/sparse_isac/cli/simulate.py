"""sparse-isac simulate"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from ..emulation.scoring import pair_up
from ..files.scene import Scene, load_adapted_scene
from ..files.writing import unused_name
from ..flowgraphs.simulate import simulate
from ..model.checks import whole
from ..model.target import Target, snr_db_of
from ..plots.figures import check_picture_name
from ..plots.scene import draw_scene
from . import say
from .arguments import add_antennas, estimation_of, given, number
from .following import Referee, save_spectrogram, truth_at
from .printing import (
    Printer,
    Report,
    has_angles,
    heading,
    own_stdout,
    target_line,
    title,
    track_lines,
)
from .streaming import add_streaming, emulating_to, max_range_of, receiver_of


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scene", metavar="SCENE.toml")
    add_scene_options(parser)


def add_scene_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cpis", type=number, default=1, metavar="N", help="default 1; 0 runs until Ctrl-C"
    )
    parser.add_argument(
        "--plot",
        metavar="FILE",
        help="the picture of the last CPI; without --json, a new .png here",
    )
    add_antennas(parser)
    add_streaming(parser)


def run(args: argparse.Namespace) -> None:
    run_scene(
        args, load_adapted_scene(args.scene, {}, given(args, ["antennas_m"])), Path(args.scene).stem
    )


def run_scene(
    args: argparse.Namespace, scene: Scene, name: str, methods: tuple[str, ...] = ()
) -> None:
    method, options = estimation_of(args)
    methods = methods or (method,)
    cpis = whole("--cpis", args.cpis, 0)
    plot = args.plot or (None if args.json else unused_name(Path(f"{name}.png")))
    if plot:
        check_picture_name(plot, args.force)
    latest: dict[str, Report] = {}
    max_range_m = max_range_of(args)
    receiver, referee = receiver_of(args, methods, options, max_range_m), Referee(scene)
    with own_stdout() as out, emulating_to(max_range_m, scene.targets):
        as_json = Printer(out, as_json=True)

        def on_report(report: Report) -> None:
            latest[report["method"]] = report
            referee.add(report)
            if args.json:
                as_json(report)
            elif len(methods) == 1:
                _print_against_truth(report, scene, out, bool(max_range_m))

        receiver = replace(receiver, on_report=on_report)
        profiles = simulate(scene, receiver, cpis, args.record, args.force, profiles=bool(plot))
        if len(latest) < len(methods):
            raise KeyboardInterrupt
        reports = [latest[method] for method in methods]
        for report in reports if len(methods) > 1 and not args.json else ():
            _print_against_truth(report, scene, out, bool(max_range_m))
    referee.conclude()
    save_spectrogram(args, receiver.spectrogram)
    if plot:
        draw_scene(
            plot,
            _truth(scene, reports[0]),
            reports,
            profiles,
            scene.waveform.layout,
            bool(max_range_m),
        )
        say(f"the picture is in {plot}")


def _truth(scene: Scene, report: Report) -> list[Target]:
    return [
        replace(
            t,
            snr_db=snr_db_of(t, scene.waveform, scene.channel["link"]),
            rcs_m2=None,
            rcs_class=None,
        )
        for t in truth_at(scene, report["time_s"])
    ]


def _print_against_truth(report: Report, scene: Scene, out: TextIO, is_gated: bool) -> None:
    truth = _truth(scene, report)
    matches = pair_up(truth, report, scene.waveform.layout, is_gated)
    angles = has_angles(report)
    left = f"{'true m':>10}{'m/s':>8}" + f"{'deg':>7}" * angles + f"{'dB':>7}"
    lines = [title(report), f"{left}  |{heading(angles)}"]
    for target, match in zip(truth, matches, strict=True):
        true = (
            f"{target.range_m:>10.3f}{target.velocity_mps:>+8.2f}"
            + f"{target.angle_deg:>+7.1f}" * angles
        )
        found = target_line(match) if match else f"{'missed':>24}"
        lines.append(f"{true}{target.snr_db:>7.1f}  |{found}")
    other = "another echo" if any(target.parts for target in truth) else "no such target"
    lines += [
        f"{other:>{len(left)}}  |{target_line(t)}" for t in report["targets"] if t not in matches
    ]
    lines += [f"{'':>{len(left)}}  |{line}" for line in track_lines(report)]
    print(*lines, "", sep="\n", file=out)
