"""Symbols and subcarriers that something has spoilt, and which become holes."""

from typing import Any

import numpy as np

from ..ofdm.modem import powers_of
from .grid import ChannelGrid, Residuals, median
from .tuning import TUNING

# Weak echoes show a gap only when symbols are added up.
_GROUP_SIZES = (1, 8, 64)
_LEAST_GROUPS = 4
# Fewer do not say how much neighbours usually differ.
_LEAST_SYMBOLS = 24
_MOST_ROUNDS = 4
# Of the static power: single precision, and the edges of a symbol under a fractional delay.
_ROUNDING = 1e-8


def blank_damage(grid: ChannelGrid) -> None:
    residuals = grid.residuals(grid.static[None])
    # A steady jammer goes first, or it would mark each symbol that uses its subcarrier.
    if grid.blank(columns=_jammed(grid, residuals, is_steady=True)):
        residuals = grid.residuals(grid.static[None])
    if grid.per_row.any():
        spoilt = _spoilt_rows(grid, grid.static, residuals)
        if spoilt.any() or _is_split(grid, residuals):
            residuals = _blank_by_better_half(grid, residuals, spoilt)
    if grid.lost_rows and grid.per_row.any() and grid.blank(_settling(grid)):
        residuals = grid.residuals(grid.static[None])
    if grid.per_row.any():
        grid.blank(columns=_jammed(grid, residuals, is_steady=False))


def blank_silence(grid: ChannelGrid) -> bool:
    """The symbols in which next to nothing was received. Returns whether there were any."""
    energies, live = grid.residuals(grid.static[None], 0 * grid.static).per_row, grid.per_row > 0
    usual = median(energies[live] / grid.per_row[live])
    return grid.blank(energies < TUNING.silent_share * usual * grid.per_row)


def _blank_by_better_half(grid: ChannelGrid, residuals: Residuals, spoilt: np.ndarray) -> Residuals:
    """The damage is in the mean too, so the symbols are judged again by the mean of the better
    half: least trimmed squares. Returns the residuals of the symbols that remain."""
    # Where the movers outweigh the static channel, silent symbols would seem the better ones.
    if blank_silence(grid):
        residuals = grid.residuals(grid.static[None])
    good = grid.per_row > 0
    for round_ in range(_MOST_ROUNDS):
        misfit = residuals.per_row / np.where(good, grid.per_row, 1)
        static = grid.mean_over(good & (misfit <= median(misfit[good])))
        # Where each symbol has its own subcarriers, that half may not cover them all.
        static = np.where(static != 0, static, grid.static)
        residuals = grid.residuals(static[None], static)
        before, spoilt = spoilt, _spoilt_rows(grid, static, residuals)
        if np.array_equal(spoilt, before) and (spoilt.any() or round_ > 0):
            break
    grid.blank(spoilt)
    return grid.residuals(static[None])


def _is_split(grid: ChannelGrid, residuals: Residuals) -> bool:
    """Whether so much is left that the mean may be a mix of two parts, as after a slip. Neither
    part need then stand out against it."""
    static = float(grid.per_column @ powers_of(grid.static))
    return bool(residuals.per_row.sum() > TUNING.split_share * static)


def _spoilt_rows(grid: ChannelGrid, static: np.ndarray, residuals: Residuals) -> np.ndarray:
    gains, energies = grid.gains(static, residuals.overlaps[:, 0])
    # An oscillator's jitter turns the whole static channel, and is no damage.
    rest = np.maximum(residuals.per_row - powers_of(gains) * energies, 0)
    marked, limits = _noisy(rest, grid.counts[0], grid.per_row, grid)
    if (rows := marked.nonzero()[0]).size:
        marked[rows] = _roughness(grid, rows) > limits[rows]
    marked |= _missing(gains, energies * ~marked)
    return marked | _beyond_steps(gains, energies * ~marked, grid)


def _settling(grid: ChannelGrid) -> np.ndarray:
    """An amplifier takes some symbols to settle after a gap. So damage lasts while the amplitude
    stays low, by less than would count elsewhere: a threshold with hysteresis."""
    gains, energies = grid.gains(grid.static, grid.residuals(grid.static[None]).overlaps[:, 0])
    if not (live := energies > 0).any():
        return live
    amplitudes, rows = np.abs(1 + gains), np.arange(1, gains.size + 1)
    lacking = (median(amplitudes[live]) - amplitudes) * np.sqrt(energies)
    usual = max(median(np.abs(lacking[live])), (_ROUNDING * energies.max()) ** 0.5)
    is_low = lacking > TUNING.settling_over_usual * usual
    last_damaged, last_good = np.maximum.accumulate(rows * [grid.marks[0], live & ~is_low], axis=1)
    return is_low & (last_damaged > last_good)


