"""Detections and tracks as bodies: how far they reach, and which are parts of which."""

from typing import Any, NamedTuple

import numpy as np

from ..model.layout import clamp
from .kalman import UNKNOWN, degrees_per_m

#: A gate reaches so many standard deviations.
DEVIATIONS = 3
# In m: how far a limb or a rotor reaches beyond its body's extent.
_LIMB_M = 0.6
# In m/s. What has never been faster is no vehicle. A rigid body's points differ by the second.
_WALKING_MPS, _RIGID_MPS = 3.0, 0.4
# A foot or a tyre stands still on the ground, and is twice as fast as its body half a cycle later.
# This is that difference over the body's speed, with a margin.
_ROLLING = 1.2
# A wheel or a rotor is at least this many dB below its body.
_LESSER_DB = 6
# A detection's error is no less than this, in m, m/s and degrees, or rounding would decide.
_LEAST_ERROR = 1e-5


class Bodies(NamedTuple):
    """Detections or tracks.

    values, covariances: (any, 3) range, velocity and angle; and (any, 3, 3).
    extents: (any, 2) full widths in m and m/s, or zero where none was measured.
    top_mps: the greatest speed that each has shown.
    lateral_mps: how fast each may be passing.
    """

    values: np.ndarray
    covariances: np.ndarray
    powers_db: np.ndarray
    extents: np.ndarray
    top_mps: np.ndarray
    lateral_mps: np.ndarray

    def only(self, kept: Any) -> "Bodies":
        return Bodies(*(part[kept] for part in self))

    @property
    def is_vehicle(self) -> np.ndarray:
        return self.top_mps > _WALKING_MPS

    def reaches(self, extent_m: float) -> np.ndarray:
        """(3, any): how far a part may lie from each, in m; and in m/s for a rigid part, and for a
        limb. What is seen of a vehicle may be one end, so a part may be its whole length away.
        Without a measured extent, that length is `extent_m`."""
        lengths_m, widths_mps = self.extents.T
        in_m = lengths_m / np.where(self.is_vehicle, 1, 2) + min(_LIMB_M, extent_m)
        in_m = np.where((lengths_m == 0) & self.is_vehicle, extent_m, in_m)
        # The ends of a body that passes are seen from different sides.
        turning = self.lateral_mps * np.minimum(in_m / (np.abs(self.values[:, 0]) + 1e-9), 1)
        rigid = _RIGID_MPS + turning
        rolling = _ROLLING * np.hypot(self.values[:, 1], self.lateral_mps)
        return np.array([in_m, rigid, np.maximum(rigid + rolling, widths_mps / 2)]) * (extent_m > 0)


def bodies_of(targets: list[dict[str, Any]]) -> Bodies:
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
                *(target.get("range_extent_m") or 0, target.get("velocity_extent_mps") or 0),
            )
        )
    table = np.array(rows, float).reshape(-1, 15)
    if not np.isfinite(table).all():
        raise ValueError("a detection holds NaN or Inf")
    table[:, 3:12:4] += _LEAST_ERROR**2
    covariances, extents = table[:, 3:12].reshape(-1, 3, 3), np.abs(table[:, 13:])
    # Without a velocity, anything may be a vehicle.
    top_mps = np.where(covariances[:, 1, 1] < UNKNOWN, np.abs(table[:, 1]), 2 * _WALKING_MPS)
    return Bodies(table[:, :3], covariances, table[:, 12], extents, top_mps, 0 * top_mps)


def are_parts(parts: Bodies, bodies: Bodies, extent_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Each (parts, bodies): whether it may be a rigid part of that body, and whether a limb, a
    wheel or a rotor. Either lies in the body's direction."""
    variances = parts.covariances.diagonal(0, 1, 2)[:, None] + bodies.covariances.diagonal(0, 1, 2)
    gaps = np.abs(parts.values[:, None] - bodies.values) - DEVIATIONS * np.sqrt(variances)
    ranges, speeds, angles = gaps.transpose(2, 0, 1)
    in_m, rigid_mps, limb_mps = bodies.reaches(extent_m)
    is_near = (ranges < in_m) & (angles < in_m * degrees_per_m(bodies.values[:, 0])) & (in_m > 0)
    is_lesser = parts.powers_db[:, None] < bodies.powers_db - _LESSER_DB
    is_on_it = ranges < bodies.extents[:, 0] / 2 + _LIMB_M
    is_loose = (speeds < limb_mps) & is_lesser & (ranges < in_m / 2 + _LIMB_M)
    is_loose |= is_on_it & (is_lesser | (speeds < np.minimum(limb_mps, _WALKING_MPS)))
    return is_near & (speeds < rigid_mps), is_near & is_loose


def in_groups(found: Bodies, tracks: Bodies) -> np.ndarray:
    """(found, tracks): whether the detection is that walker and others, who were not resolved. It
    then covers their tracks, and is longer than they are."""
    gaps = np.abs(found.values[:, None, :2] - tracks.values[:, :2])
    covers = (gaps < found.extents[:, None] / 2 + (_LIMB_M, _RIGID_MPS)).all(axis=2)
    covers &= found.extents[:, :1] > tracks.extents[:, 0] + _LIMB_M
    covers &= ~tracks.is_vehicle
    return covers & (covers.sum(axis=1, keepdims=True) > 1)


def merged(found: Bodies, chosen: np.ndarray, is_part: np.ndarray) -> Bodies:
    """The chosen detections, each with its parts: `is_part` is (chosen, found). The centre is
    weighted by power, and the parts' own fading makes it unsure."""
    own = found.only(chosen)
    weights = 10 ** (clamp(found.powers_db - own.powers_db[:, None], -100, 100) / 10) * is_part
    weights[np.arange(chosen.size), chosen] = 1
    totals = weights.sum(axis=1)
    weights /= totals[:, None]
    centres = weights @ found.values
    squares = (found.values - centres[:, None]) ** 2
    extents = np.einsum("cf,cfk->ck", weights, 12 * squares[..., :2] + found.extents**2) ** 0.5
    covariances = np.einsum("cf,fij->cij", weights, found.covariances)
    covariances += np.einsum("cf,cfk->ck", weights**2, squares)[:, None] * np.eye(3)
    return Bodies(centres, covariances, own.powers_db + 10 * np.log10(totals), extents, *own[-2:])
