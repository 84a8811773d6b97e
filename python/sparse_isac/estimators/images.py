"""What some patches hold together, as a picture in range and Doppler, and the peaks in it.

Patches that overlap can cancel each other, so only their sum says what is there.
"""

from typing import NamedTuple

import numpy as np

from .clutter import blind_cells
from .echoes import Echoes
from .patches.basis import DOPPLER, WALK, Basis

STEP_CELLS = 0.25
# An image reaches this far beyond a patch's last order, which is about a main lobe.
_RIM_CELLS = 1.5
# A peak is an echo if it is so much higher than stronger ones' sidelobes, and has this many noise
# powers.
_SIDELOBE_MARGIN, _LEAST_PEAK = 1.5, 12

#: Pixels with less than this share of their body's highest hold mostly sidelobes.
LEAST_PIXEL = 0.03


def edges_of(parts: Echoes, basis: Basis) -> np.ndarray:
    """(2, parts, 2): where each patch begins and ends, at the alias next to the first one."""
    places = parts.frames[0, :WALK] + basis.gaps(parts.frames[:1], parts.frames)[0]
    reaches = parts.orders / np.pi + _RIM_CELLS
    return np.array([places - reaches, places + reaches])


def is_in_notch(parts: Echoes, basis: Basis, degree: int) -> bool:
    if degree < 0:
        return False
    low, high = edges_of(parts, basis)[..., DOPPLER]
    return bool((low * high < 0).any())


def amplitudes_at(
    parts: Echoes, dopplers: np.ndarray, delays: np.ndarray, basis: Basis, degree: int
) -> np.ndarray:
    """(2, antennas, dopplers, delays): plain, and under a taper. All move as the first patch does.
    Beyond the patches there would be only the mask's sidelobes, and is zero. No data fixes what
    they hold of the clutter's polynomials of `degree`, so that is left out."""
    own = np.unique(parts.patches, return_index=True)[1]
    carriers = parts.frames[own] - parts.frames[0] * (0, 0, 1, 1)
    coefficients = parts.coefficients[own]
    if is_in_notch(parts, basis, degree):
        stills = np.zeros_like(coefficients)
        stills[:, :, : degree + 1] = (
            -basis.in_notch(carriers[:, DOPPLER], degree)[:, None] @ coefficients
        )
        carriers, coefficients = (
            np.r_[carriers, carriers * (1, 0, 0, 0)],
            np.r_[coefficients, stills],
        )
    sums = basis.kernel.image(carriers, coefficients, dopplers, delays)
    low, high = edges_of(parts, basis).transpose(0, 2, 1)[..., None]
    in_band, in_time = ((at > low[i]) & (at < high[i]) for i, at in enumerate((delays, dopplers)))
    return sums * (in_time[:, :, None] & in_band[:, None]).any(axis=0)


def apodised(amplitudes: np.ndarray) -> np.ndarray:
    """Powers. The lesser of the two has the plain one's main lobes and the tapered one's sidelobes:
    dual apodisation (Stankwitz, Dallaire and Fienup, 1995)."""
    return (amplitudes.real**2 + amplitudes.imag**2).sum(axis=1).min(axis=0)


class Image(NamedTuple):
    """`places` (pixels, 2) have these `powers`, and (antennas, pixels) `amplitudes`.
    `peaks` (any, 2) are strongest first, and have these `heights` in power."""

    places: np.ndarray
    powers: np.ndarray
    amplitudes: np.ndarray
    peaks: np.ndarray
    heights: np.ndarray


def image_of(parts: Echoes, basis: Basis, degree: int) -> Image:
    """Under the clutter's projection, it is matched to what that leaves of a point."""
    low, high = edges_of(parts, basis)
    edges = low.min(axis=0), high.max(axis=0)
    delays, dopplers = (np.arange(*pair, STEP_CELLS) for pair in zip(*edges, strict=True))
    dopplers = dopplers if basis.layout.has_doppler else np.zeros(1)
    if is_in_notch(parts, basis, degree):
        seen = np.copysign(np.maximum(np.abs(dopplers), blind_cells(degree)), dopplers)
        kept = 1 - (np.abs(basis.in_notch(seen, degree)[..., 0]) ** 2).sum(axis=1, keepdims=True)
        amplitudes = amplitudes_at(parts, seen, delays, basis, degree) / np.sqrt(kept + 1e-9)
    else:
        amplitudes = amplitudes_at(parts, dopplers, delays, basis, -1)
    plain = np.linalg.norm(amplitudes[0], axis=0)
    padded = np.pad(plain, 1, "edge")
    beside = np.array([padded[1:-1, :-2], padded[:-2, 1:-1], padded[1:-1, 2:], padded[2:, 1:-1]])
    least = min(np.sqrt(_LEAST_PEAK * parts.floors.min()), plain.max())
    rows, columns = ((plain >= beside.max(axis=0)) & (plain >= least)).nonzero()
    order = np.argsort(-plain[rows, columns])
    rows, columns = rows[order], columns[order]
    (before, after), tops = beside[:, rows, columns].reshape(2, 2, -1), plain[rows, columns]
    shifts = (after - before) / (2 * (2 * tops - before - after) + 1e-30)
    tops = tops + ((after - before) * shifts).sum(axis=0) / 4
    peaks = np.column_stack([delays[columns], dopplers[rows]]) + STEP_CELLS * shifts.T
    if degree >= 0:  # The image is level in the notch, so a peak on its edge lies in it.
        peaks[np.abs(dopplers[rows]) < blind_cells(degree) + STEP_CELLS / 2, DOPPLER] = 0
    gaps = np.rint(np.abs(peaks[:, None] - peaks)).astype(int)
    lobes = tops * basis.band.sidelobes.take(gaps[..., 0], mode="clip")
    lobes *= basis.time.sidelobes.take(gaps[..., 1], mode="clip")
    is_echo = tops >= _SIDELOBE_MARGIN * np.linalg.norm(np.tril(lobes, -1), axis=1)
    powers = apodised(amplitudes)
    is_echo &= (4 * powers[rows, columns] > tops**2) | (tops == tops[0])
    is_lit = powers >= min(LEAST_PIXEL * powers[rows, columns][is_echo].min(), powers.max())
    rows, columns = is_lit.nonzero()
    return Image(
        np.column_stack([delays[columns], dopplers[rows]]),
        powers[is_lit],
        amplitudes[0][:, is_lit],
        peaks[is_echo],
        tops[is_echo] ** 2,
    )
