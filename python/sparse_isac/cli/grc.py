"""sparse-isac grc"""

import argparse
import os
import shutil
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


def grc_paths() -> dict[str, str]:
    """What GRC must have on its paths. It runs the distribution's Python, outside any venv."""
    return {"GRC_BLOCKS_PATH": str(PACKAGE / "grc"), "PYTHONPATH": str(PACKAGE.parents[1])}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE.grc")
    parser.add_argument(
        "--compile",
        metavar="FOLDER",
        help="open no window: compile the files into this folder with grcc",
    )
    parser.add_argument(
        "--examples", metavar="FOLDER", help="open no window: copy the examples to this new folder"
    )


def run(args: argparse.Namespace) -> None:
    if args.examples:
        if Path(args.examples).exists():
            raise ValueError(f"{args.examples} exists; name a new folder")
        shutil.copytree(PACKAGE / "examples", args.examples)
        print(f"The examples are in {args.examples}")
        return
    command = ["grcc", "-o", args.compile] if args.compile else ["gnuradio-companion"]
    if not shutil.which(command[0]):
        raise RuntimeError(
            f"{command[0]} is not on PATH; it comes with `sudo apt install gnuradio` or "
            "`conda install -c conda-forge gnuradio-grc`"
        )
    if args.compile:
        Path(args.compile).mkdir(parents=True, exist_ok=True)
    for name, path in grc_paths().items():
        os.environ[name] = os.pathsep.join(filter(None, [path, os.environ.get(name)]))
    os.execvp(command[0], [*command, *args.files])
