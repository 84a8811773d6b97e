"""sparse-isac sweep"""

import argparse
import json
import math
from pathlib import Path
from typing import Any

from ..estimators import METHODS, make_estimator
from ..estimators.base import Options
from ..files.allocation import INDEXINGS, load_allocation
from ..files.scene import mask_from
from ..model.checks import real, whole
from ..model.numerology import Numerology
from ..model.target import SNR_LIMIT_DB
from ..studies.pool import workers
from ..studies.sweep import run_sweep
from ..studies.trials import Point, is_redrawn
from . import say
from .arguments import (
    ALLOCATION_HELP,
    NUMEROLOGY_FLAGS,
    add_detection,
    add_numbers,
    add_velocity,
    allocation_of,
    given,
    number,
    numerology_of,
)

_MOST_SNRS, _MOST_TRIALS, _SNRS_SHOWN = 1000, 10**7, 30
_SHOWN = {
    "snr_db": "SNR (dB)",
    "range_rmse_m": "RMSE (m)",
    "range_bound_m": "bound (m)",
    "pslr_db": "PSLR (dB)",
    "detection_rate": "found",
    "false_alarms": "false/CPI",
}


def configure(parser: argparse.ArgumentParser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument(
        "--snr-db",
        metavar="DB",
        help="per element: values, or FIRST:LAST:STEP (not MATLAB's order); default -35:15:10",
        **several,
    )
    parser.add_argument(
        "--allocation",
        metavar="SPEC",
        help=f"{ALLOCATION_HELP}. Default: random, drawn for each trial",
        **several,
    )
    parser.add_argument("--method", choices=list(METHODS), help="default: all", **several)
    parser.add_argument("--indexing", choices=INDEXINGS, help="how the indices in a file count")
    parser.add_argument(
        "--trials", type=number, default=100, metavar="N", help="for each point; default 100"
    )
    parser.add_argument(
        "--targets", type=number, default=1, metavar="N", help="in each trial; default 1"
    )
    parser.add_argument("--same-speed", action="store_true", help="the targets share a speed")
    parser.add_argument(
        "--output",
        "-o",
        default="sweep",
        metavar="FOLDER",
        help="default: sweep. Run again to resume",
    )
    parser.add_argument("--json", action="store_true", help="print one line of JSON per point")
    add_workers(parser)
    add_detection(parser)
    add_velocity(parser)
    add_numbers(parser.add_argument_group("numerology"), NUMEROLOGY_FLAGS)


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=number, default=0, metavar="N", help="default 0")
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--workers", type=number, metavar="N", help="local processes; default: one for each core"
    )
    either.add_argument(
        "--scheduler", metavar="ADDRESS", help="of a Dask cluster whose workers have this module"
    )


def worker_count(args: argparse.Namespace) -> int | None:
    return None if args.workers is None else whole("--workers", args.workers, 1, 1024)


def _snrs(texts: list[str]) -> list[float]:
    values: list[float] = []
    for text in ",".join(texts).split(","):
        try:
            first, last, step = map(float, text.split(":") if ":" in text else (text, text, "1"))
            count = math.floor((last - first) / step + 1e-9) + 1
        except (ValueError, ArithmeticError):
            count = 0
        if not 0 < count <= _MOST_SNRS:
            raise ValueError(
                f"--snr-db has {text!r}; give numbers, or FIRST:LAST:STEP with up to {_MOST_SNRS}"
                " steps"
            )
        values += [
            real("--snr-db", round(first + i * step, 9), -SNR_LIMIT_DB, SNR_LIMIT_DB)
            for i in range(count)
        ]
    return sorted(set(values))


def _loaded(allocation: dict[str, Any], num: Numerology) -> Any:
    """With its files read, since a cluster's workers may not see them."""
    if not is_redrawn(allocation):
        return mask_from(allocation, num)
    if isinstance(free := allocation.get("free"), str):
        allocation["free"] = load_allocation(free, num, allocation.pop("indexing", None))
    return allocation


def run(args: argparse.Namespace) -> None:
    num, options = (
        numerology_of(args),
        Options(**given(args, ("window", "false_alarms", "max_targets", "velocity"))),
    )
    scene = (
        whole("--targets", args.targets, 1, 32),
        args.same_speed,
        True,
        whole("--seed", args.seed, 0),
    )
    snrs, points = _snrs(args.snr_db or ["-35:15:10"]), []
    for label in dict.fromkeys(args.allocation or ["random"]):
        allocation = _loaded(allocation_of(label, args.indexing), num)
        for method in dict.fromkeys(args.method or METHODS):
            points += [Point(num, label, allocation, method, snr, options, *scene) for snr in snrs]
            # What a method cannot take is refused now, not in a worker.
            make_estimator(method, points[-1].waveform(0).layout, options)
    trials = whole("--trials", args.trials, 1, _MOST_TRIALS // len(points))
    shown = [f"{snr:g}" for snr in snrs]
    shown[_SNRS_SHOWN:-1] = ["..."] * (len(shown) > _SNRS_SHOWN + 1)
    is_range = any(":" in text for text in args.snr_db or [])
    say(
        f"{len(snrs)} SNRs: {', '.join(shown)} dB"
        + ". A range is FIRST:LAST:STEP, where MATLAB has the step in the middle" * is_range
    )
    with workers(worker_count(args), args.scheduler) as pool:
        rows = run_sweep(points, trials, Path(args.output), pool)
    if not args.json:
        print("".join(f"{heading:>11}" for heading in _SHOWN.values()))
    for row in rows:
        cells = "".join(
            f"{'n/a' if row[key] is None else format(row[key], '.4g'):>11}" for key in _SHOWN
        )
        print(json.dumps(row) if args.json else f"{cells}  {row['allocation']}, {row['method']}")
    say(f"the results are in {args.output}/results.csv and results.png")
