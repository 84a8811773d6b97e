"""The linear equations of one step of the joint fit.

On each antenna a target has four real unknowns: the two parts of its amplitude, its delay and its
Doppler. The amplitudes are each antenna's own. The Doppler is shared, and the delays lie on a line
across the array. So each antenna's amplitudes are eliminated first (the Schur complement), and
the work grows only in proportion to the antennas.

Slopes and steps are (antennas, targets, 4).
"""

import numpy as np

from ...kernels import Kernels

_LEAST_DAMPING = 1e-12


class NormalEquations:
    """`information` is (antennas, 4 targets, 4 targets), and `leads` is the layout's
    `leads_per_sine`. A sine is at most 1, so a step that tilts the line of delays by as much costs
    the energy `tilt_price`."""

    def __init__(
        self, information: np.ndarray, leads: np.ndarray, tilt_price: float, kernels: Kernels
    ) -> None:
        self._information, self._leads, self._tilt_price = information, leads, tilt_price
        self._solve = kernels.solve_damped
        self._count = information.shape[1] // 4

    def _block(self, rows: slice, columns: slice) -> np.ndarray:
        """(antennas, 2 targets, 2 targets), of the amplitudes or the places on either side."""
        count = self._count
        whole = self._information.reshape(-1, count, 4, count, 4)
        return whole[:, :, rows, :, columns].reshape(-1, 2 * count, 2 * count)

    def solve(self, slopes: np.ndarray, damping: float) -> np.ndarray:
        """The step for each of some slopes, which are listed in a further first axis."""
        if len(self._leads) == 1:
            flat = slopes.reshape(len(slopes), -1)
            return self._solve(self._information[0], flat, damping).reshape(slopes.shape)
        following, reduced, sharing = self._eliminated(damping)
        of_amplitudes, of_places = (
            part.reshape(len(slopes), len(self._leads), -1).swapaxes(0, 1)
            for part in (slopes[..., :2], slopes[..., 2:])
        )
        pulls = (of_places - of_amplitudes @ following.swapaxes(1, 2)) @ sharing
        places = self._solve(reduced, pulls.sum(axis=0), 0) @ sharing.swapaxes(1, 2)
        amplitudes = self._amplitudes_for(of_amplitudes, damping) - places @ following
        parts = [part.reshape(*part.shape[:2], -1, 2) for part in (amplitudes, places)]
        return np.concatenate(parts, axis=3).swapaxes(0, 1)

    def solve_amplitudes(self, slope: np.ndarray) -> np.ndarray:
        """The step with all places held."""
        step = np.zeros_like(slope)
        solved = self._amplitudes_for(slope[..., :2].reshape(len(slope), 1, -1), 0)
        step[..., :2] = solved.reshape(len(slope), -1, 2)
        return step

    def _amplitudes_for(self, slopes: np.ndarray, damping: float) -> np.ndarray:
        blocks = self._block(slice(2), slice(2))
        return np.array([self._solve(*pair, damping) for pair in zip(blocks, slopes, strict=True)])

    def _eliminated(self, damping: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How the amplitudes follow each antenna's places; the information on the shared unknowns,
        which are all places and then all tilts; and each antenna's places for a unit of those."""
        count = self._count
        crossed = self._block(slice(2, 4), slice(2))
        following = self._amplitudes_for(crossed, damping)
        left = self._block(slice(2, 4), slice(2, 4)) * (1 + damping * np.eye(2 * count))
        left -= following @ crossed.swapaxes(1, 2)
        sharing = np.tile(np.eye(2 * count, 3 * count), (len(self._leads), 1, 1))
        sharing[:, ::2, 2 * count :] = -self._leads[:, None, None] * np.eye(count)
        reduced = (sharing.swapaxes(1, 2) @ left @ sharing).sum(axis=0)
        reduced[2 * count :, 2 * count :] += self._tilt_price * np.eye(count)
        return following, reduced, sharing

    def amplitude_variances(self) -> np.ndarray:
        """(antennas, targets), per unit of noise, with the places held. It is zero for a target
        that the others make redundant."""
        units = np.tile(np.eye(2 * self._count), (len(self._leads), 1, 1))
        inverses = self._amplitudes_for(units, _LEAST_DAMPING)
        return inverses.diagonal(0, 1, 2).reshape(len(inverses), -1, 2).mean(axis=2)

    def place_covariances(self) -> np.ndarray:
        """(targets, 2, 2), per unit of noise."""
        count, own = self._count, np.arange(self._count)
        if len(self._leads) == 1:
            inverse = self._solve(self._information[0], np.eye(4 * count), _LEAST_DAMPING)
            return inverse.reshape(count, 4, count, 4)[own, 2:, own, 2:] / 2
        reduced = self._eliminated(_LEAST_DAMPING)[1]
        inverse = self._solve(reduced, np.eye(2 * count, 3 * count), 0)[:, : 2 * count]
        return inverse.reshape(count, 2, count, 2)[own, :, own] / 2
