"""Clouds: the many scatterers of bodies, and of a ray tracer's paths, in one CPI."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model.anatomy import BODIES
from ..model.paths import Paths
from ..model.target import Target, course, moved


class Cloud(NamedTuple):
    """An entry for each scatterer. Noise per element has power 1.

    amplitudes: without the carrier's phase, which is -4 pi range / wavelength.
    sines: of their angles.
    ranges_m: gives (scatterers, times), for times in s from the middle of the CPI.
    swing_hz: the fastest cycle in those ranges.
    """

    amplitudes: np.ndarray
    sines: np.ndarray
    ranges_m: Callable[[np.ndarray], np.ndarray]
    swing_hz: float


def joined(clouds: list[Cloud]) -> Cloud:
    amplitudes, sines, courses, swings_hz = zip(*clouds, strict=True)
    return Cloud(
        np.concatenate(amplitudes),
        np.concatenate(sines),
        lambda times_s: np.concatenate([ranges_m(times_s) for ranges_m in courses]),
        max(swings_hz),
    )


def body_cloud(
    target: Target, amplitude: complex, draws: np.ndarray, moved_s: float, elapsed_s: float
) -> Cloud:
    """The body has moved for `moved_s`, and its limbs for `elapsed_s`. It keeps its first heading.
    `draws` from 0 to 1 give each scatterer its phase, and the last one the body its pose."""
    body, velocity = BODIES[str(target.body)], course(target, 0)[1]
    heading = velocity / abs(velocity) if velocity else -1
    held_m = velocity * (elapsed_s - moved_s) - target.range_m
    poses = body.cycles + draws[-1] * np.where(body.per_m > 0, body.per_m * 100, body.hz)

    def places(times_s: np.ndarray) -> np.ndarray:
        centres = course(target, moved_s + times_s)[0]
        cycles = np.outer(body.per_m, ((centres + held_m) / heading).real)
        cycles += np.outer(body.hz, elapsed_s + times_s) + poses[:, None]
        swings = body.reach[:, None] * np.sin(2 * np.pi * cycles)
        return centres + heading * (body.rest[:, None] + swings)

    bearings = np.angle(places(np.zeros(1))[:, 0]) + math.radians(target.angle_deg)
    now = moved(target, moved_s)
    speed_mps = math.hypot(now.velocity_mps, now.lateral_mps)
    return Cloud(
        amplitude * np.sqrt(body.shares) * np.exp(2j * np.pi * draws[: body.shares.size]),
        np.sin(bearings),
        lambda times_s: np.abs(places(times_s)),
        float(np.max(body.hz + body.per_m * speed_mps)),
    )


def paths_cloud(
    paths: Paths, scale: float, moved_s: float, elapsed_s: float, rad_per_m: float
) -> Cloud:
    """Each path keeps its velocity. Its phase goes on turning where its range is held."""
    ranges_m = paths.ranges_m - paths.velocities_mps * moved_s
    phases = rad_per_m * (ranges_m + paths.velocities_mps * elapsed_s)
    return Cloud(
        scale * paths.gains * np.exp(1j * phases),
        paths.sines,
        lambda times_s: np.abs(ranges_m[:, None] - np.outer(paths.velocities_mps, times_s)),
        0.0,
    )
