"""Twins of ofdm.h."""

from dataclasses import dataclass

import numpy as np

_RAIL = np.float32(0.99)


@dataclass
class Modulator:
    fft_size: int
    cp_samples: int
    bins: np.ndarray
    gain: float

    def process(self, symbols: np.ndarray, out: np.ndarray) -> float:
        spectrum = np.zeros((len(symbols), self.fft_size), complex)
        spectrum[:, self.bins] = symbols * self.gain
        body = np.fft.ifft(spectrum, norm="forward")
        out[:] = np.hstack([body[:, self.fft_size - self.cp_samples :], body]).ravel()
        return float(np.abs(body.view(float)).max(initial=0))


@dataclass
class Demodulator:
    fft_size: int
    cp_samples: int
    bins: np.ndarray

    def process(
        self,
        samples: np.ndarray,
        weights: np.ndarray,
        correction: np.ndarray,
        out: np.ndarray,
        meter: bool = False,
    ) -> tuple[float, int]:
        body = samples.reshape(len(weights), -1)[:, self.cp_samples :]
        out[:] = np.fft.fft(body)[:, self.bins] * weights * correction
        sizes = np.maximum(np.abs(body.real), np.abs(body.imag)) * meter
        return float(sizes.max(initial=0)), int((sizes >= _RAIL).sum())
