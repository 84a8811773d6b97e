"""Allocations as text or CSV: a list of indices, or a 0/1 mask."""

import re

import numpy as np

from ..model.allocation import allocate
from ..model.checks import choice
from ..model.numerology import Numerology
from .integer_table import integer_rows
from .reading import PathLike, check_version, naming, read_text
from .writing import write_text

VERSION = 1
INDEXINGS = ("zero", "one", "signed")
_MOST_BYTES = 2**27
_HEADING = "# sparse-isac allocation, version "


def load_allocation(path: PathLike, num: Numerology, indexing: str | None = None) -> np.ndarray:
    """A mask from a file: one row or column of indices, or of 0/1; or a 0/1 row per symbol.

    `indexing` says how indices count: from "zero" or "one" at the lowest frequency, or
    "signed" from the carrier. It is needed only where the values leave that open.
    """
    if indexing is not None:
        choice("indexing", indexing, INDEXINGS)
    with naming(path):
        text = read_text(path, _MOST_BYTES)
        if heading := re.search(re.escape(_HEADING) + r"(\d{1,9})", text[:200].lower()):
            check_version(int(heading[1]), VERSION)
        rows = integer_rows(text, column_names=("subcarrier", "subcarriers", "index", "mask"))
        if all(len(row) == 1 for row in rows):
            rows = [np.concatenate(rows)]
        if all(row.min() >= 0 and row.max() <= 1 for row in rows) and sum(map(len, rows)) > 2:
            return _from_mask(rows, num)
        if len(rows) > 1:
            raise ValueError(
                f"it has {len(rows)} rows of several indices; put one set in a single row or "
                "column, or give a set per symbol as rows of 0 and 1"
            )
        return allocate(num, "explicit", indices=_from_zero(rows[0], num, indexing))


def save_allocation(path: PathLike, mask: np.ndarray, overwrite: bool) -> None:
    rows = np.atleast_2d(mask)
    rows = rows[:1] if (rows == rows[0]).all() else rows
    lines = (",".join(np.where(row, "1", "0")) for row in rows)
    write_text(path, f"{_HEADING}{VERSION}\n" + "\n".join(lines) + "\n", overwrite)


def _from_mask(rows: list[np.ndarray], num: Numerology) -> np.ndarray:
    widths = sorted({len(row) for row in rows})
    if widths != [num.subcarriers] or len(rows) > num.symbols:
        turned = len(widths) == 1 and len(rows) == num.subcarriers
        raise ValueError(
            f"the mask has {len(rows)} row(s) of {' or '.join(map(str, widths[:4]))} entries; it"
            f" needs {num.subcarriers} in a row, and {num.symbols} rows at most"
            + ("; it looks transposed" if turned else "")
        )
    mask = np.array(rows, bool)
    return mask[0] if len(mask) == 1 else mask[np.arange(num.symbols) % len(mask)]


def first_index(indexing: str, num: Numerology) -> int:
    """What the lowest subcarrier is called."""
    return {"zero": 0, "one": 1, "signed": -(num.subcarriers // 2)}[
        choice("indexing", indexing, INDEXINGS)
    ]


def _from_zero(indices: np.ndarray, num: Numerology, indexing: str | None) -> np.ndarray:
    low, high, count = indices.min(), indices.max(), num.subcarriers
    if indexing is None:
        if low > 0 and high < count:
            raise ValueError(
                f"the indices run from {low} to {high}, so they could count from 0 or from 1; "
                "say which with indexing: zero, one, or signed (from the carrier)"
            )
        indexing = "signed" if low < 0 else "zero" if low == 0 else "one"
    first = first_index(indexing, num)
    if low < first or high >= first + count:
        raise ValueError(
            f"the indices run from {low} to {high}; with indexing {indexing!r} "
            f"and {count} subcarriers they must lie from {first} to {first + count - 1}"
        )
    return indices - first
