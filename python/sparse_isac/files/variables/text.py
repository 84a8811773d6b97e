"""Octave's text format, and tables of complex numbers."""

import re

import numpy as np

from ...model.checks import shown
from .catalogue import UNNAMED, Variables

_OCTAVE_NAME = re.compile(r"^[#%] name: (.*)\n", re.MULTILINE)
_OCTAVE_FIELD = re.compile(r"^[#%] (\w+): (.*)$", re.MULTILINE)
_OCTAVE_NUMBERS = re.compile(
    r"(global )?(float )?(complex |bool |u?int\d+ )?(matrix|scalar)|bool|(double_)?range"
)
_PART_HEADINGS = (r"re(al)?\b.*|i", r"im(ag(inary)?)?\b.*|q")


def read_octave(text: str, variables: Variables) -> Variables:
    variables.is_matlab = True
    _, *pieces = _OCTAVE_NAME.split(text)
    # Each open struct or cell array, and how many of its members are still to come.
    owners: list[tuple[str, int]] = []
    for own_name, body in zip(pieces[::2], pieces[1::2], strict=True):
        while owners and not owners[-1][1]:
            owners.pop()
        name = own_name.strip()
        if owners:
            owner, left = owners.pop()
            owners.append((owner, left - 1))
            name = f"{owner}.{name}"
        fields = dict(_OCTAVE_FIELD.findall(body))
        kind = fields.get("type", "").strip()
        if kind.endswith("struct"):
            owners.append((name, int(fields.get("length", 0))))
        elif kind.endswith("cell"):
            owners.append((name, int(fields.get("rows", 0)) * int(fields.get("columns", 0))))
        elif _OCTAVE_NUMBERS.fullmatch(kind) and "<cell-element>" not in name:
            _add_octave(variables, name, fields, re.sub(r"(?m)^[#%].*", "", body))
        else:
            variables.refused[name] = "is no plain matrix; save the file again with -v7"
    return variables


def _add_octave(variables: Variables, name: str, fields: dict[str, str], body: str) -> None:
    words = re.sub(r"[(),]", " ", body).replace("NA", "NaN").split()
    try:
        numbers = np.array(words, float)
        if "range" in fields["type"]:
            first, last, step = numbers.tolist()
            if variables.has_room(name, (count := int((last - first) / step + 1e-9) + 1,)):
                variables.add(name, first + step * np.arange(count))
            return
        # A matrix is written row by row; an array with `ndims` has its shape, then its columns.
        sizes = int(fields.get("ndims", 0))
        shape = numbers[:sizes].astype(int).tolist() or [
            int(fields.get(key, 1)) for key in ("rows", "columns")
        ]
        values = numbers[sizes:].view(complex if "complex" in fields["type"] else float)
        variables.add(name, values.reshape(shape, order="F" if sizes else "C"))
    except (ValueError, ArithmeticError) as error:
        raise ValueError(f"{name} is damaged or cut short ({error})") from error


def read_table(text: str, variables: Variables) -> Variables:
    """Entries such as 1+2i or (1+2j); or a column of real parts and one of imaginary parts."""
    variables.has_names = False
    rows: list[list[complex]] = []
    headings: list[str] = []
    for number, line in enumerate(text.lower().split("\n"), 1):
        cells = _cells(line)
        try:
            row = [_number(cell) for cell in cells]
        except ValueError as error:
            # A title begins with a word. A row of data with a slip in it does not.
            if rows or re.match(r"[(+-]*\.?\d", cells[0]):
                raise ValueError(f"line {number} has {error}, which is no number") from None
            headings = cells
            continue
        if row and line.lstrip('"').startswith(",") and not rows:
            headings = cells  # As pandas writes them: no heading over its index, and then numbers.
        elif rows and row and len(row) != len(rows[0]):
            raise ValueError(f"line {number} has {len(row)} entries, and the first {len(rows[0])}")
        elif row:
            rows.append(row)
    if not rows:
        raise ValueError("it holds no numbers")
    if variables.has_room(UNNAMED, (len(rows), len(rows[0]))):
        variables.add(UNNAMED, _as_complex(np.array(rows), headings))
    return variables


def _number(cell: str) -> complex:
    """An empty cell is a hole."""
    try:
        return complex(cell.replace("i", "j").replace("jnf", "inf") or "nan")
    except ValueError:
        raise ValueError(shown(cell)) from None


def _cells(line: str) -> list[str]:
    line = re.sub(r"[#%].*", "", line).strip(" ").rstrip(",;\t ")
    # MATLAB shows 1 - 2i with spaces, and older NumPy writes 1+-2j.
    line = re.sub(r"(?<=[\d.]) ?([+-]) (?=[\d.])", r"\1", line).replace("+-", "-")
    if not line:
        return []
    if re.search("[;\t]", line):  # A comma is then a decimal mark.
        cells = re.split("[;\t]", line.replace(",", "."))
    else:
        cells = line.split("," if "," in line else None)
    return [cell.strip(" \"'") for cell in cells]


def _as_complex(table: np.ndarray, headings: list[str]) -> np.ndarray:
    """Without any column that only counts the rows. It stays real if nothing shows how to pair
    its columns."""
    if len(headings) == table.shape[1]:
        parts = [
            [i for i, heading in enumerate(headings) if re.fullmatch(pattern, heading)]
            for pattern in _PART_HEADINGS
        ]
        if len(parts[0]) == len(parts[1]) == 1:
            return table[:, parts[0][0]] + 1j * table[:, parts[1][0]]
    if len(table) > 1 and np.array_equal(np.diff(table[:, 0]), np.ones(len(table) - 1)):
        table = table[:, 1:]
    if table.imag.any():
        return table
    return table[:, 0] + 1j * table[:, 1] if table.shape[1] == 2 else table.real
