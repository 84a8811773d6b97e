"""When the symbols were sent, and which Dopplers those times can tell apart."""

import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .checks import TooLittleError
from .numerology import Numerology, power_of_two_from

# A time this close to an even grid, in periods, turns an echo by less than -110 dB.
_EVEN = 1e-6
# Another Doppler is an alias if it gives half of a target's power.
_ALIAS_HEIGHT = 0.5**0.5
# Times at random have no alias. The search then goes as far as the shortest gap would allow if
# all gaps were like it, and at most this many times as far as the median gap would.
_MOST_PER_MEDIAN = 4
# Bins per period in the search for an alias. Rounding times to them lowers a lobe by 3%.
_BINS_PER_UNIT = 8


class Timeline(NamedTuple):
    """Time in a unit such that Dopplers within half a cycle per unit, either way, differ.

    `times` counts from the first symbol. `ticks` has the whole number nearest to each sensing
    symbol's time, or is None if those times keep to no lattice.
    """

    unit_s: float
    times: np.ndarray
    ticks: np.ndarray | None
    is_even: bool


def checked_times(times_s: Any, num: Numerology) -> np.ndarray:
    values = np.asarray(times_s)
    if values.dtype.kind not in "iuf" or values.squeeze().ndim > 1 or values.size != num.symbols:
        raise ValueError(
            f"times_s holds {values.dtype} with shape {values.shape}; it must be one real "
            f"number for each of the {num.symbols} symbols"
        )
    times = values.ravel().astype(float)
    if not (np.abs(times) < 1e15).all():
        raise ValueError("times_s must be finite, and in seconds")
    # Two may be equal, since a logged time is rounded.
    for symbol in np.flatnonzero(np.diff(times) < 0):
        raise ValueError(
            f"times_s must rise, but goes from {times[symbol]!s} to {times[symbol + 1]!s} "
            f"after symbol {symbol}"
        )
    return times


def timeline_of(
    num: Numerology, times_s: np.ndarray | None, rows: np.ndarray, most_units: int
) -> Timeline:
    """`rows` are the symbols that sense. The unit is long enough for `most_units` to span them."""
    counted = np.arange(num.symbols, dtype=float)
    if times_s is None or rows.size < 2:
        return Timeline(num.symbol_period_s, counted, rows, True)
    since = times_s - times_s[0]
    if not since[rows[-1]] - since[rows[0]] > 1e-13:
        raise TooLittleError("times_s must rise, but is the same for all symbols that sense")
    period_s = float(since[-1]) / (num.symbols - 1)
    if np.abs(since / period_s - counted).max() < _EVEN:
        return Timeline(period_s, counted, rows, True)
    unit_s, ticks = _lattice((since[rows] - since[rows[0]]).tobytes(), most_units)
    return Timeline(unit_s, since / unit_s, ticks, False)


@lru_cache(maxsize=16)
def _lattice(packed_times: bytes, most_units: int) -> tuple[float, np.ndarray | None]:
    """The unit is one over the first alias, where there is one: times that nearly keep to a
    lattice, as under LTE's prefixes, have nearly the lattice's alias."""
    times = np.frombuffer(packed_times)
    gaps = np.diff(np.unique(times))
    shortest, median, least = gaps.min(), float(np.median(gaps)), times[-1] / most_units
    if shortest >= least and np.abs(gaps / shortest - np.rint(gaps / shortest)).max() < _EVEN:
        return float(shortest), np.rint(times / shortest).astype(int)
    if least > _MOST_PER_MEDIAN * median:
        warnings.warn(
            "times_s has so long a pause that only the slowest speeds are searched, and faster "
            "targets give ghosts; cut the grid at the pause",
            stacklevel=2,
        )
    least = max(least, median / _MOST_PER_MEDIAN)
    alias_hz = _first_alias_hz(times, _ALIAS_HEIGHT / median, 1 / least)
    if alias_hz is None:
        return float(max(shortest, least)), None
    cycles = times * alias_hz
    phase = np.angle(np.exp(2j * np.pi * cycles).sum()) / (2 * np.pi)
    ticks = np.rint(cycles - phase).astype(int)
    return float(np.polyfit(ticks, times, 1)[0]), ticks


def _first_alias_hz(times: np.ndarray, low_hz: float, high_hz: float) -> float | None:
    """Lobes below `low_hz` come from the gaps between bursts. They are sidelobes, however high,
    which the methods allow for."""
    bin_s = 1 / (_BINS_PER_UNIT * high_hz)
    counts = np.bincount(np.rint(times / bin_s).astype(int))
    size = 4 * power_of_two_from(counts.size)
    heights = np.abs(np.fft.rfft(counts, size)) / times.size
    frequencies = np.fft.rfftfreq(size, bin_s)
    high = np.flatnonzero(
        (heights > _ALIAS_HEIGHT) & (frequencies >= low_hz) & (frequencies <= high_hz)
    )
    if not high.size:
        return None
    # Bursts put such sidelobes around the alias too. It is the highest of that group.
    group = high[high < 1.5 * high[0]]
    return float(frequencies[group[heights[group].argmax()]])
