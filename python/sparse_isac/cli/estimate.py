"""sparse-isac estimate"""

import argparse
import sys
from collections.abc import Iterator
from dataclasses import fields, replace
from itertools import chain

import numpy as np

from ..estimators import METHODS, frame_of, make_estimator
from ..estimators.base import Options
from ..estimators.coherence import Coherence, coherence_of
from ..estimators.conditioning import conditioned
from ..estimators.reference_path import BEFORE_SHARE
from ..estimators.result import Result, as_report
from ..estimators.series import cut_into_cpis
from ..files.allocation import INDEXINGS
from ..files.grid import Hints, Measured, load_parts
from ..files.reading import naming
from ..files.samples import RAW_DATATYPES
from ..model.checks import TooLittleError
from ..model.coarray import by_transmitter
from ..model.frame import Frame
from ..model.layout import Layout, wrap
from ..tracking.tracks import TrackKeeper
from . import say
from .arguments import (
    add_antennas,
    add_estimation,
    add_force,
    add_numbers,
    add_transmitters,
    estimation_of,
    given,
)
from .following import add_following, save_spectrogram, spectrogram_of, tracking_of
from .gating import Follower, follow_whole
from .outputs import add_outputs, history_of, save_outputs
from .printing import Printer, Progress

_NUMBERS = {
    "carrier_hz": "the centre frequency, as in 3.5e9",
    "spacing_hz": "between subcarriers, as in 30e3",
    "symbol_period_s": "from one symbol to the next; default 1 / spacing",
    "cpi_period_s": "from one CPI of a stack to the next; default: they follow without a pause",
    "subcarriers": "of the whole band, if the file has only the active ones; or of a raw dump",
}
# Several targets at one range add up in the autocorrelation, but not by this much.
_INCOHERENT_DB = 10
# In packets. A longer capture is cut into CPIs of equal length.
_CAPTURE_CPI = 4096
_MOST_REMARKS = 8


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "grid",
        metavar="GRID",
        help="a file with a complex (symbols, subcarriers) array: .mat, .npz, .npy, HDF5, Octave's "
        "text, CSV or Touchstone; a Wi-Fi card's capture; or a raw dump, with - for a pipe",
    )
    add_numbers(parser.add_argument_group("numbers that supply or override the file's"), _NUMBERS)
    group, either = parser.add_argument_group("how to read it"), argparse.BooleanOptionalAction
    group.add_argument(
        "--key",
        metavar="NAME",
        help="the grid's variable, as in H or data.H; default: grid, or the only complex one",
    )
    group.add_argument(
        "--sent",
        metavar="NAME",
        help="a variable or a file with what was sent; the grid is then what was received",
    )
    group.add_argument(
        "--mask",
        metavar="NAME",
        help="a variable or a file with the elements that sense, as 0/1 or as indices",
    )
    group.add_argument("--indexing", choices=INDEXINGS, help="how those indices count")
    group.add_argument("--transpose", action=either, help="the subcarriers run down the rows")
    group.add_argument(
        "--fft-order", action=either, help="the first subcarrier is DC, not the lowest frequency"
    )
    group.add_argument(
        "--axes", metavar="LIST", help="the array's axes, as in subcarriers,symbols,antennas,cpis"
    )
    group.add_argument(
        "--datatype",
        choices=RAW_DATATYPES,
        metavar="TYPE",
        help="of a raw dump, such as ci16 or cf32",
    )
    group.add_argument(
        "--conjugate", action="store_true", default=None, help="I and Q are swapped in the grid"
    )
    add_numbers(group, {"symbols": "cut a long grid into CPIs of so many; default: one CPI"})
    add_antennas(group, sends=False)
    add_transmitters(group)
    add_estimation(parser)
    add_following(parser)
    add_outputs(parser)
    add_force(parser)


