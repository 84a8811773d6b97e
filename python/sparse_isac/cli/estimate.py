"""sparse-isac estimate"""

import argparse
import sys
from dataclasses import replace
from itertools import chain

from ..estimators import METHODS, frame_of, make_estimator
from ..estimators.base import Options
from ..estimators.coherence import Coherence, coherence_of
from ..estimators.result import Result, as_report
from ..estimators.series import cut_into_cpis
from ..files.allocation import INDEXINGS
from ..files.grid import load_grid
from ..files.reading import naming
from ..model.frame import Frame
from ..tracking.micro_doppler import Spectrogram
from ..tracking.tracks import TrackKeeper
from . import say
from .arguments import (
    add_antennas,
    add_estimation,
    add_force,
    add_numbers,
    estimation_of,
    given,
    number,
)
from .following import add_following, save_spectrogram, spectrogram_of, tracking_of
from .printing import Printer

_NUMBERS = dict.fromkeys(
    ("carrier_hz", "spacing_hz", "symbol_period_s"), "supplies or overrides the file's"
)
# Several targets at one range add up in the autocorrelation, but not by this much.
_INCOHERENT_DB = 10


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "grid",
        metavar="GRID",
        help=".npz or .mat with the keys grid, mask, sent and the numbers below; or .npy",
    )
    add_numbers(parser, _NUMBERS)
    parser.add_argument("--mask", metavar="FILE", help="an allocation as text, CSV or .npy")
    parser.add_argument("--indexing", choices=INDEXINGS, help="how the indices in that file count")
    parser.add_argument(
        "--transpose", action="store_true", help="the file holds (subcarriers, symbols)"
    )
    parser.add_argument(
        "--symbols",
        type=number,
        metavar="N",
        help="cut a long grid into CPIs of so many; default: one CPI",
    )
    add_antennas(parser)
    add_estimation(parser)
    add_following(parser)
    add_force(parser)


def run(args: argparse.Namespace) -> None:
    method, options = estimation_of(args)
    tracking, record = tracking_of(args), spectrogram_of(args)
    grid, mask, num, sent, times_s, antennas_m = load_grid(
        args.grid, given(args, _NUMBERS), args.mask, args.indexing, args.transpose
    )
    with naming(args.grid):
        whole, unit = frame_of(grid, mask, num, sent, times_s, args.antennas_m or antennas_m)
        cpi_s = num.cpi_s if times_s is None else float(times_s.max() - times_s.min())
        frames = (
            iter([replace(whole, time_s=cpi_s / 2)])
            if args.symbols is None
            else cut_into_cpis(whole, args.symbols)
        )
        if (first := next(frames, None)) is None:
            raise ValueError(f"no CPI of {args.symbols} symbols has enough in it; raise --symbols")
        coherence = coherence_of(first, options.backend) if args.align is None else None
        if coherence is Coherence.ALIGNABLE and (METHODS[method].is_coherent or options.velocity):
            options = replace(options, align=True)
            say(
                "each symbol has its own phase or timing, so they are aligned on the steady paths. "
                "Range and velocity count from the earliest one; --no-align turns this off"
            )
        printer, keeper = Printer(sys.stdout, args.json), tracking and TrackKeeper(tracking)
        spectrogram = record and Spectrogram(whole.layout, record.options)
        estimator = None
        for frame in chain([first], frames):
            if estimator is None or estimator.layout is not frame.layout:
                estimator = make_estimator(method, frame.layout, options)
                estimator.is_signed |= coherence is Coherence.ALIGNABLE
            result = estimator.process(_copy(frame), unit=unit)
            report = as_report(result, frame.cpi, frame.time_s or 0)
            if keeper:
                report["tracks"] = list(
                    map(vars, keeper.update(report["targets"], report["time_s"]))
                )
            printer(report)
            if record and spectrogram:
                record.velocity_mps = spectrogram.velocity_mps
                record.spectra.extend(spectrogram.add(frame, report.get("tracks", [])))
            if frame is first and coherence is Coherence.UNKNOWN and estimator.is_coherent:
                _advise(_copy(frame), unit, result, options)
    if args.symbols is not None and (left := num.symbols % int(args.symbols)):
        say(f"the last {left} symbols fill no CPI, and were left out")
    save_spectrogram(args, record)


def _copy(frame: Frame) -> Frame:
    return replace(frame, values=frame.values.copy())


def _advise(frame: Frame, unit: float, result: Result, options: Options) -> None:
    """Says so if the autocorrelation finds far more than the coherent method did."""
    if not (frame.layout.has_doppler and frame.layout.step_in_symbol):
        return
    found = (
        make_estimator("autocorrelation", frame.layout, options).process(frame, unit=unit).targets
    )
    if found and all(t.power_db < found[0].power_db - _INCOHERENT_DB for t in result.targets):
        say(
            "the phase is not coherent from symbol to symbol, and no steady path is strong enough "
            "to align them by; use --method autocorrelation"
        )
