"""A least-squares fit of several point targets at once, by Levenberg-Marquardt."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .aperture import Aperture
from .clutter import Clutter
from .newton import newton_step

# A target's real unknowns: the two parts of its amplitude, its delay, its Doppler. The model's
# derivative by each is a constant times the tone, times x to these powers and y to these.
_X_POWER = np.array([0, 0, 1, 0])
_Y_POWER = np.array([0, 0, 0, 1])
_X_POWERS, _Y_POWERS = _X_POWER[:, None] + _X_POWER, _Y_POWER[:, None] + _Y_POWER
_TONE_FROM_PLACE = np.array([0, 1, 1])
_LONGEST_STEP_CELLS = 0.3
# The evidence, in noise powers, needed to leave the frame's own model of motion.
_MIGRATION_EVIDENCE = 4


@cache
def _pairs(count: int) -> tuple[np.ndarray, ...]:
    return np.tril_indices(count)


@dataclass(frozen=True)
class Model:
    """`places` has a row (delay, doppler) for each target.

    `migrates` lets each delay change during the CPI, as it does in real echoes and does not
    in the paper's model. It starts as the frame says. Data of the other kind would leave ghosts
    beside a strong target, so the fit may change it; the scale of velocity stays the frame's.
    """

    places: np.ndarray
    amplitudes: np.ndarray
    migrates: bool = False

    def only(self, kept: np.ndarray) -> "Model":
        return replace(self, places=self.places[kept], amplitudes=self.amplitudes[kept])


class JointFit:
    """Keeps `residual` and `energy` equal to what `model` leaves of `data`."""

    def __init__(self, aperture: Aperture, clutter: Clutter) -> None:
        self._aperture = aperture
        self._clutter = clutter
        self._solve = aperture.kernels.solve_damped
        self._layout = layout = aperture.layout
        self._buffer = np.empty(layout.used.shape, np.complex64)
        self._xy_spread = float(layout.spread.diagonal().prod()) / layout.size
        self._drift_per_doppler = layout.drift_per_doppler

    def start(self, data: np.ndarray, energy: float, least_power: float, physical: bool) -> None:
        self._physical = physical
        self.data = self.residual = data
        self.energy = energy
        self.model = Model(np.zeros((0, 2)), np.zeros(0, complex), physical)
        self._least_noise = least_power * self._layout.size / 100
        #: Passes over the grid so far, one per target each time.
        self.work = 0

    @property
    def noise(self) -> float:
        """The residual's power per degree of freedom."""
        spent = self._clutter.rank + 2 * len(self.model.amplitudes)
        return self.energy / max(self._layout.size - spent, 1)

    def tones(self, places: np.ndarray, migrates: bool) -> np.ndarray:
        tones = places[:, _TONE_FROM_PLACE]
        tones[:, 2] *= self._drift_per_doppler * migrates
        return tones

    def amplitudes_at(self, places: np.ndarray) -> np.ndarray:
        """What the residual holds at these places."""
        moments = self._aperture.moments(self.residual, self.tones(places, self.model.migrates))
        return moments[:, 0, 0] / self._layout.size

    def add(self, places: np.ndarray, climb: bool) -> None:
        """`climb`: each stands alone on its peak, so a Newton step gives a better start."""
        model, layout = self.model, self._layout
        moments = self._aperture.moments(self.residual, self.tones(places, model.migrates))
        totals = moments[:, 0, 0]
        if climb:
            steps = [newton_step(own, layout) for own in moments]
            places = places + [step[:2] for step in steps]
            totals = np.array([step.total for step in steps], complex)
        amplitudes = np.concatenate([model.amplitudes, totals / layout.size])
        added = Model(np.concatenate([model.places, places]), amplitudes, model.migrates)
        if climb and layout.separable and not model.amplitudes.size:
            # A first guess at the motion, which usually spares a second fit.
            left = self.energy / layout.size - np.vdot(amplitudes, amplitudes).real
            added = replace(
                added,
                migrates=self._other_motion_looks_better(
                    added, moments, max(left, self._least_noise)
                ),
            )
        self.adopt(added)

    def adopt(self, model: Model) -> None:
        layout = self._layout
        self.model, self.residual = model, self._buffer
        self.work += len(model.amplitudes) + 1
        energy = self._aperture.kernels.subtract_tones(
            self.data,
            layout.positions,
            layout.kernel_times,
            layout.centre,
            self.tones(model.places, model.migrates),
            model.amplitudes,
            layout.kernel_weights,
            self.residual,
        )
        self.energy = self._clutter.remove(self.residual, energy)

    def settle(self, most_steps: int) -> None:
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
        drifts = model.places[:, 1] * (self._drift_per_doppler * (-1 if model.migrates else 1))
        change = -2j * np.pi * drifts * model.amplitudes
        pull = float(np.vdot(change, moments[:, 1, 1]).real)
        size = float(np.vdot(change, change).real) * self._xy_spread
        if pull <= 0 or pull**2 < 4.5 * size * noise:
            return False
        # A large migration is far from linear, and pulls less than its size suggests.
        return bool(pull > size / 2 or np.abs(drifts).max() > 0.5 * self._layout.cells.prod())

    def _descend(self, most_steps: int) -> np.ndarray:
        """Returns the residual's moments from the last step."""
        damping = 1e-9
        for _ in range(most_steps):
            model, energy = self.model, self.energy
            moments = self._aperture.moments(
                self.residual, self.tones(model.places, model.migrates)
            )
            self.work += len(moments)
            factors = self._factors()
            slope = (factors.conj() * moments[:, _Y_POWER, _X_POWER]).real.ravel()
            self._information = self._fisher(factors)
            noise = max(self.noise, self._least_noise)
            # A step this small is taken on trust, and the residual would barely change. It is
            # nearly exact where the targets are strong and the Fisher matrix has no stand-in.
            weakest = np.abs(model.amplitudes).min() ** 2 * self._layout.size / noise
            small = 3 if weakest > 300 and self._layout.separable else 0.3
            for _ in range(5):
                step = self._solve(self._information, slope[None], damping)[0]
                if step @ slope < small * noise:
                    self.model = self._stepped(model, step)
                    return moments
                self.adopt(self._stepped(model, step))
                if self.energy < energy + 0.1 * noise:
                    damping = max(damping / 10, 1e-9)
                    break
                damping = max(10 * damping, 1e-3)
            else:
                self.adopt(model)
                break
        return moments

    def _stepped(self, model: Model, step: np.ndarray) -> Model:
        step = step.reshape(-1, 4)
        step = step / max(1, np.abs(step[:, 2:] / self._layout.cells).max() / _LONGEST_STEP_CELLS)
        amplitudes = model.amplitudes + step[:, 0] + 1j * step[:, 1]
        return Model(model.places + step[:, 2:], amplitudes, model.migrates)

    def _factors(self) -> np.ndarray:
        factors = np.empty((len(self.model.amplitudes), 4), complex)
        factors[:, :2] = 1, 1j
        factors[:, 2:] = self.model.amplitudes[:, None] * (-2j * np.pi, 2j * np.pi)
        return factors

    def _fisher(self, factors: np.ndarray) -> np.ndarray:
        """Re(J^H J): the Fisher matrix of all unknowns, but for its factor 2 / noise."""
        places, aperture = self.model.places, self._aperture
        count = len(places)
        first, second = _pairs(count)
        gaps = self.tones(places[first] - places[second], False)
        overlap = np.empty((count, count, 3, 3), complex)
        overlap[first, second] = lower = aperture.overlap(gaps)
        overlap[second, first] = lower.conj()
        if not self._layout.separable:
            self.work += len(gaps)
        gram = overlap[:, :, _Y_POWERS, _X_POWERS]
        if self._clutter.static:
            # Less what the mean took. Exact when all symbols share a set, and close otherwise.
            means = aperture.along(places[:, 1])[:, _Y_POWER]
            across = aperture.across(np.subtract.outer(places[:, 0], places[:, 0]).ravel())
            shared = across.reshape(count, count, 3)[:, :, _X_POWERS]
            gram = gram - means[:, None, :, None] * means.conj()[None, :, None, :] * shared
        factors = factors.ravel()
        gram = gram.transpose(0, 2, 1, 3).reshape(4 * count, 4 * count)
        return (factors.conj()[:, None] * gram * factors).real

    def energies_and_variances(self) -> tuple[np.ndarray, np.ndarray]:
        """For each target: the energy that only it explains, and the variances of its place
        per unit of noise."""
        information, count = self._information, len(self.model.amplitudes)
        of_amplitudes = information.reshape(count, 4, count, 4)[:, :2, :, :2].reshape(2 * count, -1)
        per_energy = self._solve(of_amplitudes, np.eye(2 * count), 1e-12).diagonal()[::2]
        variances = self._solve(information, np.eye(4 * count), 1e-12).diagonal().reshape(count, 4)
        # Zero comes back for a target that the others make redundant.
        energies = np.abs(self.model.amplitudes) ** 2 * (per_energy > 0) / (per_energy + 1e-300)
        return energies, variances[:, 2:] / 2
