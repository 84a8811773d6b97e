"""The OFDM kernels, set up for a numerology."""

import numpy as np

from .. import kernels
from ..model.numerology import (
    Numerology,
    fft_bins,
    offsets_from_carrier,
    prefix_samples,
    symbol_edges,
)
from ..model.waveform import Waveform


def powers_of(values: np.ndarray) -> np.ndarray:
    return np.square(values.real) + np.square(values.imag)


def inverse(sent: np.ndarray) -> np.ndarray:
    """1 / sent, and 0 where nothing was sent."""
    sent = sent.astype(np.complex64, copy=False)
    return sent.conj() * (1 / (powers_of(sent) + np.finfo(np.float32).tiny))


def pilot_symbols(waveform: Waveform) -> np.ndarray:
    """One CPI of whole symbols that carry the pilots alone."""
    symbols = np.zeros(waveform.mask.shape, np.complex64)
    symbols[:, waveform.columns] = waveform.pilot_grid
    return symbols


class Modulation:
    """Elements at the subcarriers `columns`, to samples. `gain` is a unit element's amplitude."""

    def __init__(self, num: Numerology, columns: np.ndarray, gain: float, backend: str) -> None:
        self._kernel = kernels.select(backend).Modulator(num.fft_size, fft_bins(num)[columns], gain)
        self._prefixes, self._num = prefix_samples(num), num

    def write(self, symbols: np.ndarray, first: int, out: np.ndarray) -> float:
        """The CPI's symbols from number `first` on. Returns the peak, in I or Q."""
        return self._kernel.process(symbols, self._prefixes[first : first + len(symbols)], out)

    def samples(self, symbols: np.ndarray) -> np.ndarray:
        """Of a whole CPI."""
        out = np.empty(self._num.cpi_samples, np.complex64)
        self.write(symbols, 0, out)
        return out


class Demodulation:
    """FFT, keep the columns, divide by what was sent, and undo a delay."""

    def __init__(self, num: Numerology, columns: np.ndarray, gain: float, backend: str) -> None:
        self.kernel = kernels.select(backend).Demodulator(
            num.fft_size, num.cp_samples, fft_bins(num)[columns]
        )
        self._turns = 2j * np.pi * offsets_from_carrier(num)[columns] / num.fft_size
        self._scale = 1 / (gain * num.fft_size)
        self._edges, self._size = symbol_edges(num), num.fft_size

    def ramp(self, delay_samples: float) -> np.ndarray:
        """Moves the FFT window later by this much, exactly, while it stays in the prefix."""
        return np.exp(self._turns * delay_samples)

    def correction(self, delay_samples: float = 0) -> np.ndarray:
        return (self._scale * self.ramp(delay_samples)).astype(np.complex64)

    def aligned(
        self,
        samples: np.ndarray,
        rows: slice,
        divisors: np.ndarray | None,
        correction: np.ndarray,
        out: np.ndarray,
    ) -> None:
        """Those symbols of a CPI, from samples that begin with the first one's prefix.
        `divisors` is one over what was sent."""
        windows = self._edges[1:][rows] - (self._size + self._edges[rows.start])
        self.kernel.process(samples, windows, divisors, correction, out)
