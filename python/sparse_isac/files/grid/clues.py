"""What a grid's own values say about the order of its axes, and of its subcarriers.

Each function takes the channel, (symbols, subcarriers), and the elements that are used. A lone
moving echo is a tone along both axes, and looks as good transposed. So the clues to that are in
the holes, in what stands still, and in phases that hold in one direction only.
"""

import math

import numpy as np

from ...model.numerology import power_of_two_from

# A longer grid is judged by its first so many elements, and a smaller one not at all.
_MOST_ELEMENTS, _LEAST_SIZE = 2**20, 8
# Of the rows. A few empty ones are lost symbols.
_LEAST_EMPTY_SHARE = 0.03
# How far an energy must exceed that of noise, or its rival, to count.
_CLEARLY = 5
# A few echoes put this share of a line's energy into its highest bin, and jitter far less.
_TONE_SHARE = 0.2
# A guard band is wider than this share of the band, and this much weaker than the rest.
_LEAST_GUARD_SHARE, _GUARD_LEVEL = 0.04, 0.25
# Doppler rows that are compared, and bins for each subcarrier in their range profiles.
_MOST_ROWS, _OVERSAMPLING = 32, 16
# In noise powers: noise alone makes the wrong order this much likelier once in a million times.
_EVIDENCE = 14
# Other echoes of the same speed are no noise, and can favour the wrong order by more. So it must
# explain this share of all that is left too. And without a guard band to back it, its peaks must be
# this much higher, since two echoes in one cell can look like one.
_EXPLAINED_SHARE, _SHARPER = 0.5, 1.1
# What is left of a strong echo is the hardware's ripple, and counts as noise.
_LEAST_REST_SHARE = 0.01


