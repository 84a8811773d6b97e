"""Directions, from the amplitudes that an echo has on the antennas.

With the place known, those amplitudes hold all that the grids say of the direction. So the sines
that explain the most of their covariance are the maximum-likelihood ones (Ziskind and Wax, 1988).
"""

import math
from typing import Any

import numpy as np

from ..model.antennas import Array
from ..model.layout import Layout
from .map.thresholds import over_estimate

# A real array's gains and phases are off, and leave up to this share of an echo unexplained:
# 8 degrees RMS, or 1.2 dB.
ARRAY_ERROR = 0.02
# In noise powers. A second direction is sought in one cell only, so it costs less than a target.
# Noise passes this in about 1 echo of 10 000.
SPLIT_PENALTY = 11
# Array errors pass for a second direction in about 1 echo of 200.
_ERROR_THRESHOLD = 7
# What noise leaves of an echo lies within this many deviations of its mean.
_DEVIATIONS = 4
_MOST_DIRECTIONS, _MOST_STARTS, _STEPS = 4, 48, 8
# Nearer than this, in beamwidths, two directions fit one echo and its slope.
_LEAST_GAP_CELLS = 0.15
# In noise powers, for the delays to show that all subcarriers have the carrier's phases.
_NARROWBAND_EVIDENCE = 4


