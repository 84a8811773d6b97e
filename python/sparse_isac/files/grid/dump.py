"""A raw dump of channel estimates, from a file or a pipe: (symbols, antennas, subcarriers)."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import nullcontext

import numpy as np

from ...model.checks import whole
from ...model.numerology import MAX_ELEMENTS, MAX_SUBCARRIERS
from ..reading import PathLike, size_of
from ..samples import as_complex, part_type
from ..variables import Variables

#: The name of the standard input.
PIPE = "-"


def read_dump(
    path: PathLike, datatype: str, subcarriers: int | None, antennas: int, symbols: int | None
) -> Iterator[Variables]:
    """So many `symbols` at a time, each as soon as it has come; or else the whole file."""
    if subcarriers is None:
        raise ValueError("a raw dump needs --subcarriers: how many values each symbol has")
    part, width = part_type(datatype), whole("--subcarriers", subcarriers, 2, MAX_SUBCARRIERS)
    row_bytes, most = 2 * part.itemsize * width * antennas, MAX_ELEMENTS // (width * antennas)
    if symbols is None:
        symbols, rest = (most + 1, 0) if path == PIPE else divmod(size_of(path), row_bytes)
        if symbols > most:
            raise ValueError("give --symbols: how many symbols make one CPI")
        if rest or not symbols:
            raise ValueError(
                f"it holds {symbols + rest / row_bytes:.6g} symbols of {width} {datatype} values; "
                "check --subcarriers and --datatype, or give --symbols"
            )
    size, count = whole("--symbols", symbols, 1, most) * row_bytes, 0
    with nullcontext(sys.stdin.buffer) if path == PIPE else open(path, "rb") as file:
        while len(data := file.read(size)) == size:
            variables, count = Variables(), count + 1
            grid = as_complex(np.frombuffer(data, part)).reshape(-1, antennas, width).swapaxes(0, 1)
            variables.add("grid", grid)
            # A whole number may well be zero, so only an empty subcarrier or symbol is a hole.
            is_filled = (grid != 0).any(axis=0)
            is_used = is_filled.any(axis=0) & is_filled.any(axis=1)[:, None]
            variables.add("mask", is_used & np.isfinite(grid).all(axis=0))
            yield variables
    if not count:
        raise ValueError(f"it ends after {len(data)} bytes, and one CPI takes {size}")
    if data:
        warnings.warn(f"the last {len(data)} bytes fill no CPI, and were left out", stacklevel=2)
