"""From a correlation's match to a clock that is on the reference path.

The match is the strongest path, at one moment. The reference path is the earliest steady one:
nothing arrives before the direct path, but a wall or a near person may be stronger.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..estimators import Options, make_estimator
from ..model.checks import TooLittleError
from ..model.frame import Frame
from ..model.layout import Layout, wrap
from ..model.numerology import Numerology, metres_per_sample, power_of_two_from
from ..ofdm.modem import powers_of
from .clock import Clock
from .measured import Measured, middle
from .reference_path import fit_reference, motion_of

# Two oscillators of 25 ppm each, and a margin.
MOST_RATE = 60e-6
# A group of symbols is short enough for the path to drift by this much at most.
_GROUP_CELLS = 0.5
_LEAST_GROUPS, _MOST_GROUPS = 4, 128
# A drift of less than this over the CPI leaves -50 dB. One must also stand clear of its error.
_HARMLESS_CELLS, _DRIFT_DEVIATIONS = 0.006, 3
# The paths are listed from this many elements, which bounds the time that it takes.
SURVEYED_ELEMENTS = 2**15
_SURVEY = Options(false_alarms=1e-6, max_targets=8)
# An earlier path must have this share of the strongest's power. At the same Doppler the share
# is higher, because a filter's ripple looks like weak paths on both sides of a strong one.
_LEAST_SHARE, _LEAST_SHARE_ALIKE = 1e-4, 3e-3
# An offset this near the one expected, in Doppler cells, is left for the clock to follow.
_NEAR_CELLS = 0.3
# A symbol with this many times the median power is hit by interference.
_HIT_POWER = 3
# The match itself must be among the paths, within this.
_MATCH_CELLS = 1.5

Demodulate = Callable[[Clock], Measured | None]


class _Path(NamedTuple):
    """In samples, and cycles per sample, from the clock's own."""

    delay: float
    offset: float
    offset_std: float
    power: float
    delay_std: float


def pull_in(
    match: Clock,
    expected_offset: float,
    middle_sample: float,
    demodulate: Demodulate,
    num: Numerology,
    columns: np.ndarray,
    backend: str,
) -> Clock | None:
    """`demodulate` gives a CPI by any clock; the transmitter's `middle_sample` is its middle."""
    if (measured := demodulate(match)) is None:
        return None
    clock = _with_rate(match, measured, middle_sample, num.fft_size)
    if clock is not match and (measured := demodulate(clock)) is None:
        return None
    rate, drifting = clock.rate, _with_drift(clock, measured, middle_sample, num.fft_size)
    if drifting is not clock and (measured := demodulate(clock := drifting)) is None:
        return None
    paths, time, span, cells = _survey(measured, num, columns, backend)
    # A match can be out of date. Its aliases would then pass for paths.
    if not any(abs(path.delay) < _MATCH_CELLS * cells[0] for path in paths):
        return None

    def on(path: _Path, later: float = 0) -> Clock:
        at = middle_sample + time
        return Clock(
            at, clock.heard_at(at) + path.delay + later, clock.rate, clock.offset + path.offset
        )

    def is_early(path: _Path) -> bool:
        """A late echo can alias to before the strongest. It is stronger where it truly lies."""
        return path.delay > -_MATCH_CELLS * cells[0] or _power(demodulate(on(path))) > _power(
            demodulate(on(path, span))
        )

    earliest = next((path for path in _steady(paths, cells) if is_early(path)), None)
    if earliest is None:
        return None
    # Within a cell of range the order is unsure, and the offset that was expected decides.
    near = _NEAR_CELLS / max(np.ptp(measured.times), 1)
    together = [path for path in paths if abs(path.delay - earliest.delay) < cells[0]]
    for path in together:
        if abs(clock.offset + path.offset - expected_offset) < near + 4 * path.offset_std:
            return replace(
                on(path), rate=clock.rate if expected_offset else rate, offset=expected_offset
            )
    # Else the strongest does, unless the earliest is clearly another path and clearly earlier.
    strongest = together[0]
    unsure = _DRIFT_DEVIATIONS * math.hypot(strongest.delay_std, earliest.delay_std)
    is_other = abs(strongest.offset - earliest.offset) > cells[1]
    return on(earliest if is_other and strongest.delay - earliest.delay > unsure else strongest)


def _steady(paths: list[_Path], cells: tuple[float, float]) -> list[_Path]:
    """Those that may be the reference, the earliest first. The strongest is always among them."""
    strongest = paths[0]

    def least(path: _Path) -> float:
        alike = abs(path.offset - strongest.offset) < 2 * cells[1]
        return strongest.power * (_LEAST_SHARE_ALIKE if alike else _LEAST_SHARE)

    return sorted(path for path in paths if path.power >= least(path))


