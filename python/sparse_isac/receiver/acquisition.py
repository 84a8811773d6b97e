"""Finding the transmission in a received stream, and keeping hold of it.

    SEARCHING  No timing is known. Each window of samples goes to the search.
               A match leads to CHECKING.
    CHECKING   The next whole CPI is tried by the match's timing. If it holds the reference path,
               LOCKED. If not, back to the state before, where the search goes on.
    LOCKED     Each CPI is cut by the clock, and moves the clock. One that fails leads to HOLDOVER.
    HOLDOVER   The timing is from before, or from the schedule. Each CPI is tried by it, and leads
               to LOCKED if it holds; the window of one that fails goes to the search.

Places are in device samples, which count what an overflow has lost. Nothing depends on how the
stream is cut. A channel is what one antenna hears of one transmitter. The first channel decides all
this, and the others are cut by the same clock.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ..model.device_time import DeviceTime
from ..model.numerology import metres_per_sample
from ..ofdm.bursts import start_lead_samples
from ..ofdm.transmission import Transmission
from .calibration import Calibration
from .chain import Chain, Received, Verdict
from .channel_phases import ChannelPhases
from .clock import Clock
from .continuity import Continuity
from .grid import ChannelGrid
from .numbering import Numbering
from .search.pull_in import SURVEYED_ELEMENTS, pull_in
from .search.searcher import Searcher
from .status import Status
from .time_tags import Heard, TimeTags
from .tuning import TUNING

# Samples kept beyond a CPI at both ends, for the clock to move in.
_MARGIN = 64
# What a check costs, in FFT points for each element that it surveys.
_POINTS_PER_ELEMENT = 20
# A long reference is costly to search, so it is searched this often in each repeat at most.
_SEARCHES_PER_PERIOD = 16


class State(Enum):
    SEARCHING = auto()
    CHECKING = auto()
    LOCKED = auto()
    HOLDOVER = auto()


class Aligned(NamedTuple):
    """A good CPI, numbered and timed from the first. It has each transmitter's antennas in turn,
    which have the same holes. Each is still to be multiplied by its entry in `turns`."""

    number: int
    time_s: float
    device_time: DeviceTime | None
    received: list[Received]
    turns: list[complex]


class _Timing(NamedTuple):
    clock: Clock
    #: The CPI to try next, as the transmission counts.
    cpi: int


class Acquisition:
    """Call `step` whenever the stream's samples up to `needed()` are at hand.

    `scheduled`: our own burst timer sends, at times that count from the first time tag.
    `buffer_samples`: how far the stream can wait; None if it can wait for ever.
    """

    def __init__(
        self,
        transmissions: Sequence[Transmission],
        calibration: Calibration | None,
        scheduled: bool,
        buffer_samples: int | None,
        backend: str,
        antennas: int = 1,
    ) -> None:
        transmission, self._transmissions = transmissions[0], transmissions
        self._transmission, self._num = transmission, transmission.num
        self._backend, self._window, self._antennas = backend, transmission.longest, antennas
        self.searcher = Searcher(transmission, buffer_samples)
        self.set_up(calibration, scheduled)

    def set_up(self, calibration: Calibration | None, scheduled: bool) -> None:
        """Starts afresh, with these two."""
        transmission, self._is_scheduled = self._transmission, scheduled
        self._known_delay = calibration and calibration.leakage_delay_samples
        senders = [own for own in self._transmissions for _ in range(self._antennas)]
        responses: Any = [1.0] * len(senders)
        self.leakage_phases_rad: np.ndarray | None = np.zeros(len(senders))
        #: How far beyond the reference path range zero lies.
        self.zero_m = 0.0
        if calibration is not None:
            responses = np.atleast_2d(
                calibration.response_for(self._num, transmission.columns, len(senders))
            )
            self.leakage_phases_rad = calibration.leakage_phases_rad
            self.zero_m = calibration.zero_after_leakage_samples * metres_per_sample(self._num)
        self.chains = [Chain(*own, self._backend) for own in zip(senders, responses, strict=True)]
        self.chain = self.chains[0]
        self.restart()

    def restart(self) -> None:
        self.state, self.status = State.SEARCHING, Status()
        self.tags = TimeTags(self._num.sample_rate_hz)
        #: The device sample at which the schedule's first CPI is sent.
        self.epoch: float | None = None
        #: Checks that found the transmission, but no CPI to go with it.
        self.failed_checks = 0
        #: The last channel that cost a CPI which the first one had whole.
        self.failed_channel: int | None = None
        for chain in self.chains:
            chain.restart()
        self._phases = ChannelPhases(self.leakage_phases_rad)
        self.searcher.restart()
        self._numbering = Numbering(self._transmission.stamp)
        self._timing: _Timing | None = None
        self._candidate: _Timing | None = None
        self._continuity = Continuity(self._transmission.columns)
        self._first_cpi: int | None = 0 if self._is_scheduled else None
        self._cursor, self._searched_to, self._passed = 0.0, 0, 0
        self._is_on_schedule = False

    def tag(self, sample: int, time: DeviceTime) -> None:
        """A receive time. Give each once, in order, before the samples after it are used."""
        is_first = not self.tags.exist
        self.status.overflows += self.tags.add(sample, time)
        if is_first and self._is_scheduled and self._timing is None:
            self.epoch = sample + start_lead_samples(self._num)
            if self._cursor + self._window > self.epoch:
                self._take_up_schedule(self.epoch)

    @property
    def clock(self) -> Clock:
        return Clock(0, 0) if self._timing is None else self._timing.clock

    @property
    def has_unchecked_match(self) -> bool:
        return self._candidate is not None

    @property
    def number(self) -> int:
        """That of the CPI to be tried next."""
        if self._timing is None or self._first_cpi is None:
            return 0
        return self._timing.cpi - self._first_cpi

    @property
    def failed_pair(self) -> tuple[int, int] | None:
        """The transmitter and the antenna of `failed_channel`."""
        return None if self.failed_channel is None else divmod(self.failed_channel, self._antennas)

    def _begin(self, timing: _Timing | None) -> float:
        """Of the window that is next by this timing."""
        if timing is None:
            return self._cursor
        return timing.clock.heard_at(self._transmission.start(timing.cpi))

    def _end(self, timing: _Timing | None) -> int:
        """The stream's sample after that window."""
        stretch = 1 if timing is None else 1 + timing.clock.sfo
        end = self.tags.to_stream(self._begin(timing) + self._window * stretch)
        # The last FFT window closes early too, which gives the clock room to move.
        return math.floor(end + 0.5) - self.chain.reader.advance // 2

    def needed(self) -> int:
        return self._end(self._candidate or self._timing)

    def oldest_needed(self) -> int:
        """A slip may put the CPI half a window before the one that was tried."""
        begin = self._begin(self._timing) - (1 - TUNING.least_share_left) * self._window
        if self._candidate is not None:
            begin = max(begin, self._begin(self._candidate) - 2 * self._window)
        return math.floor(self.tags.to_stream(begin)) - _MARGIN

    def step(self, samples: list[np.ndarray], base: int, outs: list[np.ndarray]) -> Aligned | None:
        """Tries the next CPI. Each antenna's samples begin at sample `base`. Each channel's entry
        in `outs` gets its grid of a good CPI."""
        self.tags.forget_before(base)
        self._passed = 0
        heard, *further = [
            Heard(own[: max(self.needed() - base, 0)], base, self.tags) for own in samples
        ] * len(self._transmissions)
        first = None
        if self._candidate is not None:
            first = self._check(heard, self._candidate, outs[0])
        elif self._timing is not None:
            first = self._track(heard, self._timing, outs[0])
        aligned = first and self._on_all_channels(first, further, outs[1:])
        if self.state is not State.LOCKED:
            self._search(heard)
        self.status.locked = self.state is State.LOCKED and self.failed_channel is None
        self.status.dropped = max(self.number - self.status.reported, 0)
        return aligned

    def pass_over(self) -> bool:
        """Counts the next CPI as good without looking at it, unless the lock could suffer."""
        timing, self._passed = self._timing, self._passed + 1
        if timing is None or self._passed > TUNING.most_passed_cpis or self._first_cpi is None:
            return False
        if not self.status.locked:
            return False
        self._timing, self._numbering.next = timing._replace(cpi=timing.cpi + 1), timing.cpi + 1
        self.status.reported += 1
        return True

    def _track(self, heard: Heard, timing: _Timing, out: np.ndarray) -> Received | None:
        self.state = State.HOLDOVER
        if not self._continuity.has_begun and self._known_delay is None:
            return None
        clock = replace(timing.clock)
        received = self._through(self.chain, heard, _Timing(clock, timing.cpi), out, is_judged=True)
        return received and self._lock(received, timing.clock, clock, is_new=False)

    def _check(self, heard: Heard, candidate: _Timing, out: np.ndarray) -> Received | None:
        """A slip within the CPI shows each path twice, and only the chain can tell the damage. So
        where it finds some, the reference path is chosen again from the symbols that it keeps."""
        self._candidate = None
        self.state = State.SEARCHING if self._timing is None else State.HOLDOVER
        was_sure, spoilt = self._numbering.is_sure, np.zeros(len(out), bool)
        while before := self._pulled_in(heard, candidate, spoilt):
            clock, self._numbering.is_sure = replace(before), False
            if not (
                received := self._through(self.chain, heard, _Timing(clock, candidate.cpi), out)
            ):
                break
            if not received.grid.lost_rows or spoilt.any():
                return self._lock(received, before, clock, is_new=True)
            spoilt = received.grid.per_row == 0
        self._numbering.is_sure = was_sure
        self.failed_checks += 1
        return None

    def _pulled_in(self, heard: Heard, candidate: _Timing, spoilt: np.ndarray) -> Clock | None:
        """The clock of the reference path, by all symbols but the stamped and the `spoilt`."""
        transmission, stamp, cpi = self._transmission, self._transmission.stamp, candidate.cpi
        sent, columns = transmission.sent(cpi), transmission.columns
        if stamp is not None and stamp.exists:
            spoilt = spoilt | (np.arange(spoilt.size) >= stamp.first)

        def demodulate(clock: Clock) -> ChannelGrid | None:
            if grid := self.chain.demodulate(heard, clock, cpi, sent) if sent else None:
                grid.blank(spoilt)
            return grid if grid and grid.per_row.any() else None

        elements = min(spoilt.size * columns.size, SURVEYED_ELEMENTS)
        self.searcher.spend(_POINTS_PER_ELEMENT * elements)
        middle, setting = self.chain.middle(cpi), (self._num, columns, self._backend)
        return pull_in(candidate.clock, self.clock.cfo, middle, demodulate, *setting)

    def _lock(
        self, received: Received, before: Clock, clock: Clock, is_new: bool
    ) -> Received | None:
        """On a good CPI, which has moved the `clock` from what it was `before`. One that has been
        reported before is not reported again."""
        self._note_levels()
        if hides_damage := not self._continuity.accepts(received, is_new):
            # It shows where the CPIs are. Nothing else of it may bear on the next ones.
            clock = Clock(clock.sent, clock.heard, before.sfo, before.cfo)
        self.state, self._timing = State.LOCKED, _Timing(clock, received.cpi + 1)
        self.searcher.succeeded()
        is_repeat = self.status.reported > 0 and received.cpi < self._numbering.next
        self._numbering.next = max(self._numbering.next * is_repeat, received.cpi + 1)
        return None if is_repeat or hides_damage else received

    def _through(
        self,
        chain: Chain,
        heard: Heard,
        timing: _Timing,
        out: np.ndarray,
        first: Received | None = None,
        is_judged: bool = False,
    ) -> Received | None:
        """Sends a CPI through the chain: once, unless the chain has learnt much from it."""
        (clock, cpi), start = timing, self._transmission.start
        for _ in range(TUNING.attempts):
            verdict, stamped, received = chain.receive(
                heard, clock, cpi, self._numbering, out, first
            )
            if verdict is Verdict.RENUMBERED:
                clock.sent, cpi = clock.sent + start(stamped) - start(cpi), stamped
                continue
            if received is None or (is_judged and not self._continuity.has_reference(received)):
                return None
            if verdict is Verdict.GOOD:
                break
        if received:
            chain.schedule.passed(received.noise)
        return received

    def _on_all_channels(
        self, first: Received, further: list[Heard], outs: list[np.ndarray]
    ) -> Aligned | None:
        received, turns = [first], [1 + 0j]
        for channel, (heard, out) in enumerate(zip(further, outs, strict=True), 1):
            chain = self.chains[channel]
            own = self._through(chain, heard, _Timing(first.cut_by, first.cpi), out, first)
            self.status.peak = max(self.status.peak, chain.levels.peak)
            self.status.clipped += chain.levels.clipped and not any(
                c.levels.clipped for c in self.chains[:channel]
            )
            turn = own and self._phases.turn_for(channel, own, first)
            if own is None or turn is None:
                self.failed_channel = channel
                return None
            first.grid.blank_like(own.grid)
            received.append(own)
            turns.append(turn)
        for own in received[1:]:
            own.grid.blank_like(first.grid)
        self.failed_channel = None
        if first.grid.share_left < TUNING.least_share_left:
            return None
        return Aligned(*self._report(first), received, turns)

    def _note_levels(self) -> None:
        self.status.peak = self.chain.levels.peak
        self.status.clipped += self.chain.levels.clipped

    def _report(self, received: Received) -> tuple[int, float, DeviceTime | None]:
        """Brings the status up to date. Returns the CPI's number and its two times."""
        status, clock, rate_hz = self.status, self.clock, self._num.sample_rate_hz
        transmission, path = self._transmission, received.path
        if self._first_cpi is None:
            self._first_cpi = received.cpi
        status.reported += 1
        status.leakage_db = 20 * math.log10(abs(path.amplitude))
        status.hit_symbols += received.grid.lost_rows
        status.jammed_subcarriers += received.grid.lost_columns
        status.offset_hz, status.clock_ppm = clock.cfo * rate_hz, 1e6 * clock.sfo
        behind = path.strongest_behind / abs(path.amplitude)
        status.stronger_behind_db = 20 * math.log10(behind) if behind > 1 else None
        if self.epoch is not None and self._is_on_schedule:
            # The timer may have begun whole periods late.
            late, period = clock.heard_at(0) - self.epoch, transmission.start(1)
            status.delay_samples = (late + _MARGIN) % period - _MARGIN
        middle = self.chain.middle(received.cpi)
        return (
            received.cpi - self._first_cpi,
            (middle - transmission.start(self._first_cpi)) / rate_hz,
            self.tags.time_at(clock.heard_at(middle)) if self.tags.exist else None,
        )

    def _search(self, heard: Heard) -> None:
        """Leads to CHECKING, or else moves on by a window."""
        searcher, end = self.searcher, self._end(self._timing)
        has_time = searcher.has_time(self.tags.to_device(heard.base + len(heard.samples)))
        if end > self._searched_to and end == heard.base + len(heard.samples):
            self._searched_to = end
            first = max(self.tags.run_start(end - 1), end - self._window, heard.base)
            window = heard.samples[first - heard.base :]
            self.chain.levels.of_samples(window)
            self._note_levels()
            if has_time and window.size and not searcher.is_under_way:
                searcher.begin(
                    window,
                    self.tags.to_device(end - 1) + 1,
                    self.clock,
                    self.epoch is not None and self._timing is None,
                )
        if (clock := searcher.go_on()) is not None:
            self._candidate, self.state = self._first_by(clock, heard.base), State.CHECKING
        elif self._timing is None:
            stride = max(self._window, (self._transmission.period or 0) // _SEARCHES_PER_PERIOD)
            self._cursor = self.tags.to_device(self.tags.to_stream(self._cursor + stride))
            if self.epoch is not None and self._cursor + self._window > self.epoch:
                self._take_up_schedule(self.epoch)
        else:
            clock, cpi = self._timing
            # CPIs that lie wholly in a gap are passed over at once.
            resumes = self.tags.to_device(
                self.tags.to_stream(self._begin(self._timing) + self._window)
            )
            later = self._transmission.first_from(clock.sent_at(resumes - self._window))
            self._timing = _Timing(clock, max(cpi + 1, later))

    def _take_up_schedule(self, epoch: float) -> None:
        """Until then it has listened, since a radio with time tags may still send at once."""
        self._timing = _Timing(Clock(0, epoch + (self._known_delay or 0)), 0)
        self.state, self._is_on_schedule = State.HOLDOVER, True
        self.searcher.start_afresh()

    def _first_by(self, clock: Clock, base: int) -> _Timing:
        """The first CPI that can still be had by a match's clock."""
        transmission, period = self._transmission, self._transmission.period
        if period is not None and self._timing is not None:
            # A match cannot tell the repeats apart, so take the one nearest to the old timing.
            clock.sent += period * round((self.clock.sent_at(clock.heard) - clock.sent) / period)
        if not self._continuity.has_begun:
            # Begin with a whole CPI, though the stream may start inside its first prefix.
            earliest = max(self._begin(self._timing) - _MARGIN, -self._num.cp_samples - 1)
        else:
            earliest = self._begin(self._timing) - (1 - TUNING.least_share_left) * self._window
        earliest = max(earliest, self.tags.to_device(base) - self._num.cp_samples - 1)
        if period is not None and self._timing is None:
            # Begin with the transmission's own first CPI where it falls in this window.
            clock.sent -= period * math.ceil(clock.sent_at(earliest) / period)
            if clock.heard_at(0) > earliest + self._window:
                clock.sent += period
        cpi = max(transmission.first_from(clock.sent_at(earliest)), 0)
        behind = transmission.start(self._numbering.next) - transmission.start(cpi)
        if period is not None and behind > 0:
            clock.sent += period * math.ceil(behind / period)
            cpi = transmission.first_from(clock.sent_at(earliest))
        return _Timing(clock, cpi)
