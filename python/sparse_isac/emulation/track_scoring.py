"""Tracks held against the truth that was emulated."""

import math
from collections import deque
from typing import Any

import numpy as np

from ..model.layout import Layout
from ..model.target import Target

# A track is a target's if it lies within this, in m and m/s, or within a cell where that is more.
_NEAR_M, _NEAR_MPS = 5.0, 3.0
# The errors' quantiles are of the last so many.
_MOST_ERRORS = 10**6


def gospa(distances: np.ndarray, cutoff: float) -> tuple[float, np.ndarray, np.ndarray]:
    """The GOSPA metric of order 2 and alpha 2 (Rahmathullah, Garcia-Fernandez and Svensson, 2017),
    from the (truths, tracks) distances. Also the truths and the tracks that it pairs."""
    from scipy.optimize import linear_sum_assignment

    truths, tracks = linear_sum_assignment(np.minimum(distances, cutoff) ** 2)
    is_pair = distances[truths, tracks] < cutoff
    truths, tracks = truths[is_pair], tracks[is_pair]
    unpaired = sum(distances.shape) - 2 * truths.size
    return (
        math.sqrt((distances[truths, tracks] ** 2).sum() + unpaired * cutoff**2 / 2),
        truths,
        tracks,
    )


class TrackScore:
    """Position is in the plane where a track has an angle, and else in range."""

    def __init__(self, layout: Layout) -> None:
        cell_m, cell_mps = layout.cells * (layout.unambiguous_range_m, layout.mps_per_cycle())
        self._near_m, self._near_mps = max(_NEAR_M, cell_m), max(_NEAR_MPS, cell_mps)
        self._errors: deque[tuple[float, float]] = deque(maxlen=_MOST_ERRORS)
        self._ids: dict[int, int] = {}
        self._cpis = self._truths = self._tracks = self._pairs = self._switches = 0
        self._gospa = 0.0

    def add(self, truth: list[Target], tracks: list[dict[str, Any]]) -> None:
        """One CPI. The truth must list its targets in the same order each time."""
        errors = np.reshape(
            [[_errors(t, track) for track in tracks] for t in truth], (len(truth), len(tracks), 2)
        )
        distances = np.where(errors[..., 1] < self._near_mps, errors[..., 0], self._near_m)
        metric, truths, paired = gospa(distances, self._near_m)
        self._errors.extend(map(tuple, errors[truths, paired].tolist()))
        for number, index in zip(truths.tolist(), paired.tolist(), strict=True):
            self._switches += self._ids.get(number, tracks[index]["id"]) != tracks[index]["id"]
            self._ids[number] = tracks[index]["id"]
        self._cpis, self._gospa = self._cpis + 1, self._gospa + metric
        self._truths, self._tracks = self._truths + len(truth), self._tracks + len(tracks)
        self._pairs += truths.size

    def figures(self) -> dict[str, float]:
        """Errors at 95%. `missed` is a share of the targets, and `false` of the tracks."""
        errors = np.quantile(self._errors, 0.95, axis=0) if self._errors else [math.nan] * 2
        return {
            "position_m": float(errors[0]),
            "velocity_mps": float(errors[1]),
            "missed": 1 - self._pairs / self._truths if self._truths else 0.0,
            "false": 1 - self._pairs / self._tracks if self._tracks else 0.0,
            "id_switches": self._switches,
            "gospa_m": self._gospa / max(self._cpis, 1),
        }


def _errors(target: Target, track: dict[str, Any]) -> tuple[float, float]:
    apart_m = abs(track["range_m"] - target.range_m)
    if track["angle_deg"] is not None:
        angle = math.radians(target.angle_deg)
        place = target.range_m * math.sin(angle), target.range_m * math.cos(angle)
        apart_m = math.dist(place, (track["x_m"], track["y_m"]))
    return apart_m, abs(track["velocity_mps"] - target.velocity_mps)
