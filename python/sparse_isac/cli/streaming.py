"""What the commands that run a flowgraph share."""

import argparse
from typing import Any

from ..blocks.detection_log import DetectionLog
from ..flowgraphs.live import no_lock
from ..flowgraphs.receiver import RunError
from . import say
from .arguments import add_estimation, add_force


def add_streaming(parser: argparse.ArgumentParser, records: bool = True) -> None:
    add_estimation(parser)
    parser.add_argument(
        "--log", metavar="FILE", help="also write the detections to a .jsonl or .csv file"
    )
    if records:
        parser.add_argument(
            "--record",
            metavar="NAME",
            help="write the received samples to NAME.sigmf-meta and -data",
        )
    add_force(parser)


def log_of(args: argparse.Namespace) -> DetectionLog | None:
    return DetectionLog(args.log, "overwrite" if args.force else "refuse") if args.log else None


def conclude(status: dict[str, Any]) -> None:
    if not status["reported"]:
        raise RunError(no_lock(status))
    counts = ("reported", "dropped", "overflows", "underflows", "late_bursts", "clipped")
    names = [*counts, *(name for name in ("hit_symbols", "jammed_subcarriers") if status[name])]
    say(", ".join(f"{name.replace('_', ' ')} {status[name]}" for name in names))
    if status["offset_hz"] or status["clock_ppm"]:
        say(
            f"the reference path has a carrier offset of {status['offset_hz']:+.1f} Hz, and a "
            f"clock offset of {status['clock_ppm']:+.2f} ppm; velocity counts from it"
        )
