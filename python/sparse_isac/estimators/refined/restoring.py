"""A picture of a fit: what is left over, with a sidelobe-free peak put back for each target."""

import numpy as np

from ...model.layout import wrap
from ..search.aperture import Aperture
from ..search.joint_fit import Model
from ..search.peaks import PeakFinder


def _lobe(offsets: np.ndarray, cell: float) -> np.ndarray:
    """A Gaussian with the curvature of the true main lobe."""
    return np.exp(-((np.pi * wrap(offsets) / cell) ** 2) / 3)


def restored(
    aperture: Aperture,
    finder: PeakFinder,
    residual: np.ndarray,
    model: Model,
    bins: int,
    with_map: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The profile, and the map if asked for."""
    layout = aperture.layout
    profile, cells = finder.render(residual * aperture.taper, bins, with_map)
    delays = np.arange(bins) / bins
    dopplers = np.fft.fftshift(np.fft.fftfreq(finder.doppler_bins, 1))
    for (delay, doppler), power in zip(model.places, model.powers / layout.antennas, strict=True):
        in_range = power * _lobe(delays - delay, layout.cells[0])
        profile = np.maximum(profile, in_range)
        if with_map:
            in_doppler = _lobe(dopplers - doppler, layout.cells[1])
            rows = in_doppler > 1e-15
            cells[rows] += np.outer(in_doppler[rows], in_range)
    return profile, cells
