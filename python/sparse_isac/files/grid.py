"""A measured channel grid, with its mask and numerology."""

import difflib
import warnings
from typing import Any, NamedTuple

import numpy as np

from ..model.layout import full_mask
from ..model.numerology import Numerology
from .allocation import load_allocation
from .arrays import read_arrays
from .reading import PathLike, naming

_NUMBERS = ("carrier_hz", "spacing_hz", "symbol_period_s")
_KEYS = ("grid", "mask", *_NUMBERS)
# Other variables are often named nearly like these, so a near miss is no misspelling.
_RARE_KEYS = ("sent", "times_s", "antennas_m")


class Measured(NamedTuple):
    grid: np.ndarray
    mask: np.ndarray
    num: Numerology
    sent: np.ndarray | None = None
    times_s: np.ndarray | None = None
    antennas_m: np.ndarray | None = None


def load_grid(
    path: PathLike,
    numbers: dict[str, float] | None = None,
    mask_path: PathLike | None = None,
    indexing: str | None = None,
    transpose: bool = False,
) -> Measured:
    """`numbers` and `mask_path` supply or override what the file says."""
    with naming(path):
        arrays = {name.lower(): values for name, values in read_arrays(path, _choose).items()}
        grid = _complex_grid(arrays["grid"], transpose)
        settings = {
            key: _number(key, arrays[key])
            for key in _NUMBERS
            if key in arrays and key not in (numbers or {})
        }
        settings |= numbers or {}
        for key in _NUMBERS[:2]:
            if key not in settings:
                raise ValueError(
                    f"it has no {key}; add that key, or give --{key.replace('_', '-')}"
                )
        sent, times_s = arrays.get("sent"), arrays.get("times_s")
        if sent is not None and transpose:
            sent = sent.T
        if "symbol_period_s" not in settings and times_s is None and grid.shape[-2] > 1:
            warnings.warn(
                "no symbol_period_s is given, so velocities assume 1 / spacing_hz", stacklevel=2
            )
        symbols, subcarriers = grid.shape[-2:]
        num = Numerology(subcarriers=subcarriers, symbols=symbols, **settings)
        mask = arrays.get("mask")
    if mask_path is not None:
        mask = _mask_file(mask_path, num, indexing)
    elif mask is None and sent is not None:
        mask = np.isfinite(grid).reshape(-1, symbols, subcarriers).all(axis=0)
    elif mask is None:
        mask = (np.isfinite(grid) & (grid != 0)).reshape(-1, symbols, subcarriers).all(axis=0)
        warnings.warn(
            f"no mask is given, so all {mask.sum()} finite, non-zero elements are used",
            stacklevel=2,
        )
    elif transpose:
        mask = mask.T
    with naming(mask_path or path):
        if mask.ndim == 2 and 1 in mask.shape and mask.shape != grid.shape[-2:]:
            mask = mask.ravel()
        if mask.shape == (symbols,) != (subcarriers,):
            raise ValueError(
                f"grid has shape {grid.shape} and mask {symbols} entries, so the grid looks"
                " transposed: it must be (symbols, subcarriers)."
                f" {'Leave out' if transpose else 'Give'} --transpose"
            )
        return Measured(grid, full_mask(mask, num), num, sent, times_s, arrays.get("antennas_m"))


def _choose(names: list[str]) -> list[str]:
    chosen = [name for name in names if name.lower() in _KEYS + _RARE_KEYS]
    present = [name.lower() for name in chosen]
    if len(set(present)) < len(present):
        raise ValueError(f"it has keys that differ only in case: {', '.join(chosen)}")
    missing = [key for key in _KEYS if key not in present]
    for name in (name for name in names if name not in chosen):
        if nearest := difflib.get_close_matches(name.lower(), missing, n=1, cutoff=0.7):
            raise ValueError(f"it has the unknown key {name!r}; did you mean {nearest[0]!r}?")
    if "grid" in missing:
        raise ValueError(
            f"it has no key 'grid', only: {', '.join(names[:12]) or 'none'}. Save one complex"
            " array, real + 1j * imag, under that name"
        )
    return chosen


def _complex_grid(values: np.ndarray, transpose: bool) -> np.ndarray:
    if values.dtype.kind != "c":
        raise ValueError(
            f"grid holds {values.dtype} with shape {values.shape}, not complex numbers. Without the"
            " imaginary part every target has a mirror image; save real + 1j * imag"
        )
    if values.ndim not in (1, 2, 3):
        raise ValueError(
            f"grid has shape {values.shape}; it must be (symbols, subcarriers), "
            "or (antennas, symbols, subcarriers)"
        )
    values = values.T if transpose else values
    if values.ndim == 3:
        return values
    # One symbol, which MATLAB may hold as a column.
    return values.reshape(1, -1) if values.ndim == 1 or values.shape[1] == 1 else values


def _number(key: str, values: np.ndarray) -> Any:
    if values.size != 1:
        raise ValueError(f"{key} has shape {values.shape}; it must be one number")
    return values.item()


def _mask_file(path: PathLike, num: Numerology, indexing: str | None) -> np.ndarray:
    if not str(path).lower().endswith(".npy"):
        return load_allocation(path, num, indexing)
    with naming(path):
        return read_arrays(path, _choose)["grid"]
