"""Allocations as text, CSV or arrays: a list of indices, a 0/1 mask, or a table with headings."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..model.allocation import allocate
from ..model.checks import choice
from ..model.numerology import Numerology
from ..model.transmitters import Transmitters
from .allocation_table import Listed, listed_in
from .export import EXPORT_SUFFIXES, export
from .integer_table import integer_rows
from .reading import PathLike, check_version, naming, read_text
from .variables import has_binary_variables, read_variables
from .writing import replacing, write_text

VERSION = 1
_SPLIT_KEYS = ("transmitters_m", "transmitter")
INDEXINGS = ("zero", "one", "signed")
_MOST_BYTES = 2**27
_HEADING = "# sparse-isac allocation, version "
_KEYS = ("mask", "allocation", "indices")


def load_allocation(path: PathLike, num: Numerology, indexing: str | None = None) -> np.ndarray:
    """A bool mask, (subcarriers,) or (symbols, subcarriers), from a file.

    path: text, CSV, .npy, .npz or .mat. It holds one row or column of indices, or of 0 and 1; a
        row of 0 and 1 for each symbol; or a table with the headings `subcarrier`, and perhaps
        `active` or `symbol`.
    num: the `Numerology` that the mask is for.
    indexing: how indices count: from "zero" or "one" at the lowest frequency, or "signed" from
        the carrier. It is needed only where the values leave that open.
    """
    if indexing is not None:
        choice("indexing", indexing, INDEXINGS)
    with naming(path):
        stored = read_allocation(path, num.subcarriers)
        if isinstance(stored, Listed):
            return _from_table(stored, num, indexing)
        if is_mask(stored):
            return _from_mask(stored, num)
        return allocate(num, "explicit", indices=from_zero(stored, num.subcarriers, indexing))


def read_allocation(path: PathLike, subcarriers: int) -> Listed | np.ndarray:
    """A table, a vector of indices, or a mask of one or two axes."""
    if has_binary_variables(path):
        return _stored_in(path)
    text = read_text(path, _MOST_BYTES)
    if heading := re.search(re.escape(_HEADING) + r"(\d{1,9})", text[:200].lower()):
        check_version(int(heading[1]), VERSION)
    if (listed := listed_in(text, subcarriers)) is not None:
        return listed
    rows = _without_series_heading(integer_rows(text), subcarriers)
    if len(widths := sorted({len(row) for row in rows})) > 1:
        raise ValueError(
            f"its rows have {' or '.join(map(str, widths[:4]))} entries; put one set in a single "
            f"row or column, or give rows of {subcarriers} zeros and ones"
        )
    return as_allocation(np.array(rows))


def _without_series_heading(rows: list[np.ndarray], subcarriers: int) -> list[np.ndarray]:
    """pandas heads a Series that has no name with 0, which looks like one more entry."""
    if len(rows) < 3 or any(len(row) != 1 for row in rows) or rows[0][0]:
        return rows
    rest = np.concatenate(rows[1:])
    if rest.size == subcarriers if is_mask(rest) else 0 in rest:
        return rows[1:]
    if not is_mask(rest):
        warnings.warn(
            "its first line is 0, and is read as a subcarrier. If pandas wrote that as a heading, "
            "save it with header=False; else head the column subcarrier to silence this",
            stacklevel=2,
        )
    return rows


def _stored_in(path: PathLike) -> Listed | np.ndarray:
    variables = read_variables(path, _KEYS)
    if version := variables.find("allocation_version"):
        check_version(variables.number(version), VERSION)
    pair = [variables.find(key) or variables.find(f"{key}s") for key in ("symbol", "subcarrier")]
    columns = [variables[name].ravel() for name in filter(None, pair)]
    if len(columns) == 2 and columns[0].size == columns[1].size > 1:
        return _pairs(*columns)
    names = [name for key in _KEYS if (name := variables.find(key))][:1] or [
        name for name, values in variables.arrays.items() if values.size > 1
    ]
    if len(names := names or list(variables.refused)) != 1:
        raise ValueError(f"it holds {variables.listing(variables.arrays)}; name one of them mask")
    values = variables[names[0]]
    if values.ndim == 2 and values.shape[1] == 2 < len(values) and not is_mask(values):
        warnings.warn("its two columns are taken for symbol and subcarrier", stacklevel=2)
        return _pairs(*values.T)
    return as_allocation(values)


def _pairs(symbols: np.ndarray, subcarriers: np.ndarray) -> Listed:
    return Listed(_indices(subcarriers), np.ones(symbols.size, bool), _indices(symbols))


def _indices(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "c" or not (np.abs(values) < 1e9).all() or (values % 1).any():
        raise ValueError("a mask must hold only 0 and 1, or else indices, which are whole numbers")
    return values.astype(int)


def is_mask(values: np.ndarray) -> bool:
    """The list 0, 1 is one of indices."""
    return values.dtype == bool or bool(values.size > 2 and np.isin(values, (0, 1)).all())


def as_allocation(values: np.ndarray) -> np.ndarray:
    """A row or a column becomes a vector, and indices become integers."""
    values = np.atleast_1d(values.squeeze())
    if is_mask(values):
        return values.astype(bool)
    values = _indices(values)
    if values.ndim > 1 or not values.size:
        raise ValueError(
            f"it has {len(values)} rows of several indices; put one set in a single row or column, "
            "give a set per symbol as rows of 0 and 1, or head two columns symbol and subcarrier"
        )
    return values


def load_split(path: PathLike) -> dict[str, np.ndarray]:
    """A waveform's `transmitters_m` and `transmitter`, if an allocation's file has them."""
    if Path(path).suffix.lower() not in EXPORT_SUFFIXES:
        return {}
    with naming(path):
        variables = read_variables(path, _SPLIT_KEYS)
        return {key: variables[name] for key in _SPLIT_KEYS if (name := variables.find(key))}


def save_allocation(
    path: PathLike, mask: np.ndarray, overwrite: bool, transmitters: Transmitters | None = None
) -> None:
    """As .npy, .npz or .mat if the name says so, and else as CSV. The last two hold the split."""
    rows, suffix = np.atleast_2d(mask), Path(path).suffix.lower()
    rows = rows[:1] if (rows == rows[0]).all() else rows
    if suffix in EXPORT_SUFFIXES:
        arrays: dict[str, Any] = {"mask": rows, "allocation_version": VERSION}
        if transmitters:
            arrays["transmitters_m"] = np.array(transmitters.positions_m)
            arrays["transmitter"] = transmitters.sender[
                : 1 if transmitters.keep_their_subcarriers else None
            ]
        export(path, arrays, overwrite)
    elif suffix == ".npy":
        with replacing(path, overwrite) as temporary, temporary.open("wb") as file:
            np.save(file, rows.squeeze())
    else:
        if suffix not in ("", ".csv", ".txt", ".dat"):
            warnings.warn(f"{path} holds CSV; the others are .npy, .npz and .mat", stacklevel=2)
        lines = (",".join(np.where(row, "1", "0")) for row in rows)
        write_text(path, f"{_HEADING}{VERSION}\n" + "\n".join(lines) + "\n", overwrite)


def _from_mask(mask: np.ndarray, num: Numerology) -> np.ndarray:
    rows = np.atleast_2d(mask)
    if rows.ndim > 2 or rows.shape[1] != num.subcarriers or len(rows) > num.symbols:
        raise ValueError(
            f"the mask has {len(rows)} row(s) of {rows[0].size} entries; it needs "
            f"{num.subcarriers} in a row, and {num.symbols} rows at most"
            + "; it looks transposed"
            * (len(rows) == num.subcarriers)
        )
    return mask if mask.ndim == 1 else mask[np.arange(num.symbols) % len(mask)]


def _from_table(table: Listed, num: Numerology, indexing: str | None) -> np.ndarray:
    symbols, subcarriers = table.symbols, table.subcarriers
    if symbols is None:
        indices = from_zero(subcarriers, num.subcarriers, indexing)
        return allocate(num, "explicit", indices=indices[table.active])
    # One table counts both in the same way, so either column can show how.
    if indexing is None and subcarriers.min() > 0:
        is_from_one = symbols.min() > 0 and symbols.max() == num.symbols
        indexing = "one" if is_from_one else "zero" if symbols.min() == 0 else None
    indices = from_zero(subcarriers, num.subcarriers, indexing)
    first = int(subcarriers[0] - indices[0] == 1)
    if symbols.min() < first or symbols.max() >= first + num.symbols:
        raise ValueError(
            f"the symbols run from {symbols.min()} to {symbols.max()}; they must lie from {first} "
            f"to {first + num.symbols - 1}, as the subcarriers count"
        )
    mask = np.zeros((num.symbols, num.subcarriers), bool)
    mask[symbols[table.active] - first, indices[table.active]] = True
    return mask


def first_index(indexing: str, subcarriers: int) -> int:
    """What the lowest subcarrier is called."""
    firsts = {"zero": 0, "one": 1, "signed": -(subcarriers // 2)}
    return firsts[choice("indexing", indexing, INDEXINGS)]


def from_zero(indices: np.ndarray, count: int, indexing: str | None) -> np.ndarray:
    """The same of `count` subcarriers, counted from 0 at the lowest frequency."""
    low, high = indices.min(), indices.max()
    if indexing is None:
        if low > 0 and high < count:
            raise ValueError(
                f"the indices run from {low} to {high}, so they could count from 0 or from 1; "
                "say which with indexing: zero, one, or signed (from the carrier)"
            )
        indexing = "signed" if low < 0 else "zero" if low == 0 else "one"
    first = first_index(indexing, count)
    if low < first or high >= first + count:
        raise ValueError(
            f"the indices run from {low} to {high}; with indexing {indexing!r} "
            f"and {count} subcarriers they must lie from {first} to {first + count - 1}"
        )
    return indices - first
