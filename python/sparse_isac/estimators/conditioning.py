"""What other people's channel estimates need before a detector can trust them.

A base station repeats a value across a resource block, or holds it for some symbols. Its timing
and its gain move in steps. And a card's antennas may each have a phase of their own.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..model.checks import TooLittleError
from ..model.frame import Frame
from ..model.layout import Layout
from .steady_paths import best_delays

# With fewer different lines, equal neighbours are the channel itself, without noise.
_LEAST_DIFFERENT = 4
_LEAST_LINES = 8
# In medians of the squared change between neighbouring symbols. Noise passes it once in 1e9.
_STEP_THRESHOLD = 30
# A step is so many times the changes beside it. A mover that walks over a path rises gradually.
_ABRUPT = 6
# A step must explain this share of what differs across it beyond the noise. A target that appears,
# or interference, does not.
_EXPLAINED_SHARE = 0.7
# Between the steps, no more than this share of the symbols' overlap with the mean may vary.
_UNSTEADY_SHARE = 0.2
# With more steps in each symbol, the median change is no longer that of the noise.
_MOST_STEP_SHARE, _STEP_ROUNDS = 1 / 3, 3
# Parts whose noise differs by more than this factor are weighted by it.
_UNEVEN_NOISE = 2
# Of an antenna's phase against the first's, in radians; and in RMS changes of its amplitude.
_LARGEST_TURN, _TURN_OVER_AMPLITUDE = 0.7, 8
# In its own deviations. The size of an overlap of noise alone has 1.9 (Rayleigh).
_CLEAR_OVERLAP = 3
_SAMPLED_LINES, _SAMPLED_SYMBOLS = 16, 256
# A subcarrier that varies with this many times the median one's power is no part of the channel.
_ERRATIC_POWER = 10


def conditioned(frame: Frame, align: bool = False) -> tuple[Frame, list[str]]:
    """The frame itself if it needs nothing; and what was done, in words. `align` says that each
    symbol will be aligned on its own."""
    remarks = []
    unsteady = _without_erratic_subcarriers if align else _without_steps
    # Where a subcarrier changes its transmitter, that alone makes steps and jumps.
    is_steady = (own := frame.layout.transmitters) is None or own.keep_their_subcarriers
    for treat in (_without_repeats, *(unsteady, _without_loose_antennas) * is_steady):
        frame, remark = treat(frame)
        remarks += [remark] * bool(remark)
    return frame, remarks


def _repeats(values: np.ndarray) -> np.ndarray:
    """Which rows equal the one before. A few columns rule most of them out."""
    some = values[:, :: max(values.shape[1] // _SAMPLED_LINES, 1)]
    suspects = np.flatnonzero((some[1:] == some[:-1]).all(axis=1)) + 1
    repeats = np.zeros(len(values), bool)
    repeats[suspects] = (values[suspects] == values[suspects - 1]).all(axis=1)
    return repeats & (len(values) - repeats.sum() >= _LEAST_DIFFERENT)


def _without_repeats(frame: Frame) -> tuple[Frame, str]:
    layout, rows = frame.layout, frame.layout.rows
    values = frame.values[0] if rows.size == layout.num.symbols else frame.values[0, rows]
    in_time, in_band = _repeats(values), _repeats(values.T)
    if not (in_time.any() or in_band.any()):
        return frame, ""
    powers = layout.powers.copy()
    powers[rows[in_time]] = powers[:, in_band] = 0
    try:
        thinned = layout.with_powers(powers)
    except TooLittleError:
        return frame, ""
    listed = " and ".join(["symbols"] * bool(in_time.any()) + ["subcarriers"] * bool(in_band.any()))
    values = np.ascontiguousarray(frame.values[..., ~in_band] * thinned.used)
    remark = f"{listed} that only repeat the one before were left out"
    return replace(frame, values=values, layout=thinned), remark


def _without_erratic_subcarriers(frame: Frame) -> tuple[Frame, str]:
    """Interference, or a card's filler. Either would bend the alignment of all the others."""
    layout = frame.layout
    if not layout.separable or min(layout.rows.size, layout.columns.size) < 2 * _LEAST_LINES:
        return frame, ""
    values = frame.values[0, layout.rows[:: max(layout.rows.size // _SAMPLED_SYMBOLS, 1)]]
    steady, is_kept = values[len(values) // 2].astype(complex), np.ones(layout.x.size, bool)
    for _ in range(_STEP_ROUNDS):
        delays, sums = best_delays(values * (steady * is_kept).conj(), layout)
        gains = sums / (np.abs(steady) ** 2 @ is_kept or 1)
        turned = values * np.exp(2j * np.pi * np.outer(delays, layout.x))
        steady = gains.conj() @ turned / (np.vdot(gains, gains).real or 1)
        changes = (np.abs(turned - np.outer(gains, steady)) ** 2).mean(axis=0)
        is_kept = changes <= _ERRATIC_POWER * np.median(changes) + 1e-6 * np.abs(steady) ** 2
    if is_kept.all():
        return frame, ""
    thinned = layout.with_powers(layout.powers * is_kept)
    remark = "subcarriers that vary far more than the others were left out"
    return replace(frame, values=frame.values[..., is_kept].copy(), layout=thinned), remark


def _without_steps(frame: Frame) -> tuple[Frame, str]:
    layout, values, edges = frame.layout, frame.values, set()
    if layout.rows.size < 2 * _LEAST_LINES:
        return frame, ""
    for antenna in range(len(values)):
        for _ in range(_STEP_ROUNDS):
            if not (corrections := _step_corrections(values[antenna], layout)):
                break
            values = values.copy()
            for rows, correction in corrections:
                values[antenna, rows] *= correction
                edges |= {rows.start, rows.stop} - {0, None}
    if not edges:
        return frame, ""
    remark = "the gain, phase or timing steps within the CPI, and was aligned on its first part"
    parts = [slice(*pair) for pair in pairwise([0, *sorted(edges), None])]
    return replace(frame, values=values, layout=_weighted_by_noise(values, layout, parts)), remark


def _weighted_by_noise(values: np.ndarray, layout: Layout, parts: list[slice]) -> Layout:
    """Raising a part that had faded raises its noise too."""
    steady = np.array([_mean(grid, layout, slice(None))[0] for grid in values])[:, None]
    rests = (np.abs(values - steady) ** 2 * layout.weights).sum(axis=(0, 2), dtype=float)
    noises = np.ones(len(rests))
    for part in parts:
        noises[part] = rests[part].sum() / layout.used[part].sum() + 1e-300
    if noises.max() < _UNEVEN_NOISE * noises.min():
        return layout
    return layout.with_powers(layout.powers * (noises.min() / noises)[:, None])


def _mean(grid: np.ndarray, layout: Layout, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """Each column's over these rows, and its weight."""
    if layout.kernel_weights is None:
        return grid[rows].mean(axis=0), np.full(grid.shape[1], float(len(grid[rows])))
    weights = layout.weights[rows].sum(axis=0, dtype=float)
    return (grid[rows] * layout.weights[rows]).sum(axis=0) / np.maximum(weights, 1e-30), weights


def _step_corrections(grid: np.ndarray, layout: Layout) -> list[tuple[slice, np.ndarray]]:
    """What each part of the CPI must be multiplied by, to have the strongest part's static
    channel, at the first part's phase and timing."""
    rows, third = layout.rows, layout.rows.size // 3
    ends = slice(rows[third]), slice(rows[-third], None)
    probes = np.array([_mean(grid, layout, part)[0] for part in ends], np.complex64)
    probes /= np.abs(probes).max() or 1
    if layout.separable:
        gains = (grid @ probes.conj().T)[rows]
    else:
        energies = layout.weights @ (np.abs(probes) ** 2).T + 1e-30
        gains = ((grid * layout.weights) @ probes.conj().T / energies)[rows]
    gains /= np.abs(gains).max() or 1
    changes = (np.abs(np.diff(gains, axis=0)) ** 2).sum(axis=1)
    usual, gaps = np.median(changes), np.diff(layout.times[rows])
    # A mover turns further across a pause.
    changes /= np.maximum(gaps / np.median(gaps), 1) ** 2
    is_edge = changes > _STEP_THRESHOLD * usual + 1e-8
    others = np.pad(changes[~is_edge], 1)
    beside = np.maximum(others[:-1], others[1:])[np.cumsum(~is_edge)]
    is_edge &= changes > _ABRUPT * beside
    if not 0 < (edges := rows[1:][is_edge]).size <= _MOST_STEP_SHARE * rows.size:
        return []
    between = max(np.split(gains, np.flatnonzero(is_edge) + 1), key=len)
    if between.var(axis=0).sum() > _UNSTEADY_SHARE * (np.abs(between) ** 2).mean(axis=0).sum():
        return []
    parts = [slice(*pair) for pair in pairwise([0, *edges, None])]
    means = [_mean(grid, layout, part) for part in parts]
    best, best_weights = max(means, key=lambda mean: mean[1] @ np.abs(mean[0]) ** 2)
    longest = max(parts, key=lambda part: len(grid[part]))
    rest = np.abs(grid[longest] - _mean(grid, layout, longest)[0]).astype(float) ** 2
    noise = (rest * layout.weights[longest]).sum() / layout.used[longest].sum()
    # Where the subcarriers change, the change of pattern makes a mover's overlap jump.
    if not layout.separable and (
        np.median(layout.used[longest].sum(axis=0)) < _LEAST_LINES
        or not all(layout.used[part].any(axis=0).all() for part in parts)
        or noise > _UNSTEADY_SHARE * np.mean(np.abs(grid[longest][layout.used[longest]]) ** 2)
    ):
        return []
    steps = np.ones((len(parts), layout.x.size), complex)
    for at, (own, own_weights) in enumerate(means):
        weights = own_weights * best_weights / np.maximum(own_weights + best_weights, 1e-30)
        (delay,), (overlap,) = best_delays((weights * own * best.conj())[None], layout)
        gain = overlap / (energy := weights @ np.abs(best) ** 2 or 1)
        step = gain * np.exp(-2j * np.pi * delay * layout.x)
        before, after = (weights @ np.abs(own - best * each) ** 2 for each in (1, step))
        by_noise = noise * np.count_nonzero(weights)
        least = max(_EXPLAINED_SHARE * (before - by_noise), _STEP_THRESHOLD * noise)
        # A part in which the paths are gone is a gap, and no gain restores it.
        if before - after > least and abs(gain) ** 2 * energy > after:
            steps[at] = step
    corrections = (steps[0] / np.abs(steps[0]) / steps).astype(np.complex64)
    return list(zip(parts, corrections, strict=True)) if (steps != 1).any() else []


def _without_loose_antennas(frame: Frame) -> tuple[Frame, str]:
    """The product of two antennas' channels holds nothing that they share. Echoes change its phase
    and its amplitude alike, and an antenna's own oscillator changes the phase alone."""
    layout = frame.layout
    if layout.antennas == 1 or layout.rows.size < _LEAST_LINES:
        return frame, ""
    values = frame.values[:, layout.rows[:: max(layout.rows.size // _SAMPLED_SYMBOLS, 1)]]
    values = values / (np.abs(values).max(axis=(0, 2), keepdims=True) + np.float32(1e-30))
    for own in values[1:]:
        products = own * values[0].conj()
        norms = np.linalg.norm(products, axis=1) + 1e-30
        overlaps = (products @ products[len(products) // 2].conj()) / norms
        overlaps = np.delete(overlaps, len(products) // 2)
        sizes, turns = np.abs(overlaps), np.abs(np.angle(overlaps * overlaps.sum().conj()))
        # Noise turns a faint overlap by any angle, but does not move it far.
        moves = 2 * sizes * np.sin(turns / 2)
        is_jump = (turns > _LARGEST_TURN) & (moves > _TURN_OVER_AMPLITUDE * sizes.std())
        if is_jump.any() and sizes.mean() > _CLEAR_OVERLAP * sizes.std():
            # An antenna whose own phase holds counts for up to twice its power.
            given = frame.values[:, layout.rows].astype(complex)
            lags = (given[:, 1:] * given[:, :-1].conj()).sum(axis=2)
            best = int((np.abs(lags).sum(axis=1) + np.abs(lags.sum(axis=1))).argmax())
            left = (
                "angles are the transmitters' alone" if layout.parts[1:] else "there are no angles"
            )
            remark = (
                f"the antennas' phases jump against each other, so {left}. Range and "
                f"velocity are from antenna {best} alone"
            )
            single = frame.values[best : best + 1].copy()
            return replace(frame, values=single, layout=layout.of_one_antenna()), remark
    return frame, ""
