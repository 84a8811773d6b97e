"""The part of the window that shows tracks: a plan view, their table, and one's spectrogram."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from PyQt5 import QtCore, QtWidgets  # isort: skip  (first, so that pyqtgraph takes this Qt)
import pyqtgraph as pg

from ...estimators.view import MapView
from ...tracking.micro_doppler import BINS, Spectrogram, Spectrum
from .table import Table

SPECTRA_SHOWN = 400
_TRAIL_POINTS, _MOST_DRAWN, _COLOURS = 150, 32, 9
_SPECTROGRAM_DB = 45
# The velocity axis reaches this far beyond what stands out.
_MARGIN_BINS = 24
_COLUMNS = {
    "Track": ("id", "d"),
    "Range\n(m)": ("range_m", ".2f"),
    "Velocity\n(m/s)": ("velocity_mps", "+.2f"),
    "Angle\n(°)": ("angle_deg", "+.1f"),
    "Extent\n(m)": ("range_extent_m", ".1f"),
}


class _Trail:
    def __init__(self, plot: Any, number: int) -> None:
        colour = pg.intColor(number - 1, _COLOURS, minValue=200)
        self.points: deque[tuple[float, float]] = deque(maxlen=_TRAIL_POINTS)
        self.line = pg.PlotCurveItem(pen=pg.mkPen(colour))
        self.label = pg.TextItem(f"\N{BLACK CIRCLE} {number}", colour, anchor=(0.25, 0.5))
        for item in (self.line, self.label):
            plot.addItem(item)

    def extend(self, point: tuple[float, float]) -> None:
        self.points.append(point)
        self.line.setData(*np.array(self.points).T)
        self.label.setPos(*point)


class TracksWidget(QtWidgets.QWidget):
    """Without angles, the trails are drawn in range and velocity."""

    def __init__(
        self, view: MapView, axes: Spectrogram, has_angles: bool, choose: Callable[[int], None]
    ) -> None:
        super().__init__()
        self._axes, self._has_angles = axes, has_angles
        self._trails: dict[int, _Trail] = {}
        self._levels_db = np.full((BINS, SPECTRA_SHOWN), -300, np.float32)
        self._last: Spectrum | None = None
        self.plan, self.spectrogram = pg.PlotWidget(), pg.PlotWidget()
        if has_angles:
            self.plan.setLabels(bottom="Along the array (m)", left="Broadside (m)")
            self.plan.setAspectLocked()
            self.plan.plot([0], [0], symbol="t1", symbolBrush="w")
        else:
            self.plan.setLabels(bottom="Range (m)", left="Velocity (m/s, approaching)")
            self.plan.setRange(xRange=view.range_m[[0, -1]], yRange=view.speed_edges_mps, padding=0)
        self.plan.showGrid(x=True, y=True, alpha=0.3)
        self._reach_m = 0.0
        self._image = pg.ImageItem(axisOrder="row-major")
        self._image.setLookupTable(pg.colormap.get("viridis").getLookupTable(nPts=256))
        self.spectrogram.addItem(self._image)
        self.spectrogram.setLabels(bottom="Time before now (s)", left="Velocity (m/s)")
        self.spectrogram.setXRange(-SPECTRA_SHOWN * axes.hop_s, 0, padding=0)
        self.table = Table(_COLUMNS, ("angle_deg", "range_extent_m"))
        self.table.verticalHeader().hide()
        self.table.setSelectionBehavior(QtWidgets.QAbstractItemView.SelectRows)
        self.table.cellClicked.connect(lambda row, _: choose(int(self.table.item(row, 0).text())))
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for part, stretch in ((self.plan, 3), (self.table, 3), (self.spectrogram, 4)):
            row.addWidget(part, stretch)
        self.setMinimumHeight(280)

    def draw_tracks(self, tracks: list[dict[str, Any]]) -> None:
        tracks = tracks[:_MOST_DRAWN]
        self.table.fill(tracks)
        for number in self._trails.keys() - {track["id"] for track in tracks}:
            trail = self._trails.pop(number)
            for item in (trail.line, trail.label):
                self.plan.removeItem(item)
        keys = ("x_m", "y_m") if self._has_angles else ("range_m", "velocity_mps")
        for track in tracks:
            if track["id"] not in self._trails:
                self._trails[track["id"]] = _Trail(self.plan, track["id"])
            # The autocorrelation gives no angle, and its tracks are drawn at broadside.
            point = (
                (track[keys[0]], track[keys[1]])
                if track[keys[0]] is not None
                else (0, track["range_m"])
            )
            self._trails[track["id"]].extend(point)
            if self._has_angles and track["range_m"] > self._reach_m:
                self._reach_m = 1.25 * track["range_m"]
                self.plan.setRange(
                    xRange=(-0.6 * self._reach_m, 0.6 * self._reach_m), yRange=(0, self._reach_m)
                )

    def draw_spectra(self, spectra: list[Spectrum]) -> None:
        axes, levels_db = self._axes, self._levels_db
        spectra = [spectrum for spectrum in spectra if spectrum.track_id == spectra[-1].track_id]
        last, self._last = self._last, spectra[-1]
        shift = SPECTRA_SHOWN
        if (
            last is not None
            and last.track_id == self._last.track_id
            and last.time_s < self._last.time_s
        ):
            shift = min(round((self._last.time_s - last.time_s) / axes.hop_s), shift)
        else:
            self.spectrogram.setTitle(f"Micro-Doppler of track {self._last.track_id}")
        levels_db[:, :-shift], levels_db[:, -shift:] = levels_db[:, shift:], -300
        for spectrum in spectra:
            if (
                0
                <= (age := round((self._last.time_s - spectrum.time_s) / axes.hop_s))
                < SPECTRA_SHOWN
            ):
                levels_db[:, -1 - age] = 10 * np.log10(spectrum.power + np.float32(1e-30))
        tops_db = levels_db.max(axis=1)
        top_db = float(tops_db.max())
        shown = np.flatnonzero(
            tops_db >= min(max(top_db - _SPECTROGRAM_DB, np.median(tops_db) + 6), top_db)
        )
        # The edges move in steps, so that the picture does not flicker.
        low = max((shown[0] // _MARGIN_BINS - 1) * _MARGIN_BINS, 0)
        high = min((shown[-1] // _MARGIN_BINS + 2) * _MARGIN_BINS, BINS)
        self._image.setImage(levels_db[low:high], levels=(top_db - _SPECTROGRAM_DB, top_db))
        step_mps, span_s = axes.velocity_step_mps, SPECTRA_SHOWN * axes.hop_s
        lowest_mps = axes.velocity_mps[low] - step_mps / 2
        self._image.setRect(QtCore.QRectF(-span_s, lowest_mps, span_s, (high - low) * step_mps))
        self.spectrogram.setYRange(lowest_mps, lowest_mps + (high - low) * step_mps, padding=0)
