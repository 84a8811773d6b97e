"""Targets that share a cell of range and Doppler, and differ in direction.

They are fitted together, each with one amplitude, a delay, a Doppler and a sine. The data is the
pursuit's residual plus the points that it had fitted to them, so nothing else need be refitted.
"""

import numpy as np

from .clutter import X_POWERS, Y_POWERS
from .directions import SPLIT_PRICE, Direction, count_directions, directions_of
from .grouping import Echo, spatial_covariance
from .joint_fit import JointFit, Model

# Within this, two echoes' amplitudes are too mixed to give a direction each.
_SHARED_CELLS = 0.7
# More points than this are one long echo.
_MOST_POINTS = 6
# One point cannot have two tilts. Echoes this much weaker than it may only be mending that.
_FAINT_SHARE = 1e-3
_MOST_STEPS, _LONGEST_STEP_CELLS = 12, 0.2
# In noise powers.
_SMALL_GAIN = 0.01
# The powers in the derivatives by the joint fit's four unknowns, by the sine, and by the tilt.
_X_POWERS, _Y_POWERS = np.r_[X_POWERS, 0, 1], np.r_[Y_POWERS, 0, 0]
_UNKNOWNS = _X_POWERS.size


def with_directions(
    echoes: list[Echo], noise: float, fit: JointFit
) -> list[tuple[Echo, Direction]]:
    """Each echo with its direction. One that holds several targets is replaced by them."""
    layout, array = fit.aperture.layout, fit.aperture.layout.array
    assert array is not None
    places = np.reshape([echo.place for echo in echoes], (-1, 2))
    near = layout.distances(places, places) < _SHARED_CELLS
    if not echoes:
        return []
    tilts = [
        float(echo.parts.tilts @ echo.parts.powers / echo.parts.powers.sum()) for echo in echoes
    ]
    variances = np.array([echo.amplitude_variance for echo in echoes])
    alone = directions_of(np.array([echo.amplitudes for echo in echoes]), variances, tilts, array)
    directed, is_left = [], np.ones(len(echoes), bool)
    for i in range(len(echoes)):
        if not is_left[i]:
            continue
        members = np.flatnonzero(near[i] & is_left)
        group, is_left = [echoes[j] for j in members], is_left & ~near[i]
        if array.count > 3 and len(parts := Model.joined([e.parts for e in group])) <= _MOST_POINTS:
            # In the clutter's notch the amplitudes are noisier than the elements alone make them.
            seen_noise = noise / fit.clutter.kept_shares(group[0].place[None])[0]
            covariance = spatial_covariance(parts, fit.aperture)
            sines = count_directions(covariance, len(parts), seen_noise, array)
            strong = sum(echo.power > _FAINT_SHARE * max(e.power for e in group) for echo in group)
            if sines.size >= max(strong, 2):
                directed += _Split(parts, fit, seen_noise).targets(group, sines)
                continue
        directed += [(echoes[j], alone[j]) for j in members]
    return directed


