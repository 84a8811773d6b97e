"""sparse-isac paper"""

import argparse
from pathlib import Path

from ..files.writing import check_new
from ..model.checks import whole
from ..studies.paper import OUTPUTS, reproduce
from ..studies.pool import workers
from . import say
from .arguments import add_force
from .sweep import add_workers, worker_count


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--quick", action="store_true", help="few trials: under a minute")
    parser.add_argument("--output", "-o", default="paper", metavar="FOLDER", help="default: paper")
    add_force(parser)
    add_workers(parser)


def run(args: argparse.Namespace) -> None:
    folder, seed, count = Path(args.output), whole("--seed", args.seed, 0), worker_count(args)
    folder.mkdir(parents=True, exist_ok=True)
    for name in OUTPUTS:
        check_new(folder / name, args.force)
    with workers(count, args.scheduler) as pool:
        print(reproduce(folder, args.quick, seed, pool), end="")
    say(f"the figures are in {folder}")