def transposition_clues(channel: np.ndarray, used: np.ndarray) -> list[str]:
    if min(channel.shape) < _LEAST_SIZE or not used.any():
        return []
    empty_rows, signs = np.count_nonzero(~used.any(axis=1)), []
    has_holes_in_rows = empty_rows >= _LEAST_EMPTY_SHARE * len(used) and used.any(axis=0).all()
    rows = max(_MOST_ELEMENTS // channel.shape[1], _LEAST_SIZE)
    channel, used = channel[:rows], used[:rows]
    if not used.any():
        return []
    varying = (channel - channel.sum() / used.sum()) * used
    (still, _), (at_zero_range, sums) = (_line_energy(varying, used, axis) for axis in (0, 1))
    if has_holes_in_rows and still < _CLEARLY * max(at_zero_range, 1):
        signs.append(f"{empty_rows} rows are empty and no column is")
    # Transposed, an echo that stands still lies at zero range, and recedes.
    spectrum = np.abs(np.fft.fft(sums, 2 * sums.size)) ** 2
    is_tone = spectrum[sums.size :].max() > _TONE_SHARE * np.abs(sums).sum() ** 2
    if is_tone and at_zero_range > _CLEARLY * max(still, 1):
        signs.append("the echoes move at zero range, where still ones at several ranges are usual")
    # Both count as one clue, since lost packets and a walker by the antennas show both too.
    clues = [", and ".join(signs)] if signs else []
    (in_time, time_share), (in_band, band_share) = (_sharpness(channel, used, a) for a in (0, 1))
    is_speckle = in_band < math.log(channel.shape[1]) + _CLEARLY
    if is_speckle and in_time > _CLEARLY and time_share > _CLEARLY * band_share:
        clues.append("there is a sharp peak down the columns and none along the rows")
    return clues


def _line_energy(varying: np.ndarray, used: np.ndarray, axis: int) -> tuple[float, np.ndarray]:
    """The energy of the sums along an axis, over what chance gives; and those sums."""
    sums = varying.sum(axis=axis)
    chance = float((np.abs(varying) ** 2).sum()) + 1e-9 * used.sum()
    return float((np.abs(sums) ** 2).sum()) / chance, sums


def _sharpness(channel: np.ndarray, used: np.ndarray, axis: int) -> tuple[float, float]:
    """The peak of the mean spectrum along an axis, over its mean; and its share of the energy."""
    spectrum = (np.abs(np.fft.fft(channel, 2 * channel.shape[axis], axis)) ** 2).sum(axis=1 - axis)
    height, counts = float(spectrum.max() / spectrum.mean()), used.sum(axis=axis)
    return height, (height - 1) / max(float(counts @ counts / counts.sum()) - 1, 1)


def fft_order_clues(channel: np.ndarray, used: np.ndarray) -> list[str]:
    if channel.shape[1] < _LEAST_SIZE or not used.any():
        return []
    channel = channel[used.any(axis=1).argmax() :][: max(_MOST_ELEMENTS // channel.shape[1], 1)]
    guard, (evidence, gain) = _guard_in_middle(channel), _evidence_for_fft_order(channel)
    clues = []
    # An allocation at the band's edges has the same hole, but peaks that are sharper as they are.
    if guard and evidence > -_EVIDENCE:
        clues.append(f"the {guard} subcarriers in the middle are empty")
    needed = max(_EVIDENCE, _EXPLAINED_SHARE * np.count_nonzero(channel.any(axis=0)))
    if evidence > needed and (guard or gain > _SHARPER):
        clues.append("the peaks are sharper with the halves of the band swapped")
    return clues


def _guard_in_middle(channel: np.ndarray) -> int:
    """The width of a hole around the middle, if it is much wider than any other."""
    powers = (np.abs(channel) ** 2).sum(axis=0) / np.maximum(np.count_nonzero(channel, axis=0), 1)
    filled = np.flatnonzero(powers > _GUARD_LEVEL * np.median(powers[powers > 0]))
    # The hole across the ends counts too. In FFT order it is DC, and narrow.
    gaps = np.diff(filled, append=filled[0] + powers.size) - 1
    middle = np.searchsorted(filled, powers.size // 2) - 1
    if not 0 <= middle < filled.size - 1:
        return 0
    others = np.delete(gaps, middle).max()
    is_guard = gaps[middle] > max(_LEAST_GUARD_SHARE * powers.size, 2 * others, 2)
    return int(gaps[middle]) * bool(is_guard)


def _evidence_for_fft_order(channel: np.ndarray) -> tuple[float, float]:
    """The log-likelihood ratio for one echo in each Doppler row that holds any, and the ratio of
    those echoes' peaks. In the wrong order, an echo's phase jumps in the middle of the band."""
    count = np.count_nonzero(channel.any(axis=0))
    rows = np.fft.fft(channel * np.hanning(len(channel) + 2)[1:-1, None], axis=0)
    energies = (np.abs(rows) ** 2).sum(axis=1) + 1e-300
    coarse = (np.abs(np.fft.fft(rows, 2 * rows.shape[1])) ** 2).max(axis=1)
    chosen = np.argsort(-coarse)[:_MOST_ROWS]
    rows, energies = rows[chosen], energies[chosen]
    as_stored, swapped = (_peaks(r) / count for r in (rows, np.fft.fftshift(rows, axes=1)))
    best = np.maximum(as_stored, swapped)
    noise = np.maximum(energies - best, _LEAST_REST_SHARE * energies) / max(count - 1, 1)
    has_echo = best > (math.log(channel.size) + _EVIDENCE) * noise
    if not has_echo.any():
        return 0.0, 1.0
    as_stored, swapped = ((peaks / noise)[has_echo].sum() for peaks in (as_stored, swapped))
    return float(swapped - as_stored), float(swapped / as_stored)


def _peaks(rows: np.ndarray) -> np.ndarray:
    """The top of each row's periodogram, by a parabola through its highest bins."""
    powers = np.abs(np.fft.fft(rows, _OVERSAMPLING * power_of_two_from(rows.shape[1]))) ** 2
    around = (powers.argmax(axis=1)[:, None] + np.arange(-1, 2)) % powers.shape[1]
    before, top, after = np.take_along_axis(powers, around, axis=1).T
    return top + (before - after) ** 2 / (8 * (2 * top - before - after) + 1e-300)
