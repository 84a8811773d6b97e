"""From a correlation's match to a clock that is on the reference path.

The match is the strongest path, at one moment. The reference path is the earliest steady one:
nothing arrives before the direct path, but a wall or a near person may be stronger.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...estimators import Options, make_estimator
from ...model.ambiguity import delay_profiles
from ...model.checks import TooLittleError
from ...model.frame import Frame
from ...model.layout import Layout, wrap
from ...model.numerology import Numerology, metres_per_sample, power_of_two_from
from ..clock import Clock
from ..drift import drift_of
from ..grid import ChannelGrid, median
from ..static_channel import StaticChannel
from ..tuning import TUNING

# A group of symbols is short enough for the path to drift by this much at most.
_GROUP_CELLS = 0.5
_LEAST_GROUPS, _MOST_GROUPS = 4, 128
# A drift, or a difference in delay, counts from so many of its deviations.
_DRIFT_DEVIATIONS = 3
# The paths are listed from this many elements, which bounds the time that it takes.
SURVEYED_ELEMENTS = 2**15
_SURVEY = Options(false_alarms=1e-6, max_targets=8)
# An offset this near the one expected, in Doppler cells, is left for the clock to follow.
_NEAR_CELLS = 0.3
# A symbol with this many times the median power is hit by interference.
_HIT_POWER = 3
# The match itself must be among the paths, within this.
_MATCH_CELLS = 1.5

Demodulate = Callable[[Clock], ChannelGrid | None]


class _Path(NamedTuple):
    """In samples, and cycles per sample, from the clock's own."""

    delay: float
    cfo: float
    cfo_std: float
    power: float
    delay_std: float


def pull_in(
    match: Clock,
    expected_cfo: float,
    middle_sample: float,
    demodulate: Demodulate,
    num: Numerology,
    columns: np.ndarray,
    backend: str,
) -> Clock | None:
    """`demodulate` gives a CPI by any clock; the transmitter's `middle_sample` is its middle."""
    if (grid := demodulate(match)) is None:
        return None
    clock = _with_sfo(match, grid, middle_sample, num.fft_size)
    if clock is not match and (grid := demodulate(clock)) is None:
        return None
    sfo, drifting = clock.sfo, _with_drift(clock, grid, middle_sample, num.fft_size)
    if drifting is not clock and (grid := demodulate(clock := drifting)) is None:
        return None
    paths, time, span, cells = _survey(grid, num, columns, backend)
    # A match can be out of date. Its aliases would then pass for paths.
    if not any(abs(path.delay) < _MATCH_CELLS * cells[0] for path in paths):
        return None

    def on(path: _Path, later: float = 0) -> Clock:
        at = middle_sample + time
        return Clock(at, clock.heard_at(at) + path.delay + later, clock.sfo, clock.cfo + path.cfo)

    def is_early(path: _Path) -> bool:
        """A late echo can alias to before the strongest. It is stronger where it truly lies."""
        return path.delay > -_MATCH_CELLS * cells[0] or _power(demodulate(on(path))) > _power(
            demodulate(on(path, span))
        )

    earliest = next((path for path in _steady(paths, cells) if is_early(path)), None)
    if earliest is None:
        return None
    # Within a cell of range the order is unsure, and the offset that was expected decides.
    near = _NEAR_CELLS / max(np.ptp(grid.times), 1)
    together = [path for path in paths if abs(path.delay - earliest.delay) < cells[0]]
    for path in together:
        if abs(clock.cfo + path.cfo - expected_cfo) < near + 4 * path.cfo_std:
            return replace(on(path), sfo=clock.sfo if expected_cfo else sfo, cfo=expected_cfo)
    # Else the strongest does, unless the earliest is clearly another path and clearly earlier.
    strongest = together[0]
    unsure = _DRIFT_DEVIATIONS * math.hypot(strongest.delay_std, earliest.delay_std)
    is_other = abs(strongest.cfo - earliest.cfo) > cells[1]
    return on(earliest if is_other and strongest.delay - earliest.delay > unsure else strongest)


def _steady(paths: list[_Path], cells: tuple[float, float]) -> list[_Path]:
    """Those that may be the reference, the earliest first. The strongest is always among them."""
    strongest = paths[0]

    def least(path: _Path) -> float:
        alike = abs(path.cfo - strongest.cfo) < 2 * cells[1]
        return strongest.power * (
            TUNING.least_earlier_share_alike if alike else TUNING.least_earlier_share
        )

    return sorted(path for path in paths if path.power >= least(path))


def _power(grid: ChannelGrid | None) -> float:
    """Of the path at zero delay and offset."""
    if grid is None:
        return 0.0
    return abs(grid.per_column @ grid.static / grid.per_column.sum()) ** 2


