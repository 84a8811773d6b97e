"""A table of complex numbers in text: a matrix, or one row for each element."""

import csv
import re
import warnings

import numpy as np

from ...model.checks import shown
from .catalogue import UNNAMED, Variables
from .frequencies import OFF_STEP, places_of

# The headings of the real and the imaginary part; the first pair that is there counts.
_PARTS = (
    (r".*re(al)?([\W_].*)?", r".*im(ag(inary)?)?([\W_].*)?"),
    (r"(.*[\W_])?(i|in.?phase)([\W_].*)?", r"(.*[\W_])?(q|quadrature)([\W_].*)?"),
)
_NO_PART = r"mag|abs|ampl|power|phase|angle|db|deg|rad|freq|hz|time"
_SUBCARRIER = r"(sub)?carriers?[\W_]?(index|idx|no|number)?|k|sc|tone|bin"
_FREQUENCY = r".*freq.*|f([\W_].*)?"
_SYMBOL = r"sym(bol)?s?([\W_].*)?|l|m"
_IN_HZ = r".*[\W_]hz\W*"


def read_table(text: str, variables: Variables) -> Variables:
    """Entries such as 1+2i or (1+2j); or a column of real parts and one of imaginary parts."""
    variables.has_names = False
    headings, table = _parsed(text)
    if not variables.has_room(UNNAMED, table.shape):
        return variables
    columns = dict(zip(headings, table.T, strict=True)) if len(headings) == table.shape[1] else {}
    if (values := _listed_values(columns)) is not None:
        _add_listed(variables, values, columns)
    else:
        variables.add(UNNAMED, _matrix(table, list(columns)))
    return variables


def _parsed(text: str) -> tuple[list[str], np.ndarray]:
    """The last line of words, and the numbers below it. An empty cell is a hole."""
    rows: dict[int, list[complex | None]] = {}
    headings: list[str] = []
    remarks: list[int] = []
    for number, line in enumerate(text.lower().split("\n"), 1):
        cells = _cells(line)
        if len(headings) - 1 in remarks:  # A last remark may hold commas.
            cells = cells[: len(headings)]
        try:
            row = [_number(c) if c else None for i, c in enumerate(cells) if i not in remarks]
        except ValueError as error:
            # A title begins with a word. A row of data with a slip in it does not.
            if rows or (cells[0] and 0 not in remarks and _is_numeric(cells[0])):
                raise ValueError(f"line {number} has {error}") from None
            if any(map(_is_numeric, cells)) and remarks:
                raise ValueError(f"line {number} has {error}") from None
            # Below the headings of a list, a row of words has their units.
            if not _lists_elements(headings) or _lists_elements(cells):
                headings = cells
                remarks = _remark_columns(cells) if _lists_elements(cells) else []
            continue
        # Between rows, a row of empty cells is a symbol that was lost.
        if any(v is not None for v in row) or (rows and len(cells) > 1):
            rows[number] = row
    headings = [heading for i, heading in enumerate(headings) if i not in remarks]
    if not rows:
        raise ValueError("it holds no numbers")
    table = _unpadded(rows)
    return headings if any(headings[table.shape[1] :]) else headings[: table.shape[1]], table


def _unpadded(rows: dict[int, list[complex | None]]) -> np.ndarray:
    """Spreadsheets add empty rows and columns at the ends. But in a table that has empty cells
    among its numbers, empty columns at the end are holes too."""
    ends = {
        number: next((len(row) - i for i, v in enumerate(reversed(row)) if v is not None), 0)
        for number, row in rows.items()
    }
    last, width = max(number for number, end in ends.items() if end), max(ends.values())
    kept = {number: row for number, row in rows.items() if number <= last}
    for number, row in kept.items():
        if len(row) < width:
            raise ValueError(f"line {number} has {len(row)} entries, and others have {width}")
    if any(None in row[:width] for number, row in kept.items() if ends[number]):
        width = min(map(len, kept.values()))
    return np.array(
        [[np.nan if v is None else v for v in row[:width]] for row in kept.values()], complex
    )


def _is_numeric(cell: str) -> bool:
    return re.match(r"[(+-]*\.?\d", cell) is not None


def _lists_elements(headings: list[str]) -> bool:
    """Whether these are the headings of a table with one element on each row."""
    return any(
        all(any(re.fullmatch(part, h) for h in headings) for part in pair) for pair in _PARTS
    )


def _remark_columns(headings: list[str]) -> list[int]:
    """Those that say nothing of the grid, and may hold any text."""
    known = "|".join((*_PARTS[0], *_PARTS[1], _SUBCARRIER, _FREQUENCY, _SYMBOL, ""))
    return [i for i, heading in enumerate(headings) if not re.fullmatch(known, heading)]


def _number(cell: str) -> complex:
    try:
        value = complex(cell.replace("i", "j").replace("jnf", "inf"))
    except ValueError:
        raise ValueError(f"{shown(cell)}, which is no number") from None
    # Python brackets a complex number, and a spreadsheet a negative one.
    if cell.startswith("(") and not re.search(r"[ij]\s*\)", cell):
        raise ValueError(f"{shown(cell)}, which may mean a negative number; write its sign")
    return value


