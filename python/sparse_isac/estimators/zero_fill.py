"""The zero-filled 2-D periodogram, whose peak is the ML estimate for one target."""

import numpy as np

from ..model.bounds import in_units
from ..model.layout import Layout
from ..model.numerology import mps_per_cycle
from .aperture import Aperture
from .base import Estimator, Found, Options
from .peaks import Peak, PeakFinder

_MOST_STEPS = 8
_LONGEST_STEP_CELLS = 0.25


def sidelobe_margin(options: Options) -> float:
    """Removing the mean leaves a second, static copy of a moving target's sidelobe."""
    return 2.0 if options.remove_static else 1.25


def _newton_step(moments: np.ndarray, layout: Layout) -> tuple[np.ndarray, float]:
    """The step to the top of log|sum|, and the factor by which the magnitude grows there."""
    ratio = (moments / moments[0, 0]).tolist()
    x, y = ratio[0][1], ratio[1][0]
    slope = (-x.imag, y.imag)
    xx, xy, yy = (ratio[0][2] - x * x).real, (x * y - ratio[1][1]).real, (ratio[2][0] - y * y).real
    if not layout.has_doppler:
        xy, yy = 0, 1
    determinant = xx * yy - xy * xy
    if xx <= 0 or determinant <= 0:
        return np.zeros(2), 1
    step = np.array([yy * slope[0] - xy * slope[1], xx * slope[1] - xy * slope[0]]) / determinant
    step /= max(1, np.abs(step / layout.cells).max() / (2 * np.pi * _LONGEST_STEP_CELLS))
    return step / (2 * np.pi), float(np.exp(step @ slope / 2))


class ZeroFill(Estimator):
    method = "zero-fill"

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self._aperture = Aperture(layout, self.window, self.kernels)
        self._finder = PeakFinder(
            self._aperture, options.false_alarms, self.clutter.rank, sidelobe_margin(options)
        )
        self._dopplers: list[float] = []

    def _search(
        self, grid: np.ndarray, energy: float, least_power: float
    ) -> tuple[list[Found], bool]:
        layout, aperture = self.layout, self._aperture
        weighted_energy = energy
        if aperture.tapered:
            grid *= aperture.weights
            weighted_energy = self.kernels.energy(grid)
        self._finder.load(grid, weighted_energy, least_power)
        peaks, truncated = self._finder.find(self.options.max_targets + 1)
        tops = [(peak, *self._climb(grid, peak)) for peak in peaks]
        tops = [(place, size**2) for peak, place, size in tops if size > peak.needed]
        tops = [top for top in tops if not self.clutter.is_leftover(grid, *top[0])]
        self._dopplers = [doppler for (_, doppler), _ in tops]
        # Strong targets' sidelobes raise every row, so the energy they leave is a better guess.
        noise = self._finder.noise
        left = energy - layout.size * sum(power for _, power in tops)
        if left > 0 and len(tops) == 1 and not aperture.tapered:
            noise = left / max(layout.size - self.clutter.rank - 2, 1)
        found = [
            Found(
                delay * layout.unambiguous_range_m,
                doppler * mps_per_cycle(layout.num) if layout.has_doppler else None,
                power,
                noise,
                in_units(layout, aperture.variances * noise / power),
            )
            for (delay, doppler), power in tops
        ]
        return found, truncated

    def _climb(self, grid: np.ndarray, peak: Peak) -> tuple[tuple[float, float], float]:
        """Newton's method, until what is left is far below the noise's own scatter."""
        aperture, cells = self._aperture, self.layout.cells
        scatter_cells = np.sqrt(aperture.variances[0] * peak.noise) / peak.amplitude / cells[0]
        tone = np.array([[peak.delay, peak.doppler, 0]])
        size = 0.0
        for _ in range(_MOST_STEPS):
            moments = aperture.moments(grid, tone)[0]
            step, growth = _newton_step(moments, self.layout)
            tone[0, :2] += step
            size = abs(moments[0, 0]) * growth / aperture.gain
            if np.sum((step / cells) ** 2) < max(0.05 * min(scatter_cells, 0.1), 1e-9) and (
                np.abs(step / cells).max() < 10 * scatter_cells or np.abs(step / cells).max() < 1e-5
            ):
                break
        return self.layout.fold(*tone[0, :2]), size

    def _picture(self, grid: np.ndarray, with_map: bool) -> tuple[np.ndarray, np.ndarray]:
        profile, cells = self._finder.render(grid, with_map)
        return np.maximum(profile, cuts(self._aperture, grid, self._dopplers)), cells


def cuts(aperture: Aperture, grid: np.ndarray, dopplers: list[float]) -> np.ndarray:
    """The largest of the range cuts at these exact Dopplers, which the map's rows straddle."""
    layout = aperture.layout
    filled = np.zeros((len(dopplers), layout.range_bins), complex)
    if dopplers:
        turns = np.exp(2j * np.pi * np.outer(dopplers, layout.symbols))
        filled[:, layout.positions] = aperture.kernels.project(grid, turns) / aperture.gain
    return (np.abs(np.fft.ifft(filled, norm="forward")) ** 2).max(axis=0, initial=0)
