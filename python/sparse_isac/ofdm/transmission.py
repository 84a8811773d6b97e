"""What was sent, CPI by CPI, as the aligner needs to know it."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ..model.layout import Layout
from ..model.waveform import Waveform
from .bursts import Stamp, burst_period
from .modem import Modulation, inverse


class Frames(Protocol):
    """A transmission that repeats every `period` samples."""

    layout: Layout
    period: int
    #: The sample amplitude of one unit element.
    gain: float
    stamp: Stamp | None

    def start(self, cpi: int) -> int:
        """Where a CPI begins, in samples from the first one."""

    def first_from(self, sample: float) -> int:
        """The first CPI that begins at this sample or later."""

    def weights(self, cpi: int) -> np.ndarray:
        """One over what the CPI's sensing elements carry, and zero elsewhere."""

    def samples(self, first: int, count: int) -> np.ndarray:
        """Any stretch of the endless transmission."""


class OwnFrames:
    """A Waveform, either back to back or in the burst timer's stamped bursts."""

    def __init__(self, waveform: Waveform, bursts: bool, backend: str) -> None:
        if waveform.streams_data:
            raise ValueError(
                "pilots is 'data', which the aligner cannot know in advance; give the pilots as "
                "an array, or record what is sent and use replay --reference"
            )
        num, pilots = waveform.numerology, waveform.pilot_grid[waveform.layout.rows]
        if bursts and len(pilots) > 1 and (pilots == pilots[0]).all():
            raise ValueError(
                "all symbols are alike, so a burst's start cannot be found; use pilots 'qpsk'"
            )
        self.layout = waveform.layout
        self.period = burst_period(num) if bursts else num.cpi_samples
        self.gain = waveform.gain
        self.stamp = Stamp(self.layout) if bursts else None
        self._weights = inverse(waveform.pilot_grid)
        self._samples = np.zeros(self.period, np.complex64)
        Modulation(num, waveform.columns, waveform.gain, backend).write(
            waveform.pilot_grid, 0, self._samples[: num.cpi_samples]
        )

    def start(self, cpi: int) -> int:
        return cpi * self.period

    def first_from(self, sample: float) -> int:
        return int(-(-sample // self.period))

    def weights(self, cpi: int) -> np.ndarray:
        return self._weights

    def samples(self, first: int, count: int) -> np.ndarray:
        return repeating(lambda at, size: self._samples[at : at + size], self.period, first, count)


def repeating(
    read: Callable[[int, int], np.ndarray], period: int, first: int, count: int
) -> np.ndarray:
    """Any stretch of a signal that repeats, from a reader of parts of one period."""
    first %= period
    parts = [read(first, min(count, period - first))]
    count -= len(parts[0])
    if count > 0:
        parts.append(np.resize(read(0, min(count, period)), count))
    return np.concatenate(parts)