def run(args: argparse.Namespace) -> None:
    method, options = estimation_of(args)
    tracking, record = tracking_of(args), spectrogram_of(args)
    history = history_of(args, (method,), options)
    hints = Hints(given(args, _NUMBERS), **given(args, (hint.name for hint in fields(Hints))))
    parts = load_parts(args.grid, hints, args.symbols)
    measured = next(parts)
    say(f"{args.grid}: {measured.reading}")
    said: set[str] = set()

    def say_once(*remarks: str) -> None:
        for remark in (remark for remark in remarks if remark not in said):
            said.add(remark)
            say(remark)

    def treated(frames: Iterator[tuple[Frame, float]]) -> Iterator[tuple[Frame, float]]:
        for frame, unit in frames:
            frame, remarks = conditioned(frame, bool(args.align or measured.is_capture))
            say_once(*remarks if len(said) < _MOST_REMARKS else ())
            yield frame, unit

    is_stream = args.datatype and args.symbols
    frames = treated(_stream(measured, parts) if is_stream else _frames(measured, args.symbols))
    with naming(args.grid):
        if (first := next(frames, None)) is None:
            raise ValueError(f"no CPI of {args.symbols} symbols has enough in it; raise --symbols")
        coherence = coherence_of(first[0], options.backend) if args.align is None else None
        if measured.is_capture and args.align is None:
            coherence = Coherence.ALIGNABLE
        if coherence is Coherence.ALIGNABLE and (METHODS[method].is_coherent or options.velocity):
            options = replace(options, align=True)
            history = history_of(args, (method,), options)
            say(
                "each symbol has its own phase or timing, so they are aligned on the steady paths. "
                "Range and velocity count from the earliest one; --no-align turns this off"
            )
        printer, keeper = Printer(sys.stdout, args.json), tracking and TrackKeeper(tracking)
        needs_aligning = options.align or coherence is Coherence.ALIGNABLE
        estimator, follower = None, None
        if record and (is_stream or not needs_aligning):
            follower = Follower(record, needs_aligning, chooses_gate=bool(is_stream))
        for frame, unit in chain([first], frames):
            if estimator is None or not frame.layout.is_like(estimator.layout):
                estimator = make_estimator(method, frame.layout, options)
                estimator.is_signed |= coherence is Coherence.ALIGNABLE
                estimator.measures_floor = True
            result = estimator.process(frame.copy(), unit=unit)
            report = as_report(result, frame.cpi, frame.time_s or 0)
            if keeper:
                tracks = keeper.update(report["targets"], report["time_s"])
                report["tracks"] = list(map(vars, tracks))
            printer(report)
            sys.stdout.flush()
            if history and frame.layout.antennas == first[0].layout.antennas:
                history.add_frame(frame, unit)
                history.add_report(report)
            if follower:
                follower.add(frame, report)
            if frame is first[0] and coherence is Coherence.UNKNOWN and estimator.is_coherent:
                _advise(frame.copy(), unit, result, options)
            if frame is first[0] and _looks_mirrored(result, frame.layout):
                say(
                    "warning: the echoes lie just short of the unambiguous range, or before zero. "
                    "If I and Q are swapped, or the delay has the other sign, "
                    + ("leave --conjugate out" if args.conjugate else "give --conjugate")
                )
        if record and not (record.spectra or is_stream or record.options.track_id):
            antennas = (_frames(each, None, is_whole=True) for each in measured.each_antenna())
            follow_whole(
                ([frame for frame, _ in each] for each in antennas), record, needs_aligning
            )
    save_outputs(args, history)
    save_spectrogram(args, record)


def _looks_mirrored(result: Result, layout: Layout) -> bool:
    """Whether more of the power beside zero range lies before it than behind it."""
    ranges = np.array([target.range_m for target in result.targets]) / layout.unambiguous_range_m
    powers, ranges = 10 ** (np.array([t.snr_db for t in result.targets]) / 10), wrap(ranges)
    is_beside = (np.abs(ranges) > layout.cells[0]) & (np.abs(ranges) < BEFORE_SHARE)
    return bool((powers * is_beside) @ np.sign(ranges) < 0)


def _stream(first: Measured, rest: Iterator[Measured]) -> Iterator[tuple[Frame, float]]:
    for cpi, measured in enumerate(chain([first], rest)):
        try:
            frame, unit = next(_frames(measured, None))
        except TooLittleError:
            say(f"CPI {cpi} is empty, and was left out")
            continue
        yield replace(frame, cpi=cpi, time_s=measured.middle_s(cpi)), unit


def _frames(
    measured: Measured, symbols: int | None, is_whole: bool = False
) -> Iterator[tuple[Frame, float]]:
    """Each CPI, and what a value of 1 in it stands for."""
    num, count, progress = measured.num, len(measured.grids), Progress("file")
    if symbols is None and measured.is_capture and num.symbols > _CAPTURE_CPI and not is_whole:
        symbols = num.symbols // -(-num.symbols // _CAPTURE_CPI)
    if symbols is not None and count > 1:
        raise ValueError(f"it is a stack of {count} CPIs already; leave --symbols out")
    for cpi in range(count):
        if count > 1 and not measured.masks[cpi].any():
            say(f"CPI {cpi} is empty, and was left out")
            continue
        frame, unit = frame_of(**measured.arguments(cpi))
        if symbols is None:
            progress(cpi / count)
            yield replace(frame, cpi=cpi, time_s=measured.middle_s(cpi)), unit
            continue
        for part in cut_into_cpis(frame, symbols):
            progress(part.cpi * symbols / num.symbols)
            yield part, unit
        if left := num.symbols % int(symbols):
            say(f"the last {left} symbols fill no CPI, and were left out")


def _advise(frame: Frame, unit: float, result: Result, options: Options) -> None:
    """Says so if the autocorrelation finds far more than the coherent method did."""
    if not (frame.layout.has_doppler and by_transmitter(frame.layout).step_in_symbol):
        return
    found = (
        make_estimator("autocorrelation", frame.layout, options).process(frame, unit=unit).targets
    )
    if found and all(t.power_db < found[0].power_db - _INCOHERENT_DB for t in result.targets):
        say(
            "the phase is not coherent from symbol to symbol, and no steady path is strong enough "
            "to align them by; use --method autocorrelation"
        )
