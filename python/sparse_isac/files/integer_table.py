"""Whole numbers from text, as people, MATLAB and spreadsheets write them."""

import re

import numpy as np

from ..model.checks import shown

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_BITS = {"0": 0, "1": 1, "false": 0, "true": 1}
#: What a column of flags may hold.
FLAG_WORDS = dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "on", "x"), True)
FLAG_WORDS |= dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "off", ""), False)
# A value that went missing must not pass for a title, nor #N/A for a comment.
_MISSING = re.compile(r"#?n/?a|nan|inf|null|none|[-?]|#[a-z/0]+[!?]")
_COMMENT = re.compile(r"(%|#(?!n/a|[a-z/0]+[!?])).*")


def without_comment(line: str) -> str:
    return _COMMENT.sub("", line)


def integer_rows(text: str) -> list[np.ndarray]:
    """The rows below any titles, and without the heading and the index that pandas adds."""
    rows: list[np.ndarray] = []
    headings: list[str] = []
    plain, dotted = False, ""
    for number, line in enumerate(text.lower().split("\n"), 1):
        cells = _cells(line)
        if not cells:
            continue
        if not rows and _is_title(cells, first=not headings):
            headings = cells
            continue
        if not all(cell in _BITS for cell in cells):
            plain |= any(cell.isdigit() for cell in cells)
            dotted = next((c for c in cells if re.fullmatch(r"[1-9]\d?\.000", c)), dotted)
        rows.append(np.array([whole_number(cell, number) for cell in cells], np.int32))
    if plain and dotted:
        raise ValueError(
            f"{dotted!r} could be {dotted[:-4]} or {dotted[:-4]}000; leave the dot out"
        )
    if not rows:
        raise ValueError("it holds no numbers")
    has_index = len(rows) > 1 and all(
        len(row) == len(rows[0]) + 1 and row[0] == number for number, row in enumerate(rows[1:])
    )
    return [row[1:] for row in rows[1:]] if has_index and text.startswith(",") else rows


def _cells(line: str) -> list[str]:
    """Empty cells at the ends of a row are padding; between values they are kept, to be refused."""
    line = re.sub(r"""["'\[\]]""", " ", without_comment(line)).strip(" \t,;|")
    if not line:
        return []
    # Where semicolons or tabs part the values, a comma is a decimal mark.
    marks = ";|" if re.search("[;\t]", line) and ", " not in line else ",;|"
    return re.split(rf"\s*[{marks}]\s*|\s+", line)


def _is_title(cells: list[str], first: bool) -> bool:
    """Words, and no row of data with a slip in it. Only the first title may hold a number."""
    if cells[0] in _BITS or re.match(r"[+-]?\.?\d", cells[0]) or _MISSING.fullmatch(cells[0]):
        return False
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return numbers <= (len(cells) // 2 if first else 0)


def whole_number(cell: str, line: int) -> int:
    if cell in _BITS:
        return _BITS[cell]
    cell = re.sub(r",0{1,2}$", "", cell)
    if not (_NUMBER.fullmatch(cell) and float(cell).is_integer() and abs(float(cell)) < 1e9):
        raise ValueError(f"line {line} has {shown(cell)}; every entry must be a whole number")
    return int(float(cell))
