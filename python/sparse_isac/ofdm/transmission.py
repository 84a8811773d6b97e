"""What was sent, CPI by CPI, as a receiver needs to know it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from ..kernels import Kernels
from ..model.numerology import Numerology, symbol_bodies, symbol_edges
from ..model.waveform import Waveform
from ..model.weights import are_equal
from .bursts import Stamp, burst_period
from .modem import Modulation, inverse, powers_of

Read = Callable[[int, int], np.ndarray]
# A CPI is heard within this long of leaving the mapper: the burst timer lets it run half a
# second ahead, and the buffers on both sides of the radio hold less than as much again.
_HEARD_WITHIN_S, _HEARD_WITHIN_CPIS = 1.0, 24
_MOST_BYTES_HELD = 2**29


@dataclass(eq=False)
class Sent:
    """One CPI.

    elements: what the sensing elements carry, (symbols, columns), and zero elsewhere.
    bodies: the first sample after each prefix, from the CPI's start.
    times_s: each symbol's time, where that is not the numerology's own.
    grant: as the mapper's message has it.
    undistorted: the CPI that this one is a distortion of, if it is one.
    """

    elements: np.ndarray
    bodies: np.ndarray
    times_s: np.ndarray | None = None
    grant: np.ndarray | None = None
    undistorted: "Sent | None" = None

    @property
    def intended(self) -> "Sent":
        return self.undistorted or self

    def distorted(self, elements: np.ndarray, kernels: Kernels) -> "Sent":
        """With these elements, less those in its holes. Equal powers hardly change, and stay."""
        result = replace(self, elements=elements, undistorted=self)
        vars(result).update(divisors=kernels.invert(elements, self.elements), rows=self.rows)
        if not self.is_weighted:
            vars(result).update(powers=self.powers)
        return result

    @cached_property
    def divisors(self) -> np.ndarray:
        return inverse(self.elements)

    @cached_property
    def powers(self) -> np.ndarray | None:
        """None if every element has a power of 1."""
        powers = powers_of(self.elements)
        return None if powers.min() > 0.999 and powers.max() < 1.001 else powers

    @cached_property
    def is_weighted(self) -> bool:
        """Whether the elements that are sent differ in power."""
        return self.powers is not None and not are_equal(self.powers)

    @cached_property
    def rows(self) -> np.ndarray:
        """The symbols that sense."""
        return np.flatnonzero(
            np.ones(len(self.elements)) if self.powers is None else self.powers.max(axis=1)
        )


class Stretch(NamedTuple):
    """A part of a transmission to search in, and how to read its samples."""

    first: int
    length: int
    read: Read


class Transmission(Protocol):
    num: Numerology
    #: The subcarriers that ever sense.
    columns: np.ndarray
    #: The sample amplitude of one unit element.
    gain: float
    stamp: Stamp | None
    #: Of the subcarriers from the FFT's bins, in cycles per sample.
    offset: float
    #: The samples after which it repeats; None if it does not.
    period: int | None
    #: The most samples that a CPI takes.
    longest: int
    #: Whether each CPI has the weights of the waveform's own layout.
    is_fixed: bool

    def start(self, cpi: int) -> int:
        """Where a CPI begins, in samples from the first one."""

    def first_from(self, sample: float) -> int:
        """The first CPI that begins at this sample or later."""

    def sent(self, cpi: int) -> Sent | None:
        """None if it is not known."""

    def samples(self, first: int, count: int) -> np.ndarray:
        """Any stretch, without the stamps."""

    def stretches(self) -> list[Stretch]:
        """All that may be on the air now."""


class OwnTransmission:
    """A waveform that is the same in each CPI, back to back or in the burst timer's frames.
    It is what one `transmitter` sends of it."""

    offset = 0.0
    is_fixed = True

    def __init__(
        self, waveform: Waveform, bursts: bool, backend: str, transmitter: int = 0
    ) -> None:
        self.num = num = waveform.numerology
        self._transmitter, self._part = transmitter, waveform.layout.parts[transmitter]
        elements = waveform.pilot_grid * self._part.used
        pilots = elements[self._part.rows]
        if bursts and not waveform.varies and len(pilots) > 1 and (pilots == pilots[0]).all():
            raise ValueError(
                "all symbols are alike, so a burst's start cannot be found; use pilots 'qpsk'"
            )
        self.columns, self.gain, self.longest = waveform.columns, waveform.gain, num.cpi_samples
        self._step = burst_period(num) if bursts else num.cpi_samples
        self.period: int | None = self._step
        self.stamp = Stamp(waveform.layout) if bursts else None
        self._sent = Sent(elements, symbol_bodies(num))
        self._waveform, self._backend = waveform, backend

    @cached_property
    def _samples(self) -> np.ndarray:
        samples = np.zeros(self._step, np.complex64)
        modulation = Modulation(self.num, self.columns, self.gain, self._backend)
        modulation.write(self._sent.elements, 0, samples[: self.longest])
        return samples

    def start(self, cpi: int) -> int:
        return cpi * self._step

    def first_from(self, sample: float) -> int:
        return int(-(-sample // self._step))

    def sent(self, cpi: int) -> Sent | None:
        return self._sent

    def samples(self, first: int, count: int) -> np.ndarray:
        return repeating(lambda at, size: self._samples[at : at + size], self._step, first, count)

    def stretches(self) -> list[Stretch]:
        return [Stretch(0, self._step, self.samples)]


class _Held(NamedTuple):
    symbols: np.ndarray
    grant: np.ndarray | None
    expires: float


class LoggedTransmission(OwnTransmission):
    """A waveform that differs in each CPI, known from what the mapper has lately sent."""

    is_fixed = False

    def __init__(
        self, waveform: Waveform, bursts: bool, backend: str, transmitter: int = 0
    ) -> None:
        super().__init__(waveform, bursts, backend, transmitter)
        self.period = None
        self._modulation = Modulation(self.num, waveform.sent_columns, self.gain, backend)
        self._edges = symbol_edges(self.num)
        self._life = _HEARD_WITHIN_S * self.num.sample_rate_hz + _HEARD_WITHIN_CPIS * self._step
        self.held: dict[int, _Held] = {}
        self._last: tuple[_Held | None, Sent] = None, self._sent

    def add(self, cpi: int, symbols: np.ndarray, grant: np.ndarray | None, now: int) -> None:
        """`symbols` is (symbols, sent_columns); `now` counts the samples received so far."""
        shape = self.num.symbols, self._waveform.sent_columns.size
        if symbols.size != shape[0] * shape[1]:
            raise ValueError("a message on sent is from a mapper with another waveform")
        symbols, layout = symbols.reshape(shape), self._waveform.layout
        if layout.transmitters and layout.parts[1:]:
            sender = layout.transmitters.sender[:, self._waveform.sent_columns]
            symbols = symbols * (sender == self._transmitter)
        self.held[cpi] = _Held(symbols, grant, now + self._life)
        for number, held in list(self.held.items()):
            if (
                held.expires < now
                or (len(self.held) - 2) * symbols.nbytes * len(layout.parts) > _MOST_BYTES_HELD
            ):
                del self.held[number]

    def forget_before(self, cpi: int) -> None:
        for number in [number for number in self.held if number < cpi]:
            del self.held[number]

    def sent(self, cpi: int) -> Sent | None:
        if (held := self.held.get(cpi)) is None:
            return None
        if self._last[0] is held:  # Each antenna asks.
            return self._last[1]
        elements, waveform = held.symbols, self._waveform
        if waveform.payload:
            elements = elements.take(self.columns, axis=1) * waveform.layout.used
        self._last = held, Sent(elements, self._sent.bodies, grant=held.grant)
        return self._last[1]

    def samples(self, first: int, count: int) -> np.ndarray:
        return self._samples_of(self.held, first, count)

    def _samples_of(self, held: dict[int, _Held], first: int, count: int) -> np.ndarray:
        # Whole symbols are made, so there is room for one more at each end.
        edges, room = self._edges, int(np.diff(self._edges).max())
        out = np.zeros(count + 2 * room, np.complex64)
        for cpi in held.keys() & range(first // self._step, (first + count) // self._step + 1):
            begin = first - self.start(cpi)
            low = max(int(edges.searchsorted(begin, "right")) - 1, 0)
            high = min(int(edges.searchsorted(begin + count)), self.num.symbols)
            if low < high:
                part = out[room + edges[low] - begin : room + edges[high] - begin]
                self._modulation.write(held[cpi].symbols[low:high], low, part)
        return out[room : room + count]

    def stretches(self) -> list[Stretch]:
        read = partial(self._samples_of, dict(self.held))
        return [Stretch(self.start(cpi), self._step, read) for cpi in sorted(self.held)]


def turned_rows(transmission: Transmission, cpi: int) -> np.ndarray:
    """The symbols that the CPI's stamp multiplies by j."""
    return np.zeros(0, int) if transmission.stamp is None else transmission.stamp.turned(cpi)


def on_air(transmission: Transmission, cpi: int, lead: int, count: int) -> np.ndarray:
    """The `lead` samples before a CPI and `count` from its start, with their stamps."""
    first = transmission.start(cpi) - lead
    samples = transmission.samples(first, lead + count)
    for number in (cpi - 1, cpi):
        edges = np.maximum(symbol_edges(transmission.num) + transmission.start(number) - first, 0)
        for row in turned_rows(transmission, number):
            samples[edges[row] : edges[row + 1]] *= 1j
    return samples


def repeating(read: Read, period: int, first: int, count: int) -> np.ndarray:
    """Any stretch of a signal that repeats, from a reader of parts of one period."""
    first %= period
    parts = [read(first, min(count, period - first))]
    count -= len(parts[0])
    if count > 0:
        whole = read(0, min(count, period))
        parts += [whole] * (count // len(whole)) + [whole[: count % len(whole)]]
    return np.concatenate(parts)
