"""sparse-isac estimate"""

import argparse
import sys
from dataclasses import asdict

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
        help=".npz or .mat with the keys grid, mask and the numbers below; or .npy",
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
    grid, mask, num = load_grid(
        args.grid, given(args, _NUMBERS), args.mask, args.indexing, args.transpose
    )
    with naming(args.grid):
        result = estimate(grid, mask, num, method, **asdict(options))
    Printer(sys.stdout, args.json)(as_report(result, 0, num.cpi_s / 2))
    if not args.json and result.unambiguous_speed_mps and Layout(mask, num).step_in_symbol:
        incoherent = estimate(grid, mask, num, "autocorrelation", **asdict(options)).targets
        if incoherent and all(t.power_db < incoherent[0].power_db - 15 for t in result.targets):
            say("the phase is not coherent from symbol to symbol; use --method autocorrelation")
