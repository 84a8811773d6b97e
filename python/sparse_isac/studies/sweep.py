"""A sweep that keeps its finished points in a folder, and carries on from them."""

import csv
import hashlib
import json
from concurrent.futures import Executor
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..files.reading import check_version, naming, read_json, table
from ..files.writing import csv_cell, replacing, write_text
from ..plots.sweep import Row, draw_sweep
from .pool import measure
from .trials import Point

VERSION = 1
_MOST_BYTES = 2**28
# What a sweep that does not name them was run with.
_LATER_SETTINGS = {"align": False, "velocity": False}


def _key(point: Point) -> str:
    """Also tells apart two files of one name, or one that was edited."""
    mask = np.ascontiguousarray(point.waveform(0).mask)
    digest = hashlib.sha256(mask.data).hexdigest()[:12]
    return f"{point.label}|{digest}|{point.method}|{point.snr_db!r}"


def run_sweep(points: list[Point], trials: int, folder: Path, pool: Executor) -> list[Row]:
    """Points may be added to an earlier sweep; its other settings must be the same."""
    first = points[0]
    settings = asdict(first.num) | asdict(first.options)
    settings |= {
        "targets": first.targets,
        "same_speed": first.same_speed,
        "seed": first.seed,
        "trials": trials,
    }
    keys = [_key(point) for point in points]
    state = folder / "sweep.json"
    folder.mkdir(parents=True, exist_ok=True)
    finished = _finished(state, settings)

    def store() -> None:
        write_text(
            state,
            json.dumps({"version": VERSION, "settings": settings, "points": finished}, indent=1),
        )

    store()
    waiting = [i for i, key in enumerate(keys) if key not in finished]
    try:
        for index, row in measure([points[i] for i in waiting], trials, pool):
            finished[keys[waiting[index]]] = row
            store()
    finally:
        rows = [
            finished[key]
            for key in (*sorted(finished.keys() - set(keys)), *keys)
            if key in finished
        ]
        if rows:
            write_csv(folder / "results.csv", rows)
    draw_sweep(folder / "results.png", rows)
    return rows


def _finished(state: Path, settings: dict[str, Any]) -> dict[str, Row]:
    if not state.exists():
        for name in ("results.csv", "results.png"):
            if state.with_name(name).exists():
                raise ValueError(
                    f"{state.with_name(name)} exists and is not from a sweep; choose another folder"
                )
        return {}
    with naming(state):
        stored = table(
            read_json(state, _MOST_BYTES), "the sweep", needed=("version", "settings", "points")
        )
        check_version(stored["version"], VERSION)
        for name, value in settings.items():
            if (
                before := (_LATER_SETTINGS | table(stored["settings"], "settings")).get(name)
            ) != value:
                raise ValueError(
                    f"that sweep has {name} {before!r}, and this one {value!r}; choose another"
                    " folder"
                )
        return {
            key: table(row, "a point") for key, row in table(stored["points"], "points").items()
        }


def write_csv(path: Path, rows: list[Row]) -> None:
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["version", *rows[0]])
        writer.writerows([VERSION, *map(csv_cell, row.values())] for row in rows)
