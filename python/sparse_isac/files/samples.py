"""Sample files, raw or under SigMF, read a piece at a time."""

import math
import os
import weakref
from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np

from ..model.checks import choice
from .reading import naming, size_of

_PARTS = {"cf32": "f4", "cf64": "f8", "ci32": "i4", "ci16": "i2", "ci8": "i1"}
# NumPy has no integer of three bytes.
_PARTS |= {"ci24": "V3", "cu8": "u1", "cu16": "u2", "cu32": "u4"}
# UHD's tools name them the other way round.
_ALIASES = {"fc32": "cf32", "fc64": "cf64", "sc16": "ci16", "sc8": "ci8"}
DATATYPES = (*_PARTS, *_ALIASES)
#: As a flag takes them: little-endian, unless the name says otherwise.
RAW_DATATYPES = (*DATATYPES, "ci16_be", "cf32_be")


def _named(datatype: str) -> tuple[str, str]:
    """Its usual name, and its byte order."""
    name = str(datatype).lower()
    kind = choice("the datatype", name.removesuffix("_le").removesuffix("_be"), DATATYPES)
    return _ALIASES.get(kind, kind), ">" if name.endswith("_be") else "<"


def part_type(datatype: str) -> np.dtype:
    """Of I, or of Q."""
    kind, order = _named(datatype)
    return np.dtype(order + _PARTS[kind])


def as_complex(stored: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """From I and Q in turn. Integers are scaled so that full scale is 1."""
    out = np.empty(stored.size // 2, np.complex64) if out is None else out
    if stored.dtype.kind == "V":
        stored = np.pad(stored.view("u1").reshape(-1, 3), ((0, 0), (1, 0))).view("<i4").ravel()
    parts, full_scale = out.view(np.float32), 2 ** (8 * stored.itemsize - 1)
    with np.errstate(all="ignore"):
        parts[:] = stored - (full_scale - 0.5) if stored.dtype.kind == "u" else stored
    if stored.dtype.kind != "f":
        parts /= full_scale
    return out


class Samples(ABC):
    """One channel's complex samples."""

    length: int
    datatype: str

    @abstractmethod
    def read_into(self, first: int, out: np.ndarray) -> None: ...

    def read(self, first: int, count: int) -> np.ndarray:
        out = np.empty(count, np.complex64)
        self.read_into(first, out)
        return out

    def other_readings(self) -> list["Samples"]:
        """The same bytes as each other datatype that they could be, the commonest first."""
        return []


class SampleArray(Samples):
    """Such numbers have no full scale, so they are scaled to stay clear of a converter's rail."""

    datatype = "complex"

    def __init__(self, values: np.ndarray, peak: float) -> None:
        """`peak` is that of all channels, which must keep their ratios."""
        # A power of two changes no digit.
        scale = 1.0 if 1e-6 < peak < 0.5 or not peak else 2.0 ** -(math.ceil(math.log2(peak)) + 1)
        self._values, self.length, self._scale = values, values.size, scale

    def read_into(self, first: int, out: np.ndarray) -> None:
        out[:] = self._values[first : first + out.size] * self._scale


class SampleFile(Samples):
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
            (kind, order), self._part = _named(datatype), part_type(datatype)
            self._path, self._start, self._trailing = path, header_bytes, trailing_bytes
            self._channel, self._channels = channel, channels
            self.datatype = kind + ("_be" if order == ">" else "")
            self.length = max(size_of(path) - header_bytes - trailing_bytes, 0) // (
                2 * channels * self._part.itemsize
            )
            self._descriptor = os.open(path, os.O_RDONLY)
        weakref.finalize(self, os.close, self._descriptor)

    def other_readings(self) -> list[Samples]:
        kinds = ["ci16", *(kind for kind in RAW_DATATYPES if kind not in (*_ALIASES, "ci24"))]
        return [
            SampleFile(self._path, kind, self._start, self._trailing, self._channel, self._channels)
            for kind in dict.fromkeys(kinds)
            if kind != self.datatype
        ]

    def read_into(self, first: int, out: np.ndarray) -> None:
        self.read_after(self._start, first, out)

    def read_after(self, place: int, first: int, out: np.ndarray) -> None:
        """As if the samples began at this place, in bytes."""
        parts, channels = out.view(np.float32), self._channels
        is_plain = self._part == parts.dtype and channels == 1
        raw = parts if is_plain else np.empty(parts.size * channels, self._part)
        start = place + 2 * first * channels * self._part.itemsize
        if os.preadv(self._descriptor, [raw.view("u1").data], start) != raw.nbytes:
            raise OSError("the sample file became shorter while it was being read")
        if raw is not parts:
            own = raw.view(f"V{2 * raw.itemsize}")[self._channel :: channels]
            as_complex(np.ascontiguousarray(own).view(self._part), out)


class Shifted(Samples):
    """Without its `skipped` first samples, and turned back by a phase in radians."""

    def __init__(self, samples: Samples, skipped: int, phase: float) -> None:
        self._samples, self._skipped, self._turn = samples, skipped, np.exp(-1j * phase)
        self.length, self.datatype = max(samples.length - skipped, 0), samples.datatype

    def read_into(self, first: int, out: np.ndarray) -> None:
        self._samples.read_into(first + self._skipped, out)
        out *= np.complex64(self._turn)
