"""A layout under a window: its ambiguity function, and how far its sidelobes can reach."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels import Kernels
from ...kernels.cfar import Envelope
from ...model.bounds import inverse_spread, unknown_direction
from ...model.lattice import doppler_bins_for
from ...model.layout import Layout, spread
from ...model.numerology import power_of_two_from
from .plans import Plans
from .windows import taper

# Sampled every half cell in both directions, a lobe's top can be missed by this factor.
_SCALLOPING = 0.81
# In symbols. The spurs are then 30 dB down at the fastest Doppler, and 50 dB at a tenth of it.
_NEARLY_EVEN = 0.02
# Two far blocks have their first fringe at 1.73 cells.
_FRINGE_CELLS = np.arange(0.5, 2.6, 0.04)


def running_max(values: np.ndarray, reach: int) -> np.ndarray:
    """The largest value within `reach` samples on either side, around a circle."""
    largest = values.copy()
    for shift in range(1, reach + 1):
        np.maximum(largest, np.roll(values, shift), out=largest)
        np.maximum(largest, np.roll(values, -shift), out=largest)
    return largest


def _line_envelope(weights: np.ndarray, positions: np.ndarray) -> np.ndarray:
    filled = np.zeros(4 * power_of_two_from(positions[-1] + 1))
    filled[positions] = weights / weights.sum()
    return running_max(np.abs(np.fft.fft(filled)), 2).astype(np.float32)


class Aperture:
    """With `is_rough`, symbols that are nearly even, as under NR's prefixes, are mapped as if they
    were. That leaves faint spurs of each peak, so it suits peaks that are then fitted."""

    def __init__(
        self,
        layout: Layout,
        window: str,
        kernels: Kernels,
        is_rough: bool = False,
        plans: Plans | None = None,
    ) -> None:
        self.layout = layout
        self.kernels, self.plans = kernels, plans or Plans()
        self.tapered = window != "none"
        #: The symbols from the first that senses to the last, and how long they last in units.
        self.rows = slice(int(layout.rows[0]), int(layout.rows[-1]) + 1)
        first, last = layout.times[layout.rows[[0, -1]]]
        self.duration = max(math.ceil(last - first) + 1, self.rows.stop - self.rows.start)
        #: The times of `rows` from the first, as the periodogram takes them.
        self.row_times = None if layout.kernel_times is None else layout.times[self.rows] - first
        if is_rough and np.ptp(layout.times - np.arange(layout.times.size)) < _NEARLY_EVEN:
            self.row_times, self.duration = None, self.rows.stop - self.rows.start
        self._band_taper = taper(window, layout.positions, 0, layout.positions[-1])
        self._time_taper = taper(window, layout.times, first, last) * (layout.per_symbol > 0)
        #: The window, and the window times the layout's weights.
        self.taper: np.ndarray | float = 1.0
        self.weights = layout.weights.astype(np.float32, copy=False)
        self.per_column, self._per_symbol = 1.0 * layout.per_column, 1.0 * layout.per_symbol
        if self.tapered:
            self.taper = np.outer(self._time_taper, self._band_taper).astype(np.float32)
            self.weights = self.weights * self.taper
            self.per_column, self._per_symbol = (self.weights.sum(axis, float) for axis in (0, 1))
        #: The peak of a unit target, and the mean power that unit noise leaves in the map.
        self.gain = self.noise_gain = float(self.per_column.sum())
        self.noise_spread = peak_spread = layout.spread
        if self.tapered:
            x = layout.x - self.per_column @ layout.x / self.gain
            y = layout.y - self._per_symbol @ layout.y / self.gain
            noise_weights = self.weights * self.taper
            self.noise_gain = float(noise_weights.sum(dtype=float))
            self.noise_spread, peak_spread = spread(noise_weights, x, y), spread(self.weights, x, y)
        # Of a tapered peak's place at an SNR of 1, on one antenna. Untapered, it is the bound.
        sharpness = inverse_spread(peak_spread)
        self.covariance = sharpness @ self.noise_spread @ sharpness / (8 * np.pi**2)
        #: What an unknown direction takes from the variances of x and y; and what an unknown place
        #: multiplies that direction's variance by.
        taken, self.sine_widening = unknown_direction(layout)
        self.coupling = taken / layout.size
        added = inverse_spread(layout.spread - taken) - inverse_spread(layout.spread)
        self.covariance += added / (8 * np.pi**2)

    def moments(self, grids: np.ndarray, tones: np.ndarray) -> np.ndarray:
        """[antenna, tone, a, b]: the sum of grid y^a x^b conj(tone)."""
        axes = self.layout.axes()
        return np.array([self.kernels.tone_moments(grid, axes, tones) for grid in grids])

    def range_moments(self, delays: np.ndarray) -> np.ndarray:
        """[delay, b]: the moments of the weights at zero Doppler."""
        layout = self.layout
        return self.kernels.line_moments(
            self.per_column, layout.positions, layout.centre[0], delays
        )

    def doppler_moments(self, dopplers: np.ndarray) -> np.ndarray:
        """[doppler, a]: the moments of the weights at zero delay, as shares of the gain."""
        layout = self.layout
        return self.kernels.line_moments(self._shares, self._times, layout.centre[1], -dopplers)

    def nearest_fringes(self) -> tuple[float, float]:
        """The heights of the sidelobes next to the main lobe, in range and in Doppler."""
        cells = self.layout.cells
        lines = (
            self.range_moments(_FRINGE_CELLS * cells[0])[:, 0] / self.gain,
            self.doppler_moments(_FRINGE_CELLS * cells[1])[:, 0],
        )
        heights = []
        for line, cell, period in zip(lines, cells, (1, 1 / self.layout.symbol_step), strict=True):
            sizes = np.abs(line)[_FRINGE_CELLS * cell < period / 2]
            rising = np.flatnonzero(np.diff(sizes) > 0)
            heights.append(float(sizes[rising[0] :].max()) if rising.size else 0.0)
        return heights[0], heights[1]

    @cached_property
    def _shares(self) -> np.ndarray:
        return self._per_symbol.astype(complex) / self.gain

    @cached_property
    def _times(self) -> np.ndarray:
        """Whole numbers where they can be, which the kernel turns by tables."""
        layout = self.layout
        return np.rint(layout.times).astype(np.int32) if self.row_times is None else layout.times

    @cached_property
    def complex_weights(self) -> np.ndarray:
        return self.weights.astype(np.complex64) if self.tapered else self.layout.complex_weights

    @cached_property
    def envelope(self) -> Envelope:
        """The most that a unit target leaves around it, give or take half a cell."""
        layout, is_uneven = self.layout, self.row_times is not None
        if not layout.separable:
            bins = power_of_two_from(2 * (layout.positions[-1] + 1))
            # Some beam may add the transmitters' sidelobes in phase.
            powers = [
                self._loaded(own, layout.positions, bins, 2).render(bins, True)[1]
                for own in layout.split(self.complex_weights[None])
            ]
            plane = np.square(sum(map(np.sqrt, powers))) if powers[1:] else powers[0]
            return Envelope(np.ones(1), plane, 1, (self.gain * _SCALLOPING) ** 2, is_uneven)
        in_range = _line_envelope(self._band_taper, layout.positions)[None]
        if not is_uneven:
            return Envelope(_line_envelope(self._time_taper, self._times), in_range)
        powers = self._loaded(self._shares[:, None], layout.positions[:1], 1, 4).render(1, True)
        return Envelope(running_max(np.sqrt(powers[1][:, 0]), 2), in_range, is_uneven=True)

    @cached_property
    def doppler_sidelobes(self) -> np.ndarray:
        """The most that it leaves at any delay, from each Doppler up to half a cycle."""
        along, plane, _, peak_power, is_uneven = self.envelope
        heights = np.sqrt(plane.max(axis=1) / peak_power) if peak_power else along
        heights = np.roll(heights, heights.size // 2 * is_uneven)[: heights.size // 2 + 1]
        return np.maximum.accumulate(heights[::-1])[::-1]

    def _loaded(
        self, weights: np.ndarray, positions: np.ndarray, range_bins: int, fine: int
    ) -> Any:
        """The periodogram of the weights themselves, `fine` rows to a cell."""
        weights = weights[self.rows]
        if self.row_times is not None:
            weights = weights * np.exp(-1j * np.pi * self.row_times).astype(np.complex64)[:, None]
        periodogram = self.plans.make(
            self.kernels.Periodogram,
            positions,
            doppler_bins_for(fine * self.duration),
            range_bins,
            np.ones(5),
            self.row_times,
        )
        periodogram.load(weights[None])
        return periodogram
