"""The Cramer-Rao bound for one target."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .checks import real
from .layout import Layout
from .numerology import Numerology


@dataclass(frozen=True)
class Bound:
    """The least standard deviations of an unbiased estimate. Velocity needs two symbols."""

    range_std_m: float
    velocity_std_mps: float | None


def inverse_spread(spread: np.ndarray) -> np.ndarray:
    """The inverse of a 2x2 spread; with a single symbol, of its delay term alone."""
    if spread[1, 1] < 1e-9:
        return np.array([[1 / spread[0, 0], 0], [0, 0]])
    return np.linalg.inv(spread)


def in_units(layout: Layout, variances: np.ndarray, physical: bool = False) -> Bound:
    """Variances of delay and Doppler, in cycles squared, as deviations in m and m/s."""
    delay, doppler = (math.sqrt(max(variance, 0)) for variance in variances.tolist())
    return Bound(
        delay * layout.unambiguous_range_m,
        doppler * layout.mps_per_cycle(physical) if layout.has_doppler else None,
    )


def bound_for(layout: Layout, snr_db: float) -> Bound:
    # Centring the axes is what removes the unknown phase from the 3x3 Fisher matrix.
    snr = 10 ** (real("snr_db", snr_db, -300, 300) / 10) * layout.mean_power
    return in_units(layout, np.diag(inverse_spread(layout.spread)) / (8 * np.pi**2 * snr))


def crlb(
    mask: Any, num: Numerology, snr_db: float, *, sent: Any = None, times_s: Any = None
) -> Bound:
    """The bound for one target of unknown range, velocity, amplitude and phase.

    mask: bool (subcarriers,) or (symbols, subcarriers).
    num: the grid's size and spacing.
    snr_db: per sensing element; with `sent`, that of an element of unit power.
    sent: complex (symbols, subcarriers), what was sent. Each element counts by its power.
    times_s: (symbols,), each symbol's time in seconds, when they are not evenly spaced.
    """
    return bound_for(Layout(mask, num, sent, times_s), snr_db)
