"""The radar display's block. Its window is in `widget`."""

import sys
from typing import Any

import numpy as np

from ...estimators.view import MapView
from ...model.checks import real
from ...model.waveform import Waveform
from ..base import Block, checked
from ..framing import Framing
from ..messages import DETECTIONS_PORT, STATUS_PORT, from_pmt

# Drawing holds the GIL. At Python's default of 5 ms, each work call could wait that long.
_SWITCH_INTERVAL_S = 2e-4


class RadarDisplay(Block):
    """A Qt window part: range-Doppler map, range profile, target table and radio status.

    Input: the channel grid. Ports: `detections` from an estimator, `status` from the aligner.
    Add `widget` to a layout. It draws up to ten times a second, and lets other CPIs go by.
    The map is the zero-filled periodogram, so it shows the sidelobes that `refined` sees
    through. A limit of 0 picks one from the waveform.
    """

    def __init__(
        self,
        waveform: Waveform,
        *,
        max_range_m: float = 0,
        max_speed_mps: float = 0,
        dynamic_range_db: float = 60,
        remove_static: bool = False,
        remove_leakage: bool = False,
    ) -> None:
        from .widget import RadarWidget

        layout = checked(waveform).layout
        view = MapView(layout, max_range_m, max_speed_mps, remove_static, remove_leakage)
        super().__init__([(np.complex64, waveform.width)])
        self._framing = Framing(layout.num)
        self._grid = np.zeros(layout.used.shape, np.complex64)
        self._filling = False
        self._ready: dict[str, Any] | None = None
        self._latest: dict[str, Any] = {}
        for name, port in (("detections", DETECTIONS_PORT), ("status", STATUS_PORT)):
            self.listen(port, lambda message, name=name: self._latest.update({name: message}))  # type: ignore[misc]
        self.widget = RadarWidget(
            view, real("dynamic_range_db", dynamic_range_db, 10, 200), self._take
        )
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL_S))

    def reset(self) -> None:
        self._framing.reset()

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing = self._framing
        count = framing.run(self, len(inputs[0]))
        if framing.symbol == 0:
            self._filling = self._ready is None
        if self._filling:
            self._grid[framing.symbol : framing.symbol + count] = inputs[0][:count]
        tag = framing.tag
        if framing.advance(self, count) and self._filling:
            self._ready = tag
        return 0

    def _take(self) -> dict[str, Any]:
        """For the window's thread: whatever is new of grid, zero_m, detections and status."""
        news = {name: from_pmt(self._latest.pop(name)) for name in list(self._latest)}
        if self._ready is not None:
            news |= {"grid": self._grid.copy(), "zero_m": self._ready.get("zero_m", 0)}
            self._ready = None
        return news
