"""The CFAR search of the delay-Doppler periodogram.

A peak has to clear four things: the noise of the whole map, the pedestal of its own Doppler
row (where a sparse allocation puts its range sidelobes), the ridge along its own delay (where
phase noise goes), and the sidelobes that each stronger peak could have left there.
With several antennas, all this is judged in the peak's own best beam.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...model.antennas import BEAM_SLACK
from ...model.lattice import lattice_shape
from .aperture import Aperture
from .fringes import NEARLY_AS_HIGH, top_fringe
from .thresholds import line_threshold, over_estimate, over_own_mean, plane_threshold, share_on_top

# The lattice loses up to 4.1 dB (0.39), and more than this on only 6% of its area.
_LATTICE_SLACK = 0.45
_ZOOM_SLACK = 0.95
_BATCH = 192
_MOST_BATCHES = 16
# With fewer symbols, too many Doppler rows hold a target for their median to be the noise.
_ROWS_FOR_MEDIAN = 8
# On the sidelobe envelope, for a peak's own errors. A projection leaves a second copy of the
# sidelobe that it takes out.
_SIDELOBE_MARGIN, _PROJECTED_MARGIN = 1.25, 2.0
_RIDGE_CELLS = 16
_RIDGE_MARGIN = 2.5
# Beams are formed where the antennas' summed power is this many deviations above the noise's, as
# in one cell of thirty. With 16 antennas, that passes nine in ten targets at the threshold.
_SUM_DEVIATIONS = 1.9


class Peak(NamedTuple):
    """Amplitudes are per element, in a beam. `needed` is what the exact top must exceed."""

    delay: float
    doppler: float
    amplitude: float
    needed: float
    noise: float


def _interpolation_taps(symbols: int, bins: int) -> np.ndarray:
    """Least-squares weights on five Doppler rows, for nine places from a row below to above."""
    if bins == 1:
        return np.array([[0, 0, 1, 0, 0]], np.complex64)
    time = np.linspace(0, symbols - 1, min(symbols, 32)) / bins
    rows, wanted = (
        np.exp(-2j * np.pi * np.outer(time, at)) for at in (np.arange(-2, 3), np.linspace(-1, 1, 9))
    )
    return np.linalg.lstsq(rows, wanted, rcond=1e-4)[0].T.astype(np.complex64)


class PeakFinder:
    def __init__(self, aperture: Aperture, false_alarms: float) -> None:
        self._aperture = aperture
        layout = aperture.layout
        self._rows = aperture.rows
        length = aperture.duration
        self.doppler_bins, range_bins = lattice_shape(layout, length)
        self._range_bins = range_bins
        taps, array = _interpolation_taps(length, self.doppler_bins), layout.array
        plan = layout.positions, self.doppler_bins, range_bins, taps, aperture.row_times
        self._beam_slack = BEAM_SLACK if array else 1.0
        self._map: Any
        if array:
            least_sum = (math.sqrt(array.count - 1 / 4) + _SUM_DEVIATIONS / 2) ** 2
            self._map = aperture.kernels.ArrayPeriodogram(*plan, array.beams, least_sum)
        else:
            self._map = aperture.kernels.Periodogram(*plan)

        covariance = aperture.noise_spread / aperture.noise_gain
        fringes, peaks_allowed = aperture.nearest_fringes(), false_alarms
        self._has_fringes = fringes[1] > NEARLY_AS_HIGH
        for _ in range(2):
            if layout.has_doppler:
                self.threshold = plane_threshold(peaks_allowed, covariance, 1 / layout.symbol_step)
            else:
                self.threshold = line_threshold(peaks_allowed, covariance[0, 0])
            peaks_allowed = false_alarms / math.prod(
                share_on_top(self.threshold, f) for f in fringes
            )
            peaks_allowed /= array.noise_peaks(self.threshold) if array else 1
        self._elements = aperture.gain**2 / float(np.square(aperture.weights).sum(dtype=float))
        self._columns = float(aperture.per_column.sum() ** 2 / (aperture.per_column**2).sum())
        # Only a few rows hold a target, so a pedestal is searched far less than the noise.
        in_row = min(line_threshold(false_alarms / 4, covariance[0, 0]), self.threshold)
        self._per_mean = min(over_own_mean(in_row, self._columns), 0.8 * self._columns)
        self._per_floor = over_estimate(in_row, self._columns / 4)
        self._many_rows = layout.rows.size >= _ROWS_FOR_MEDIAN
        self._ridge_rows = np.zeros(0, np.int32)
        if min(layout.rows.size, 1 / layout.cells[1]) >= 2 * _RIDGE_CELLS:
            cells = np.r_[-_RIDGE_CELLS:0, 1 : _RIDGE_CELLS + 1] * layout.cells[1]
            self._ridge_rows = np.rint(cells * self.doppler_bins).astype(np.int32)
            self._own_ridge = self._sidelobes_on_ridge()
        #: Noise power per element, from the last search.
        self.noise = 0.0

    def _sidelobes_on_ridge(self) -> float:
        """What a clean target adds to the ridge under itself, for a power of 1. Even symbols
        add little; symbols at random times or in bursts add much."""
        aperture, layout = self._aperture, self._aperture.layout
        if layout.kernel_times is None and np.ptp(layout.per_symbol[self._rows]) == 0:
            return 0.0
        lobes = aperture.doppler_moments(self._ridge_rows / self.doppler_bins)[:, 0]
        # The rows straddle the target, and so meet other sidelobes than these.
        return _RIDGE_MARGIN * float(np.median(np.abs(lobes) ** 2)) / math.log(2)

    def load(self, grids: np.ndarray, least_power: float, lost_rank: float) -> None:
        """Takes grids that already carry the weights and the window. `lost_rank` is how many
        dimensions a projection has taken out of each."""
        size = self._aperture.layout.size
        self._share_left = max(1 - lost_rank / size, 1 / size)
        self._margin = _PROJECTED_MARGIN if lost_rank else _SIDELOBE_MARGIN
        self._grids, self._means = grids, self._map.load(grids[:, self._rows])
        self._mean = float(self._means.mean(dtype=float)) / self._share_left
        self._least = least_power * self._aperture.gain**2
        if self._many_rows:
            middle = np.partition(self._means, self.doppler_bins // 2)[self.doppler_bins // 2]
            # The median of a gamma variable lies a third of a sample below its mean.
            self._set_floor(float(middle) / (1 - 1 / (3 * self._columns * len(grids))))

    def _set_floor(self, floor: float) -> None:
        samples = self._elements * self._share_left * len(self._grids)
        by_mean = over_own_mean(self.threshold, samples) * self._mean
        by_floor = over_estimate(self.threshold, samples / 4) * floor
        self._level = max(min(by_mean, by_floor), self._least)
        self._floor = min(floor, self._mean)
        self.noise = self._floor / self._aperture.noise_gain

    @property
    def is_mostly_still(self) -> bool:
        """Whether the row of zero Doppler holds echoes that are stronger than any that move."""
        return self._many_rows and self._means[0] >= max(self._means.max() / 2, 4 * self._floor)

    @property
    def is_mostly_slow(self) -> bool:
        """The same of the rows next to it, where swaying echoes show once the still are gone."""
        if not self._many_rows:
            return False
        reach = max(round(self._aperture.layout.cells[1] * self.doppler_bins), 1)
        slow = max(self._means[: reach + 1].max(), self._means[-reach:].max())
        return bool(slow >= max(self._means.max() / 2, 4 * self._floor))

    def bright_rows(self) -> np.ndarray:
        """The Doppler rows whose energy alone betrays the strongest targets."""
        if not self._many_rows:
            return np.zeros(0, int)
        return np.flatnonzero(self._means > max(2 * self._floor, 3e-3 * self._means.max()))

    def find(self, most: int, rows: np.ndarray | None = None) -> tuple[list[Peak], bool]:
        """Up to `most` peaks in these rows (or all), and whether candidates were left over."""
        if rows is None:
            rows = np.arange(self.doppler_bins)
        least = self._level if self._many_rows else self._least
        row, column, power, floors = self._map.scan(
            rows, least, self._per_mean, self._per_floor, _LATTICE_SLACK
        )
        if not self._many_rows:
            self._set_floor(float(np.median(floors)))
        self._floors = np.zeros(self.doppler_bins)
        self._floors[rows] = floors
        order = (-power).argsort(kind="stable")
        if not self._many_rows:
            order = order[power[order] > _LATTICE_SLACK * self._level]
        peaks: list[Peak] = []
        for _ in range(_MOST_BATCHES):
            if not order.size or len(peaks) >= most:
                break
            known = len(peaks)
            batch, order = np.sort(order[:_BATCH]), order[_BATCH:]  # By row, for the cache.
            self._judge(row[batch], column[batch], peaks, most)
            if order.size and len(peaks) > known:
                delays = (column[order] + row[order] % 2 / 2) / self._range_bins
                lobes = self._sidelobes(peaks[known:], delays, row[order] / self.doppler_bins)
                order = order[np.sqrt(power[order]) > lobes * self._aperture.gain]
        return peaks, len(peaks) >= most

    def _sidelobes(self, peaks: list[Peak], delays: np.ndarray, dopplers: np.ndarray) -> Any:
        """The most that these peaks can leave at those places."""
        envelope = self._aperture.envelope
        return sum(
            envelope(delays, dopplers, p.delay, p.doppler) * (self._margin * p.amplitude)
            for p in peaks
        )

    def _judge(self, rows: np.ndarray, columns: np.ndarray, peaks: list[Peak], most: int) -> None:
        """Appends those candidates that pass, strongest first."""
        gain = self._aperture.gain
        delays, dopplers, powers, in_row = self._map.zoom(rows, columns)
        needed = np.full(rows.size, math.sqrt(self._level) / gain)
        needed += self._sidelobes(peaks, delays, dopplers)
        generous = np.sqrt(powers) / (gain * math.sqrt(_ZOOM_SLACK * self._beam_slack))
        in_rows: list[tuple[int, float]] = []
        while len(peaks) < most:
            generous[generous < needed] = 0
            i = int(generous.argmax())
            if not generous[i]:
                return
            generous[i] = 0
            delay, row, power = delays.item(i), rows.item(i), powers.item(i)
            stronger = sum(
                taken for at, taken in in_rows if (at - row + 1) % self.doppler_bins <= 2
            )
            levels = self._means.item(row), self._floors.item(row)
            if self._aperture.layout.array:
                levels = self._map.steer(row, columns.item(i))
            if self._in_pedestal(in_row.item(i), *levels, stronger):
                continue
            doppler = dopplers.item(i)
            if self._has_fringes:
                doppler = top_fringe(self._aperture, self._grids, delay, doppler)
            place = self._aperture.layout.fold(delay, doppler)
            peak = Peak(*place, math.sqrt(power) / gain, needed.item(i), self.noise)
            # What lies on a ridge is no target, but has range sidelobes like one.
            needed += self._sidelobes([peak], delays, dopplers)
            if power > self.threshold * self._ridge(delay, row, power):
                peaks.append(peak)
                in_rows.append((row, in_row.item(i)))

    def _in_pedestal(self, power: float, mean: float, floor: float, stronger: float) -> bool:
        """`mean` and `floor` are its row's. The `stronger` peaks' power is left out, as their
        sidelobes are allowed for."""
        mean = max(mean - stronger / self._columns, mean / 2)
        pedestal = (mean * self._columns - power) / max(self._columns - 1, 1)
        raised = pedestal > self._floor * (1 + 3 / math.sqrt(self._columns))
        return raised and power < min(self._per_mean * mean, self._per_floor * floor)

    def _ridge(self, delay: float, row: int, power: float) -> float:
        """Mean power along Doppler near a peak, where that is clearly more than the noise."""
        if not self._ridge_rows.size:
            return 0
        ridge = self._map.median_along_doppler(delay, self._ridge_rows + row) / math.log(2)
        ridge -= self._own_ridge * power
        return 1.5 * ridge if ridge > _RIDGE_MARGIN * self._floor else 0

    def render(
        self, grids: np.ndarray, range_bins: int, with_map: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The largest power at each range, and the map with velocity rising down the rows."""
        self._map.load(grids[:, self._rows])
        profile, cells = self._map.render(range_bins, with_map)
        scale = np.float32(self._aperture.gain**-2)
        cells *= scale
        return profile * scale, np.fft.fftshift(cells, axes=0) if with_map else cells
