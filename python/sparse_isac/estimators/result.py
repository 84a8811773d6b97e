"""What an estimator reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..model.bounds import Bound
from ..model.device_time import DeviceTime
from .tables import html_table, report_lines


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
    range_extent_m: float = 0.0
    velocity_extent_mps: float = 0.0
    acceleration_mps2: float | None = None


@dataclass(frozen=True)
class Detection:
    """One target: a point, or a body. None is what the method or the grid cannot know.

    A body's range and velocity are its power-weighted centre, and its power is all that it
    reflects. One that stands still is placed at its strongest echo.

    range_m: in m, at the middle of the CPI.
    velocity_mps: in m/s, positive when it approaches.
    power_db: in dB, per sensing element and antenna, where a channel of 1 is 0 dB.
    snr_db: in dB, per sensing element and antenna.
    range_std_m, velocity_std_mps: one standard deviation of each, in m and m/s.
    angle_deg, angle_std_deg: in degrees from broadside, positive toward the antennas with the
        larger positions; and its standard deviation.
    covariance: a row and a column for each of range (m), velocity (m/s) and angle (degrees) that
        is known.
    range_extent_m, velocity_extent_mps: a body's full widths, in m and m/s; 0 for a point. Only
        "refined" measures them.
    acceleration_mps2: the rate of change of `velocity_mps`, in m/s^2; None if none shows.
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
    range_extent_m: float = 0.0
    velocity_extent_mps: float | None = 0.0
    acceleration_mps2: float | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """One CPI's targets and pictures. `print` and a notebook show it as a table.

    method: the estimator's name.
    targets: a list of `Detection`, strongest first.
    unambiguous_range_m, unambiguous_speed_mps: in m, and in m/s either way. Beyond them a target
        appears at an alias.
    truncated: the cap on targets, or on work, ended the search early; or too many echoes
        of one speed hid each other.
    range_m, power: (bins,), the range profile in m and in linear power, where a lone target peaks
        at its own power.
    lags, lag_counts, virtual: (lags,), the autocorrelation's virtual signal: the lags in
        subcarriers, without the holes; the pairs averaged at each; and their means.
    time_s, duration_s: in s, the CPI's middle if it is one of a series, and its length.
    device_time: that middle on a radio's clock, as whole seconds and a fraction.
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
    # A map is many times larger than its grid, so it is made only when it is asked for.
    _make_map: Callable[[], tuple[np.ndarray, np.ndarray]] | None = field(default=None, repr=False)

    @cached_property
    def _map_and_axis(self) -> tuple[np.ndarray, np.ndarray]:
        return self._make_map() if self._make_map else (self.power[None], np.zeros(1))

    @property
    def map(self) -> np.ndarray:
        """The range-Doppler map: linear power, (velocities, bins), over `velocity_mps` and
        `range_m`. That of "refined" has its sidelobes taken out. The autocorrelation has none of
        its own, and gives that of "zero-fill"."""
        return self._map_and_axis[0]

    @property
    def velocity_mps(self) -> np.ndarray:
        """(velocities,): that of each row of `map`, in m/s, rising."""
        return self._map_and_axis[1]

    def __str__(self) -> str:
        return "\n".join(report_lines(as_report(self, None, 0)))

    def _repr_html_(self) -> str:
        return html_table(as_report(self, None, 0))


def as_report(result: Result, cpi: int | None, time_s: float) -> dict[str, Any]:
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
