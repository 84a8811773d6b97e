"""Frames into Python."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..model.frame import Frame
from ..model.layout import Layout
from .frames import FrameGatherer
from .framing import FramedBlock, Framing
from .ports import grid_ports


class FrameTap(FramedBlock):
    """Calls a function with a copy of each CPI of a grid stream."""

    def __init__(
        self, layout: Layout, follows_zeros: bool, on_frame: Callable[[Frame], None]
    ) -> None:
        super().__init__(grid_ports(layout))
        self._framing = Framing(layout.num, ports=layout.antennas)
        self._gatherer, self._on_frame = FrameGatherer(layout, follows_zeros), on_frame

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = self._framing.run(self, min(map(len, inputs)))
        if self._gatherer.take(self, self._framing, inputs, count):
            with suppress(ValueError):  # Too little was sent, which the estimator says.
                self._on_frame(self._gatherer.frame().copy())
        return 0
