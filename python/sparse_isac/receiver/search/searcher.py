"""The search for the transmission, at a pace that a live radio can bear."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...ofdm.modem import powers_of
from ...ofdm.transmission import Transmission
from ..clock import Clock
from ..tuning import TUNING
from .correlator import STAGES, Correlator, Match

# Work is counted and not timed, so that a recording replays as it ran. This is a slow core's
# time for one point of an FFT and the products around it.
_SECONDS_PER_POINT = 10e-9
_QUICKEST_MARGIN = 2
# The search takes its samples from the last block of this size that has the usual power of the
# symbols that are sent. That passes over silence, and over a burst of interference.
_BLOCK, _SAMPLED_PER_BLOCK, _USUAL_QUANTILE = 2**11, 64, 0.8


def _silent_end(received: np.ndarray) -> int:
    """How many of the last samples to leave out."""
    blocks = received.size // _BLOCK
    if blocks < 4:
        return 0
    some = received[-blocks * _BLOCK :].reshape(blocks, _BLOCK)[:, :: _BLOCK // _SAMPLED_PER_BLOCK]
    powers = np.nan_to_num(powers_of(some.astype(complex)).mean(axis=1))
    usual = np.quantile(powers, _USUAL_QUANTILE)
    fitting = (powers >= usual / 2) & (powers <= 2 * usual)
    return _BLOCK * int((fitting[1:] & fitting[:-1])[::-1].argmax())


class Searcher:
    """`buffer_samples` is how far the stream can wait; None if it can wait for ever."""

    def __init__(self, transmission: Transmission, buffer_samples: int | None) -> None:
        self._correlator = Correlator(transmission)
        self._samples_per_point = (
            _SECONDS_PER_POINT * transmission.num.sample_rate_hz / TUNING.search_share
        )
        # The quickest stage is done in one go. It takes less than two CPIs at any radio's rate.
        quickest = _QUICKEST_MARGIN * self._correlator.quickest_points * self._samples_per_point
        self._most_credit = (
            np.inf
            if buffer_samples is None
            else max(buffer_samples / TUNING.search_share, quickest)
        )
        self.restart()

    def restart(self) -> None:
        self._credit, self._now = self._most_credit, 0.0
        self._searches = 0
        self._has_locked = False
        self._clocks: Iterator[Clock | int] | None = None
        #: The offset of the last match; and whether only the mirror image has matched.
        self.matched_offset: float | None = None
        self.is_mirrored = False

    @property
    def is_under_way(self) -> bool:
        return self._clocks is not None

    def succeeded(self) -> None:
        self._has_locked = True
        self.start_afresh()

    def start_afresh(self) -> None:
        """With all its credit. It is the fruitless searches that could go on for ever."""
        self._clocks, self._searches, self._credit = None, 0, self._most_credit

    def spend(self, points: int) -> None:
        self._credit -= points * self._samples_per_point

    def begin(self, received: np.ndarray, end: float, like: Clock, is_quick: bool) -> None:
        """`end` is the device sample after the last. `like` is the clock expected."""
        self._searches += 1
        is_quick |= self._has_locked and self._searches % TUNING.full_search_every not in (0, 2)
        left_out = _silent_end(received)
        kept = received[: received.size - left_out][-STAGES[-1].length :].copy()
        self._clocks = self._search(kept, end - left_out, replace(like), is_quick)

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
            received, like.cfo, STAGES[: 1 if is_quick else None], like.sent_at(end)
        ):
            if not isinstance(found, Match):
                yield found
            else:
                self.matched_offset, self.is_mirrored = found.offset, False
                yield Clock(found.sent, end, like.sfo, found.offset)
        if (
            self.matched_offset is None
            and not is_quick
            and self._searches % TUNING.full_search_every in (1, 2)
        ):
            for found in self._correlator.search(received.conj(), 0, STAGES[:2]):
                self.is_mirrored |= isinstance(found, Match)
                yield 0 if isinstance(found, Match) else found
