"""Several transmit antennas on one allocation: where they stand, and which sends each element."""

from typing import Any, NamedTuple

import numpy as np

from . import seeded
from .antennas import MAX_CHANNELS, Positions, listed_positions
from .checks import choice, shown
from .numerology import SPEED_OF_LIGHT_MPS, Numerology

MAX_TRANSMITTERS = 8
#: At random by subcarrier, by symbol or by element; or evenly, as a comb or in turns.
SPLITS = ("subcarrier", "symbol", "element", "comb", "turns")


class Transmitters(NamedTuple):
    """`sender` is (symbols, subcarriers): each element's index into `positions_m`."""

    positions_m: Positions
    sender: np.ndarray

    def are(self, other: "Transmitters | None") -> bool:
        return other is self or (
            other is not None
            and self.positions_m == other.positions_m
            and np.array_equal(self.sender, other.sender)
        )

    @property
    def keep_their_subcarriers(self) -> bool:
        return bool((self.sender == self.sender[0]).all())


def transmitter_positions(transmitters_m: Any, antennas_m: Any, carrier_hz: float) -> Positions:
    """Text such as "uniform:2" counts in lengths of the receive array, which fills the virtual one.
    A lone receive antenna is taken to stand at 0, so its position goes into these."""
    receivers = listed_positions("antennas_m", antennas_m, carrier_hz) or (0.0,)
    step_m = np.ptp(receivers) + SPEED_OF_LIGHT_MPS / (2 * carrier_hz)
    positions = listed_positions(
        "transmitters_m", transmitters_m, carrier_hz, MAX_TRANSMITTERS, float(step_m)
    )
    if (channels := len(positions) * len(receivers)) > MAX_CHANNELS:
        raise ValueError(
            f"the transmit and receive antennas make {channels} pairs; the limit is {MAX_CHANNELS}"
        )
    return tuple(p + receivers[0] for p in positions) if len(receivers) == 1 else positions


def checked_transmitters(
    positions_m: Positions, transmitter: Any, sends: np.ndarray, num: Numerology
) -> Transmitters | None:
    """`sends` is (symbols, subcarriers); elsewhere `transmitter` may hold anything. None for one
    antenna at 0."""
    count, shape = len(positions_m), sends.shape
    if isinstance(transmitter, str):
        transmitter = split(transmitter, sends, max(count, 1))
    if transmitter is None and count > 1:
        raise ValueError(
            f"transmitters_m has {count} positions; say in transmitter which sent each element"
        )
    try:
        values = np.asarray(0 if transmitter is None else transmitter)
    except ValueError as error:
        raise ValueError(f"transmitter has rows of unequal lengths; it must be {shape}") from error
    while values.ndim > 2 and len(values) == 1:
        values = values[0]
    if values.ndim > 2 or any(n not in (1, own) for n, own in zip(values.shape[::-1], shape[::-1])):  # noqa: B905
        hint = "; for one in each symbol, give a column" * (values.shape == shape[:1])
        hint += "; it looks transposed" * (values.shape == shape[::-1])
        raise ValueError(
            f"transmitter has shape {values.shape}; it must be {shape}, {shape[1:]} or "
            f"{(num.symbols, 1)}{hint}"
        )
    if values.dtype.kind not in "biuf":
        raise ValueError(f"transmitter holds {values.dtype}; it must hold whole numbers")
    is_known = np.isin(values, np.arange(max(count, 1)))
    if (wrong := np.broadcast_to(values, shape)[sends & ~is_known]).size:
        have = f"has {count}, counted from 0" if count else "is not given"
        raise ValueError(
            f"transmitter holds {shown(wrong[0].item())}, which has no position: transmitters_m "
            f"{have}"
        )
    sender = np.broadcast_to(np.where(is_known, values, 0).astype(np.int8), shape)
    return Transmitters(positions_m, sender) if any(positions_m) else None


def split(kind: str, used: np.ndarray, count: int, seed: int = 0) -> np.ndarray:
    """A transmitter for each element, which broadcasts against `used`, (symbols, subcarriers).
    Those elements are shared out equally."""
    kind = choice("transmitter", kind.strip().lower(), SPLITS)
    axis = {"subcarrier": 0, "comb": 0, "symbol": 1, "turns": 1}.get(kind)
    units = used if axis is None else used.any(axis=axis, keepdims=True)
    if kind in ("comb", "turns"):
        ranks = np.where(units.ravel(), units.cumsum(), (~units).cumsum()) - 1
        return (ranks % count).reshape(units.shape)
    # A transmitter's IQ image falls on the mirror subcarrier. The receiver cancels it where the
    # same transmitter sends, so the two are drawn together.
    rows, columns = np.ogrid[: len(units), : units.shape[1]]
    pairs = rows * columns.size + np.abs(columns - columns.size // 2)
    sizes = np.bincount(pairs.ravel(), units.ravel())
    keys = seeded.bits(seed, "transmitters", sizes.size)
    order, sender = np.argsort(keys, kind="stable"), (keys % np.uint64(count)).astype(np.int8)
    order = order[sizes[order] > 0]
    sender[order] = (sizes[order].cumsum() - sizes[order] / 2) * count // max(sizes.sum(), 1)
    return sender[pairs]
