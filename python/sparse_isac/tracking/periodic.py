"""The rate of a periodic motion, such as breathing, from a gate's echo against time.

The echo's periodogram is searched for a line that stands above its own surroundings. Those are
judged near it, since drift and random motion make the floor fall steeply with the frequency.
"""

import math
from typing import NamedTuple

import numpy as np

_OVERSAMPLING, _LEAST_CYCLES, _LEAST_POINTS, _MOST_POINTS = 8, 2.5, 24, 2**15
# The most chance that a record without periodic motion gets a rate.
_FALSE_ALARMS = 1e-2
# In cycles over the record: the line's own half width, and the least reach of its surroundings.
_LINE_CYCLES, _LEAST_REACH_CYCLES = 2, 12
# A motion of more than a wavelength's eighth has harmonics that may be stronger than itself.
_DIVISORS, _SAME_BINS = (4, 3, 2), _OVERSAMPLING / 4


class Rate(NamedTuple):
    per_min: float
    std_per_min: float


def rate_of(times_s: np.ndarray, values: np.ndarray) -> Rate | None:
    """`times_s` lie on an even grid, with gaps. `values` are real or complex."""
    times_s, values = times_s[-_MOST_POINTS:], values[-_MOST_POINTS:]
    if times_s.size < _LEAST_POINTS or not np.ptp(times_s) > 0:
        return None
    step_s = float(np.median(np.diff(times_s)))
    ticks = np.rint((times_s - times_s[0]) / step_s).astype(int)
    if not 0 < (count := int(ticks.max()) + 1) < 8 * _MOST_POINTS:
        return None
    # A window with a flat top keeps most of the resolution, which a few breaths need.
    window = np.minimum(np.sin(np.pi * (ticks + 0.5) / count) * 2, 1) ** 2
    trend = np.vander(ticks / count, 2)
    filled = np.zeros(_OVERSAMPLING * count, complex)
    filled[ticks] = window * (values - trend @ np.linalg.lstsq(trend, values, rcond=None)[0])
    both = np.abs(np.fft.fft(filled)) ** 2
    # The gate's series is low-passed to a quarter of its rate.
    powers = (both + np.roll(both[::-1], 1))[: filled.size // 4]
    tops = np.flatnonzero((powers[1:-1] > powers[:-2]) & (powers[1:-1] >= powers[2:])) + 1
    tops = tops[tops >= _LEAST_CYCLES * _OVERSAMPLING]
    tops = tops[np.argsort(-powers[tops])[:32]]
    heights = np.array([_height(powers, top) for top in tops]).reshape(-1, 2)
    needed = math.log(count / 4 / _FALSE_ALARMS)
    if not (lines := np.flatnonzero(heights[:, 1] > needed)).size:
        return None
    top, snr = tops[lines[0]], heights[lines[0], 0]
    is_line = heights[:, 1] > math.log(len(_DIVISORS) / _FALSE_ALARMS)
    divisor = next(
        (d for d in _DIVISORS if (np.abs(tops[is_line] - top / d) <= _SAME_BINS).any()), 1
    )
    before, peak, after = np.log(powers[top - 1 : top + 2] + 1e-300)
    cycles = (top + (before - after) / (2 * (before - 2 * peak + after))) / _OVERSAMPLING
    # The Cramer-Rao bound of a tone. A rate that wanders broadens the line.
    breadth = 1 / math.sqrt(2 * peak - before - after) / _OVERSAMPLING
    std_cycles = math.hypot(math.sqrt(6 / snr) / (2 * np.pi), max(breadth - 0.5, 0), 0.01)
    per_cycle = 60 / (count * step_s * divisor)
    return Rate(float(cycles * per_cycle), std_cycles * per_cycle)


def _height(powers: np.ndarray, top: int) -> tuple[float, float]:
    """Over the floor there, which is a power law through the bins around it; and minus the
    logarithm of the chance that noise is as high, given how few those bins are."""
    cycles = top / _OVERSAMPLING
    reach = max(cycles, _LEAST_REACH_CYCLES)
    around = np.arange(max(round(cycles - reach / 2), 1), round(cycles + reach) + 1)
    around = around[around * _OVERSAMPLING < powers.size]
    # Of a few cycles, the harmonics lie too close to leave a floor between them.
    harmonics = np.maximum(np.rint(around / cycles) * (cycles > 3 * _LINE_CYCLES), 1) * cycles
    around = around[np.abs(around - harmonics) >= _LINE_CYCLES]
    if around.size < 4:
        return 0.0, 0.0
    x, y = np.log(around / cycles), np.log(powers[around * _OVERSAMPLING] + 1e-300)
    # The mean logarithm of an exponential variable lies Euler's constant below that of its mean.
    floor = math.exp(np.polyfit(x, y, 1)[1] + np.euler_gamma)
    worth = around.size / (1 + x.mean() ** 2 / x.var())
    ratio = powers[top] / floor
    return ratio, worth * math.log1p(ratio / worth)
