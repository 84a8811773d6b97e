"""The captures of Wi-Fi cards' channel state information (CSI).

| File | Job |
|---|---|
| `tools` | Tells the tools' files apart, and has a library parse each into `Packets` |
| `packets` | Keeps one sender's packets of one format, and puts their times in order |
| `tones` | Finds the tones that are the channel, and takes the standard's turns out of them |
"""

import multiprocessing
import os
from pathlib import Path

import numpy as np

from ..reading import PathLike, size_of
from ..variables import Variables
from .packets import Series, series_of
from .tools import Tool, tool_of

__all__ = ["read_capture"]

MOST_BYTES = 2**30
# The libraries read tens of MB in a second. One that takes this long is going in circles.
_PATIENCE_S, _PATIENCE_S_PER_BYTE = 20, 2e-7


def read_capture(path: PathLike, has_positions: bool) -> Variables | None:
    """None if the file is no capture. Without the antennas' positions, the strongest is kept."""
    size = size_of(path)
    with open(path, "rb") as file:
        if (tool := tool_of(file.read(2**16))) is None:
            return None
    if size > MOST_BYTES:
        raise ValueError(f"it has {size} bytes; the limit for a capture is {MOST_BYTES}")
    series = _in_child(tool, Path(path), _PATIENCE_S + size * _PATIENCE_S_PER_BYTE)
    variables, grid, notes = Variables(), series.grid, list(series.notes)
    variables.antennas = grid
    if len(grid) > 1 and not has_positions:
        best = int((np.abs(grid) ** 2).sum(axis=(1, 2)).argmax())
        notes.append(f"antenna {best} of {len(grid)}, the strongest; for angles, give --antennas-m")
        grid = grid[best : best + 1]
    if not variables.has_room("grid", grid.shape):
        raise ValueError(f"the capture {variables.refused['grid']}")
    found = {"grid": grid, "mask": series.tones, "times_s": series.times_s}
    for name, values in (found | series.numbers).items():
        variables.add(name, values)
    variables.capture = f"a capture of {tool.name}: {'; '.join(notes)}"
    return variables


def _in_child(tool: Tool, path: Path, patience_s: float) -> Series:
    """The parsers are C code that trusts the file, and prints on stdout."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(False)

    def parse() -> None:
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        try:
            sender.send(series_of(tool.read(path)))
        except Exception as error:  # Each library has errors of its own for a damaged file.
            sender.send(error)

    child = context.Process(target=parse, daemon=True)
    child.start()
    sender.close()
    try:
        result = receiver.recv() if receiver.poll(patience_s) else None
    except EOFError:
        result = None
    finally:
        child.kill()
        child.join()
    if isinstance(result, ImportError):
        raise ValueError(
            f"it is a capture of {tool.name}, which needs the extra `wifi`: "
            f"pip install csiread CSIKit numpy=={np.__version__}"
        )
    if not isinstance(result, Series):
        cause = f" ({' '.join(str(result).split())})" if result else ""
        raise ValueError(
            f"it begins as a capture of {tool.name}, and is damaged or too short{cause}"
        )
    return result
