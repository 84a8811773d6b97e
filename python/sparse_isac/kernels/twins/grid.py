"""Twins of grid.h, tones.h and solve.h."""

from typing import Any

import numpy as np

#: Positions, times, centre and response.
Axes = tuple[np.ndarray, np.ndarray | None, tuple[float, float], np.ndarray | None]


def energy(values: np.ndarray) -> float:
    return float(np.sum(np.abs(values.astype(complex)) ** 2))


def apply_weights(grid: np.ndarray, weights: np.ndarray | None) -> float:
    if weights is not None:
        grid[:] = np.where(weights > 0, grid, 0) * weights
    return _energy_under(grid, weights)


def _energy_under(grid: np.ndarray, weights: np.ndarray | None) -> float:
    if weights is None:
        return energy(grid)
    return energy(grid[weights > 0] / np.sqrt(weights[weights > 0], dtype=float))


def subtract_model(
    grid: np.ndarray, model: Any, weights: np.ndarray | None, out: np.ndarray
) -> float:
    if weights is None:
        out[:] = grid - model
    else:
        out[:] = (grid - model) * weights if weights.dtype == bool else grid - model * weights
    return _energy_under(out, weights)


def project(grid: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return (basis.conj().astype(complex) @ grid).astype(np.complex64)


def subtract_outer(
    grid: np.ndarray, basis: np.ndarray, shapes: np.ndarray, weights: np.ndarray | None
) -> float:
    return subtract_model(grid, basis.T @ shapes, weights, grid)


def _points(grid: np.ndarray, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
    positions, times, centre, _ = axes
    return positions - centre[0], (np.arange(len(grid)) if times is None else times) - centre[1]


def _tone(grid: np.ndarray, axes: Axes, tone: np.ndarray) -> np.ndarray:
    (delay, doppler, drift), (x, y) = tone, _points(grid, axes)
    values = np.exp(2j * np.pi * (doppler * y[:, None] - np.outer(delay + drift * y, x)))
    return values if axes[3] is None else values * axes[3]


def tone_moments(grid: np.ndarray, axes: Axes, tones: np.ndarray) -> np.ndarray:
    by_x, by_y = (np.vander(points, 3, increasing=True) for points in _points(grid, axes))
    moments = [by_y.T @ (grid * _tone(grid, axes, tone).conj()) @ by_x for tone in tones]
    return np.array(moments, complex).reshape(-1, 3, 3)


def subtract_tones(
    grid: np.ndarray,
    axes: Axes,
    tones: np.ndarray,
    amplitudes: np.ndarray,
    weights: np.ndarray | None,
    out: np.ndarray,
) -> float:
    model = sum(a * _tone(grid, axes, tone) for a, tone in zip(amplitudes, tones, strict=True))
    return subtract_model(grid, model, weights, out)


def solve_damped(matrix: np.ndarray, vectors: np.ndarray, damping: float) -> np.ndarray:
    known = np.diag(matrix) > 0
    damped = (matrix + damping * np.diag(np.diag(matrix)))[np.ix_(known, known)]
    solved = np.zeros(vectors.shape)
    solved[:, known] = np.linalg.solve(damped, vectors[:, known].T).T
    return solved


def _line_tones(positions: np.ndarray, centre: float, frequencies: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * np.outer(frequencies, positions - centre))


def line_moments(
    values: np.ndarray, positions: np.ndarray, centre: float, frequencies: np.ndarray
) -> np.ndarray:
    turned = values * _line_tones(positions, centre, frequencies)
    return turned @ np.vander(positions - centre, 3, increasing=True)
