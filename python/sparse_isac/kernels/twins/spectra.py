"""Twins of periodogram.h, array_periodogram.h and lag_spectrum.h."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .cfar import find_peaks

_AROUND = np.arange(-2, 3)


def _zero_filled(rows: np.ndarray, positions: np.ndarray, size: int) -> np.ndarray:
    filled = np.zeros((*rows.shape[:-1], size), complex)
    filled[..., positions] = rows
    return filled


def _censored_mean(power: np.ndarray, mean: float) -> float:
    for _ in range(6):
        kept = power[power <= 4 * mean]
        before, mean = mean, kept.sum() / max(kept.size, 1) / 0.92537
        if mean >= 0.7 * before:
            break
    return mean


def _vertex(power: np.ndarray, at: int) -> tuple[float, float]:
    """Shift and power gain at the top of a parabola through three magnitudes."""
    if at in (0, len(power) - 1):
        return 0, 1
    before, middle, after = np.sqrt(power[at - 1 : at + 2])
    bend = 2 * middle - before - after
    if not bend > 0:
        return 0, 1
    shift = 0.5 * (after - before) / bend
    return shift, (1 + 0.25 * (after - before) * shift / middle) ** 2


@dataclass
class Periodogram:
    positions: np.ndarray
    doppler_bins: int
    range_bins: int
    taps: np.ndarray
    times: np.ndarray | None

    def load(self, grids: np.ndarray) -> np.ndarray:
        if self.times is None:
            self._spectra = np.fft.fft(grids, self.doppler_bins, axis=1)
        else:
            dopplers = np.fft.fftfreq(self.doppler_bins, 1)
            self._spectra = np.exp(-2j * np.pi * np.outer(dopplers, self.times)) @ grids
        #: Of the beam that was chosen last.
        self._weights = np.ones(1)
        return np.sum(np.abs(self._spectra) ** 2, axis=2).mean(axis=0)

    def _at(self, rows: np.ndarray, delays: Any) -> np.ndarray:
        steering = np.exp(2j * np.pi * np.outer(self.positions, delays))
        return self._spectra[:, rows % self.doppler_bins] @ steering

    def _staggered(self, rows: np.ndarray) -> np.ndarray:
        half_bin = np.exp(1j * np.pi * np.outer(rows % 2, self.positions) / self.range_bins)
        filled = _zero_filled(self._spectra[:, rows] * half_bin, self.positions, self.range_bins)
        return np.fft.ifft(filled, norm="forward")

    def _heights(self, sums: np.ndarray, floors: np.ndarray) -> np.ndarray:
        return np.abs(sums[0]) ** 2

    def _choose_beam(self, patches: np.ndarray) -> None:
        pass

    def scan(
        self, rows: np.ndarray, least: float, per_mean: float, per_floor: float, slack: float
    ) -> tuple[np.ndarray, ...]:
        sums = self._staggered(rows)
        power = (np.abs(sums) ** 2).mean(axis=0)
        floors = power.mean(axis=1)
        levels = per_mean * floors
        for i in np.flatnonzero(levels > least):
            floors[i] = _censored_mean(power[i], floors[i])
            levels[i] = min(levels[i], per_floor * floors[i])
        is_peak = (power >= np.roll(power, -1, axis=1)) & (power > np.roll(power, 1, axis=1))
        heights = self._heights(sums, floors)
        at, bins = np.nonzero(is_peak & (heights > slack * np.maximum(levels, least)[:, None]))
        return rows[at], bins, heights[at, bins], floors

    def _patch(self, row: int, start: float) -> np.ndarray:
        patches = self._at(row + _AROUND, (start + _AROUND / 3) / self.range_bins)
        self._choose_beam(patches)
        return np.tensordot(self._weights, patches, 1)

    def zoom(self, rows: np.ndarray, bins: np.ndarray) -> np.ndarray:
        peaks = []
        for row, start in zip(rows, bins + rows % 2 / 2, strict=True):
            patch = self._patch(row, start)
            fine = np.abs(self.taps @ patch) ** 2
            d, c = divmod(int(fine.argmax()), 5)
            in_range, in_range_gain = _vertex(fine[d], c)
            in_doppler, in_doppler_gain = _vertex(fine[:, c], d)
            rows_away = 2 * (d + in_doppler) / (len(fine) - 1) - 1 if len(fine) > 1 else 0
            delay = (start + (c - 2 + in_range) / 3) / self.range_bins
            powers = np.array([fine[d, c] * in_doppler_gain, abs(patch[2, c]) ** 2]) * in_range_gain
            peaks.append((delay, (row + rows_away) / self.doppler_bins, *powers))
        return np.array(peaks).reshape(-1, 4).T

    def median_along_doppler(self, delay: float, rows: np.ndarray) -> float:
        power = np.abs(self._weights @ self._at(rows, np.array([delay]))[..., 0]) ** 2
        return float(np.sort(power)[len(rows) // 2])

    def ridges(self, delays: np.ndarray, rows: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        sums = [self._at(row + offsets, [delay]) for delay, row in zip(delays, rows, strict=True)]
        powers = np.abs(np.reshape(sums, (len(rows), len(self._spectra), offsets.size))) ** 2
        return np.sort(powers.mean(axis=1))[:, offsets.size // 2]

    find_peaks = find_peaks

    def render(self, range_bins: int, with_map: bool) -> tuple[np.ndarray, np.ndarray]:
        power = np.zeros((self.doppler_bins, range_bins), np.float32)
        for spectrum in self._spectra:
            filled = _zero_filled(spectrum, self.positions, range_bins)
            power += np.abs(np.fft.ifft(filled, norm="forward")) ** 2 / len(self._spectra)
        return power.max(axis=0), power if with_map else power[:0]


@dataclass
class ArrayPeriodogram(Periodogram):
    beams: np.ndarray
    least_sum: float

    def _heights(self, sums: np.ndarray, floors: np.ndarray) -> np.ndarray:
        is_high = (np.abs(sums) ** 2).sum(axis=0) > self.least_sum * floors[:, None]
        heights = np.zeros(is_high.shape)
        heights[is_high] = (np.abs(self.beams.conj() @ sums[:, is_high]) ** 2).max(axis=0)
        return heights

    def _choose_beam(self, patches: np.ndarray) -> None:
        in_beams = np.abs(self.beams.conj() @ patches[:, 1:4].reshape(len(patches), -1))
        top = in_beams[in_beams[:, in_beams.shape[1] // 2].argmax()].argmax()
        self._weights = self.beams[in_beams[:, top].argmax()].conj()

    def steer(self, row: int, column: int) -> tuple[float, float]:
        self._patch(row, column + row % 2 / 2)
        power = np.abs(self._weights @ self._staggered(np.array([row]))[:, 0]) ** 2
        return float(power.mean()), _censored_mean(power, power.mean())


@dataclass
class LagSpectrum:
    positions: np.ndarray
    fft_size: int

    def process(self, grid: np.ndarray) -> np.ndarray:
        spectra = np.fft.fft(_zero_filled(grid, self.positions, self.fft_size))
        return np.sum(np.abs(spectra) ** 2, axis=0)
