"""The zero-filled 2-D periodogram, whose peak is the ML estimate for one target.

Two things that the periodogram cannot do go to the patch detector. Removing what is still splits a
slow target's peak in two; and many still echoes hide a mover under their sidelobes.
"""

import math
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..model.ambiguity import range_profiles
from .base import Estimator
from .clutter import NOTCH_CELLS, STILL_CELLS
from .directions import directions_of
from .map.aperture import Aperture
from .map.newton import newton_step
from .map.peaks import PeakFinder, Peaks
from .result import Found
from .scene import found_at
from .split import to_best_aliases

_MOST_STEPS, _MTI_BIAS_STEPS, _LEAST_BIAS_CELLS = 8, 4, 1e-5
# Two reports this near are one target.
_SAME_CELLS = 1.0
# On each subcarrier, for its mean to be taken out.
_LEAST_SYMBOLS = 4
# The rows' median is within this of the noise, where no sidelobes raise it.
_NOISE_MARGIN = 1.5
# The detector looks this far from zero Doppler, which takes in the notch and its neighbours.
_SLOW_CELLS = NOTCH_CELLS + 1


class _Top(NamedTuple):
    """Powers are those of all antennas together; `kept_power` is what the projection leaves.
    `covariance` is of the place, at an SNR of 1. `moments` are each antenna's, near the top."""

    delay: float
    doppler: float
    power: float
    is_still: bool
    covariance: np.ndarray
    kept_power: float
    moments: np.ndarray


