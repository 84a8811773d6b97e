"""The OFDM kernels, set up for a waveform."""

from typing import Any

import numpy as np

from .. import kernels
from ..model.numerology import Numerology, fft_bins, offsets_from_carrier
from ..model.waveform import Waveform


def inverse(sent: np.ndarray) -> np.ndarray:
    """1 / sent, and 0 where nothing was sent."""
    return np.divide(1, sent, out=np.zeros(sent.shape, np.complex64), where=sent != 0)


def pilot_symbols(waveform: Waveform) -> np.ndarray:
    """One CPI of whole symbols that carry the pilots alone."""
    symbols = np.zeros(waveform.mask.shape, np.complex64)
    symbols[:, waveform.columns] = waveform.pilot_grid
    return symbols


def make_modulator(waveform: Waveform, backend: str = "cpp") -> Any:
    num = waveform.numerology
    return kernels.select(backend).Modulator(
        num.fft_size, num.cp_samples, fft_bins(num), waveform.gain
    )


class Receiver:
    """FFT, keep the columns, divide by what was sent, and undo a delay."""

    def __init__(self, num: Numerology, columns: np.ndarray, gain: float, backend: str) -> None:
        self.kernel = kernels.select(backend).Demodulator(
            num.fft_size, num.cp_samples, fft_bins(num)[columns]
        )
        self._turns = 2j * np.pi * offsets_from_carrier(num)[columns] / num.fft_size
        self._scale = 1 / (gain * num.fft_size)

    def ramp(self, delay_samples: float) -> np.ndarray:
        """Moves the FFT window later by this much, exactly, while it stays in the prefix."""
        return np.exp(self._turns * delay_samples)

    def correction(self, delay_samples: float = 0) -> np.ndarray:
        return (self._scale * self.ramp(delay_samples)).astype(np.complex64)
