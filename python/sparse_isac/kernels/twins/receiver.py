"""Twins of symbols.h and distortion.h."""

import numpy as np


def turn_rows(
    grid: np.ndarray, positions: np.ndarray, slopes: np.ndarray, gains: np.ndarray
) -> None:
    grid *= gains[:, None] * np.exp(2j * np.pi * np.outer(slopes, positions))


def column_means(grid: np.ndarray, powers: np.ndarray | None) -> np.ndarray:
    weights = np.ones(grid.shape) if powers is None else powers.astype(float)
    totals = weights.sum(axis=0)
    return (grid * weights).sum(axis=0) / np.where(totals > 0, totals, 1)


def distort(
    samples: np.ndarray, carrier: complex, image: complex, gains: list[complex], per_power: float
) -> None:
    gain = np.polyval(gains[::-1], per_power * np.abs(samples) ** 2)
    samples[:] = carrier + image * samples.conj() + samples * gain


def invert(elements: np.ndarray, intended: np.ndarray) -> np.ndarray:
    elements[intended == 0] = 0
    return np.divide(1, elements, np.zeros_like(elements), where=elements != 0)


def residuals(
    grid: np.ndarray, powers: np.ndarray | None, still: np.ndarray, probes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rest = grid.astype(complex) - still
    weighted = rest if powers is None else rest * powers
    energies = (weighted * rest.conj()).real
    return energies.sum(axis=1), energies.sum(axis=0), weighted @ probes.conj().T


#: The elements that were sent, their powers or None, the still channel, and the positions.
Spectra = tuple[np.ndarray, np.ndarray | None, np.ndarray, np.ndarray]


def _shifted_still(spectra: Spectra, lags: int) -> np.ndarray:
    """[lag, m, k], and zero in holes."""
    elements, powers, still, positions = spectra
    filled = np.zeros((len(elements), positions[-1] + 1 + 2 * lags), complex)
    filled[:, np.add(positions, lags)] = still * elements
    shifted = np.array([filled[:, np.add(positions, lags - lag)] for lag in range(-lags, lags + 1)])
    return shifted if powers is None else shifted * (powers > 0)


def sidebands(grid: np.ndarray, spectra: Spectra, lags: int) -> tuple[np.ndarray, np.ndarray]:
    shifted, moving = _shifted_still(spectra, lags), (grid - spectra[2]) * spectra[0]
    return (moving * shifted.conj()).sum(axis=2).T, (np.abs(shifted) ** 2).sum(axis=2).T


def subtract_sidebands(
    grid: np.ndarray, spectra: Spectra, amounts: np.ndarray, gains: np.ndarray
) -> None:
    elements, powers, still, _ = spectra
    added = np.einsum("ml,lmk->mk", amounts, _shifted_still(spectra, amounts.shape[1] // 2))
    used = np.ones(grid.shape, bool) if powers is None else powers > 0
    moving = grid - still - added / np.where(used, elements, 1)
    grid[used] = (still + gains[:, None] * moving)[used]
