"""`--plot` and `--export`: their flags, and what they lead to at the end of a run."""

import argparse
import math
from pathlib import Path
from typing import Any

from ..estimators.base import Options
from ..estimators.history import MAX_EXPORT_BYTES, History
from ..files.export import check_export_name, export
from ..model.gates import RangeGates
from ..model.numerology import metres_per_sample
from ..plots.figures import check_picture_name
from ..plots.results import Truth, draw_results
from . import say


def add_outputs(parser: argparse.ArgumentParser, plot_default: str = "") -> None:
    group = parser.add_argument_group("pictures and exports")
    group.add_argument(
        "--plot",
        metavar="FILE",
        help="a .png, .pdf or .svg of the last CPI's range-Doppler map and range profile with the "
        f"detections, and of a longer run's range against time{plot_default}",
    )
    group.add_argument(
        "--export",
        metavar="FILE",
        help="a .npz or .mat with all detections and tracks, and the last CPIs' grids and maps",
    )


def history_of(
    args: argparse.Namespace, methods: tuple[str, ...], options: Options
) -> History | None:
    named = [getattr(args, flag, None) for flag in ("plot", "export", "log")] + args.micro_doppler
    paths = [Path(name).resolve() for name in named if name]
    for path in (path for path in paths if paths.count(path) > 1):
        raise ValueError(f"two outputs are both named {path.name}")
    if args.plot:
        check_picture_name(args.plot, args.force)
    if args.export:
        check_export_name(args.export, args.force)
    return History(methods, options, bool(args.export)) if args.plot or args.export else None


def save_outputs(
    args: argparse.Namespace,
    history: History | None,
    max_range_m: float | None = None,
    truth_of: Any = None,
) -> None:
    """`truth_of(results, time_s)` gives the `Truth` of an emulated scene."""
    if history is None:
        return
    if not history.cpis:
        raise RuntimeError("no CPI was reported, so there is nothing to draw or export")
    if args.export:
        export(args.export, arrays := history.arrays(), args.force)
        say(f"the export is in {args.export}")
        if (stacked := len(arrays.get("stack_cpi", [0]))) < history.cpis:
            say(
                f"it has the detections of {arrays['cpi'].size} CPIs, and the grids and maps of "
                f"the last {stacked}, since those may take {MAX_EXPORT_BYTES / 2**20:.0f} MiB"
            )
    if args.plot:
        frame, results, reach_m = history.last_frame, history.last_results(), math.inf
        if max_range_m:
            # Further out, the first gate shows only the aliases of other gates' echoes.
            zones = RangeGates(frame.layout, max_range_m).zones
            reach_m = zones[0, 1] * metres_per_sample(frame.layout.num)
        truth: Truth | None = truth_of and truth_of(results, frame.time_s)
        label = f" of CPI {frame.cpi}" * (history.cpis > 1) + ", first gate" * bool(max_range_m)
        tables = history.tables()
        draw_results(args.plot, results, tables=tables, truth=truth, reach_m=reach_m, label=label)
        say(f"the picture is in {args.plot}")
