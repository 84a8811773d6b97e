"""Finds where in the transmission a stretch of received samples comes from."""

from collections.abc import Iterator

import numpy as np

from ..model.numerology import power_of_two_from
from ..ofdm.transmission import Frames

# A short stretch is quick and does for strong leakage. The longer ones are for weak leakage,
# or for a waveform with empty symbols.
_LENGTHS = (2**12, 2**15, 2**18)
_LONGEST_KEPT = 2**21
# In mean powers, over the logarithm of the places tried. Noise passes once in 3000 searches,
# and the lock check then refuses it.
_THRESHOLD = 8
_CANDIDATES = 6
_REACH = 8
_FRACTIONS = np.arange(-8, 9) / 8
_OFFSETS = np.arange(-_REACH, _REACH + 1)
_INTERPOLATION = np.sinc(_FRACTIONS[:, None] - _OFFSETS) * np.sinc(
    (_FRACTIONS[:, None] - _OFFSETS) / (_REACH + 1)
)


class Correlator:
    """Overlap-save against one whole period of the frames."""

    def __init__(self, frames: Frames) -> None:
        import scipy.fft

        self._fft = scipy.fft
        self._frames = frames
        self._lengths = sorted({min(length, frames.layout.num.cpi_samples) for length in _LENGTHS})
        self._kept: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {}
        if frames.period <= _LONGEST_KEPT:
            self._kept[self._lengths[0]] = list(self._spectra(self._lengths[0]))

    def _size(self, length: int) -> int:
        return 4 * power_of_two_from(max(length, 4 * _REACH))

    def _spectra(self, length: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of segments: where each starts, and its spectrum."""
        size = self._size(length)
        starts = np.arange(0, self._frames.period, size - length - 2 * _REACH) - _REACH
        at_once = max(2**17 // size, 1)
        for first in range(0, len(starts), at_once):
            batch = starts[first : first + at_once]
            yield (
                batch,
                self._fft.fft([self._frames.samples(int(start), size) for start in batch]),
            )

    def locate(self, received: np.ndarray) -> float | None:
        """The place in the period of the sample after the last one, on the strongest path."""
        for length in self._lengths:
            stretch = received[-length:] - received[-length:].mean()
            peak = np.abs(stretch).max()
            if (
                np.isfinite(peak)
                and peak > 0
                and (place := self._search(stretch / peak)) is not None
            ):
                return place + length
        return None

    def _search(self, stretch: np.ndarray) -> float | None:
        length = len(stretch)
        size = self._size(length)
        probe = self._fft.fft(stretch, size).conj()
        best, best_place, total, count = 0.0, 0.0, 0.0, 0
        for starts, spectra in self._kept.get(length) or self._spectra(length):
            scores = self._fft.ifft(spectra * probe, overwrite_x=True)[:, : size - length]
            inner = scores[:, _REACH:-_REACH]
            power = inner.real**2 + inner.imag**2
            total, count = total + float(power.sum()), count + power.size
            # Half a sample off, a peak loses 4 dB, and a comb's echo of it may win.
            for _ in range(_CANDIDATES):
                row, at = divmod(int(power.argmax()), power.shape[1])
                if power[row, at] <= 0.35 * best:
                    break
                power[row, max(at - 1, 0) : at + 2] = 0
                fine = (
                    np.abs((_INTERPOLATION * scores[row, at : at + 2 * _REACH + 1]).sum(axis=1))
                    ** 2
                )
                if fine.max() > best:
                    best, best_place = (
                        fine.max(),
                        starts[row] + _REACH + at + _FRACTIONS[fine.argmax()],
                    )
        threshold = min(_THRESHOLD + np.log(count), length / 4)
        return best_place if best > threshold * total / count else None
