"""Symbols and subcarriers that something has spoilt, and which become holes.

A false hole costs only its share of the power, while damage that stays in can cost the CPI. So
the tests here lean toward holes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..ofdm.modem import powers_of
from .measured import Departures, Measured, middle

# Leaving out a symbol with r times the others' noise gains power if r is above 2.
_LEAST_EXCESS = 2.5
# Noise alone passes this many deviations of its own mean in fewer than 1 in 10 000 symbols.
_DEVIATIONS = 5
# The still echoes are missing from a symbol, or shifted, if they differ from the rest by this
# share of themselves, and by this many times what the symbols usually differ by.
_MISSING_SHARE, _OVER_USUAL = 0.5, 3.5
# A smaller difference counts if it is this many times the usual one, which neither jitter nor a
# mover gives. An oscillator that has been restarted within the CPI does.
_FAR_OVER_USUAL = 10
# Weak echoes show a gap only when symbols are added up.
_GROUP_SIZES = (1, 8, 64)
_LEAST_GROUPS = 4
_MOST_ROUNDS = 4
# A slip in a share s of the symbols leaves about 2 s. Below this, they stand out at once.
_SPLIT_SHARE = 0.1
# Of the still power: single precision, and the edges of a symbol under a fractional delay.
_ROUNDING = 1e-8

Average = Callable[[np.ndarray], float]


def weigh_out_damage(measured: Measured, departures: Departures) -> bool:
    """Returns whether it made holes. The first probe of `departures` is the still part."""
    # A steady jammer goes first, or it would mark each symbol that uses its subcarrier.
    loud = _loud_columns(measured, departures)
    if found := measured.weigh_out(columns=_jammed(measured, loud, np.median)):
        if not measured.per_row.any():
            return True
        departures = measured.departures(measured.still[None])
    spoilt = _spoilt_rows(measured, measured.still, departures)
    if not spoilt.any() and not _is_split(measured, departures):
        loud = _loud_columns(measured, departures) if found else loud
        return measured.weigh_out(columns=_jammed(measured, loud, np.mean)) or found
    # The damage is in the mean too, so judge again by the mean of the better half.
    good = measured.per_row > 0
    for round_ in range(_MOST_ROUNDS):
        misfit = departures.per_row / np.where(good, measured.per_row, 1)
        better = good & (misfit <= middle(misfit[good]))
        still = measured.mean_over(better)
        # Where each symbol has its own subcarriers, that half may not cover them all.
        still = np.where(still != 0, still, measured.still)
        departures = measured.departures(still[None], still)
        before, spoilt = spoilt, _spoilt_rows(measured, still, departures)
        if np.array_equal(spoilt, before) and (spoilt.any() or round_ > 0):
            break
    found |= measured.weigh_out(rows=spoilt)
    if not measured.per_row.any():
        return found
    loud = _loud_columns(measured, measured.departures(still[None]))
    return measured.weigh_out(columns=_jammed(measured, loud, np.mean)) or found


def _is_split(measured: Measured, departures: Departures) -> bool:
    """Whether so much is left that the mean may be a mix of two parts, as after a slip. Neither
    part need then stand out against it."""
    still = float(measured.per_column @ powers_of(measured.still))
    return bool(departures.per_row.sum() > _SPLIT_SHARE * still)


def _spoilt_rows(measured: Measured, still: np.ndarray, departures: Departures) -> np.ndarray:
    gains, energies = measured.gains(still, departures.overlaps[:, 0])
    # An oscillator's jitter turns all still echoes alike, and is no damage.
    rest = np.maximum(departures.per_row - powers_of(gains) * energies, 0)
    hit = _noisy(rest, measured.counts[0], measured.per_row, measured)
    for row in np.flatnonzero(hit.marked):
        hit.marked[row] = _roughness(measured, row) > hit.limits[row]
    return hit.marked | _missing(gains, energies * ~hit.marked)


class _Noisy(NamedTuple):
    """Which rows or columns are marked, and the power per element that each must pass."""

    marked: np.ndarray
    limits: np.ndarray


def _noisy(
    energies: np.ndarray, counts: np.ndarray, powers: np.ndarray, measured: Measured
) -> _Noisy:
    """Noise adds energy by the count of elements and moving echoes by their power, so a line is
    marked only if it is high by both measures."""
    live = counts > 0
    counts, powers = np.where(live, counts, 1), np.where(live, powers, 1)
    usual = middle((energies / counts)[live])
    if measured.powers is not None:
        usual = np.maximum(usual, middle((energies / powers)[live]) * powers / counts)
    factors = np.maximum((1 + _DEVIATIONS / (2 * np.sqrt(counts))) ** 2, _LEAST_EXCESS)
    # Without noise, what is left is rounding.
    rounding = _ROUNDING * float(powers_of(measured.still).mean())
    limits = factors * np.maximum(usual, rounding)
    return _Noisy(energies > limits * counts, limits)


def _changes(
    measured: Measured,
    first: tuple[object, ...],
    second: tuple[object, ...],
    average: Average = np.mean,
) -> float:
    """The noise power that the differences between these two sets of elements amount to."""
    a, b = measured.weights[first], measured.weights[second]
    both = (a > 0) & (b > 0)
    if not both.any():
        return np.inf
    steps = powers_of(measured.channel[first] - measured.channel[second])
    return float(average(steps[both] / (1 / a[both] + 1 / b[both])))


def _roughness(measured: Measured, row: int) -> float:
    """Interference differs from one symbol to the next, and a strong slow echo does not."""
    neighbours = (other for other in (row - 1, row + 1) if 0 <= other < len(measured.channel))
    return min((_changes(measured, (row,), (other,)) for other in neighbours), default=np.inf)


def _loud_columns(measured: Measured, departures: Departures) -> _Noisy:
    return _noisy(departures.per_column, measured.counts[1], measured.per_column, measured)


def _jammed(measured: Measured, loud: _Noisy, average: Average) -> np.ndarray | None:
    if not loud.marked.any():
        return None
    jammed = loud.marked.copy()
    for column in np.flatnonzero(jammed):
        rows = np.flatnonzero(measured.weights[:, column])
        changes = _changes(measured, (rows[1:], column), (rows[:-1], column), average)
        jammed[column] = changes > loud.limits[column]
    return jammed


def _missing(gains: np.ndarray, energies: np.ndarray) -> np.ndarray:
    rows, missing = np.flatnonzero(energies), np.zeros(gains.size, bool)
    if not rows.size:
        return missing
    sizes, roots = np.abs(gains[rows]), np.sqrt(energies[rows])
    usual = np.maximum(middle(sizes * roots) / roots, max(middle(sizes), _ROUNDING**0.5))
    missing[rows] = sizes > _FAR_OVER_USUAL * usual
    if sizes.max() <= _MISSING_SHARE:
        return missing
    for size in _GROUP_SIZES:
        rows = rows[~missing[rows]]
        if size > 1 and rows.size < _LEAST_GROUPS * size:
            break
        edges = np.arange(0, rows.size - size // 2, size)
        totals = np.add.reduceat(energies[rows], edges)
        sizes = np.abs(np.add.reduceat((gains * energies)[rows], edges)) / totals
        usual = middle(sizes * np.sqrt(totals)) / np.sqrt(totals)
        off = sizes > np.maximum(_MISSING_SHARE, _OVER_USUAL * usual)
        if size > 1:  # The gap's ends lie somewhere in the next groups.
            off = np.convolve(off, np.ones(3), "same") > 0
        missing[rows] = np.repeat(off, np.diff(edges, append=rows.size))
    return missing
