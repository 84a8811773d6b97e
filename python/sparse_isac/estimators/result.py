"""What an estimator reports."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..model.bounds import Bound


class Found(NamedTuple):
    """A target in the grid's own units: linear powers per element."""

    range_m: float
    velocity_mps: float | None
    power: float
    noise: float
    error: Bound
    is_still: bool = False


@dataclass(frozen=True)
class Detection:
    """One target. Power and SNR are per sensing element; None is what cannot be known."""

    range_m: float
    velocity_mps: float | None
    power_db: float
    snr_db: float
    range_std_m: float
    velocity_std_mps: float | None


@dataclass(frozen=True, eq=False)
class Result:
    """One CPI's targets, strongest first, and its range profile.

    `truncated` says that the cap on targets, or on work, ended the search early.
    `power` is linear, on the scale where a lone target peaks at its own power.
    The autocorrelation adds its virtual signal: the `lags` (in subcarriers, holes left out),
    the pairs averaged at each (`lag_counts`) and their means (`virtual`).
    """

    method: str
    targets: list[Detection]
    unambiguous_range_m: float
    unambiguous_speed_mps: float | None
    truncated: bool
    range_m: np.ndarray = field(repr=False)
    power: np.ndarray = field(repr=False)
    lags: np.ndarray | None = field(default=None, repr=False)
    lag_counts: np.ndarray | None = field(default=None, repr=False)
    virtual: np.ndarray | None = field(default=None, repr=False)


def as_report(result: Result, cpi: int, time_s: float) -> dict[str, Any]:
    """The fields of a detections message, and of a line of JSON."""
    return {
        "cpi": cpi,
        "time_s": time_s,
        "method": result.method,
        "targets": [dict(vars(target)) for target in result.targets],
        "unambiguous_range_m": result.unambiguous_range_m,
        "unambiguous_speed_mps": result.unambiguous_speed_mps,
        "truncated": result.truncated,
    }
