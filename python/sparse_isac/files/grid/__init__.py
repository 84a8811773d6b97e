"""A measured channel grid, with its mask and numerology, from a file as its owner has it."""

import warnings
from dataclasses import replace

from ..reading import PathLike
from .clues import fft_order_clues, transposition_clues
from .loading import Hints, Measured, read_grid

__all__ = ["Hints", "Measured", "load_grid"]

# One clue has innocent causes, and earns a warning. So many, which are independent, decide it.
_DECISIVE_CLUES = 2


def load_grid(path: PathLike, hints: Hints | None = None) -> Measured:
    """Where the hints leave the order of the axes or of the subcarriers open, the data's own clues
    decide it or lead to a warning."""
    hints = hints or Hints()
    measured, remarks = read_grid(path, hints), []
    if hints.transpose is None and hints.axes is None and not measured.is_pinned:
        clues = transposition_clues(*measured.first_channel())
        if len(clues) >= _DECISIVE_CLUES:
            measured = read_grid(path, hints := replace(hints, transpose=True))
        if not clues and measured.transposition_clue:
            clues = [measured.transposition_clue]
        remarks += _remark(clues, "the subcarriers run down the rows", "transpose")
    if hints.fft_order is None:
        clues = fft_order_clues(*measured.first_channel())
        if len(clues) >= _DECISIVE_CLUES:
            measured = read_grid(path, replace(hints, fft_order=True))
        remarks += _remark(clues, "the subcarriers are in FFT order, with DC first", "fft-order")
    for remark in (*measured.remarks, *remarks):
        warnings.warn(remark, stacklevel=2)
    return measured


def _remark(clues: list[str], suspicion: str, flag: str) -> list[str]:
    found = ", and ".join(clues)
    if len(clues) >= _DECISIVE_CLUES:
        return [f"{found}. So {suspicion}, and it was read that way; --no-{flag} turns this off"]
    advice = f"{found}. If {suspicion}, the results are wrong: give --{flag}. If not, --no-{flag}"
    return [f"{advice} silences this"] if clues else []
