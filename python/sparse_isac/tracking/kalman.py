"""Kalman filters for all tracks at once, in the radar's own coordinates.

The state is range, velocity, acceleration, angle and the angle's rate, in m, s and degrees.
Velocity is toward the radar, and the acceleration changes by white jerk (Bar-Shalom, Li and
Kirubarajan, 2001, section 6.2). A detection measures range, velocity and angle directly, so the
filters are linear.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

RANGE, VELOCITY, ACCELERATION, ANGLE, ANGLE_RATE = range(5)
MEASURED = np.array([RANGE, VELOCITY, ANGLE])
#: The variance of what a detection does not measure.
UNKNOWN = 1e12
#: In m^2/s^5: in steady motion, the acceleration wanders by about 2 m/s^2 in a second.
JERK_DENSITY = 4.0
# In m^2/s^3: the speed across the line of sight wanders by about 2 m/s in a second.
_LATERAL_DENSITY = 4.0
# A straight course changes the angle's rate and the acceleration. That is taken for noise which
# lasts this long, in s.
_TURNING_S = 0.3
# What a first detection leaves open: deviations in m/s and m/s^2.
_FIRST_SPEED, _FIRST_ACCELERATION, _FIRST_LATERAL = 30.0, 4.0, 10.0
# In m. Nearer than this, a target is wider than its angle can say.
_NEAREST_M = 1.0


@lru_cache(maxsize=8)
def _motion(step_s: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The transition; and the noise for a density of 1 in jerk, and in the angle's acceleration."""
    t = step_s
    transition, jerk, turning = np.eye(5), np.zeros((5, 5)), np.zeros((5, 5))
    transition[RANGE, 1:3] = -t, -(t**2) / 2
    transition[VELOCITY, ACCELERATION] = transition[ANGLE, ANGLE_RATE] = t
    jerk[:3, :3] = [
        [t**5 / 20, -(t**4) / 8, -(t**3) / 6],
        [-(t**4) / 8, t**3 / 3, t**2 / 2],
        [-(t**3) / 6, t**2 / 2, t],
    ]
    turning[3:, 3:] = [[t**3 / 3, t**2 / 2], [t**2 / 2, t]]
    return transition, jerk, turning


def degrees_per_m(ranges_m: np.ndarray) -> np.ndarray:
    return math.degrees(1) / np.maximum(np.abs(ranges_m), _NEAREST_M)


class Filters:
    """`means` is (tracks, 5) and `covariances` is (tracks, 5, 5)."""

    def __init__(self) -> None:
        self.means, self.covariances = np.zeros((0, 5)), np.zeros((0, 5, 5))

    def add(self, measured: np.ndarray, noise: np.ndarray) -> None:
        """A filter from one detection: its (3,) values and their covariance."""
        mean, covariance = np.zeros(5), np.zeros((5, 5))
        mean[MEASURED], covariance[MEASURED[:, None], MEASURED] = measured, noise
        covariance[VELOCITY, VELOCITY] = min(noise[1, 1], _FIRST_SPEED**2)
        covariance[ACCELERATION, ACCELERATION] = _FIRST_ACCELERATION**2
        covariance[ANGLE_RATE, ANGLE_RATE] = (_FIRST_LATERAL * degrees_per_m(mean[RANGE])) ** 2
        self.means = np.concatenate([self.means, mean[None]])
        self.covariances = np.concatenate([self.covariances, covariance[None]])

    def keep(self, kept: np.ndarray) -> None:
        self.means, self.covariances = self.means[kept], self.covariances[kept]

    def predict(self, step_s: float, lateral_mps: Any = 0.0) -> None:
        """`lateral_mps` is how fast each may be passing, which bends its range."""
        transition, jerk, turning = _motion(round(step_s, 12))
        ranges, speeds, rates = (
            self.means[:, RANGE],
            self.means[:, VELOCITY],
            self.means[:, ANGLE_RATE],
        )
        coriolis = 2 * speeds * rates * math.radians(1)
        densities = (_LATERAL_DENSITY + _TURNING_S * coriolis**2) * degrees_per_m(ranges) ** 2
        passing = 3 * speeds * (lateral_mps / np.maximum(np.abs(ranges), _NEAREST_M)) ** 2
        jerks = JERK_DENSITY + _TURNING_S * passing**2
        self.means = self.means @ transition.T
        self.covariances = transition @ self.covariances @ transition.T
        self.covariances += jerks[:, None, None] * jerk + densities[:, None, None] * turning

    def update(self, tracks: np.ndarray, innovations: np.ndarray, noises: np.ndarray) -> None:
        """`innovations` (any, 3) are detections less predictions, with these covariances."""
        covariances = self.covariances[tracks]
        crossed = covariances[:, MEASURED]
        gains = np.linalg.solve(crossed[:, :, MEASURED] + noises, crossed)
        self.means[tracks] += (innovations[:, None] @ gains)[:, 0]
        covariances -= gains.swapaxes(1, 2) @ crossed
        self.covariances[tracks] = (covariances + covariances.swapaxes(1, 2)) / 2
