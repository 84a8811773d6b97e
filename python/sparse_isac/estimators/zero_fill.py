"""The zero-filled 2-D periodogram, whose peak is the ML estimate for one target."""

import math

import numpy as np

from ..model.bounds import in_units
from ..model.layout import Layout
from .base import Estimator, Found, Options
from .search.aperture import Aperture
from .search.newton import newton_step
from .search.peaks import Peak, PeakFinder

_MOST_STEPS = 8


def sidelobe_margin(options: Options) -> float:
    """Removing the mean leaves a second, static copy of a moving target's sidelobe."""
    return 2.0 if options.remove_static else 1.25


class ZeroFill(Estimator):
    method = "zero-fill"

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self._aperture = Aperture(layout, self.window, self.kernels)
        self._finder = PeakFinder(
            self._aperture, options.false_alarms, self.clutter.rank, sidelobe_margin(options)
        )
        self._variance_cells = float(self._aperture.variances[0] / layout.cells[0] ** 2)
        self._dopplers: list[float] = []

    def _search(
        self, grid: np.ndarray, energy: float, least_power: float
    ) -> tuple[list[Found], bool]:
        layout, aperture = self.layout, self._aperture
        if aperture.tapered:
            grid *= aperture.taper
        self._finder.load(grid, least_power)
        self._drift = layout.drift_per_doppler * self.physical
        peaks, truncated = self._finder.find(self.options.max_targets + 1)
        tops = []
        starts = np.array([self._tone(peak.delay, peak.doppler) for peak in peaks]).reshape(-1, 3)
        for peak, moments in zip(peaks, aperture.moments(grid, starts), strict=True):
            place, size = self._climb(grid, peak, moments)
            if size > peak.needed and not self.clutter.is_leftover(grid, *place):
                tops.append((place, size**2))
        self._dopplers = [doppler for (_, doppler), _ in tops]
        # Strong targets' sidelobes raise every row, so the energy they leave is a better guess.
        noise = self._finder.noise
        left = energy - layout.size * sum(power for _, power in tops)
        if left > 0 and len(tops) == 1 and not aperture.tapered:
            noise = left / max(layout.size - self.clutter.rank - 2, 1)
        found = [
            Found(
                *layout.range_and_velocity(self._tone(delay, doppler), self.physical),
                power,
                noise,
                in_units(layout, aperture.variances * noise / power, self.physical),
            )
            for (delay, doppler), power in tops
        ]
        return found, truncated

    def _tone(self, delay: float, doppler: float) -> tuple[float, float, float]:
        return delay, doppler, doppler * self._drift

    def _climb(
        self, grid: np.ndarray, peak: Peak, moments: np.ndarray
    ) -> tuple[tuple[float, float], float]:
        """Newton's method, until what is left is far below the noise's own scatter."""
        aperture = self._aperture
        scatter_cells = math.sqrt(self._variance_cells * peak.noise) / peak.amplitude
        delay, doppler = peak.delay, peak.doppler
        for _ in range(_MOST_STEPS):
            step = newton_step(moments, self.layout)
            delay, doppler = delay + step.delay, doppler + step.doppler
            # The error left after a step is about the step's square.
            if step.cells**2 < max(0.1 * min(scatter_cells, 0.1), 1e-10):
                break
            moments = aperture.moments(grid, np.array([self._tone(delay, doppler)]))[0]
        return self.layout.fold(delay, doppler), abs(step.total) / aperture.gain

    def _picture(self, grid: np.ndarray, with_map: bool) -> tuple[np.ndarray, np.ndarray]:
        profile, cells = self._finder.render(grid, self.range_bins, with_map)
        return np.maximum(
            profile, _cuts(self._aperture, grid, self._dopplers, self.range_bins)
        ), cells


def _cuts(aperture: Aperture, grid: np.ndarray, dopplers: list[float], bins: int) -> np.ndarray:
    """The largest of the range cuts at these exact Dopplers, which the map's rows straddle."""
    layout = aperture.layout
    filled = np.zeros((len(dopplers), bins), complex)
    if dopplers:
        turns = np.exp(2j * np.pi * np.outer(dopplers, layout.times))
        filled[:, layout.positions] = aperture.kernels.project(grid, turns) / aperture.gain
    return (np.abs(np.fft.ifft(filled, norm="forward")) ** 2).max(axis=0, initial=0)
