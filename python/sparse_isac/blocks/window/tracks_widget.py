"""The part of the window that shows tracks: a plan view, their table, and one's spectrogram."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from PyQt5 import QtCore, QtWidgets  # isort: skip  (first, so that pyqtgraph takes this Qt)
import pyqtgraph as pg

from ..viewing.images import Image
from ..viewing.picture import Picture
from ..viewing.plan import Point
from .table import Table

_COLOURS = 9


def rectangle_of(image: Image) -> Any:
    return QtCore.QRectF(
        QtCore.QPointF(image.x[0], image.y[0]), QtCore.QPointF(image.x[1], image.y[1])
    )


def coordinates(points: Iterable[Point]) -> np.ndarray:
    """(2, any)"""
    return np.reshape(list(points), (-1, 2)).T


class _Trail:
    def __init__(self, plot: Any, number: int, extent_width: int) -> None:
        colour = pg.intColor(number - 1, _COLOURS, minValue=200)
        self.line = pg.PlotCurveItem(pen=pg.mkPen(colour))
        self.extent = pg.PlotCurveItem(pen=pg.mkPen(colour, width=extent_width))
        self.label = pg.TextItem(f"\N{BLACK CIRCLE} {number}", colour, anchor=(0.25, 0.5))
        self.items = self.line, self.extent, self.label
        for item in self.items:
            plot.addItem(item)


class TracksWidget(QtWidgets.QWidget):
    def __init__(self, picture: Picture, choose: Callable[[int], None]) -> None:
        super().__init__()
        self._picture, plan = picture, picture.plan
        self._trails: dict[int, _Trail] = {}
        self._spans: Any = None
        self.plan, self.spectrogram = pg.PlotWidget(), pg.PlotWidget()
        self.plan.setLabels(bottom=plan.labels[0], left=plan.labels[1])
        if plan.has_angles:
            self.plan.setAspectLocked()
            self.plan.plot([0], [0], symbol="t1", symbolBrush="w")
        self.plan.showGrid(x=True, y=True, alpha=0.3)
        self._image = pg.ImageItem(axisOrder="row-major")
        self._image.setLookupTable(pg.colormap.get("viridis").getLookupTable(nPts=256))
        self.spectrogram.addItem(self._image)
        self.spectrogram.setLabels(bottom="Time before now (s)", left="Velocity (m/s)")
        self.spectrogram.setXRange(-picture.waterfall.span_s, 0, padding=0)
        self.table = Table(picture.track_table)
        self.table.verticalHeader().hide()
        self.table.setSelectionBehavior(QtWidgets.QAbstractItemView.SelectRows)
        self.table.cellClicked.connect(lambda row, _: choose(int(self.table.item(row, 0).text())))
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for part, stretch in ((self.plan, 3), (self.table, 3), (self.spectrogram, 4)):
            row.addWidget(part, stretch)
        self.setMinimumHeight(280)

    def draw_tracks(self) -> None:
        plan = self._picture.plan
        self.table.draw()
        for number in self._trails.keys() - plan.trails.keys():
            for item in self._trails.pop(number).items:
                self.plan.removeItem(item)
        for number, points in plan.trails.items():
            if number not in self._trails:
                self._trails[number] = _Trail(self.plan, number, 4 if plan.has_angles else 1)
            trail = self._trails[number]
            trail.line.setData(*coordinates(points))
            trail.extent.setData(*coordinates(plan.extents[number]))
            trail.label.setPos(*points[-1])
        if plan.spans != self._spans:  # Else the user's zoom stays.
            self._spans = plan.spans
            self.plan.setRange(xRange=plan.spans[0], yRange=plan.spans[1])

    def draw_spectra(self) -> None:
        if image := self._picture.waterfall.image():
            self.spectrogram.setTitle(self._picture.waterfall.title)
            self._image.setImage(image.power_db, levels=image.scale_db)
            self._image.setRect(rectangle_of(image))
            self.spectrogram.setYRange(*image.y, padding=0)
