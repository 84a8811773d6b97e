"""SigMF recordings, with the `sparse_isac` extension that lets one be replayed on its own."""

import math
import re
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..model.checks import flag, real, shown, whole
from ..model.device_time import DeviceTime
from ..model.numerology import RATE_TOLERANCE
from ..model.waveform import Waveform
from ..receiver.calibration import Calibration
from .packing import pack_calibration, pack_waveform, unpack_calibration, unpack_waveform
from .reading import PathLike, check_version, naming, read_json, table
from .samples import SampleFile
from .sent import SUFFIX, SentFile, packed_record
from .spatial import (
    COLLECTION_SUFFIX,
    MAX_CHANNELS,
    geometry_of,
    positions_along_line,
    stream_names,
)
from .writing import check_new, write_text

VERSION = 3
_MOST_BYTES, _FILLED_AT_ONCE = 2**29, 2**20
_SESSION, _TIME = "sparse_isac:session", "sparse_isac:rx_time"
_SUFFIXES = (".sigmf-meta", ".sigmf-data")
# Each mark has about 28 fixed bits or more, so raw samples do not begin with one by chance.
_COMPRESSED = {
    "gzip": rb"\x1f\x8b\x08[\x00-\x1f]....[\x00\x02\x04]",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK\x03\x04",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "zstd": rb"\x28\xb5\x2f\xfd",
}


@dataclass(frozen=True)
class Session:
    """How the samples were made and first processed.

    `bursts`: they came through the burst timer and a radio; else they are aligned as they are.
    `settings`: the method and the estimator's options.
    `remote`: the transmitter was another radio.
    `max_range_m`: how far the receiver looked beyond the prefix, in m; None if it did not.
    """

    waveform: Waveform
    bursts: bool
    calibration: Calibration | None = None
    cpis: int = 0
    settings: dict[str, Any] = field(default_factory=dict)
    remote: bool = False
    max_range_m: float | None = None


@dataclass(frozen=True)
class Recording:
    #: Each receive channel's samples.
    channels: list[SampleFile]
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    session: Session | None = None
    #: The receive time at the start and after each gap, by sample.
    times: dict[int, DeviceTime] = field(default_factory=dict)
    #: What was sent, if the waveform differs in each CPI.
    sent: SentFile | None = None
    #: Each channel's position along a line, in m, where the metadata gives them.
    antennas_m: list[float] | None = None

    @property
    def samples(self) -> SampleFile:
        """Of the first channel."""
        return self.channels[0]

    @property
    def length(self) -> int:
        return min(channel.length for channel in self.channels)

    def only(self, kept: list[int]) -> "Recording":
        """With those channels alone."""
        positions = self.antennas_m and [self.antennas_m[channel] for channel in kept]
        return replace(
            self, channels=[self.channels[channel] for channel in kept], antennas_m=positions
        )


def _pair(name: PathLike) -> tuple[Path, Path]:
    stem = str(Path(name).expanduser())
    for suffix in (*_SUFFIXES, ".sigmf"):
        stem = stem.removesuffix(suffix)
    return Path(stem + _SUFFIXES[0]), Path(stem + _SUFFIXES[1])


