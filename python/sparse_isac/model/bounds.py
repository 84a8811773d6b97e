"""The Cramer-Rao bound for one target."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .antennas import angle_std_deg
from .checks import real
from .layout import Layout
from .numerology import Numerology


@dataclass(frozen=True)
class Bound:
    """The least standard deviations of an unbiased estimate, in m, m/s and degrees. Velocity needs
    two symbols, and angle two antennas at one end; without them it is None."""

    range_std_m: float
    velocity_std_mps: float | None

    @property
    def angle_std_deg(self) -> float | None:
        return None


@dataclass(frozen=True)
class ArrayBound(Bound):
    angle_std_deg: float | None = None


def inverse_spread(spread: np.ndarray) -> np.ndarray:
    """The inverse of a 2x2 spread; with a single symbol, of its delay term alone."""
    if spread[1, 1] < 1e-9:
        return np.array([[1 / spread[0, 0], 0], [0, 0]])
    return np.linalg.inv(spread)


def in_units(layout: Layout, covariance: np.ndarray, physical: bool = False) -> Bound:
    """The 2x2 covariance of delay and Doppler, in cycles squared, as deviations in m and m/s."""
    delay, doppler = (math.sqrt(max(variance, 0)) for variance in covariance.diagonal().tolist())
    return Bound(
        delay * layout.unambiguous_range_m,
        doppler * layout.mps_per_cycle(physical) if layout.has_doppler else None,
    )


def unknown_direction(layout: Layout) -> tuple[np.ndarray, float]:
    """What it takes from the `spread` of delay and Doppler; and by what factor those, being
    unknown too, raise the variance of its sine. With one transmitter the three do not couple."""
    if (array := layout.array) is None or len(layout.parts) == 1:
        return np.zeros((2, 2)), 1.0
    crossed = (array.z * array.gains**2) @ layout.centroids / array.count
    taken = layout.size * np.outer(crossed, crossed) / array.spread
    return taken, 1 / (1 - float(np.trace(inverse_spread(layout.spread) @ taken)))


def bound_for(layout: Layout, snr_db: float, angle_deg: float = 0) -> Bound:
    # Centring the axes is what removes the unknown phase from the Fisher matrix. Its inverse then
    # comes from the Schur complements of the place and of the direction.
    snr = 10 ** (real("snr_db", snr_db, -300, 300) / 10) * layout.mean_power * layout.antennas
    sine = math.sin(math.radians(real("angle_deg", angle_deg, -90, 90)))
    taken, widening = unknown_direction(layout)
    bound = in_units(layout, inverse_spread(layout.spread - taken) / (8 * np.pi**2 * snr))
    if layout.array is None:
        return bound
    variance = layout.array.sine_variance(snr * layout.size) * widening
    return ArrayBound(bound.range_std_m, bound.velocity_std_mps, angle_std_deg(sine, variance))


def crlb(
    mask: Any,
    num: Numerology,
    snr_db: float,
    *,
    sent: Any = None,
    times_s: Any = None,
    antennas_m: Any = None,
    angle_deg: float = 0,
    transmitters_m: Any = None,
    transmitter: Any = None,
) -> Bound:
    """The bound for one target of unknown range, velocity, angle, amplitude and phase.

    mask: bool (subcarriers,) or (symbols, subcarriers).
    num: the grid's size and spacing.
    snr_db: per sensing element and antenna; with `sent`, that of an element of unit power.
    sent: complex (symbols, subcarriers), what was sent. Each element counts by its power.
    times_s: (symbols,), each symbol's time in seconds, when they are not evenly spaced.
    antennas_m: (antennas,), the receive antennas' positions along a line, in m.
    angle_deg: the target's, in degrees from broadside.
    transmitters_m, transmitter: as for `estimate`.
    """
    layout = Layout(mask, num, sent, times_s, antennas_m, transmitters_m, transmitter)
    return bound_for(layout, snr_db, angle_deg)
