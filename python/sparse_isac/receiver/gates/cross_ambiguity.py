"""The strongest echo in some samples: the top of their cross-ambiguity with what was sent."""

import numpy as np

from ...kernels import Kernels
from ...model.layout import wrap
from ...model.numerology import power_of_two_from

# The peak is placed to 1/32 of a cell, which leaves the linear terms an error below -60 dB.
_ZOOM = 32


def _fast_size(least: int) -> int:
    """A power of two, or three or five times one."""
    return min(factor * power_of_two_from(-(-least // factor)) for factor in (1, 3, 5))


def band_weights(bins: int, edge: float) -> np.ndarray:
    """Of an FFT's bins. They fall from the band's `edge` to zero at half the sample rate. No short
    filter follows a front end there, and one that tried would be wrong inside the band."""
    return np.interp(np.abs(np.fft.fftfreq(bins)), [edge, 0.5], [1, 0]) ** 4


def strongest_tone(series: np.ndarray, kernels: Kernels) -> float:
    """Its frequency, in cycles per value."""
    size = _ZOOM * power_of_two_from(series.size)
    spectrum = kernels.transform_rows(series[None], size, False, None)
    return wrap(np.abs(spectrum).argmax() / size)


class CrossAmbiguity:
    """It correlates in batches of so many samples. `sent` begins `reach` samples before those that
    are searched, and ends `early` after them. Those are the delays that it tries. Frequencies count
    as `band_weights` says for this `edge`."""

    def __init__(
        self, sent: np.ndarray, batch: int, reach: int, early: int, edge: float, kernels: Kernels
    ) -> None:
        self._batch, self._reach, self._early, self._kernels = batch, reach, early, kernels
        lags = reach + early
        sent = np.pad(sent, (0, (lags - sent.size) % batch))
        self._energy = float(np.vdot(sent, sent).real)
        stretches = np.lib.stride_tricks.sliding_window_view(sent, batch + lags)[::batch]
        self._spectra = kernels.transform_rows(stretches, _fast_size(batch + lags), False, None)
        np.conjugate(self._spectra, out=self._spectra)
        self._spectra *= band_weights(self._spectra.shape[1], edge).astype(np.float32)

    def top(self, samples: np.ndarray) -> tuple[float, float, float]:
        """Its delay in samples, its Doppler in cycles per sample, and its energy."""
        transform, (batches, length) = self._kernels.transform_rows, self._spectra.shape
        padded = np.pad(samples, (0, batches * self._batch - samples.size)).reshape(batches, -1)
        products = transform(padded, length, False, self._spectra)
        lags = np.arange(-self._reach - self._early, 1)
        sums = transform(products, length, True, None).T[lags]
        coarse = transform(sums, _fast_size(2 * batches), False, None).view(np.float32)
        np.square(coarse, out=coarse)
        lag = int((coarse[:, ::2] + coarse[:, 1::2]).argmax()) // (coarse.shape[1] // 2)
        cycles = strongest_tone(sums[lag], self._kernels)
        turns = np.exp(2j * np.pi * cycles * np.arange(batches))
        # The whole lag may have missed the top of the peak and met a comb's next one, which is
        # nearly as high. So all delays are judged again, between the samples.
        filled = np.zeros((1, _ZOOM * length), np.complex64)
        bins = np.rint(np.fft.fftfreq(length) * length).astype(int)
        filled[0, bins] = self._kernels.project(products, turns[None])[0] / length
        profile = transform(filled, filled.size, True, None)[
            0, -(self._reach + self._early) * _ZOOM :
        ]
        best = int(np.abs(profile).argmax())
        energy = float(abs(profile[best])) ** 2 / (self._energy or 1)
        return best / _ZOOM - self._early, cycles / self._batch, energy
