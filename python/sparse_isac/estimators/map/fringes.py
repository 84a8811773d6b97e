"""Bursts with a long pause between them cut a peak into fringes in Doppler. Those differ in height
by less than the map can show, so they are compared exactly."""

import numpy as np

from ..symbol_sums import symbol_sums
from .aperture import Aperture

#: A first fringe this high is within the error of the map's zoom of the peak, or its neighbours
#: are.
NEARLY_AS_HIGH = 0.9
_REACH_CELLS, _STEP_CELLS, _NEWTON_STEPS = 2048, 0.4, 3
# Sampled so coarsely, a fringe keeps more than this share of its height.
_LEAST_SHARE = 0.8


def top_fringe(aperture: Aperture, grids: np.ndarray, delay: float, doppler: float) -> float:
    """The Doppler of the highest fringe of the peak at this place."""
    layout, kernels = aperture.layout, aperture.kernels
    tone = np.exp(-2j * np.pi * delay * layout.x)
    each = np.array([symbol_sums(kernels, grid, tone[None])[:, 0] for grid in grids])
    # The antennas are added in the phases that they have at this fringe.
    shares = (each * np.exp(-2j * np.pi * doppler * layout.y)).sum(axis=1)
    series = (shares.conj()[:, None] * each).sum(axis=0)

    def moments(dopplers: np.ndarray) -> np.ndarray:
        return kernels.line_moments(series, layout.times, layout.centre[1], -dopplers).T

    # Beyond the fringes that are nearly as high, a peak is another target's.
    gaps = np.arange(0, min(_REACH_CELLS * layout.cells[1], 0.5), _STEP_CELLS * layout.cells[1])
    reach = np.flatnonzero(np.abs(aperture.doppler_moments(gaps)[:, 0]) > NEARLY_AS_HIGH)[-1] + 3
    dopplers = doppler + np.arange(-reach, reach + 1) * _STEP_CELLS * layout.cells[1]
    heights = np.abs(moments(dopplers)[0])
    dopplers = dopplers[heights >= _LEAST_SHARE * heights.max()]
    for _ in range(_NEWTON_STEPS):
        total, first, second = moments(dopplers)
        bends = (second / total - (first / total) ** 2).real
        dopplers = dopplers + (first / total).imag / (
            2 * np.pi * np.where(bends > 0, bends, np.inf)
        )
    return float(dopplers[np.abs(moments(dopplers)[0]).argmax()])
