"""A least-squares fit of several point targets at once, by Levenberg-Marquardt.

The model of the channel is  R(x) sum of a exp(j 2 pi (doppler y - (delay + drift y) x)),  where R
is the response that all echoes share. The fit lowers |P (data - model)|^2, P being the clutter's
projection. With J the model's derivatives, each step solves Re(J^H P J) step = Re(J^H residual).
That matrix is also the Fisher information, but for its factor 2 / noise.

Each antenna has amplitudes of its own. So an array that is not calibrated leaves no ghosts, and
the directions are then read from those amplitudes.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .aperture import Aperture
from .clutter import X_POWERS, Y_POWERS, Clutter
from .gram import ISOLATED_CELLS, Gram
from .newton import Step, in_phase, newton_step
from .normal_equations import NormalEquations

_TONE_FROM_PLACE = np.array([0, 1, 1])
_IS_AMPLITUDE = np.array([1.0, 1, 0, 0])
# Within these, the model is nearly linear in a place; and so nearly that a step needs no check.
_LONGEST_STEP_CELLS, _LINEAR_CELLS, _LINEAR_SHARE = 0.3, 0.02, 0.2
_LEAST_DAMPING = 1e-11
# The damping of a step, and what its length is multiplied by, in the order tried.
_ATTEMPTS = ((_LEAST_DAMPING, 1), (_LEAST_DAMPING, 0.25), (1e-4, 1), (1e-2, 1), (1, 1))
# The fit ends when a step would gain less than this many noise powers. A linear step is exact
# for targets above the given SNR, so there the last one may be larger.
_SMALL_GAIN, _SMALL_GAIN_WHEN_EXACT, _EXACT_SNR = 0.3, 3, 300
# A fit that creeps is stopped: when a step gains less than this many noise powers; or less than
# the second number, where three points are fitted to one echo; or less than this share of what is
# still unexplained, which further points will take far sooner.
_CREEPING_GAIN, _CREEPING_IN_CHAIN, _CREEPING_SHARE = 0.03, 1.0, 0.03
# The noise's own energy is known within this many deviations.
_ENERGY_DEVIATIONS = 3
# The evidence, in noise powers, needed to leave the frame's own model of motion.
_MIGRATION_EVIDENCE = 4
# Keeps a point that the projection all but removes from being given any amplitude.
_RESUMING_DAMPING = 1e-6
# An amplitude is expected within this many times the data's RMS. That holds back only what the
# data leaves open: two echoes that cancel, or one that the projection all but removes.
_PRIOR_AMPLITUDE = 10


@dataclass(frozen=True)
class Model:
    """`places` has a row (delay, doppler) for each target, and `amplitudes` a row with each
    antenna's. An echo from the side comes earlier at one end of the array: `tilts` are the sines
    that those delays show.


    `migrates` lets each delay change during the CPI, as it does in real echoes and does not
    in the paper's model. It starts as the frame says. Data of the other kind would leave ghosts
    beside a strong target, so the fit may change it; the scale of velocity stays the frame's.
    `log_response` is the logarithm of R on each column, or None for a flat one. `response_price`
    is the evidence, in noise powers, that its terms had to bring.
    """

    places: np.ndarray
    amplitudes: np.ndarray
    tilts: np.ndarray
    migrates: bool = False
    log_response: np.ndarray | None = None
    response_price: float = 0.0

    @cached_property
    def response(self) -> np.ndarray | None:
        return None if self.log_response is None else np.exp(self.log_response)

    @cached_property
    def powers(self) -> np.ndarray:
        """Of each target, on all antennas together."""
        return (np.abs(self.amplitudes) ** 2).sum(axis=1)

    @staticmethod
    def joined(models: "list[Model]") -> "Model":
        """Their targets, under the first one's motion and response."""
        return replace(
            models[0],
            places=np.concatenate([model.places for model in models]),
            amplitudes=np.concatenate([model.amplitudes for model in models]),
            tilts=np.concatenate([model.tilts for model in models]),
        )

    def __len__(self) -> int:
        return len(self.places)

    def only(self, kept: np.ndarray | slice) -> "Model":
        return replace(
            self, places=self.places[kept], amplitudes=self.amplitudes[kept], tilts=self.tilts[kept]
        )


