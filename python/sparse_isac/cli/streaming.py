"""What the commands that run a flowgraph share."""

import argparse
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..blocks.detection_log import DetectionLog
from ..estimators.base import Options
from ..flowgraphs.live import no_lock
from ..flowgraphs.receiver import Page, Receiver, RunError
from ..model.checks import real
from ..model.target import Target
from . import say
from .arguments import add_estimation, add_force, number
from .following import add_following, save_spectrogram, spectrogram_of, tracking_of
from .outputs import add_outputs, history_of, save_outputs
from .serving import add_serving


def add_streaming(
    parser: argparse.ArgumentParser, records: bool = True, plot_default: str = ""
) -> None:
    add_estimation(parser)
    add_following(parser)
    add_outputs(parser, plot_default)
    add_serving(parser)
    parser.add_argument(
        "--max-range-m",
        type=number,
        metavar="N",
        help="look this far in m, beyond the cyclic prefix and the unambiguous range; 0 is off",
    )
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


def max_range_of(args: argparse.Namespace, recorded_m: float | None = None) -> float | None:
    if args.max_range_m is None:
        return recorded_m
    return real("--max-range-m", args.max_range_m, 0, 1e12) or None


@contextmanager
def emulating_to(max_range_m: float | None, targets: Iterable[Target]) -> Iterator[None]:
    """An emulated channel warns of the waveform's own limits in range. This has it warn of the
    receiver's, where that looks further."""
    if not max_range_m:
        yield
        return
    for target in (target for target in targets if target.range_m > max_range_m):
        warnings.warn(
            f"the target at {target.range_m:g} m is beyond --max-range-m {max_range_m:g}: it is "
            "missed, or appears at an alias",
            stacklevel=3,
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is beyond the (cyclic prefix|unambiguous range)")
        yield


def receiver_of(
    args: argparse.Namespace,
    methods: tuple[str, ...],
    options: Options,
    max_range_m: float | None,
    page: Page | None,
) -> Receiver:
    """All but where its reports go."""
    following = tracking_of(args), spectrogram_of(args), history_of(args, methods, options)
    return Receiver(methods, options, None, _log_of(args), max_range_m, *following, page)


def save_results(args: argparse.Namespace, receiver: Receiver, truth_of: Any = None) -> None:
    save_outputs(args, receiver.history, receiver.max_range_m, truth_of)
    save_spectrogram(args, receiver.spectrogram)


def require_screen() -> None:
    if not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise ValueError("--display needs a screen, and DISPLAY is not set")


def _log_of(args: argparse.Namespace) -> DetectionLog | None:
    return DetectionLog(args.log, "overwrite" if args.force else "refuse") if args.log else None


def conclude(status: dict[str, Any]) -> None:
    if not status["reported"]:
        raise RunError(no_lock(status))
    counts = ("reported", "dropped", "overflows", "underflows", "late_bursts", "clipped")
    names = [
        *counts,
        *(name for name in ("skipped", "hit_symbols", "jammed_subcarriers") if status[name]),
    ]
    say(", ".join(f"{name.replace('_', ' ')} {status[name]}" for name in names))
    if status["offset_hz"] or status["clock_ppm"]:
        say(
            f"the reference path has a carrier offset of {status['offset_hz']:+.1f} Hz, and a "
            f"clock offset of {status['clock_ppm']:+.2f} ppm; velocity counts from it"
        )
