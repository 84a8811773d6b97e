"""What some patches hold together, as a picture in range and Doppler, and the peaks in it.

Patches that overlap can cancel each other, so only their sum says what is there.
"""

import math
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


def is_in_notch(edges: np.ndarray, degree: int) -> bool:
    return degree >= 0 and bool((edges[0, :, DOPPLER] * edges[1, :, DOPPLER] < 0).any())


def amplitudes_at(
    parts: Echoes,
    edges: np.ndarray,
    dopplers: np.ndarray,
    delays: np.ndarray,
    basis: Basis,
    degree: int,
) -> np.ndarray:
    """(2, antennas, dopplers, delays): plain, and under a taper. All move as the first patch does.
    Beyond the patches there would be only the mask's sidelobes, and is zero. No data fixes what
    they hold of the clutter's polynomials of `degree`, so that is left out.

    The lesser of the two powers has the plain one's main lobes and the tapered one's sidelobes:
    dual apodisation (Stankwitz, Dallaire and Fienup, 1995)."""
    own = parts.patch_rows
    carriers = parts.frames[own]
    carriers[:, WALK:] -= parts.frames[0, WALK:]
    sums = basis.kernel.image(carriers, parts.coefficients[own], dopplers, delays, degree + 1)
    if len(own) == 1:
        return sums
    low, high = edges.transpose(0, 2, 1)[..., None]
    in_band, in_time = ((at > low[i]) & (at < high[i]) for i, at in enumerate((delays, dopplers)))
    return sums * (in_time.T.astype(np.float32) @ in_band > 0)


class Image(NamedTuple):
    """`amplitudes` are those of `amplitudes_at`, a step apart from the `corner` on. The `peaks`
    (any, 2) are strongest first. `tops` are the same as the kernels have them."""

    amplitudes: np.ndarray
    corner: np.ndarray
    peaks: np.ndarray
    tops: np.ndarray

    @property
    def heights(self) -> np.ndarray:
        """Of the peaks, in power."""
        return self.tops[:, 2] ** 2


def image_of(parts: Echoes, edges: np.ndarray, basis: Basis, degree: int) -> Image:
    """Under the clutter's projection, it is matched to what that leaves of a point."""
    corner, ends = edges[0].min(axis=0), edges[1].max(axis=0)
    if not basis.layout.has_doppler:
        corner[DOPPLER], ends[DOPPLER] = 0, STEP_CELLS
    delays, dopplers = (np.arange(*pair, STEP_CELLS) for pair in zip(corner, ends, strict=True))
    if is_in_notch(edges, degree):
        seen = np.copysign(np.maximum(np.abs(dopplers), blind_cells(degree)), dopplers)
        amplitudes = amplitudes_at(parts, edges, seen, delays, basis, degree)
        kept = np.maximum(basis.kernel.kept(seen, degree + 1), 1e-9)
        amplitudes *= (kept[:, None] ** -0.5).astype(np.float32)
    else:
        amplitudes = amplitudes_at(parts, edges, dopplers, delays, basis, -1)
    tops = basis.kernels.image_peaks(amplitudes, math.sqrt(_LEAST_PEAK * parts.floors.min()))
    peaks, sizes = corner + STEP_CELLS * tops[:, :WALK], tops[:, 2]
    if degree >= 0:  # The image is level in the notch, so a peak on its edge lies in it.
        at = dopplers.take(np.rint(tops[:, DOPPLER]).astype(int), mode="clip")
        is_blind = np.abs(at) < blind_cells(degree) + STEP_CELLS / 2
        peaks[is_blind, DOPPLER], tops[is_blind, DOPPLER] = 0, -corner[DOPPLER] / STEP_CELLS
    gaps = np.rint(np.abs(peaks[:, None] - peaks)).astype(int)
    lobes = sizes * basis.band.sidelobes.take(gaps[..., 0], mode="clip")
    lobes *= basis.time.sidelobes.take(gaps[..., 1], mode="clip")
    heights = sizes**2
    is_echo = heights >= _SIDELOBE_MARGIN**2 * (lobes**2 * np.tri(len(tops), k=-1)).sum(axis=1)
    is_echo &= (4 * tops[:, 3] > heights) | (sizes == sizes[0])
    return Image(amplitudes, corner, peaks[is_echo], tops[is_echo])
