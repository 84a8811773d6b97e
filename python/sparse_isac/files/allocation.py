"""Allocations as text or CSV: a list of indices, or a 0/1 mask."""

import re

import numpy as np

from ..model.allocation import allocate
from ..model.checks import choice, shown
from ..model.numerology import Numerology
from .reading import PathLike, check_version, naming, read_text
from .writing import write_text

VERSION = 1
INDEXINGS = ("zero", "one", "signed")
_MOST_BYTES = 2**27
_HEADING = "# sparse-isac allocation, version "
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|true|false", re.ASCII)
_WORDS = {"0": 0, "1": 1, "false": 0, "true": 1}


def load_allocation(path: PathLike, num: Numerology, indexing: str | None = None) -> np.ndarray:
    """A mask from a file: one row or column of indices, or of 0/1; or a 0/1 row per symbol.

    `indexing` says how indices count: from "zero" or "one" at the lowest frequency, or
    "signed" from the carrier. It is needed only where the values leave that open.
    """
    if indexing is not None:
        choice("indexing", indexing, INDEXINGS)
    with naming(path):
        rows = _rows(read_text(path, _MOST_BYTES))
        if all(len(row) == 1 for row in rows):
            rows = [np.concatenate(rows)]
        if all(row.min() >= 0 and row.max() <= 1 for row in rows) and sum(map(len, rows)) > 2:
            return _from_mask(rows, num)
        if len(rows) > 1:
            raise ValueError(
                f"it has {len(rows)} rows of several indices; put one set in a single row or "
                "column, or give a set per symbol as rows of 0 and 1"
            )
        return allocate(num, "explicit", indices=from_zero(rows[0], num, indexing))


def save_allocation(path: PathLike, mask: np.ndarray, overwrite: bool) -> None:
    rows = np.atleast_2d(mask)
    rows = rows[:1] if (rows == rows[0]).all() else rows
    lines = (",".join(np.where(row, "1", "0")) for row in rows)
    write_text(path, f"{_HEADING}{VERSION}\n" + "\n".join(lines) + "\n", overwrite)


def _rows(text: str) -> list[np.ndarray]:
    rows: list[np.ndarray] = []
    text = text.lower()
    if heading := re.search(re.escape(_HEADING) + r"(\d{1,9})", text[:200]):
        check_version(int(heading[1]), VERSION)
    plain, dotted = False, ""
    for number, line in enumerate(text.split("\n"), 1):
        line = re.sub(r"""["'\[\]]""", " ", re.split("[#%]", line)[0])
        # Where semicolons or tabs part the values, a comma is a decimal mark.
        cells = re.findall(
            r"[^;|\s]+" if re.search(r"[;\t]\s*\S", line) and ", " not in line else r"[^,;|\s]+",
            line,
        )
        cells = [re.sub(r",0{1,2}$", "", cell) if "," in cell else cell for cell in cells]
        if all(cell in _WORDS for cell in cells):
            values = [float(_WORDS[cell]) for cell in cells]
        elif rows or not _is_title(cells):
            values = [_value(cell, number) for cell in cells]
            plain |= any(cell.isdigit() for cell in cells)
            dotted = next((c for c in cells if re.fullmatch(r"[1-9]\d?\.000", c)), dotted)
        else:
            continue
        if values:
            rows.append(np.array(values, np.int32))
    if plain and dotted:
        raise ValueError(
            f"{dotted!r} could be {dotted[:-4]} or {dotted[:-4]}000; write it without the dot"
        )
    if not rows:
        raise ValueError(
            "it holds no numbers; it must list subcarrier indices, or be a mask of 0 and 1"
        )
    return rows


def _is_title(cells: list[str]) -> bool:
    """Words, and no row of data with a slip in it."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return not re.match(r"[+-]?\.?\d|nan$|inf$", cells[0]) and numbers <= max(len(cells) // 2, 0)


def _value(cell: str, line: int) -> float:
    value = _WORDS.get(cell) if not _NUMBER.fullmatch(cell) or cell in _WORDS else float(cell)
    if value is None or not float(value).is_integer() or abs(value) > 1e9:
        raise ValueError(f"line {line} has {shown(cell)}; every entry must be a whole number")
    return value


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


def from_zero(indices: np.ndarray, num: Numerology, indexing: str | None) -> np.ndarray:
    low, high, count = indices.min(), indices.max(), num.subcarriers
    if indexing is None:
        if low > 0 and high < count:
            raise ValueError(
                f"the indices run from {low} to {high}, so they could count from 0 or from 1; "
                "say which with indexing: zero, one, or signed (from the carrier)"
            )
        indexing = "signed" if low < 0 else "zero" if low == 0 else "one"
    first = {"zero": 0, "one": 1, "signed": -(count // 2)}[indexing]
    if low < first or high >= first + count:
        raise ValueError(
            f"the indices run from {low} to {high}; with indexing {indexing!r} "
            f"and {count} subcarriers they must lie from {first} to {first + count - 1}"
        )
    return indices - first
