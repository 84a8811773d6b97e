"""One CPI's channel estimates, while the receiver works on them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..kernels import Kernels
from ..ofdm.modem import powers_of


class Residuals(NamedTuple):
    """Weighted sums of the grid less a static channel: its energy in each row and column, and
    (rows, probes) its overlap with each probe."""

    per_row: np.ndarray
    per_column: np.ndarray
    overlaps: np.ndarray


class ChannelGrid:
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
        self.channel, self.times, self.frequencies = channel, times, frequencies
        self.kernels = kernels
        self._weigh(powers)
        self._sent_power = self.per_row.sum() or 1
        #: How many symbols and subcarriers have been blanked.
        self.lost_rows = self.lost_columns = 0
        #: Those that were marked, also where only another transmitter sends.
        self.marks = [np.zeros(size, bool) for size in channel.shape]

    def _weigh(self, powers: np.ndarray | None) -> None:
        self.powers = powers
        #: The power sent, and the elements, in each row and each column.
        self.per_row, self.per_column = self.counts = _margins(powers, self.channel.shape)
        if powers is not None:
            self.counts = _margins((powers > 0).astype(np.float32), powers.shape)
        self.changed()

    def only(self, rows: np.ndarray) -> "ChannelGrid":
        """A copy of these rows."""
        powers = None if self.powers is None else self.powers[rows]
        parts = self.channel[rows], powers, self.times[rows]
        return ChannelGrid(*parts, self.frequencies, self.kernels)

    def changed(self) -> None:
        """Call after any change to the channel."""
        vars(self).pop("static", None)

    def blank(self, rows: np.ndarray | bool = False, columns: np.ndarray | bool = False) -> bool:
        """Makes holes of those that are marked. Returns whether any was not one already."""
        if not (np.count_nonzero(rows) or np.count_nonzero(columns)):
            return False
        self.marks = [self.marks[0] | rows, self.marks[1] | columns]
        rows, columns = rows & (self.per_row > 0), columns & (self.per_column > 0)
        if not (rows.any() or columns.any()):
            return False
        powers = self.weights.copy()
        for values in (self.channel, powers):
            values[rows] = values[:, columns] = 0
        self.lost_rows += int(np.count_nonzero(rows))
        self.lost_columns += int(np.count_nonzero(columns))
        self._weigh(powers)
        return True

    def blank_like(self, other: "ChannelGrid") -> None:
        self.blank(*other.marks)

    @property
    def share_left(self) -> float:
        """Of the power that was sent."""
        return float(self.per_row.sum() / self._sent_power)

    @property
    def weights(self) -> np.ndarray:
        """`powers`, as an array in any case."""
        if self.powers is None:
            return np.broadcast_to(np.float32(1), self.channel.shape)
        return self.powers

    @cached_property
    def static(self) -> np.ndarray:
        """The static channel: each column's mean over the CPI."""
        return self.mean_over(slice(None))

    def mean_over(self, rows: slice | np.ndarray) -> np.ndarray:
        powers = None if self.powers is None else self.powers[rows]
        return self.kernels.column_means(self.channel[rows], powers)

    def residuals(self, probes: np.ndarray, static: np.ndarray | None = None) -> Residuals:
        static = self.static if static is None else static
        return Residuals(*self.kernels.residuals(self.channel, self.powers, static, probes))

    def noise(self, residuals: Residuals) -> float:
        """The power per element of all that is not static."""
        return float(residuals.per_row.sum()) / max(self.counts[0].sum() - self.per_column.size, 1)

    def gains(self, static: np.ndarray, overlaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By what share of `static` each row differs from it; and its energy in that row.
        `overlaps` is from `residuals` with that as a probe."""
        if self.powers is None:
            energy = np.vdot(static, static).real
            return overlaps / (energy or 1), np.full(len(overlaps), energy)
        energies = (self.powers @ powers_of(static).astype(np.float32)).astype(float)
        return overlaps / np.where(energies > 0, energies, 1), energies


def _margins(values: np.ndarray | None, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The sums of the rows and of the columns. None is 1 everywhere."""
    if values is None:
        return np.zeros(shape[0]) + shape[1], np.zeros(shape[1]) + shape[0]
    rows, columns = (np.ones(size, np.float32) for size in shape)
    return (values @ columns).astype(float), (rows @ values).astype(float)


def median(values: np.ndarray) -> float:
    """Or the lower of the two. NumPy's own takes five times as long."""
    at = (values.size - 1) // 2
    values = values.copy()
    values.partition(at)
    return float(values[at])
