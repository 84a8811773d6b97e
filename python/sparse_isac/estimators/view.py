"""The part of the range-Doppler map that a screen can show."""

import math

import numpy as np

from .. import kernels
from ..model.checks import flag, real
from ..model.frame import Frame
from ..model.layout import Layout
from .clutter import Clutter

_DEFAULT_CELLS = 50
_MOST_ROWS, _MOST_COLUMNS = 256, 1024


def _pooled(values: np.ndarray, size: int, axis: int) -> np.ndarray:
    """The largest of every `size`, so that no peak falls between two pixels."""
    return (
        values
        if size == 1
        else np.maximum.reduceat(values, np.arange(0, values.shape[axis], size), axis)
    )


class MapView:
    def __init__(
        self, layout: Layout, max_range_m: float, max_speed_mps: float, static: bool, leakage: bool
    ) -> None:
        import scipy.fft

        self._fft = scipy.fft
        self._layout = layout
        self._kernels = kernels.select()
        self._removed = flag("remove_static", static), flag("remove_leakage", leakage)
        self._clutter = Clutter(layout, self._kernels, *self._removed)
        span_m, to_mps = layout.unambiguous_range_m, layout.mps_per_cycle()
        max_range_m = (
            real("max_range_m", max_range_m, 0, 1e9) or 1.15 * layout.num.prefix_range_m or span_m
        )
        max_speed_mps = (
            real("max_speed_mps", max_speed_mps, 0, 1e9)
            or _DEFAULT_CELLS * layout.cells[1] * to_mps
        )

        self._bins = min(
            max(math.ceil(max_range_m / span_m * layout.range_bins), 4), layout.range_bins
        )
        self._dopplers = scipy.fft.next_fast_len(2 * math.ceil(layout.times[-1] + 1))
        half = min(
            math.ceil(max_speed_mps / to_mps * self._dopplers),
            self._dopplers // (2 * layout.symbol_step),
        )
        self._rows = np.arange(-half, half + 1)
        self._pool = math.ceil(self._rows.size / _MOST_ROWS), math.ceil(self._bins / _MOST_COLUMNS)
        self.range_m = (
            (np.arange(0, self._bins, self._pool[1]) + (self._pool[1] - 1) / 2)
            * span_m
            / layout.range_bins
        )
        drawn = math.ceil(self._rows.size / self._pool[0]) * self._pool[0]
        self.speed_edges_mps = tuple(
            (edge - half - 0.5) * to_mps / self._dopplers for edge in (0, drawn)
        )

    def power_db(self, frame: Frame) -> np.ndarray | None:
        """Rows of rising velocity; None for a CPI that has no map. Overwrites its values."""
        usual, layout, grids = self._layout, frame.layout, frame.layout.split(frame.values)
        energy = sum(self._kernels.apply_weights(grid, layout.kernel_weights) for grid in grids)
        is_all_still = any(np.count_nonzero(part.used) == part.width for part in layout.parts)
        if not math.isfinite(energy) or (self._removed[0] and is_all_still):
            return None
        clutter = (
            self._clutter if layout is usual else Clutter(layout, self._kernels, *self._removed)
        )
        clutter.remove(grids, energy)
        positions = usual.positions[usual.columns.searchsorted(layout.columns)]
        power = np.zeros((self._rows.size, self._bins), np.float32)
        for grid in grids:
            filled = np.zeros((self._rows.size, usual.range_bins), np.complex64)
            filled[:, positions] = self._doppler_rows(layout, grid) / (
                layout.size / len(layout.parts)
            )
            power += (
                np.abs(self._fft.ifft(filled, norm="forward", overwrite_x=True)[:, : self._bins])
                ** 2
            )
        power = _pooled(_pooled(power, self._pool[0], 0), self._pool[1], 1)
        return 10 * np.log10(power / np.float32(len(grids)) + np.float32(1e-37))

    def _doppler_rows(self, layout: Layout, grid: np.ndarray) -> np.ndarray:
        if layout.kernel_times is None and layout.time_unit_s == self._layout.time_unit_s:
            return self._fft.fft(grid, self._dopplers, axis=0)[self._rows]
        times = layout.times * layout.time_unit_s / self._layout.time_unit_s
        turns = np.exp(2j * np.pi * np.outer(self._rows / self._dopplers, times))
        return self._kernels.project(grid, turns)
