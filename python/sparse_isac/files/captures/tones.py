"""Wi-Fi's tones, as signed indices from the carrier. The numbers are those of IEEE 802.11."""

import itertools

import numpy as np

from ...model.ambiguity import delay_profiles
from ...model.numerology import power_of_two_from

SUBBAND_HZ, SPACING_HZ = 20e6, 312.5e3
_SUBBAND = 64
# Those that carry data in a legacy packet. In each 20 MHz they do so in every wider format too.
DATA_TONES = np.setdiff1d(np.arange(-26, 27), [-21, -7, 0, 7, 21])
# The lowest and highest tone above the carrier, by the count of all: legacy, HT, VHT, and then HE.
_EDGES = {52: (1, 26), 56: (1, 28), 114: (2, 58), 242: (2, 122)}
_HE_EDGES = {242: (2, 122), 484: (3, 244), 996: (3, 500)}
# Of a channel's tones, neighbours turn by nearly the same phase. Of noise's, this share is 0.15.
_LEAST_COHERENCE = 0.6
_PACKETS_JUDGED = 64


def occupied(count: int, is_he: bool = False) -> np.ndarray:
    """Of a packet that has so many. 160 MHz is two halves of 80."""
    edges = _HE_EDGES if is_he else _EDGES
    if count not in edges:
        if count // 2 != max(edges):
            raise ValueError(f"no Wi-Fi format has {count} tones")
        half, centre = occupied(count // 2, is_he), 512 if is_he else 128
        return np.r_[half - centre, half + centre]
    upper = np.arange(edges[count][0], edges[count][1] + 1)
    return np.r_[-upper[::-1], upper]


def grouped(is_40_mhz: bool) -> np.ndarray:
    """The 30 that an Intel 5300 reports."""
    return np.arange(-58, 59, 4) if is_40_mhz else np.r_[-28:-1:2, -1, 1:28:2, 28]


def in_subbands(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whole FFTs with DC first, as (packets, 20 MHz parts, data tones); those tones; and which
    parts of each packet hold a channel. A card that listens widely also hears narrow packets."""
    size = spectra.shape[1]
    tones = np.arange(_SUBBAND // 2, size, _SUBBAND)[:, None] - size // 2 + DATA_TONES
    parts = spectra[:, tones]
    steps = np.exp(1j * np.diff(np.angle(parts)))[..., np.diff(DATA_TONES) == 1]
    return parts, tones, (np.abs(steps.mean(axis=2)) > _LEAST_COHERENCE) & parts.any(axis=2)


def without_turns(csi: np.ndarray, tones: np.ndarray, spacing_hz: float) -> tuple[np.ndarray, bool]:
    """A sender turns each 20 MHz by some quarter turns, and not every card turns them back. The
    right turns are those that leave the sharpest paths."""
    _, parts = np.unique(np.floor(tones * spacing_hz / SUBBAND_HZ), return_inverse=True)
    if np.ptp(tones) * spacing_hz < SUBBAND_HZ:
        return csi, False
    some = csi[:: max(len(csi) // _PACKETS_JUDGED, 1), 0]
    some = some / (np.linalg.norm(some, axis=1, keepdims=True) + 1e-300)
    bins = 4 * power_of_two_from(int(np.ptp(tones)) + 1)

    def sharpness(turns: tuple[complex, ...]) -> float:
        return float(np.sum(delay_profiles(some * np.take(turns, parts), tones, bins) ** 2))

    choices = itertools.product([1], *[(1, 1j, -1, -1j)] * parts.max())
    turns = np.take(max(choices, key=sharpness), parts)
    return csi * turns, bool((turns != 1).any())
