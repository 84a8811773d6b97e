"""Twins of images.h and aliases.h."""

from typing import Any

import numpy as np


def apodised(image: np.ndarray) -> np.ndarray:
    return (np.abs(image) ** 2).sum(axis=1).min(axis=0)


def image_peaks(image: np.ndarray, least: float) -> np.ndarray:
    plain = np.linalg.norm(image[0], axis=0)
    padded = np.pad(plain, 1, "edge")
    beside = np.array([padded[1:-1, :-2], padded[:-2, 1:-1], padded[1:-1, 2:], padded[2:, 1:-1]])
    rows, columns = ((plain >= beside.max(axis=0)) & (plain >= min(least, plain.max()))).nonzero()
    order = np.argsort(-plain[rows, columns], kind="stable")
    rows, columns = rows[order], columns[order]
    (before, after), tops = beside[:, rows, columns].reshape(2, 2, -1), plain[rows, columns]
    shifts = (after - before) / (2 * (2 * tops - before - after) + 1e-30)
    tops = tops + ((after - before) * shifts).sum(axis=0) / 4
    return np.column_stack(
        [shifts[0] + columns, shifts[1] + rows, tops, apodised(image)[rows, columns]]
    )


def pixel_moments(
    image: np.ndarray, peaks: np.ndarray, owners: np.ndarray, bodies: int, rules: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray]:
    (step, reach, least, share), powers = rules, apodised(image)
    rows, columns = (powers >= least).nonzero()
    places, amplitudes = np.column_stack([columns, rows]), image[0][:, rows, columns]
    squares = (((places[:, None] - peaks[:, :2]) * step) ** 2).sum(axis=2)
    lobes = peaks[:, 2] ** 2 * np.exp(-squares) * (squares < reach**2)
    lobes *= powers[rows, columns, None] / (lobes.sum(axis=1, keepdims=True) + 1e-300)
    moments, spatial = [], []
    for own in (lobes @ (owners[:, None] == np.arange(bodies))).T:
        own = own * (own >= share * own.max())
        mean = own @ places / (total := own.sum() + 1e-300)
        moments.append([own.sum(), own.max(), *mean, *(own @ (places - mean) ** 2 / total)])
        spatial.append(amplitudes * (own > 0) @ amplitudes.conj().T)
    return np.array(moments), np.array(spatial, complex)


class Aliases:
    def __init__(self, periods: Any, shear: float, shifts: Any) -> None:
        self._periods, self._shear, self._shifts = np.array(periods), shear, np.array(shifts)

    def gaps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        each = (second[:, :2] - first[:, None, :2])[:, :, None] - self._shifts
        turns = np.floor(each[..., 1] / self._periods[1] + 0.5)
        each[..., 0] -= turns * self._periods[1] * self._shear
        each -= np.floor(each / self._periods + 0.5) * self._periods
        nearest = (each**2).sum(axis=3).argmin(axis=2)
        return np.take_along_axis(each, nearest[..., None, None], 2)[:, :, 0]
