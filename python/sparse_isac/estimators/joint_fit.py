"""A least-squares fit of several point targets at once, by Levenberg-Marquardt."""

from dataclasses import dataclass, replace

import numpy as np

from .aperture import Aperture
from .clutter import Clutter

# A target's real unknowns: the two parts of its amplitude, its delay, its Doppler. The model's
# derivative by each is a constant times the tone, times x to these powers and y to these.
_X_POWER = np.array([0, 0, 1, 0])
_Y_POWER = np.array([0, 0, 0, 1])
_LONGEST_STEP_CELLS = 0.3
# The evidence, in noise powers, needed to change between the two models of motion.
_MIGRATION_EVIDENCE = 4


@dataclass(frozen=True)
class Model:
    """`places` has a row (delay, doppler) for each target.

    `migrates` lets each delay change during the CPI, as it does in real echoes and does not
    in the paper's model.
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
        num = layout.num
        above_carrier = layout.columns[0] + layout.centre[0] * layout.step - num.subcarriers // 2
        #: The frequency at the allocation's centre, where a migrating echo's Doppler is taken.
        self.centre_hz = num.carrier_hz + above_carrier * num.spacing_hz
        if self.centre_hz <= 0:
            self.centre_hz = num.carrier_hz
        self._drift_per_doppler = -layout.step * num.spacing_hz / self.centre_hz

    def start(self, data: np.ndarray, energy: float, least_power: float) -> None:
        self.data = self.residual = data
        self.energy = energy
        self.model = Model(np.zeros((0, 2)), np.zeros(0, complex))
        self._least_noise = least_power * self._layout.size / 100
        #: Passes over the grid so far, one per target each time.
        self.work = 0

    @property
    def noise(self) -> float:
        """The residual's power per degree of freedom."""
        spent = self._clutter.rank + 2 * len(self.model.amplitudes)
        return self.energy / max(self._layout.size - spent, 1)

    def tones(self, places: np.ndarray, migrates: bool) -> np.ndarray:
        return np.column_stack([places, places[:, 1] * (self._drift_per_doppler * migrates)])

    def amplitudes_at(self, places: np.ndarray) -> np.ndarray:
        """What the residual holds at these places."""
        moments = self._aperture.moments(self.residual, self.tones(places, self.model.migrates))
        return moments[:, 0, 0] / self._layout.size

    def add(self, places: np.ndarray) -> None:
        model = self.model
        amplitudes = np.append(model.amplitudes, self.amplitudes_at(places))
        self.adopt(Model(np.vstack([model.places, places]), amplitudes, model.migrates))

    def adopt(self, model: Model) -> None:
        layout = self._layout
        self.model, self.residual = model, self._buffer
        self.work += len(model.amplitudes) + 1
        energy = self._aperture.kernels.subtract_tones(
            self.data,
            layout.positions,
            layout.centre,
            self.tones(model.places, model.migrates),
            model.amplitudes,
            layout.used_or_none,
            self.residual,
        )
        self.energy = self._clutter.remove(self.residual, energy)

    def settle(self, most_steps: int) -> None:
        """Refines all targets together, and keeps the model of motion that fits better."""
        if not self.model.amplitudes.size:
            return
        moments = self._descend(most_steps)
        if self._other_motion_looks_better(moments):
            model, energy = self.model, self.energy
            self.adopt(replace(model, migrates=not model.migrates))
            self._descend(most_steps)
            needed = _MIGRATION_EVIDENCE * self.noise * self.model.migrates
            if self.energy > energy - needed:
                self.adopt(model)

    def _other_motion_looks_better(self, moments: np.ndarray) -> bool:
        model, layout = self.model, self._layout
        drifts = self.tones(model.places, True)[:, 2] * (-1 if model.migrates else 1)
        change = -2j * np.pi * drifts * model.amplitudes
        pull = float(np.vdot(change, moments[:, 1, 1]).real)
        size = np.vdot(change, change).real * np.prod(np.diag(layout.spread)) / layout.size
        # A large migration is far from linear, and pulls less than its size suggests.
        cells = np.abs(drifts).max() / np.prod(layout.cells)
        return pull > 0 and pull**2 > 4.5 * size * self.noise and (cells > 0.5 or pull > size / 2)

    def _descend(self, most_steps: int) -> np.ndarray:
        """Returns the residual's moments from the last step."""
        damping = 1e-9
        for _ in range(most_steps):
            model, energy = self.model, self.energy
            moments = self._aperture.moments(
                self.residual, self.tones(model.places, model.migrates)
            )
            self.work += len(moments)
            slope = (self._factors().conj() * moments[:, _Y_POWER, _X_POWER]).real.ravel()
            self._information = self.information()
            noise = max(self.noise, self._least_noise)
            for _ in range(5):
                step = self._solve(self._information, slope[None], damping)[0]
                if step @ slope < 0.3 * noise:
                    # Well inside the error bars. The residual would barely change.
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

    def information(self) -> np.ndarray:
        """Re(J^H J): the Fisher matrix of all unknowns, but for its factor 2 / noise."""
        places, aperture = self.model.places, self._aperture
        count = len(places)
        first, second = np.nonzero(np.tri(count))
        gaps = self.tones(places[first] - places[second], False)
        overlap = np.empty((count, count, 3, 3), complex)
        overlap[first, second] = aperture.overlap(gaps)
        overlap[second, first] = overlap[first, second].conj()
        if not self._layout.separable:
            self.work += len(gaps)
        x_powers = _X_POWER[:, None] + _X_POWER
        gram = overlap[:, :, _Y_POWER[:, None] + _Y_POWER, x_powers]
        if self._clutter.static:
            # Less what the mean took. Exact when all symbols share a set, and close otherwise.
            means = aperture.along(places[:, 1])[:, _Y_POWER]
            across = aperture.across(np.subtract.outer(places[:, 0], places[:, 0]).ravel())
            shared = across.reshape(count, count, 3)[:, :, x_powers]
            gram = gram - means[:, None, :, None] * means.conj()[None, :, None, :] * shared
        factors = self._factors().ravel()
        gram = gram.transpose(0, 2, 1, 3).reshape(4 * count, 4 * count)
        return (factors.conj()[:, None] * gram * factors).real

    def energies_and_variances(self) -> tuple[np.ndarray, np.ndarray]:
        """For each target: the energy that only it explains, and the variances of its place
        per unit of noise."""
        information, count = self._information, len(self.model.amplitudes)
        amplitude = np.flatnonzero(np.arange(4 * count) % 4 < 2)
        alone = self._solve(information[np.ix_(amplitude, amplitude)], np.eye(2 * count), 1e-12)
        variances = np.diag(self._solve(information, np.eye(4 * count), 1e-12)).reshape(count, 4)
        per_energy = np.diag(alone)[::2]
        energies = np.abs(self.model.amplitudes) ** 2 / np.where(per_energy > 0, per_energy, np.inf)
        return energies, variances[:, 2:] / 2
