"""Successive cancellation off the grid, with all targets refined together after each round.

This is Newtonized orthogonal matching pursuit (Mamandipoor, Ramasamy and Madhow, 2016), with a
CFAR search for its stopping rule. Each round adds whatever explains the most for its price: new
points, or terms of the response. When no peak is left, it frees each symbol's own phase if the
steady paths show that it varies. And it widens the clutter's projection if still echoes are left,
or fill the model.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.layout import wrap
from .aperture import Aperture
from .clutter import NOTCH_CELLS, STILL_CELLS, Clutter
from .joint_fit import JointFit, Model
from .peaks import PeakFinder
from .response import ResponseLearner
from .steady_paths import Freedom, take_out
from .thresholds import over_estimate

# These bound the time under each projection. Work is counted in passes of one point over the grid.
_MOST_ROUNDS, _WORK_PER_POINT, _STEPS = 40, 600, 20
# Points beyond the targets asked for, since an echo that is no point takes several.
_SPARE_POINTS = 12
# A new peak waits for the next round if a stronger new one is this near: the two may be the
# lobes of one target, which a projection has split.
_NEIGHBOUR_CELLS = 3
# A sidelobe this high is a fringe, which even a faint neighbour can make the highest.
_FRINGE_HEIGHT = 0.8
# A peak this near to one that was tried and dropped is that one again.
_SAME_PEAK_CELLS = 0.7
# Where a start for a target in the clutter's notch is looked for, and for a second target beside a
# first.
_SLOW_CELLS = np.linspace(-1.95, 1.95, 40)
_BESIDE_CELLS = np.outer([-1, 1], np.arange(0.6, 2.5, 0.3)).ravel()
# In noise powers. A second point is sought at one place only, so it costs less than a new one.
_SPLIT_PRICE, _MOST_SPLITS = 7, 3
# A response must explain this share of all that is left above the noise. Among many echoes that
# are not yet fitted, it would be fitted to them.
_LEAST_RESPONSE_SHARE = 0.2
# A connector's ripple lies within this of its echo.
_RIPPLE_CELLS = 16
_NO_NEW_TERMS = 1e12
# More swaying echoes than this are a crowd, and are not fitted one by one.
_MOST_SWAYING = 8
# Each degree of the clutter's polynomial blinds this much more of the Doppler axis.
_MOST_DEGREE, _CELLS_PER_DEGREE, _SYMBOLS_PER_DEGREE = 3, 0.4, 4
# Still echoes are left if a degree holds this many times its noise, and deviations of that.
_CROWD_EXCESS, _CROWD_DEVIATIONS = 2, 6
# A symbol's own effects are divided out while they could put this many noise powers into a ghost.
# Once no peak is left, that goes on until they could hardly move a target; but so often at most.
_GHOST_PRICE, _BIAS_PRICE, _MOST_DIVISIONS = 8, 0.1, 4


class Points(NamedTuple):
    """Fitted points. `covariances` (points, 2, 2) are those of the places, for a noise power of 1.
    `energies` are what each alone explains."""

    model: Model
    covariances: np.ndarray
    energies: np.ndarray
    noise: float


class Pursuit:
    def __init__(
        self, aperture: Aperture, clutter: Clutter, false_alarms: float, max_targets: int
    ) -> None:
        self._layout, self._aperture, self._clutter = aperture.layout, aperture, clutter
        self.finder = PeakFinder(aperture, false_alarms)
        self.fit = JointFit(aperture, clutter)
        self._learner = ResponseLearner(self.fit)
        self._most_points = max_targets + _SPARE_POINTS

    def run(
        self,
        grids: np.ndarray,
        energy: float,
        power: float,
        least_power: float,
        physical: bool,
        freedom: Freedom | None = None,
        start: tuple[Model, np.ndarray] | None = None,
    ) -> None:
        """Fits grids whose mean `power` was so much before the clutter was taken out of them.

        With `freedom` the clutter must still be in, and each symbol's own effects are divided
        out of the grids themselves. `start` is as `JointFit.resume` takes it.
        """
        fit = self.fit
        self._least_noise = least_power * self._layout.size / 100
        fit.start(grids, energy, power, self._least_noise, physical)
        self._least_power, self._freedom, self._is_free = least_power, freedom, False
        self._refused = np.zeros((0, 2))
        self._failed_splits = self._divisions = 0
        self.finder.noise = 0.0
        #: The points that a wider projection has taken over, as they were last fitted.
        self.retired: list[Points] = []
        #: Whether still echoes were wanted, and the cap left some of them out.
        self.left_still_echoes = False
        if freedom is not None:
            fit.adopt(fit.model)
        if start is not None:
            fit.resume(*start)
            self._refine()
        while self._widen_clutter(is_finished := self._pursue()):
            pass
        #: Whether a cap on points or on work ended the search.
        self.truncated = not is_finished

    def _pursue(self) -> bool:
        """Returns whether it ended with no peak left."""
        fit = self.fit
        most_work = fit.work + _WORK_PER_POINT * self._most_points
        for _ in range(_MOST_ROUNDS):
            places, energies = self._new_peaks()
            if not len(places):
                if not self._free_symbols():
                    return True
            elif (
                fit.work > most_work
                or len(fit.model) >= self._most_points
                or (
                    self._clutter.degree >= 0
                    and (self._speeds() < STILL_CELLS).sum() > _MOST_SWAYING
                )
            ):
                return False
            else:
                self._grow(places, energies)
                # What the last division took for a symbol's own may have been these points.
                if self._is_free and not self._is_linear(
                    amounts := self._symbol_amounts(), _GHOST_PRICE
                ):
                    self._divide(amounts)
                    self._go_back(fit.model)
        return False

    def _speeds(self) -> np.ndarray:
        """Of the points, in cells."""
        return np.abs(wrap(self.fit.model.places[:, 1])) / self._layout.cells[1]

    @property
    def points(self) -> Points:
        # The residual's mean is the better estimate, unless something unexplained swells it.
        fit, noise = self.fit, min(self.fit.noise, 1.5 * self.finder.noise)
        if not len(fit.model):
            return Points(fit.model, np.zeros((0, 2, 2)), np.zeros(0), noise)
        return Points(fit.model, fit.equations.place_covariances(), self._own_energies, noise)

    @property
    def has_plain_response(self) -> bool:
        return self._learner.is_droop(self.fit.model)

    @property
    def _noise(self) -> float:
        return max(min(self.finder.noise, self.fit.noise), self._least_noise)

    def _new_peaks(self) -> tuple[np.ndarray, np.ndarray]:
        """Their places and energies. The whole map is searched only if its bright rows fail."""
        finder, least = self.finder, self._least_power
        if self._freedom is not None and not self._is_free:
            # Once the phase is free, a target at the steady paths' range has a mirror image.
            least = max(least, self._freedom.clear_power * self._layout.antennas)
        if least == math.inf:
            return np.zeros((0, 2)), np.zeros(0)
        finder.load(self.fit.residual, least, self._clutter.rank)
        bright, self.fit.floor = finder.bright_rows(), finder.noise
        for rows in (bright, None) if bright.size else (None,):
            peaks = finder.find(self._most_points + len(self._refused), rows)[0]
            places, sizes = (
                np.array([peak[:2] for peak in peaks]).reshape(-1, 2),
                np.array([peak.amplitude for peak in peaks]),
            )
            if ripple := self._learner.ripple(self.fit.model):
                clear = sizes > ripple * self._strongest_at_speed(places)
                places, sizes = places[clear], sizes[clear]
            if len(self._refused):
                new = self._layout.distances(places, self._refused).min(axis=1) > _SAME_PEAK_CELLS
                places, sizes = places[new], sizes[new]
            if len(places) > 1:
                ready = ~self._must_wait(places, sizes)
                places, sizes = places[ready], sizes[ready]
            if len(places):
                break
        return places, sizes**2 * self._layout.size

    def _strongest_at_speed(self, places: np.ndarray) -> np.ndarray:
        """For each place, the amplitude of the strongest point within a cell of its Doppler. One
        that is far off in range counts for less. One with close neighbours does not count: it is
        a part of a long echo, whose shape may be all that the response has learnt."""
        model = self.fit.model
        in_range, in_doppler = self._layout.cells_apart(places[:, None], model.places).T
        shares = ((in_doppler < 1) / np.maximum(in_range / _RIPPLE_CELLS, 1) ** 2).T
        shares *= (self._layout.distances(model.places, model.places) < _BESIDE_CELLS.max()).sum(
            axis=1
        ) < 3
        return (shares * np.sqrt(model.powers)).max(axis=1, initial=0)

    def _must_wait(self, places: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Which new peaks can be judged only once a stronger new one is fitted."""
        near = self._layout.cells_apart(places[:, None], places) < _NEIGHBOUR_CELLS
        in_range, in_doppler = self._aperture.highest_sidelobes
        waits = (near[..., 1] if in_range > _FRINGE_HEIGHT else near.all(axis=2)) & (
            sizes[:, None] < sizes
        )
        # A target may hide under a stronger one's sidelobe, and show only a sidelobe of its own.
        waits |= sizes[:, None] < max(in_range, in_doppler) ** 2 * sizes
        # One beside a fitted point may be the response's doing, and is judged on its own.
        is_beside = (
            self._layout.distances(places, self.fit.model.places) < _BESIDE_CELLS.max()
        ).any(axis=1)
        return waits.any(axis=1) | (is_beside & (sizes < sizes.max()))

    def _grow(self, places: np.ndarray, energies: np.ndarray) -> None:
        """A better response, if that brings more for its price than the best peak. Else the
        peaks."""
        fit, noise = self.fit, self._noise
        before, count = fit.model, len(fit.model)
        markup = max(energies.max() / (self.finder.threshold * noise), 1)
        if (proposal := self._learner.proposal(noise, markup)) is not None:
            model, gain = proposal
            if gain < _LEAST_RESPONSE_SHARE * (fit.noise - noise) * self._layout.size:
                places = places[energies >= min(gain, energies.max())]
            elif self._adopt_if_better(model):
                if not self._learner.is_droop(fit.model):
                    self._try_split(before)
                return
        places = places[: self._most_points - count]
        is_bent = self._clutter.bends(places)
        for i in np.flatnonzero(is_bent):
            places[i] = self._best_of(
                places[i] * (1, abs(places[i, 1]) > NOTCH_CELLS * self._layout.cells[1])
                + np.outer(_SLOW_CELLS, (0, self._layout.cells[1]))
            )
        fit.add(places, climb=~is_bent)
        self._refine()
        if len(fit.model) <= count:
            self._refused = np.vstack([self._refused, places])
        elif fit.model.response_price:
            self._improve_response(_NO_NEW_TERMS)

    def _best_of(self, places: np.ndarray) -> np.ndarray:
        """The place at which one more point would explain the most."""
        sums = self.fit.moments_at(places)[:, :, 0, 0]
        return places[
            ((np.abs(sums) ** 2).sum(axis=0) / self._clutter.kept_shares(places)).argmax()
        ]

    def _cost(self, noise: float) -> float:
        return self.fit.energy + noise * self.fit.model.response_price

    def _improve_response(self, markup: float) -> bool:
        proposal = self._learner.proposal(self._noise, markup)
        return proposal is not None and self._adopt_if_better(proposal[0])

    def _adopt_if_better(self, proposal: Model) -> bool:
        fit, noise = self.fit, self._noise
        before, cost = fit.model, self._cost(noise)
        fit.adopt(proposal)
        self._refine()
        if self._cost(noise) < cost - noise:
            return True
        self._go_back(before)
        return False

    def _go_back(self, model: Model) -> None:
        self.fit.adopt(model)
        self._refine()

    def _refine(self) -> None:
        """Refits everything, and drops points that are no longer needed."""
        fit, layout = self.fit, self._layout
        while len(fit.model):
            fit.refine(_STEPS)
            energies = self._own_energies = fit.own_energies()
            if layout.array:  # The search judges one beam, and noise fills the others.
                in_beam = layout.array.best_directions(fit.model.amplitudes)[1]
                energies = energies * in_beam / (fit.model.powers + 1e-300)
            samples = max(layout.size - self._clutter.rank - len(energies), 1) * layout.antennas
            needed = over_estimate(self.finder.threshold, samples) * min(
                self.finder.noise or fit.noise, fit.noise
            )
            if energies.min() >= max(needed, self._least_power * layout.size):
                return
            fit.adopt(fit.model.only(np.arange(len(energies)) != energies.argmin()))

    def _free_symbols(self) -> bool:
        """Projects each symbol's own effects out, and divides them out while they are large."""
        fit, freedom = self.fit, self._freedom
        if freedom is None or self._divisions >= _MOST_DIVISIONS:
            return False
        was_free, self._is_free = self._is_free, True
        self._shape_symbols()
        # Until the targets are in the model, their own part would be taken for those effects.
        if was_free or freedom.clear_power < math.inf:
            amounts = self._symbol_amounts()
            is_last = was_free and (not len(fit.model) or self._is_linear(amounts, _BIAS_PRICE))
            self._divide(amounts)
            self._divisions = _MOST_DIVISIONS if is_last else self._divisions + 1
            if is_last:
                return False
        self._go_back(fit.model)
        return True

    def _shape_symbols(self) -> None:
        assert self._freedom is not None
        shapes = self._freedom.effects * self._clutter.mean(self.fit.data)[:, None]
        self._clutter.free_symbols(shapes, self._freedom.kept_degree)

    def _symbol_amounts(self) -> np.ndarray:
        fit, rest = self.fit, np.empty_like(self.fit.data)
        self._clutter.remove_still(rest, fit.subtract(fit.model, fit.data, rest))
        return self._clutter.symbol_amounts(rest)

    def _divide(self, amounts: np.ndarray) -> None:
        assert self._freedom is not None
        take_out(self.fit.data, amounts, self._freedom)
        self._shape_symbols()

    def _is_linear(self, amounts: np.ndarray, price: float) -> bool:
        """Whether what they do to the model, and their own squares, are lost in the noise."""
        size = float(np.mean(amounts[..., self._layout.rows] ** 2))
        of_squares = size**2 * self.fit.aperture.kernels.energy(self.fit.data)
        # An amount that follows one target's Doppler puts all of this into one ghost of another.
        of_model = size * self.fit.model.powers.max(initial=0) * self._layout.size
        return max(of_squares, of_model / price) < self._noise

    def _try_split(self, earlier: Model) -> None:
        """A second point beside the strongest, in place of the response that has just replaced
        the `earlier` one, if it does as well. Two targets in phase are exactly a cosine droop,
        and stay one."""
        fit, noise = self.fit, self._noise
        if self._failed_splits >= _MOST_SPLITS:
            return
        before, cost = fit.model, self._cost(noise) - _SPLIT_PRICE * noise
        # The earlier response may be the hardware's, or may itself be the second target's doing.
        flat = replace(earlier, log_response=None, response_price=0)
        for start in (flat, earlier) if earlier.response_price else (flat,):
            fit.adopt(start)
            fit.refine(_STEPS)
            strongest = fit.model.places[fit.model.powers.argmax()]
            place = self._best_of(strongest + np.outer(_BESIDE_CELLS, (self._layout.cells[0], 0)))
            fit.add(place[None], climb=np.zeros(1, bool))
            self._refine()
            if start.response_price:
                self._improve_response(_NO_NEW_TERMS)
            if self._cost(noise) < cost:
                return
        self._failed_splits += 1
        self._go_back(before)

    def _widen_clutter(self, is_finished: bool) -> bool:
        """So that still or swaying echoes, however many, never keep a mover from being found."""
        fit, layout, degree = self.fit, self._layout, self._clutter.degree + 1
        columns, speeds = layout.columns.size, self._speeds()
        if degree > _MOST_DEGREE or layout.size < _SYMBOLS_PER_DEGREE * (degree + 1) * columns:
            return False
        noise = max(self._noise, self._least_power * layout.size)
        if not noise:
            return False
        excess = self._clutter.energy_of_degree(fit.residual, degree) / (columns * noise)
        is_crowded = excess > max(_CROWD_EXCESS, 1 + _CROWD_DEVIATIONS / math.sqrt(columns))
        if not (is_crowded if is_finished else (speeds < STILL_CELLS).any()):
            return False
        # To the points among them, the echoes that are left are noise.
        slow, points = speeds < STILL_CELLS + _CELLS_PER_DEGREE * degree, self.points
        crowding = max(excess, 1)
        self.retired.append(
            Points(
                points.model.only(slow),
                points.covariances[slow] * crowding,
                points.energies[slow] / crowding,
                points.noise,
            )
        )
        self.left_still_echoes |= degree == 0 and not is_finished
        self._clutter.degree, self._refused = degree, np.zeros((0, 2))
        self._go_back(replace(fit.model.only(~slow), log_response=None, response_price=0))
        return True
