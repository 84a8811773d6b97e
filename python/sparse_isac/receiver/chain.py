"""The stages that a CPI goes through on one channel, once each and in order.

    received = (static channel * distortion of what was sent) x (CFO, SFO, CPE) + the rest

The model is kept from CPI to CPI. Each CPI is demodulated by it, and then improves it. If that
changes it by much, the verdict says so, and the state machine may send the CPI through again.
"""

from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .. import kernels
from ..ofdm.reader import Places, SymbolReader
from ..ofdm.transmission import Sent, Transmission, on_air
from .clock import Clock, Correction
from .damage import blank_damage, blank_silence
from .distortion import Distortion
from .drift import drift_of
from .grid import ChannelGrid
from .ici import cancel_ici
from .isi import IsiCanceller
from .levels import Levels
from .numbering import Numbering
from .static_channel import ReferencePath, StaticChannel
from .time_tags import Heard
from .training import Schedule, TrainingSet
from .tuning import TUNING


class Verdict(Enum):
    GOOD = auto()
    TOO_LITTLE_LEFT = auto()
    NO_REFERENCE_PATH = auto()
    #: Its stamp gives another number than it was demodulated under.
    RENUMBERED = auto()
    #: The clock has moved by more than a linear fit can be trusted for.
    CLOCK_JUMPED = auto()
    #: A canceller has learnt something that the CPI still holds.
    TRAINED = auto()


class Received(NamedTuple):
    """A CPI on one antenna. `sent` is as the transmitter distorted it. `noise` is the power per
    element of all that moves. It was cut by the clock `cut_by`, and then got its `correction`."""

    cpi: int
    sent: Sent
    grid: ChannelGrid
    path: ReferencePath
    noise: float
    cut_by: Clock
    correction: Correction


class Outcome(NamedTuple):
    verdict: Verdict
    cpi: int
    received: Received | None = None


