"""Oscillators and mixers: a steady tone, a synthesiser's phase noise, and IQ imbalance."""

import math

import numpy as np
from scipy import signal

from .. import kernels
from ..model import seeded

# Oscillators are computed in pages at fixed places, so that the stream's cuts change nothing.
_PAGE = 2**15


class Oscillator:
    """exp(j phase), where the phase advances steadily and jitters as a PLL's does.

    The jitter is white noise through one pole: flat within the loop bandwidth, where the loop
    follows its reference, and falling as a free oscillator's does beyond. Frequencies are in
    cycles per sample.
    """

    def __init__(
        self, frequency: float, jitter_rad: float = 0.0, loop_bandwidth: float = 0.0, seed: int = 0
    ) -> None:
        self._frequency, self._jitter_rad, self._seed = frequency, jitter_rad, seed
        self._steady = np.exp(2j * np.pi * frequency * np.arange(_PAGE)).astype(np.complex64)
        self._pole = math.exp(-2 * math.pi * loop_bandwidth)
        self._state = np.random.default_rng(seed).normal(0, self._pole * jitter_rad, 1)
        self._number, self._page = -1, self._steady

    def mix(self, samples: np.ndarray, first: int) -> None:
        """In place. `first` is the place of samples[0] in the stream, and never goes back."""
        while len(samples):
            number, start = divmod(first, _PAGE)
            if number != self._number:
                self._number, self._page = number, self._make_page(number)
            count = min(len(samples), _PAGE - start)
            samples[:count] *= self._page[start : start + count]
            samples, first = samples[count:], first + count

    def _make_page(self, number: int) -> np.ndarray:
        start_rad = 2 * math.pi * (self._frequency * _PAGE * number % 1)
        if not self._jitter_rad:
            return self._steady * np.complex64(np.exp(1j * start_rad))
        # I and Q each give one real value of unit variance.
        white = np.zeros(_PAGE // 2, np.complex64)
        kernels.select("cpp").add_noise(white, self._seed, number * len(white), math.sqrt(2))
        drive = self._jitter_rad * math.sqrt(1 - self._pole**2)
        jitter, self._state = signal.lfilter(
            [drive], [1, -self._pole], white.view(np.float32), zi=self._state
        )
        phase = jitter.astype(np.float32) + np.float32(start_rad)
        page = np.empty(_PAGE, np.complex64)
        page.real, page.imag = np.cos(phase), np.sin(phase)
        return page * self._steady if self._frequency else page


def synthesiser(
    offset_hz: float, both_ends_deg: float, loop_hz: float, rate_hz: float, seed: int
) -> Oscillator | None:
    """One end's, which has half of the phase noise's power. None if it is perfect."""
    if not (offset_hz or both_ends_deg):
        return None
    jitter_rad = math.radians(both_ends_deg) / math.sqrt(2)
    return Oscillator(offset_hz / rate_hz, jitter_rad, loop_hz / rate_hz, seed)


def phasor(level_db: float | None, seed: int, purpose: str) -> np.complex64:
    """An amplitude of that level with a seeded phase, or zero for None."""
    size = 0 if level_db is None else 10 ** (level_db / 20)
    return np.complex64(size * np.exp(2j * np.pi * seeded.uniform(seed, purpose, 1)[0]))


def add_image(samples: np.ndarray, image: np.complex64) -> None:
    """In place. Unequal gains in I and Q, or a skew between them, add the conjugate."""
    if image:
        mirrored = samples.conj()
        mirrored *= image
        samples += mirrored
