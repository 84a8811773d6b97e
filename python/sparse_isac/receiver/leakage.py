"""The check of each CPI against the leakage path, which never moves and never fades."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..estimators.search.thresholds import over_own_mean
from ..model.layout import Layout

_LOCK_THRESHOLD = 25
_LOCK_CELLS = 0.35
# How far the leakage may wander over a CPI, and jump between symbols, beyond the noise.
_WANDER, _JUMP = 0.35, 0.05
_DEVIATIONS = 4.5


class Leakage(NamedTuple):
    """`delay` and its deviation are in cycles per position; `power` is per element."""

    delay: float
    deviation: float
    power: float


class LeakageCheck:
    def __init__(self, layout: Layout, kernels: Any) -> None:
        self._layout = layout
        self._kernels = kernels
        self._ones = np.ones((1, layout.num.symbols), np.complex64)

    def measure(self, grid: np.ndarray, counts: np.ndarray, least_share: float) -> Leakage | None:
        """The static peak next to zero delay, if it is `least_share` of the strongest or more."""
        layout, size = self._layout, int(counts.sum())
        energy = self._kernels.energy(grid)
        if not 0 < energy < math.inf:
            return None
        sums = self._kernels.project(grid, self._ones)[0].astype(complex)
        delay = 0.0
        for _ in range(4):
            total, first, second = self._kernels.line_moments(
                sums, layout.positions, layout.centre[0], [delay]
            )[0].tolist()
            bend = (second / total - (first / total) ** 2).real if total else 0
            if not bend > 0:
                return None
            step = -(first / total).imag / (2 * np.pi * bend)
            delay += step
            if abs(step) < 0.01 * layout.cells[0]:
                break
        filled = np.zeros(layout.range_bins // 2, complex)
        filled[layout.positions] = sums
        strongest = np.abs(np.fft.fft(filled)).max()
        if (
            abs(delay) > _LOCK_CELLS * layout.cells[0]
            or abs(total) < least_share * strongest
            or abs(total) ** 2 < over_own_mean(_LOCK_THRESHOLD, size) * energy
        ):
            return None
        power = abs(total / size) ** 2
        rest = max(energy / size - power, 0)
        return Leakage(delay, math.sqrt(rest / (2 * power * size * bend)) / (2 * np.pi), power)

    @staticmethod
    def is_steady(per_symbol: np.ndarray, counts: np.ndarray) -> bool:
        """Whether every symbol has its share of the leakage: none was lost, late or shifted."""
        sums, counts = per_symbol[counts > 0].astype(complex), counts[counts > 0]
        if sums.size < 2:
            return True
        mean = sums.sum() / counts.sum()
        jumps = np.abs(np.diff(sums / counts))
        spans = np.sqrt(1 / counts[1:] + 1 / counts[:-1])
        # The median of a Rayleigh variable is 0.83 of its RMS.
        noise = np.partition(jumps / spans, (jumps.size - 1) // 2)[(jumps.size - 1) // 2] / 0.83
        if sums.size < 16:  # Too few for a median: allow what the wander allows.
            noise, jump = 0.0, 2 * _WANDER
        else:
            jump = _JUMP
        if (jumps > jump * abs(mean) + _DEVIATIONS * noise * spans).any():
            return False
        # Weak leakage shows a gap only when symbols are added up.
        for size in (1, 16, 128):
            edges = np.arange(0, sums.size, size)
            group, members = np.add.reduceat(sums, edges), np.add.reduceat(counts, edges)
            if (
                np.abs(group / members - mean)
                > _WANDER * abs(mean) + _DEVIATIONS * noise / np.sqrt(members)
            ).any():
                return False
        return True
