"""A measured channel grid, with its mask and numerology, from a file as its owner has it."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

from ...model.antennas import checked_positions
from ..reading import PathLike
from ..reading import naming as naming_errors
from ..variables import Variables
from .clues import fft_order_clues, transposition_clues
from .dump import PIPE, read_dump
from .loading import Hints, Measured, read_grid, variables_in

__all__ = ["Hints", "Measured", "load_grid", "load_parts"]

# One clue has innocent causes, and earns a warning. So many, which are independent, decide it.
_DECISIVE_CLUES = 2
_AXES = "antennas,symbols,subcarriers"


def load_grid(path: PathLike, hints: Hints | None = None) -> Measured:
    return next(load_parts(path, hints or Hints(), None))


def load_parts(path: PathLike, hints: Hints, symbols: int | None) -> Iterator[Measured]:
    """The whole file as one part; or a raw dump in parts of so many `symbols`, as they come."""
    if hints.datatype is None:
        if path == PIPE:
            raise ValueError(
                "a pipe brings a raw dump; give --datatype, --subcarriers and --symbols"
            )
        variables = variables_in(path, hints)
        if variables.capture:
            hints = replace(hints, axes=_AXES, indexing="signed", fft_order=False)
        yield _ordered(path, variables, hints)[0]
        return
    with naming_errors(path):
        antennas = len(checked_positions(hints.antennas_m, 1e9) or [0])
        dump = read_dump(path, hints.datatype, hints.numbers.get("subcarriers"), antennas, symbols)
        first = next(dump)
    measured, hints = _ordered(path, first, replace(hints, axes=_AXES))
    reading = measured.reading.replace("the variable grid", f"a raw dump of {hints.datatype}")
    yield measured._replace(reading=reading.replace("; the mask from mask", ""))
    yield from (read_grid(path, variables, hints) for variables in dump)


def _ordered(path: PathLike, variables: Variables, hints: Hints) -> tuple[Measured, Hints]:
    """Where the hints leave the order of the axes or of the subcarriers open, the data's own clues
    decide it or lead to a warning. Returns the hints with what was decided."""
    measured, remarks = read_grid(path, variables, hints), []
    if hints.transpose is None and hints.axes is None and not measured.is_pinned:
        clues = transposition_clues(*measured.first_channel())
        if len(clues) >= _DECISIVE_CLUES:
            measured = read_grid(path, variables, hints := replace(hints, transpose=True))
        if not clues and measured.transposition_clue:
            clues = [measured.transposition_clue]
        remarks += _remark(clues, "the subcarriers run down the rows", "transpose")
    if hints.fft_order is None:
        clues = fft_order_clues(*measured.first_channel())
        if len(clues) >= _DECISIVE_CLUES:
            measured = read_grid(path, variables, hints := replace(hints, fft_order=True))
        remarks += _remark(clues, "the subcarriers are in FFT order, with DC first", "fft-order")
    for remark in (*measured.remarks, *remarks):
        warnings.warn(remark, stacklevel=2)
    return measured, hints


def _remark(clues: list[str], suspicion: str, flag: str) -> list[str]:
    found = ", and ".join(clues)
    if len(clues) >= _DECISIVE_CLUES:
        return [f"{found}. So {suspicion}, and it was read that way; --no-{flag} turns this off"]
    advice = f"{found}. If {suspicion}, the results are wrong: give --{flag}. If not, --no-{flag}"
    return [f"{advice} silences this"] if clues else []
