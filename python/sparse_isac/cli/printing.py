"""Reports on stdout, as tables or as JSON Lines."""

import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

Report = dict[str, Any]


@contextmanager
def own_stdout() -> Iterator[TextIO]:
    """Stdout for our lines alone. GNU Radio and UHD print there too, so they go to stderr."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with open(saved, "w", buffering=1, closefd=False) as out:
            yield out
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _with_error(value: float | None, error: float | None, sign: str = "") -> str:
    if value is None or error is None:
        return "n/a"
    digits = next((n for n in range(2, 7) if error >= 2 * 10**-n), 6)
    return f"{value:{sign}.{digits}f} +- {error:.{digits}f}"


def has_angles(report: Report) -> bool:
    listed = report["targets"] + report.get("tracks", [])
    return any(entry["angle_deg"] is not None for entry in listed)


def heading(with_angle: bool, last: str = "SNR (dB)") -> str:
    return (
        f"{'range (m)':>24}{'velocity (m/s)':>22}"
        + f"{'angle (deg)':>20}" * with_angle
        + f"{last:>10}"
    )


def target_line(target: dict[str, Any]) -> str:
    """Of a detection or a track."""
    line = f" {_with_error(target['range_m'], target['range_std_m']):>23}"
    line += f" {_with_error(target['velocity_mps'], target['velocity_std_mps'], '+'):>21}"
    if target["angle_deg"] is not None:
        line += f" {_with_error(target['angle_deg'], target['angle_std_deg'], '+'):>19}"
    if "id" in target:
        return f"{line} {target['id']:>9}" + ", coasting" * target["coasting"]
    return f"{line} {target['snr_db']:>9.1f}"


def track_lines(report: Report) -> list[str]:
    tracks = report.get("tracks")
    return [heading(has_angles(report), "track"), *map(target_line, tracks)] if tracks else []


def title(report: Report) -> str:
    speed = report["unambiguous_speed_mps"]
    span = f"{report['unambiguous_range_m']:.5g} m" + (f" and +-{speed:.4g} m/s" if speed else "")
    capped = "; the cap was hit, so there may be more" if report["truncated"] else ""
    return (
        f"CPI {report['cpi']}, {report['method']}: {len(report['targets'])} found, unambiguous to"
        f" {span}{capped}"
    )


class Printer:
    """`interval_s` thins out the tables, for a person watching a radio. JSON is never thinned."""

    def __init__(self, out: TextIO, as_json: bool, interval_s: float = 0) -> None:
        self._out, self._as_json, self._interval_s = out, as_json, interval_s
        self._due = 0.0

    def __call__(self, report: Report) -> None:
        if self._as_json:
            print(json.dumps(report), file=self._out)
        elif time.monotonic() >= self._due:
            self._due = time.monotonic() + self._interval_s
            lines = (
                [heading(has_angles(report)), *map(target_line, report["targets"])]
                if report["targets"]
                else []
            )
            print(title(report), *lines, *track_lines(report), sep="\n", file=self._out)
