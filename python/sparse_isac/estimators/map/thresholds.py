"""Detection thresholds for a stated number of false alarms in a search off the grid.

Peaks are refined before they are judged, so the count is that of a continuous random field
(Rice's formula, and its two-dimensional form), not of independent bins.
"""

import math

import numpy as np


def line_threshold(false_alarms: float, variance: float) -> float:
    """In units of the mean power, for one cycle of delay; `variance` is that of the positions."""
    t = 10.0
    for _ in range(20):
        t = max(math.log(2 * math.sqrt(math.pi * variance * t) / false_alarms), 1.5)
    return t


def plane_threshold(false_alarms: float, covariance: np.ndarray, area: float) -> float:
    """The same over an area of delay and Doppler, in square cycles."""
    density = 2 * math.pi * math.sqrt(np.linalg.det(covariance)) * area
    t = 10.0
    for _ in range(20):
        t = max(math.log(density * (2 * t - 1) / false_alarms), 2)
    return t


def share_on_top(threshold: float, fringe: float) -> float:
    """Of the peaks that pass, the share that are higher than the fringes on both sides of them.

    Noise raises a whole group of fringes at once, and only the highest is reported. Beside a
    peak of power t, a fringe of height r is Gaussian about r times the peak, and passes it with
    the chance Q(sqrt(2 t (1 - r) / (1 + r))).
    """
    return max(math.erf(math.sqrt(threshold * max(1 - fringe, 0) / (1 + fringe))), 1e-2)


def over_own_mean(threshold: float, samples: float) -> float:
    """The factor on a mean that includes the peak itself (Fisher's test of a periodogram)."""
    return -samples * math.expm1(-threshold / max(samples - 1, 1e-3))


def over_estimate(threshold: float, samples: float) -> float:
    """The factor on a noise estimate from so many other samples (cell averaging)."""
    return samples * math.expm1(min(threshold / samples, 60))


def skewed_threshold(
    false_alarms: float, variance: float, third_cumulant: float, symbols: int, rms_lag: float
) -> float:
    """For a zero-mean profile, taken as a gamma variable over the symbols plus a Gaussian one.

    The tail comes from the saddle point, which is bisected.
    """
    scale = min(max(third_cumulant / (2 * symbols), 0) ** (1 / 3), math.sqrt(variance / symbols))
    gaussian = max(variance - symbols * scale**2, 0)
    low, high = 0.0, min(10 / math.sqrt(variance), 1 / max(scale, 1e-300))
    for _ in range(50):
        saddle = (low + high) / 2
        rest = 1 - scale * saddle
        level = symbols * scale * (1 / rest - 1) + gaussian * saddle
        cumulant = -symbols * (math.log(rest) + scale * saddle) + gaussian * saddle**2 / 2
        curvature = symbols * (scale / rest) ** 2 + gaussian
        exponent = max(saddle * level - cumulant, 0)
        crossings = rms_lag * math.exp(-exponent) * math.sqrt(2 * exponent / curvature) / saddle
        low, high = (saddle, high) if crossings > false_alarms or exponent < 0.5 else (low, saddle)
    return level
