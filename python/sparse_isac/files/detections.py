"""The detection log's two formats."""

import csv
import io
import json
from pathlib import Path
from typing import Any

from ..model.checks import choice
from .reading import PathLike
from .writing import check_new, csv_cell

VERSION = 3
_FIRST_COLUMNS = (
    *("version", "cpi", "time_s", "method", "truncated"),
    *("range_m", "velocity_mps", "power_db", "snr_db", "range_std_m", "velocity_std_mps"),
)
_SECOND_COLUMNS = (
    *_FIRST_COLUMNS,
    *("angle_deg", "angle_std_deg", "range_velocity_covariance"),
    *("device_seconds", "device_fraction"),
    *("track_id", "acceleration_mps2", "x_m", "y_m", "coasting"),
)
_COLUMNS = {
    1: _FIRST_COLUMNS,
    2: _SECOND_COLUMNS,
    3: (*_SECOND_COLUMNS, "range_extent_m", "velocity_extent_mps"),
}


def _header(version: int) -> str:
    return ",".join(_COLUMNS[version]) + "\n"


def _rows(report: dict[str, Any], with_tracks: bool) -> list[dict[str, Any]]:
    """A CPI with no target keeps its row, so that it differs from one that was dropped."""
    rows = [
        target | {"range_velocity_covariance": target["covariance"][0][1]}
        if target.get("covariance") and target["velocity_mps"] is not None
        else target
        for target in report["targets"] or [{}]
    ]
    if with_tracks:
        rows += [track | {"track_id": track["id"]} for track in report.get("tracks") or ()]
    device = dict(
        zip(("device_seconds", "device_fraction"), report.get("device_time") or (), strict=False)
    )
    return [report | device | row for row in rows]


class LogFile:
    """Each CPI is written whole or not at all, also when the disk fills."""

    def __init__(self, path: PathLike, if_exists: str) -> None:
        self._if_exists = choice("if_exists", if_exists, ("refuse", "append", "overwrite"))
        self._path = check_new(Path(path).expanduser(), if_exists != "refuse")
        suffix = self._path.suffix.lower()
        if suffix not in (".csv", ".jsonl", ".json", ".ndjson"):
            raise ValueError(f"the log's name is {str(path)!r}; it must end in .jsonl or .csv")
        self._is_csv = suffix == ".csv"
        self._file: Any = None
        self._version = VERSION
        if if_exists == "append" and self._path.exists() and self._path.stat().st_size:
            self._version = self._version_on_disk()

    def _version_on_disk(self) -> int:
        """A table keeps the columns that it began with. Each line of JSON has its own version."""
        with self._path.open("rb") as file:
            head = file.read(len(_header(VERSION)))
        for version in _COLUMNS:
            start = _header(version) if self._is_csv else f'{{"version": {version},'
            if head.startswith(start.encode()):
                return version if self._is_csv else VERSION
        raise ValueError(
            f"{self._path} is not a detection log that this version can add to; choose another name"
        )

    def open(self) -> None:
        mode = {"refuse": "xb", "append": "ab", "overwrite": "wb"}[self._if_exists]
        self._file = self._path.open(mode, buffering=0)
        self._if_exists = "append"  # A flowgraph that starts again carries on.
        if self._is_csv and not self._file.tell():
            self._append(_header(self._version))

    def write(self, report: dict[str, Any]) -> None:
        report = {"version": self._version} | report
        if not self._is_csv:
            self._append(json.dumps(report) + "\n")
            return
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(
            [csv_cell(row.get(column)) for column in _COLUMNS[self._version]]
            for row in _rows(report, with_tracks=self._version > 1)
        )
        self._append(text.getvalue())

    def _append(self, text: str) -> None:
        start, data = self._file.tell(), text.encode()
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            self._file.truncate(start)
            raise OSError(error.errno, error.strerror, str(self._path)) from error

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