class _Split:
    """Gauss-Newton on rows of (amplitude's two parts, delay, Doppler, sine, tilt)."""

    def __init__(self, parts: Model, fit: JointFit, noise: float) -> None:
        self._parts, self._fit, self._noise = parts, fit, noise
        self._layout = layout = fit.aperture.layout
        assert layout.array is not None
        self._array = layout.array

    def targets(self, group: list[Echo], sines: np.ndarray) -> list[tuple[Echo, Direction]]:
        array = self._array
        # Each direction begins at the echo that holds the most of it.
        shares = np.linalg.pinv(array.steering(sines).T) @ np.array([e.amplitudes for e in group]).T
        unknowns = np.zeros((sines.size, _UNKNOWNS))
        unknowns[:, :2] = shares.sum(axis=1)[:, None].view(float)
        unknowns[:, 2:4] = [group[i].place for i in np.abs(shares).argmax(axis=1)]
        unknowns[:, 4:] = sines[:, None]
        while True:
            covariance = self._descend(unknowns)
            of_amplitudes = covariance.diagonal().reshape(unknowns.shape)[:, :2].sum(axis=1)
            evidence = (
                (unknowns[:, :2] ** 2).sum(axis=1) * (of_amplitudes > 0) / (of_amplitudes + 1e-300)
            )
            if evidence.min() > SPLIT_PRICE or len(unknowns) == 1:
                break
            unknowns = np.delete(unknowns, evidence.argmin(), axis=0)
        found = []
        for i, (real, imag, delay, doppler, sine, tilt) in enumerate(unknowns):
            own = covariance[i * _UNKNOWNS :, i * _UNKNOWNS :]
            amplitudes = complex(real, imag) * array.steering(sine)
            echo = Echo(
                np.array([delay, doppler]), own[2:4, 2:4], amplitudes, of_amplitudes[i], self._parts
            )
            found.append((echo, Direction(float(array.folded(sine)), own[4, 4], tilt, own[5, 5])))
        return found

    def _descend(self, unknowns: np.ndarray) -> np.ndarray:
        """Works in place, and returns their covariance."""
        solve = self._fit.aperture.kernels.solve_damped
        for _ in range(_MOST_STEPS):
            information, slope = self._linearised(unknowns)
            step = solve(information, slope[None], 1e-9)[0].reshape(unknowns.shape)
            cells = np.abs(step[:, 2:5] / (*self._layout.cells, self._array.cell)).max(axis=1)
            unknowns += step / np.maximum(cells / _LONGEST_STEP_CELLS, 1)[:, None]
            if step.ravel() @ slope < _SMALL_GAIN * self._noise:
                break
        return solve(information, np.eye(len(information)), 1e-12) * self._noise / 2

    def _overlaps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """[antenna, i, j, a, b], between two sets of tones."""
        gaps, response = first[:, :, None, :2] - second[:, None, :, :2], self._parts.response
        gains = None if response is None else np.abs(response) ** 2
        return self._fit.aperture.overlap(gaps.reshape(-1, 2), gains).reshape(*gaps.shape[:3], 3, 3)

    def _linearised(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Fisher matrix and the slope, as in the joint fit."""
        fit, parts, z = self._fit, self._parts, self._array.z[:, None]
        steering = self._array.steering(unknowns[:, 4]).T
        amplitudes = steering * (unknowns[:, 0] + 1j * unknowns[:, 1])
        tones = fit.tones(unknowns[:, 2:4], unknowns[:, 5], parts.migrates)
        own = self._overlaps(tones, tones)
        with_parts = self._overlaps(tones, fit.tones(parts.places, parts.tilts, parts.migrates))
        moments = fit.aperture.moments(fit.residual, tones, parts.response)
        moments += np.einsum("aijyx,ja->aiyx", with_parts, parts.amplitudes)
        moments -= np.einsum("aijyx,aj->aiyx", own, amplitudes)
        turn, leads = 2j * np.pi * amplitudes, self._layout.leads_per_sine[:, None]
        factors = np.stack([steering, 1j * steering, -turn, turn, turn * z, turn * leads], axis=2)
        slope = (factors.conj() * moments[:, :, _Y_POWERS, _X_POWERS]).real.sum(axis=0)
        gram = own[..., _Y_POWERS[:, None] + _Y_POWERS, _X_POWERS[:, None] + _X_POWERS]
        information = np.einsum("aiu,aijuv,ajv->iujv", factors.conj(), gram, factors).real
        information = information.reshape(slope.size, -1)
        # A tilt lies within about 1 of its sine.
        tilts = np.arange(_UNKNOWNS - 1, slope.size, _UNKNOWNS)
        information[tilts, tilts] += self._noise / 2
        slope[:, 5] -= self._noise / 2 * (unknowns[:, 5] - unknowns[:, 4])
        return information, slope.ravel()
