"""The refined method: what the pursuit finds, reported and drawn."""

from functools import cached_property

import numpy as np

from ..base import Estimator
from ..result import Found
from ..search.aperture import Aperture
from ..search.peaks import PeakFinder
from ..search.reporting import targets_of
from .restoring import restored


class Refined(Estimator):
    method = "refined"
    reports_pursuit = True

    def search(
        self, grids: np.ndarray, energy: float, least_power: float
    ) -> tuple[list[Found], bool]:
        pursuit = self.pursued(grids, energy, least_power)
        return targets_of(pursuit, self.physical), pursuit.truncated or pursuit.left_still_echoes

    @cached_property
    def _drawing(self) -> tuple[Aperture, PeakFinder]:
        aperture = Aperture(self.layout, self.window, self.kernels)
        return aperture, PeakFinder(aperture, self.options.false_alarms)

    def picture(self, grids: np.ndarray, with_map: bool) -> tuple[np.ndarray, np.ndarray]:
        fit = self.pursuit.fit
        if self.pursuit.retired:  # What the wider projection took is drawn as it is.
            self.clutter.reset()
            fit.adopt(fit.model)
        return restored(*self._drawing, fit.residual, fit.model, self.range_bins, with_map)
