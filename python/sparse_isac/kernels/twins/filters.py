"""Twins of filters.h."""

import numpy as np


def filter(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    return np.convolve(samples, taps[::-1], "valid").astype(np.complex64)


def correlate(samples: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.correlate(samples, other, "valid").conj().astype(np.complex64)


def transform_rows(
    rows: np.ndarray, size: int, is_inverse: bool, factors: np.ndarray | None
) -> np.ndarray:
    spectra = np.fft.ifft(rows, size) * size if is_inverse else np.fft.fft(rows, size)
    return (spectra if factors is None else spectra * factors).astype(np.complex64)
