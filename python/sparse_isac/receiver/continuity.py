"""Whether a CPI that the chain has passed goes on from the last good one."""

import math

import numpy as np

from ..model.ambiguity import delay_profiles
from ..model.layout import PROFILE_OVERSAMPLING
from ..model.numerology import power_of_two_from
from .chain import Received
from .tuning import TUNING


class Continuity:
    """`columns` are the subcarriers of the CPIs' grids."""

    def __init__(self, columns: np.ndarray) -> None:
        self._positions = columns - columns[0]
        self._last: Received | None = None
        self._most_noise = math.inf

    @property
    def has_begun(self) -> bool:
        return self._last is not None

    def has_reference(self, received: Received) -> bool:
        """Whether a path at the delay that was expected is the one that was there before."""
        path, last = received.path, self._last
        if last is None:
            return abs(path.amplitude) > TUNING.least_share_of_strongest * path.strongest_other
        if self._is_shifted(path.shape * last.path.shape.conj()):
            return False
        share = abs(path.amplitude / last.path.amplitude)
        is_quiet = received.noise <= TUNING.most_noise_rise * last.noise
        return share > (TUNING.least_amplitude if is_quiet else TUNING.sure_amplitude)

    def _is_shifted(self, cross_spectrum: np.ndarray) -> bool:
        """Whether the static channel is the last one at another delay, as after a slip. An echo
        may then lie where the reference path did."""
        if abs(cross_spectrum.sum()) ** 2 > TUNING.same_channel_share:
            return False
        bins = PROFILE_OVERSAMPLING * power_of_two_from(self._positions[-1] + 1)
        correlations = delay_profiles(cross_spectrum, self._positions, bins)
        return bool(correlations.max() > TUNING.same_channel_share)

    def accepts(self, received: Received, is_new_lock: bool) -> bool:
        """Not a damaged CPI that holds so much more than the last, that some damage must be left
        in it. The limit rises with each refusal, so a lasting change gets through."""
        is_damaged = is_new_lock or received.grid.lost_rows > 0
        if is_damaged and received.noise > self._most_noise:
            self._most_noise *= TUNING.most_noise_rise
            return False
        self._last, self._most_noise = received, TUNING.most_noise_rise * received.noise
        return True
