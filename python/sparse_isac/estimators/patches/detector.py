"""A fixed number of rounds, each of which maps the residual and fits all patches again.

    residual -> map -> open or grow a patch at each peak -> fit -> centre, prune -> residual

The rounds end early once the map has no peak left whose sidelobes could hide another.
"""

import math
from typing import NamedTuple

import numpy as np

from ...model.ambiguity import range_profiles
from ...model.layout import PROFILE_OVERSAMPLING, clamp, wrap
from ..clutter import NOTCH_CELLS, Clutter, blind_cells
from ..map.aperture import Aperture
from ..map.peaks import PeakFinder
from ..map.thresholds import over_estimate
from ..steady_paths import SymbolErrors, divide_out
from .basis import DELAY, DOPPLER, ORDERS, WALK, Basis
from .fit import Evidence, Fit, Stage
from .motion import MotionSearch
from .patch import Patches, empty_patches, grown, moved, pruned

ROUNDS = 14
# Still echoes that are not all fitted by this round are left to the clutter's projection.
_ROUNDS_FOR_STILL = 7
# For each target asked for, and besides: a body's wheels and limbs take patches too.
_PATCHES_PER_TARGET, _SPARE_PATCHES = 2, 16
# In thresholds. A weaker peak's sidelobes are lost in the noise, so the last fit can take it.
_WEAK_PEAK, _WEAK_SHARE = 6, 0.1
# Many scatterers of one speed hide each other under their sidelobes. In the first rounds, a peak
# with this share of the usual height is then tried, and the fit shows whether it is real.
_TRIAL_ROUNDS, _TRIAL_SHARE = 4, 0.55
# With more patches, a round costs more than a search of the whole map.
_FEW_PATCHES = 6
# A carrier's step is linear in its patch's coefficients, which holds this far, in cells.
_LONGEST_STEP_CELLS = 1.0
# Of the clutter's polynomial.
_MOST_DEGREE, _SYMBOLS_PER_DEGREE = 3, 4
# Still echoes are left if a degree holds this many times its noise, and deviations of that.
_CROWD_EXCESS, _CROWD_DEVIATIONS = 2, 6
# A point has at most so many coefficients, under a droop too. And more swaying echoes than the
# second number, at three orders each, are a crowd.
_POINT_UNKNOWNS, _MOST_SWAYING = 10, 8
# Of a mover's energy under the symbols' own errors: above the first its peak is in place, and below
# the second it is lost in the errors of that projection.
_UNBIASED_SHARE, _LEAST_KEPT = 0.975, 0.01
# A slower patch may be a steady path's own, whose peak is this wide in Doppler.
_STEADY_CELLS = 1.0
# Jitter below so many times the noise is only weighted down while the patches are fitted. What it
# does to the movers is then too little to be worth further rounds.
_MILD_EXCESS = 100
# Of the symbols' own effects, until the last fit. Were they wholly free, no data would fix what a
# patch shares with them, and that would grow from round to round.
_MOST_FREED = 0.997
# In mean square. Larger effects must halve in each round, or the rounds would run away.
_HARMLESS_EFFECT = 0.003


class Fitted(NamedTuple):
    """Patches as they were last fitted. `floors` is the noise around each, and `noise` the CPI's
    own, both per element. `degree` is that of the clutter's projection at the time. A wider one
    took over what is faster than `fastest` cells."""

    evidence: Evidence
    floors: np.ndarray
    noise: float
    degree: int
    fastest: float


