"""What GNU Radio's File Meta Sink writes: segments of samples, each with a header.

A header is a serialised PMT dict. It lies before its segment, or in a file NAME.hdr with the rest.
"""

import bisect
import re
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..model.checks import real, whole
from ..model.device_time import DeviceTime
from .samples import SampleFile, Samples
from .spatial import MAX_CHANNELS

_HEADER_BYTES, _MOST_EXTRA_BYTES = 149, 2**20
# PMT's codes for a number, and GNU Radio's for an item's type.
_FORMATS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_DATATYPES = {0: ("ci8", 2), 1: ("ci16", 4), 2: ("ci32", 8), 5: ("cf32", 8), 6: ("cf64", 16)}


class FileMeta(NamedTuple):
    channels: list[Samples]
    sample_rate_hz: float | None
    carrier_hz: float | None
    times: dict[int, DeviceTime]


class _Segments(Samples):
    """`places` are in bytes, and `starts` in samples, with one more for the end."""

    def __init__(self, file: SampleFile, places: list[int], starts: list[int]) -> None:
        self._file, self._places, self._starts = file, places, starts
        self.length, self.datatype = starts[-1], file.datatype

    def read_into(self, first: int, out: np.ndarray) -> None:
        while out.size:
            at = bisect.bisect(self._starts, first) - 1
            count = min(self._starts[at + 1] - first, out.size)
            self._file.read_after(self._places[at], first - self._starts[at], out[:count])
            first, out = first + count, out[count:]


def is_header(head: bytes) -> bool:
    return head.startswith(b"\x09\x07\x02") and b"\x00\x04strt" in head[:_HEADER_BYTES]


def _value(header: bytes, key: str, otherwise: Any = None) -> Any:
    name = re.escape(b"\x02" + struct.pack(">H", len(key)) + key.encode())
    if (found := re.search(name + b"(.)(.*)", header, re.DOTALL)) is None:
        return otherwise
    code, rest = found[1][0], found[2].ljust(32, b"\0")
    if key == "rx_time":
        seconds, fraction = struct.unpack_from(">5xQxd", rest)
        return DeviceTime(seconds, real("rx_time", fraction, 0, 1))
    return struct.unpack_from(_FORMATS[code], rest)[0] if code in _FORMATS else code == 0


def open_file_meta(path: Path, headers_path: Path) -> FileMeta:
    """The two are the same file where the headers are inline."""
    places: list[int] = []
    starts, times, size, at = [0], {}, path.stat().st_size, 0
    with headers_path.open("rb") as file:
        while is_header(header := file.read(_HEADER_BYTES)):
            extra = whole("a header's strt", _value(header, "strt"), _HEADER_BYTES) - _HEADER_BYTES
            header += file.read(min(extra, _MOST_EXTRA_BYTES))
            if not places:
                first, item = header, whole("the item size", _value(header, "size"), 1)
            at = file.tell() if path == headers_path else at
            # A sink that was killed has not written its last segment's length.
            count = min(whole("bytes", _value(header, "bytes"), 0) or size, size - at) // item
            if count:
                times[starts[-1]] = _value(header, "rx_time", DeviceTime(0, 0.0))
            places.append(at)
            starts.append(starts[-1] + count)
            at += count * item
            if path == headers_path:
                file.seek(at)
    if not places:
        raise ValueError("its File Meta Sink header is damaged")
    datatype, sample_bytes = _DATATYPES.get(_value(first, "type"), ("", 1))
    if not (datatype and _value(first, "cplx")) or item % sample_bytes:
        raise ValueError("this File Meta Sink's samples are not complex")
    count = whole("the number of channels", item // sample_bytes, 1, MAX_CHANNELS)
    channels: list[Samples] = [
        _Segments(SampleFile(path, datatype, 0, 0, i, count), places, starts) for i in range(count)
    ]
    # The sink's own default for the rate is 1.
    rate_hz = real("rx_rate", _value(first, "rx_rate", 1), 0, 1e15)
    carrier_hz = real("rx_freq", _value(first, "rx_freq", 0), 0, 1e16) or None
    return FileMeta(
        channels, rate_hz if rate_hz > 1 else None, carrier_hz, times if rate_hz > 1 else {}
    )
