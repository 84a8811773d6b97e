"""Demodulating symbols that lie anywhere in a stream, at any carrier offset."""

from typing import NamedTuple

import numpy as np

from .. import kernels
from ..model.numerology import Numerology, offsets_from_carrier
from .modem import Demodulation

# The window opens this much early at most, for the precursors of a radio's filters.
_MOST_ADVANCE = 4


class FrontEnd(NamedTuple):
    """What a receiver adds to its samples: x + image conj(x) + dc."""

    dc: complex = 0
    image: complex = 0


class Places(NamedTuple):
    """Where some symbols lie in an array of samples.

    bodies: the first sample after each prefix, with its fraction.
    times: the same on the clock that the carrier offset turns by, which runs on through a gap.
    offset: of the carrier, in cycles per sample.
    """

    bodies: np.ndarray
    times: np.ndarray
    offset: float = 0.0

    def only(self, rows: np.ndarray | slice) -> "Places":
        return Places(self.bodies[rows], self.times[rows], self.offset)


class SymbolReader:
    """Cuts each FFT window to the nearest sample, and removes the fraction as a phase ramp.

    `gain` is the sample amplitude of a unit element, and `response` is divided out.
    """

    def __init__(
        self,
        num: Numerology,
        columns: np.ndarray,
        gain: float,
        backend: str,
        response: np.ndarray | float = 1.0,
    ) -> None:
        self._demodulation = Demodulation(num, columns, gain, backend)
        self._kernels = kernels.select(backend)
        self._size, self.flatten = num.fft_size, np.complex64(1) / np.complex64(response)
        self.positions = (columns - columns[0]).astype(np.int32)
        self.advance = min(num.cp_samples // 8, _MOST_ADVANCE)
        #: Of each column, in cycles per sample.
        self.frequencies = offsets_from_carrier(num)[columns] / num.fft_size
        #: Of the last windows that were metered: the peak, and the samples at the rail.
        self.levels = np.zeros(0), np.zeros(0, int)

    def windows(self, bodies: np.ndarray) -> np.ndarray:
        """The first sample of each FFT window."""
        # Not rint, whose ties would fall to both sides.
        return np.floor(bodies + 0.5).astype(np.int64) - self.advance

    def read(
        self,
        samples: np.ndarray,
        places: Places,
        divisors: np.ndarray | None = None,
        front_end: FrontEnd | None = None,
        out: np.ndarray | None = None,
        meter: bool = False,
    ) -> np.ndarray:
        """(symbols, columns): what each element holds, times `divisors` if they are given."""
        windows = self.windows(places.bodies)
        early = places.bodies - windows
        if out is None:
            out = np.empty((windows.size, self.frequencies.size), np.complex64)
        conditioning = None
        if places.offset or (front_end and any(front_end)):
            turns = np.exp(-2j * np.pi * places.offset * np.arange(self._size))
            conditioning = (*(front_end or FrontEnd()), turns)
        correction = self._demodulation.correction(early[0]) * self.flatten
        levels = self._demodulation.kernel.process(
            samples, windows, divisors, correction, out, conditioning, meter
        )
        if meter:
            self.levels = levels
        if places.offset or np.abs(early - early[0]).max() > 1e-6:
            self.turn(out, early - early[0], 2 * np.pi * places.offset * (places.times - early))
        return out

    def turn(self, grid: np.ndarray, delays: np.ndarray, phases: np.ndarray) -> None:
        """Takes a delay in samples and a phase in radians out of each symbol."""
        gains = np.exp(1j * (2 * np.pi * self.frequencies[0] * delays - phases))
        self._kernels.turn_rows(grid, self.positions, delays / self._size, gains)