def open_recording(
    path: PathLike, raw_datatype: str | None = None, raw_channels: int = 1
) -> Recording:
    """SigMF if the name says so or a metadata file lies beside it; else raw samples."""
    if str(path).endswith(COLLECTION_SUFFIX):
        return _open_collection(Path(path).expanduser())
    meta, data = _pair(path)
    if str(path).endswith(".sigmf") and Path(path).is_file():
        raise ValueError(f"{path}: this is a SigMF archive; unpack it with `tar xf` first")
    if kind := _compression_of(Path(path).expanduser()):
        raise ValueError(
            f"{path}: this is a compressed archive ({kind}), not samples; unpack it first"
        )
    if not (str(path).endswith(_SUFFIXES) or (meta.exists() and not Path(path).exists())):
        raw = Path(path).expanduser(), raw_datatype or "cf32"
        return Recording([SampleFile(*raw, 0, 0, i, raw_channels) for i in range(raw_channels)])
    with naming(meta):
        document = read_json(meta, _MOST_BYTES)
        about = table(document.get("global"), "global", needed=("core:datatype",))
        listed = document.get("captures", [])
        if not isinstance(listed, list):
            raise ValueError(f"captures is {shown(listed)}; it must be a list")
        captures = [table(capture, "a capture") for capture in listed] or [{}]
        count = whole("core:num_channels", about.get("core:num_channels", 1), 1, MAX_CHANNELS)
        if any(capture.get("core:header_bytes") for capture in captures[1:]):
            raise ValueError("core:header_bytes is supported for the first capture only")
        carriers = {
            real("core:frequency", c["core:frequency"], -1e16, 1e16)
            for c in captures
            if "core:frequency" in c
        }
        if len(carriers) > 1:
            raise ValueError(
                f"core:frequency changes, from {min(carriers):g} to {max(carriers):g}; it must stay"
            )
        rate = about.get("core:sample_rate")
        if "core:dataset" in about:
            data = meta.with_name(Path(str(about["core:dataset"])).name)
        stored = (
            data,
            str(about["core:datatype"]),
            whole("core:header_bytes", captures[0].get("core:header_bytes", 0), 0),
            whole("core:trailing_bytes", about.get("core:trailing_bytes", 0), 0),
        )
        session = _session(about[_SESSION]) if _SESSION in about else None
        return Recording(
            [SampleFile(*stored, channel, count) for channel in range(count)],
            None if rate is None else real("core:sample_rate", rate, 1e-3, 1e15),
            max(carriers, default=0) or None,
            session,
            {
                whole("core:sample_start", c.get("core:sample_start"), 0): _time(c[_TIME])
                for c in captures
                if _TIME in c
            },
            SentFile(meta.with_suffix(SUFFIX), session.waveform)
            if session and session.waveform.varies
            else None,
            positions_along_line(geometry_of(about) or geometry_of(captures[0]), count),
        )


def _open_collection(path: Path) -> Recording:
    """A recording for each channel, as one. The first gives all but the samples."""
    with naming(path):
        about = table(
            read_json(path, _MOST_BYTES).get("collection"), "collection", needed=("core:streams",)
        )
        names = stream_names(about["core:streams"])
        parts = [open_recording(path.with_name(name + _SUFFIXES[0])) for name in names]
        for name, part in zip(names, parts, strict=True):
            for key in ("sample_rate_hz", "carrier_hz"):
                ours, first = getattr(part, key), getattr(parts[0], key)
                if ours and first and not math.isclose(ours, first, rel_tol=RATE_TOLERANCE):
                    raise ValueError(
                        f"{name} has {key} {ours:.10g} and {names[0]} has {first:.10g}; "
                        "they must agree"
                    )
        channels = [channel for part in parts for channel in part.channels]
        whole("the number of channels", len(channels), 1, MAX_CHANNELS)
        points = geometry_of(about) or [
            point for name in names for point in _geometry_in(path.with_name(name + _SUFFIXES[0]))
        ]
        return replace(
            parts[0], channels=channels, antennas_m=positions_along_line(points, len(channels))
        )


def _geometry_in(meta: Path) -> list[Any]:
    document = read_json(meta, _MOST_BYTES)
    return geometry_of(document["global"]) or geometry_of((document.get("captures") or [{}])[0])


def _compression_of(path: Path) -> str | None:
    if not path.is_file():
        return None
    with naming(path), path.open("rb") as file:
        head = file.read(16)
    return next(
        (kind for kind, mark in _COMPRESSED.items() if re.match(mark, head, re.DOTALL)), None
    )


def _time(value: Any) -> DeviceTime:
    if not (isinstance(value, list) and len(value) == 2):
        raise ValueError(f"{_TIME} is {shown(value)}; it must be [seconds, fraction]")
    return DeviceTime(whole(_TIME, value[0], 0), real(_TIME, value[1], 0, 1))


def _session(packed: Any) -> Session:
    check_version(table(packed, _SESSION, needed=("version",))["version"], VERSION)
    table(packed, _SESSION, needed=("waveform", "bursts", "calibration", "cpis", "settings"))
    return Session(
        unpack_waveform(packed["waveform"]),
        flag("bursts", packed["bursts"]),
        None if packed["calibration"] is None else unpack_calibration(packed["calibration"]),
        whole("cpis", packed["cpis"], 0),
        table(packed["settings"], "settings"),
        flag("remote", packed.get("remote", False)),
        real("max_range_m", packed.get("max_range_m", 0), 0, 1e12) or None,
    )


