"""Each receive channel's phase against the first, which most radios draw anew at each start.

The leakage reaches the antennas in the same way each time. So each channel is turned until its
leakage has the phase that it had at calibration. Without one, that is the first channel's phase,
and angles then count from the leakage's own direction.
"""

import cmath

import numpy as np

from ..model.layout import wrap
from .chain import Received
from .clock import RunningMean
from .tuning import TUNING


class ChannelPhases:
    """`wanted_rad` (antennas,) are the leakage's phases. None leaves the channels as they are."""

    def __init__(self, wanted_rad: np.ndarray | None) -> None:
        self._wanted_rad = wanted_rad
        self._means = [RunningMean()] * (0 if wanted_rad is None else wanted_rad.size)

    def turn_for(self, antenna: int, own: Received, first: Received) -> complex | None:
        """What that channel must be multiplied by; None if its leakage has never been seen."""
        if self._wanted_rad is None:
            return 1
        mean = self._means[antenna]
        if own.path.is_clear(own.noise):
            measured = cmath.phase(own.path.amplitude / first.path.amplitude)
            measured = mean.mean + wrap(measured - mean.mean, 2 * np.pi)
            variance = sum(each.path.phase_variance(each.noise) for each in (own, first))
            variance += (TUNING.least_phase_jump / TUNING.jump_deviations) ** 2
            mean = self._means[antenna] = mean.with_one_more(
                measured, variance, TUNING.phase_memory_cpis
            )
        return cmath.exp(1j * (self._wanted_rad[antenna] - mean.mean)) if mean.members else None
