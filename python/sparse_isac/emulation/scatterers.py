"""What an echo does beyond a steady Doppler: it fades, accelerates, and has moving parts."""

import cmath
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..model import seeded
from ..model.target import RCS_CLASSES, Part, Target, course

#: An echo's complex gain at some times, in s from the middle of the CPI.
Envelope = Callable[[np.ndarray], np.ndarray]

# 3GPP gives no time for the fading. A walker changes pose in about this long.
_FADING_S, _FADING_DRAWS = 0.25, 4096
# The golden angle. Parts have phases this far apart, so that no two cancel for good.
_PART_PHASE_RAD = math.pi * (3 - math.sqrt(5))


class Fading:
    """Log-normal, with a mean power of 1. It is drawn afresh every quarter second, and is smooth
    between draws."""

    def __init__(self, rcs_class: str, seed: int, number: int) -> None:
        from scipy.special import ndtri

        self._spread_db = RCS_CLASSES[rcs_class].spread_db
        self._draws = ndtri(seeded.uniform(seed, f"fading {number}", _FADING_DRAWS).clip(1e-9))

    def gain_db(self, elapsed_s: float) -> float:
        draw, share = divmod(elapsed_s / _FADING_S, 1)
        before, after = self._draws.take([int(draw), int(draw) + 1], mode="wrap")
        normal = before * math.cos(share * math.pi / 2) + after * math.sin(share * math.pi / 2)
        return self._spread_db * normal - math.log(10) / 20 * self._spread_db**2


def envelopes_of(
    target: Target, moved_s: float, elapsed_s: float, wavelength_m: float
) -> dict[float, Envelope | None]:
    """For each offset in range that has a scatterer. None is a gain of 1. The target has moved for
    `moved_s`, and its parts for `elapsed_s`."""
    if not (target.parts or target.acceleration_mps2 or target.lateral_mps):
        return {0.0: None}
    offsets = dict.fromkeys([0.0, *(part.offset_m for part in target.parts)])
    return {
        offset_m: partial(_envelope, target, offset_m, moved_s, elapsed_s, 4 * np.pi / wavelength_m)
        for offset_m in offsets
    }


def _envelope(
    target: Target,
    offset_m: float,
    moved_s: float,
    elapsed_s: float,
    rad_per_m: float,
    times_s: np.ndarray,
) -> np.ndarray:
    gains = np.full(times_s.size, offset_m == 0, np.complex64)
    for number, part in enumerate(target.parts, 1):
        if part.offset_m == offset_m:
            size = 10 ** (part.level_db / 20) * cmath.exp(1j * _PART_PHASE_RAD * number)
            gains += np.complex64(size) * _swinging(part, elapsed_s + times_s, rad_per_m)
    position, velocity = course(target, moved_s)
    receding_mps = (velocity * position.conjugate()).real / abs(position) if position else 0
    beyond_m = np.abs(course(target, moved_s + times_s)[0]) - abs(position) - receding_mps * times_s
    return gains * phasors(-rad_per_m * beyond_m)


def _swinging(part: Part, times_s: np.ndarray, rad_per_m: float) -> np.ndarray:
    cycles = part.frequency_hz * times_s + np.arange(part.count)[:, None] / part.count
    reach_rad = rad_per_m * part.peak_speed_mps / (2 * np.pi * part.frequency_hz)
    phases = reach_rad * np.sin(2 * np.pi * cycles + part.phase_rad)
    if not part.blade:
        return phasors(phases).sum(axis=0)
    # The mean of the points along the rod.
    return (phasors(phases / 2) * np.sinc((phases / (2 * np.pi)).astype(np.float32))).sum(axis=0)


def phasors(phases_rad: np.ndarray) -> np.ndarray:
    """In single precision, which is ten times as fast."""
    phases = phases_rad.astype(np.float32)
    return np.cos(phases) + 1j * np.sin(phases)
