"""From a capture's packets to one series of channels."""

from typing import NamedTuple

import numpy as np

from .tones import SUBBAND_HZ, without_turns

# A packet with this share of the usual power, or its inverse, holds no channel that was measured.
_LEAST_POWER_SHARE = 1e-4
_FEW_SHARE = 0.05


class Packets(NamedTuple):
    """One format's.

    csi: (packets, antennas, tones). tones: signed indices from the carrier.
    ticks, tick_s, wrap: each packet's clock, its unit, and where it wraps around; 0 for never.
    carrier_hz: None if the file lacks it. notes: what was left out on the way.
    """

    csi: np.ndarray
    tones: np.ndarray
    spacing_hz: float
    ticks: np.ndarray
    tick_s: float
    wrap: int
    carrier_hz: float | None
    notes: list[str]


class Series(NamedTuple):
    """`grid` is (antennas, packets, tones), and `numbers` has the spacing and the carrier."""

    grid: np.ndarray
    tones: np.ndarray
    times_s: np.ndarray
    numbers: dict[str, float]
    notes: list[str]


def commonest(*keys: np.ndarray, among: np.ndarray | bool = True) -> tuple[np.ndarray, list[str]]:
    """The packets that share the commonest keys, such as sender and format; and a note of that."""
    count = len(keys[0])
    valid = np.flatnonzero(np.broadcast_to(among, count))
    if not valid.size:
        raise ValueError("it has no packet with a channel")
    table = np.column_stack([np.reshape(key, (count, -1))[valid] for key in keys])
    _, kinds, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    kept = valid[kinds.ravel() == counts.argmax()]
    note = f"{count - kept.size} packets of other senders or formats are left out"
    return kept, [note] * (kept.size < count)


def series_of(packets: Packets) -> Series:
    csi, notes = np.nan_to_num(packets.csi), list(packets.notes)
    powers = (np.abs(csi) ** 2).sum(axis=(1, 2))
    shares = powers / (np.median(powers) or 1)
    times_s = _unwrapped(packets.ticks, packets.wrap) * packets.tick_s
    kept = np.flatnonzero((shares > _LEAST_POWER_SHARE) & (shares < 1 / _LEAST_POWER_SHARE))
    kept = kept[_in_order(times_s[kept])]
    if not kept.size:
        raise ValueError("it has no packet with a channel")
    kept = kept[_near_the_rest(times_s[kept])]
    if left := len(csi) - kept.size:
        notes.append(f"{left} packets that are empty, out of order or alone in time are left out")
    csi, times_s = csi[kept], times_s[kept] - times_s[kept[0]]
    # A card gives zeros for an antenna that it lacks, and some do for the pilots.
    has_values = np.mean(csi != 0, axis=0) > 0.5
    is_channel = has_values.any(axis=0)
    is_channel[1:] &= np.diff(packets.tones) != 0
    # The halves of 160 MHz have an oscillator each.
    if np.ptp(packets.tones) * packets.spacing_hz > 4 * SUBBAND_HZ:
        is_channel &= packets.tones < 0
        notes.append("the lower 80 MHz")
    csi, tones = csi[:, has_values.any(axis=1)][..., is_channel], packets.tones[is_channel]
    csi, has_turned = without_turns(csi, tones, packets.spacing_hz)
    notes += ["the turns between its 20 MHz parts are taken out"] * has_turned
    notes.insert(0, f"{len(csi)} packets in {times_s[-1]:.3g} s, {tones.size} tones")
    numbers = {"spacing_hz": packets.spacing_hz, "carrier_hz": packets.carrier_hz}
    known = {key: float(value) for key, value in numbers.items() if value}
    grid = np.ascontiguousarray(csi.swapaxes(0, 1), np.complex64)
    return Series(grid, tones.astype(int), times_s, known, notes)


def _unwrapped(ticks: np.ndarray, wrap: int) -> np.ndarray:
    steps = np.diff(ticks.astype(np.int64))
    return np.r_[0, np.cumsum((steps + wrap // 2) % wrap - wrap // 2 if wrap else steps)]


def _near_the_rest(times_s: np.ndarray) -> np.ndarray:
    """A few packets long before or after the others set a resolution that they cannot give."""
    few = int(_FEW_SHARE * times_s.size)
    first, last = times_s[few], times_s[-1 - few]
    return np.abs(times_s - (first + last) / 2) <= last - first


def _in_order(times_s: np.ndarray) -> np.ndarray:
    """Leaves out a stray time, which lies outside both of its neighbours, and any that go back."""
    padded = np.r_[-np.inf, times_s, np.inf]
    is_stray = (padded[:-2] < padded[2:]) & ((times_s < padded[:-2]) | (times_s > padded[2:]))
    latest = np.maximum.accumulate(np.where(is_stray, -np.inf, times_s))
    return ~is_stray & (times_s > np.r_[-np.inf, latest[:-1]])
