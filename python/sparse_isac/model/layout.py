"""The geometry of an allocation: what it keeps, how wide it is and where it aliases."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .checks import shown
from .numerology import Numerology, metres_per_cycle, mps_per_cycle, power_of_two_from

# Noise puts half the estimates of a target at 0 m just below zero. They are reported there,
# not at the far end of the span.
NEGATIVE_CELLS = 0.25
PROFILE_OVERSAMPLING = 4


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


def wrap(cycles: Any, period: Any = 1.0) -> Any:
    """The alias nearest to zero."""
    return (cycles + period / 2) % period - period / 2


def spread(weights: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The 2x2 sum of weights[m, k] d d^T, with d = (x[k], y[m])."""
    cross = float(np.einsum("mk,k->m", weights, x) @ y)
    return np.array([[weights.sum(0) @ x**2, cross], [cross, weights.sum(1) @ y**2]])


class Layout:
    """A mask, cut down to the `columns` (subcarriers) that any symbol uses.

    Estimators count subcarriers in `positions`: from the first column, in steps of the
    columns' common spacing. Delay is then in cycles per position, and one cycle is the
    unambiguous range. Doppler is in cycles per symbol.
    """

    def __init__(self, mask: Any, num: Numerology) -> None:
        self.num = num
        self.mask = full_mask(mask, num)
        self.columns = np.flatnonzero(self.mask.any(axis=0))
        if self.columns.size < 2:
            raise ValueError(f"mask uses {self.columns.size} subcarriers; range needs 2 or more")
        self.used = np.ascontiguousarray(self.mask[:, self.columns])
        self.per_symbol = self.used.sum(axis=1)
        self.per_column = self.used.sum(axis=0)
        self.rows = np.flatnonzero(self.per_symbol)
        self.size = int(self.per_symbol.sum())
        self.separable = self.size == self.rows.size * self.columns.size
        self.used_or_none = None if self.size == self.used.size else self.used
        self.has_doppler = self.rows.size > 1

        self.step = int(np.gcd.reduce(np.diff(self.columns)))
        self.positions = ((self.columns - self.columns[0]) // self.step).astype(np.int32)
        self.symbols = np.arange(num.symbols, dtype=np.int32)
        self.centre = (
            float(self.per_column @ self.positions) / self.size,
            float(self.per_symbol @ self.symbols) / self.size,
        )
        self.x = self.positions - self.centre[0]
        self.y = self.symbols - self.centre[1]
        self.symbol_step, self._shear = self._lattice()
        self._periods = np.array([1, 1 / self.symbol_step])
        self.spread = spread(self.used, self.x, self.y)
        # A cell is the resolution of a full band, or CPI, with the same RMS width.
        self.cells = np.sqrt(self.size / (12 * np.diag(self.spread) + self.size))

        self.unambiguous_range_m = metres_per_cycle(num) / self.step
        self.unambiguous_speed_mps = (
            mps_per_cycle(num) / (2 * self.symbol_step) if self.has_doppler else None
        )
        self.range_bins = PROFILE_OVERSAMPLING * power_of_two_from(self.positions[-1] + 1)

    @cached_property
    def patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct sets of columns, a row each, and how many symbols use each."""
        if self.separable:
            return self.used[self.rows[:1]], np.array([self.rows.size])
        rows = self.used[self.rows]
        packed = np.packbits(rows, axis=1)
        keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
        _, first, repeats = np.unique(keys, return_index=True, return_counts=True)
        return rows[first], repeats

    @cached_property
    def step_in_symbol(self) -> int:
        """The common spacing of positions that share a symbol; 0 if none do."""
        steps = (np.gcd.reduce(np.diff(self.positions[row])) for row in self.patterns[0])
        return math.gcd(*map(int, steps))

    def _lattice(self) -> tuple[int, int]:
        """(n, s) such that (0, n) and (1, s) generate every step between used elements."""
        if self.separable:
            return max(int(np.gcd.reduce(np.diff(self.rows))), 1), 0
        firsts = self.positions[self.used[self.rows].argmax(axis=1)]
        steps = zip(np.diff(firsts).tolist(), np.diff(self.rows).tolist(), strict=True)
        across, shear, along = self.step_in_symbol, 0, 0
        for dx, dy in steps:
            while dx:
                times = across // dx
                across, shear, dx, dy = dx, dy, across - times * dx, shear - times * dy
            along = math.gcd(along, dy)
            shear = shear % along if along else shear
        if along == 0:
            raise ValueError(
                "mask lies on one slanted line, where range and velocity cannot be told "
                "apart; add an element off that line"
            )
        return along, shear * across % along

    def fold(self, delay: float, doppler: float) -> tuple[float, float]:
        """The one alias that lies inside the unambiguous range and speed."""
        folded = wrap(doppler, 1 / self.symbol_step)
        delay += (folded - doppler) * self._shear
        below = NEGATIVE_CELLS * float(self.cells[0])
        return (delay + below) % 1 - below, folded

    def cells_apart(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Distances in delay and Doppler, in cells, between points (delay, doppler)."""
        gap = first - second
        if self._shear:
            gap[..., 0] += (wrap(gap[..., 1], 1 / self.symbol_step) - gap[..., 1]) * self._shear
        return np.abs(wrap(gap, self._periods)) / self.cells

    def keep(self, grid: np.ndarray) -> np.ndarray:
        """A full grid cut down to the columns, and zero outside the mask."""
        return np.where(self.used, grid[:, self.columns], 0)
