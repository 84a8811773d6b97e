"""Which subcarrier each column of a grid is, and which elements sense."""

from typing import NamedTuple

import numpy as np

from ...model.checks import whole
from ...model.numerology import MAX_SUBCARRIERS
from ..allocation import as_allocation, from_zero
from .axes import SUBCARRIERS, SYMBOLS, Axes


class Placing(NamedTuple):
    """`used` says which of the stored elements sense, with its axes in `ORDER`.
    `subcarriers` has each column's place among `width`, if the file holds only some of them.
    `is_signed`: the indices count from the carrier, whatever the columns' order."""

    used: np.ndarray
    width: int
    subcarriers: np.ndarray | None = None
    is_signed: bool = False


def placing_of(
    stored: np.ndarray,
    axes: Axes,
    filled: np.ndarray,
    indexing: str | None,
    count: int | None,
    is_transposed: bool,
) -> Placing:
    """From a mask or a list of indices. `filled` says which columns hold anything. `count` is the
    number of subcarriers, if it is known."""
    values, columns, rows = as_allocation(stored), axes.sizes[SUBCARRIERS], axes.sizes[SYMBOLS]
    everything = np.ones((1, 1, 1, columns), bool)
    if values.dtype == bool:
        if (used := axes.arranged(values)) is not None:
            return Placing(used.all(axis=1, keepdims=True), columns)
        if values.ndim == 1 and values.sum() == columns:
            return Placing(everything, values.size, np.flatnonzero(values))
        if values.ndim > 1 or rows not in (values.size, values.sum()):
            raise ValueError(
                f"the mask has shape {values.shape}, and {values.sum()} ones. The grid has {rows} "
                f"symbols of {columns} subcarriers, and the mask must fit those"
                + "; it looks transposed"
                * (values.shape == (columns, rows))
            )
    else:
        if np.unique(values).size < values.size:
            raise ValueError("a mask must hold only 0 and 1, or else indices, each of them once")
        is_signed = indexing == "signed" or (indexing is None and values.min() < 0)
        if values.size == columns:
            return Placing(everything, *_of_columns(values, indexing, count, is_signed), is_signed)
        if values.size != rows or np.ptp(values) < columns:
            indices = from_zero(values, columns, indexing or _fitting_indexing(values, filled))
            return Placing(
                everything & np.isin(np.arange(columns), indices), columns, None, is_signed
            )
    raise ValueError(
        f"the mask fits the grid's {rows} symbols, and not its {columns} subcarriers, so the grid "
        f"looks transposed. {'Leave out' if is_transposed else 'Give'} --transpose"
    )


def from_linear_indices(stored: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A mask, if these are MATLAB's indices into a matrix: from 1, and down each column in turn.
    They are known by lying beyond both axes, and by being a list for neither."""
    values = as_allocation(stored)
    if values.dtype == bool or len(shape) != 2 or values.size in shape:
        return stored
    if not (values.min() > 0 and max(shape) < values.max() <= shape[0] * shape[1]):
        return stored
    return np.isin(1 + np.arange(shape[0] * shape[1]), values).reshape(shape, order="F")


def _of_columns(
    indices: np.ndarray, indexing: str | None, count: int | None, is_signed: bool
) -> tuple[int, np.ndarray]:
    """Whether they count from 0 or 1 would only move the carrier by a subcarrier here."""
    low, high = int(indices.min()), int(indices.max())
    if is_signed:
        indexing, least = "signed", max(-2 * low, 2 * high + 1)
    else:
        indexing = indexing or ("one" if low > 0 and high == (count or indices.size) else "zero")
        least = high + (indexing == "zero")
    count = whole("the number of subcarriers", count or least, 2, MAX_SUBCARRIERS)
    return count, from_zero(indices, count, indexing)


def _fitting_indexing(indices: np.ndarray, filled: np.ndarray) -> str | None:
    """A grid that is empty elsewhere shows how its indices count."""
    for indexing, first in (("zero", 0), ("one", 1)):
        if np.array_equal(np.flatnonzero(filled), np.sort(indices) - first):
            return indexing
    return None