def directions_of(
    amplitudes: np.ndarray, variances: Any, array: Array
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sines of lone targets, their variances, and the energies in those beams. The (any,
    antennas) amplitudes have these variances. What one direction leaves of them could have moved
    it too, so that counts as noise where it is clearly more."""
    sines, explained = array.best_directions(amplitudes)
    left, dof = (np.abs(amplitudes) ** 2).sum(axis=1) - explained, array.count - 1.5
    variances = np.where(left > most_of_noise(dof) * variances, left / dof, variances)
    return sines, array.sine_variance((explained + 1e-300) / (variances + 1e-300)), explained


def most_of_noise(dof: float) -> float:
    """The energy that unit noise has at most in so many complex dimensions."""
    return (math.sqrt(dof) + _DEVIATIONS / 2) ** 2


def count_directions(
    covariance: np.ndarray, snapshots: int, noise: float, array: Array, is_body: bool
) -> np.ndarray:
    """The sines of the targets in an echo, from the products of its antennas' coefficients.

    One more is taken if it explains more than noise could, and either leaves next to nothing or is
    needed to explain the echo as well as a real array allows. A body has a width of its own, so
    there the directions must lie a beamwidth apart.
    """
    energy = float(covariance.trace().real)
    sizes, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(sizes, 0)))[:, -snapshots:]
    sines = kept = array.best_directions(root[:, -1:].T)[0]
    kept_left = energy - _explained(root, kept[None], array)[0]
    for count in range(2, min(array.count // 2, _MOST_DIRECTIONS) + 1):
        if kept_left < (snapshots * (array.count - count) + SPLIT_PENALTY) * noise:
            break
        sines = _with_one_more(root, sines, array)
        left = max(energy - _explained(root, sines[None], array)[0], 0)
        dof, gain = (
            snapshots * (array.count - count) - count / 2,
            (kept_left - left) / (count - len(kept)),
        )
        tolerated = most_of_noise(dof) * noise + ARRAY_ERROR * energy
        is_clear = gain > over_estimate(_ERROR_THRESHOLD, dof) * left / dof
        is_needed = left < tolerated and ARRAY_ERROR * energy < gain
        if is_body:
            is_clear, is_needed = False, is_needed and np.diff(np.sort(sines)).min() > array.cell
        if gain > (SPLIT_PENALTY + 2 * (snapshots - 1)) * noise and (is_clear or is_needed):
            kept, kept_left = sines, left
    return kept


def left_by_two_directions(amplitudes: np.ndarray, array: Array) -> float:
    """The energy of one echo's amplitudes that the best two leave."""
    root = amplitudes[:, None]
    sines = _with_one_more(root, array.best_directions(root.T)[0], array)
    return float(np.sum(np.abs(root) ** 2) - _explained(root, sines[None], array)[0])


def strongest_vectors(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of (any, antennas, antennas): the amplitudes that hold the most, and the energy left."""
    sizes, vectors = np.linalg.eigh(covariances)
    return vectors[..., -1] * np.sqrt(np.abs(sizes[:, -1:])), np.abs(sizes[:, :-1].sum(axis=1))


def _explained(root: np.ndarray, sines: np.ndarray, array: Array) -> np.ndarray:
    """For each row of sines, the energy of the columns of `root` that lies in those directions."""
    steering = array.steering(sines) / math.sqrt(array.count)
    grams = steering.conj() @ steering.swapaxes(1, 2)
    sums, unit = steering.conj() @ root, np.eye(sines.shape[1])
    too_alike = array.pattern(np.array(_LEAST_GAP_CELLS * array.cell))
    is_distinct = (np.abs(grams - unit) ** 2).max(axis=(1, 2)) < too_alike
    solved = np.linalg.solve(grams + 1e-12 * unit, sums)
    return (sums.conj() * solved).real.sum(axis=(1, 2)) * is_distinct


def _with_one_more(root: np.ndarray, sines: np.ndarray, array: Array) -> np.ndarray:
    """Two targets' sidelobes can add up to a sparse array's highest peak. So the first direction
    is tried afresh on each high beam, and the best few sets are then climbed together."""
    beams = array.beam_sines
    heights = (np.abs(array.beams.conj() @ root) ** 2).sum(axis=1)
    firsts = np.r_[sines[0], beams[np.argsort(-heights)[:_MOST_STARTS]]]
    trials = np.empty((firsts.size, beams.size, sines.size + 1))
    trials[..., 0], trials[..., 1:-1], trials[..., -1] = firsts[:, None], sines[1:], beams
    energies = _explained(root, trials.reshape(-1, sines.size + 1), array).reshape(trials.shape[:2])
    starts = trials[np.arange(firsts.size), energies.argmax(axis=1)]
    climbed = _climbed(root, starts, array)
    return climbed[_explained(root, climbed, array).argmax()]


def _climbed(root: np.ndarray, sines: np.ndarray, array: Array) -> np.ndarray:
    """Gauss-Newton steps for each row of sines, with the amplitudes following."""
    for _ in range(_STEPS):
        bends, pulls = normal_equations(root, sines, array)
        steps = np.linalg.solve(bends, pulls[..., None])[..., 0]
        sines = array.folded(sines + np.clip(steps, -array.cell / 4, array.cell / 4))
    return sines


def normal_equations(
    root: np.ndarray, sines: np.ndarray, array: Array
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of sines, the Fisher matrix but for its factor 2 / noise, and the slope."""
    unit, steering = np.eye(sines.shape[1]), array.steering(sines).swapaxes(1, 2)
    adjoint = steering.conj().swapaxes(1, 2)
    duals = np.linalg.solve(adjoint @ steering + 1e-9 * unit, adjoint)
    amplitudes, slopes = duals @ root, 2j * np.pi * array.z[:, None] * steering
    slopes = (slopes - steering @ (duals @ slopes)).conj().swapaxes(1, 2)
    bends = slopes @ slopes.conj().swapaxes(1, 2) * (amplitudes.conj() @ amplitudes.swapaxes(1, 2))
    pulls = (slopes @ root * amplitudes.conj()).real.sum(axis=2)
    return bends.real * (1 + 1e-6 * unit) + 1e-300 * unit, pulls


def seen_from_origin(
    sines: np.ndarray, delay_sines: np.ndarray, delay_variances: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """The true sines, and how much further each target is from position 0 than from the array's
    centre, in m. `delay_sines` are the sines that the antennas' delays show, far less exactly.

    Each subcarrier has the phases of its own frequency, so the fit finds those of the band's
    centre. Data that was made with the carrier's phases on all of them shows none, and no delay
    across the array.
    """
    assert layout.array is not None
    variances = delay_variances / np.mean(layout.leads_per_sine**2)
    is_narrowband = (
        delay_sines - sines
    ) ** 2 - delay_sines**2 > 2 * _NARROWBAND_EVIDENCE * variances
    at_carrier = (sines * layout.centre_hz / layout.num.carrier_hz).clip(-1, 1)
    further_m = layout.array.centre_m * sines / 2
    return np.where(is_narrowband, at_carrier, sines), further_m * ~is_narrowband
