"""The detection log's two formats."""

import csv
import io
import json
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..estimators.result import Detection
from ..model.checks import choice
from .reading import PathLike
from .writing import check_new, csv_cell

VERSION = 1
_COLUMNS = ("version", "cpi", "time_s", "method", "truncated", *(f.name for f in fields(Detection)))
_HEADER = ",".join(_COLUMNS) + "\n"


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
        if if_exists == "append" and self._path.exists():
            start = (_HEADER if self._is_csv else f'{{"version": {VERSION},').encode()
            with self._path.open("rb") as file:
                if file.read(len(start)) not in (start, b""):
                    raise ValueError(
                        f"{path} is not a detection log of this version; choose another name"
                    )

    def open(self) -> None:
        mode = {"refuse": "xb", "append": "ab", "overwrite": "wb"}[self._if_exists]
        self._file = self._path.open(mode, buffering=0)
        self._if_exists = "append"  # A flowgraph that starts again carries on.
        if self._is_csv and not self._file.tell():
            self._append(_HEADER)

    def write(self, report: dict[str, Any]) -> None:
        report = {"version": VERSION} | report
        if not self._is_csv:
            self._append(json.dumps(report) + "\n")
            return
        text = io.StringIO()
        # A CPI with no target keeps its row, so that it differs from one that was dropped.
        csv.writer(text, lineterminator="\n").writerows(
            [csv_cell((report | target).get(column)) for column in _COLUMNS]
            for target in report["targets"] or [{}]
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