class ZeroFill(Estimator):
    method = "zero-fill"
    shares_detector = True

    _dopplers: tuple[float, ...] = ()

    @cached_property
    def _aperture(self) -> Aperture:
        return self.aperture(self.window)

    @cached_property
    def _finder(self) -> PeakFinder:
        return PeakFinder(self._aperture, self.options.false_alarms)

    def search(
        self, grids: np.ndarray, energy: float, least_power: float
    ) -> tuple[list[Found], bool]:
        self._drift, self._dopplers = self.layout.drift_per_doppler * self.physical, ()
        found, truncated = self._search_projected(grids, energy, least_power)
        # In bursts, a mover has lobes of its own at zero Doppler.
        signal = energy / (self.layout.size * self.layout.antennas) - self._finder.noise
        is_lone_mover = len(found) == 1 and not found[0].is_still and found[0].power > signal / 2
        if self.clutter.degree < 0 and self._hides_movers and not is_lone_mover:
            self.clutter.degree, grids = 0, grids.copy()
            energy = self.clutter.remove(grids, energy)
            movers, more = self._search_projected(grids, energy, least_power)
            # Outside their main lobe, the still echoes' sidelobes make peaks and move others.
            slowest_mps = (
                _SAME_CELLS / 2 * self.layout.cells[1] * self.layout.mps_per_cycle(self.physical)
            )
            found = [
                target._replace(noise=min(target.noise, self._finder.noise or target.noise))
                for target in found
                if abs(target.velocity_mps or 0) < slowest_mps
            ]
            found += [
                mover for mover in movers if not mover.is_still and self._is_new(mover, found)
            ]
            truncated |= more
        return found, truncated

    def _in_cycles(self, found: list[Found]) -> np.ndarray:
        scale = self.layout.unambiguous_range_m, self.layout.mps_per_cycle(self.physical)
        return np.reshape([target[:2] for target in found], (-1, 2)) / scale

    def _is_new(self, target: Found, found: list[Found]) -> bool:
        cells = self.layout.cells_apart(self._in_cycles(found), self._in_cycles([target]))
        return bool((np.linalg.norm(cells, axis=1) > _SAME_CELLS).all())

    def _load(self, grids: np.ndarray, least_power: float) -> np.ndarray:
        tapered = grids * self._aperture.taper if self._aperture.tapered else grids
        self._finder.load(tapered, least_power, self.clutter.rank)
        return tapered

    def _search_projected(
        self, grids: np.ndarray, energy: float, least_power: float
    ) -> tuple[list[Found], bool]:
        """Under the clutter's projection as it stands."""
        layout, clutter, finder, most = (
            self.layout,
            self.clutter,
            self._finder,
            self.options.max_targets,
        )
        tapered, slow = self._load(grids, least_power), []
        self._hides_movers = (
            finder.is_mostly_still and layout.size >= _LEAST_SYMBOLS * clutter.columns
        )
        if clutter.rank and layout.has_doppler and self._has_slow_targets():
            notch_cells = _SLOW_CELLS if layout.repeats_each_symbol else None
            slow = self.detect(grids, energy, least_power, None, notch_cells)[0]
            slow = list(compress(slow, clutter.biases(self._in_cycles(slow))))
            patches, rest = self.detector.patches, np.empty_like(grids)
            patches = patches.only(clutter.biases(patches.carriers[:, :2] * layout.cells))
            energy = self.detector.fit.subtract(patches, grids, rest)
            tapered, self._hides_movers = self._load(rest, least_power), False
            peaks = finder.find(most + 1)
            is_plain = ~clutter.biases(peaks.places)
        else:
            peaks = finder.find(most + 1)
            is_plain = np.ones(len(peaks.places), bool)
        found = self._climbed(tapered, energy, peaks.only(is_plain))
        return found + [
            target for target in slow if self._is_new(target, found)
        ], is_plain.size > most

    def _has_slow_targets(self) -> bool:
        """Whether the projection bends any peak, or leaves echoes that sway."""
        layout, clutter, finder = self.layout, self.clutter, self._finder
        rows = finder.rows_near(np.zeros(1), NOTCH_CELLS) if layout.repeats_each_symbol else None
        places = finder.find(self.options.max_targets, rows).places
        if clutter.degree >= 0:
            return bool(clutter.biases(places).any() or finder.is_mostly_slow)
        # What is left of the leakage is no target.
        is_moving = np.abs(places[:, 1]) > STILL_CELLS * layout.cells[1]
        return bool((clutter.biases(places) & is_moving).any())

    def _climbed(self, grids: np.ndarray, energy: float, peaks: Peaks) -> list[Found]:
        layout, aperture = self.layout, self._aperture
        tops = []
        if len(layout.split_aliases) > 1 and len(peaks.places):
            peaks = peaks._replace(places=self._at_best_aliases(grids, peaks.places))
        starts = np.column_stack([peaks.places, peaks.places[:, 1] * self._drift])
        for place, amplitude, needed, moments in zip(
            *(part.tolist() for part in peaks[:3]),
            aperture.moments(grids, starts).swapaxes(0, 1),
            strict=True,
        ):
            delay, doppler, size, near_top = self._climb(grids, place, amplitude, moments)
            is_still = abs(doppler) < STILL_CELLS * layout.cells[1]
            if size > needed and not (is_still and self.clutter.is_leakage_in(grids, delay)):
                top = _Top(
                    delay, doppler, size**2, is_still, aperture.covariance, size**2, near_top
                )
                tops.append(self._without_mti_bias(top))
        if not tops:
            return []
        delays, dopplers, powers, are_still, covariances, kept_powers, moments = map(
            np.array, zip(*tops, strict=True)
        )
        self._dopplers += tuple(dopplers.tolist())
        # Strong targets' sidelobes raise every row, so the energy they leave is a better guess.
        noise = self._finder.noise
        left = energy - layout.size * kept_powers.sum()
        if left > 0 and len(tops) == 1 and not aperture.tapered:
            noise = min(
                left / max((layout.size - self.clutter.rank) * layout.antennas - 2, 1),
                _NOISE_MARGIN * noise,
            )
        delays += dopplers * self._drift * (layout.times[-1] / 2 - layout.centre[1])
        covariances *= (noise / powers)[:, None, None]
        found = found_at(
            np.column_stack([delays, dopplers]),
            covariances,
            (*self._directions(moments, noise), covariances[:, 0, 0]),
            layout,
            self.physical,
        )
        return [
            target._replace(power=power / layout.antennas, noise=noise, is_still=is_still)
            for target, power, is_still in zip(
                found, powers.tolist(), are_still.tolist(), strict=True
            )
        ]

    def _at_best_aliases(self, grids: np.ndarray, places: np.ndarray) -> np.ndarray:
        layout, aperture = self.layout, self._aperture
        assert layout.array is not None
        tones = np.column_stack([places, places[:, 1] * self._drift])
        amplitudes = aperture.moments(grids, tones)[:, :, 0, 0].T / layout.array.gains
        noise = self._finder.noise * aperture.noise_gain / len(layout.parts)
        return places + to_best_aliases(places, amplitudes, np.full(len(places), noise), layout)

    def _directions(
        self, moments: np.ndarray, noise: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `found_at` takes them, from (tops, antennas, 3, 3) moments."""
        layout, aperture, none = self.layout, self._aperture, np.zeros(len(moments))
        if layout.array is None:
            return none, none, none
        totals, leads = moments[..., 0, 0], layout.leads_per_sine
        # Each antenna's own delay slopes its sum across the band, by the band's variance.
        pulls = (moments[..., 0, 1] * totals.conj()).imag / np.mean(
            np.abs(totals) ** 2, axis=1, keepdims=True
        )
        mean = aperture.per_column @ layout.x / aperture.gain
        variance = aperture.per_column @ (layout.x - mean) ** 2 / aperture.gain
        noise *= aperture.noise_gain / len(layout.parts)
        sines, variances, _ = directions_of(totals / layout.array.gains, noise, layout.array)
        return (
            sines,
            variances * aperture.sine_widening,
            pulls @ leads / (2 * np.pi * variance * (leads @ leads)),
        )

    def _without_mti_bias(self, top: _Top) -> _Top:
        """Removing the mean takes a share |A|^2 of a target, A being its sidelobe at zero Doppler.
        That skews the peak, so the target lies a little beside it."""
        layout = self.layout
        if self.clutter.degree != 0 or self._aperture.tapered or not layout.repeats_each_symbol:
            return top
        doppler, spread = top.doppler, layout.spread[1, 1] / layout.size
        for _ in range(_MTI_BIAS_STEPS):
            dopplers = np.array([doppler, top.doppler, top.doppler - doppler])
            own, at_peak, direct = self._aperture.doppler_moments(dopplers)[:, :2]
            kept = 1 - abs(own[0]) ** 2
            information = spread - abs(own[1]) ** 2 / kept
            # What a target at `doppler` gives at the peak, where its slope must vanish.
            height, slope = direct - at_peak * own[0].conjugate()
            step = (height.conjugate() * slope).imag / (2 * np.pi * information * kept)
            doppler -= step
            # What is left after a step is about the step times the sidelobe.
            if abs(step * own[0]) < _LEAST_BIAS_CELLS * layout.cells[1]:
                break
        power = top.power / abs(height) ** 2
        widening = np.sqrt(np.abs([1 / kept, spread / information]))
        covariance = top.covariance * np.outer(widening, widening)
        return top._replace(
            doppler=doppler, power=power, covariance=covariance, kept_power=power * kept
        )

    def _tone(self, delay: float, doppler: float) -> tuple[float, float, float]:
        return delay, doppler, doppler * self._drift

    def _climb(
        self, grids: np.ndarray, place: list[float], amplitude: float, moments: np.ndarray
    ) -> tuple[float, float, float, np.ndarray]:
        """Newton's method, until what is left is far below the noise's own scatter."""
        aperture = self._aperture
        scatter = math.sqrt(aperture.covariance[0, 0] * self._finder.noise) / amplitude
        scatter_cells = scatter / self.layout.cells.item(0)
        delay, doppler = place
        for _ in range(_MOST_STEPS):
            step = newton_step(self._in_best_beam(moments), self.layout, aperture.coupling)
            delay, doppler = delay + step.delay, doppler + step.doppler
            # The error left after a step is about the step's square.
            if step.cells**2 < max(0.1 * min(scatter_cells, 0.1), 1e-10):
                break
            moments = aperture.moments(grids, np.array([self._tone(delay, doppler)]))[:, 0]
        turns = np.exp(2j * np.pi * self.layout.centroids @ (step.delay, -step.doppler))
        moments = moments * turns[:, None, None]
        return *self.layout.fold(delay, doppler), abs(step.total) / aperture.gain, moments

    def _in_best_beam(self, moments: np.ndarray) -> np.ndarray:
        if (array := self.layout.array) is None:
            return moments[0]
        beam = array.steering(array.best_directions(moments[None, :, 0, 0] / array.gains)[0][0])
        return np.einsum("a,aij->ij", beam.conj() / array.gains, moments) / math.sqrt(
            self.layout.antennas
        )

    def picture(self, grids: np.ndarray, with_map: bool) -> tuple[np.ndarray, np.ndarray]:
        grids = grids * self._aperture.taper if self._aperture.tapered else grids
        profile, cells = self._finder.render(grids, self.range_bins, with_map)
        cuts = _cuts(self._aperture, grids, self._dopplers, self.range_bins)
        cuts /= self._finder.picture_gain**2
        return np.maximum(profile, cuts), cells


def _cuts(
    aperture: Aperture, grids: np.ndarray, dopplers: tuple[float, ...], bins: int
) -> np.ndarray:
    """The largest of the range cuts at these exact Dopplers, which the map's rows straddle."""
    layout = aperture.layout
    if not dopplers:
        return np.zeros(bins)
    turns = np.exp(2j * np.pi * np.outer(dopplers, layout.times))
    sums = np.array([aperture.kernels.project(grid, turns) for grid in grids])
    return range_profiles(sums, layout, bins).mean(axis=0).max(axis=0)
