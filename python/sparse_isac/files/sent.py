"""What was sent, beside a recording of a waveform that differs in each CPI."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..model.waveform import Waveform
from .reading import naming, size_of

SUFFIX = ".sent"


def record_type(waveform: Waveform) -> np.dtype:
    """One CPI. `sample` is how many had been received when it was sent."""
    num = waveform.numerology
    grant_bytes = 0 if waveform.scheduler is None else -(-num.symbols * num.subcarriers // 8)
    return np.dtype(
        [
            ("sample", "<u8"),
            ("cpi", "<u8"),
            ("symbols", "<c8", (num.symbols * waveform.sent_columns.size,)),
            ("grant", "u1", (grant_bytes,)),
        ]
    )


def packed_record(waveform: Waveform, sample: int, message: dict[str, Any]) -> np.ndarray:
    record = np.zeros(1, record_type(waveform))
    if message["symbols"].size != record["symbols"].size:
        raise ValueError("a message on sent is from a mapper with another waveform")
    for key, value in (message | {"sample": sample}).items():
        record[key] = value
    return record


class SentFile:
    """A last record that is cut off is left out."""

    def __init__(self, path: Path, waveform: Waveform) -> None:
        self._path, self._type = path, record_type(waveform)
        with naming(path):
            self.count = size_of(path) // self._type.itemsize if path.exists() else 0

    def __iter__(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each record's sample, and the mapper's message."""
        for number in range(self.count):
            (record,) = np.fromfile(self._path, self._type, 1, offset=number * self._type.itemsize)
            message = {"cpi": int(record["cpi"]), "symbols": record["symbols"]}
            yield (
                int(record["sample"]),
                message | ({"grant": record["grant"]} if record["grant"].size else {}),
            )
