"""Replicas: what was sent, as an echo of some delay and Doppler would bring it to the receiver."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...kernels import Kernels
from ...model.numerology import Numerology

#: What was sent is needed this far beyond the delays searched, for the interpolating kernel.
MARGIN = 256
#: In samples. A step in delay of this size leaves -60 dB of an echo.
HARMLESS_STEP = 5e-4
# The derivative by delay is a difference over this many samples each way.
_NUDGE = 1 / 32


class Capture(NamedTuple):
    """One CPI at the receiver, with the carrier offset taken out.

    heard: the received samples, zero where not `valid`.
    sent: the transmitter's samples, in which the CPI begins at `lead`.
    start: where in `heard` the CPI begins at zero delay, with its fraction.
    stretch: the receiver's samples for each of the transmitter's.
    """

    heard: np.ndarray
    valid: np.ndarray
    sent: np.ndarray
    lead: int
    start: float = 0.0
    stretch: float = 1.0


class Replicas:
    """A delay is in received samples at their middle, and a Doppler in cycles per sample."""

    def __init__(self, capture: Capture, num: Numerology, kernels: Kernels) -> None:
        self.capture, self._num, self._renderer = capture, num, kernels.Echoes()
        self.invalid = np.flatnonzero(~capture.valid)

    def migration(self, doppler: float) -> float:
        """The change of its delay in each sample."""
        return -doppler * self._num.sample_rate_hz / self._num.carrier_hz

    def _rate(self, doppler: float) -> float:
        """The same with the clocks' drift."""
        return 1 - (1 - self.migration(doppler)) / self.capture.stretch

    def part(self, delay: float, doppler: float, begin: int, end: int) -> np.ndarray:
        """These received samples of an echo of amplitude 1."""
        capture, rate = self.capture, self._rate(doppler)
        # Received sample n holds the transmitter's sample n - (first + rate n).
        first = capture.start + delay - self.migration(doppler) * capture.heard.size / 2
        # The kernel counts time from its first sample, and takes no delay below zero.
        first = first / capture.stretch + rate * begin
        whole = math.floor(min(first, first + rate * (end - begin)))
        path = first - whole, rate, doppler, complex(np.exp(2j * np.pi * doppler * begin))
        out = np.empty(end - begin, np.complex64)
        self._renderer.render(capture.sent, capture.lead + begin - whole, [path], 0, out)
        return out

    def whole(self, delay: float, doppler: float) -> np.ndarray:
        """All the valid ones. The kernel holds the delay through each hop, and a drifting clock
        does not, which Taylor's series mends."""
        size, hop, rate = self.capture.heard.size, self._renderer.hop, self._rate(doppler)
        echo = self.part(delay, doppler, 0, size)
        if abs(rate) * hop / 2 > HARMLESS_STEP:
            earlier, later = (self.part(delay + at, doppler, 0, size) for at in (-_NUDGE, _NUDGE))
            steps = np.float32(rate / _NUDGE) * _in_hop(size, hop)
            echo += steps * (later - earlier + steps * (later + earlier - 2 * echo)) * 0.5
        echo[self.invalid] = 0
        return echo


@lru_cache(maxsize=4)
def _in_hop(size: int, hop: int) -> np.ndarray:
    """Each sample's distance from the middle of its hop."""
    at = np.arange(size)
    begins = at - at % hop
    return (at - (begins + np.minimum(begins + hop, size) - 1) / 2).astype(np.float32)
