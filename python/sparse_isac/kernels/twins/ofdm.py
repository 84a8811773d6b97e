"""Twins of ofdm.h."""

from dataclasses import dataclass

import numpy as np

_RAIL = np.float32(0.99)


@dataclass
class Modulator:
    fft_size: int
    bins: np.ndarray
    gain: float

    def process(self, symbols: np.ndarray, prefixes: np.ndarray, out: np.ndarray) -> float:
        spectrum = np.zeros((len(symbols), self.fft_size), complex)
        spectrum[:, self.bins] = symbols * self.gain
        bodies = np.fft.ifft(spectrum, norm="forward")
        sent = np.arange(-self.fft_size, self.fft_size) >= -np.asarray(prefixes)[:, None]
        out[:] = np.hstack([bodies, bodies])[sent]
        return float(np.abs(bodies.view(float)).max(initial=0))


@dataclass
class Demodulator:
    fft_size: int
    cp_samples: int
    bins: np.ndarray

    def process(
        self,
        samples: np.ndarray,
        windows: np.ndarray,
        weights: np.ndarray | None,
        correction: np.ndarray,
        out: np.ndarray,
        conditioning: tuple[complex, complex, np.ndarray] | None = None,
        meter: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        bodies = samples[np.add.outer(windows, np.arange(self.fft_size))]
        sizes = np.fmax(np.abs(bodies.real), np.abs(bodies.imag))[: len(bodies) * meter]
        if conditioning is not None:
            dc, image, turns = conditioning
            bodies = (bodies - image * bodies.conj() - dc) * turns
        out[:] = np.fft.fft(bodies)[:, self.bins] * (1 if weights is None else weights) * correction
        return np.fmax.reduce(sizes, axis=1, initial=0), (sizes >= _RAIL).sum(axis=1)
