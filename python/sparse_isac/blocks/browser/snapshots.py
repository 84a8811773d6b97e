"""The picture as compressed JSON. It is made once for all viewers, and not at all for none."""

import base64
import gzip
import json
import math
import threading
import time
import weakref
from typing import Any

import numpy as np

from ..viewing.feed import ViewFeed
from ..viewing.images import Image
from ..viewing.picture import Picture
from ..viewing.plan import RANGE_AXIS, VELOCITY_AXIS
from ..viewing.tables import TextTable

_FRAME_S, _SLOWEST_FRAME_S = 0.2, 1.0
# Pictures come less often where they would take more.
_MOST_OF_A_CORE = 0.03
# A picture is stale after so many seconds without a CPI, or so many CPIs if those are longer.
_STALE_S = _STALE_CPIS = 3
_SHADES, _MOST_ROWS = 64, 100


def _plain(numbers: Any) -> Any:
    """Rounded, and without the NaN that JSON cannot hold."""
    return np.nan_to_num(np.array(numbers, float), posinf=0, neginf=0).round(3).tolist()


def _image(image: Image | None) -> dict[str, Any] | None:
    if image is None:
        return None
    low, high = image.scale_db
    shades = np.clip((image.power_db[::-1] - low) * (_SHADES / (high - low)), 0, _SHADES - 1)
    return {
        "shades": base64.b64encode(shades.astype(np.uint8).tobytes()).decode(),
        "width": shades.shape[1],
        "spans": _plain([image.x, image.y]),
        "scale_db": _plain(image.scale_db),
    }


def _table(table: TextTable) -> list[list[str]]:
    rows = table.headings, *table.rows[:_MOST_ROWS]
    return [
        [text for text, shown in zip(row, table.is_shown, strict=True) if shown] for row in rows
    ]


def _described(picture: Picture) -> dict[str, Any]:
    plan = picture.plan
    return {
        "caption": picture.caption,
        "health": picture.health and picture.health._asdict(),
        "map": _image(picture.map()),
        "map_labels": (RANGE_AXIS, VELOCITY_AXIS),
        "marks": _plain(picture.marks),
        "boxes": _plain(picture.boxes),
        "targets": _table(picture.target_table),
        "has_tracker": picture.has_tracker,
        "tracks": _table(picture.track_table),
        "plan": {
            "has_angles": plan.has_angles,
            "labels": plan.labels,
            "spans": _plain(plan.spans),
            "tracks": [
                {"id": number, "trail": _plain(trail), "extent": _plain(plan.extents[number])}
                for number, trail in plan.trails.items()
            ],
        },
        "spectrogram": _image(picture.waterfall.image()),
        "spectrogram_title": picture.waterfall.title,
    }


class Snapshots:
    def __init__(self, title: str) -> None:
        self._title, self._lock = title, threading.Lock()
        self._feed: Any = lambda: None
        # From the clock, so that no later run has the version that an open page knows.
        self._version, self._made = time.time_ns(), (0, b"")
        self._due_s, self._cost_s, self._heard_s = 0.0, 0.0, math.inf

    def follow(self, feed: ViewFeed) -> None:
        """It does not keep the block alive."""
        self._feed = weakref.ref(feed)

    def tick(self) -> None:
        if (now_s := time.monotonic()) < self._due_s or (feed := self._feed()) is None:
            return
        self._due_s = now_s + min(max(self._cost_s / _MOST_OF_A_CORE, _FRAME_S), _SLOWEST_FRAME_S)
        with self._lock:
            if news := feed.refresh():
                self._version += 1
            if news & {"frame", "detections"}:
                self._heard_s = now_s

    def newer_than(self, known: str) -> tuple[bytes, dict[str, str]]:
        """The body, which is empty if the viewer has this version; and its headers."""
        feed = self._feed()
        with self._lock:
            if self._made[0] != self._version:
                began_s = time.thread_time()
                self._made = self._version, self._encoded(feed)
                self._cost_s = time.thread_time() - began_s
            version, body = self._made
        age_s = time.monotonic() - self._heard_s
        if age_s < 0 or feed is None:
            state = "waiting"
        elif feed.has_stopped:
            state = "ended"
        else:
            state = "stale" if age_s > max(_STALE_S, _STALE_CPIS * feed.cpi_s) else "live"
        headers = {
            "Radar-Version": str(version),
            "Radar-State": state,
            "Radar-Age": f"{max(age_s, 0):.1f}",
        }
        if known == str(version):
            return b"", headers
        return body, headers | {"Content-Type": "application/json", "Content-Encoding": "gzip"}

    def _encoded(self, feed: ViewFeed | None) -> bytes:
        fields = {"title": self._title} | (_described(feed.picture) if feed else {})
        return gzip.compress(json.dumps(fields, separators=(",", ":")).encode(), 1)
