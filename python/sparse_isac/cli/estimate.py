"""sparse-isac estimate"""

import argparse
import sys
from dataclasses import asdict
from functools import partial

from ..estimators import estimate
from ..estimators.result import as_report
from ..files.allocation import INDEXINGS
from ..files.grid import load_grid
from ..files.reading import naming
from ..model.layout import Layout
from . import say
from .arguments import add_estimation, add_numbers, estimation_of, given
from .printing import Printer

_NUMBERS = dict.fromkeys(
    ("carrier_hz", "spacing_hz", "symbol_period_s"), "supplies or overrides the file's"
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "grid",
        metavar="GRID",
        help=".npz or .mat with the keys grid, mask, sent, times_s and the numbers below; or .npy",
    )
    add_numbers(parser, _NUMBERS)
    parser.add_argument("--mask", metavar="FILE", help="an allocation as text, CSV or .npy")
    parser.add_argument("--indexing", choices=INDEXINGS, help="how the indices in that file count")
    parser.add_argument(
        "--transpose", action="store_true", help="the file holds (subcarriers, symbols)"
    )
    add_estimation(parser)


def run(args: argparse.Namespace) -> None:
    method, options = estimation_of(args)
    grid, mask, num, sent, times_s = load_grid(
        args.grid, given(args, _NUMBERS), args.mask, args.indexing, args.transpose
    )
    run_method = partial(estimate, grid, mask, num, sent=sent, times_s=times_s, **asdict(options))
    with naming(args.grid):
        result = run_method(method=method)
    cpi_s = num.cpi_s if times_s is None else float(times_s.max() - times_s.min())
    Printer(sys.stdout, args.json)(as_report(result, 0, cpi_s / 2))
    if not args.json and result.unambiguous_speed_mps and Layout(mask, num, sent).step_in_symbol:
        incoherent = run_method(method="autocorrelation").targets
        if incoherent and all(t.power_db < incoherent[0].power_db - 15 for t in result.targets):
            say("the phase is not coherent from symbol to symbol; use --method autocorrelation")
