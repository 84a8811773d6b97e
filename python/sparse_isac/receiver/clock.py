"""Following the transmitter's carrier and clock from the reference path."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .reference_path import WANDER_DEGREE, Motion, ReferencePath

# A measurement this many deviations from the mean so far starts the mean afresh.
_JUMP_DEVIATIONS = 4
# A mean within this many deviations of zero is taken for zero: the oscillator is shared.
_ZERO_DEVIATIONS = 5
# So is one within this many deviations of a single CPI's, since no CPI would show it.
_HARMLESS_DEVIATIONS = 2
_LONGEST_MEMORY_CPIS = 64
# A disturbance is remembered with this factor for each CPI. In any one CPI, it may happen to
# move the phase alone.
_DISTURBANCE_DECAY = 0.9
# A disturbance that is not fitted as a path lies within a cell, and pulls by about this share
# of its own relative size, in cells.
_PULL_CELLS = 0.4
# The reference path's phase is taken out of each symbol if its power is this many times what
# noise and disturbances could give.
_WANDER_THRESHOLD = 25
# The misfit of noise alone stays below this many times the noise.
_MISFIT_MARGIN = 2


class RunningMean(NamedTuple):
    """A running mean that starts afresh when the measurements jump."""

    mean: float = 0.0
    members: int = 0
    variance: float = 0.0

    def with_one_more(self, measured: float, variance: float, memory: int) -> "RunningMean":
        jumped = (measured - self.mean) ** 2 > _JUMP_DEVIATIONS**2 * (variance + self.variance)
        members = 1 if jumped else min(self.members + 1, memory)
        return RunningMean(
            self.mean + (measured - self.mean) / members, members, variance / members
        )

    @property
    def unless_zero(self) -> float:
        least = max(_ZERO_DEVIATIONS**2, _HARMLESS_DEVIATIONS**2 * self.members) * self.variance
        return self.mean if self.mean**2 > least else 0.0


class _Memory(NamedTuple):
    """`delays` is of the total by which the clock has been moved."""

    delays: RunningMean = RunningMean()
    rates: RunningMean = RunningMean()
    offsets: RunningMean = RunningMean()
    disturbance: float = 0.0
    tilt: float | None = None


_NO_MEMORY = _Memory()


class Correction(NamedTuple):
    """What a CPI still holds: a delay in samples and a phase in radians for each symbol, or None
    for nothing worth taking out; and the deviations of the delay and the offset that remain."""

    delays: np.ndarray | None
    phases: np.ndarray | None
    delay_std: float
    offset_std: float


@dataclass
class Clock:
    """The transmitter's sample `sent` arrives by the reference path at device sample `heard`.

    rate: the receiver's samples for each of the transmitter's, less 1.
    offset: of the carrier, in cycles per sample.
    """

    sent: float
    heard: float
    rate: float = 0.0
    offset: float = 0.0
    _memory: _Memory = _NO_MEMORY
    _memory_before: _Memory = _NO_MEMORY

    def heard_at(self, sent: float) -> float:
        return self.heard + (sent - self.sent) * (1 + self.rate)

    def sent_at(self, heard: float) -> float:
        return self.sent + (heard - self.heard) / (1 + self.rate)

    @property
    def is_shared(self) -> bool:
        return not (self.rate or self.offset)

    def follow(
        self,
        middle: float,
        times: np.ndarray,
        path: ReferencePath,
        motion: Motion | None,
        noise: float,
        is_repeat: bool,
    ) -> Correction:
        """Takes in one CPI, whose symbols were sent at `times` from the sample `middle`.

        `noise` is a power per element. A CPI that `is_repeat` replaces what it gave before.
        """
        self.sent, self.heard = middle, self.heard_at(middle)
        rate, offset, moved = self.rate, self.offset, self._memory.delays.mean
        if not is_repeat:
            self._memory_before = self._memory
        self._memory = self._memory_before
        self._note_tilt(path, noise)
        phases, offset_std = (
            (None, 0.0) if motion is None else self._follow_motion(times, path, motion)
        )
        pulled = self._memory.disturbance * (_PULL_CELLS * path.cell) ** 2
        variance = path.delay_variance(max(path.misfit, noise)) + pulled
        # Two clocks drift apart, so there each CPI stands alone.
        memory = _LONGEST_MEMORY_CPIS if self.is_shared else 1
        delays = self._memory.delays.with_one_more(moved + path.delay, variance, memory)
        self._memory = self._memory._replace(delays=delays)
        self.heard += delays.mean - moved
        # Still paths that were not fitted pull every CPI alike, so no mean takes that out.
        bias = path.delay_variance(max(path.misfit - _MISFIT_MARGIN * noise, 0))
        delay_std = math.sqrt(delays.variance + bias)
        if phases is None and delays.members > 1 and (rate, offset) == (self.rate, self.offset):
            return Correction(None, None, delay_std, offset_std)
        shifts = delays.mean - moved + (self.rate - rate) * times
        return Correction(shifts, 0 * times if phases is None else phases, delay_std, offset_std)

    def _note_tilt(self, path: ReferencePath, noise: float) -> None:
        """A slow mover near the reference path hardly changes it within a CPI. But from one CPI
        to the next it changes the tilt, by as much as it pulls the delay."""
        before, disturbance = self._memory.tilt, _DISTURBANCE_DECAY * self._memory.disturbance
        if before is not None:
            by_noise = 2 * path.delay_variance(max(path.misfit, noise)) / path.samples_per_slope**2
            change = (path.tilt - before) ** 2 - _JUMP_DEVIATIONS**2 * by_noise
            disturbance = max(disturbance, change)
        self._memory = self._memory._replace(disturbance=disturbance, tilt=path.tilt)

    def _follow_motion(
        self, times: np.ndarray, path: ReferencePath, motion: Motion
    ) -> tuple[np.ndarray | None, float]:
        """The phases to take out, and the deviation of the offset that then remains."""
        delays, rates, offsets, disturbance, tilt = self._memory
        disturbance = max(motion.disturbance, disturbance)
        rate, offset = self.rate, self.offset
        variance = motion.rate_variance + disturbance * motion.rate_per_share
        rates = rates.with_one_more(rate + motion.rate, variance, _LONGEST_MEMORY_CPIS)
        # A carrier offset shows that there are two oscillators, however unsure their rate is.
        self.rate = rates.mean if offset else rates.unless_zero
        # The phase was measured at the band's middle, which a change of rate turns too.
        at_middle = path.centre * (self.rate - rate)
        variance = motion.offset_variance + disturbance * motion.offset_per_share
        offsets = offsets.with_one_more(
            offset + motion.offset + at_middle, variance, _LONGEST_MEMORY_CPIS
        )
        self.offset = offsets.unless_zero
        self._memory = _Memory(delays, rates, offsets, disturbance, tilt)
        if motion.wander_power > _WANDER_THRESHOLD * (motion.wander_control + disturbance):
            deviation = math.sqrt(
                (motion.wander_control / WANDER_DEGREE + disturbance) * motion.offset_per_share
            )
            return motion.wander + 2 * np.pi * at_middle * times, deviation
        phases = None if self.offset == offset else 2 * np.pi * (self.offset - offset) * times
        return phases, math.sqrt(offsets.variance) if self.offset else 0.0
