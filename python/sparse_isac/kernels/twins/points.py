"""The twin of points.h."""

from typing import Any, NamedTuple

import numpy as np

_LEAST_INFORMATION = 3e-6
_MOST_STEPS, _MOST_ADDITIONS, _LONGEST_STEP_CELLS = 40, 3, 0.3
_SMALL_GAIN, _CREEPING_SHARE, _MENDED_SHARE = 0.02, 0.01, 0.5
_SEARCHED_CELLS = np.arange(-20, 21) / 4


class _Solved(NamedTuple):
    root: np.ndarray
    rest: np.ndarray
    amplitudes: np.ndarray
    points: np.ndarray
    inverse: np.ndarray


def _whitened(
    coefficients: np.ndarray, pulls: np.ndarray, information: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    sizes, axes = np.linalg.eigh(information)
    is_known = sizes > _LEAST_INFORMATION
    roots, axes = sizes[is_known, None] ** 0.5, axes[:, is_known].conj().T
    return axes * roots, axes * roots @ coefficients.T + axes @ pulls.T / roots


class PointFit:
    def __init__(
        self,
        vectors: tuple[np.ndarray, np.ndarray],
        terms: np.ndarray,
        first_shared: int,
        coefficients: np.ndarray,
        pulls: np.ndarray,
        is_free: np.ndarray,
        informations: list[np.ndarray],
    ) -> None:
        self._vectors, self._terms, self._first_shared = vectors, terms, first_shared
        self._is_free = is_free
        #: For each patch and each group of antennas: the root of its information, and its data.
        self._groups = [
            [
                _whitened(*group)
                for group in zip(
                    *(np.split(part[:, free], len(information)) for part in (own, pull)),
                    information,
                    strict=True,
                )
            ]
            for own, pull, free, information in zip(
                coefficients, pulls, is_free, informations, strict=True
            )
        ]
        self.ranks = np.array([sum(data.size for _, data in own) for own in self._groups], np.int32)

    def _point(self, amounts: np.ndarray) -> np.ndarray:
        in_time, in_band = self._vectors
        return np.exp(np.tensordot(amounts, self._terms, 1)) * np.outer(in_time[0], in_band[0])

    def _free(self, patch: int, values: np.ndarray) -> np.ndarray:
        """Values at the nodes, as columns of the free coefficients."""
        return (self._vectors[0] @ values @ self._vectors[1].T)[:, self._is_free[patch]].T

    def _solved(self, patch: int, amounts: np.ndarray) -> list[_Solved]:
        groups = []
        for root, data in self._groups[patch]:
            points = root @ self._free(patch, self._point(amounts))
            inverse = np.linalg.inv(points.conj().T @ points + 1e-12 * np.eye(len(amounts)))
            amplitudes = inverse @ points.conj().T @ data
            groups.append(_Solved(root, data - points @ amplitudes, amplitudes, points, inverse))
        return groups

    def _misfit(self, patch: int, amounts: np.ndarray) -> float:
        return sum(float(np.sum(np.abs(own.rest) ** 2)) for own in self._solved(patch, amounts))

    def _start(self, patch: int, amounts: np.ndarray) -> np.ndarray:
        """The highest peak of what the points before the last leave."""
        rest = np.hstack(
            [own.root.conj().T @ own.rest for own in self._solved(patch, amounts[:-1])]
        )
        pulls = np.zeros((rest.shape[1], *self._is_free.shape[1:]), complex)
        pulls[:, self._is_free[patch]] = rest.T
        values = (
            self._vectors[0].T
            @ pulls
            @ self._vectors[1]
            * self._point(np.r_[0, 0, amounts[-1, 2:]]).conj()
        )
        in_band, in_time = (
            np.exp(-np.outer(_SEARCHED_CELLS, line))
            for line in (self._terms[0, 0], self._terms[1, :, 0])
        )
        heights = (np.abs(in_time @ values @ in_band.T) ** 2).sum(axis=0)
        return _SEARCHED_CELLS[list(np.unravel_index(heights.argmax(), heights.shape))][::-1]

    def _equations(
        self, patch: int, amounts: np.ndarray, is_free: np.ndarray, noise: float
    ) -> tuple[np.ndarray, ...]:
        """A column for each unknown, which says the amounts that it moves; and its equations."""
        sharing = np.eye(amounts.size).reshape(*amounts.shape, *amounts.shape)
        sharing[1:, self._first_shared :] = sharing[0, self._first_shared :]
        sharing = sharing.reshape(amounts.size, -1)[:, (is_free & sharing.any(axis=(0, 1))).ravel()]
        derivatives = self._free(patch, np.concatenate(self._point(amounts)[:, None] * self._terms))
        bends, pulls = np.zeros((sharing.shape[1],) * 2), np.zeros(sharing.shape[1])
        for root, rest, amplitudes, points, inverse in self._solved(patch, amounts):
            slopes = root @ derivatives
            slopes -= points @ (inverse @ (points.conj().T @ slopes))
            sizes = amplitudes.repeat(amounts.shape[1], axis=0).conj()
            bends += (
                sharing.T @ (slopes.conj().T @ slopes * (sizes @ sizes.conj().T)).real @ sharing
            )
            pulls += (slopes.conj().T @ rest * sizes).real.sum(axis=1) @ sharing
        return sharing, bends + np.diag(noise / 100 + 1e-9 * bends.diagonal()), pulls

    def _amiss(self, patch: int, amounts: np.ndarray, noise: float) -> float:
        return self._misfit(patch, amounts) - self.ranks[patch] * noise

    def _descend(
        self, patch: int, amounts: np.ndarray, is_free: np.ndarray, noise: float
    ) -> np.ndarray:
        """Works in place, and returns the covariance."""
        for _ in range(_MOST_STEPS):
            sharing, bends, pulls = self._equations(patch, amounts, is_free, noise)
            inverse, amiss = np.linalg.inv(bends), self._amiss(patch, amounts, noise)
            step, gain = (sharing @ inverse @ pulls).reshape(amounts.shape), pulls @ inverse @ pulls
            # Two points that met could not part again: the misfit is level there.
            gap = np.linalg.norm(amounts[0, :2] - amounts[-1, :2]) if len(amounts) > 1 else np.inf
            step /= max(
                np.abs(step[:, :2]).max() / min(gap / 4 + 1e-3, _LONGEST_STEP_CELLS),
                np.abs(step).max(),
                1,
            )
            shares = (
                s
                for s in (1, 1 / 4, 1 / 16)
                if self._amiss(patch, amounts + s * step, noise) < amiss
            )
            if gain < _CREEPING_SHARE * amiss or not (share := next(shares, 0)):
                break
            amounts += share * step
            if gain < _SMALL_GAIN * noise:
                break
        return (sharing @ inverse @ sharing.T).reshape(*amounts.shape, *amounts.shape) / 2

    def _add_terms(
        self,
        patch: int,
        amounts: np.ndarray,
        is_free: np.ndarray,
        penalties: np.ndarray,
        noise: float,
    ) -> bool:
        """Frees those that gain more than their penalty in the linear model, the best first."""
        is_offered = is_free | (penalties * noise < self._misfit(patch, amounts))
        sharing, bends, pulls = self._equations(patch, amounts, is_offered, noise)
        places = sharing.argmax(axis=0)

        def gain(chosen: np.ndarray) -> float:
            return pulls[chosen] @ np.linalg.solve(bends[chosen][:, chosen], pulls[chosen])

        first = gain(is_free.flat[places])
        while True:
            chosen = is_free.flat[places]
            gains = [gain(chosen | unit) - gain(chosen) for unit in np.eye(chosen.size, dtype=bool)]
            surpluses = gains - penalties[places % len(penalties)] * noise
            if not surpluses.max() > 0:
                return gain(chosen) - first > max(
                    _MENDED_SHARE * self._amiss(patch, amounts, noise), 0
                )
            is_free.flat[places[surpluses.argmax()]] = True

    def _fit_one(
        self,
        patch: int,
        amounts: np.ndarray,
        is_free: np.ndarray,
        penalties: np.ndarray,
        noise: float,
    ) -> tuple[Any, ...]:
        if np.isnan(amounts[-1, 0]):
            amounts[-1, :2] = self._start(patch, amounts)
        covariance, own = self._descend(patch, amounts, is_free, noise), np.arange(len(amounts))
        for _ in range(_MOST_ADDITIONS):
            if not self._add_terms(patch, amounts, is_free, penalties, noise):
                break
            covariance = self._descend(patch, amounts, is_free, noise)
        groups = self._solved(patch, amounts)
        amplitudes = np.hstack([group.amplitudes for group in groups])
        gains = (np.abs(self._point(amounts)) ** 2).sum(axis=(1, 2))
        variances = np.mean([group.inverse.diagonal().real for group in groups], axis=0) * gains
        return (
            amounts,
            covariance[own, :, own],
            amplitudes * gains[:, None] ** 0.5,
            variances,
            self._misfit(patch, amounts),
        )

    def fit(
        self,
        patches: np.ndarray,
        amounts: np.ndarray,
        is_free: np.ndarray,
        penalties: np.ndarray,
        noises: np.ndarray,
    ) -> tuple[np.ndarray, ...]:
        fits = map(
            self._fit_one,
            patches,
            amounts.copy(),
            is_free.copy(),
            [penalties] * len(patches),
            noises,
        )
        return tuple(map(np.array, zip(*fits, strict=True)))
