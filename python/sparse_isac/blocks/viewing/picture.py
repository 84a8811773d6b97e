"""The view model: all that a screen shows of a run."""

from typing import Any, NamedTuple

from ...estimators.view import MapView
from ...model.frame import Frame
from ...tracking.micro_doppler import Spectrogram
from .images import Image, MapImages, Waterfall
from .plan import Plan, Point, box_around
from .tables import TARGET_COLUMNS, TRACK_COLUMNS, TextTable

_MOST_TRACKS = 32
_COUNTS = ("dropped", "overflows", "late_bursts", "clipped")
_RARE_COUNTS = ("underflows", "skipped", "hit_symbols", "jammed_subcarriers")


class Health(NamedTuple):
    is_good: bool
    state: str
    details: str


def _health(status: dict[str, Any]) -> Health:
    is_good = bool(status["locked"] and not status["stalled"])
    state = "STALLED" if status["stalled"] else "Locked" if is_good else "NO LOCK"
    names = [*_COUNTS, *filter(status.get, _RARE_COUNTS)]
    details = ", ".join(f"{name.replace('_', ' ')} {status[name]}" for name in names)
    if is_good and status.get("leakage_db") is not None:
        details += f"; leakage {status['leakage_db']:.0f} dB, peak {status['peak']:.0%}"
    elif not status["locked"] and status.get("cause"):
        details += f"; {status['cause']}"
    return Health(is_good, state, details)


class Picture:
    """It belongs to the thread that draws. A map is computed only when it is asked for."""

    def __init__(self, view: MapView, axes: Spectrogram, has_angles: bool, span_db: float) -> None:
        self.maps, self.plan = MapImages(view, span_db), Plan(view, has_angles)
        self.waterfall = Waterfall(axes)
        self.target_table, self.track_table = TextTable(TARGET_COLUMNS), TextTable(TRACK_COLUMNS)
        self.caption, self.has_tracker = "Waiting for a CPI", False
        #: Each detection's range, velocity and power; and a box around each body among them.
        self.marks: list[tuple[float, float, float]] = []
        self.boxes: list[list[Point]] = []
        self.health: Health | None = None
        self._frame: Frame | None = None
        self._map: Image | None = None

    def update(self, news: dict[str, Any]) -> None:
        if "view" in news:
            self.maps.view = self.plan.view = news["view"]
        self._frame = news.get("frame", self._frame)
        if "detections" in news:
            self._show(news["detections"])
        if "status" in news:
            self.health = _health(news["status"])
        if "tracks" in news:
            tracks, self.has_tracker = (news["tracks"].get("tracks") or [])[:_MOST_TRACKS], True
            self.track_table.fill(tracks)
            self.plan.move(tracks)
        if "spectra" in news:
            self.waterfall.add(news["spectra"])

    def map(self) -> Image | None:
        """Of the latest CPI that has one."""
        if self._frame is not None:
            self._map, self._frame = self.maps.of(self._frame) or self._map, None
        return self._map

    def _show(self, report: dict[str, Any]) -> None:
        targets = report["targets"]
        self.marks = [(t["range_m"], t["velocity_mps"] or 0, t["power_db"]) for t in targets]
        self.boxes = list(filter(None, map(box_around, targets)))
        self.target_table.fill(targets)
        capped = ", and the cap was hit" if report["truncated"] else ""
        self.caption = f"CPI {report['cpi']}, {report['method']}: {len(targets)} found{capped}"
