"""Tapers, and other smooth shapes over scattered points."""

import numpy as np

WINDOWS = {
    "none": (1.0,),
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman": (0.42, 0.5, 0.08),
}
# As MATLAB, SciPy and GNU Radio call it.
ALIASES = dict.fromkeys(("rect", "rectwin", "boxcar", "rectangular"), "none")


def taper(window: str, points: np.ndarray, first: float, last: float) -> np.ndarray:
    """A window over first..last, one step wider at each end so that no point gets zero."""
    angle = 2 * np.pi * (points - (first + last) / 2) / (last - first + 2)
    return np.cos(np.outer(angle, np.arange(len(WINDOWS[window])))) @ WINDOWS[window]


def polynomials(points: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """A row for each degree below `count`, orthonormal under the weights."""
    rows = np.empty((count, points.size))
    row = np.ones(points.size)
    for degree in range(count):
        for _ in range(2):  # Once leaves too much rounding at high degrees.
            row = row - rows[:degree] @ (weights * row) @ rows[:degree]
        rows[degree] = row / np.sqrt(weights @ row**2)
        row = rows[degree] * points
    return rows
