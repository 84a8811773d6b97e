"""Masks and sent symbols, checked, and the weight that they give each element."""

import math
from typing import Any

import numpy as np

from .checks import NotFiniteError, shown
from .numerology import Numerology

# Of the mean power. Below this, an element holds only the rounding of an FFT, and is a hole.
NEGLIGIBLE_POWER = 1e-10
# Powers within this ratio count as equal, which costs less than 0.01 dB.
_EQUAL_POWERS = 1.1


def full_mask(mask: Any, num: Numerology) -> np.ndarray:
    """A checked, read-only (symbols, subcarriers) copy of a mask."""
    shape = (num.symbols, num.subcarriers)
    values = np.asarray(mask)
    if values.shape not in (shape, shape[1:], (1, shape[1])):
        hint = "; it looks transposed" if values.shape == shape[::-1] else ""
        raise ValueError(f"mask has shape {values.shape}; it must be {shape[1:]} or {shape}{hint}")
    if values.dtype.kind not in "biuf" or (
        values.dtype != bool and not np.isin(values, (0, 1)).all()
    ):
        raise ValueError(f"mask is {shown(values.ravel()[:8].tolist())}; it must hold only 0 and 1")
    return np.broadcast_to(values.astype(bool), shape)


def sent_on(used: np.ndarray, columns: np.ndarray, sent: Any, num: Numerology) -> np.ndarray:
    """A user's sent symbols, checked, cut down to the columns, and zero where not `used`."""
    values, shape = np.asarray(sent), (num.symbols, num.subcarriers)
    if values.dtype.kind not in "iufc" or values.shape not in (shape, shape[1:], (1, shape[1])):
        hint = "; it looks transposed" if values.shape == shape[::-1] else ""
        raise ValueError(
            f"sent holds {values.dtype} with shape {values.shape}; it must be {shape} numbers{hint}"
        )
    kept = np.where(used, np.broadcast_to(values, shape)[:, columns], 0).astype(complex)
    if not 1e-100 < np.abs(kept).max(initial=0) < 1e100:
        raise ValueError("sent must be finite inside the mask, and reach between 1e-100 and 1e100")
    return kept


def are_equal(powers: np.ndarray, used: np.ndarray | None = None) -> bool:
    """Whether the powers that are `used`, or are not zero, count as equal."""
    strong = np.count_nonzero(powers >= powers.max() / _EQUAL_POWERS)
    return strong >= np.count_nonzero(powers > 0 if used is None else used)


def normalised(powers: np.ndarray) -> tuple[np.ndarray, float]:
    """Powers over their mean where they are not zero, as a mask if all are equal; that mean."""
    if powers.dtype == bool:
        return powers, 1.0
    total = float(powers.sum(dtype=float))
    if not math.isfinite(total):
        raise NotFiniteError("what was sent holds NaN or Inf")
    used = powers > NEGLIGIBLE_POWER * total / powers.size
    mean = total / max(np.count_nonzero(used), 1)
    if are_equal(powers, used):
        return used, float(f"{mean:.4g}")  # So that equal masks stay equal under rounding.
    return (powers * used / mean).astype(np.float32, copy=False), mean
