"""Which detection belongs to which track.

A detection may stand to its track in three ways, and the likeliest is taken.

    STEADY      It lies where the filter expects it.
    MANOEUVRE   The acceleration has jumped since the last CPI, as when a car brakes.
    GLINT       It comes from another point of the same body.

All tracks are then assigned at once, for the greatest likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from .extents import DEVIATIONS, Bodies
from .kalman import MEASURED, RANGE, Filters, degrees_per_m

STEADY, MANOEUVRE, GLINT = range(3)
# Minus twice the logarithm of each one's chance in a CPI: nearly 1, 1 in 300 and 1 in 100.
_PENALTIES = 2 * np.log([1, 300, 100])[:, None, None]
# Squared distances, in deviations. Noise passes the first in 1 detection of 60 000. A body's
# deviation is a third of its reach, so the last is its edge.
_GATES = np.array([25, 25, 9])[:, None, None]
# In m/s^2: a car's hardest braking.
_JUMP_MPS2 = 8.0
# In m/s: what a track takes for a glint is no faster against it, whatever its wheels do.
_GLINT_MPS = 3.0
# Range, velocity and angle's variances, and the covariance of the first two.
_ROWS, _COLUMNS = np.array([0, 1, 2, 0]), np.array([0, 1, 2, 1])


def manoeuvre_covariance(step_s: float) -> np.ndarray:
    """What a jump at the start of the step adds to the state's."""
    change = _JUMP_MPS2 * np.array([-(step_s**2) / 2, step_s, 1, 0, 0])
    return change[:, None] * change


class Pairs(NamedTuple):
    """Each (tracks, detections). `gains` are the logarithms of how much likelier the pair is than
    none, or zero outside the gate. `kinds` say how they stand."""

    gains: np.ndarray
    kinds: np.ndarray


def judge(
    filters: Filters, scatters: np.ndarray, found: Bodies, step_s: float, reaches: np.ndarray
) -> Pairs:
    """`scatters` (tracks, 3) are the variances that each track adds to its detections' own, and
    `reaches` are the tracks'."""
    rows, columns = MEASURED[_ROWS], MEASURED[_COLUMNS]
    widths = np.empty((3, len(scatters), 4))
    widths[:] = filters.covariances[:, rows, columns]
    widths[..., :3] += scatters
    widths[MANOEUVRE:] += manoeuvre_covariance(step_s)[rows, columns]
    in_m, rigid_mps, limb_mps = reaches
    in_mps = np.maximum(rigid_mps, np.minimum(limb_mps, _GLINT_MPS))
    sizes = np.array([in_m, in_mps, in_m * degrees_per_m(filters.means[:, RANGE])])
    widths[GLINT, :, :3] += (sizes.T / DEVIATIONS) ** 2
    sums = (
        widths.transpose(2, 0, 1)[..., None]
        + found.covariances[:, _ROWS, _COLUMNS].T[:, None, None]
    )
    of_range, of_speed, of_angle, crossed = sums
    ranges, speeds, angles = found.values.T[:, None] - filters.means[:, MEASURED].T[..., None]
    areas = np.maximum(of_range * of_speed - crossed**2, 1e-300)
    distances = (
        of_speed * ranges**2 - 2 * crossed * ranges * speeds + of_range * speeds**2
    ) / areas
    distances += angles**2 / of_angle
    sizes = np.log(areas * of_angle) + _PENALTIES
    costs = np.where(distances < _GATES, distances + sizes, math.inf)
    # Leaving a detection alone costs as much as the edge of a gate.
    alone = (sizes + _GATES).max(axis=0).min(axis=0)
    least = costs.min(axis=0)
    return Pairs(np.maximum(alone - least, 1e-3 * (least < math.inf)), costs.argmin(axis=0))


def assigned(gains: np.ndarray, is_confirmed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tracks and their detections. Confirmed tracks choose first, so that a new one beside them
    cannot starve them."""
    from scipy.optimize import linear_sum_assignment

    tracks, detections = [], []
    gains = gains.copy()
    for turn in (is_confirmed, ~is_confirmed):
        offered = gains * turn[:, None]
        rows, columns = linear_sum_assignment(offered, maximize=True)
        is_pair = offered[rows, columns] > 0
        tracks.append(rows[is_pair])
        detections.append(columns[is_pair])
        gains[:, detections[-1]] = 0
    return np.concatenate(tracks), np.concatenate(detections)
