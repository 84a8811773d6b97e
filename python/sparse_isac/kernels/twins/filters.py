"""Twins of filters.h and short_time.h."""

import numpy as np


def filter(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    return np.convolve(samples, taps[::-1], "valid").astype(np.complex64)


def transform_rows(
    rows: np.ndarray, size: int, is_inverse: bool, factors: np.ndarray | None
) -> np.ndarray:
    spectra = np.fft.ifft(rows, size) * size if is_inverse else np.fft.fft(rows, size)
    return (spectra if factors is None else spectra * factors).astype(np.complex64)


class ShortTimeSpectra:
    def __init__(self, samples: int, length: int) -> None:
        self._samples, self._hop = samples, length // 2
        self.segments = -(-samples // self._hop) + 1
        self._window = np.sin(np.pi * (np.arange(length) + 0.5) / length)
        self._at = self._hop * np.arange(self.segments)[:, None] + np.arange(length)
        self._spectra: list[np.ndarray] = []

    def add(self, samples: np.ndarray) -> None:
        segments = np.pad(samples, (self._hop, 2 * self._hop))[self._at] * self._window
        self._spectra.append(np.fft.fft(segments, norm="ortho"))

    def cross_spectra(self, weights: np.ndarray) -> np.ndarray:
        last = self._spectra[-1].conj()
        return np.array([weights @ (last * other) for other in self._spectra], np.complex64)

    def filtered(self, responses: np.ndarray, times: np.ndarray) -> np.ndarray:
        each = zip(self._spectra, responses, strict=True)
        spectra = sum(own * (steady + times[:, None] * slope) for own, (steady, slope) in each)
        out = np.zeros(self._samples + 3 * self._hop, complex)
        np.add.at(out, self._at, np.fft.ifft(spectra, norm="ortho") * self._window)
        return out[self._hop :][: self._samples].astype(np.complex64)