def _cells(line: str) -> list[str]:
    line = re.sub(r"[#%].*", "", line).strip(" ")
    # MATLAB shows 1 - 2i with spaces, and older NumPy writes 1+-2j.
    line = re.sub(r"(?<=[\d.]) ?([+-]) (?=[\d.])", r"\1", line).replace("+-", "-")
    if re.search("[;\t]", re.sub('"[^"]*"', "", line)):  # A comma is then a decimal mark.
        cells = _split(line.replace(",", ".").replace("\t", ";"), ";")
    else:
        cells = _split(line, ",") if "," in line else line.split()
    return [cell.strip(" \"'") for cell in cells]


def _split(line: str, mark: str) -> list[str]:
    if '"' not in line:
        return line.split(mark)
    try:
        return next(csv.reader([line], delimiter=mark, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"it is not valid CSV: {error}") from error


def _headed(columns: dict[str, np.ndarray], pattern: str) -> str | None:
    """The heading of the only real column that the pattern names."""
    names = [n for n, v in columns.items() if re.fullmatch(pattern, n) and not v.imag.any()]
    return names[0] if len(names) == 1 else None


def _listed_values(columns: dict[str, np.ndarray]) -> np.ndarray | None:
    """Each row's one complex number; None for a matrix."""
    for pair in _PARTS:
        real, imaginary = (_headed(columns, pattern) for pattern in pair)
        if real and imaginary:
            return columns[real].real + 1j * columns[imaginary].real
    complex_ones = [values for values in columns.values() if values.imag.any()]
    return complex_ones[0] if len(complex_ones) == 1 else None


def _add_listed(variables: Variables, values: np.ndarray, columns: dict[str, np.ndarray]) -> None:
    """Puts each value where its row's subcarrier or frequency, and its symbol, say."""
    if name := _headed(columns, _SUBCARRIER):
        places = _whole(columns, name)
        # With none missing, they are the whole band. Else they count from 0, or from the carrier.
        lowest, count = places.min(), np.ptp(places) + 1
        if np.unique(places).size < count:
            lowest = min(lowest, -places.max() - 1) if lowest < 0 else 0
            count = -2 * lowest or places.max() + 1
        places, variables.first_subcarrier = places - lowest, int(lowest)
    elif name := _headed(columns, _FREQUENCY):
        frequencies, rows = np.unique(columns[name].real, return_inverse=True)
        places, step = places_of(frequencies)
        places, count = places[rows], places[-1] + 1
        if re.fullmatch(_IN_HZ, name):
            variables.add("spacing_hz", step)
    else:
        variables.add(UNNAMED, values)
        return
    symbols = _whole(columns, name) if (name := _headed(columns, _SYMBOL)) else 0 * places
    symbols -= symbols.min()
    if variables.has_room(UNNAMED, shape := (int(symbols.max()) + 1, int(count))):
        if np.unique(symbols * count + places).size < values.size:
            raise ValueError("it lists a subcarrier twice; head the column that parts them symbol")
        grid = np.full(shape, np.nan, complex)
        grid[symbols, places] = values
        variables.add(UNNAMED, grid)


def _whole(columns: dict[str, np.ndarray], name: str) -> np.ndarray:
    values = columns[name].real
    if not (np.abs(values) < 2**31).all() or (values % 1).any():
        raise ValueError(f"the column {name} must hold whole numbers")
    return values.astype(int)


def _matrix(table: np.ndarray, headings: list[str]) -> np.ndarray:
    """Without its labels. It stays real if nothing shows how to pair its columns."""
    if table.imag.any():
        if has_top := len(table) > 1 and _are_labels(table[0, 1:]):
            is_corner = np.isnan(table[0, 0]) or _are_labels(table[1:, 0])
            _check_steps(table[0, int(is_corner) :].real, "row")
        if has_side := table.shape[1] > 1 and _are_labels(table[int(has_top) :, 0]):
            _check_steps(table[int(has_top) :, 0].real, "column")
        return table[int(has_top) :, int(has_side) :]
    if np.isnan(table[0, 0]) and len(table) > 1:  # pandas heads its index with nothing.
        table = table[1:]
    if len(table) > 1 and (np.diff(table[:, 0]) == 1).all():
        table, headings = table[:, 1:], headings[1:]
    if table.shape[1] != 2:
        return table.real
    if any(re.search(_NO_PART, heading) for heading in headings):
        raise ValueError(
            f"its columns are {' and '.join(map(shown, headings))}. If those are the real and the "
            "imaginary part, head them re and im; else save magnitude * exp(1j * phase)"
        )
    return table[:, 0] + 1j * table[:, 1]


def _are_labels(line: np.ndarray) -> bool:
    """Real numbers that rise, beside complex ones: indices, frequencies or times."""
    return line.size > 1 and not line.imag.any() and bool((np.diff(line.real) > 0).all())


def _check_steps(labels: np.ndarray, side: str) -> None:
    steps = np.diff(labels)
    if not np.allclose(steps, steps.mean(), rtol=OFF_STEP, atol=0):
        raise ValueError(
            f"its first {side} holds labels in uneven steps; list one element on each row, under "
            "the headings symbol, subcarrier, re and im"
        )
    if not np.isclose(steps.mean(), 1):
        warnings.warn(
            f"the first {side} holds labels in steps of {steps.mean():g}, and is left out; the "
            "spacing and the symbol period must be those between neighbouring entries",
            stacklevel=2,
        )
