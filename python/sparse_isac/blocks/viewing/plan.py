"""Tracks as seen from above, with their trails and extents."""

import math
from collections import deque
from typing import Any

from ...estimators.view import MapView
from .images import Span

_TRAIL_POINTS = 150
RANGE_AXIS, VELOCITY_AXIS = "Range (m)", "Velocity (m/s, approaching)"

Point = tuple[float, float]


def box_around(body: dict[str, Any]) -> list[Point]:
    """In range and velocity; nothing for a point."""
    across, up = (body.get(key) or 0 for key in ("range_extent_m", "velocity_extent_mps"))
    corners = ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)) if across or up else ()
    x, y = body["range_m"], body["velocity_mps"] or 0
    return [(x + across * i / 2, y + up * j / 2) for i, j in corners]


class Plan:
    """Without angles, it is drawn in range and velocity."""

    def __init__(self, view: MapView, has_angles: bool) -> None:
        self.view, self.has_angles = view, has_angles
        from_above = "Along the array (m)", "Broadside (m)"
        self.labels = from_above if has_angles else (RANGE_AXIS, VELOCITY_AXIS)
        self.trails: dict[int, deque[Point]] = {}
        self.extents: dict[int, list[Point]] = {}
        self._reach_m = 1.0

    @property
    def spans(self) -> tuple[Span, Span]:
        if self.has_angles:
            return (-0.6 * self._reach_m, 0.6 * self._reach_m), (0, self._reach_m)
        low, high = self.view.speed_edges_mps
        return (self.view.range_m[0], self.view.range_m[-1]), (low, high)

    def move(self, tracks: list[dict[str, Any]]) -> None:
        ids = (track["id"] for track in tracks)
        self.trails = {n: self.trails.get(n, deque(maxlen=_TRAIL_POINTS)) for n in ids}
        self.extents = {}
        for track in tracks:
            place, extent = self._from_above(track) if self.has_angles else self._in_map(track)
            self.trails[track["id"]].append(place)
            self.extents[track["id"]] = extent

    def _in_map(self, track: dict[str, Any]) -> tuple[Point, list[Point]]:
        return (track["range_m"], track["velocity_mps"]), box_around(track)

    def _from_above(self, track: dict[str, Any]) -> tuple[Point, list[Point]]:
        """Only the extent along the line of sight is measured. The autocorrelation gives no angle,
        and its tracks are drawn at broadside."""
        angle, range_m = math.radians(track["angle_deg"] or 0), track["range_m"]
        half_m = (track.get("range_extent_m") or 0) / 2
        place, *ends = (
            ((range_m + beyond_m) * math.sin(angle), (range_m + beyond_m) * math.cos(angle))
            for beyond_m in (0, -half_m, half_m)
        )
        if (needed_m := max(range_m, abs(place[0]) / 0.6)) > self._reach_m:
            self._reach_m = 1.25 * needed_m
        return place, ends if half_m else []
