"""The stages that one CPI goes through, from samples to a channel with its weights."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import kernels
from ..model.numerology import symbol_edges
from ..ofdm.modem import inverse, powers_of
from ..ofdm.reader import Places, SymbolReader
from ..ofdm.transmission import Sent, Transmission
from .cancelling import Sample
from .clock import Clock
from .damage import weigh_out_damage
from .distortion import Distortion
from .far_echoes import FarEchoes
from .measured import Departures, Measured
from .phase_noise import cancel_phase_noise
from .reference_path import ReferencePath, StillFit, fit_reference, motion_of
from .time_tags import TimeTags

# A CPI is kept if this share of its power is left. Below it, the damage would be the majority
# by which damage is judged.
LEAST_SHARE_LEFT = 0.5
# A symbol with this share of its samples at the converter's rail is distorted by about -25 dB.
_MOST_CLIPPED_SHARE = 0.004
# That of a path of 25 noise powers, which noise alone gives once in 1e10 CPIs.
_MOST_PHASE_VARIANCE = 1 / 50
# A correction larger than these, in cells and radians, is beyond the linear fit that gave it.
_LINEAR_CELLS, _LINEAR_RADIANS = 0.03, 0.1
_MOST_PASSES = 7
# The DC offset is measured on so many symbols of a subcarrier that is this near to it.
_DC_SYMBOLS, _DC_SUBCARRIERS = 128, 0.9
# The rail is the demodulator's: an 8-bit converter's is 127/128.
_RAIL, _METERED_SAMPLES = 0.99, 2**14
# Sums of squares of larger samples would not fit a float.
_LARGEST_SAMPLE = 1e12
# The cancellers look again after this many CPIs: soon while they learn, then ever more rarely.
_SOONEST_CPIS, _LATEST_CPIS, _PATIENCE = 4, 512, 4
# They also look at once if the noise has risen by this factor, 0.4 dB, since they last did.
_NOISE_RISE = 1.1


class Heard(NamedTuple):
    """The samples at hand. `samples[0]` is sample `base` of the stream."""

    samples: np.ndarray
    base: int
    tags: TimeTags


class Received(NamedTuple):
    """A CPI that holds the reference path. `noise` is the power per element of all that moves.
    `delay_std` is in samples, and `offset_std` in cycles per sample. `elements` are those truly
    sent. The carrier `offset`, and then each symbol's `phases`, were taken out of the channel."""

    cpi: int
    sent: Sent
    measured: Measured
    path: ReferencePath
    noise: float
    delay_std: float
    offset_std: float
    elements: np.ndarray
    offset: float
    phases: np.ndarray | None
    #: The clock that it was cut by, and the delay that was then taken out of each symbol.
    cut_by: Clock
    delays: np.ndarray | None

    @property
    def phase_variance(self) -> float:
        """Of the reference path, in radians squared."""
        return _phase_variance(self.path, self.noise)

    @property
    def has_path(self) -> bool:
        return self.phase_variance < _MOST_PHASE_VARIANCE


def _phase_variance(path: ReferencePath, noise: float) -> float:
    return path.variance * (noise or path.misfit) / (2 * abs(path.amplitude) ** 2 + 1e-300)


#: Reads a CPI's stamp. Returns the CPI's true number, having turned its symbols back.
Unstamp = Callable[[Measured, int], int]


