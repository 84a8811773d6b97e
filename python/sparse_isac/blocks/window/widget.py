"""The radar display's window."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from PyQt5 import QtCore, QtWidgets  # isort: skip  (first, so that pyqtgraph takes this Qt)
import pyqtgraph as pg

from ...estimators.view import MapView
from ...model.frame import Frame
from .table import Table
from .tracks_widget import TracksWidget

_FRAME_MS = 100
_MOST_OF_A_CORE = 0.15
_COLUMNS = {
    "Range\n(m)": ("range_m", ".3f"),
    "± m": ("range_std_m", ".3f"),
    "Velocity\n(m/s)": ("velocity_mps", "+.2f"),
    "± m/s": ("velocity_std_mps", ".3f"),
    "Angle\n(°)": ("angle_deg", "+.2f"),
    "SNR\n(dB)": ("snr_db", ".1f"),
    "Extent\n(m)": ("range_extent_m", ".1f"),
    "Extent\n(m/s)": ("velocity_extent_mps", ".1f"),
}
_RED = "#ff4040"
_MARK = {"size": 14, "pen": {"color": _RED, "width": 2}, "brush": None}


def require_application() -> None:
    if QtWidgets.QApplication.instance() is None:
        raise ValueError("the radar display needs a QApplication; in GRC, generate for QT GUI")


def _outlines(targets: list[dict[str, Any]]) -> np.ndarray:
    """(2, any): a box around each body, with NaN between the boxes."""
    keys = "range_m", "velocity_mps", "range_extent_m", "velocity_extent_mps"
    rows = np.reshape([[target.get(key) or 0 for key in keys] for target in targets], (-1, 1, 4))
    bodies = rows[rows[:, 0, 2:].any(axis=1)]
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1), (np.nan, np.nan)]) / 2
    return (bodies[..., :2] + corners * bodies[..., 2:]).reshape(-1, 2).T


class RadarWidget(QtWidgets.QWidget):
    def __init__(
        self,
        view: MapView,
        tracks: TracksWidget,
        dynamic_range_db: float,
        take: Callable[[], dict[str, Any]],
    ) -> None:
        super().__init__()
        self._view, self.span_db, self._take = view, dynamic_range_db, take
        self._top_db: float | None = None
        self._clock_s = time.thread_time()
        self.frames = 0

        self._map, self._profile = pg.PlotWidget(), pg.PlotWidget()
        self._image = pg.ImageItem(axisOrder="row-major")
        self._bar = pg.ColorBarItem(
            colorMap=pg.colormap.get("viridis"), interactive=False, label="Power (dB)"
        )
        self._map.addItem(self._image)
        self._bar.setImageItem(self._image, insert_in=self._map.getPlotItem())
        self._curve = self._profile.plot(pen="#ffd040")
        self._on_map, self._on_profile = pg.ScatterPlotItem(**_MARK), pg.ScatterPlotItem(**_MARK)
        for plot, marks, label in (
            (self._map, self._on_map, "Velocity (m/s, approaching)"),
            (self._profile, self._on_profile, "Power (dB)"),
        ):
            plot.addItem(marks)
            plot.setLabels(bottom="Range (m)", left=label)
        self.extents = pg.PlotCurveItem(pen=_RED, connect="finite")
        self._map.addItem(self.extents)
        self._show_view(view)

        self.table = Table(_COLUMNS, ("angle_deg", "range_extent_m", "velocity_extent_mps"))
        self.status, self._caption = QtWidgets.QLabel(), QtWidgets.QLabel("Waiting for a CPI")

        grid = QtWidgets.QGridLayout(self)
        grid.addWidget(self._caption, 0, 0)
        grid.addWidget(self.status, 0, 1)
        grid.addWidget(self._map, 1, 0, 2, 1)
        grid.addWidget(self._profile, 1, 1)
        grid.addWidget(self.table, 2, 1)
        self.tracks = tracks
        grid.addWidget(tracks, 3, 0, 1, 2)
        tracks.hide()
        for line in (0, 1):
            grid.setColumnStretch(line, 1)
            grid.setRowStretch(line + 1, 1)
        self.setMinimumSize(1080, 440)
        self._timer = QtCore.QTimer(self, timeout=self._redraw)
        self._timer.start(_FRAME_MS)

    def _show_view(self, view: MapView) -> None:
        self._view = view
        self._zero_m: float | None = None
        for plot in (self._map, self._profile):
            plot.setXRange(view.range_m[0], view.range_m[-1], padding=0)
        self._map.setYRange(*view.speed_edges_mps, padding=0)

    def showEvent(self, event: Any) -> None:
        """GRC opens a small window and would scroll it. This widens it, as the screen allows."""
        self._widen_window()

    def _widen_window(self) -> None:
        window = self.window()
        wanted = (
            self.parentWidget().minimumSizeHint() + QtCore.QSize(48, 48)
            if self.parentWidget()
            else self.size()
        )
        window.resize(window.size().expandedTo(wanted.boundedTo(self.screen().availableSize())))

    def _redraw(self) -> None:
        # Painting happens between these calls, so the thread's own clock tells what it cost.
        spent_s, self._clock_s = time.thread_time() - self._clock_s, time.thread_time()
        self._timer.setInterval(int(min(max(1e3 * spent_s / _MOST_OF_A_CORE, _FRAME_MS), 500)))
        news = self._take()
        if "view" in news:
            self._show_view(news["view"])
        if "frame" in news:
            self._draw_map(news["frame"])
        if "detections" in news:
            self._draw_targets(news["detections"])
        if "status" in news:
            self._draw_status(news["status"])
        if "tracks" in news:
            self._draw_tracks(news["tracks"].get("tracks") or [])
        if "spectra" in news:
            self.tracks.draw_spectra(news["spectra"])

    def _draw_tracks(self, tracks: list[dict[str, Any]]) -> None:
        if self.tracks.isHidden():
            self.tracks.show()
            self.layout().setRowStretch(3, 2)
            self.setMinimumHeight(self.minimumHeight() + self.tracks.minimumHeight())
            QtCore.QTimer.singleShot(0, self._widen_window)
        self.tracks.draw_tracks(tracks)

    def _draw_map(self, frame: Frame) -> None:
        view, zero_m = self._view, frame.zero_m
        power_db = view.power_db(frame)
        if power_db is None:
            return
        # The scale moves only in steps, so that the picture does not flicker.
        peak_db = float(power_db.max())
        if self._top_db is None or not self._top_db - 15 < peak_db <= self._top_db:
            self._top_db = 5 * np.ceil(peak_db / 5 + 0.4)
        if (levels := (self._top_db - self.span_db, self._top_db)) != tuple(self._bar.levels()):
            self._bar.setLevels(levels)
            self._profile.setYRange(*levels, padding=0)
        self._image.setImage(power_db, autoLevels=False)
        if zero_m != self._zero_m:
            self._zero_m, step = zero_m, view.range_m[1] - view.range_m[0]
            low, high = view.speed_edges_mps
            self._image.setRect(
                QtCore.QRectF(
                    view.range_m[0] - step / 2 - zero_m, low, step * view.range_m.size, high - low
                )
            )
        self._curve.setData(view.range_m - zero_m, power_db.max(axis=0))
        self.frames += 1

    def _draw_targets(self, report: dict[str, Any]) -> None:
        targets = report["targets"]
        ranges = [target["range_m"] for target in targets]
        self._on_map.setData(ranges, [target["velocity_mps"] or 0 for target in targets])
        self._on_profile.setData(ranges, [target["power_db"] for target in targets])
        self.extents.setData(*_outlines(targets))
        self.table.fill(targets)
        capped = ", and the cap was hit" if report["truncated"] else ""
        self._caption.setText(
            f"CPI {report['cpi']}, {report['method']}: {len(targets)} found{capped}"
        )

    def _draw_status(self, status: dict[str, Any]) -> None:
        good = status["locked"] and not status["stalled"]
        state = "STALLED" if status["stalled"] else "Locked" if good else "NO LOCK"
        self.status.setText(
            f"<b style='color:{'green' if good else 'red'}'>{state}</b> &nbsp; dropped"
            f" {status['dropped']}, overflows {status['overflows']}, late {status['late_bursts']},"
            f" clipped {status['clipped']}"
        )
