"""One CPI's channel while the receiver works on it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..kernels import Kernels
from ..ofdm.modem import powers_of


class Departures(NamedTuple):
    """Weighted sums of what is left once the still part is taken out: its energy in each row
    and column, and its overlap with each probe in each row."""

    per_row: np.ndarray
    per_column: np.ndarray
    overlaps: np.ndarray


class Measured:
    """`channel` is (symbols, columns), and zero in holes. `powers` is what was sent on each
    element, or None for 1 everywhere. `times` are the symbols', in samples from the middle.
    `frequencies` are the columns', in cycles per sample."""

    def __init__(
        self,
        channel: np.ndarray,
        powers: np.ndarray | None,
        times: np.ndarray,
        frequencies: np.ndarray,
        kernels: Kernels,
    ) -> None:
        self.channel, self.powers, self.times = channel, powers, times
        self.frequencies, self.kernels = frequencies, kernels
        self._sent_power = float(self.per_row.sum())
        #: How many symbols and subcarriers have been weighed out.
        self.lost_rows = self.lost_columns = 0

    def only(self, rows: np.ndarray) -> "Measured":
        powers = None if self.powers is None else self.powers[rows]
        return Measured(
            self.channel[rows], powers, self.times[rows], self.frequencies, self.kernels
        )

    def changed(self) -> None:
        """Call after any change to the channel."""
        vars(self).pop("still", None)

    def weigh_out(self, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> bool:
        """Makes holes of those that are marked. Returns whether any was not one already."""
        rows = np.flatnonzero(rows & (self.per_row > 0)) if rows is not None else np.zeros(0, int)
        columns = (
            np.flatnonzero(columns & (self.per_column > 0)) if columns is not None else rows[:0]
        )
        if not rows.size + columns.size:
            return False
        self.powers = self.weights.copy()
        for values in (self.channel, self.powers):
            values[rows] = values[:, columns] = 0
        self.lost_rows += rows.size
        self.lost_columns += columns.size
        for name in ("still", "per_row", "per_column", "counts"):
            vars(self).pop(name, None)
        return True

    def weigh_out_like(self, other: "Measured") -> None:
        if other.lost_rows + other.lost_columns:
            self.weigh_out(other.per_row == 0, other.per_column == 0)

    def reweigh(self, powers: np.ndarray) -> None:
        """Takes other powers for the same elements."""
        share, self.powers = self.share_left, powers * (self.weights > 0)
        for name in ("still", "per_row", "per_column"):
            vars(self).pop(name, None)
        self._sent_power = float(self.per_row.sum()) / share

    @property
    def share_left(self) -> float:
        """Of the power that was sent."""
        return float(self.per_row.sum()) / (self._sent_power or 1)

    @property
    def weights(self) -> np.ndarray:
        """`powers`, as an array in any case."""
        if self.powers is None:
            return np.broadcast_to(np.float32(1), self.channel.shape)
        return self.powers

    @cached_property
    def per_row(self) -> np.ndarray:
        return self.row_sums(np.ones(self.channel.shape[1]))

    @cached_property
    def per_column(self) -> np.ndarray:
        rows, columns = self.channel.shape
        if self.powers is None:
            return np.full(columns, float(rows))
        return self.powers.sum(axis=0).astype(float)

    @cached_property
    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        """The elements in each row, and in each column."""
        if self.powers is None:
            return self.per_row, self.per_column
        used = self.powers > 0
        return used.sum(axis=1), used.sum(axis=0)

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        """Of a real value for each column, under the weights."""
        if self.powers is None:
            return np.full(len(self.channel), values.sum())
        return np.einsum("mk,k->m", self.powers, values.astype(np.float32)).astype(float)

    @cached_property
    def still(self) -> np.ndarray:
        """The channel's mean over the CPI."""
        return self.mean_over(slice(None))

    def mean_over(self, rows: slice | np.ndarray) -> np.ndarray:
        part = self.channel[rows]
        if self.powers is None:
            return self._summed(part) / max(len(part), 1)
        totals = self.powers[rows].sum(axis=0)
        return self._summed(part * self.powers[rows]) / np.where(totals > 0, totals, 1)

    def _summed(self, rows: np.ndarray) -> np.ndarray:
        return self.kernels.project(rows, np.ones((1, len(rows)), np.complex64))[0].astype(complex)

    def departures(self, probes: np.ndarray, still: np.ndarray | None = None) -> Departures:
        still = self.still if still is None else still
        return Departures(*self.kernels.departures(self.channel, self.powers, still, probes))

    def gains(self, still: np.ndarray, overlaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How each row's still part differs from `still`, as a share of it; and its energy.
        `overlaps` is from `departures` with that as a probe."""
        energies = self.row_sums(powers_of(still))
        return overlaps / np.where(energies > 0, energies, 1), energies


def middle(values: np.ndarray) -> float:
    """The median, or the lower of the two. NumPy's own takes five times as long."""
    at = (values.size - 1) // 2
    return float(np.partition(values, at)[at])
