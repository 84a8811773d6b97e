"""SigMF's ways to describe several channels: collections, and the `spatial` extension."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..model.antennas import MAX_ANTENNAS
from ..model.checks import real, shown, whole

COLLECTION_SUFFIX = ".sigmf-collection"
#: The antennas, and a reference.
MAX_CHANNELS = MAX_ANTENNAS + 1
# Of the array's length. An antenna may lie this far off the line.
_OFF_LINE = 0.01


@dataclass(frozen=True)
class Member:
    """A recording as a part of an array: its first channel's index, its channels' points, the phase
    in radians that it has too much, and the radio's count of samples at each of its captures."""

    channel: int | None = None
    points: list[Any] = field(default_factory=list)
    phase: float = 0.0
    counts: dict[int, int] = field(default_factory=dict)
    #: The whole array's points, where it carries those.
    array: list[Any] = field(default_factory=list)


def member_of(about: dict[str, Any], captures: list[dict[str, Any]], channels: int) -> Member:
    fields, key = about | captures[0], "spatial:channel_index"
    channel = whole(key, fields[key], 0, 2**16) if key in fields else None
    points = geometry_of(captures[0]) or geometry_of(about)
    points, array = ([], points) if len(points) > channels else (points, [])
    key = "spatial:phase_offset"
    phases = {real(key, each.get(key, fields.get(key, 0)), -1e6, 1e6) for each in captures}
    if len(phases) > 1:
        raise ValueError(f"{key} changes from one capture to the next; it must stay")
    return Member(channel, points, math.radians(phases.pop()), array=array)


def stream_names(streams: Any) -> list[str]:
    """Each is a table with a name, or in early versions a pair of name and hash."""
    listed = streams if isinstance(streams, list) else []
    names = [
        entry.get("name")
        if isinstance(entry, dict)
        else entry[0]
        if isinstance(entry, list) and entry
        else entry
        for entry in listed
    ]
    if not (
        0 < len(names) <= MAX_CHANNELS and all(isinstance(name, str) and name for name in names)
    ):
        raise ValueError(
            f"core:streams is {shown(streams)}; it must name 1 to {MAX_CHANNELS} recordings"
        )
    stems = [Path(str(name)).name.removesuffix(".sigmf-meta") for name in names]
    if len(set(stems)) < len(stems):
        raise ValueError(f"core:streams is {shown(stems)}; it names a recording twice")
    return stems


def geometry_of(fields: dict[str, Any]) -> list[Any]:
    """The points that these fields give: each is [x, y, z], bare or under "point"."""
    listed = fields.get("spatial:element_geometry")
    return (
        [entry.get("point") if isinstance(entry, dict) else entry for entry in listed]
        if isinstance(listed, list)
        else []
    )


def positions_along_line(points: list[Any], channels: int) -> list[float] | None:
    """In m, rising with the coordinate that varies most. None unless each channel has a point, and
    they lie on a line."""
    try:
        places = np.array(points, float)
    except (TypeError, ValueError, OverflowError):
        return None
    if channels < 2 or places.shape != (channels, 3) or not np.abs(places).max() < 1e9:
        return None
    _, sizes, axes = np.linalg.svd(places - places.mean(axis=0))
    if not sizes[1] < _OFF_LINE * sizes[0]:
        return None
    return (places @ (axes[0] * np.sign(axes[0][np.abs(axes[0]).argmax()]))).tolist()
