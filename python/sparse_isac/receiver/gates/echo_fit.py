"""The least-squares fit of some replicas to a CPI's samples.

Each replica goes through a short filter, and further terms take up the errors of its delay, its
Doppler and its migration. In a short-time Fourier transform (STFT) each term only multiplies the
replica's spectra. So a few cross spectra give the normal equations of all the echoes together.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...kernels import Kernels
from ...model.gates import SIDE_TAPS
from ...model.layout import clamp
from ...model.numerology import power_of_two_from
from .cross_ambiguity import band_weights
from .replicas import Replicas

# In samples. Under a window of the second length, a tap that is one sample off errs by -94 dB.
_SEGMENT_RANGE, _LEAST_SEGMENTS = (64, 512), 32
# What came before the CPI may have been silence, so the segments with its echoes hardly count.
_HEAD_WEIGHT = 1e-3
# Neighbouring taps are nearly one shape on a narrow band. This keeps them from growing large.
_DAMPING = 1e-7
_TAPS = np.arange(-SIDE_TAPS, SIDE_TAPS + 1)
# The power of the time that multiplies each term.
_DEGREES = np.r_[np.zeros(_TAPS.size + 1, int), 1, 1]
_BY_DEGREE = np.arange(2)[:, None] == _DEGREES


def _terms(frequencies: np.ndarray) -> np.ndarray:
    """The responses of the taps and of the derivative by delay. Then those of the echo and of that
    derivative, which are each to be multiplied by the time."""
    slope = -2j * np.pi * frequencies
    return np.vstack([np.exp(np.outer(_TAPS, slope)), slope, np.ones(slope.size), slope])


@lru_cache(maxsize=4)
def _terms_of_bins(length: int, edge: float) -> tuple[np.ndarray, np.ndarray]:
    """As they are, and as they weigh a spectrum."""
    terms = _terms(np.fft.fftfreq(length))
    return terms, terms.conj() * band_weights(length, edge)


class StrongEcho(NamedTuple):
    """`before` is its replica's first samples, which were sent before the CPI."""

    delay: float
    doppler: float
    before: np.ndarray


class EchoFit:
    """Of echoes with a delay of up to `reach` samples. `edge` is that of `band_weights`. After
    each `add`, `left` is the rest of the samples."""

    def __init__(self, replicas: Replicas, reach: int, edge: float, kernels: Kernels) -> None:
        self._replicas, self._capture, heard = replicas, replicas.capture, replicas.capture.heard
        self.echoes: list[StrongEcho] = []
        length = clamp(power_of_two_from(heard.size // _LEAST_SEGMENTS), *_SEGMENT_RANGE)
        self._spectra = kernels.ShortTimeSpectra(heard.size, length)
        self._spectra.add(heard)
        middles = np.arange(self._spectra.segments) * length / 2
        self._times = middles / heard.size - 0.5
        weights = np.where(middles - length / 2 < self._capture.start + reach, _HEAD_WEIGHT, 1)
        self._in_time = weights * self._times ** np.arange(3)[:, None]
        self._terms, self._in_band = _terms_of_bins(length, edge)
        self._gram, self._sums = np.zeros((0, 0), complex), np.zeros(0, complex)

    def add(self, delay: float, doppler: float, samples: np.ndarray) -> None:
        """Adds an echo's rows to the normal equations, solves them, and takes all echoes out."""
        arrival = max(round(self._capture.start + delay), 0)
        self.echoes.append(StrongEcho(delay, doppler, samples[:arrival].copy()))
        self._spectra.add(samples)
        heard, *crossed = self._spectra.cross_spectra(self._in_time)
        self._sums = np.r_[self._sums, (self._in_band * heard[_DEGREES]).sum(axis=1)]
        rows, known = np.hstack(list(map(self._block, crossed))), len(self._gram)
        self._gram = np.block([[self._gram, rows[:, :known].conj().T], [rows]])
        damping = _DAMPING * self._gram.diagonal().real.max() or 1
        amounts = np.linalg.solve(self._gram + damping * np.eye(len(self._gram)), self._sums)
        self._amounts = amounts.reshape(len(self.echoes), 1, -1) * _BY_DEGREE
        responses = np.zeros((len(self.echoes) + 1, 2, self._terms.shape[1]), np.complex64)
        responses[0, 0], responses[1:] = 1, -self._amounts @ self._terms
        self.left = self._spectra.filtered(responses, self._times)
        self.left[self._replicas.invalid] = 0
        # Each echo of what came before the CPI has an amplitude of its own.
        head = self.left[: max(echo.before.size for echo in self.echoes)]
        shapes = np.zeros((head.size, len(self.echoes)), complex)
        for shape, echo in zip(shapes.T, self.echoes, strict=True):
            shape[: echo.before.size] = echo.before
        head -= shapes @ np.linalg.lstsq(shapes, head, rcond=None)[0]

    def _block(self, crossed: np.ndarray) -> np.ndarray:
        """Of the Gram matrix, from two echoes' cross spectra under each power of the time."""
        each = enumerate(_BY_DEGREE)
        return np.hstack(
            [self._in_band * crossed[_DEGREES + n] @ self._terms[own].T for n, own in each]
        )

    def channel(
        self, number: int, times: np.ndarray, frequencies: np.ndarray, shift: float
    ) -> np.ndarray:
        """(times, frequencies): what an echo would give under an endless prefix. The FFT windows
        have their middles at those received samples, and are moved by `shift` sent ones."""
        (delay, doppler, _), capture = self.echoes[number], self._capture
        since, cycles = times - capture.heard.size / 2, frequencies / capture.stretch
        in_band = self._amounts[number] @ _terms(cycles + doppler)
        in_band *= np.exp(-2j * np.pi * (delay - shift * capture.stretch) * cycles)
        in_time = np.array([np.ones(times.size), since / capture.heard.size])
        response = (in_time * np.exp(2j * np.pi * doppler * times)).T @ in_band
        radians = np.outer(-2 * np.pi * self._replicas.migration(doppler) * since, cycles).astype(
            np.float32
        )
        return response.astype(np.complex64) * (np.cos(radians) + 1j * np.sin(radians))
