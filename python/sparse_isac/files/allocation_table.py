"""An allocation in a table of several columns, whose headings say what each one is."""

import csv
import re
import warnings
from typing import NamedTuple

import numpy as np

from .integer_table import FLAG_WORDS, whole_number, without_comment

# A heading is matched without its spaces and marks, and without a trailing "index" or "number".
# The first of these that names one column gives the subcarriers.
_SUBCARRIER = (r"(active|pilot)?(sub)?carriers?", r"k|sc|tones?|bins?", r"index|indices|idx|n|x|0")
_SYMBOL = r"(ofdm)?sym(bol)?s?|l|m"
_FLAG = (
    r"(is)?(active|mask|used?|on|enabled?|flag|sens(e|ing)|pilot|allocated|selected|occupied)"
    r"(flag|mask)?"
)
_NUMBER = r"[+-]?[\d.]+(e[+-]?\d+)?"
# A column with no more kinds of entry than this sorts the subcarriers into classes.
_MOST_CLASSES = 4


class Listed(NamedTuple):
    """Each has an entry for each row."""

    subcarriers: np.ndarray
    active: np.ndarray
    symbols: np.ndarray | None = None


class _Table(NamedTuple):
    headings: list[str]
    #: Each row's line number and cells.
    rows: list[tuple[int, list[str]]]

    def matching(self, pattern: str) -> list[int]:
        return [i for i, heading in enumerate(self.headings) if re.fullmatch(pattern, heading)]

    def entries(self, column: int) -> set[str]:
        return {cells[column] for _, cells in self.rows}

    def numbers(self, column: int) -> np.ndarray:
        return np.array([whole_number(cells[column], line) for line, cells in self.rows])

    def flags(self, column: int) -> np.ndarray | None:
        """None unless each entry says yes or no."""
        if not self.entries(column) <= FLAG_WORDS.keys():
            return None
        return np.array([FLAG_WORDS[cells[column]] for _, cells in self.rows])


def listed_in(text: str, subcarriers: int) -> Listed | None:
    """None if the text is no table of several columns that says which one has the subcarriers."""
    if (table := _table_in(text, subcarriers)) is None:
        return None
    named = next(filter(None, map(table.matching, _SUBCARRIER)), [])
    flags, symbols = table.matching(_FLAG), table.matching(_SYMBOL)
    if len(named) > 1 or len(flags) > 1 or len(symbols) > 1:
        raise ValueError(f"its headings are {', '.join(table.headings)}; two say the same")
    if flags and table.flags(flags[0]) is None and not any(map(table.matching, _SUBCARRIER[:2])):
        named, flags = flags, []  # As in a table of index and pilot, which lists the pilots.
    if not named:
        named = table.matching("")
    indices = table.numbers(named[0])
    is_complete = np.unique(indices).size == subcarriers
    others = [i for i, name in enumerate(table.headings) if name and i not in named + symbols]
    active = np.ones(indices.size, bool)
    if flags:
        if (active := table.flags(flags[0])) is None:
            raise ValueError(f"the column {table.headings[flags[0]]} must hold only 0 and 1")
    elif (
        not is_complete
        and re.fullmatch(_SUBCARRIER[2], table.headings[named[0]])
        and others
        and _counts(indices)
    ):
        raise ValueError(
            f"the column {table.headings[named[0]]} only counts the rows; head the right one "
            "subcarrier"
        )
    else:
        _check_unused(table, others, is_complete)
    return Listed(indices, active, table.numbers(symbols[0]) if symbols else None)


def _counts(values: np.ndarray) -> bool:
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _check_unused(table: _Table, columns: list[int], is_complete: bool) -> None:
    """Another column may say which rows sense, most likely if every subcarrier is listed."""
    for column in columns:
        entries, is_flag = table.entries(column), table.flags(column) is not None
        zeros = sum(cells[column] in ("0", "0.0") for _, cells in table.rows)
        has_classes = len(entries) <= _MOST_CLASSES or zeros > 1
        if len(entries) > 1 and (is_flag or (is_complete and has_classes)):
            text = (
                f"the meaning of the column {table.headings[column]} is not known; head a column "
                "of 0 and 1 active, or list only the subcarriers that sense"
            )
            if is_flag and is_complete:
                raise ValueError(f"it lists every subcarrier, and {text}")
            warnings.warn(f"every row is taken to sense, since {text}", stacklevel=2)


def _plain(heading: str) -> str:
    letters = re.sub(r"\(.*\)|[\W_]", "", re.sub(r"^unnamed.*", "", heading))
    return re.sub(r"(?<=.)(index|indices|idx|number|no|id)$", "", letters)


def _split(line: str, mark: str | None) -> list[str]:
    try:
        cells = line.split() if mark is None else next(csv.reader([line], delimiter=mark))
    except csv.Error as error:
        raise ValueError(f"it is not valid CSV: {error}") from error
    return [cell.strip(" \"'") for cell in cells]


def _row(line: str, mark: str | None, width: int) -> list[str]:
    """A # or % before the last column is part of a label, and begins no comment."""
    bare = without_comment(line)
    cells = _split(bare, mark)
    if bare == line:
        return cells
    whole, follows_number = _split(line, mark), re.search(r"(^|[,;|\t])\s*\d+ +$", bare)
    if mark is None or len(cells) >= width or len(whole) < width or follows_number:
        return cells
    return [*whole[: width - 1], without_comment(whole[width - 1]).strip()]


def _table_in(text: str, subcarriers: int) -> _Table | None:
    whole_lines = text.lower().split("\n")
    numbered = enumerate(map(without_comment, whole_lines), 1)
    lines = [(number, line) for number, line in numbered if line.strip(" \t,;|")]
    for at, (_, line) in enumerate(lines[:-1]):
        mark = next((mark for mark in ";\t|," if mark in line), None)
        cells = _split(line.rstrip(",;| \t"), mark)
        # pandas heads its index with nothing, and a column that has no name with 0.
        is_data = any(re.fullmatch(_NUMBER, cell) for cell in cells) and cells != ["", "0"]
        headings = [_plain(cell) for cell in cells]
        is_flagged = is_data and len(cells) == 2 and len(lines) - at == subcarriers
        if is_flagged:
            headings = ["subcarrier", "active"]
        elif is_data and re.match(r"[\s\"',;]*[+-]?\d", line):
            return None
        elif is_data or len(headings) < 2 or not _names_subcarriers(headings):
            continue
        rows = [
            (number, _row(whole_lines[number - 1], mark, len(headings)))
            for number, _ in lines[at + (not is_flagged) :]
        ]
        # Below a title of several words, there is often a plain list.
        first = list(filter(None, rows[0][1]))
        differs = len(first) > len(headings) or (mark is None and len(first) < len(headings))
        if differs and all(re.fullmatch(_NUMBER, cell) for cell in first):
            return None
        table = _Table(headings, [(n, row + [""] * (len(headings) - len(row))) for n, row in rows])
        if is_flagged and (table.flags(1) is None or table.flags(0) is not None):
            return None
        return table
    return None


def _names_subcarriers(headings: list[str]) -> bool:
    patterns = [*_SUBCARRIER, *([_FLAG] if "" in headings else [])]
    return any(re.fullmatch(pattern, heading) for pattern in patterns for heading in headings)
