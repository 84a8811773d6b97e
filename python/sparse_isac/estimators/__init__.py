"""Targets from a channel grid. Blocks, `estimate()` and the studies share these objects."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..model.allocation import allocate
from ..model.ambiguity import warn_of_aliases
from ..model.antennas import checked_positions
from ..model.checks import choice
from ..model.frame import Frame
from ..model.layout import Layout
from ..model.numerology import Numerology
from ..model.weights import sent_on
from .autocorrelation.in_time import Autocorrelation
from .base import Estimator, Options
from .refined import Refined
from .result import Result
from .zero_fill import ZeroFill

_BUILT_IN = {kind.method: kind for kind in (ZeroFill, Autocorrelation, Refined)}
METHODS: dict[str, type[Estimator]] = dict(_BUILT_IN)


def is_built_in(method: str) -> bool:
    return method in _BUILT_IN


def make_estimator(method: str, layout: Layout, options: Options | None = None) -> Estimator:
    return METHODS[choice("method", method, METHODS)](layout, options or Options())


def estimate_frame(frame: Frame, method: str, options: Options, unit: float = 1.0) -> Result:
    """With its pictures. The result keeps the frame, to make the map from."""
    estimator = make_estimator(method, frame.layout, options)
    estimator.measures_floor = True
    result = estimator.process(frame.copy(), "profile", unit)
    make_map = partial(_map_of, frame, method, options, unit, result.range_m)
    return replace(result, _make_map=make_map)


def _map_of(
    frame: Frame, method: str, options: Options, unit: float, range_m: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    layout = frame.layout
    estimator = make_estimator(method if METHODS[method].has_map else "zero-fill", layout, options)
    bins = estimator.process(frame.copy(), "map", unit).range_m
    cells, rows = estimator.map, len(estimator.map)
    if not np.array_equal(bins, range_m):
        cells = cells[:, np.rint(range_m / bins[1]).astype(int) % bins.size]
    return cells, (np.arange(rows) - rows // 2) * (layout.mps_per_cycle(frame.physical) / rows)


def frame_of(
    grid: Any,
    mask: Any,
    num: Numerology,
    sent: Any,
    times_s: Any,
    antennas_m: Any = None,
    transmitters_m: Any = None,
    transmitter: Any = None,
) -> tuple[Frame, float]:
    """A user's arrays as a frame, and what a value of 1 in it stands for."""
    if isinstance(transmitter, str):
        raise ValueError(
            f"transmitter is {transmitter!r}, but a split's name cannot say what was sent; give "
            "each element's index, as in a Waveform's layout.transmitters.sender"
        )
    positions = checked_positions(antennas_m, num.carrier_hz)
    values = _checked_grids(grid, num, len(positions or [0]))
    layout = Layout(
        _as_mask(mask, num), num, sent, times_s, antennas_m, transmitters_m, transmitter
    )
    warn_of_aliases(layout)
    kept = layout.keep(values)
    if sent is not None:
        with np.errstate(all="ignore"):
            kept = np.where(layout.used, kept / sent_on(layout.used, layout.columns, sent, num), 0)
    peak = float(np.abs(kept).max())
    if not math.isfinite(peak):
        antenna, symbol, column = np.argwhere(~np.isfinite(np.abs(kept)))[0]
        raise ValueError(
            f"grid is {kept[antenna, symbol, column]} at symbol {symbol}, subcarrier "
            f"{layout.columns[column]}; elements inside the mask must be finite"
        )
    if peak and not 1e-150 < peak < 1e150:
        raise ValueError(f"grid reaches {peak:g}; scale it to between 1e-150 and 1e150")
    # Scaled before the cast, which a double outside float's range would not survive.
    unit = 1.0 if 1e-20 < peak < 1e20 or peak == 0 else peak
    scaled = np.ascontiguousarray(kept if unit == 1 else kept.astype(complex) / unit, np.complex64)
    return Frame(scaled, layout), unit


def _as_mask(mask: Any, num: Numerology) -> Any:
    """From a list of indices, if it is one: from 0, or from the carrier if any is negative."""
    values = np.asarray(mask)
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not values.size:
        return mask
    if np.isin(values, (0, 1)).all() and (values.size > 2 or num.subcarriers == values.size):
        return mask
    if np.unique(values).size < values.size or (values % 1).any():
        return mask
    return allocate(num, "explicit", indices=values + num.subcarriers // 2 * (values.min() < 0))


def _checked_grids(grid: Any, num: Numerology, antennas: int) -> np.ndarray:
    values, shape = np.asarray(grid), (num.symbols, num.subcarriers)
    if values.dtype.kind not in "iufc":
        raise ValueError(f"grid holds {values.dtype}; it must hold complex numbers")
    if values.ndim == 1 + (antennas > 1) and num.symbols == 1:
        values = values[..., None, :]
    if values.shape == (antennas, *shape):
        return values
    if antennas > 1:
        raise ValueError(
            f"grid has shape {values.shape}; (antennas, symbols, subcarriers) is "
            f"{(antennas, *shape)}"
        )
    if values.shape[1:] == shape:
        raise ValueError(f"grid holds {len(values)} antennas; give their positions in antennas_m")
    if values.shape != shape:
        hint = "; it looks transposed" if values.shape == shape[::-1] else ""
        raise ValueError(f"grid has shape {values.shape}; (symbols, subcarriers) is {shape}{hint}")
    return values[None]
