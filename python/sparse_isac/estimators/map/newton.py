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


def newton_step(moments: np.ndarray, layout: Layout, coupling: np.ndarray) -> Step:
    """From a tone's 3x3 moments. It climbs log|sum|, which is nearer a parabola than the sum.

    Moving by u / 2 pi in delay and w / 2 pi in Doppler multiplies each term of the sum by
    exp(j (u x - w y)). So the sum's logarithm grows by the cumulants of x and y under those terms:

        j (u mean_x - w mean_y) - (u^2 var_x - 2 u w cov + w^2 var_y) / 2.

    The step is to the top of the real part of that. The best beam follows the step, which takes
    the 2x2 `coupling` from those variances.
    """
    (total, sum_x, sum_xx), (sum_y, sum_xy, _), (sum_yy, _, _) = moments.tolist()
    if not total:
        return Step(0, 0, 0, 0)
    mean_x, mean_y = sum_x / total, sum_y / total
    var_x, var_y = sum_xx / total - mean_x * mean_x, sum_yy / total - mean_y * mean_y
    cov = sum_xy / total - mean_x * mean_y
    (of_x, of_both), (_, of_y) = coupling.tolist()
    var_x, cov, var_y = var_x - of_x, cov - of_both, var_y - of_y
    if not layout.has_doppler:
        cov, var_y = 0j, 1 + 0j
    determinant = var_x.real * var_y.real - cov.real**2
    if var_x.real <= 0 or determinant <= 0:
        return Step(0, 0, 0, total)
    u = (cov.real * mean_y.imag - var_y.real * mean_x.imag) / determinant
    w = (var_x.real * mean_y.imag - cov.real * mean_x.imag) / determinant
    cells = math.hypot(u / layout.cells.item(0), w / layout.cells.item(1)) / math.tau
    if cells > _LONGEST_STEP_CELLS:
        share = _LONGEST_STEP_CELLS / cells
        u, w, cells = share * u, share * w, _LONGEST_STEP_CELLS
    growth = 1j * (u * mean_x - w * mean_y) - (var_x * u**2 - 2 * cov * u * w + var_y * w**2) / 2
    return Step(u / math.tau, w / math.tau, cells, total * cmath.exp(growth))
