"""Where the scatterers of a car, a walker, a cyclist and a drone lie, and how they move.

A body is seen from above. A place is a complex number, in m: its real part lies along the body's
heading, and its imaginary part across. After s metres and t seconds, a scatterer is at

    rest + reach sin(2 pi (s per_m + t hz + cycles))

The sizes are those of a compact car, an adult, a road bicycle and a small quadcopter. The levels
are plausible, and are not measurements.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

# In m: a wheel's radius; and how far two steps go, and one turn of the pedals.
_WHEEL_M, _STRIDE_M, _PEDALS_M = 0.32, 1.5, 4.5
# A panel of a car bounces by so many m. That changes how its echoes add, from CPI to CPI.
_BOUNCE_M = 0.004
_ROTOR_M = 0.11


class _Scatterer(NamedTuple):
    rest: complex
    level_db: float
    reach: complex = 0
    per_m: float = 0
    hz: float = 0
    cycles: float = 0


class Anatomy(NamedTuple):
    """An entry for each scatterer. The `shares` of the power add up to 1, and their centre is 0."""

    rest: np.ndarray
    shares: np.ndarray
    reach: np.ndarray
    per_m: np.ndarray
    hz: np.ndarray
    cycles: np.ndarray
    rcs_class: str


def _wheel(hub: complex, level_db: float, first: float) -> list[_Scatterer]:
    per_m = 1 / (2 * math.pi * _WHEEL_M)
    return [_Scatterer(hub, level_db, _WHEEL_M, per_m, 0, first + rim / 2) for rim in range(2)]


def _car() -> list[_Scatterer]:
    side = [(2.1, -1), (1.25, -3), (0.4, -2), (-0.45, -2), (-1.3, -3), (-2.1, -1)]
    panels = [(along + 0.1 * sign + 0.85j * sign, db) for along, db in side for sign in (1, -1)]
    hubs = [along + across for along in (1.35, -1.3) for across in (0.8j, -0.8j)]
    return [
        _Scatterer(rest, level_db, _BOUNCE_M * cmath.exp(0.3j * (n % 3 - 1)), 0, 2 + n / 5, n / 7)
        for n, (rest, level_db) in enumerate([*panels, (2.2, 0), (-2.2, 0)])
    ] + [rim for n, hub in enumerate(hubs) for rim in _wheel(hub, -14, n / 9)]


def _walker() -> list[_Scatterer]:
    # A foot stands still once in each stride, so it swings at the walker's own speed.
    foot_m = _STRIDE_M / (2 * math.pi)
    limbs = [(0.1j, -11, 0.4), (0.1j, -13, 0.75), (0.1j, -15, 1), (0.25j, -16, -0.6)]
    return [_Scatterer(0, 0, 0.012, 2 / _STRIDE_M)] + [
        _Scatterer(across * sign, level_db, swing * foot_m * sign, 1 / _STRIDE_M)
        for across, level_db, swing in limbs
        for sign in (1, -1)
    ]


def _cyclist() -> list[_Scatterer]:
    return [
        _Scatterer(0, 0, 0.005, 2 / _PEDALS_M),
        _Scatterer(0.5, -7),
        _Scatterer(-0.45, -9),
        *(_Scatterer(0.15j * sign, -14, 0.17 * sign, 1 / _PEDALS_M) for sign in (1, -1)),
        *_wheel(0.52, -17, 0),
        *_wheel(-0.52, -17, 0.2),
    ]


def _drone() -> list[_Scatterer]:
    """A blade's tip swings along its arm. The rotors' rates differ, as they do in flight."""
    arms = [cmath.exp(1j * math.pi * (n + 0.5) / 2) for n in range(4)]
    return [_Scatterer(0, 0)] + [
        _Scatterer(0.18 * arm, -24, _ROTOR_M * arm * sign, 0, 84 + 4 * n)
        for n, arm in enumerate(arms)
        for sign in (1, -1)
    ]


def _anatomy(scatterers: list[_Scatterer], rcs_class: str) -> Anatomy:
    rest, levels_db, reach, per_m, hz, cycles = map(np.array, zip(*scatterers, strict=True))
    shares = 10 ** (levels_db / 10) / np.sum(10 ** (levels_db / 10))
    return Anatomy(rest - shares @ rest, shares, reach, per_m, hz, cycles, rcs_class)


BODIES = {
    "car": _anatomy(_car(), "vehicle"),
    "walker": _anatomy(_walker(), "human"),
    "cyclist": _anatomy(_cyclist(), "human"),
    "drone": _anatomy(_drone(), "small-uav"),
}
