"""One step of Newton's method toward the top of a peak of the periodogram."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...model.layout import Layout

_LONGEST_STEP_CELLS = 0.25


class Step(NamedTuple):
    """`total` is the sum that the grid is expected to give at the new place."""

    delay: float
    doppler: float
    cells: float
    total: complex


def newton_step(moments: np.ndarray, layout: Layout) -> Step:
    """From a tone's 3x3 moments. It climbs log|sum|, which is nearer a parabola than the sum."""
    (total, x, xx), (y, xy, _), (yy, _, _) = moments.tolist()
    if not total:
        return Step(0, 0, 0, 0)
    x, y = x / total, y / total
    xx, xy, yy = xx / total - x * x, x * y - xy / total, yy / total - y * y
    if not layout.has_doppler:
        xy, yy = 0j, 1 + 0j
    determinant = xx.real * yy.real - xy.real**2
    if xx.real <= 0 or determinant <= 0:
        return Step(0, 0, 0, total)
    across = -(yy.real * x.imag + xy.real * y.imag) / determinant
    along = (xx.real * y.imag + xy.real * x.imag) / determinant
    cells = math.hypot(across / layout.cells.item(0), along / layout.cells.item(1)) / math.tau
    if cells > _LONGEST_STEP_CELLS:
        share = _LONGEST_STEP_CELLS / cells
        across, along, cells = share * across, share * along, _LONGEST_STEP_CELLS
    growth = (
        1j * (across * x - along * y) - (xx * across**2 + yy * along**2) / 2 - xy * across * along
    )
    return Step(across / math.tau, along / math.tau, cells, total * cmath.exp(growth))


def in_phase(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(antennas, any, 3, 3) moments, added over the antennas in the phases of their sums; and each
    antenna's share (antennas, any) of that."""
    if len(moments) == 1:
        return moments[0], np.ones(moments.shape[:2])
    totals = moments[..., 0, 0]
    shares = totals / (np.linalg.norm(totals, axis=0) + 1e-300)
    return (shares.conj()[..., None, None] * moments).sum(axis=0), shares
