"""What a run has found, and its last frames, kept for a picture or an export."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.frame import Frame
from . import estimate_frame
from .base import Options
from .result import Detection, Result
from .tables import Report

DETECTION_COLUMNS = (
    *("range_m", "velocity_mps", "angle_deg", "range_std_m", "velocity_std_mps", "angle_std_deg"),
    *("range_extent_m", "velocity_extent_mps", "acceleration_mps2", "power_db", "snr_db"),
)
TRACK_COLUMNS = ("id", *DETECTION_COLUMNS[:-1], "x_m", "y_m", "coasting")
#: A longer run keeps the detections and tracks of its last so many CPIs.
MAX_CPIS = 2**17
#: The grids and maps of an export take this many bytes at most, or those of one CPI.
MAX_EXPORT_BYTES = 2**28
# When a run is stopped, the last frames may have no report yet.
_RECENT_CPIS = 8


class History:
    """Of the last of `methods`; and the last few reports of each."""

    def __init__(self, methods: tuple[str, ...], options: Options, keeps_frames: bool) -> None:
        self._methods, self._options, self._keeps_frames = methods, options, keeps_frames
        self._frames: deque[tuple[Frame, float]] = deque()
        self._recent: deque[Report] = deque(maxlen=_RECENT_CPIS * len(methods))
        self._rows: deque[tuple[int, float, np.ndarray, np.ndarray]] = deque(maxlen=MAX_CPIS)
        #: How many CPIs were reported, whether they are still kept or not.
        self.cpis = 0

    def add_frame(self, frame: Frame, unit: float = 1.0) -> None:
        """It keeps the frame itself. `unit` is what a value of 1 in it stands for."""
        self._frames.append((frame, unit))
        while len(self._frames) > _RECENT_CPIS + self._keeps_frames * _exported_cpis(frame):
            self._frames.popleft()

    def add_report(self, report: Report) -> None:
        self._recent.append(report)
        if report["method"] == self._methods[-1]:
            self.cpis += 1
            detections = _rows(report["targets"], DETECTION_COLUMNS)
            tracks = _rows(report.get("tracks") or [], TRACK_COLUMNS)
            self._rows.append((report["cpi"], report["time_s"], detections, tracks))

    def _reported_frames(self) -> list[tuple[Frame, float]]:
        numbers = {row[0] for row in self._rows}
        return [kept for kept in self._frames if kept[0].cpi in numbers] or list(self._frames)

    @property
    def last_frame(self) -> Frame:
        return self._reported_frames()[-1][0]

    def last_results(self) -> list[Result]:
        """Each method's pictures of the last CPI, with the targets that the run reported."""
        frame, unit = self._reported_frames()[-1]
        results = []
        for method in self._methods:
            result = self._pictured(frame, unit, method)
            for report in (
                r for r in self._recent if (r["cpi"], r["method"]) == (frame.cpi, method)
            ):
                result = replace(result, targets=[Detection(**t) for t in report["targets"]])
            results.append(result)
        return results

    def _pictured(self, frame: Frame, unit: float, method: str) -> Result:
        result = estimate_frame(frame, method, self._options, unit)
        return replace(result, range_m=result.range_m - frame.zero_m)

    def tables(self) -> dict[str, np.ndarray]:
        """`cpi` and `time_s` of each CPI; and columns that begin with `detection_` and `track_`,
        with an entry for each detection, and each track in each CPI. NaN is what is not known."""
        cpis, times_s, *listed = zip(*self._rows, strict=True)
        columns = {"cpi": np.array(cpis), "time_s": np.array(times_s)}
        for prefix, names, blocks in zip(
            ("detection", "track"), (DETECTION_COLUMNS, TRACK_COLUMNS), listed, strict=True
        ):
            counts = list(map(len, blocks))
            columns |= {f"{prefix}_{key}": columns[key].repeat(counts) for key in ("cpi", "time_s")}
            columns |= {f"{prefix}_{n}": c for n, c in zip(names, np.vstack(blocks).T, strict=True)}
        return columns

    def arrays(self) -> dict[str, Any]:
        """The tables, the last CPI's grid and pictures, and stacks of the last few."""
        last = self.last_frame
        kept = self._reported_frames()[-_exported_cpis(last) :]
        result = self._pictured(*kept[-1], self._methods[-1])
        layout, num = last.layout, last.layout.num
        arrays = self.tables() | {
            "grid": _full_grid(*kept[-1]),
            "mask": layout.mask,
            **{key: getattr(num, key) for key in ("carrier_hz", "spacing_hz", "symbol_period_s")},
            **{key: getattr(result, key) for key in ("map", "range_m", "velocity_mps")},
            "profile": result.power,
        }
        if layout.antennas_m:
            arrays["antennas_m"] = np.array(layout.antennas_m)
        if layout.transmitters:
            arrays["transmitters_m"] = np.array(layout.transmitters.positions_m)
            arrays["transmitter"] = np.array(layout.transmitters.sender)
        if layout.kernel_times is not None or layout.time_unit_s != num.symbol_period_s:
            arrays["times_s"] = layout.times * layout.time_unit_s
        if layout.is_weighted:
            arrays["sent_power"] = np.zeros(layout.mask.shape, np.float32)
            arrays["sent_power"][:, layout.columns] = layout.powers
        if len(kept) > 1:
            arrays["stack_cpi"] = np.array([frame.cpi for frame, _ in kept])
            arrays["grids"] = np.array([_full_grid(*each) for each in kept])
            arrays["maps"] = maps = np.empty((len(kept), *result.map.shape), np.float32)
            for cells, each in zip(maps, kept, strict=True):
                cells[:] = _on_axes_of(result, self._pictured(*each, self._methods[-1]))
        return arrays


def _rows(entries: list[dict[str, Any]], names: tuple[str, ...]) -> np.ndarray:
    return np.array([[entry[name] for name in names] for entry in entries], float).reshape(
        -1, len(names)
    )


def _exported_cpis(frame: Frame) -> int:
    layout, num = frame.layout, frame.layout.num
    grid_bytes = 8 * layout.antennas * num.symbols * num.subcarriers
    return max(MAX_EXPORT_BYTES // (grid_bytes + 4 * layout.doppler_bins * layout.range_bins), 1)


def _full_grid(frame: Frame, unit: float) -> np.ndarray:
    """On all subcarriers, and without an axis of antennas if there is one antenna."""
    layout = frame.layout
    grid = np.zeros((layout.antennas, *layout.mask.shape), np.complex64 if unit == 1 else complex)
    grid[..., layout.columns] = np.where(layout.used, frame.values, 0)
    grid *= unit
    return grid if layout.antennas_m else grid[0]


def _on_axes_of(usual: Result, result: Result) -> np.ndarray:
    """Its map's nearest cells, since a CPI with another allocation has other axes."""

    def nearest(wanted: np.ndarray, own: np.ndarray) -> np.ndarray:
        step = own[1] - own[0] if own.size > 1 else np.inf
        return np.rint((wanted - own[0]) / step).astype(int) % own.size

    rows = nearest(usual.velocity_mps, result.velocity_mps)
    return result.map[rows][:, nearest(usual.range_m, result.range_m)]