def _power(measured: Measured | None) -> float:
    """Of the path at zero delay and offset."""
    if measured is None:
        return 0.0
    return abs(measured.per_column @ measured.still / measured.per_column.sum()) ** 2


def _with_rate(clock: Clock, measured: Measured, middle_sample: float, fft_size: int) -> Clock:
    """The line that the strongest path's delay follows from one group of symbols to the next."""
    rows, x = np.flatnonzero(measured.per_row), measured.frequencies
    cell, times = 1 / np.ptp(x), measured.times[rows]
    reach = MOST_RATE * np.abs(middle_sample + times - clock.sent).max()
    if reach < _GROUP_CELLS * cell / 2 or rows.size < _LEAST_GROUPS:
        return clock
    count = math.ceil(MOST_RATE * np.ptp(times) / (_GROUP_CELLS * cell))
    groups = np.array_split(rows, min(max(count, _LEAST_GROUPS), _MOST_GROUPS, rows.size))
    size = 2 * power_of_two_from(fft_size)
    filled = np.zeros((len(groups), size), np.complex64)
    bins = np.rint((x - x[0]) * fft_size).astype(int)
    filled[:, bins] = [
        (measured.channel[group] * measured.weights[group]).sum(axis=0) for group in groups
    ]
    delays = np.fft.fftfreq(size, 1 / fft_size)
    near = np.flatnonzero(
        np.abs(delays) <= min(reach + cell, fft_size / np.gcd.reduce(np.diff(bins)) / 2)
    )
    found = delays[near[powers_of(np.fft.ifft(filled)[:, near]).argmax(axis=1)]]
    at = np.array([measured.times[group].mean() for group in groups])
    # Each pair of groups half the CPI apart proposes a line, and so does the clock as it is.
    half = len(groups) // 2
    slopes = np.r_[0, (found[half:] - found[:-half]) / (at[half:] - at[:-half])]
    intercepts = np.r_[middle(found), found[:-half] - slopes[1:] * at[:-half]]
    agree = np.abs(found - intercepts[:, None] - np.outer(slopes, at)) <= cell / 2
    agreeing = agree[agree.sum(axis=1).argmax()]
    if agreeing.sum() < max(len(groups) / 3, 3):
        return clock
    slope, delay = np.polyfit(at[agreeing], found[agreeing], 1)
    if abs(slope) * np.ptp(times) < _GROUP_CELLS * cell:
        slope = 0
    if not slope and abs(delay) < cell:
        return clock
    return Clock(
        middle_sample, clock.heard_at(middle_sample) + delay, clock.rate + slope, clock.offset
    )


def _with_drift(clock: Clock, measured: Measured, middle_sample: float, fft_size: int) -> Clock:
    """The rest of the rate. Left in, it would smear the strongest path over its neighbours."""
    if (path := fit_reference(measured, fft_size)) is None:
        return clock
    motion = motion_of(measured, path, measured.departures(path.probes))
    if motion is None or not _DRIFT_DEVIATIONS**2 * motion.rate_variance < motion.rate**2:
        return clock
    if not _HARMLESS_CELLS * path.cell / np.ptp(measured.times) < abs(motion.rate) < MOST_RATE:
        return clock
    heard = clock.heard_at(middle_sample)
    return Clock(middle_sample, heard, clock.rate + motion.rate, clock.offset)


def _survey(
    measured: Measured, num: Numerology, columns: np.ndarray, backend: str
) -> tuple[list[_Path], float, float, tuple[float, float]]:
    """The paths, strongest first; the time at which they hold, in samples from the CPI's middle;
    the unambiguous delay; and the resolution in delay and offset."""
    energies = measured.departures(measured.still[None], 0 * measured.still).per_row
    powers = energies / np.where(measured.per_row > 0, measured.per_row, 1)
    measured.weigh_out(rows=powers > _HIT_POWER * middle(powers[measured.per_row > 0]))
    # The stretch that holds the most power has the fewest symbols missing.
    live = np.flatnonzero(measured.per_row)
    length = min(
        max(round(SURVEYED_ELEMENTS * live.size / measured.counts[0].sum()), 16), live.size
    )
    first = int(np.convolve(energies[live], np.ones(length), "valid").argmax())
    rows = slice(live[first], live[first + length - 1] + 1)
    times = measured.times[rows]
    part = Numerology(
        num.carrier_hz, num.spacing_hz, num.subcarriers, times.size, num.fft_size, num.cp_samples
    )
    try:
        layout = Layout.of_powers(part, columns, measured.weights[rows], times / num.sample_rate_hz)
    except TooLittleError:
        return [], 0, 0, (0, 0)
    values = measured.channel[rows].take(columns.searchsorted(layout.columns), axis=1)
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
