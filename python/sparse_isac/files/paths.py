"""Files that list a ray tracer's paths."""

import warnings
from pathlib import Path

import numpy as np

from ..model.checks import real
from ..model.numerology import SPEED_OF_LIGHT_MPS
from ..model.paths import MAX_PATHS, Paths
from ..model.target import MOST_MPS, MOST_RANGE_M, SNR_LIMIT_DB
from .reading import PathLike, naming
from .variables import Variables, has_binary_variables, read_variables
from .variables.catalogue import leaf

_NAMES = ("gain", "range_m", "delay_s", "velocity_mps", "doppler_hz", "angle_deg")


def load_paths(path: PathLike, carrier_hz: float, snr_db: float | None = None) -> Paths:
    """Paths without a gain are left out, since ray tracers pad their lists with those."""
    if snr_db is not None:
        snr_db = real("snr_db", snr_db, -SNR_LIMIT_DB, SNR_LIMIT_DB)
    with naming(path := Path(path).expanduser()):
        if not has_binary_variables(path):
            raise ValueError("a list of paths must be .npz, HDF5 or a binary .mat")
        variables = read_variables(path, _NAMES)
        gains = variables[variables.named("gain")].squeeze()
        if not np.isfinite(gains).all() or not 0 < np.count_nonzero(gains) <= MAX_PATHS:
            raise ValueError(f"gain must be finite, and not zero for 1 to {MAX_PATHS} paths")
        real("the largest gain", float(np.abs(gains).max()), 1e-100, 1e100)
        in_m = {"range_m": 1, "delay_s": SPEED_OF_LIGHT_MPS / 2}
        in_mps = {"velocity_mps": 1, "doppler_hz": SPEED_OF_LIGHT_MPS / carrier_hz / 2}
        if not any(map(variables.find, in_m)):
            raise ValueError(f"it needs range_m or delay_s, and has {', '.join(variables.arrays)}")
        unread = [
            n for n, v in variables.arrays.items() if v.size == gains.size and leaf(n) not in _NAMES
        ]
        if unread and not any(map(variables.find, in_mps)):
            warnings.warn(
                f"{path} has no velocity_mps or doppler_hz, so all paths stand still; "
                f"it has {variables.listing(unread)}",
                stacklevel=2,
            )
        return Paths(
            gains[gains != 0].astype(complex),
            _column(variables, in_m, gains, 0, MOST_RANGE_M),
            _column(variables, in_mps, gains, -MOST_MPS, MOST_MPS),
            np.sin(np.radians(_column(variables, {"angle_deg": 1}, gains, -180, 180))),
            snr_db,
        )


def _column(
    variables: Variables, scales: dict[str, float], gains: np.ndarray, least: float, most: float
) -> np.ndarray:
    """The first of these variables that is there, times its scale; or else zeros."""
    for key, scale in scales.items():
        if name := variables.find(key):
            values = variables[name].squeeze()
            if gains.ndim > 1 or values.shape != gains.shape or values.dtype.kind == "c":
                raise ValueError(
                    f"{name} has shape {values.shape} and gain {gains.shape}; both must be lists "
                    f"of one length, and {name} real"
                )
            values = values[gains != 0].astype(float)
            for extreme in values.min(), values.max():
                real(f"an entry of {name}", extreme, least / scale, most / scale)
            return values * scale
    return np.zeros(np.count_nonzero(gains))