def _with_sfo(clock: Clock, grid: ChannelGrid, middle_sample: float, fft_size: int) -> Clock:
    """The line that the strongest path's delay follows from one group of symbols to the next."""
    rows, x = np.flatnonzero(grid.per_row), grid.frequencies
    cell, times = 1 / np.ptp(x), grid.times[rows]
    reach = TUNING.most_sfo * np.abs(middle_sample + times - clock.sent).max()
    if reach < _GROUP_CELLS * cell / 2 or rows.size < _LEAST_GROUPS:
        return clock
    count = math.ceil(TUNING.most_sfo * np.ptp(times) / (_GROUP_CELLS * cell))
    groups = np.array_split(rows, min(max(count, _LEAST_GROUPS), _MOST_GROUPS, rows.size))
    size = 2 * power_of_two_from(fft_size)
    bins = np.rint((x - x[0]) * fft_size).astype(int)
    sums = [(grid.channel[group] * grid.weights[group]).sum(axis=0) for group in groups]
    delays = np.fft.fftfreq(size, 1 / fft_size)
    near = np.flatnonzero(
        np.abs(delays) <= min(reach + cell, fft_size / np.gcd.reduce(np.diff(bins)) / 2)
    )
    found = delays[near[delay_profiles(np.array(sums), bins, size)[:, near].argmax(axis=1)]]
    at = np.array([grid.times[group].mean() for group in groups])
    # Each pair of groups half the CPI apart proposes a line, and so does the clock as it is.
    half = len(groups) // 2
    slopes = np.r_[0, (found[half:] - found[:-half]) / (at[half:] - at[:-half])]
    intercepts = np.r_[median(found), found[:-half] - slopes[1:] * at[:-half]]
    agree = np.abs(found - intercepts[:, None] - np.outer(slopes, at)) <= cell / 2
    agreeing = agree[agree.sum(axis=1).argmax()]
    if agreeing.sum() < max(len(groups) / 3, 3):
        return clock
    slope, delay = np.polyfit(at[agreeing], found[agreeing], 1)
    if abs(slope) * np.ptp(times) < _GROUP_CELLS * cell:
        slope = 0
    if not slope and abs(delay) < cell:
        return clock
    return Clock(middle_sample, clock.heard_at(middle_sample) + delay, clock.sfo + slope, clock.cfo)


def _with_drift(clock: Clock, grid: ChannelGrid, middle_sample: float, fft_size: int) -> Clock:
    """The rest of the rate. Left in, it would smear the strongest path over its neighbours."""
    if (path := StaticChannel(fft_size).fit(grid)) is None:
        return clock
    drift = drift_of(grid, path, grid.residuals(path.probes))
    if drift is None or not _DRIFT_DEVIATIONS**2 * drift.sfo_variance < drift.sfo**2:
        return clock
    if (
        not TUNING.harmless_drift_cells * path.cell / np.ptp(grid.times)
        < abs(drift.sfo)
        < TUNING.most_sfo
    ):
        return clock
    heard = clock.heard_at(middle_sample)
    return Clock(middle_sample, heard, clock.sfo + drift.sfo, clock.cfo)


def _survey(
    grid: ChannelGrid, num: Numerology, columns: np.ndarray, backend: str
) -> tuple[list[_Path], float, float, tuple[float, float]]:
    """The paths, strongest first; the time at which they hold, in samples from the CPI's middle;
    the unambiguous delay; and the resolution in delay and offset."""
    energies = grid.residuals(grid.static[None], 0 * grid.static).per_row
    powers = energies / np.where(grid.per_row > 0, grid.per_row, 1)
    grid.blank(powers > _HIT_POWER * median(powers[grid.per_row > 0]))
    # The stretch that holds the most power has the fewest symbols missing.
    live = np.flatnonzero(grid.per_row)
    length = min(max(round(SURVEYED_ELEMENTS * live.size / grid.counts[0].sum()), 16), live.size)
    first = int(np.convolve(energies[live], np.ones(length), "valid").argmax())
    rows = slice(live[first], live[first + length - 1] + 1)
    times = grid.times[rows]
    part = Numerology(
        num.carrier_hz, num.spacing_hz, num.subcarriers, times.size, num.fft_size, num.cp_samples
    )
    try:
        layout = Layout.of_powers(part, columns, grid.weights[rows], times / num.sample_rate_hz)
    except TooLittleError:
        return [], 0, 0, (0, 0)
    values = grid.channel[rows].take(columns.searchsorted(layout.columns), axis=1)
    estimator = make_estimator("refined", layout, replace(_SURVEY, backend=backend))
    estimator.lists_paths = True
    to_samples = 1 / metres_per_sample(num)
    span = layout.unambiguous_range_m * to_samples
    per_cycle = 1 / (layout.time_unit_s * num.sample_rate_hz)
    to_offset = per_cycle / layout.mps_per_cycle()
    paths = [
        _Path(
            wrap(target.range_m * to_samples, span),
            (target.velocity_mps or 0) * to_offset,
            (target.velocity_std_mps or math.inf) * to_offset,
            10 ** (target.power_db / 10),
            target.range_std_m * to_samples,
        )
        for target in estimator.process(Frame(values[None], layout)).targets
    ]
    cells = layout.cells[0] * span, layout.cells[1] * per_cycle
    return paths, (times[0] + times[-1]) / 2, span, cells
