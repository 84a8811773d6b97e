"""From a detector's patches to the targets that are reported, under the options."""

import math

import numpy as np

from ..model.antennas import angle_std_deg
from ..model.bounds import ArrayBound, Bound
from ..model.layout import Layout, clamp, wrap
from .bodies import WIDTH_PER_DEVIATION, bodies_of, glints, groups_of
from .clutter import NOTCH_CELLS, blind_cells
from .directions import directions_of, seen_from_origin, strongest_vectors
from .echoes import Echoes, echoes_of, joined
from .neighbours import neighbour_of
from .patches.basis import CHIRP, DELAY, DOPPLER, WALK
from .patches.detector import Detector, Fitted
from .patches.motion import ALIAS_PENALTY
from .points import TERM_PENALTY, Hypotheses
from .result import Found
from .split import jointly

_MIRROR_CELLS = 1
# A dense still channel goes on ringing far behind itself. A still echo with less than this share
# of its power is taken for that: the further bounces in a cable are 55 dB down and more.
_TAIL_SHARE = 1e-5


class Scene:
    """`targets` are what is reported. `points`, and the parts of each of the `bodies`, are the
    echoes behind them. A body comes with the degree of the clutter's projection."""

    def __init__(self, detector: Detector, physical: bool, lists_paths: bool = False) -> None:
        self._detector, self._physical, self._lists_paths = detector, physical, lists_paths
        self._basis, self._layout = detector.basis, detector.layout
        self.points: list[Echoes] = []
        self.bodies: list[tuple[Echoes, int]] = []
        fits = [fitted for fitted in detector.fitted if fitted.floors.size]
        reported = list(map(self._add, fits))
        for i in range(1, len(fits)):
            reported[0], reported[i] = self._once(reported[0], reported[i])
        self.targets = [
            target
            for fitted, echoes in zip(fits, reported, strict=True)
            for target in self._found(echoes, fitted.noise)
        ]

    def _once(self, first: Echoes, later: Echoes) -> tuple[Echoes, Echoes]:
        """What creeps may be seen before and after the clutter's projection. The first fit has the
        whole of a body, and the later one has a point without the clutter."""
        reaches = 1 + WIDTH_PER_DEVIATION * np.sqrt(first.spreads) / 2
        gaps = np.abs(self._basis.gaps(first.carriers, later.carriers))
        is_same = (gaps < reaches[:, None]).all(axis=2) & ~self._is_still(first)[:, None]
        return (
            first.only(first.is_body | ~is_same.any(axis=1)),
            later.only(~is_same[first.is_body].any(axis=0)),
        )

    def _add(self, fitted: Fitted) -> Echoes:
        basis, clutter = self._basis, self._detector.clutter
        hypotheses = Hypotheses.of(basis, self._physical, self._detector.finder.false_alarms)
        echoes = echoes_of(fitted.evidence, fitted.floors, basis, hypotheses)
        if clutter.leakage and fitted.degree < 0:
            # Leakage is no plane wave, so it may have been put at any alias of a split.
            slowest = echoes._replace(carriers=basis.slowest(echoes.carriers))
            echoes = echoes.only(~(self._is_still(slowest) & self._is_leakage(slowest)))
        sines, is_point = self._judged(echoes)
        bodies = []
        for group in groups_of(echoes, is_point, sines, basis):
            parts, is_point[group] = echoes.only(group), False
            if fitted.fastest == math.inf or self._is_own(parts, fitted).any():
                self.bodies.append((parts, fitted.degree))
                bodies.append(bodies_of(parts, basis, fitted.degree, self._lists_paths))
                if not self._lists_paths:
                    bodies += filter(None, [neighbour_of(parts, bodies[-1], basis, fitted.degree)])
        self.points.append(echoes := echoes.only(is_point & self._is_own(echoes, fitted)))
        if bodies:
            echoes = joined([echoes, *bodies])
            is_kept = self._judged(echoes)[1] & self._is_own(echoes, fitted)
            echoes = echoes.only(is_kept & ~self._is_tail(echoes))
        if fitted.degree < 0:
            # The floors leave the jitter out here, since it hides no still echo.
            jitter = fitted.noise * self._detector.jitter_at(echoes.carriers)
            is_clear = echoes.energies > self._detector.finder.threshold * jitter
            echoes = echoes.only(is_clear | self._is_still(echoes))
        return echoes

    def _is_still(self, echoes: Echoes) -> np.ndarray:
        is_still = self._basis.is_still(echoes.carriers[:, DOPPLER], echoes.covariances[:, 1, 1])
        return is_still & (np.abs(echoes.frames[:, CHIRP]) < 4 * NOTCH_CELLS)

    def _is_own(self, echoes: Echoes, fitted: Fitted) -> np.ndarray:
        """Whether this fit reports each. What was fitted after all that is still was taken out is
        not still, but sways."""
        speeds = self._basis.speeds(echoes.carriers)
        if fitted.degree < 0:
            return self._is_still(echoes) | (speeds < max(fitted.fastest, blind_cells(1)))
        is_seen = (speeds >= blind_cells(fitted.degree)) & (speeds < fitted.fastest)
        return is_seen & ~self._is_still(echoes)

    def _judged(self, echoes: Echoes) -> tuple[np.ndarray, np.ndarray]:
        """The sines, and whether each echo passes the threshold."""
        sines, _, in_beam = self._directions(echoes)
        return sines, in_beam > self._detector.finder.threshold * echoes.variances

    def _is_tail(self, echoes: Echoes) -> np.ndarray:
        is_still, energies = self._basis.is_still(echoes.carriers[:, DOPPLER]), echoes.energies
        return is_still & (energies < _TAIL_SHARE * energies[is_still & echoes.is_body].sum())

    def _directions(self, echoes: Echoes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sines, their variances, and the energy in that beam. What lies outside the strongest
        vector is a body's width, which moves its direction as noise would."""
        if (array := self._layout.array) is None or not len(echoes.floors):
            return np.zeros(len(echoes.floors)), np.zeros(len(echoes.floors)), echoes.energies
        amplitudes, rest = strongest_vectors(echoes.spatial)
        sines, variances, in_beam = directions_of(amplitudes, echoes.variances + rest, array)
        return sines, np.maximum(variances, echoes.sine_variances), in_beam + rest

    def _is_leakage(self, echoes: Echoes) -> np.ndarray:
        places, amplitudes = echoes.carriers[:, :WALK], np.sqrt(echoes.energies)
        is_mirror = (
            np.linalg.norm(self._basis.gaps(places * (-1, 1), places), axis=2) < _MIRROR_CELLS
        )
        each = (
            places[:, DELAY] * self._layout.cells[0],
            amplitudes,
            (is_mirror * amplitudes).max(axis=1),
        )
        return np.array(list(map(self._detector.clutter.is_leakage, *each)))

    def _found(self, echoes: Echoes, noise: float) -> list[Found]:
        basis, layout = self._basis, self._layout
        sines, sine_variances, _ = self._directions(echoes)
        by_glint = glints(echoes.spreads, echoes.is_body)
        of_delays = echoes.covariances[:, DELAY, DELAY] + by_glint[:, DELAY]
        if len(layout.parts) > 1 and len(sines):
            echoes, amplitudes = (
                echoes.only(np.arange(len(sines))),
                strongest_vectors(echoes.spatial)[0],
            )
            of_place = echoes.covariances[:, :WALK, :WALK]
            steps, of_place[:], sines, sine_variances = jointly(
                amplitudes, sines, sine_variances, of_place, layout
            )
            echoes.carriers[:, :WALK] += steps
        covariances = echoes.covariances + by_glint[:, None] * np.eye(4)
        delays, dopplers, walks, chirps = echoes.carriers.T
        variances = covariances.diagonal(0, 1, 2)
        is_still = self._is_still(echoes)
        # Where the walk does not tell the aliases apart, the slowest is taken. And what stands
        # still while the timing drifts is no fast target.
        slowest = wrap(dopplers, basis.alias_cells) if layout.has_doppler else dopplers
        alias = basis.nearest_alias(dopplers, walks, self._detector.motion.fastest)
        own, *others = ((walks - basis.walk_per_doppler * at) ** 2 for at in (alias, slowest, 0))
        penalty = 2 * ALIAS_PENALTY * variances[:, WALK]
        is_fast = (own < penalty) & (own + penalty < np.minimum(*others)) & ~is_still
        is_fast |= not basis.has_aliases
        accelerates = (
            (chirps**2 > 2 * TERM_PENALTY * variances[:, CHIRP])
            & (variances[:, CHIRP] > 0)
            & ~is_still
        )
        chirps = chirps * accelerates
        # From the weights' centre to the CPI's middle. A point's delay holds at that centre, and a
        # body's is its mean over the CPI.
        later = (layout.times[-1] / 2 - layout.centre[1]) * layout.cells[1]
        bent = later**2 - echoes.is_body / 12
        places = np.column_stack(
            [delays + walks * later + chirps * basis.walk_per_doppler * bent / 2, dopplers]
        )
        changes = np.where(is_fast, alias - slowest, 0) + chirps * later
        # An echo that crosses cells has the Doppler of the band's centre, in any frame.
        is_walking = (own < penalty) & (echoes.frames[:, WALK] != 0)
        stretch = layout.mps_per_cycle(True) / layout.mps_per_cycle(self._physical) - 1
        changes += is_walking * stretch * np.where(is_fast, alias, slowest)
        units = layout.cells * (layout.unambiguous_range_m, layout.mps_per_cycle(self._physical))
        found = found_at(
            places * layout.cells,
            covariances[:, :WALK, :WALK] * np.outer(layout.cells, layout.cells),
            (sines, sine_variances, echoes.delay_sines, of_delays * layout.cells[0] ** 2),
            layout,
            self._physical,
        )
        # Its scatterers can move a body's peak by up to a cell, and so from zero to the far end.
        is_before = echoes.is_body & (
            np.array([own.range_m for own in found]) > layout.unambiguous_range_m - units[0]
        )
        columns = (
            is_before * layout.unambiguous_range_m,
            changes * units[1],
            echoes.energies / (layout.size * layout.antennas),
            is_still,
            WIDTH_PER_DEVIATION * np.sqrt(echoes.spreads) * units,
            chirps * units[1] * layout.cells[1] / layout.time_unit_s,
        )
        return [
            Found(
                *(
                    target.range_m - span_m,
                    None if target.velocity_mps is None else target.velocity_mps + change,
                ),
                *(power, noise, target.error, still, target.angle_deg, target.correlation),
                *(*extents, acceleration or None),
            )
            for target, span_m, change, power, still, extents, acceleration in zip(
                found, *(c.tolist() for c in columns), strict=True
            )
        ]


def found_at(
    places: np.ndarray,
    covariances: np.ndarray,
    directions: tuple[np.ndarray, ...],
    layout: Layout,
    physical: bool,
) -> list[Found]:
    """Delays and Dopplers in cycles, as targets whose power and noise are still to be set.
    `directions` are the sines and their variances, where there is an array; and the delay_sines,
    with the variances of the delays that those come from."""
    units = layout.unambiguous_range_m, layout.mps_per_cycle(physical)
    ranges_m, speeds_mps = np.array(layout.fold(*places.T)) * np.array(units)[:, None]
    deviations = np.sqrt(np.abs(covariances.diagonal(0, 1, 2)))
    correlations = clamp(covariances[:, 0, 1] / (deviations.prod(axis=1) + 1e-300), -1, 1)
    sines, variances, delay_sines, of_delays = directions
    if layout.array:
        sines, further_m = seen_from_origin(sines, delay_sines, of_delays, layout)
        ranges_m += further_m
    found = []
    columns = ranges_m, speeds_mps, *(deviations * units).T, correlations, sines, variances
    for range_m, speed, range_std, speed_std, correlation, sine, variance in zip(
        *(c.tolist() for c in columns), strict=True
    ):
        if not layout.has_doppler:
            speed = speed_std = None
        error, angle_deg = Bound(range_std, speed_std), None
        if layout.array:
            error, angle_deg = (
                ArrayBound(range_std, speed_std, angle_std_deg(sine, variance)),
                math.degrees(math.asin(sine)),
            )
        found.append(Found(range_m, speed, 0, 0, error, False, angle_deg, correlation))
    return found
