"""The search for the transmission, at a pace that a live radio can bear."""

from collections.abc import Iterator

import numpy as np

from ..ofdm.transmission import Transmission
from .clock import Clock
from .correlator import STAGES, Correlator, Match

# Work is counted and not timed, so that a recording replays as it ran. This is a slow core's
# time for one point of an FFT and the products around it.
_SECONDS_PER_POINT = 20e-9
# The share of the radio's time, and of its buffer, that searching may take.
_SHARE = 0.4
# After a lock, the signal is known to be strong enough for the stage that found it. Only one in
# this many searches goes through them all.
_FULL_SEARCH_EVERY = 8
# Beyond this share of the sample rate, a radio's filters cut off a part of the band.
MOST_OFFSET = 1 / 8


class Searcher:
    """`buffer_samples` is how far the stream can wait; None if it can wait for ever."""

    def __init__(self, transmission: Transmission, buffer_samples: int | None) -> None:
        self._correlator = Correlator(transmission)
        self._samples_per_point = _SECONDS_PER_POINT * transmission.num.sample_rate_hz / _SHARE
        self._most_credit = np.inf if buffer_samples is None else buffer_samples
        self.restart()

    def restart(self) -> None:
        self._credit, self._now = self._most_credit, 0.0
        self._searches = 0
        self._has_locked = False
        self._clocks: Iterator[Clock | int] | None = None
        #: What was found in place of the transmission: its mirror image, or an offset too large.
        self.is_mirrored = False
        self.far_offset: float | None = None

    @property
    def is_under_way(self) -> bool:
        return self._clocks is not None

    def succeeded(self) -> None:
        self._clocks, self._searches, self._has_locked = None, 0, True

    def spend(self, points: int) -> None:
        self._credit -= points * self._samples_per_point

    def begin(self, received: np.ndarray, end: float, like: Clock) -> None:
        """`end` is the device sample after the last. `like` has the rate and offset expected."""
        self._searches += 1
        is_quick = self._has_locked and self._searches % _FULL_SEARCH_EVERY not in (0, 2)
        self._clocks = self._search(received[-STAGES[-1].length :].copy(), end, like, is_quick)

    def has_time(self, now: float) -> bool:
        """`now` is in device samples."""
        self._credit = min(self._credit + max(now - self._now, 0), self._most_credit)
        self._now = max(now, self._now)
        return self._credit > 0

    def go_on(self) -> Clock | None:
        """The next clock to try. None if there is none, or no time to find it now."""
        while self._clocks is not None and self._credit > 0:
            found = next(self._clocks, None)
            if found is None:
                self._clocks = None
            elif isinstance(found, Clock):
                return found
            else:
                self.spend(found)
        return None

    def _search(
        self, received: np.ndarray, end: float, like: Clock, is_quick: bool
    ) -> Iterator[Clock | int]:
        for found in self._correlator.search(
            received, like.offset, STAGES[: 1 if is_quick else None]
        ):
            if not isinstance(found, Match):
                yield found
            elif abs(found.offset) > MOST_OFFSET:
                self.far_offset = found.offset
            else:
                yield Clock(found.sent, end, like.rate, found.offset)
        if not self._has_locked and self._searches % _FULL_SEARCH_EVERY in (1, 2):
            for found in self._correlator.search(received.conj(), 0, STAGES[:2]):
                self.is_mirrored |= isinstance(found, Match)
                yield 0 if isinstance(found, Match) else found
