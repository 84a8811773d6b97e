"""What an estimator reports."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..model.bounds import Bound
from ..model.device_time import DeviceTime


class Found(NamedTuple):
    """A target in the grid's own units: linear powers per element."""

    range_m: float
    velocity_mps: float | None
    power: float
    noise: float
    error: Bound
    is_still: bool = False
    angle_deg: float | None = None
    #: Of the errors in range and velocity.
    correlation: float = 0.0


@dataclass(frozen=True)
class Detection:
    """One target. Power and SNR are per sensing element and antenna; None is what cannot be known.

    `angle_deg` is from broadside, positive toward the antennas with the larger positions.
    `covariance` has a row for each of range (m), velocity (m/s) and angle (degrees) that is known.
    """

    range_m: float
    velocity_mps: float | None
    power_db: float
    snr_db: float
    range_std_m: float
    velocity_std_mps: float | None
    angle_deg: float | None = None
    angle_std_deg: float | None = None
    covariance: tuple[tuple[float, ...], ...] | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Result:
    """One CPI's targets, strongest first, and its range profile.

    `truncated` says that the cap on targets, or on work, ended the search early.
    `power` is linear, on the scale where a lone target peaks at its own power.
    The autocorrelation adds its virtual signal: the `lags` (in subcarriers, holes left out),
    the pairs averaged at each (`lag_counts`) and their means (`virtual`).
    `time_s` is that of the CPI's middle, if it is one of a series, and `duration_s` is its length.
    `device_time` is the same moment on a radio's clock, as whole seconds and a fraction.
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
    time_s: float | None = None
    duration_s: float = 0.0
    device_time: DeviceTime | None = None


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
    } | ({} if result.device_time is None else {"device_time": list(result.device_time)})
