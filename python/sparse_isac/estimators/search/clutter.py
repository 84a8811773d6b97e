"""Removal of what stands still: all of it, or only the leakage at zero range."""

from typing import Any

import numpy as np

from ...model.layout import Layout, wrap
from .windows import polynomials

# The leakage may carry a front end's droop: a polynomial across the band, of these many
# terms. Such a shape is as wide as terms / pi cells, so that zone is blind when standing still.
_LEAKAGE_TERMS = 5
_BLIND_CELLS = 1.6
_SKIRT_CELLS = 12


class Clutter:
    """An orthogonal projection of the grid, so it can be applied to any residual again."""

    def __init__(self, layout: Layout, kernels: Any, static: bool, leakage: bool) -> None:
        if static and layout.size == layout.columns.size:
            raise ValueError("remove_static needs 2 or more symbols on a subcarrier; there is 1")
        self.static = static
        self._layout = layout
        self._kernels = kernels
        self._ones = np.ones((1, layout.num.symbols), np.complex64)
        self._shapes = None
        #: Degrees of freedom that the projection takes from the noise.
        self.rank = layout.columns.size if static else 0
        if leakage and not static:
            self.rank = min(_LEAKAGE_TERMS, max(layout.columns.size // 4, 1))
            self._shapes = polynomials(layout.x, layout.per_column, self.rank)

    def remove(self, grid: np.ndarray, energy: float) -> float:
        """Works in place, and returns the energy that is left."""
        if not self.rank:
            return energy
        sums = self._kernels.project(grid, self._ones)
        if self._shapes is None:
            still = sums / self._layout.per_column
        else:
            still = ((self._shapes * sums).sum(axis=1)[:, None] * self._shapes).sum(axis=0)[None]
        return self._kernels.subtract_outer(grid, self._ones, still, self._layout.kernel_weights)

    def is_leftover(self, grid: np.ndarray, delay: float, doppler: float | None) -> bool:
        """Whether a peak is the skirt of the leakage, which also shows at negative range."""
        if self._shapes is None:
            return False
        layout = self._layout
        across, along = np.array([wrap(delay), doppler or 0]) / layout.cells
        if abs(along) > 1 or abs(across) > min(_SKIRT_CELLS, 0.1 / layout.cells[0]):
            return False
        if across < _BLIND_CELLS:
            return True
        if doppler is None and layout.has_doppler:
            return False
        tones = np.array([[delay, doppler or 0, 0], [-delay, doppler or 0, 0]])
        moments = self._kernels.tone_moments(
            grid, layout.positions, layout.kernel_times, layout.centre, tones
        )
        here, mirrored = np.abs(moments[:, 0, 0])
        return bool(mirrored > 0.25 * here)