class Detector:
    def __init__(
        self,
        aperture: Aperture,
        clutter: Clutter,
        false_alarms: float,
        max_targets: int,
        fastest_mps: float = 0.0,
    ) -> None:
        self.aperture, self.layout, self.clutter = aperture, aperture.layout, clutter
        self.basis = Basis(aperture.layout, aperture.kernels)
        self.finder = PeakFinder(aperture, false_alarms)
        self.motion = MotionSearch(self.basis, self.finder, fastest_mps)
        self.fit = Fit(self.basis, clutter)
        self._most_patches = _PATCHES_PER_TARGET * max_targets + _SPARE_PATCHES
        self._buffer = np.empty((self.layout.channels, *self.layout.used.shape), np.complex64)

    def run(
        self,
        grids: np.ndarray,
        energy: float,
        least_power: float,
        errors: SymbolErrors | None = None,
        slow_cells: float | None = None,
    ) -> None:
        """Fits grids of this `energy`, down to targets of `least_power` per element.

        The clutter is out of them already, unless there are `errors`. Each symbol's own effects
        are then divided out of the grids themselves. With `slow_cells`, a target beyond so many
        Doppler cells is fitted only if its sidelobes would bend a slower one, and is not reported.
        """
        self._grids, self._errors, self._least_power = grids, errors, least_power
        self.residual, self._energy = grids, energy
        self._slow_cells = slow_cells
        self._has_searched_all, self._is_steady = False, errors is None
        self._most_effect, self._excess = math.inf, errors.excess if errors else math.inf
        self._most_moving = 0.0
        #: The patches that a wider projection took over, and last those that stayed.
        self.fitted: list[Fitted] = []
        #: Whether the rounds or the patches ran out, or the echoes of one speed were too many.
        self.truncated = False
        patches = empty_patches(np.zeros((0, 4)), self.basis)
        if errors is not None:
            if errors.excess < _MILD_EXCESS:
                self._errors, self._is_steady = None, True
                self._free_symbols(errors, 1 - 1 / errors.excess)
            elif errors.clear_power == math.inf:
                self._free_symbols(errors, _MOST_FREED)
            self._subtract(patches)
        for number in range(1, ROUNDS + 1):
            peaks, energies = self._peaks(patches, number >= ROUNDS - 1)
            if (
                not energies.size
                and number <= _TRIAL_ROUNDS
                and (rows := self.finder.bright_rows(slow_cells)).any()
            ):
                peaks, energies = self.motion.peaks(
                    self.residual, self._most_patches, rows, _TRIAL_SHARE
                )
            peaks, energies = self._debiased(peaks, energies)
            patches = grown(
                patches,
                peaks,
                self._homes(peaks),
                energies / self.layout.channels,
                self._noise,
                self.basis,
            )
            is_full = patches.size > self._most_patches
            patches = patches.only(slice(self._most_patches))
            is_settled = self._is_weak(energies) and self._is_steady
            if number == ROUNDS:
                break
            degree = self._clutter_degree(patches, is_settled or number == _ROUNDS_FOR_STILL)
            if degree > self.clutter.degree and number < ROUNDS - 2:
                patches = self._widen_clutter(patches, degree)
            elif is_settled:
                break
            else:
                patches = self._refitted(patches)
        # In a row that is too crowded, no peak stands above the others' sidelobes.
        is_crowded = self.finder.is_mostly_one_row and not energies.size
        self.truncated |= is_full or is_crowded or not self._is_weak(energies)
        if self._errors is not None:
            self._free_symbols(self._errors, 1)
            self._subtract(patches)
        self.patches = self._finish(patches)
        self._mild = None if self._errors else errors

    def remove_cpe(self) -> None:
        """Divides out of the last grids what was so mild that the fit only weighted it down."""
        if self._mild:
            self._steady(self.patches, self._mild)

    def rest(self, grids: np.ndarray) -> np.ndarray:
        """What the patches leave of these grids, under the projection that the options ask for."""
        self.clutter.reset()
        self.fit.subtract(self.patches, grids, self._buffer)
        return self._buffer

    def jitter_at(self, carriers: np.ndarray) -> np.ndarray | float:
        """In noise powers: what slow patches take up of the jitter, at the steady paths' ranges."""
        if self._excess == math.inf or not self.clutter.frees_symbols:
            return 0.0
        lost = 1 - self.clutter.kept_of_movers
        bins = np.rint(carriers[:, DELAY] * self.layout.cells[0] * lost.size).astype(int)
        is_slow = self.basis.speeds(carriers) < NOTCH_CELLS
        return self._excess * lost.take(bins, mode="wrap") * is_slow

    @property
    def _noise(self) -> float:
        """Per element. A coefficient has as much, so none is fitted below the least power."""
        return max(
            self.finder.noise, self._least_power * self.layout.size / self.finder.threshold, 1e-30
        )

    def _is_weak(self, energies: np.ndarray) -> bool:
        # With few elements, what passes for noise may be that peak's own sidelobes.
        most = min(_WEAK_PEAK * self.finder.threshold * self._noise, _WEAK_SHARE * self._energy)
        return bool(energies.max(initial=0) <= most)

    def _peaks(self, patches: Patches, is_late: bool) -> tuple[np.ndarray, np.ndarray]:
        """The bright rows and the patches' own are searched; and all, once none is bright."""
        finder, layout, least = self.finder, self.layout, self._least_power
        if self._errors is not None and not self.clutter.frees_symbols:
            # Once the phase is free, a target at the steady paths' range has a mirror image.
            least = max(least, self._errors.clear_power * layout.antennas)
        finder.load(self.residual, least, self.clutter.rank)
        rows = finder.bright_rows(self._slow_cells)
        if self._slow_cells is not None:
            rows |= finder.rows_near(np.zeros(1), self._slow_cells)
            return self.motion.peaks(self.residual, self._most_patches, rows)
        if self._has_searched_all or (rows.any() and not is_late and patches.size < _FEW_PATCHES):
            rows |= finder.rows_near(patches.carriers[:, DOPPLER] * layout.cells[1], ORDERS / np.pi)
            peaks, energies = self.motion.peaks(self.residual, self._most_patches, rows)
            if self._has_searched_all or not (self._is_weak(energies) and self._is_steady):
                return peaks, energies
        self._has_searched_all = self._is_steady
        return self.motion.peaks(self.residual, self._most_patches, None)

    def _homes(self, carriers: np.ndarray) -> np.ndarray:
        """A patch in the clutter's notch sits at zero Doppler. Only there is all that the
        projection takes from a target within the patch's own orders."""
        if self.clutter.degree < 0:
            return carriers
        is_slow = self.basis.speeds(carriers) < blind_cells(self.clutter.degree + 2)
        is_slow &= carriers[:, WALK] == 0
        return np.where(is_slow[:, None], self.basis.slowest(carriers) * (1, 0, 0, 0), carriers)

    def _debiased(self, peaks: np.ndarray, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The symbols' own errors take a part of a mover beside a steady path. That leaves
        peaks at every steady path's range, and at the opposite Doppler too. The strongest of them
        goes to where a target is likeliest, and the others wait until that is fitted."""
        if not (self.clutter.frees_symbols and len(peaks)):
            return peaks, energies
        layout, kept = self.layout, np.maximum(self.clutter.kept_of_movers, _LEAST_KEPT)
        bins = np.rint(peaks[:, DELAY] * layout.cells[0] * kept.size).astype(int)
        around = bins[:, None] + np.arange(-PROFILE_OVERSAMPLING, PROFILE_OVERSAMPLING + 1)
        speeds = self.basis.speeds(peaks)
        is_biased = kept.take(around, mode="wrap").min(axis=1) < _UNBIASED_SHARE
        # One that walks has left the steady path for most of the CPI.
        is_biased &= (speeds > _STEADY_CELLS) & (peaks[:, WALK] == 0)
        if not is_biased.any():
            return peaks, energies
        is_own = ~(is_biased & np.tril(np.abs(speeds[:, None] - speeds) < 1, -1).any(axis=1))
        for i in np.flatnonzero(is_biased & is_own):
            y, (_, doppler, _, chirp) = self.basis.time.points, peaks[i]
            tone = np.exp(2j * np.pi * y * (doppler + chirp * y / 2))
            tones = np.array([tone, tone.conj()])
            sums = np.array([self.basis.kernels.project(grid, tones) for grid in self.residual])
            gains = range_profiles(sums, layout).sum(axis=0) / (kept * layout.parts[0].size)
            sign, at = np.unravel_index(gains.argmax(), gains.shape)
            peaks[i] *= 1 - 2 * sign
            peaks[i, DELAY] = wrap(at / kept.size) / layout.cells[0]
            energies[i] = gains.max() / kept[at]
        return peaks[is_own], energies[is_own]

    def _free_symbols(self, errors: SymbolErrors, share: float) -> None:
        self.clutter.free_symbols(self._grids, errors.effects, errors.kept_degree, share)

    def _subtract(self, patches: Patches) -> None:
        self.residual = self._buffer
        self._energy = self.fit.subtract(patches, self._grids, self.residual)

    def _refitted(self, patches: Patches) -> Patches:
        noise, basis = self._noise, self.basis
        # Dividing changes the data for good, so it must not rest on a draft.
        stage = Stage.ROUND if self._errors or self.layout.separable else Stage.DRAFT
        patches = self.fit.solve(patches, self.residual, noise, stage)
        offsets = basis.kernel.moments(patches.coefficients)[1]
        steps = clamp(offsets, -_LONGEST_STEP_CELLS, _LONGEST_STEP_CELLS)
        patches = moved(patches, self._homes(self.motion.possible(patches.carriers + steps)), basis)
        patches = pruned(patches, noise, self.finder.threshold * noise / 2)
        if self._errors is not None:
            self._steady(patches, self._errors)
        self._subtract(patches)
        # Dividing changes the data. Where the orders are not orthogonal, pruning changes the fit.
        if self._errors is not None or not self.layout.separable:
            before, patches = patches, self.fit.solve(patches, self.residual, noise)
            if not np.array_equal(patches.coefficients, before.coefficients):
                self._subtract(patches)
        return patches

    def _steady(self, patches: Patches, errors: SymbolErrors) -> None:
        """Divides the symbols' own effects out. They are steady once what that last did to the
        movers, and its own square, are lost in the noise."""
        layout, rest = self.layout, self._buffer
        # Together, the steady paths' own patches could mimic any effects. So they stay in. Under
        # the clutter's projection they have none.
        is_mover = (self.basis.speeds(patches.carriers) > _STEADY_CELLS) | (
            self.clutter.degree >= 0
        )
        movers = patches.only(is_mover)
        self.fit.subtract_all(movers, self._grids, rest)
        grids, rests = layout.by_part(self._grids), layout.by_part(rest)
        each = zip(grids, rests, layout.parts, self.clutter.parts, strict=True)
        energy, moving = (
            self.basis.kernels.energy(self._grids),
            np.sum(np.abs(movers.coefficients) ** 2),
        )
        most = max(self._most_effect, (moving - self._most_moving) / energy)
        size = max(divide_out(*own, self.basis.kernels, errors, most) for own in each)
        self._most_effect = max(size / 2, _HARMLESS_EFFECT)
        self._most_moving = max(self._most_moving, moving)
        self._free_symbols(errors, _MOST_FREED)
        changed = size * moving + size**2 * energy
        self._is_steady = bool(changed < self._noise)

    def _clutter_degree(self, patches: Patches, is_last_chance: bool) -> int:
        """That of the projection which keeps still and swaying echoes from hiding a mover.

        They do so if they are too many to fit, and stay in the residual. They also do if they make
        a body, since that takes in the movers beside it.
        """
        layout, degree, columns = self.layout, self.clutter.degree, self.clutter.columns
        most = min(_MOST_DEGREE, layout.size // (_SYMBOLS_PER_DEGREE * columns) - 1)
        if degree >= most:
            return degree
        is_free = patches.priors[self.basis.speeds(patches.carriers) < blind_cells(degree + 1)] > 0
        if degree < 0:
            is_crowd = is_last_chance and bool((is_free.sum(axis=(1, 2)) > _POINT_UNKNOWNS).any())
        else:
            is_crowd = len(is_free) > _MOST_SWAYING or (
                is_last_chance and is_free[:, 0].sum() > 3 * _MOST_SWAYING
            )
        least = (
            max(_CROWD_EXCESS, 1 + _CROWD_DEVIATIONS / math.sqrt(columns)) * columns * self._noise
        )
        left = degree
        while (
            is_last_chance
            and left < most
            and self.finder.has_slow_echoes
            and self.clutter.energy_of_degree(self.residual, left + 1) > least
        ):
            left += 1
        return max(left, degree + is_crowd)

    def _widen_clutter(self, patches: Patches, degree: int) -> Patches:
        """The patches that it blinds are reported as they stand. Those beside them may hold a part
        of the clutter, and are found afresh."""
        patches = self._finish(patches, blind_cells(degree))
        self.clutter.degree, self._has_searched_all = degree, False
        patches = pruned(
            patches.only(self.basis.speeds(patches.carriers) > ORDERS / np.pi), self._noise, 0
        )
        self._subtract(patches)
        return patches

    def _finish(self, patches: Patches, fastest: float = math.inf) -> Patches:
        layout = self.layout
        evidence, gain = self.fit.evidence(patches, self.residual, self._noise)
        dof = layout.size - self.clutter.rank - np.count_nonzero(patches.priors) * len(layout.parts)
        # The residual's mean is the better estimate, unless something unexplained swells it.
        noise = min(
            max(self._energy - gain, 0) / max(dof * layout.antennas, 1), 1.5 * self.finder.noise
        )
        doubt = (
            over_estimate(self.finder.threshold, max(dof, 1) * layout.antennas)
            / self.finder.threshold
        )
        changes = np.abs(evidence.coefficients - patches.coefficients)
        unmapped = (changes**2).sum(axis=(1, 2, 3)) / layout.channels
        floors = self.finder.floors_at(patches.carriers[:, :WALK] * layout.cells, unmapped)
        if fastest < math.inf and self.clutter.degree >= 0:
            # The crowd that is left in the residual raises the floor wherever a patch reaches it.
            swaying = patches.carriers[:, :WALK] * (1, 0) + (
                0,
                blind_cells(self.clutter.degree + 2),
            )
            floors = np.maximum(floors, self.finder.floors_at(swaying * layout.cells, unmapped))
        if self.clutter.degree >= 0:
            floors = np.maximum(floors, noise * self.jitter_at(patches.carriers))
        least = max(noise * doubt, self._least_power * layout.size / self.finder.threshold, 1e-30)
        patches = patches._replace(coefficients=evidence.coefficients)
        if self._slow_cells is not None:
            speeds = self.basis.speeds(patches.carriers)
            kept = np.flatnonzero(speeds < self._slow_cells + ORDERS / np.pi)
            evidence, floors = evidence.only(kept), floors[kept]
        self.fitted.append(
            Fitted(evidence, np.maximum(floors, least), noise, self.clutter.degree, fastest)
        )
        return patches
