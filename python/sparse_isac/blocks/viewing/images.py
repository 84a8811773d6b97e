"""The map and the spectrogram, each as levels in dB with its axes and its colour scale."""

from typing import NamedTuple

import numpy as np

from ...estimators.view import MapView
from ...model.frame import Frame
from ...tracking.micro_doppler import BINS, Spectrogram, Spectrum

SPECTRA_SHOWN = 400
_SPECTROGRAM_DB, _EMPTY_DB = 45, -300
# The velocity axis reaches this far beyond what stands out.
_MARGIN_BINS = 24

Span = tuple[float, float]


class Image(NamedTuple):
    """Its rows rise along y. `x` and `y` are its outer edges."""

    power_db: np.ndarray
    x: Span
    y: Span
    scale_db: Span


class MapImages:
    def __init__(self, view: MapView, span_db: float) -> None:
        self.view, self.span_db = view, span_db
        self._top_db: float | None = None

    def of(self, frame: Frame) -> Image | None:
        view = self.view
        if (power_db := view.power_db(frame)) is None:
            return None
        # The scale moves only in steps, so that the picture does not flicker.
        peak_db = float(power_db.max())
        if self._top_db is None or not self._top_db - 15 < peak_db <= self._top_db:
            self._top_db = 5 * float(np.ceil(peak_db / 5 + 0.4))
        step_m = view.range_m[1] - view.range_m[0]
        nearest_m = view.range_m[0] - step_m / 2 - frame.zero_m
        ranges_m = nearest_m, nearest_m + step_m * view.range_m.size
        low, high = view.speed_edges_mps
        return Image(power_db, ranges_m, (low, high), (self._top_db - self.span_db, self._top_db))


class Waterfall:
    """The latest spectra of one track."""

    def __init__(self, axes: Spectrogram) -> None:
        self._axes, self.span_s = axes, SPECTRA_SHOWN * axes.hop_s
        self._power_db = np.full((BINS, SPECTRA_SHOWN), _EMPTY_DB, np.float32)
        self._last: Spectrum | None = None

    @property
    def title(self) -> str:
        return "Micro-Doppler" + (f" of track {self._last.track_id}" if self._last else "")

    def add(self, spectra: list[Spectrum]) -> None:
        power_db, hop_s = self._power_db, self._axes.hop_s
        before, last = self._last, spectra[-1]
        self._last, shift = last, SPECTRA_SHOWN
        if before and before.track_id == last.track_id and before.time_s < last.time_s:
            shift = min(round((last.time_s - before.time_s) / hop_s), shift)
        power_db[:, :-shift], power_db[:, -shift:] = power_db[:, shift:], _EMPTY_DB
        for spectrum in spectra:
            age = round((last.time_s - spectrum.time_s) / hop_s)
            if spectrum.track_id == last.track_id and 0 <= age < SPECTRA_SHOWN:
                power_db[:, -1 - age] = 10 * np.log10(spectrum.power + np.float32(1e-30))

    def image(self) -> Image | None:
        if self._last is None:
            return None
        tops_db = self._power_db.max(axis=1)
        top_db = float(tops_db.max())
        least_db = min(max(top_db - _SPECTROGRAM_DB, np.median(tops_db) + 6), top_db)
        shown = np.flatnonzero(tops_db >= least_db)
        # The edges move in steps, so that the picture does not flicker.
        low = max((shown[0] // _MARGIN_BINS - 1) * _MARGIN_BINS, 0)
        high = min((shown[-1] // _MARGIN_BINS + 2) * _MARGIN_BINS, BINS)
        step_mps = self._axes.velocity_step_mps
        lowest_mps = self._axes.velocity_mps[low] - step_mps / 2
        speeds_mps = lowest_mps, lowest_mps + (high - low) * step_mps
        scale_db = top_db - _SPECTROGRAM_DB, top_db
        return Image(self._power_db[low:high], (-self.span_s, 0), speeds_mps, scale_db)
