"""Symbols and subcarriers that something has spoilt, and which become holes."""

from collections.abc import Callable
from typing import Any, NamedTuple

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

Average = Callable[[np.ndarray], float]


def blank_damage(grid: ChannelGrid) -> None:
    residuals = grid.residuals(grid.static[None])
    # A steady jammer goes first, or it would mark each symbol that uses its subcarrier.
    if grid.blank(columns=_jammed(grid, residuals, np.median)):
        residuals = grid.residuals(grid.static[None])
    if grid.per_row.any():
        spoilt = _spoilt_rows(grid, grid.static, residuals)
        if spoilt.any() or _is_split(grid, residuals):
            residuals = _blank_by_better_half(grid, residuals, spoilt)
    if grid.per_row.any():
        grid.blank(columns=_jammed(grid, residuals, np.mean))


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
    hit = _noisy(rest, grid.counts[0], grid.per_row, grid)
    for row in hit.marked.nonzero()[0]:
        hit.marked[row] = _roughness(grid, row) > hit.limits[row]
    marked = hit.marked | _missing(gains, energies * ~hit.marked)
    return marked | _beyond_steps(gains, energies * ~marked, grid)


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


class _Noisy(NamedTuple):
    """Which rows or columns are marked, and the power per element that each must pass."""

    marked: np.ndarray
    limits: np.ndarray


def _noisy(
    energies: np.ndarray, counts: np.ndarray, powers: np.ndarray, grid: ChannelGrid
) -> _Noisy:
    """Noise adds energy by the count of elements and moving echoes by their power, so a line is
    marked only if it is high by both measures."""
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
    return _Noisy(energies > limits * counts, limits + 0 * energies)


def _changes(
    grid: ChannelGrid,
    first: tuple[object, ...],
    second: tuple[object, ...],
    average: Average = np.mean,
) -> float:
    """The noise power that the differences between these two sets of elements amount to."""
    a, b = grid.weights[first], grid.weights[second]
    both = (a > 0) & (b > 0)
    if not both.any():
        return np.inf
    steps = powers_of(grid.channel[first] - grid.channel[second])
    return float(average(steps[both] / (1 / a[both] + 1 / b[both])))


def _roughness(grid: ChannelGrid, row: int) -> float:
    """Interference differs from one symbol to the next, and a strong slow echo does not."""
    neighbours = (other for other in (row - 1, row + 1) if 0 <= other < len(grid.channel))
    return min((_changes(grid, (row,), (other,)) for other in neighbours), default=np.inf)


def _jammed(grid: ChannelGrid, residuals: Residuals, average: Average) -> np.ndarray:
    loud = _noisy(residuals.per_column, grid.counts[1], grid.per_column, grid)
    jammed = loud.marked.copy()
    for column in jammed.nonzero()[0]:
        rows = np.flatnonzero(grid.weights[:, column])
        changes = _changes(grid, (rows[1:], column), (rows[:-1], column), average)
        jammed[column] = changes > loud.limits[column]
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
