"""Twins of symbols.h."""

import numpy as np


def turn_rows(
    grid: np.ndarray, positions: np.ndarray, slopes: np.ndarray, gains: np.ndarray
) -> None:
    grid *= gains[:, None] * np.exp(2j * np.pi * np.outer(slopes, positions))


def departures(
    grid: np.ndarray, powers: np.ndarray | None, still: np.ndarray, probes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rest = grid.astype(complex) - still
    weighted = rest if powers is None else rest * powers
    energies = (weighted * rest.conj()).real
    return energies.sum(axis=1), energies.sum(axis=0), weighted @ probes.conj().T
