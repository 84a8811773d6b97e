"""The radar display's block. Its window is in `widget`."""

import sys
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...estimators.view import MapView
from ...model.checks import real
from ...model.waveform import Waveform
from ..base import Block, checked
from ..frames import FrameGatherer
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
        self._gatherer = FrameGatherer(layout, waveform.varies)
        self._filling = False
        self._ready = False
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
            self._filling = not self._ready
        if self._filling:
            self._ready = self._gatherer.take(self, framing, inputs[0], count)
        else:
            framing.advance(self, count)
        return 0

    def _take(self) -> dict[str, Any]:
        """For the window's thread: whatever is new of frame, detections and status."""
        news = {name: from_pmt(self._latest.pop(name)) for name in list(self._latest)}
        if self._ready:
            with suppress(ValueError):  # Too little was sent to draw.
                frame = self._gatherer.frame()
                news["frame"] = replace(frame, values=frame.values.copy())
            self._ready = False
        return news
