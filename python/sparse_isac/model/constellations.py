"""The constellations that stand in for a link's data."""

import math

import numpy as np

from .checks import choice

ORDERS = {"qpsk": 4, "16qam": 16, "64qam": 64, "256qam": 256}


def constellation(modulation: str) -> np.ndarray:
    """Its points, at a mean power of 1."""
    order = ORDERS[choice("modulation", modulation, ORDERS)]
    side = math.isqrt(order)
    levels = (2 * np.arange(side) - side + 1) / math.sqrt(2 * (order - 1) / 3)
    return np.add.outer(levels, 1j * levels).astype(np.complex64).ravel()
