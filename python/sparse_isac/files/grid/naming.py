"""Which variable of a file is which."""

import difflib
import re

import numpy as np

from ..allocation import is_mask
from ..variables import Variables
from ..variables.catalogue import leaf
from ..variables.frequencies import OFF_STEP

# The names that are taken for the grid without being asked. The last two are Touchstone's.
_USUAL_GRIDS = ("grid", "S21", "S11")
# How the name of what was received turns into that of what was sent.
_PARTNERS = (
    *(("rx", "tx"), ("received", "sent"), ("received", "transmitted"), ("recv", "sent")),
    *(("recv", "send"), ("^y(?![a-z])", "x"), ("^rx$", "sent"), ("^y$", "sent")),
    *(("rx", "ref"), ("^(y|rx)$", "pilots")),
)
_LIKE_INDICES = (
    r"(active|pilot|used|alloc(ation|ated)?|sensing|dmrs|(sub)?carrier|tone|sc|k|s|_)*"
    r"(ind|idx|index|indices|list|mask)?s?"
)
_LIKE_FREQUENCIES = r"f(req(uenc(y|ies))?s?)?(_?hz)?"
_NEAR_MISS = 0.8


def grid_name(variables: Variables, key: str | None, sent_key: str | None) -> str:
    if key is not None:
        return variables.named(key)
    for name in filter(None, map(variables.find, _USUAL_GRIDS)):
        # A real `grid` beside a complex array may be the axes of a picture. And an analyser writes
        # zeros for what it did not measure.
        if variables[name].dtype.kind == "c" and (name == "grid" or variables[name].any()):
            return name
    others = Variables()
    taken = {sent_name(variables, name) for name in variables.arrays}
    taken.add(sent_key and variables.find(sent_key))
    others.arrays = {name: v for name, v in variables.arrays.items() if name not in taken}
    others.refused = variables.refused
    try:
        return others.lone_complex()
    except ValueError as error:
        advice = "; say which is the grid with --key, and what was sent with --sent"
        raise ValueError(f"{error}{advice * ('several' in str(error))}") from None


def sent_name(variables: Variables, grid: str) -> str | None:
    """`sent`; or the array beside a received grid whose name says so, as `tx` beside `rx`."""
    if (name := variables.find("sent", grid)) not in (None, grid):
        return name
    for received, sent in _PARTNERS:
        name = re.sub(received, sent, grid.lower().rpartition(".")[2])
        for key in (name, re.sub(received, sent, grid.lower())):
            if (found := variables.find(key, grid)) not in (
                None,
                grid,
            ) and found in variables.arrays:
                values = variables.arrays[found].squeeze()
                if not _is_axis(values) and set(values.shape) <= set(variables[grid].shape):
                    return found
    return None


def _is_axis(values: np.ndarray) -> bool:
    """One number, or real ones that rise."""
    is_line = values.ndim == 1 and values.dtype.kind in "iuf"
    return values.size < 2 or (is_line and bool((values[1:] > values[:-1]).all()))


def listed_frequencies(
    variables: Variables, columns: int, spacing_hz: float
) -> tuple[str, np.ndarray] | None:
    """A variable with each column's frequency in Hz, if those skip subcarriers; and as indices."""
    for name, values in variables.arrays.items():
        line = values.squeeze()
        if re.fullmatch(_LIKE_FREQUENCIES, leaf(name)) and line.size == columns and _is_axis(line):
            steps = (line - line.min()) / spacing_hz
            if steps.max() > columns and np.abs(steps - np.rint(steps)).max() < OFF_STEP:
                return name, np.rint(steps)
    return None


def listing_columns(variables: Variables, columns: int) -> tuple[str | None, bool]:
    """A variable that could say which subcarriers a grid's columns are, and whether its name says
    so too."""
    names = []
    for name, values in variables.arrays.items():
        if values.squeeze().ndim != 1 or values.dtype.kind == "c" or not np.isfinite(values).all():
            continue
        line = values.ravel().astype(float)
        if is_mask(line):
            fits = line.sum() == columns < line.size
        else:
            is_whole = not (line % 1).any() and np.abs(line).max(initial=0) < 2**17
            fits = is_whole and np.unique(line).size == line.size == columns <= np.ptp(line)
        names += [name] * bool(fits)
    named = [name for name in names if re.fullmatch(_LIKE_INDICES, leaf(name))]
    return next(iter(named or names), None), len(named) == 1


def refuse_misspelt(variables: Variables, key: str, sizes: tuple[int, ...]) -> None:
    """`key` is missing. A variable with nearly its name, which could hold it, is a slip."""
    for name, values in variables.arrays.items():
        could_hold = values.dtype.kind != "c" and set(values.shape) <= {1, *sizes}
        could_hold &= bool(sizes) == (values.size > 1 and is_mask(values))
        # One with that very name goes with another grid.
        could_hold &= leaf(name) != key
        if could_hold and difflib.get_close_matches(leaf(name), [key], cutoff=_NEAR_MISS):
            flag = f"--mask {name}" if sizes else f"--{key.replace('_', '-')}"
            raise ValueError(
                f"it has {name!r} and no {key}; did you mean {key!r}? Rename it, or give {flag}"
            )
