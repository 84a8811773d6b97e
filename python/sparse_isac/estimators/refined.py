"""The refined method: the detector's targets, and their picture without the mask's sidelobes."""

from functools import cached_property

import numpy as np

from .base import Estimator
from .images import amplitudes_at, edges_of, is_in_notch
from .map.aperture import Aperture
from .map.peaks import PeakFinder
from .patches.basis import DOPPLER, WALK
from .result import Found

# A Gaussian with the curvature of the main lobe is 140 dB down at this many cells.
_LOBE_CELLS = 3.2


class Refined(Estimator):
    method = "refined"
    shares_detector = True

    def search(
        self, grids: np.ndarray, energy: float, least_power: float
    ) -> tuple[list[Found], bool]:
        return self.detect(grids, energy, least_power)

    @cached_property
    def _drawing(self) -> tuple[Aperture, PeakFinder]:
        if self.window == "none":
            return self.detector.aperture, self.detector.finder
        aperture = self.aperture(self.window)
        return aperture, PeakFinder(aperture, self.options.false_alarms)

    def rest(self, grids: np.ndarray) -> np.ndarray:
        return self.detector.rest(grids)

    def picture(self, grids: np.ndarray, with_map: bool) -> tuple[np.ndarray, np.ndarray]:
        """What the patches leave, with a clean lobe for each point and an image of each body."""
        (aperture, finder), basis, layout = self._drawing, self.detector.basis, self.layout
        rest = self.detector.rest(grids)
        profile, cells = finder.render(
            rest * aperture.taper if aperture.tapered else rest, self.range_bins, with_map
        )
        shape = np.array([self.range_bins, finder.doppler_bins])
        size = layout.size * layout.antennas

        def between(low: np.ndarray, high: np.ndarray) -> list[np.ndarray]:
            """The bins and the rows between these places, counted on across the map's edges."""
            edges = np.ceil(np.array([low, high]) * layout.cells * shape).astype(int)
            return [np.arange(*pair) for pair in edges.T]

        def draw(bins: np.ndarray, rows: np.ndarray, powers: np.ndarray, top: np.ndarray) -> None:
            # Patches that the data hardly fixes can claim more than the whole grid holds.
            powers, top = np.minimum(powers, self.power), np.minimum(top, self.power)
            np.maximum.at(profile, bins % shape[0], top)
            if with_map:
                np.maximum.at(
                    cells, ((rows[:, None] + shape[1] // 2) % shape[1], bins % shape[0]), powers
                )

        for points in self.scene.points:
            for carrier, power in zip(points.carriers, points.shown / size, strict=True):
                bins, rows = between(carrier[:WALK] - _LOBE_CELLS, carrier[:WALK] + _LOBE_CELLS)
                in_range, in_doppler = (
                    np.exp(-((np.pi * (at / count / cell - place)) ** 2) / 3)
                    for at, count, cell, place in zip(
                        (bins, rows), shape, layout.cells, carrier, strict=False
                    )
                )
                draw(bins, rows, power * np.outer(in_doppler, in_range), power * in_range)
        for parts, degree in self.scene.bodies:
            low, high = edges = edges_of(parts, basis)
            bins, rows = between(low.min(axis=0), high.max(axis=0))
            delays, dopplers = bins / shape[0] / layout.cells[0], rows / shape[1] / layout.cells[1]
            dopplers = np.r_[dopplers, parts.carriers[0, DOPPLER]]
            degree = degree if is_in_notch(edges, degree) else -1
            amplitudes = amplitudes_at(parts, edges, dopplers, delays, basis, degree)
            powers = self.kernels.apodised(amplitudes) / size
            draw(bins, rows, powers[:-1], powers.max(axis=0))
        return profile, cells
