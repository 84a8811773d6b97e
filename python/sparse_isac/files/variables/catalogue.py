"""What was found in a file. Sizes are checked before anything is read."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...model.checks import suggestion
from ...model.numerology import MAX_ELEMENTS

#: The name of a file's only array, where the format has no names.
UNNAMED = "grid"
# Room for a grid of the largest size, what was sent, and a mask.
_MOST_IN_FILE, _MOST_ITEM_BYTES = 3 * MAX_ELEMENTS, 32
_PARTS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))


def leaf(name: str) -> str:
    """A variable's own name, without the structs that it lies in, in lower case."""
    return name.rpartition(".")[2].lower()


class Variables:
    """`arrays` has the numeric ones, with a field of a struct or a group as "struct.field".
    `refused` says for each of the others why it was not read."""

    def __init__(self, wanted: Iterable[str] = ()) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        self.refused: dict[str, str] = {}
        #: Whether it comes from MATLAB or Octave, whose users stack along the last axis.
        self.is_matlab = False
        self.has_names = True
        #: Of a Wi-Fi card's capture: what it is, and what was kept of it.
        self.capture = ""
        #: A capture's channels, (antennas, packets, tones), also where only one is its grid.
        self.antennas: np.ndarray | None = None
        #: The index of the first column, where a table lists each value's subcarrier.
        self.first_subcarrier: int | None = None
        self._wanted, self._room = {leaf(name) for name in wanted}, _MOST_IN_FILE

    def has_room(self, name: str, shape: tuple[int, ...], item_bytes: int = 16) -> bool:
        size = math.prod(shape)
        if size > MAX_ELEMENTS or item_bytes > _MOST_ITEM_BYTES:
            self.refused[name] = f"has shape {shape}; the limit is {MAX_ELEMENTS} numbers"
        elif size > self._room and leaf(name) not in self._wanted:
            self.refused[name] = "was not read, since the file holds so much; name it with --key"
        else:
            self._room -= size
        return name not in self.refused

    def add(self, name: str, values: Any) -> None:
        values = np.asarray(values)
        parts = values.dtype.names
        if parts and tuple(part.lower() for part in parts) in _PARTS:
            values = values[parts[0]] + 1j * values[parts[1]]
        if values.dtype.kind in "biufc":
            self.arrays[name] = values
            self._join_parts(name)
        else:
            self.refused[name] = f"holds {values.dtype}; it must hold numbers"

    def _join_parts(self, name: str) -> None:
        """A struct's fields `real` and `imag` are one complex variable."""
        owner = name.rpartition(".")[0]
        fields = {leaf(n): n for n in self.arrays if n.rpartition(".")[0] == owner}
        for pair in (pair for pair in _PARTS[:2] if set(pair) <= set(fields)):
            real, imag = (self.arrays[fields[part]] for part in pair)
            if real.shape == imag.shape and (owner or UNNAMED) not in self.arrays:
                self.arrays[owner or UNNAMED] = real + 1j * imag
                del self.arrays[fields[pair[0]]], self.arrays[fields[pair[1]]]

    def find(self, key: str, beside: str = "") -> str | None:
        """The variable of this name, in any case and any struct. Of several, the nearest to
        `beside` comes first: its own attribute, and then one in each struct that it lies in."""
        names, key = [*self.arrays, *self.refused], key.strip("/").replace("/", ".")
        owners = beside.split(".") if beside else []
        nearest = [".".join([*owners[:depth], key]) for depth in range(len(owners), -1, -1)]
        anywhere = [name for name in names if name.lower().endswith(f".{key.lower()}")]
        for matches in (
            *([name for name in names if name.lower() == near.lower()] for near in nearest),
            [name for name in anywhere if not self._goes_with_another(name, beside)],
        ):
            if exact := [name for name in matches if name in nearest]:
                return exact[0]
            if len(matches) > 1:
                raise ValueError(f"{key} could be any of {', '.join(matches[:6])}")
            if matches:
                return matches[0]
        return None

    def _goes_with_another(self, name: str, beside: str) -> bool:
        """Whether it is another array's attribute, or lies with a namesake of `beside`."""
        owner = name.rpartition(".")[0]
        namesake = f"{owner}.{beside.rpartition('.')[2]}"
        return bool(beside) and (owner in self.arrays or namesake in self.arrays)

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self.refused:
            raise ValueError(f"{name} {self.refused[name]}")
        return self.arrays[name]

    def named(self, key: str) -> str:
        if (name := self.find(key)) is None:
            raise ValueError(f"it has no variable {key!r}; {suggestion(key, self.arrays)}")
        return name

    def number(self, name: str) -> Any:
        if (values := self[name]).size != 1:
            raise ValueError(f"{name} has shape {values.shape}; it must be one number")
        return values.item()

    def lone_complex(self, is_vector: bool = False) -> str:
        """The only complex array; or of several, the only matrix, or the only vector."""
        arrays = {n: v for n, v in self.arrays.items() if v.dtype.kind == "c" and v.size > 1}
        names = [n for n, v in arrays.items() if (v.squeeze().ndim == 1) == is_vector] or [*arrays]
        if len(names) > 1:
            raise ValueError(f"it has several complex variables: {self.listing(names)}")
        if names:
            return names[0]
        unread = "".join(f"; {n} {why}" for n, why in list(self.refused.items())[:3])
        raise ValueError(
            f"it has no complex array, only: {self.listing(self.arrays)}{unread}. Without the "
            "imaginary part every target has a mirror image; save real + 1j * imag"
        )

    def listing(self, names: Iterable[str]) -> str:
        shapes = [f"{name} {self.arrays[name].shape}" for name in names]
        return ", ".join(shapes[:8] + ["..."] * (len(shapes) > 8)) or "no numbers"