def check_recording_name(name: PathLike, overwrite: bool) -> tuple[Path, Path]:
    meta, data = _pair(name)
    check_new(meta.with_suffix(SUFFIX), overwrite)
    return check_new(meta, overwrite), check_new(data, overwrite)


class RecordingWriter:
    """The metadata always reaches the disk before the samples that it describes, so a
    recording is valid wherever it is cut off. For the same reason it has no checksum."""

    def __init__(self, name: PathLike, session: Session, overwrite: bool) -> None:
        import sigmf

        self._meta_path, self._data_path = check_recording_name(name, overwrite)
        num = session.waveform.numerology
        about: dict[str, Any] = {
            "core:datatype": "cf32_le",
            "core:sample_rate": num.sample_rate_hz,
            "core:recorder": f"gr-sparse_isac {__version__}",
            "core:extensions": [
                {"name": "sparse_isac", "version": f"{VERSION}.0.0", "optional": True}
            ],
            _SESSION: {
                "version": VERSION,
                "waveform": pack_waveform(session.waveform),
                "bursts": session.bursts,
                "calibration": session.calibration and pack_calibration(session.calibration),
                "cpis": session.cpis,
                "settings": session.settings,
                "remote": session.remote,
            }
            | ({"max_range_m": session.max_range_m} if session.max_range_m else {}),
        }
        self._capture: dict[str, Any] = {"core:frequency": num.carrier_hz}
        if positions := session.waveform.antennas_m:
            count = len(positions)
            about |= {
                "core:num_channels": count,
                "spatial:num_elements": count,
                "spatial:channel_index": 0,
            }
            about["core:extensions"].append(
                {"name": "spatial", "version": "1.1.0", "optional": True}
            )
            self._capture["spatial:element_geometry"] = [{"point": [0, p, 0]} for p in positions]
        self._meta = sigmf.SigMFFile(global_info=about)
        self._waveform = session.waveform
        self._file: Any = None
        self._sent_file: Any = None
        #: How many CPIs of what was sent it has been given.
        self.sent_count = 0
        self._written = 0

    def open(self) -> None:
        if self._file is not None:
            raise ValueError(f"{self._meta_path} holds the earlier run; a recorder records one run")
        self._file = self._data_path.open("wb", buffering=0)
        sent_path = self._meta_path.with_suffix(SUFFIX)
        sent_path.unlink(missing_ok=True)
        if self._waveform.varies:
            self._sent_file = sent_path.open("wb", buffering=0)
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        self._add_capture({"core:datetime": now})

    def reopen(self) -> None:
        """Goes on with the same run."""
        self._file = self._data_path.open("ab", buffering=0)
        if self._sent_file is not None:
            self._sent_file = self._meta_path.with_suffix(SUFFIX).open("ab", buffering=0)

    def fill_up_to(self, sample: int) -> None:
        """Samples that were lost are stored as NaN, so that the later ones keep their places."""
        while (count := min(sample - self._written, _FILLED_AT_ONCE)) > 0:
            self.write([np.full(count, np.nan, np.complex64)] * self._waveform.antennas)

    def mark_time(self, time: DeviceTime) -> None:
        """The next sample has this receive time: it is the first, or follows a gap."""
        self._add_capture({_TIME: list(time)})

    def _add_capture(self, fields: dict[str, Any]) -> None:
        self._meta.add_capture(self._written, self._capture | fields)
        write_text(self._meta_path, self._meta.dumps() + "\n")

    def write(self, channels: list[np.ndarray]) -> None:
        _write_all(self._file, channels[0] if len(channels) == 1 else np.stack(channels, 1).ravel())
        self._written += len(channels[0])

    def write_sent(self, message: dict[str, Any]) -> None:
        """One of the mapper's. Give it before the samples that hold its echo."""
        if self._sent_file is not None:
            _write_all(self._sent_file, packed_record(self._waveform, self._written, message))
            self.sent_count += 1

    def close(self) -> None:
        for file in filter(None, (self._file, self._sent_file)):
            file.close()


def _write_all(file: Any, values: np.ndarray) -> None:
    data = values.view(np.uint8).data
    try:
        while data:
            data = data[file.write(data) :]
    except OSError as error:
        raise OSError(
            error.errno, f"{error.strerror}; what was recorded can be replayed", str(file.name)
        ) from error
