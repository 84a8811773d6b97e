"""Someone else's CP-OFDM waveform, read from a copy of what was sent."""

import math
from collections.abc import Iterator

import numpy as np

from ..model.numerology import Numerology
from .bursts import Stamp
from .modem import powers_of
from .reader import Places, SymbolReader
from .structure import Structure
from .transmission import Read, Sent, Stretch, repeating

# An element counts as sent above this many times the reference's own noise, which an empty one
# passes once in 400 times; and above this share of a typical element's power.
_OVER_NOISE, _LEAST_SHARE = 6, 1e-4
# A subcarrier is in use if its mean power is twice the noise, and this share of the strongest's.
# Below that lies what an amplifier or rounding spreads beside the band.
_LEAST_COLUMN_SHARE = 1e-3
_SAMPLES_AT_ONCE = 2**19


class ReferenceTransmission:
    """The Transmission of a reference of `length` samples, which `read(first, count)` gives.

    The whole FFT is the grid. A CPI has a row for each of `num.symbols` symbol periods, sent or
    silent, and senses on the elements that its own symbols use. The CPIs run on through the
    repeats if the symbols' rhythm does, or if one repeat is too short for a CPI. Otherwise each
    repeat begins its CPIs afresh.
    """

    stamp: Stamp | None = None
    is_fixed = False

    def __init__(
        self, read: Read, length: int, structure: Structure, num: Numerology, backend: str
    ) -> None:
        self._read, self._length, self._structure, self.num = read, length, structure, num
        self.period: int | None = length
        self.offset = structure.offset_subcarriers / num.fft_size
        # Samples are counted from the first symbol's prefix.
        self._zero = int(structure.bodies[0]) - num.cp_samples
        self._bodies, self._slots = structure.bodies - self._zero, structure.slots
        self._repeat_slots = structure.slots_per_repeat
        runs_on = float(self._repeat_slots).is_integer()
        to_end = (length - self._zero) / structure.period_samples
        self._per_repeat = 0 if runs_on else int(to_end + 0.5 / num.fft_size) // num.symbols
        self.longest = math.ceil((num.symbols + 2) * structure.period_samples)
        self._held: tuple[tuple[float, int], Sent] | None = None
        self._measure_elements(backend)

    def _measure_elements(self, backend: str) -> None:
        """Finds the subcarriers in use, and the amplitude of a mean element."""
        num = self.num
        head = self.samples(0, min(self._length, _SAMPLES_AT_ONCE))
        scale = float(np.abs(head).max())
        self._reader = SymbolReader(num, np.arange(num.subcarriers), scale, backend)
        noise = self._structure.noise_power / (scale**2 * num.fft_size)
        sums, squares, count = np.zeros(num.subcarriers), 0.0, 0
        for powers in self._all_powers():
            sums += powers.sum(axis=0, dtype=float)
            squares += float(np.square(powers, dtype=float).sum())
            count += np.count_nonzero(
                powers > max(_OVER_NOISE * noise, _LEAST_SHARE * squares / sums.sum())
            )
        means = sums / self._bodies.size
        spread = 1 + max(1, 5 / math.sqrt(self._bodies.size))
        self.columns = np.flatnonzero(
            means > max(spread * noise, _LEAST_COLUMN_SHARE * means.max())
        )
        if self.columns.size < 2:
            raise ValueError("the reference uses fewer than 2 subcarriers, and so gives no range")
        mean_power = float(
            np.maximum(sums - noise * self._bodies.size, 0)[self.columns].sum()
        ) / max(count, 1)
        self.gain = scale * math.sqrt(mean_power)
        self._least_power = max(_OVER_NOISE * noise / mean_power, _LEAST_SHARE)
        self._reader = SymbolReader(num, self.columns, self.gain, backend)

    def _all_powers(self) -> Iterator[np.ndarray]:
        batches = self._bodies // _SAMPLES_AT_ONCE
        for bodies in np.split(self._bodies, np.flatnonzero(np.diff(batches)) + 1):
            yield powers_of(self._elements(int(bodies[0]), bodies - bodies[0]))

    def _elements(self, start: int, bodies: np.ndarray) -> np.ndarray:
        """Of the symbols at `bodies`, which count from sample `start`."""
        lead = self._reader.advance - int(bodies[0])
        samples = self.samples(start - lead, lead + int(bodies[-1]) + self.num.fft_size)
        return self._reader.read(samples, Places(bodies + lead, bodies, self.offset))

    def _first_slot(self, cpi: int) -> tuple[int, float]:
        """The repeat in which a CPI begins, and the symbol periods into that repeat."""
        if self._per_repeat:
            repeat, within = divmod(cpi, self._per_repeat)
            return repeat, within * self.num.symbols
        repeats, slot = divmod(cpi * self.num.symbols, self._repeat_slots)
        return int(repeats), slot

    def _body_at(self, slot: float) -> int:
        """Where a symbol in that period of a repeat has, or would have, its body."""
        slots, bodies = self._slots, self._bodies
        before = max(int(slots.searchsorted(slot, "right")) - 1, 0)
        return int(bodies[before]) + round((slot - slots[before]) * self._structure.period_samples)

    def start(self, cpi: int) -> int:
        repeat, slot = self._first_slot(cpi)
        return repeat * self._length + self._body_at(slot) - self.num.cp_samples

    def first_from(self, sample: float) -> int:
        per_repeat = self._per_repeat or self._repeat_slots / self.num.symbols
        cpi = math.floor(sample / self._length * per_repeat)
        while self.start(cpi) >= sample:
            cpi -= 1
        while self.start(cpi) < sample:
            cpi += 1
        return cpi

    def sent(self, cpi: int) -> Sent | None:
        repeat, slot = self._first_slot(cpi)
        start = self.start(cpi) - repeat * self._length
        if self._held is None or self._held[0] != (slot, start):
            self._held = (slot, start), self._demodulated(slot, start)
        return self._held[1]

    def _demodulated(self, slot: float, start: int) -> Sent:
        num, period = self.num, self._structure.period_samples
        rows, bodies = self._symbols_from(slot)
        elements = np.zeros((num.symbols, self.columns.size), np.complex64)
        every = np.arange(num.symbols)
        if not rows.size:
            return Sent(elements, np.rint(num.cp_samples + every * period).astype(np.int64))
        found = self._elements(start, bodies - start)
        elements[rows] = found * (powers_of(found) > self._least_power)
        # A silent period lies in step with the symbols around it.
        places = every * period + np.interp(every, rows, bodies - start - rows * period)
        return Sent(elements, np.rint(places).astype(np.int64), places / num.sample_rate_hz)

    def _symbols_from(self, slot: float) -> tuple[np.ndarray, np.ndarray]:
        """The row and the body of each symbol in the CPI that begins at this period."""
        rows, bodies = [], []
        for repeat in range(int((slot + self.num.symbols) // self._repeat_slots) + 1):
            since = self._slots + repeat * self._repeat_slots - slot + 0.5
            inside = slice(*since.searchsorted([0, self.num.symbols]))
            rows.append(since[inside].astype(int))
            bodies.append(self._bodies[inside] + repeat * self._length)
        unique, first = np.unique(np.concatenate(rows), return_index=True)
        return unique, np.concatenate(bodies)[first]

    def samples(self, first: int, count: int) -> np.ndarray:
        return repeating(self._read, self._length, first + self._zero, count)

    def stretches(self) -> list[Stretch]:
        return [Stretch(0, self._length, self.samples)]
