"""The `sparse-isac` command. Each subcommand is a module with `configure` and `run`."""

import argparse
import importlib
import os
import re
import sys
import warnings
from typing import NoReturn

from .. import __version__
from ..missing import explained

COMMANDS = {
    "demo": "find the targets of a built-in scene with all three methods",
    "simulate": "emulate the targets of a scene file, and find them",
    "estimate": "find the targets in a measured grid (NumPy, MATLAB, CSV, Wi-Fi CSI, raw dumps)",
    "replay": "find the targets in a recording",
    "live": "run on a radio, or on the emulated one",
    "check": "test a radio on a loopback cable, and say what to change",
    "calibrate": "measure a radio's delay and frequency response",
    "design": "resolution, bounds, holes and sidelobes of an allocation",
    "sweep": "Monte Carlo over SNR, allocation and method",
    "paper": "reproduce the paper's figures and judge its claims",
    "grc": "open GNU Radio Companion with the blocks",
    "doctor": "say what is installed, what is wrong, and the fix",
}
BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: error: {message} (see --help)\n")


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="sparse-isac", description="OFDM radar on sparse resources.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        # Only the one that is asked for is imported: `doctor` must run where the others cannot.
        if arguments[:1] == [name]:
            # Lets -1e1 and -30:20:5 be values.
            command._negative_number_matcher = re.compile(r"-\.?\d")
            module = importlib.import_module(f".{name}", __name__)
            module.configure(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(arguments)


def say(text: str) -> None:
    print(f"sparse-isac: {text}", file=sys.stderr, flush=True)


def main(arguments: list[str] | None = None) -> int:
    """Runs a `sparse-isac` command, and returns its exit status.

    arguments: the command and its flags, as a list of text. The default is the program's own.
    """
    # The matrices here are small, and BLAS threads would only spin against the flowgraph's.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    try:
        parsed = _parse(sys.argv[1:] if arguments is None else arguments)
        return parsed.run(parsed) or 0
    except ValueError as error:
        say(f"error: {error}")
        return BAD_INPUT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 0
    except (OSError, RuntimeError, MemoryError) as error:
        say(f"error: {error}")
        return FAILED
    except ImportError as error:
        say(f"error: {explained(error, 'this command')}; `sparse-isac doctor` says more")
        return FAILED
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
