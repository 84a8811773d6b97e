"""The radar display's window."""

import html
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from PyQt5 import QtCore, QtWidgets  # isort: skip  (first, so that pyqtgraph takes this Qt)
import pyqtgraph as pg

from ..viewing.images import Image
from ..viewing.picture import Health, Picture
from ..viewing.plan import RANGE_AXIS, VELOCITY_AXIS
from .table import Table
from .tracks_widget import TracksWidget, coordinates, rectangle_of

_FRAME_MS = 100
_MOST_OF_A_CORE = 0.15
_RED = "#ff4040"
_MARK = {"size": 14, "pen": {"color": _RED, "width": 2}, "brush": None}


def require_application() -> None:
    if QtWidgets.QApplication.instance() is None:
        raise ValueError("the radar display needs a QApplication; in GRC, generate for QT GUI")


class RadarWidget(QtWidgets.QWidget):
    def __init__(
        self, picture: Picture, tracks: TracksWidget, refresh: Callable[[], set[str]]
    ) -> None:
        super().__init__()
        self._picture, self._refresh = picture, refresh
        self._drawn: Image | None = None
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
            (self._map, self._on_map, VELOCITY_AXIS),
            (self._profile, self._on_profile, "Power (dB)"),
        ):
            plot.addItem(marks)
            plot.setLabels(bottom=RANGE_AXIS, left=label)
        self.extents = pg.PlotCurveItem(pen=_RED, connect="finite")
        self._map.addItem(self.extents)
        self._show_view()

        self.table = Table(picture.target_table)
        self.status, self._caption = QtWidgets.QLabel(), QtWidgets.QLabel(picture.caption)
        self._caption.setTextFormat(QtCore.Qt.PlainText)
        self.status.setWordWrap(True)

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

    def _show_view(self) -> None:
        view = self._picture.maps.view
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
        news, picture = self._refresh(), self._picture
        if "view" in news:
            self._show_view()
        if (image := picture.map()) and image is not self._drawn:
            self._draw_map(image)
        if "detections" in news:
            self._draw_targets()
        if "status" in news and picture.health:
            self._draw_health(picture.health)
        if "tracks" in news:
            self._draw_tracks()
        if "spectra" in news:
            self.tracks.draw_spectra()

    def _draw_tracks(self) -> None:
        if self.tracks.isHidden():
            self.tracks.show()
            self.layout().setRowStretch(3, 2)
            self.setMinimumHeight(self.minimumHeight() + self.tracks.minimumHeight())
            QtCore.QTimer.singleShot(0, self._widen_window)
        self.tracks.draw_tracks()

    def _draw_map(self, image: Image) -> None:
        if image.scale_db != tuple(self._bar.levels()):
            self._bar.setLevels(image.scale_db)
            self._profile.setYRange(*image.scale_db, padding=0)
        self._image.setImage(image.power_db, autoLevels=False)
        self._image.setRect(rectangle_of(image))
        profile_db = image.power_db.max(axis=0)
        self._curve.setData(np.linspace(*image.x, 2 * profile_db.size + 1)[1::2], profile_db)
        self._drawn, self.frames = image, self.frames + 1

    def _draw_targets(self) -> None:
        picture = self._picture
        ranges_m, velocities_mps, powers_db = np.reshape(picture.marks, (-1, 3)).T
        self._on_map.setData(ranges_m, velocities_mps)
        self._on_profile.setData(ranges_m, powers_db)
        apart = (point for box in picture.boxes for point in (*box, (np.nan, np.nan)))
        self.extents.setData(*coordinates(apart))
        self.table.draw()
        self._caption.setText(picture.caption)

    def _draw_health(self, health: Health) -> None:
        colour = "green" if health.is_good else "red"
        self.status.setText(
            f"<b style='color:{colour}'>{health.state}</b> &nbsp; {html.escape(health.details)}"
        )
