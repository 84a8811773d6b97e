"""One method, run on the CPIs of a stream one after another."""

from copy import deepcopy

import numpy as np

from ..model.checks import NotFiniteError, TooLittleError
from ..model.gathered import FrameMaker, Gathered
from ..model.layout import Layout
from . import make_estimator
from .base import Options
from .gated import GatedEstimator
from .result import Result


class Lane:
    """No result depends on an earlier CPI, so any number of lanes can share a stream."""

    def __init__(self, layout: Layout, method: str, options: Options, follows_zeros: bool) -> None:
        self._layout, self._frames = layout, FrameMaker(layout, follows_zeros)
        self._set_up(method, options)

    def _set_up(self, method: str, options: Options) -> None:
        self._estimator = make_estimator(method, self._layout, options)
        #: The estimator that made the last profile and map.
        self.pictured = self._estimator
        self._gated = GatedEstimator(method, options, self._layout.range_bins)

    def rehearse(self) -> None:
        """Estimates a made-up target, so that the first CPI finds all plans and imports made."""
        layout = self._layout
        tone = np.exp(1j * (layout.x + layout.y[:, None])) * layout.used
        values = np.array([tone] * layout.antennas, np.complex64)
        self._estimator.kernels.add_noise(values.reshape(-1), 0, 0, 1.0)
        self.estimate(
            Gathered(values, {"cpi": 0, "time_s": 0.0}, [], None), self._estimator.options
        )

    def estimate(
        self, cpi: Gathered, options: Options, picture: str | None = None
    ) -> Result | ValueError:
        """The result, or why this CPI has none. It may overwrite the CPI's values, and
        keeps none of its memory."""
        cpi = cpi._replace(tag=deepcopy(cpi.tag))
        try:
            if options != self._estimator.options:
                self._set_up(self._estimator.method, options)
            frame = self._frames.frame(cpi)
            if (later := self._frames.later_gates(cpi, frame)) is not None:
                result = self._gated.process(frame, later, cpi.tag.get("times_s"), picture)
                self.pictured = self._gated.estimators[0]
                return result
            self.pictured = self._estimator = self._estimator.on(frame.layout)
            return self._estimator.process(frame, picture)
        except (TooLittleError, NotFiniteError) as error:
            return error
