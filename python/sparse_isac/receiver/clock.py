"""Following the transmitter's carrier and sampling clock from the reference path."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .drift import Drift
from .static_channel import ReferencePath
from .tuning import TUNING


class RunningMean(NamedTuple):
    """A running mean that starts afresh when the measurements jump. One that is surer than the
    others counts by the inverse of its variance, and so outweighs what a damaged CPI gave. None
    counts for less than its share, or a drift would go unfollowed through a long disturbance."""

    mean: float = 0.0
    members: int = 0
    variance: float = 0.0

    def with_one_more(self, measured: float, variance: float, memory: int) -> "RunningMean":
        limit = TUNING.jump_deviations**2 * (variance + self.variance)
        members = 1 if (measured - self.mean) ** 2 > limit else min(self.members + 1, memory)
        gain = max(self.variance / (self.variance + variance or 1), 1 / members)
        return RunningMean(self.mean + gain * (measured - self.mean), members, gain * variance)

    @property
    def unless_zero(self) -> float:
        least = max(TUNING.zero_deviations**2, TUNING.harmless_deviations**2 * self.members)
        return self.mean if self.mean**2 > least * self.variance else 0.0


class _Memory(NamedTuple):
    """`delays` is of the total by which the clock has been moved."""

    delays: RunningMean = RunningMean()
    sfos: RunningMean = RunningMean()
    cfos: RunningMean = RunningMean()
    disturbance: float = 0.0
    amplitude_slope: float | None = None


_NO_MEMORY = _Memory()


class Correction(NamedTuple):
    """What a CPI still holds: a delay in samples and a phase in radians for each symbol, with no
    delays for nothing worth taking out; and the deviations of the delay and the CFO that remain."""

    delays: np.ndarray | None
    phases: np.ndarray
    delay_std: float
    cfo_std: float


@dataclass
class Clock:
    """The transmitter's sample `sent` arrives by the reference path at device sample `heard`.

    sfo: the sampling frequency offset: the samples received for each one sent, less 1.
    cfo: the carrier frequency offset, in cycles per sample.
    """

    sent: float
    heard: float
    sfo: float = 0.0
    cfo: float = 0.0
    _memory: _Memory = _NO_MEMORY
    #: The middle of the last CPI that it followed, and the memory from before that.
    _last: tuple[float, _Memory] = (math.nan, _NO_MEMORY)

    def heard_at(self, sent: float) -> float:
        return self.heard + (sent - self.sent) * (1 + self.sfo)

    def sent_at(self, heard: float) -> float:
        return self.sent + (heard - self.heard) / (1 + self.sfo)

    def has_jumped_from(self, before: "Clock", times: np.ndarray, cell: float) -> bool:
        """Whether it has changed, within these times, by more than a linear fit can follow."""
        delay = (
            abs(self.heard - before.heard_at(self.sent)) + abs(self.sfo - before.sfo) * times[-1]
        )
        turn = 2 * np.pi * abs(self.cfo - before.cfo) * (times[-1] - times[0])
        return bool(delay > TUNING.jump_cells * cell or turn > TUNING.jump_radians)

    def follow(
        self,
        middle: float,
        times: np.ndarray,
        path: ReferencePath,
        drift: Drift | None,
        noise: float,
    ) -> Correction:
        """Takes in one CPI, whose symbols were sent at `times` from the sample `middle`.

        `noise` is a power per element. The same CPI a second time replaces what it gave before.
        """
        self.sent, self.heard = middle, self.heard_at(middle)
        sfo, cfo, moved = self.sfo, self.cfo, self._memory.delays.mean
        if middle != self._last[0]:
            self._last = middle, self._memory
        self._memory = self._last[1]
        self._note_slope(path, noise)
        phases, cfo_std = (None, 0.0) if drift is None else self._follow_drift(times, path, drift)
        pulled = self._memory.disturbance * (TUNING.pull_cells * path.cell) ** 2
        variance = path.delay_variance(max(path.misfit, noise)) + pulled
        # Two clocks drift apart, so there each CPI stands alone.
        memory = 1 if self.sfo or self.cfo else TUNING.clock_memory_cpis
        delays = self._memory.delays.with_one_more(moved + path.delay, variance, memory)
        self._memory = self._memory._replace(delays=delays)
        self.heard += delays.mean - moved
        # Static paths that were not fitted pull every CPI alike, so no mean takes that out.
        unfitted = max(path.misfit - TUNING.misfit_margin * noise, 0)
        delay_std = math.sqrt(delays.variance + path.delay_variance(unfitted) + path.pull**2)
        if phases is None and delays.members > 1 and (sfo, cfo) == (self.sfo, self.cfo):
            return Correction(None, 0 * times, delay_std, cfo_std)
        shifts = delays.mean - moved + (self.sfo - sfo) * times
        return Correction(shifts, 0 * times if phases is None else phases, delay_std, cfo_std)

    def _note_slope(self, path: ReferencePath, noise: float) -> None:
        """A slow mover near the reference path hardly changes it within a CPI. But from one CPI
        to the next it changes the amplitude's slope, by as much as it pulls the delay."""
        before, slope = self._memory.amplitude_slope, path.amplitude_slope
        disturbance = TUNING.disturbance_decay * self._memory.disturbance
        if before is not None:
            by_noise = 2 * path.slope_variance(max(path.misfit, noise))
            disturbance = max(
                disturbance, (slope - before) ** 2 - TUNING.jump_deviations**2 * by_noise
            )
        self._memory = self._memory._replace(disturbance=disturbance, amplitude_slope=slope)

    def _follow_drift(
        self, times: np.ndarray, path: ReferencePath, drift: Drift
    ) -> tuple[np.ndarray | None, float]:
        """The phases to take out, and the deviation of the CFO that then remains."""
        delays, sfos, cfos, disturbance, slope = self._memory
        disturbance, memory = max(drift.disturbance, disturbance), TUNING.clock_memory_cpis
        sfo, cfo = self.sfo, self.cfo
        variance = drift.sfo_variance + disturbance * drift.sfo_per_share
        sfos = sfos.with_one_more(sfo + drift.sfo, variance, memory)
        # A CFO shows that there are two oscillators, however unsure their SFO is.
        self.sfo = sfos.mean if cfo else sfos.unless_zero
        # The phase was measured at the band's middle, which a change of SFO turns too.
        at_middle = path.centre * (self.sfo - sfo)
        variance = drift.cfo_variance + disturbance * drift.cfo_per_share
        cfos = cfos.with_one_more(cfo + drift.cfo + at_middle, variance, memory)
        self.cfo = cfos.unless_zero
        self._memory = _Memory(delays, sfos, cfos, disturbance, slope)
        if drift.cpe_power > TUNING.cpe_threshold * (drift.cpe_control + disturbance):
            left = drift.cpe_control / TUNING.cpe_degree + disturbance
            return drift.cpe + 2 * np.pi * at_middle * times, math.sqrt(left * drift.cfo_per_share)
        phases = None if self.cfo == cfo else 2 * np.pi * (self.cfo - cfo) * times
        return phases, math.sqrt(cfos.variance) if self.cfo else 0.0