class Chain:
    def __init__(
        self, transmission: Transmission, response: np.ndarray | float, backend: str
    ) -> None:
        self._transmission, self._backend = transmission, backend
        self._num = num = transmission.num
        self._kernels = kernels.select(backend)
        self.reader = SymbolReader(num, transmission.columns, transmission.gain, backend, response)
        self.restart()

    def restart(self) -> None:
        self.distortion = Distortion(self._transmission, self._backend)
        self._isi = IsiCanceller(self._transmission, self._backend)
        self._static = StaticChannel(self._num.fft_size)
        self.schedule, self.levels, self._has_ici = Schedule(), Levels(), False

    def middle(self, cpi: int) -> float:
        """In the transmitter's samples."""
        return self._transmission.start(cpi) + self._num.cpi_s * self._num.sample_rate_hz / 2

    def places(self, heard: Heard, clock: Clock, cpi: int, sent: Sent) -> tuple[Places, np.ndarray]:
        """Where the CPI's symbols lie in the samples, and which of them are there at all."""
        size, advance = self._num.fft_size, self.reader.advance
        times = sent.bodies * (1 + clock.sfo)
        first = clock.heard_at(self._transmission.start(cpi))
        bodies, present = heard.tags.locate(first + times, advance + 1, size)
        bodies -= heard.base
        windows = self.reader.windows(bodies)
        present &= (windows >= 0) & (windows <= len(heard.samples) - size)
        # The others are read from anywhere, and blanked.
        bodies[~present] = bodies[present.argmax()]
        offset = clock.cfo + self._transmission.offset / (1 + clock.sfo)
        return Places(bodies, times, offset), present

    def demodulate(
        self, heard: Heard, clock: Clock, cpi: int, sent: Sent, out: np.ndarray | None = None
    ) -> ChannelGrid | None:
        """Corrects DC, IQ imbalance, CFO and SFO, and divides by what was sent. The stamp stays
        on. None if too little of the CPI is there."""
        places, present = self.places(heard, clock, cpi, sent)
        if not present.any() or not sent.rows.size:
            return None
        front_end = self.distortion.front_end
        channel = self.reader.read(heard.samples, places, sent.divisors, front_end, out, meter=True)
        is_overdriven = self.levels.of_windows(*self.reader.levels, self._num.fft_size)
        since = self._transmission.start(cpi) - self.middle(cpi) + self._num.fft_size / 2
        axes = sent.bodies + since, self.reader.frequencies
        grid = ChannelGrid(channel, sent.powers, *axes, self._kernels)
        # NaN in a window spreads to all its subcarriers.
        spoilt = ~present | is_overdriven | ~(np.abs(channel[:, 0]) < np.inf)
        channel[spoilt] = 0
        grid.blank(spoilt)
        return grid if grid.share_left >= TUNING.least_share_left else None

    def receive(
        self,
        heard: Heard,
        clock: Clock,
        cpi: int,
        numbering: Numbering,
        out: np.ndarray,
        first: Received | None = None,
    ) -> Outcome:
        """Fills `out`, and moves the clock. A further channel is cut, blanked and corrected as
        the `first` was instead, and needs no reference path of its own."""
        if not (intended := self._transmission.sent(cpi)):
            return Outcome(Verdict.TOO_LITTLE_LEFT, cpi)
        sent = self.distortion.applied(intended, cpi)
        if not (grid := self.demodulate(heard, clock, cpi, sent, out)):
            return Outcome(Verdict.TOO_LITTLE_LEFT, cpi)
        if not first and (stamped := numbering.read(grid, cpi)) != cpi:
            return Outcome(Verdict.RENUMBERED, stamped)
        numbering.take_off(grid, cpi)
        if self._isi.taps and grid.per_row.any():
            blank_silence(grid)  # The canceller would fill a gap with the echoes that it lacks.
            self._isi.cancel(grid, self._on_air(cpi, sent), sent, cpi)
        whole = grid.only(np.arange(len(out))) if self.schedule.is_due else None
        if first:
            grid.blank_like(first.grid)
            self._correct(grid, first.correction)
        if grid.share_left >= TUNING.least_share_left:
            blank_damage(grid)
        if grid.share_left < TUNING.least_share_left:
            return Outcome(Verdict.TOO_LITTLE_LEFT, cpi)

        path = self._static.fit(grid)
        if first and not path:
            # An echo within the path's cell pulls each antenna's delay by another amount.
            path = self._static.fit(grid, seeks_delay=False) or first.path._replace(amplitude=0j)
        if path is None:
            return Outcome(Verdict.NO_REFERENCE_PATH, cpi)
        residuals = grid.residuals(path.probes)
        noise, cut_by = grid.noise(residuals), replace(clock)
        if first:
            correction = first.correction
        elif path.is_clear(noise):
            drift = drift_of(grid, path, residuals)
            correction = clock.follow(self.middle(cpi), grid.times, path, drift, noise)
            self._correct(grid, correction)
        else:
            return Outcome(Verdict.NO_REFERENCE_PATH, cpi)
        received = Received(cpi, sent, grid, path, noise, cut_by, correction)

        if self._has_ici or whole:
            self._has_ici = cancel_ici(grid, sent.elements, self.reader.positions, noise)
        if clock.has_jumped_from(cut_by, grid.times, path.cell):
            return Outcome(Verdict.CLOCK_JUMPED, cpi, received)
        if whole and self.schedule.trusts(grid, noise) and self._train(heard, received, whole):
            return Outcome(Verdict.TRAINED, cpi, received)
        return Outcome(Verdict.GOOD, cpi, received)

    def _correct(self, grid: ChannelGrid, correction: Correction) -> None:
        if correction.delays is not None:
            self.reader.turn(grid.channel, correction.delays, correction.phases)
            grid.changed()

    def _on_air(self, cpi: int, sent: Sent, last_row: int = -1) -> np.ndarray:
        """The transmitter's output, with the margins that the ISI canceller needs."""
        count = int(sent.bodies[last_row]) + self._num.fft_size + self._isi.lag
        return self.distortion.distort(on_air(self._transmission, cpi, self._isi.lead, count))

    def _train(self, heard: Heard, received: Received, whole: ChannelGrid) -> bool:
        """Whether either canceller finds something new. `whole` has the subcarriers that were
        taken for jammed too, since a DC offset or a mirror image looks like that."""
        cpi, sent, stamp = received.cpi, received.sent, self._transmission.stamp
        whole.blank(received.grid.per_row == 0)
        self._correct(whole, received.correction)
        training = TrainingSet(whole, sent, stamp.first if stamp else None)
        has_learnt = False
        if training.suffices:
            places = self.places(heard, received.cut_by, cpi, sent)[0].only(training.rows)
            has_learnt = self.distortion.train(training, cpi, self.reader, heard.samples, places)
            has_learnt |= self._isi.train(training, self._on_air(cpi, sent, training.rows[-1]))
        self.schedule.trained(has_learnt)
        return has_learnt
