"""How the reference path changes through a CPI: CFO, SFO and slow common phase error (CPE).

Whatever else leaks into the reference path, a near person or noise, is as likely to change its
amplitude as its phase. An oscillator changes only the phase. So the amplitude's changes measure
how far the phase can be trusted. The CPE from symbol to symbol is left to the estimator, since
only that can tell it from the movers' sidelobes.
"""

import math
from typing import NamedTuple

import numpy as np

from ..ofdm.modem import powers_of
from .grid import ChannelGrid, Residuals
from .static_channel import ReferencePath, unit_polynomials
from .tuning import TUNING


class Drift(NamedTuple):
    """cfo, sfo: the slopes of the path's phase, in cycles per sample, and of its delay.
    cfo_variance, sfo_variance: theirs, from noise and jitter.
    cfo_per_share, sfo_per_share: their variances from a disturbance of power 1.
    disturbance: the relative power of slow changes in amplitude, beyond the noise.
    cpe, cpe_power: the smoothed phase in each symbol, and its mean square.
    cpe_control: the mean square of the amplitude, smoothed alike, or at least of its noise.
    """

    cfo: float
    sfo: float
    cfo_variance: float
    sfo_variance: float
    cfo_per_share: float
    sfo_per_share: float
    disturbance: float
    cpe: np.ndarray
    cpe_power: float
    cpe_control: float


def drift_of(grid: ChannelGrid, path: ReferencePath, residuals: Residuals) -> Drift | None:
    """`residuals` are under the path's probes. None with too few symbols to tell."""
    shares, live = grid.per_row / grid.per_row.sum(), grid.per_row > 0
    count = np.count_nonzero(live)
    if count < 4:
        return None
    shapes = unit_polynomials(grid.times, shares, min(TUNING.cpe_degree, count // 3) + 1)
    gains, slopes = residuals.overlaps.T / np.where(live, grid.per_row, 1)
    sizes = np.abs(1 + gains[live])
    if np.ptp(gains.imag) > TUNING.steady_amplitude > sizes.std() / sizes.mean() and sizes.all():
        slopes[live] /= 1 + gains[live]
        gains[live] = np.log(sizes) + 1j * np.unwrap(np.angle(1 + gains[live]))
    terms, slope_terms = shapes @ (shares * gains), shapes @ (shares * slopes)
    spare, rest = count - len(shapes), gains - terms @ shapes
    in_amplitude, in_phase = (float(shares @ part**2) / spare for part in (rest.real, rest.imag))
    in_slope = float(shares @ powers_of(slopes - slope_terms @ shapes)) / (2 * spare)
    # A variance from few symbols is itself uncertain.
    few = 1 + TUNING.control_threshold / spare
    slow = (
        float(np.sum(own[1 : TUNING.control_degree + 1].real ** 2))
        - TUNING.control_threshold * noise
        for own, noise in ((terms, in_amplitude), (slope_terms, in_slope))
    )
    duration = math.sqrt(shares @ (grid.times - shares @ grid.times) ** 2)
    to_cfo, to_sfo = 1 / (2 * np.pi * duration), path.samples_per_slope / duration
    return Drift(
        terms[1].imag * to_cfo,
        -slope_terms[1].imag * to_sfo,
        few * in_phase * to_cfo**2,
        (few * in_slope + slope_terms[1].real ** 2) * to_sfo**2,
        to_cfo**2,
        to_sfo**2,
        max(*slow, 0),
        # Another transmitter may send in the symbols between.
        np.interp(grid.times, grid.times[live], (terms[1:].imag @ shapes[1:])[live]),
        float(np.sum(terms[1:].imag ** 2)),
        max(few * in_amplitude * (len(shapes) - 1), float(np.sum(terms[1:].real ** 2))),
    )
