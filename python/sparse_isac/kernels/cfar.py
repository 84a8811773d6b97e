"""The settings of the peak search, as both backends read them. cfar.h has the same names."""

from typing import NamedTuple

import numpy as np


class Envelope(NamedTuple):
    """Sidelobe heights over one cycle of Doppler and delay: along[doppler] plane[doppler, delay].

    Of the plane, the largest entry within `reach` is taken. With a `peak_power`, the tables hold
    powers of which that is the full height. Uneven times do not repeat in Doppler, so their tables
    hold differences from 0 to 1, less a half, and a negative one has its mirror image's sidelobes.
    """

    along: np.ndarray
    plane: np.ndarray
    reach: int = 0
    peak_power: float = 0.0
    is_uneven: bool = False


class Cfar(NamedTuple):
    """Powers are the map's own.

    level, floor: what a peak must exceed, and the noise's mean.
    threshold: what it must exceed a ridge by.
    per_mean, per_floor: the same for its row's mean and its row's censored mean.
    columns: how many independent values a row has.
    margin: on the envelope of stronger peaks' sidelobes.
    lattice_slack, zoom_slack: the share of its power that a peak keeps on the lattice, and zoomed.
    ridge_rows: the rows, from a peak's own, whose median is the ridge under it.
    own_ridge: what a peak of power 1 adds to that.
    ridge_margin: over the floor, for a ridge to count.
    """

    level: float
    floor: float
    threshold: float
    per_mean: float
    per_floor: float
    columns: float
    margin: float
    lattice_slack: float
    zoom_slack: float
    ridge_rows: np.ndarray
    own_ridge: float
    ridge_margin: float