class Chain:
    def __init__(
        self, transmission: Transmission, response: np.ndarray | float, backend: str
    ) -> None:
        self._transmission = transmission
        self._num = num = transmission.num
        self._kernels = kernels.select(backend)
        self.reader = SymbolReader(num, transmission.columns, transmission.gain, backend, response)
        self._sent_reader = SymbolReader(num, transmission.columns, transmission.gain, backend)
        self.restart()

    def restart(self) -> None:
        self._distortion, self._still_fit = Distortion(), StillFit()
        self._far = FarEchoes(self._num, self._sent_reader)
        self._has_phase_noise, self._learnt_noise = False, 0.0
        self._interval, self._until_learning = _SOONEST_CPIS, 0
        #: Of the last CPI that was demodulated: its peak, and whether it clipped.
        self.peak, self.clipped = 0.0, False

    @property
    def distortion(self) -> Distortion:
        return self._distortion

    def middle(self, cpi: int) -> float:
        """In the transmitter's samples."""
        return self._transmission.start(cpi) + self._num.cpi_s * self._num.sample_rate_hz / 2

    def places(self, heard: Heard, clock: Clock, cpi: int, sent: Sent) -> tuple[Places, np.ndarray]:
        """Where the CPI's symbols lie in the samples, and which of them are there at all."""
        size, advance = self._num.fft_size, self.reader.advance
        times = sent.bodies * (1 + clock.rate)
        first = clock.heard_at(self._transmission.start(cpi))
        bodies, present = heard.tags.locate(first + times, advance + 1, size)
        bodies -= heard.base
        windows = self.reader.windows(bodies)
        present &= (windows >= 0) & (windows <= len(heard.samples) - size)
        # The others are read from anywhere, and weighed out.
        bodies[~present] = bodies[present.argmax()]
        offset = clock.offset + self._transmission.offset / (1 + clock.rate)
        return Places(bodies, times, offset), present

    def demodulate(
        self, heard: Heard, clock: Clock, cpi: int, sent: Sent, out: np.ndarray | None = None
    ) -> Measured | None:
        """The channel with the stamp still on it; None if too little of the CPI is there."""
        places, present = self.places(heard, clock, cpi, sent)
        if not present.any() or not sent.rows.size:
            return None
        front_end = self._distortion.front_end
        channel = self.reader.read(heard.samples, places, sent.divisors, front_end, out, meter=True)
        peaks, at_rail = self.reader.levels
        at_rail = self._note_levels(peaks, at_rail)
        times = sent.bodies + (
            self._transmission.start(cpi) - self.middle(cpi) + self._num.fft_size / 2
        )
        measured = Measured(channel, sent.powers, times, self.reader.frequencies, self._kernels)
        clipped = at_rail > max(_MOST_CLIPPED_SHARE * self._num.fft_size, 1)
        # NaN in a window spreads to all its subcarriers.
        spoilt = ~present | clipped | ~(np.abs(channel[:, 0]) < np.inf) | (peaks > _LARGEST_SAMPLE)
        if spoilt.any():
            channel[spoilt] = 0
            measured.weigh_out(rows=spoilt)
        return measured if measured.share_left >= LEAST_SHARE_LEFT else None

    def meter(self, samples: np.ndarray) -> None:
        """Notes the level of a window that gave no CPI, from its last samples."""
        sizes = np.nan_to_num(np.abs(samples[-_METERED_SAMPLES:].view(np.float32)))
        self._note_levels(np.append(sizes, 0), np.array([np.count_nonzero(sizes >= _RAIL)]))

    def _note_levels(self, peaks: np.ndarray, at_rail: np.ndarray) -> np.ndarray:
        """Returns `at_rail`, or zeros: samples beyond full scale are not a converter's own."""
        self.peak = float(peaks.max())
        at_rail = at_rail * (self.peak <= 1.0001)
        self.clipped = bool(at_rail.sum() > 1)
        return at_rail

    def receive(
        self,
        heard: Heard,
        clock: Clock,
        cpi: int,
        unstamp: Unstamp,
        is_reference: Callable[[ReferencePath, float], bool],
        out: np.ndarray,
    ) -> Received | None:
        """Fills `out` and moves the clock, unless the CPI lacks the reference path.

        `is_reference` judges the path that is found, given the noise. The stages are gone
        through again while any of them changes what the ones before it should have done.
        """
        may_learn, received = self._until_learning <= 0, None
        self._until_learning -= 1
        for _ in range(_MOST_PASSES):
            sent = self._transmission.sent(cpi)
            measured = self.demodulate(heard, clock, cpi, sent, out) if sent else None
            if sent is None or measured is None:
                return None
            if (stamped := unstamp(measured, cpi)) != cpi:
                clock.sent += self._transmission.start(stamped) - self._transmission.start(cpi)
                cpi = stamped
                continue
            if may_learn and received is None and self._learn_dc(heard, clock, cpi, sent, measured):
                continue
            elements = self._cancel(measured, cpi, sent)
            if (fitted := self._fit(measured)) is None or fitted[0] is None:
                return None
            path, departures = fitted[0], fitted[1]
            noise = _noise_of(measured, departures)
            if _phase_variance(path, noise) >= _MOST_PHASE_VARIANCE:
                return None
            if received is None and not is_reference(path, noise):
                return None
            motion, before = motion_of(measured, path, departures), replace(clock)
            correction = clock.follow(
                self.middle(cpi), measured.times, path, motion, noise, received is not None
            )
            delays, phases, delay_std, offset_std = correction
            fitted_path = cpi, sent, measured, path, noise, delay_std, offset_std
            received = Received(*fitted_path, elements, before.offset, phases, before, delays)
            if correction.delays is not None:
                self.reader.turn(measured.channel, correction.delays, correction.phases)
                measured.changed()
            if _has_moved(before, clock, measured.times, path.cell):
                continue
            if not (may_learn and self._learn(heard, clock, received, elements)):
                break
        return received and self._finished(received, may_learn)

    def receive_like(
        self, heard: Heard, first: Received, unstamp: Unstamp, out: np.ndarray
    ) -> Received | None:
        """The same CPI on a further antenna, cut and turned as it was on the `first`. Its path
        has no amplitude if it has none there. None if too little of the CPI is left."""
        clock, cpi, sent = first.cut_by, first.cpi, first.sent
        may_learn, received = self._until_learning <= 0, None
        self._until_learning -= 1
        for _ in range(_MOST_PASSES):
            if (measured := self.demodulate(heard, clock, cpi, sent, out)) is None:
                return None
            unstamp(measured, cpi)
            if may_learn and received is None and self._learn_dc(heard, clock, cpi, sent, measured):
                continue
            elements = self._cancel(measured, cpi, sent)
            measured.weigh_out_like(first.measured)
            if first.delays is not None:
                self.reader.turn(measured.channel, first.delays, first.phases)
                measured.changed()
            if (fitted := self._fit(measured)) is None:
                return None
            path, noise = (
                fitted[0] or first.path._replace(amplitude=0j),
                _noise_of(measured, fitted[1]),
            )
            received = first._replace(measured=measured, path=path, noise=noise, elements=elements)
            if not (may_learn and self._learn(heard, clock, received, elements)):
                break
        return received and self._finished(received, may_learn)

    def _finished(self, received: Received, may_learn: bool) -> Received:
        self._watch(received.noise, may_learn)
        if may_learn or self._has_phase_noise:
            self._has_phase_noise = cancel_phase_noise(
                received.measured, received.elements, self.reader.positions, received.noise
            )
        return received

    def _watch(self, noise: float, has_learnt: bool) -> None:
        if has_learnt or noise < self._learnt_noise / _NOISE_RISE:
            self._learnt_noise = noise
        elif noise > _NOISE_RISE * self._learnt_noise:
            since = self._interval - self._until_learning
            self._until_learning = min(self._until_learning, _SOONEST_CPIS - since)

    def _fit(self, measured: Measured) -> tuple[ReferencePath | None, Departures] | None:
        """Weighs out the damage, and fits the reference path to what is left."""
        for is_mended in (False, True):
            if measured.share_left < LEAST_SHARE_LEFT:
                return None
            path = fit_reference(measured, self._num.fft_size, self._still_fit)
            probes = (
                measured.still[None] if path is None else np.vstack([measured.still, path.probes])
            )
            departures = measured.departures(probes)
            if is_mended or not weigh_out_damage(measured, departures):
                break
        return path, departures

    def _turned(self, cpi: int) -> np.ndarray:
        stamp = self._transmission.stamp
        return np.zeros(0, int) if stamp is None else stamp.turned(cpi)

    def _on_air(self, cpi: int, last_body: int) -> np.ndarray:
        """The CPI's samples as they left the mapper's side, stamp and all, with margins."""
        lead, size = self._far.lead, self._num.fft_size
        samples = self._transmission.samples(
            self._transmission.start(cpi) - lead, lead + last_body + size + self._far.lag
        )
        edges = symbol_edges(self._num) + lead
        for row in self._turned(cpi):
            samples[edges[row] : edges[row + 1]] *= 1j
        return samples

    def _on_bins(self, samples: np.ndarray) -> np.ndarray:
        """Samples from `_on_air`, with the subcarriers moved onto the FFT's bins."""
        if not self._transmission.offset:
            return samples
        times = np.arange(samples.size) - self._far.lead
        return samples * np.exp(-2j * np.pi * self._transmission.offset * times).astype(
            np.complex64
        )

    def _cancel(self, measured: Measured, cpi: int, sent: Sent) -> np.ndarray:
        """Takes out what has been learnt. Returns the elements as they were truly sent."""
        distortion, elements = self._distortion, sent.elements
        if not (distortion.bends_what_is_sent or self._far.taps):
            return elements
        samples = self._on_air(cpi, int(sent.bodies[-1]))
        bodies = sent.bodies + self._far.lead
        unturn = np.ones((len(elements), 1), np.complex64)
        unturn[self._turned(cpi)] = -1j
        divisors = sent.divisors
        if distortion.bends_what_is_sent:
            added = distortion.added(samples)
            samples += added
            extra = self._sent_reader.read(self._on_bins(added), Places(bodies, bodies)) * unturn
            elements = (elements + extra) * (elements != 0)
            divisors = inverse(elements)
            measured.channel *= sent.elements * divisors
            if sent.is_weighted:  # A weak element's power changes much.
                measured.reweigh(powers_of(elements))
            measured.changed()
        if self._far.taps:
            self._far.cancel(measured, self._on_bins(samples), bodies, divisors * unturn)
        return elements

    def _learn_dc(
        self, heard: Heard, clock: Clock, cpi: int, sent: Sent, measured: Measured
    ) -> bool:
        stamp, size = self._transmission.stamp, self._num.fft_size
        places = self.places(heard, clock, cpi, sent)[0]
        nearest = np.abs(self.reader.frequencies + places.offset).argmin()
        rows = np.flatnonzero(measured.weights[: None if stamp is None else stamp.first, nearest])[
            :_DC_SYMBOLS
        ]
        if (
            abs(self.reader.frequencies[nearest] + places.offset) * size > _DC_SUBCARRIERS
            or not rows.size
        ):
            return False
        # A constant is the same in every window, so all can be read from one.
        places = places.only(rows)
        places = places._replace(bodies=places.bodies - self.reader.windows(places.bodies))
        shape = self.reader.read(np.ones(size, np.complex64), places, sent.divisors[rows])
        return self._distortion.learn_dc(measured, rows, shape)

    def _learn(self, heard: Heard, clock: Clock, received: Received, elements: np.ndarray) -> bool:
        """Whether either canceller has found something new."""
        measured = received.measured
        learnt = self._learn_from(measured, elements, heard, clock, received)
        if measured.lost_columns and not learnt:
            # A mirror image falls on some subcarriers only, and may have been taken for a jammer.
            whole = self.demodulate(heard, clock, received.cpi, received.sent)
            if whole is not None:
                elements = self._cancel(whole, received.cpi, received.sent)
                whole.weigh_out(rows=measured.per_row == 0)
                learnt = self._learn_from(whole, elements, heard, clock, received)
        self._interval = _SOONEST_CPIS if learnt else min(_PATIENCE * self._interval, _LATEST_CPIS)
        self._until_learning = self._interval
        return learnt

    def _learn_from(
        self,
        measured: Measured,
        elements: np.ndarray,
        heard: Heard,
        clock: Clock,
        received: Received,
    ) -> bool:
        stamp = self._transmission.stamp
        sample = Sample(measured, elements, len(elements) if stamp is None else stamp.first)
        if not sample.suffices:
            return False
        on_air = self._on_air(received.cpi, int(received.sent.bodies[sample.rows[-1]]))
        bodies = received.sent.bodies[sample.rows] + self._far.lead
        places = self.places(heard, clock, received.cpi, received.sent)[0].only(sample.rows)
        windows = self.reader.windows(places.bodies)
        first, end = int(windows.min()), int(windows.max()) + self._num.fft_size
        if first < 0 or end > len(heard.samples):
            return False
        places = places._replace(bodies=places.bodies - first)
        bent = self._distortion.learn(
            sample,
            on_air,
            lambda samples: self._sent_reader.read(self._on_bins(samples), Places(bodies, bodies)),
            np.nan_to_num(heard.samples[first:end], posinf=0, neginf=0),
            lambda samples: self.reader.read(samples, places),
        )
        if self._distortion.bends_what_is_sent:
            on_air = on_air + self._distortion.added(on_air)
        return self._far.learn(sample, self._on_bins(on_air), bodies) or bent


def _noise_of(measured: Measured, departures: Departures) -> float:
    freedom = measured.counts[0].sum() - measured.per_column.size
    return float(departures.per_row.sum()) / max(freedom, 1)


def _has_moved(before: Clock, after: Clock, times: np.ndarray, cell: float) -> bool:
    """Whether the clock has changed by more than a linear fit can be trusted for."""
    delay = (
        abs(after.heard - before.heard_at(after.sent)) + abs(after.rate - before.rate) * times[-1]
    )
    turn = 2 * np.pi * abs(after.offset - before.offset) * (times[-1] - times[0])
    return bool(delay > _LINEAR_CELLS * cell or turn > _LINEAR_RADIANS)
