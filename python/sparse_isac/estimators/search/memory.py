"""What one CPI's fit gives the next as a start.

The search still covers the whole residual, and each point must earn its place again. So the answer
is the one that the search would have reached from nothing, without the rounds that it would take.
"""

from dataclasses import replace

import numpy as np

from ...model.layout import Layout
from .gram import ISOLATED_CELLS
from .joint_fit import Model
from .pursuit import Pursuit

# Fewer points are found in a round or two anyway, and each CPI then stands wholly on its own.
_LEAST_POINTS = 4
# In CPIs. After longer, too many targets would have changed.
_LONGEST_CPIS = 4.5


class Memory:
    """Keeps the isolated points, and the response if it is a plain droop. Whatever else the fit
    holds depends on the order in which it was found."""

    def __init__(self) -> None:
        self._last: tuple[Model, Layout, float] | None = None

    def keep(self, pursuit: Pursuit, time_s: float | None) -> None:
        model, layout, self._last = pursuit.fit.model, pursuit.fit.aperture.layout, None
        if (
            time_s is None
            or len(model) < _LEAST_POINTS
            or pursuit.truncated
            or not pursuit.has_plain_response
        ):
            return
        is_isolated = (layout.distances(model.places, model.places) < ISOLATED_CELLS).sum(
            axis=1
        ) == 1
        if is_isolated.any():
            self._last = model.only(is_isolated), layout, time_s

    def start(self, layout: Layout, time_s: float | None) -> tuple[Model, np.ndarray] | None:
        """The points in this layout's units, and where their velocities would have taken them."""
        if self._last is None or time_s is None:
            return None
        model, before, then_s = self._last
        if not 0 < time_s - then_s < _LONGEST_CPIS * layout.num.cpi_s or layout.step != before.step:
            return None
        places = model.places * (1, layout.time_unit_s / before.time_unit_s)
        if before is not layout and not np.array_equal(layout.columns, before.columns):
            model = replace(model, log_response=None, response_price=0)
        moved = places.copy()
        moved[:, 0] += (
            places[:, 1] * layout.drift_per_doppler * (time_s - then_s) / layout.time_unit_s
        )
        return replace(model, places=places), moved
