"""Which detection belongs to which track.

A detection may stand to its track in three ways, and the likeliest is taken.

    STEADY      It lies where the filter expects it.
    MANOEUVRE   The acceleration has jumped since the last CPI, as when a car brakes.
    GLINT       It comes from another point of the same body.

All tracks are then assigned at once, for the greatest likelihood.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .kalman import MEASURED, RANGE, UNKNOWN, Filters, degrees_per_m

STEADY, MANOEUVRE, GLINT = range(3)
# Minus twice the logarithm of each one's chance in a CPI: nearly 1, 1 in 300 and 1 in 100.
_PRICES = 2 * np.log([1, 300, 100])[:, None, None]
# Squared distances, in deviations. Noise passes the first in 1 detection of 60 000. A body's
# deviation is a third of its extent, so the last is its edge.
_GATES = np.array([25, 25, 9])[:, None, None]
# In m/s^2: a car's hardest braking.
_JUMP_MPS2 = 8.0
#: In m/s: limbs move this fast against their body, and a rigid body's points by the second.
LIMB_MPS, _RIGID_MPS = 3.0, 0.4
# Of the extent: how far a limb or a rotor lies from the body in range.
_LIMB_SHARE = 1 / 8
# A rotor may be far faster than a limb, and is then at least this many dB below its body.
_ROTOR_DB = 6
_DEVIATIONS = 3
# A detection's error is no less than this, in m, m/s and degrees, or rounding would decide.
_LEAST_ERROR = 1e-5
# Range, velocity and angle's variances, and the covariance of the first two.
_ROWS, _COLUMNS = np.array([0, 1, 2, 0]), np.array([0, 1, 2, 1])


class Points(NamedTuple):
    """Detections or tracks: (any, 3) range, velocity and angle; their covariances; their powers."""

    values: np.ndarray
    covariances: np.ndarray
    powers_db: np.ndarray

    def only(self, kept: Any) -> "Points":
        return Points(self.values[kept], self.covariances[kept], self.powers_db[kept])


def points_of(targets: list[dict[str, Any]]) -> Points:
    """From the fields of detections."""
    rows = []
    for target in targets:
        if target.get("range_m") is None or target.get("range_std_m") is None:
            raise ValueError("a detection needs range_m and range_std_m")
        speed_std = None if target.get("velocity_mps") is None else target.get("velocity_std_mps")
        angle_std = None if target.get("angle_deg") is None else target.get("angle_std_deg")
        given: Any = target.get("covariance")
        is_crossed = given is not None and len(given) > 1 and speed_std is not None
        crossed = given[0][1] if is_crossed else 0
        rows.append(
            (
                *(target["range_m"], target.get("velocity_mps") or 0, target.get("angle_deg") or 0),
                *(target["range_std_m"] ** 2, crossed, 0),
                *(crossed, UNKNOWN if speed_std is None else speed_std**2, 0),
                *(0, 0, UNKNOWN if angle_std is None else angle_std**2),
                target.get("power_db", 0),
            )
        )
    table = np.array(rows, float).reshape(-1, 13)
    if not np.isfinite(table).all():
        raise ValueError("a detection holds NaN or Inf")
    table[:, 3:12:4] += _LEAST_ERROR**2
    return Points(table[:, :3], table[:, 3:12].reshape(-1, 3, 3), table[:, 12])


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
    filters: Filters, scatters: np.ndarray, found: Points, step_s: float, extent_m: float
) -> Pairs:
    """`scatters` (tracks, 3) are the variances that each track adds to its detections' own."""
    rows, columns = MEASURED[_ROWS], MEASURED[_COLUMNS]
    widths = np.empty((3, len(scatters), 4))
    widths[:] = filters.covariances[:, rows, columns]
    widths[..., :3] += scatters
    widths[MANOEUVRE:] += manoeuvre_covariance(step_s)[rows, columns]
    body = extent_m / _DEVIATIONS
    widths[GLINT] += body**2, (LIMB_MPS / _DEVIATIONS) ** 2 * (extent_m > 0), 0, 0
    widths[GLINT, :, 2] += (body * degrees_per_m(filters.means[:, RANGE])) ** 2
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
    sizes = np.log(areas * of_angle) + _PRICES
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


def are_parts(parts: Points, bodies: Points, extent_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Each (parts, bodies): whether it may be a rigid part of that body, and whether a limb or a
    rotor. Either lies in the body's direction."""
    variances = parts.covariances.diagonal(0, 1, 2)[:, None] + bodies.covariances.diagonal(0, 1, 2)
    gaps = np.abs(parts.values[:, None] - bodies.values) - _DEVIATIONS * np.sqrt(variances)
    ranges, speeds, angles = gaps.transpose(2, 0, 1)
    is_near = (ranges < extent_m) & (angles < extent_m / 2 * degrees_per_m(bodies.values[:, 0]))
    is_near &= extent_m > 0
    is_loose = (speeds < LIMB_MPS) | (parts.powers_db[:, None] < bodies.powers_db - _ROTOR_DB)
    return is_near & (speeds < _RIGID_MPS), is_near & is_loose & (ranges < _LIMB_SHARE * extent_m)
