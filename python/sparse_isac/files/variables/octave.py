"""Octave's text format."""

import re

import numpy as np

from .catalogue import Variables

_OCTAVE_NAME = re.compile(r"^[#%] name: (.*)\n", re.MULTILINE)
_OCTAVE_FIELD = re.compile(r"^[#%] (\w+): (.*)$", re.MULTILINE)
_OCTAVE_NUMBERS = re.compile(
    r"(global )?(float )?(complex |bool |u?int\d+ )?(matrix|scalar)|bool|(double_)?range"
)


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
