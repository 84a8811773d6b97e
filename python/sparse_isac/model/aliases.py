"""The places in delay and Doppler that a set of elements cannot tell apart."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Steps(NamedTuple):
    """(band, shear) and (0, time), in positions and ticks, generate every step between two of the
    elements. `time` is 0 if they all lie on one line."""

    band: int
    shear: int
    time: int

    def aliases(self, most_doppler: float) -> np.ndarray:
        """(any, 2): the delays and Dopplers below these, in cycles, that turn each step by whole
        cycles. The first is zero."""
        turns = np.mgrid[: self.band, : round(self.time * most_doppler)].reshape(2, -1)
        dopplers = turns[1] / self.time
        return np.column_stack([(turns[0] + dopplers * self.shear) / self.band, dopplers])


def step_within_rows(masks: Iterable[np.ndarray], positions: np.ndarray) -> int:
    """The common spacing of the positions that share one of these rows; 0 if none do."""
    step = 0
    for row in masks:
        if (step := math.gcd(step, int(np.gcd.reduce(np.diff(positions[row]))))) == 1:
            break
    return step


def steps_within(masks: Iterable[np.ndarray], positions: np.ndarray, ticks: np.ndarray) -> Steps:
    """Between elements of the same one of these masks, (ticks, positions).

    This is Euclid's algorithm on the steps, which brings the basis of their lattice into Hermite's
    normal form.
    """
    band, shear, time = 0, 0, 0
    for mask in masks:
        rows = np.flatnonzero(mask.any(axis=1))
        firsts = np.column_stack([positions[mask[rows].argmax(axis=1)], ticks[rows]])
        in_row = step_within_rows((mask[row] for row in rows), positions), 0
        for dx, dy in {in_row, *map(tuple, np.diff(firsts, axis=0).tolist())}:
            while dx:
                times = band // dx
                band, shear, dx, dy = dx, dy, band - times * dx, shear - times * dy
            time = math.gcd(time, dy)
            shear = shear % time if time else shear
    shear = shear if band > 0 else -shear
    return Steps(abs(band), shear % time if time else shear, time)
