"""The Cramer-Rao bound for one target."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .checks import real
from .layout import Layout
from .numerology import Numerology, mps_per_cycle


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


def in_units(layout: Layout, variances: np.ndarray) -> Bound:
    """Variances of delay and Doppler, in cycles squared, as deviations in m and m/s."""
    delay, doppler = (math.sqrt(max(variance, 0)) for variance in variances.tolist())
    return Bound(
        delay * layout.unambiguous_range_m,
        doppler * mps_per_cycle(layout.num) if layout.has_doppler else None,
    )


def bound_for(layout: Layout, snr_db: float) -> Bound:
    # Centring the axes is what removes the unknown phase from the 3x3 Fisher matrix.
    snr = 10 ** (real("snr_db", snr_db, -300, 300) / 10)
    return in_units(layout, np.diag(inverse_spread(layout.spread)) / (8 * np.pi**2 * snr))


def crlb(mask: Any, num: Numerology, snr_db: float) -> Bound:
    """The bound for one target of unknown range, velocity, amplitude and phase.

    `mask` is (subcarriers,) or (symbols, subcarriers). `snr_db` is per sensing element.
    """
    return bound_for(Layout(mask, num), snr_db)
