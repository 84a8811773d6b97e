"""sparse-isac simulate"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from ..emulation.scoring import pair_up
from ..files.scene import Scene, load_scene
from ..files.writing import unused_name
from ..flowgraphs.receiver import Receiver
from ..flowgraphs.simulate import simulate
from ..model.checks import whole
from ..model.target import Target, moved, snr_db_of
from ..plots.figures import check_picture_name
from ..plots.scene import draw_scene
from . import say
from .arguments import estimation_of, number
from .printing import HEADING, Printer, Report, own_stdout, target_line, title
from .streaming import add_streaming, emulating_to, log_of, max_range_of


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
    add_streaming(parser)


def run(args: argparse.Namespace) -> None:
    run_scene(args, load_scene(args.scene), Path(args.scene).stem)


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
    with own_stdout() as out, emulating_to(max_range_m, scene.targets):
        as_json = Printer(out, as_json=True)

        def on_report(report: Report) -> None:
            latest[report["method"]] = report
            if args.json:
                as_json(report)
            elif len(methods) == 1:
                _print_against_truth(report, scene, out, bool(max_range_m))

        receiver = Receiver(methods, options, on_report, log_of(args), max_range_m)
        profiles = simulate(scene, receiver, cpis, args.record, args.force, profiles=bool(plot))
        if len(latest) < len(methods):
            raise KeyboardInterrupt
        reports = [latest[method] for method in methods]
        for report in reports if len(methods) > 1 and not args.json else ():
            _print_against_truth(report, scene, out, bool(max_range_m))
    if plot:
        draw_scene(
            plot,
            _truth(scene, reports[0]["cpi"]),
            reports,
            profiles,
            scene.waveform.layout,
            bool(max_range_m),
        )
        say(f"the picture is in {plot}")


def _truth(scene: Scene, cpi: int) -> list[Target]:
    elapsed_s = 0 if scene.channel.get("hold_range") else cpi * scene.waveform.numerology.cpi_s
    targets = [moved(target, elapsed_s) for target in scene.targets]
    return [
        replace(t, snr_db=snr_db_of(t, scene.waveform, scene.channel["link"]), rcs_m2=None)
        for t in targets
    ]


def _print_against_truth(report: Report, scene: Scene, out: TextIO, is_gated: bool) -> None:
    truth = _truth(scene, report["cpi"])
    matches = pair_up(truth, report, scene.waveform.layout, is_gated)
    lines = [title(report), f"{'true m':>10}{'m/s':>8}{'dB':>7}  |{HEADING}"]
    for target, match in zip(truth, matches, strict=True):
        found = target_line(match) if match else f"{'missed':>24}"
        lines.append(
            f"{target.range_m:>10.3f}{target.velocity_mps:>+8.2f}{target.snr_db:>7.1f}  |{found}"
        )
    lines += [
        f"{'no such target':>25}  |{target_line(t)}" for t in report["targets"] if t not in matches
    ]
    print(*lines, "", sep="\n", file=out)
