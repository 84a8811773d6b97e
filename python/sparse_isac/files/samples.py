"""Sample files, raw or under SigMF, read a piece at a time."""

import os
import weakref
from pathlib import Path

import numpy as np

from ..model.checks import choice
from .reading import naming, size_of

_PARTS = {"cf32": "f4", "cf64": "f8", "ci32": "i4", "ci16": "i2", "ci8": "i1", "cu8": "u1"}
# UHD's tools name them the other way round.
_ALIASES = {"fc32": "cf32", "fc64": "cf64", "sc16": "ci16", "sc8": "ci8"}
DATATYPES = (*_PARTS, *_ALIASES)
#: As a flag takes them: little-endian, unless the name says otherwise.
RAW_DATATYPES = (*DATATYPES, "ci16_be", "cf32_be")


class SampleFile:
    """Integers are scaled so that full scale is 1. A last sample that is cut off is left out.
    It reads one `channel` of so many `channels`, which are interleaved sample by sample."""

    def __init__(
        self,
        path: Path,
        datatype: str,
        header_bytes: int = 0,
        trailing_bytes: int = 0,
        channel: int = 0,
        channels: int = 1,
    ) -> None:
        with naming(path):
            kind = choice(
                "the datatype",
                str(datatype).lower().removesuffix("_le").removesuffix("_be"),
                DATATYPES,
            )
            order = ">" if datatype.lower().endswith("_be") else "<"
            self._part = np.dtype(order + _PARTS[_ALIASES.get(kind, kind)])
            self._path, self._start, self._trailing = path, header_bytes, trailing_bytes
            self._channel, self._channels = channel, channels
            self.datatype = _ALIASES.get(kind, kind) + ("_be" if order == ">" else "")
            self.length = max(size_of(path) - header_bytes - trailing_bytes, 0) // (
                2 * channels * self._part.itemsize
            )
            self._descriptor = os.open(path, os.O_RDONLY)
        weakref.finalize(self, os.close, self._descriptor)

    def other_readings(self) -> list["SampleFile"]:
        """The same bytes as each other datatype, the commonest first."""
        kinds = ["ci16", *(kind for kind in RAW_DATATYPES if kind not in _ALIASES)]
        return [
            SampleFile(self._path, kind, self._start, self._trailing, self._channel, self._channels)
            for kind in dict.fromkeys(kinds)
            if kind != self.datatype
        ]

    def read_into(self, first: int, out: np.ndarray) -> None:
        parts, channels = out.view(np.float32), self._channels
        is_plain = self._part == parts.dtype and channels == 1
        raw = parts if is_plain else np.empty(parts.size * channels, self._part)
        start = self._start + 2 * first * channels * self._part.itemsize
        if os.preadv(self._descriptor, [raw.data], start) != raw.nbytes:
            raise OSError("the sample file became shorter while it was being read")
        if raw is not parts:
            own = raw.view(f"V{2 * raw.itemsize}")[self._channel :: channels]
            with np.errstate(all="ignore"):
                parts[:] = np.ascontiguousarray(own).view(self._part)
        if self._part.kind != "f":
            full_scale = 2 ** (8 * self._part.itemsize - 1)
            if self._part.kind == "u":
                parts -= full_scale - 0.5
            parts /= full_scale

    def read(self, first: int, count: int) -> np.ndarray:
        out = np.empty(count, np.complex64)
        self.read_into(first, out)
        return out
