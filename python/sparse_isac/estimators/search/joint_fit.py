"""A least-squares fit of several point targets at once, by Levenberg-Marquardt.

The model of the channel is  R(x) sum of a exp(j 2 pi (doppler y - (delay + drift y) x)),  where R
is the response that all echoes share. The fit lowers |P (data - model)|^2, P being the clutter's
projection. With J the model's derivatives, each step solves Re(J^H P J) step = Re(J^H residual).
That matrix is also the Fisher information, but for its factor 2 / noise.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .aperture import Aperture
from .clutter import X_POWERS, Y_POWERS, Clutter
from .newton import newton_step

_X_PRODUCTS, _Y_PRODUCTS = X_POWERS[:, None] + X_POWERS, Y_POWERS[:, None] + Y_POWERS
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
# The evidence, in noise powers, needed to leave the frame's own model of motion.
_MIGRATION_EVIDENCE = 4
# An amplitude is expected within this many times the data's RMS. That holds back only what the
# data leaves open: two echoes that cancel, or one that the projection all but removes.
_PRIOR_AMPLITUDE = 10


@cache
def _pairs(count: int) -> tuple[np.ndarray, ...]:
    return np.tril_indices(count)


@dataclass(frozen=True)
class Model:
    """`places` has a row (delay, doppler) for each target.

    `migrates` lets each delay change during the CPI, as it does in real echoes and does not
    in the paper's model. It starts as the frame says. Data of the other kind would leave ghosts
    beside a strong target, so the fit may change it; the scale of velocity stays the frame's.
    `log_response` is the logarithm of R on each column, or None for a flat one. `response_price`
    is the evidence, in noise powers, that its terms had to bring.
    """

    places: np.ndarray
    amplitudes: np.ndarray
    migrates: bool = False
    log_response: np.ndarray | None = None
    response_price: float = 0.0

    @property
    def response(self) -> np.ndarray | None:
        return None if self.log_response is None else np.exp(self.log_response)

    def only(self, kept: np.ndarray) -> "Model":
        return replace(self, places=self.places[kept], amplitudes=self.amplitudes[kept])


class JointFit:
    """Keeps `residual` and `energy` equal to what `model` and the projection leave of `data`."""

    def __init__(self, aperture: Aperture, clutter: Clutter) -> None:
        self.aperture, self.clutter = aperture, clutter
        self._solve = aperture.kernels.solve_damped
        self._layout = layout = aperture.layout
        self._buffer = np.empty(layout.used.shape, np.complex64)
        self._xy_spread = float(layout.spread.diagonal().prod()) / layout.size
        self._drift_per_doppler = layout.drift_per_doppler

    def start(
        self, data: np.ndarray, energy: float, power: float, least_noise: float, physical: bool
    ) -> None:
        """`data` is projected already. `power` is its mean before that."""
        self._physical, self._least_noise = physical, least_noise
        self._prior_power = _PRIOR_AMPLITUDE**2 * power
        self.data = self.residual = data
        self.energy = energy
        self.model = Model(np.zeros((0, 2)), np.zeros(0, complex), physical)
        #: Passes over the grid so far, one per target each time.
        self.work = 0

    @property
    def noise(self) -> float:
        """The residual's power per degree of freedom."""
        spent = self.clutter.rank + 2 * len(self.model.amplitudes)
        return self.energy / max(self._layout.size - spent, 1)

    def tones(self, places: np.ndarray) -> np.ndarray:
        tones = places[:, _TONE_FROM_PLACE]
        tones[:, 2] *= self._drift_per_doppler * self.model.migrates
        return tones

    def moments_at(self, places: np.ndarray) -> np.ndarray:
        """Of the residual."""
        self.work += len(places)
        return self.aperture.moments(self.residual, self.tones(places), self.model.response)

    def subtract(
        self, model: Model, grid: np.ndarray, out: np.ndarray, weighted: bool = True
    ) -> float:
        layout = self._layout
        tones = model.places[:, _TONE_FROM_PLACE] * (1, 1, self._drift_per_doppler * model.migrates)
        weights = layout.kernel_weights if weighted else None
        self.work += len(tones) + 1
        return self.aperture.kernels.subtract_tones(
            grid, layout.axes(model.response), tones, model.amplitudes, weights, out
        )

    def adopt(self, model: Model) -> None:
        self.model, self.residual = model, self._buffer
        self.energy = self.clutter.remove(
            self.residual, self.subtract(model, self.data, self.residual)
        )

    def add(self, places: np.ndarray, climb: np.ndarray) -> None:
        """Those marked in `climb` stand on their own peak, so a Newton step gives a better
        start."""
        model, layout = self.model, self._layout
        moments = self.moments_at(places)
        totals, places = moments[:, 0, 0].copy(), places.copy()
        for i in np.flatnonzero(climb):
            step = newton_step(moments[i], layout)
            places[i], totals[i] = places[i] + step[:2], step.total
        if not climb.all():
            totals[~climb] /= self.clutter.kept_shares(places[~climb])
        amplitudes = np.concatenate([model.amplitudes, totals / layout.size])
        added = replace(model, places=np.concatenate([model.places, places]), amplitudes=amplitudes)
        if climb.all() and layout.separable and not model.amplitudes.size:
            # A first guess at the motion, which usually spares a second fit.
            left = max(
                self.energy / layout.size - np.vdot(amplitudes, amplitudes).real, self._least_noise
            )
            added = replace(
                added,
                migrates=added.migrates != self._other_motion_looks_better(added, moments, left),
            )
        self.adopt(added)

    def refine(self, most_steps: int) -> None:
        """Refines all targets together, and keeps the model of motion that fits better."""
        if not self.model.amplitudes.size:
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
        change = -2j * np.pi * drifts * model.amplitudes
        pull = float((change.conj() * moments[:, 1, 1]).sum().real)
        size = float(np.vdot(change, change).real) * self._xy_spread
        if pull <= 0 or pull**2 < _MIGRATION_EVIDENCE * size * noise:
            return False
        # A large migration is far from linear, and pulls less than its size suggests.
        return bool(pull > size / 2 or np.abs(drifts).max() > 0.5 * self._layout.cells.prod())

    def _linearise(self) -> tuple[np.ndarray, np.ndarray]:
        """Sets `information`, and returns the residual's moments and Re(J^H residual)."""
        model, moments = self.model, self.moments_at(self.model.places)
        factors = self.factors()
        slope = (factors.conj() * moments[:, Y_POWERS, X_POWERS]).real
        slope[:, :2] -= self._pull * model.amplitudes[:, None].view(float)
        self.information = self._fisher(factors)
        self.information[np.diag_indices(slope.size)] += self._pull * np.tile(
            _IS_AMPLITUDE, len(slope)
        )
        return moments, slope.ravel()

    def _cost(self) -> float:
        return self.energy + self._pull * float(
            np.vdot(self.model.amplitudes, self.model.amplitudes).real
        )

    def _descend(self, most_steps: int) -> np.ndarray:
        """Returns the residual's moments from the last step."""
        for _ in range(most_steps):
            noise = max(self.noise, self._least_noise)
            self._pull = noise / self._prior_power
            moments, slope = self._linearise()
            step = self._solve(self.information, slope[None], _LEAST_DAMPING)[0]
            weakest = np.abs(self.model.amplitudes).min() ** 2 * self._layout.size / noise
            is_exact = weakest > _EXACT_SNR and self._layout.separable
            gain = step @ slope / noise
            # Such a step is taken on trust, since the residual would barely change.
            if gain < (_SMALL_GAIN_WHEN_EXACT if is_exact else _SMALL_GAIN) and self._is_linear(
                step
            ):
                self.model = self.stepped(self.model, step)
                break
            if gain < _SMALL_GAIN / 10 or not self._step_down(slope, _SMALL_GAIN / 10 * noise):
                break
        return moments

    def _cells_moved(self, step: np.ndarray) -> np.ndarray:
        return np.abs(step.reshape(-1, 4)[:, 2:] / self._layout.cells).max(axis=1)

    def _is_linear(self, step: np.ndarray) -> bool:
        changes = np.hypot(*step.reshape(-1, 4)[:, :2].T) / np.abs(self.model.amplitudes)
        return bool(self._cells_moved(step).max() < _LINEAR_CELLS and changes.max() < _LINEAR_SHARE)

    def _step_down(self, slope: np.ndarray, least_gain: float) -> bool:
        """Tries ever shorter and more damped steps. Returns whether one gained that much."""
        model, cost, information = self.model, self._cost(), self.information
        gaps = np.linalg.norm(self._layout.cells_apart(model.places, model.places[:, None]), axis=2)
        np.fill_diagonal(gaps, np.inf)
        # Two points that met could not part again: the cost is level there.
        longest = np.clip(gaps.min(axis=1) / 4, _LINEAR_CELLS, _LONGEST_STEP_CELLS)
        for damping, shortening in _ATTEMPTS:
            step = self._solve(information, slope[None], damping)[0]
            step *= shortening / max((self._cells_moved(step) / longest).max(), 1)
            self.adopt(self.stepped(model, step))
            if self._cost() > cost - step @ slope / 2:
                self._refit_amplitudes()
            if self._cost() < cost:
                return self._cost() < cost - least_gain
        self.adopt(model)
        self.information = information
        return False

    def _refit_amplitudes(self) -> None:
        """They are linear, so this is exact. It follows a curved valley, as when a slow target's
        amplitude and Doppler trade off, where the steps alone would creep."""
        slope = self._linearise()[1]
        free = np.tile(_IS_AMPLITUDE, len(self.model.amplitudes))
        step = self._solve(self.information * np.outer(free, free), (slope * free)[None], 0)[0]
        self.adopt(self.stepped(self.model, step))

    @staticmethod
    def stepped(model: Model, step: np.ndarray) -> Model:
        step = step.reshape(-1, 4)
        amplitudes = model.amplitudes + step[:, 0] + 1j * step[:, 1]
        return replace(model, places=model.places + step[:, 2:], amplitudes=amplitudes)

    def factors(self) -> np.ndarray:
        """(targets, 4): the constant of each derivative."""
        factors = np.empty((len(self.model.amplitudes), 4), complex)
        factors[:, :2] = 1, 1j
        factors[:, 2:] = self.model.amplitudes[:, None] * (-2j * np.pi, 2j * np.pi)
        return factors

    def _fisher(self, factors: np.ndarray) -> np.ndarray:
        places, response = self.model.places, self.model.response
        count = len(places)
        first, second = _pairs(count)
        gains = None if response is None else np.abs(response) ** 2
        overlap = np.empty((count, count, 3, 3), complex)
        overlap[first, second] = lower = self.aperture.overlap(
            places[first] - places[second], gains
        )
        overlap[second, first] = lower.conj()
        if not self._layout.separable:
            self.work += len(first) // 4
        gram = overlap[:, :, _Y_PRODUCTS, _X_PRODUCTS].transpose(0, 2, 1, 3).reshape(4 * count, -1)
        information = (factors.ravel().conj()[:, None] * gram * factors.ravel()).real
        if self.clutter.rank:
            lost = self.clutter.lost(places, factors, response).reshape(4 * count, -1)
            information -= lost @ lost.T
        return np.ascontiguousarray(information)

    def energies_and_variances(self) -> tuple[np.ndarray, np.ndarray]:
        """For each target: the energy that only it explains, and the variances of its place
        per unit of noise."""
        information, count = self.information, len(self.model.amplitudes)
        of_amplitudes = information.reshape(count, 4, count, 4)[:, :2, :, :2].reshape(2 * count, -1)
        per_energy = (
            self._solve(of_amplitudes, np.eye(2 * count), 1e-12)
            .diagonal()
            .reshape(count, 2)
            .mean(axis=1)
        )
        variances = self._solve(information, np.eye(4 * count), 1e-12).diagonal().reshape(count, 4)
        # Zero comes back for a target that the others make redundant.
        energies = np.abs(self.model.amplitudes) ** 2 * (per_energy > 0) / (per_energy + 1e-300)
        return energies, variances[:, 2:] / 2
