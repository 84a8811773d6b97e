"""The CFAR search of the delay-Doppler periodogram.

A peak has to clear four things: the noise of the whole map, the pedestal of its own Doppler
row (where a sparse allocation puts its range sidelobes), the ridge along its own delay (where
phase noise goes), and the sidelobes that each stronger peak could have left there.
With several antennas, all this is judged in the peak's own best beam.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...kernels.cfar import Cfar
from ...model.antennas import BEAM_SLACK
from ...model.layout import wrap
from .aperture import Aperture
from .fringes import NEARLY_AS_HIGH, top_fringe
from .thresholds import line_threshold, over_estimate, over_own_mean, plane_threshold, share_on_top

# The lattice loses up to 4.1 dB (0.39), and more than this on only 6% of its area.
_LATTICE_SLACK = 0.45
_ZOOM_SLACK = 0.95
# With fewer symbols, too many Doppler rows hold a target for their median to be the noise.
_ROWS_FOR_MEDIAN = 8
# On the sidelobe envelope, for a peak's own errors. A projection leaves a second copy of the
# sidelobe that it takes out.
_SIDELOBE_MARGIN, _PROJECTED_MARGIN = 1.25, 2.0
#: A ridge is measured over so many Doppler cells to each side.
RIDGE_CELLS = 16
_RIDGE_MARGIN = 2.5
_PEDESTAL_DEVIATIONS = 4
# Beams are formed where the antennas' summed power is this many deviations above the noise's, as
# in one cell of thirty. With 16 antennas, that passes nine in ten targets at the threshold.
_SUM_DEVIATIONS = 1.9


class Peaks(NamedTuple):
    """Strongest first. `places` is (peaks, 2): delay and Doppler. Amplitudes are per element, in
    a beam, and `needed` is what the exact top must exceed."""

    places: np.ndarray
    amplitudes: np.ndarray
    needed: np.ndarray
    is_on_ridge: np.ndarray

    def only(self, kept: np.ndarray) -> "Peaks":
        return Peaks(*(part[kept] for part in self))


@lru_cache(maxsize=8)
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
        self._aperture, self.false_alarms = aperture, false_alarms
        layout = aperture.layout
        self._rows = aperture.rows
        # A beam has unit length, and each of its channels has only a share of the elements.
        parts = len(layout.parts)
        self._gain, self._noise_gain = aperture.gain / math.sqrt(parts), aperture.noise_gain / parts
        #: The RMS over the channels of a unit target's peak.
        self.picture_gain = (
            aperture.gain
            / parts
            * (math.sqrt(np.mean(layout.array.gains**4)) if layout.array else 1)
        )
        length = aperture.duration
        self.doppler_bins, range_bins = layout.lattice_shape(length)
        taps, array = _interpolation_taps(length, self.doppler_bins), layout.array
        plan = layout.positions, self.doppler_bins, range_bins, taps, aperture.row_times
        self._beam_slack = BEAM_SLACK if array else 1.0
        self._map: Any
        if array:
            least_sum = (math.sqrt(array.count - 1 / 4) + _SUM_DEVIATIONS / 2) ** 2
            self._map = aperture.plans.make(
                aperture.kernels.ArrayPeriodogram, *plan, array.beams / array.gains, least_sum
            )
        else:
            self._map = aperture.plans.make(aperture.kernels.Periodogram, *plan)

        covariance = aperture.noise_spread / aperture.noise_gain
        fringes, peaks_allowed = aperture.nearest_fringes(), false_alarms
        self._has_fringes, self._fringe = fringes[1] > NEARLY_AS_HIGH, max(fringes)
        for _ in range(2):
            if layout.has_doppler:
                self.threshold = plane_threshold(peaks_allowed, covariance, 1 / layout.symbol_step)
            else:
                self.threshold = line_threshold(peaks_allowed, covariance[0, 0])
            peaks_allowed = false_alarms / math.prod(
                share_on_top(self.threshold, f) for f in fringes
            )
            peaks_allowed /= array.noise_peaks(self.threshold) if array else 1
        squares = np.einsum("mk,mk->m", aperture.weights, aperture.weights)
        self._elements = aperture.gain**2 / float(squares.sum(dtype=float))
        self._columns = float(aperture.per_column.sum() ** 2 / (aperture.per_column**2).sum())
        # Only a few rows hold a target, so a pedestal is searched far less than the noise.
        in_row = min(line_threshold(false_alarms / 4, covariance[0, 0]), self.threshold)
        self._per_mean = min(over_own_mean(in_row, self._columns), 0.8 * self._columns)
        self._per_floor = over_estimate(in_row, self._columns / 4)
        self._many_rows = layout.rows.size >= _ROWS_FOR_MEDIAN
        self._ridge_rows, self._own_ridge = np.zeros(0, np.int32), 0.0
        if min(layout.rows.size, 1 / layout.cells[1]) >= 2 * RIDGE_CELLS:
            cells = np.r_[-RIDGE_CELLS:0, 1 : RIDGE_CELLS + 1] * layout.cells[1]
            self._ridge_rows = np.rint(cells * self.doppler_bins).astype(np.int32)
            self._own_ridge = self._sidelobes_on_ridge()
        #: Noise power per element, from the last search.
        self.noise = self._floor = 0.0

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
        size, self._settings = self._aperture.layout.size, (least_power, lost_rank)
        self._share_left = max(1 - lost_rank / size, 1 / size)
        self._margin = _PROJECTED_MARGIN if lost_rank else _SIDELOBE_MARGIN
        self._grids, self._means = grids, self._map.load(grids[:, self._rows])
        self._mean = float(self._means.sum(dtype=float)) / (self.doppler_bins * self._share_left)
        self._least = least_power * self._gain**2
        if self._many_rows:
            middle = np.partition(self._means, self.doppler_bins // 2)[self.doppler_bins // 2]
            # The median of a gamma variable lies a third of a sample below its mean.
            self._set_floor(float(middle) / (1 - 1 / (3 * self._columns * len(grids))))

    def another(self, share: float) -> "PeakFinder":
        """For a second map at the same time, with this share of the false alarms."""
        return PeakFinder(self._aperture, share * self.false_alarms)

    def load_like(self, grids: np.ndarray, other: "PeakFinder") -> None:
        self.load(grids, *other._settings)

    def _set_floor(self, floor: float) -> None:
        samples = self._elements * self._share_left * self._aperture.layout.antennas
        by_mean = over_own_mean(self.threshold, samples) * self._mean
        by_floor = over_estimate(self.threshold, samples / 4) * floor
        self._level = max(min(by_mean, by_floor), self._least)
        self._floor = min(floor, self._mean)
        self.noise = self._floor / self._noise_gain

    @property
    def is_mostly_still(self) -> bool:
        """Whether the row of zero Doppler holds echoes that are stronger than any that move."""
        return self._many_rows and self._means[0] >= max(self._means.max() / 2, 4 * self._floor)

    @property
    def is_mostly_slow(self) -> bool:
        """The same of the rows next to it, where swaying echoes show once the still are gone."""
        slow = self._means[self.rows_near(np.zeros(1), 1)].max()
        return self._many_rows and slow >= max(self._means.max() / 2, 4 * self._floor)

    @property
    def has_slow_echoes(self) -> bool:
        """Whether a row near zero Doppler, where still and swaying echoes show, holds far more
        than noise. With few symbols the rows cannot say."""
        slow = self._means[self.rows_near(np.zeros(1), 1)].max()
        return bool(slow > 1.5 * self._floor) or not self._many_rows

    @property
    def is_mostly_one_row(self) -> bool:
        """Whether one Doppler row holds more than the noise of all."""
        return bool(self._many_rows and self._means.max() > self.doppler_bins * self._floor)

    def bright_rows(self, slow_cells: float | None = None) -> np.ndarray:
        """A mask of the Doppler rows whose energy alone betrays the strongest targets. With
        `slow_cells`, only those whose energy, as one target's, would leave more than the noise
        within so many cells of zero Doppler."""
        rows = (self._means > max(2 * self._floor, 3e-3 * self._means.max())) & self._many_rows
        if slow_cells is not None:
            layout = self._aperture.layout
            dopplers = wrap(np.fft.fftfreq(self.doppler_bins)[rows], 1 / layout.symbol_step)
            beyond = np.abs(dopplers) / layout.cells[1] - slow_cells
            shares = self._columns * (self.sidelobes_beyond(beyond) / self._margin) ** 2
            rows[rows] = (self._means[rows] - self._floor) * shares > self._floor
        return rows

    def rows_near(self, dopplers: np.ndarray, cells: float) -> np.ndarray:
        """A mask of the rows within so many cells of these Dopplers."""
        bins, is_near = self.doppler_bins, np.zeros(self.doppler_bins, bool)
        reach = min(math.ceil(cells * self._aperture.layout.cells[1] * bins), bins // 2)
        is_near[
            (np.rint(dopplers * bins).astype(int)[:, None] + np.arange(-reach, reach + 1)) % bins
        ] = True
        return is_near

    def find(
        self,
        most: int,
        is_searched: np.ndarray | None = None,
        share: float = 1.0,
        with_ridges: bool = False,
    ) -> Peaks:
        """Up to `most` peaks, in all Doppler rows or in those of this mask. They need only
        this `share` of the usual height above their row's pedestal. `with_ridges` adds the highest
        peak of each ridge."""
        aperture, rows = self._aperture, np.arange(self.doppler_bins)
        if not self._many_rows:
            floors = self._map.scan(rows, self._least, self._per_mean, self._per_floor, math.inf)[3]
            self._set_floor(float(np.median(floors)))
        cfar = Cfar(
            *(
                self._level,
                self._floor,
                self.threshold,
                share * self._per_mean,
                share * self._per_floor,
            ),
            *(self._columns, self._margin, _LATTICE_SLACK, _ZOOM_SLACK * self._beam_slack),
            *(self._ridge_rows, self._own_ridge, _RIDGE_MARGIN),
        )
        rows = rows if is_searched is None else rows[is_searched]
        found = self._map.find_peaks(rows, self._means, cfar, aperture.envelope, most)
        if (is_left_out := found[:, 4] > 0).any():
            on_ridges = np.flatnonzero(is_left_out)
            cells = np.rint(found[on_ridges, 0] / aperture.layout.cells[0])
            is_left_out[on_ridges[np.unique(cells, return_index=True)[1]]] = not with_ridges
            found = found[~is_left_out]
        for peak in found if self._has_fringes else ():
            peak[1] = top_fringe(aperture, self._grids, *peak[:2])
        places = np.column_stack(aperture.layout.fold(found[:, 0], found[:, 1]))
        return Peaks(places, found[:, 2] / self._gain, found[:, 3] / self._gain, found[:, 4] > 0)

    def find_sure(
        self, most: int, is_searched: np.ndarray | None, share: float, with_ridges: bool
    ) -> Peaks:
        """Only those that the stronger ones' sidelobes could not have moved to another fringe."""
        peaks = self.find(most, is_searched, share, with_ridges)
        lobes = peaks.needed - math.sqrt(self._level) / self._gain
        return peaks.only(lobes < (1 - self._fringe) * peaks.amplitudes + 1e-6 * peaks.needed)

    def sidelobes_beyond(self, cells: np.ndarray) -> np.ndarray:
        """The most amplitude that a unit target can leave so many Doppler cells away or further."""
        heights = self._aperture.doppler_sidelobes
        rows = (2 * cells * self._aperture.layout.cells[1] * heights.size).astype(int)
        return self._margin * heights.take(rows, mode="clip")

    def floors_at(self, places: np.ndarray, energies: np.ndarray) -> np.ndarray:
        """The noise per element around each place, where a pedestal or a ridge clearly raises it.
        Elsewhere it is zero. The map still holds these energies of the targets themselves."""
        rows = np.rint(places[:, 1] * self.doppler_bins).astype(int) % self.doppler_bins
        floors = (
            self._means[rows] - energies * self._aperture.gain / self._columns
        ) * self._many_rows
        floors *= floors > self._floor * (1 + _PEDESTAL_DEVIATIONS / math.sqrt(self._columns))
        if self._ridge_rows.size:
            ridges = self._map.ridges(places[:, 0], rows, self._ridge_rows) / math.log(2)
            floors = np.maximum(floors, ridges * (ridges > _RIDGE_MARGIN * self._floor))
        return floors / self._noise_gain

    def render(
        self, grids: np.ndarray, range_bins: int, with_map: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The largest power at each range, and the map with velocity rising down the rows."""
        self._map.load(grids[:, self._rows])
        profile, cells = self._map.render(range_bins, with_map)
        scale = np.float32(self.picture_gain**-2)
        cells *= scale
        return profile * scale, np.fft.fftshift(cells, axes=0) if with_map else cells