class JointFit:
    """Keeps `residual` and `energy` equal to what `model` and the projection leave of `data`."""

    def __init__(self, aperture: Aperture, clutter: Clutter) -> None:
        self.aperture, self.clutter = aperture, clutter
        self._layout = layout = aperture.layout
        self._buffer = np.empty((layout.antennas, *layout.used.shape), np.complex64)
        self._xy_spread = float(layout.spread.diagonal().prod()) / layout.size
        self._drift_per_doppler, self._leads = layout.drift_per_doppler, layout.leads_per_sine
        self._has_moved = True
        self._own_products = np.r_[layout.size, layout.spread.diagonal() + 1]

    def start(
        self, data: np.ndarray, energy: float, power: float, least_noise: float, physical: bool
    ) -> None:
        """`data` is projected already. `power` is its mean before that."""
        self._physical, self._least_noise = physical, least_noise
        self._prior_power = _PRIOR_AMPLITUDE**2 * power
        self.data = self.residual = data
        self.energy = energy
        self.model = Model(
            np.zeros((0, 2)), np.zeros((0, len(data)), complex), np.zeros(0), physical
        )
        #: Passes over the grids so far, one per target each time.
        self.work = 0
        self.gram: Gram | None = None
        #: The noise power per element between the peaks, once a search has shown it.
        self.floor = 0.0

    @property
    def noise(self) -> float:
        """The residual's power per degree of freedom."""
        layout, count = self._layout, len(self.model)
        return self.energy / max(
            layout.antennas * (layout.size - self.clutter.rank - count) - count, 1
        )

    def tones(self, places: np.ndarray, tilts: np.ndarray | float, migrates: bool) -> np.ndarray:
        """(antennas, targets, 3), as the kernels take them."""
        tones = np.empty((len(self._leads), len(places), 3))
        tones[:] = places[:, _TONE_FROM_PLACE] * (1, 1, self._drift_per_doppler * migrates)
        tones[..., 0] -= self._leads[:, None] * tilts
        return tones

    def moments_at(self, places: np.ndarray, tilts: np.ndarray | float = 0.0) -> np.ndarray:
        """Of the residual."""
        self.work += len(places)
        tones = self.tones(places, tilts, self.model.migrates)
        return self.aperture.moments(self.residual, tones, self.model.response)

    def subtract(self, model: Model, grids: np.ndarray, out: np.ndarray) -> float:
        layout, tones = self._layout, self.tones(model.places, model.tilts, model.migrates)
        axes, weights = layout.axes(model.response), layout.kernel_weights
        self.work += len(model) + 1
        return sum(
            self.aperture.kernels.subtract_tones(grid, axes, own, amplitudes, weights, rest)
            for grid, own, amplitudes, rest in zip(
                grids, tones, model.amplitudes.T, out, strict=True
            )
        )

    def adopt(self, model: Model) -> None:
        self.model, self.residual = model, self._buffer
        self.energy = self.clutter.remove(
            self.residual, self.subtract(model, self.data, self.residual)
        )

    def resume(self, stayed: Model, moved: np.ndarray) -> None:
        """Begins from an earlier CPI's points and response. They are taken where they would have
        `moved`; or where they were, if the one that shows it best has stayed, as in a loop."""
        self.model = stayed
        telling = [(stayed.powers * (moved - stayed.places)[:, 0] ** 2).argmax()]
        places = moved if self._has_moved else stayed.places
        other = stayed.places if self._has_moved else moved
        moments = self.moments_at(
            np.concatenate([places, other[telling]]), np.append(stayed.tilts, stayed.tilts[telling])
        )
        heights = (np.abs(moments[:, :, 0, 0]) ** 2).sum(axis=0)
        if heights[-1] > heights[telling]:
            self._has_moved, places = not self._has_moved, other
            moments = self.moments_at(places, stayed.tilts)
        # With the places nearly right, the data is a sum of each tone and its two derivatives.
        self.gram = Gram(places, stayed.response, self.aperture, self.clutter)
        kept = np.flatnonzero(np.arange(4 * len(places)) % 4 != 1)
        products = self.gram.products.take(kept, 0).take(kept, 1)
        products += np.diag(_RESUMING_DAMPING * np.tile(self._own_products, len(places)))
        sums = moments[:, : len(places), Y_POWERS, X_POWERS].reshape(len(moments), -1)[:, kept]
        amplitudes, of_x, of_y = (
            np.linalg.solve(products, sums.T).reshape(len(places), 3, -1).swapaxes(0, 1)
        )
        steps = (np.array([-of_x, of_y]) * amplitudes.conj()).imag.sum(axis=2).T
        steps /= 2 * np.pi * (np.abs(amplitudes) ** 2).sum(axis=1, keepdims=True) + 1e-300
        longest = _LONGEST_STEP_CELLS * self._layout.cells
        self.adopt(
            replace(
                stayed, places=places + steps.clip(-longest, longest), amplitudes=amplitudes.copy()
            )
        )

    def add(self, places: np.ndarray, climb: np.ndarray) -> None:
        """Those marked in `climb` stand on their own peak, so a Newton step gives a better
        start."""
        model, layout, moments = self.model, self._layout, self.moments_at(places)
        summed, shares = in_phase(moments)
        steps = [
            newton_step(own, layout) if climbs else Step(0, 0, 0, own[0, 0])
            for own, climbs in zip(summed, climb, strict=True)
        ]
        places, tilts = places + [step[:2] for step in steps], np.zeros(len(places))
        totals = (shares * [step.total for step in steps]).T
        if not climb.all() and (is_bent := ~climb & self.clutter.bends(places)).any():
            totals[is_bent] /= self.clutter.kept_shares(places[is_bent])[:, None]
        if layout.array:
            tilts = layout.array.best_directions(totals)[0]
        added = Model.joined([model, Model(places, totals / layout.size, tilts)])
        if climb.all() and layout.separable and not len(model):
            # A first guess at the motion, which usually spares a second fit.
            left = (self.energy / layout.size - added.powers.sum()) / layout.antennas
            if self._other_motion_looks_better(added, moments, max(left, self._least_noise)):
                added = replace(added, migrates=not added.migrates)
        self.adopt(added)

    def refine(self, most_steps: int) -> None:
        """Refines all targets together, and keeps the model of motion that fits better."""
        if not len(self.model):
            return
        moments = self._descend(most_steps)
        if self._other_motion_looks_better(self.model, moments, self.noise):
            model, energy = self.model, self.energy
            self.adopt(replace(model, migrates=not model.migrates))
            self._descend(most_steps)
            needed = _MIGRATION_EVIDENCE * self.noise * (self.model.migrates != self._physical)
            if self.energy > energy - needed:
                self.adopt(model)

    def _other_motion_looks_better(self, model: Model, moments: np.ndarray, noise: float) -> bool:
        """From the residual's pull toward the other model's drift, which goes with x y."""
        drifts = model.places[:, 1] * (self._drift_per_doppler * (-1 if model.migrates else 1))
        change = -2j * np.pi * drifts * model.amplitudes.T
        pull = float((change.conj() * moments[:, :, 1, 1]).sum().real)
        size = float((np.abs(change) ** 2).sum()) * self._xy_spread
        if pull <= 0 or pull**2 < _MIGRATION_EVIDENCE * size * noise:
            return False
        # A large migration is far from linear, and pulls less than its size suggests.
        return bool(pull > size / 2 or np.abs(drifts).max() > 0.5 * self._layout.cells.prod())

    def _linearise(self) -> tuple[np.ndarray, np.ndarray]:
        """Sets `equations`, and returns the residual's moments and Re(J^H residual)."""
        model, factors = self.model, self.factors()
        moments = self.moments_at(model.places, model.tilts)
        slope = (factors.conj() * moments[:, :, Y_POWERS, X_POWERS]).real
        slope[..., :2] -= self._pull * model.amplitudes.T[..., None].view(float)
        information, diagonal = self._fisher(factors), np.arange(4 * len(model))
        information[:, diagonal, diagonal] += self._pull * np.tile(_IS_AMPLITUDE, len(model))
        noise = self._pull * self._prior_power
        self.equations = NormalEquations(information, self._leads, noise / 2, self.aperture.kernels)
        return moments, slope

    def _cost(self) -> float:
        return self.energy + self._pull * float(self.model.powers.sum())

    def _descend(self, most_steps: int) -> np.ndarray:
        """Returns the residual's moments from the last step."""
        for _ in range(most_steps):
            noise = max(self.noise, self._least_noise)
            self._pull = noise / self._prior_power
            moments, slope = self._linearise()
            step = self.equations.solve(slope[None], _LEAST_DAMPING)[0]
            weakest = self.model.powers.min() * self._layout.size / noise
            is_exact = weakest > _EXACT_SNR and self._layout.separable
            gain = (step * slope).sum() / noise
            # Such a step is taken on trust, since the residual would barely change.
            if gain < (_SMALL_GAIN_WHEN_EXACT if is_exact else _SMALL_GAIN) and self._is_linear(
                step
            ):
                self.model = self.stepped(self.model, step)
                break
            if gain < _CREEPING_GAIN or not self._step_down(slope, self._least_gain() * noise):
                break
        return moments

    def _least_gain(self) -> float:
        """In noise powers."""
        assert self.gram is not None
        is_chain = ((self.gram.gaps < ISOLATED_CELLS).sum(axis=1) > 1).any()
        size = self._layout.size * self._layout.antennas
        excess = (
            size * (1 - (self.floor or self.noise) / (self.noise or 1))
            - _ENERGY_DEVIATIONS * size**0.5
        )
        return max(_CREEPING_IN_CHAIN if is_chain else _CREEPING_GAIN, _CREEPING_SHARE * excess)

    def _cells_moved(self, step: np.ndarray) -> np.ndarray:
        return np.abs(step[..., 2:] / self._layout.cells).max(axis=(0, 2))

    def _is_linear(self, step: np.ndarray) -> bool:
        changes = (step[..., :2] ** 2).sum(axis=(0, 2)) / self.model.powers
        return bool(
            self._cells_moved(step).max() < _LINEAR_CELLS and changes.max() < _LINEAR_SHARE**2
        )

    def _step_down(self, slope: np.ndarray, least_gain: float) -> bool:
        """Tries ever shorter and more damped steps. Returns whether one gained that much."""
        model, cost, equations = self.model, self._cost(), self.equations
        assert self.gram is not None
        # Two points that met could not part again: the cost is level there.
        longest = (self.gram.gaps.min(axis=1) / 4).clip(_LINEAR_CELLS, _LONGEST_STEP_CELLS)
        for damping, shortening in _ATTEMPTS:
            step = equations.solve(slope[None], damping)[0]
            step *= shortening / max((self._cells_moved(step) / longest).max(), 1)
            self.adopt(self.stepped(model, step))
            if self._cost() > cost - (step * slope).sum() / 2:
                self._refit_amplitudes()
            if self._cost() < cost:
                return self._cost() < cost - least_gain
        self.adopt(model)
        self.equations = equations
        return False

    def _refit_amplitudes(self) -> None:
        """They are linear, so this is exact. It follows a curved valley, as when a slow target's
        amplitude and Doppler trade off, where the steps alone would creep."""
        slope = self._linearise()[1]
        self.adopt(self.stepped(self.model, self.equations.solve_amplitudes(slope)))

    def stepped(self, model: Model, step: np.ndarray) -> Model:
        leads = self._leads
        return replace(
            model,
            places=model.places + step[..., 2:].sum(axis=0) / len(leads),
            amplitudes=model.amplitudes + (step[..., 0] + 1j * step[..., 1]).T,
            tilts=model.tilts - leads @ step[..., 2] / (leads @ leads or 1),
        )

    def factors(self) -> np.ndarray:
        """(antennas, targets, 4): the constant of each derivative."""
        amplitudes = self.model.amplitudes.T
        factors = np.empty((*amplitudes.shape, 4), complex)
        factors[..., :2] = 1, 1j
        factors[..., 2:] = amplitudes[..., None] * (-2j * np.pi, 2j * np.pi)
        return factors

    def _fisher(self, factors: np.ndarray) -> np.ndarray:
        places, response = self.model.places, self.model.response
        if self.gram is None or not self.gram.serves(places, response, self.clutter):
            self.gram = Gram(places, response, self.aperture, self.clutter)
            self.work += self.gram.work
        flat = factors.reshape(len(factors), -1)
        information = (flat.conj()[:, :, None] * self.gram.products * flat[:, None]).real.copy()
        if (to_symbols := self.clutter.lost_to_symbols(self.gram.lines, factors)) is not None:
            lost = to_symbols.reshape(*flat.shape, -1)
            information -= lost @ lost.swapaxes(1, 2)
        return information

    def own_energies(self) -> np.ndarray:
        """For each target, the energy that only it explains; zero if the others make it
        redundant."""
        variances = self.equations.amplitude_variances().mean(axis=0)
        return self.model.powers * (variances > 0) / (variances + 1e-300)
