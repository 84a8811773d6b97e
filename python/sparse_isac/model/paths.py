"""A ray tracer's list of paths."""

from typing import NamedTuple

import numpy as np

MAX_PATHS = 20_000


class Paths(NamedTuple):
    """An entry for each path, at the middle of the first CPI.

    gains: complex, from one isotropic antenna to the other, with the carrier's phase.
    ranges_m, velocities_mps: half the path's length, and how fast that shrinks.
    sines: of the angles of arrival.
    snr_db: of all paths together. Without it, the link budget gives it.
    """

    gains: np.ndarray
    ranges_m: np.ndarray
    velocities_mps: np.ndarray
    sines: np.ndarray
    snr_db: float | None = None
