"""The twin of patches.h."""

from typing import Any

import numpy as np

from .grid import subtract_model

#: The fields of PatchAxis.
Axis = tuple[np.ndarray, ...]


def phase_terms(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(4, y, x): the cycles that a unit of delay, Doppler, walk and chirp each add."""
    y, x = np.meshgrid(y, x, indexing="ij")
    return np.array([-x, y, -x * y, y * y / 2])


class PatchBasis:
    def __init__(self, time: Axis, band: Axis, size: int) -> None:
        self._y, self._y_shares, self._in_time, y_nodes, self._y_vectors, self._dy = time
        self._x, self._x_shares, self._in_band, x_nodes, self._x_vectors, self._dx = band
        self._scale, self._at_nodes = size**-0.5, phase_terms(y_nodes, x_nodes)

    def _carrier(self, carrier: np.ndarray) -> np.ndarray:
        return self._scale * np.exp(
            2j * np.pi * np.tensordot(carrier, phase_terms(self._y, self._x), 1)
        )

    def _model(self, carriers: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        model = np.zeros((coefficients.shape[1], self._y.size, self._x.size), complex)
        for carrier, own in zip(carriers, coefficients, strict=True):
            model += self._in_time.T @ own @ self._in_band * self._carrier(carrier)
        return model

    def subtract(
        self,
        grids: np.ndarray,
        carriers: np.ndarray,
        coefficients: np.ndarray,
        weights: Any,
        out: np.ndarray,
    ) -> float:
        model = self._model(carriers, coefficients)
        return sum(
            subtract_model(grid, own, weights, rest)
            for grid, own, rest in zip(grids, model, out, strict=True)
        )

    def image(
        self,
        carriers: np.ndarray,
        coefficients: np.ndarray,
        dopplers: np.ndarray,
        delays: np.ndarray,
        trends: int,
    ) -> np.ndarray:
        def steering(points: np.ndarray, shares: np.ndarray, places: np.ndarray) -> np.ndarray:
            tapered = shares * np.cos(np.pi * points.clip(-0.49, 0.49)) ** 2
            windows = np.array([shares, tapered / tapered.sum()])
            return windows[:, None, None] * np.exp(2j * np.pi * np.outer(places, points))

        model = self._model(carriers * (1, 1, 0, 1), coefficients) / self._scale
        lines = self._in_time[:trends]
        model -= lines.T @ (lines * self._y_shares @ model)
        in_time = steering(self._y, self._dy, -dopplers)
        in_band = steering(self._x, self._dx, delays).swapaxes(2, 3)
        return (in_time @ model @ in_band).astype(np.complex64)

    def kept(self, dopplers: np.ndarray, trends: int) -> np.ndarray:
        tones = np.exp(2j * np.pi * np.outer(self._y, dopplers))
        return 1 - (np.abs(self._in_time[:trends] * self._y_shares @ tones) ** 2).sum(axis=0)

    def factor(
        self, carriers: np.ndarray, precisions: np.ndarray, notches: list[Any], block_size: int
    ) -> None:
        """All patches are one block here, of any size."""
        self._carriers, self._is_free = carriers, precisions > 0
        self._patches, i, j = precisions.nonzero()
        delays, dopplers, _, chirps = carriers[self._patches].T[..., None]
        in_time = self._in_time[i] * np.exp(
            2j * np.pi * self._y * (dopplers + chirps * self._y / 2)
        )
        in_band = self._in_band[j] * np.exp(-2j * np.pi * self._x * delays)

        def products(lines: np.ndarray, shares: np.ndarray, within: Any = None) -> np.ndarray:
            if within is None:
                return lines.conj() * shares @ lines.T
            parts = lines * shares @ within.conj().T
            return parts.conj() @ parts.T

        whole, self._precisions = products(in_time, self._y_shares), precisions[self._is_free]
        self._gram = whole * products(in_band, self._x_shares) + np.diag(self._precisions)
        #: For each notch of real multiples: its vectors in time, and their parts in its lines.
        self._real, stand_in = [], 0
        for time_lines, is_real, band_lines in notches:
            part = products(in_time, self._y_shares, time_lines)
            across = products(in_band, self._x_shares, band_lines)
            if is_real:
                rest = in_time - in_time * self._y_shares @ time_lines.T @ time_lines
                self._real.append((rest, in_band * self._x_shares @ band_lines.conj().T))
                stand_in = stand_in + (whole - part) * across
            else:
                self._gram -= part * across
        self._inverse = np.linalg.inv(self._gram - stand_in)

    def project(self, grids: np.ndarray) -> np.ndarray:
        sums = [
            self._in_time @ (grids * self._carrier(c).conj()) @ self._in_band.T
            for c in self._carriers
        ]
        shape = len(sums), len(grids), *self._is_free.shape[1:]
        return (np.reshape(sums, shape) * self._is_free[:, None]).astype(np.complex64)

    def solve(self, slopes: np.ndarray, enough: float) -> np.ndarray:
        steps, antennas, gram = np.zeros_like(slopes), slopes.shape[1], self._gram
        for a in range(antennas):
            matrix = np.block([[gram.real, -gram.imag], [gram.imag, gram.real]])
            for in_time, overlaps in self._real:
                for own in np.split(overlaps.T, antennas)[a]:
                    lines = in_time * own[:, None]
                    lines = np.r_[lines.real, -lines.imag]
                    matrix -= 2 * antennas * lines * self._y_shares @ lines.T
            slope = slopes[:, a][self._is_free]
            real, imag = np.split(np.linalg.solve(matrix, np.r_[slope.real, slope.imag]), 2)
            steps[:, a][self._is_free] = real + 1j * imag
        return steps

    def informations(self) -> list[np.ndarray]:
        owns = [self._patches == patch for patch in range(len(self._carriers))]
        return [
            np.linalg.inv(self._inverse[own][:, own]) - np.diag(self._precisions[own])
            for own in owns
        ]

    def _values(self, coefficients: np.ndarray) -> np.ndarray:
        return self._y_vectors.T @ coefficients @ self._x_vectors

    def shifted(self, coefficients: np.ndarray, changes: np.ndarray) -> np.ndarray:
        turns = np.exp(-2j * np.pi * np.tensordot(changes, self._at_nodes, 1))[:, None]
        return (self._y_vectors @ (self._values(coefficients) * turns) @ self._x_vectors.T).astype(
            np.complex64
        )

    def moments(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        i, j = np.ogrid[: len(self._in_time), : len(self._in_band)]
        by_order = np.array(np.broadcast_arrays(j * (j + 1) / 2, i * (i + 1) / 2))
        powers, costs = (np.abs(coefficients) ** 2).sum(axis=1), by_order.sum(axis=0)
        energies = powers.sum(axis=(1, 2)) + 1e-30
        products = (self._values(coefficients) * self._values(costs * coefficients).conj()).sum(
            axis=1
        )
        pulls = -np.tensordot(products.imag, self._at_nodes, ((1, 2), (1, 2)))
        of_point = (
            self._y_vectors
            @ (self._at_nodes * np.outer(self._y_vectors[0], self._x_vectors[0]))
            @ self._x_vectors.T
        )
        bends = 2 * np.pi * (of_point**2 * costs).sum(axis=(1, 2)) + 1e-30
        spreads = np.tensordot(powers, by_order, ((1, 2), (1, 2))) / (2 * np.pi * bends[:2])
        return energies, pulls / bends / energies[:, None], spreads / energies[:, None]
