"""A layout under a window: its ambiguity function, and how far its sidelobes can reach."""

from functools import cached_property
from typing import Any

import numpy as np

from ...model.bounds import inverse_spread
from ...model.layout import Layout, spread
from ...model.numerology import power_of_two_from
from .windows import taper


def running_max(values: np.ndarray, reach: int, axis: int = 0) -> np.ndarray:
    """The largest value within `reach` samples on either side, around a circle."""
    largest = values.copy()
    for shift in range(1, reach + 1):
        np.maximum(largest, np.roll(values, shift, axis), out=largest)
        np.maximum(largest, np.roll(values, -shift, axis), out=largest)
    return largest


def _line_envelope(weights: np.ndarray, positions: np.ndarray) -> np.ndarray:
    filled = np.zeros(4 * power_of_two_from(positions[-1] + 1))
    filled[positions] = weights / weights.sum()
    return running_max(np.abs(np.fft.fft(filled)), 2).astype(np.float32)


class Aperture:
    def __init__(self, layout: Layout, window: str, kernels: Any) -> None:
        self.layout = layout
        self.kernels = kernels
        self.tapered = window != "none"
        self._across = taper(window, layout.positions, 0, layout.positions[-1])
        self._along = taper(window, layout.symbols, layout.rows[0], layout.rows[-1])
        self._along[layout.per_symbol == 0] = 0
        weights = np.outer(self._along, self._across) * layout.used
        self.weights = weights.astype(np.float32)
        #: The peak of a unit target, and the mean power that unit noise leaves in the map.
        self.gain = float(weights.sum())
        self.noise_gain = float((weights**2).sum())
        self.per_column = weights.sum(axis=0)
        x = layout.x - self.per_column @ layout.x / self.gain
        y = layout.y - weights.sum(axis=1) @ layout.y / self.gain
        self.noise_spread = spread(weights**2, x, y)
        # The variance of a weighted peak's place at an SNR of 1. Unweighted, it is the bound.
        sharpness = inverse_spread(spread(weights, x, y))
        self.variances = np.diag(sharpness @ self.noise_spread @ sharpness) / (8 * np.pi**2)

    def moments(self, grid: np.ndarray, tones: np.ndarray) -> np.ndarray:
        """[tone, a, b]: the sum of grid y^a x^b conj(tone)."""
        return self.kernels.tone_moments(grid, self.layout.positions, self.layout.centre, tones)

    def across(self, delays: np.ndarray) -> np.ndarray:
        """[delay, b]: the moments of the weights at zero Doppler."""
        layout = self.layout
        return self.kernels.line_moments(
            self.per_column, layout.positions, layout.centre[0], delays
        )

    def along(self, dopplers: np.ndarray) -> np.ndarray:
        """[doppler, a]: the moments of the weights at zero delay, as shares of the gain."""
        layout = self.layout
        return self.kernels.line_moments(self._shares, layout.symbols, layout.centre[1], -dopplers)

    def overlap(self, tones: np.ndarray) -> np.ndarray:
        """The moments of the weights themselves: the ambiguity function and its slopes."""
        if self.layout.separable:
            return self.along(tones[:, 1])[:, :, None] * self.across(tones[:, 0])[:, None, :]
        return self.moments(self._complex_weights, tones * (1, 1, 0))

    def envelope(
        self, delays: np.ndarray, dopplers: np.ndarray, delay: float, doppler: float
    ) -> np.ndarray:
        """The most that a unit target leaves at those places, give or take half a cell."""
        return self.kernels.envelope_at(*self._envelope_tables, delays, dopplers, delay, doppler)

    @cached_property
    def has_fringes(self) -> bool:
        """Whether a range sidelobe is nearly as high as the main lobe, as with two far blocks."""
        delays = np.arange(1.6 * self.layout.cells[0], 0.5, self.layout.cells[0] / 2)
        return bool(self.envelope(delays, 0 * delays, 0, 0).max(initial=0) > 0.8)

    @cached_property
    def _shares(self) -> np.ndarray:
        return self.weights.sum(axis=1, dtype=complex) / self.gain

    @cached_property
    def _complex_weights(self) -> np.ndarray:
        return self.weights.astype(np.complex64)

    @cached_property
    def _envelope_tables(self) -> tuple[np.ndarray, np.ndarray]:
        layout = self.layout
        if layout.separable:
            return _line_envelope(self._along, layout.symbols), _line_envelope(
                self._across, layout.positions
            )[None]
        import scipy.fft

        shape = [
            scipy.fft.next_fast_len(2 * int(n[-1]) + 2) for n in (layout.symbols, layout.positions)
        ]
        filled = np.zeros(shape, np.float32)
        filled[: layout.num.symbols, -layout.positions] = self.weights / self.gain
        lobes = running_max(running_max(np.abs(scipy.fft.fft2(filled)), 1), 1, axis=1)
        # Sampled every half cell, a lobe's top can be missed by a factor of 0.81.
        return np.ones(1, np.float32), np.minimum(lobes / 0.81, 1)
