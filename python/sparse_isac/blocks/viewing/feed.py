"""The block behind a display. It keeps only what is latest, so that no screen can slow it."""

from collections import deque
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...estimators.view import MapView
from ...model.checks import real
from ...model.frame import Frame
from ...model.layout import Layout
from ...tracking.micro_doppler import Spectrogram, SpectrogramOptions, Spectrum
from ..frames import FrameGatherer
from ..framing import FramedBlock, Framing
from ..messages import DETECTIONS_PORT, STATUS_PORT, TRACKS_PORT, report_from_pmt
from ..ports import grid_ports
from .images import SPECTRA_SHOWN
from .picture import Picture


class ViewFeed(FramedBlock):
    def __init__(
        self,
        layout: Layout,
        follows_zeros: bool,
        max_range_m: float = 0,
        max_speed_mps: float = 0,
        dynamic_range_db: float = 60,
        static: bool = False,
        leakage: bool = False,
    ) -> None:
        self._layout = layout
        self._limits: dict[str, Any] = {"max_range_m": max_range_m, "max_speed_mps": max_speed_mps}
        self._limits |= {"static": static, "leakage": leakage}
        view = MapView(layout, **self._limits)
        # One that a setter has made, until the drawing thread takes it.
        self._latest_view: list[MapView] = []
        super().__init__(grid_ports(layout))
        self._framing = Framing(layout.num, ports=layout.antennas)
        self._gatherer = FrameGatherer(layout, follows_zeros)
        self._spectrogram = Spectrogram(layout, SpectrogramOptions())
        self._spectra: deque[Spectrum] = deque(maxlen=SPECTRA_SHOWN)
        self._tracks: list[dict[str, Any]] = []
        self._filling = False
        self._frame: Frame | None = None
        self._latest: dict[str, Any] = {}
        for name, port in (
            ("detections", DETECTIONS_PORT),
            ("status", STATUS_PORT),
            ("tracks", TRACKS_PORT),
        ):
            self.listen(port, partial(self._latest.__setitem__, name))
        span_db = real("dynamic_range_db", dynamic_range_db, 10, 200)
        self.picture = Picture(view, self._spectrogram, layout.array is not None, span_db)
        self.cpi_s = layout.duration_s
        #: Whether its input came to an end, as against the flowgraph being stopped.
        self.ran_out = False

    def _change(self, **changes: Any) -> None:
        self._latest_view = [MapView(self._layout, **self._limits | changes)]
        self._limits |= changes

    def set_max_range_m(self, max_range_m: float) -> None:
        self._change(max_range_m=max_range_m)

    def set_max_speed_mps(self, max_speed_mps: float) -> None:
        self._change(max_speed_mps=max_speed_mps)

    def set_remove_static(self, remove_static: bool) -> None:
        self._change(static=remove_static)

    def set_remove_leakage(self, remove_leakage: bool) -> None:
        self._change(leakage=remove_leakage)

    def set_dynamic_range_db(self, dynamic_range_db: float) -> None:
        self.picture.maps.span_db = real("dynamic_range_db", dynamic_range_db, 10, 200)

    def set_track_id(self, track_id: int) -> None:
        """The track whose spectrogram is shown; 0 takes the strongest."""
        self._spectrogram.options = replace(self._spectrogram.options, track_id=track_id)

    def finish(self) -> None:
        self.ran_out = self.has_ended

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing = self._framing
        count = framing.run(self, min(map(len, inputs)))
        if framing.symbol == 0:
            self._filling = self._frame is None or bool(self._tracks)
        if not self._filling:
            framing.advance(self, count)
        elif self._gatherer.take(self, framing, inputs, count):
            with suppress(ValueError):  # Too little was sent to draw.
                self._use(self._gatherer.frame())
        return 0

    def _use(self, frame: Frame) -> None:
        if self._tracks:
            # They are some CPIs old, so each is moved on to this one.
            late_s = (frame.time_s or 0) - self._tracks_s
            tracks = [
                t | {"range_m": t["range_m"] - t["velocity_mps"] * late_s} for t in self._tracks
            ]
            self._spectra.extend(self._spectrogram.add(frame, tracks))
        if self._frame is None:
            self._frame = frame.copy()

    def refresh(self) -> set[str]:
        """For the drawing thread: brings `picture` up to date, and names what was new."""
        if self.has_stopped:  # Its grids end before the estimator's last reports come.
            self.drain()
        news = {name: report_from_pmt(self._latest.pop(name)) for name in list(self._latest)}
        if "tracks" in news:
            news.setdefault("detections", news["tracks"])
            self._tracks_s, self._tracks = (
                news["tracks"]["time_s"],
                news["tracks"].get("tracks") or [],
            )
        if self._latest_view:
            news["view"] = self._latest_view.pop()
        if self._spectra:
            news["spectra"] = [self._spectra.popleft() for _ in range(len(self._spectra))]
        if self._frame is not None:
            news["frame"], self._frame = self._frame, None
        self.picture.update(news)
        return set(news)