def _beyond_steps(gains: np.ndarray, energies: np.ndarray, grid: ChannelGrid) -> np.ndarray:
    """A retune or a new gain is a step in the symbols' gains, however they vary otherwise. Marks
    the symbols at each step, and those on another level than most."""
    rows, marked = energies.nonzero()[0], np.zeros(gains.size, bool)
    changes = gains[rows[1:]] - gains[rows[:-1]]
    sizes = np.abs(changes)
    if rows.size < _LEAST_SYMBOLS or sizes.max() < TUNING.least_step:
        return marked
    # A mover turns further across a pause. And where the subcarriers change, its overlap jumps.
    gaps, (in_rows, in_columns) = np.diff(grid.times[rows]), grid.counts
    least = max(TUNING.step_over_usual * median(sizes), TUNING.least_step)
    is_step = sizes > least * np.maximum(gaps / median(gaps), 1)
    if not is_step.any() or in_rows[rows].min() < np.count_nonzero(in_columns):
        return marked
    levels = np.r_[0, np.cumsum(changes * is_step)]
    usual = median(levels.real) + 1j * median(levels.imag)
    marked[rows] = (np.abs(levels - usual) > least) | np.r_[is_step, False] | np.r_[False, is_step]
    return marked


def _noisy(
    energies: np.ndarray, counts: np.ndarray, powers: np.ndarray, grid: ChannelGrid
) -> tuple[np.ndarray, np.ndarray]:
    """Which rows or columns are loud, and the power per element that each must pass. Noise adds
    energy by the count of elements and movers by their power, so it must be high by both."""
    usual: Any
    if grid.powers is None:
        usual, counts = median(energies) / counts[0], counts[0]
    else:
        live = counts > 0
        counts, powers = np.where(live, counts, 1), np.where(live, powers, 1)
        usual = median((energies / counts)[live])
        usual = np.maximum(usual, median((energies / powers)[live]) * powers / counts)
    factors = np.maximum(
        (1 + TUNING.damage_deviations / (2 * np.sqrt(counts))) ** 2, TUNING.least_damage
    )
    # Without noise, what is left is rounding.
    rounding = _ROUNDING * np.vdot(grid.static, grid.static).real / grid.static.size
    limits = factors * np.maximum(usual, rounding)
    return energies > limits * counts, limits + 0 * energies


def _changes(grid: ChannelGrid, first: Any, second: Any) -> np.ndarray:
    """The noise power that each difference between these elements amounts to; NaN at a hole."""
    steps = powers_of(grid.channel[first] - grid.channel[second])
    if grid.powers is None:
        return steps / 2
    a, b = grid.powers[first], grid.powers[second]
    return steps * (a * b / np.where((a > 0) & (b > 0), a + b, np.nan))


def _means(changes: np.ndarray, axis: int) -> np.ndarray:
    """Infinite where there are none."""
    counts = (changes >= 0).sum(axis)
    return np.where(counts, np.fmax(changes, 0).sum(axis) / np.maximum(counts, 1), np.inf)


def _roughness(grid: ChannelGrid, rows: np.ndarray) -> np.ndarray:
    """Interference differs from one symbol to the next, and a strong slow echo does not."""
    neighbours, count = rows + np.array([[-1], [1]]), len(grid.channel)
    changes = _means(_changes(grid, rows, neighbours % count), 2)
    return np.where((neighbours >= 0) & (neighbours < count), changes, np.inf).min(axis=0)


def _jammed(grid: ChannelGrid, residuals: Residuals, is_steady: bool) -> np.ndarray:
    """The loud subcarriers that are rough in time: on average, or else in most symbols."""
    jammed, limits = _noisy(residuals.per_column, grid.counts[1], grid.per_column, grid)
    if not (columns := jammed.nonzero()[0]).size:
        return jammed
    before: Any = slice(-1), columns
    if grid.powers is not None:
        rows = np.arange(len(grid.channel) - 1)[:, None] * (grid.powers[before] > 0)
        before = np.maximum.accumulate(rows), columns
    changes, limits = _changes(grid, (slice(1, None), columns), before), limits[columns]
    if is_steady:
        jammed[columns] = (changes > limits).sum(axis=0) >= (changes <= limits).sum(axis=0)
    else:
        jammed[columns] = _means(changes, 0) > limits
    return jammed


def _missing(gains: np.ndarray, energies: np.ndarray) -> np.ndarray:
    rows, missing = np.flatnonzero(energies), np.zeros(gains.size, bool)
    if not rows.size:
        return missing
    sizes, roots = np.abs(gains[rows]), np.sqrt(energies[rows])
    usual = np.maximum(median(sizes * roots) / roots, max(median(sizes), _ROUNDING**0.5))
    missing[rows] = sizes > TUNING.restart_over_usual * usual
    if sizes.max() <= TUNING.missing_share:
        return missing
    for size in _GROUP_SIZES:
        rows = rows[~missing[rows]]
        if size > 1 and rows.size < _LEAST_GROUPS * size:
            break
        edges = np.arange(0, rows.size - size // 2, size)
        totals = np.add.reduceat(energies[rows], edges)
        sizes = np.abs(np.add.reduceat((gains * energies)[rows], edges)) / totals
        usual = median(sizes * np.sqrt(totals)) / np.sqrt(totals)
        off = sizes > np.maximum(TUNING.missing_share, TUNING.missing_over_usual * usual)
        if size > 1:  # The gap's ends lie somewhere in the next groups.
            off = np.convolve(off, np.ones(3), "same") > 0
        missing[rows] = np.repeat(off, np.diff(edges, append=rows.size))
    return missing
