"""SigMF recordings, with the `sparse_isac` extension that lets one be replayed on its own."""

import math
import warnings
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..model.checks import flag, real, shown, whole
from ..model.device_time import DeviceTime
from ..model.numerology import RATE_TOLERANCE
from ..model.waveform import Waveform
from ..receiver.calibration import Calibration
from .archives import ARCHIVE_SUFFIXES, HEAD_BYTES, archive_kind, unpacked
from .file_meta import is_header, open_file_meta
from .foreign_samples import open_foreign
from .packing import unpack_calibration, unpack_waveform
from .reading import PathLike, check_version, naming, read_json, size_of, table
from .samples import SampleFile, Samples, Shifted
from .sent import SUFFIX, SentFile
from .spatial import (
    COLLECTION_SUFFIX,
    MAX_CHANNELS,
    Member,
    geometry_of,
    member_of,
    positions_along_line,
    stream_names,
)

VERSION = 4
_MOST_BYTES = 2**29
_COUNT = "core:global_index"
SESSION_KEY, TIME_KEY = "sparse_isac:session", "sparse_isac:rx_time"
_SUFFIXES = (".sigmf-meta", ".sigmf-data")
# A radio reads its frequency back inexactly. Within this, in Hz or as a share, it is the same.
_SAME_HZ, _SAME_SHARE = 1.0, 1e-9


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
    channels: list[Samples]
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    session: Session | None = None
    #: The receive time at the start and after each gap, by sample.
    times: dict[int, DeviceTime] = field(default_factory=dict)
    #: What was sent, if the waveform differs in each CPI.
    sent: SentFile | None = None
    #: Each channel's position along a line, in m, where the metadata gives them.
    antennas_m: list[float] | None = None
    #: How the file was read, in a few words.
    reading: str = ""
    #: That an archive was unpacked into. It goes when the recording does.
    folder: Any = None
    #: Where its channels lie in an array.
    member: Member = field(default_factory=Member)

    @property
    def samples(self) -> Samples:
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


def sigmf_pair(name: PathLike) -> tuple[Path, Path]:
    stem = str(Path(name).expanduser())
    for suffix in (*_SUFFIXES, ".sigmf"):
        stem = stem.removesuffix(suffix)
    return Path(stem + _SUFFIXES[0]), Path(stem + _SUFFIXES[1])


def open_recording(
    path: PathLike, raw_datatype: str | None = None, raw_channels: int = 1, key: str | None = None
) -> Recording:
    """SigMF if the name says so or a metadata file lies beside it. Else an archive, a WAV file or
    an array if the content says so, and else raw samples. `key` names the array's variable."""
    given = Path(path).expanduser()
    if str(path).endswith(COLLECTION_SUFFIX):
        return _open_collection(given)
    meta, data = sigmf_pair(path)
    if str(path).endswith(_SUFFIXES) or (meta.exists() and not given.exists()):
        return _open_sigmf(meta, data)
    with naming(path):
        size_of(given)
        head = _head_of(given)
        if given.suffix == ".hdr" and is_header(head):
            raise ValueError(f"it holds a File Meta Sink's headers; name the samples, {given.stem}")
        beside = given.with_name(given.name + ".hdr")
        if is_header(head) or (beside.is_file() and is_header(_head_of(beside))):
            stored = open_file_meta(given, given if is_header(head) else beside)
            return Recording(*stored[:3], times=stored.times, reading="a File Meta Sink's")
        if (foreign := open_foreign(given, head, key)) is not None:
            return Recording(*foreign[:3], reading=foreign.reading)
    if kind := archive_kind(head):
        return _open_archive(given, kind)
    if given.suffix.lower() in ARCHIVE_SUFFIXES:
        raise ValueError(f"{path}: it is named as an archive, and is none; it may be damaged")
    datatype = raw_datatype or "cf32"
    channels: list[Samples] = [
        SampleFile(given, datatype, 0, 0, i, raw_channels) for i in range(raw_channels)
    ]
    return Recording(channels, reading=f"raw {channels[0].datatype}")


def _head_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def _open_sigmf(meta: Path, data: Path) -> Recording:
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
        rate = about.get("core:sample_rate")
        rate_hz = None if rate is None else real("core:sample_rate", rate, 1e-3, 1e15)
        if "core:dataset" in about:
            data = meta.with_name(Path(str(about["core:dataset"])).name)
        stored = (
            data,
            str(about["core:datatype"]),
            whole("core:header_bytes", captures[0].get("core:header_bytes", 0), 0),
            whole("core:trailing_bytes", about.get("core:trailing_bytes", 0), 0),
        )
        session = _session(about[SESSION_KEY]) if SESSION_KEY in about else None
        first = whole("core:offset", about.get("core:offset", 0), 0)
        member, counts = member_of(about, captures, count), _counts_of(captures, first)
        channels: list[Samples] = [SampleFile(*stored, i, count) for i in range(count)]
        return Recording(
            [Shifted(each, 0, member.phase) for each in channels] if member.phase else channels,
            rate_hz,
            _carrier_of(captures),
            session,
            _times_of(captures, counts, rate_hz),
            SentFile(meta.with_suffix(SUFFIX), session.waveform)
            if session and session.waveform.varies
            else None,
            positions_along_line(member.points, count),
            f"SigMF, {about['core:datatype']}",
            member=replace(member, counts=counts),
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
        indices = [part.member.channel for part in parts]
        # Recordings that were split from one may all have kept its index.
        if is_indexed := None not in indices and len(set(indices)) > 1:
            if len(set(indices)) < len(indices):
                raise ValueError(f"spatial:channel_index is {indices}; each must differ")
            parts.sort(key=lambda part: part.member.channel or 0)
        parts = _in_step(parts)
        channels = [channel for part in parts for channel in part.channels]
        whole("the number of channels", len(channels), 1, MAX_CHANNELS)
        if len(lengths := sorted({channel.length for channel in channels})) > 1:
            warnings.warn(
                f"the recordings have {lengths[0]} to {lengths[-1]} samples; all are cut to the "
                "shortest",
                stacklevel=2,
            )
        points: list[Any] = []
        for part in parts:
            at = (part.member.channel or 0) if is_indexed else len(points)
            array = part.member.array or geometry_of(about)
            points += part.member.points or array[at : at + len(part.channels)]
        return replace(
            parts[0], channels=channels, antennas_m=positions_along_line(points, len(channels))
        )


def _in_step(parts: list[Recording]) -> list[Recording]:
    """Cut so that all begin with the same sample of the radio."""
    if not all(part.member.counts for part in parts):
        return parts
    firsts = [min(part.member.counts.values()) for part in parts]
    skips, gaps = [max(firsts) - first for first in firsts], set()
    for part, skip in zip(parts, skips, strict=True):
        counts = sorted(part.member.counts.items())
        gaps.add(tuple((b - skip, n) for (a, m), (b, n) in pairwise(counts) if n - m != b - a))
    if len(gaps) > 1 or any(at <= 0 for each in gaps for at, _ in each):
        raise ValueError(f"its recordings have different gaps ({_COUNT}); they must agree")
    return [
        replace(
            part,
            channels=[Shifted(each, skip, 0) for each in part.channels] if skip else part.channels,
            times={
                max(at - skip, 0): time.plus(max(skip - at, 0), part.sample_rate_hz or 1)
                for at, time in sorted(part.times.items())
            },
        )
        for part, skip in zip(parts, skips, strict=True)
    ]


def _open_archive(path: Path, kind: str) -> Recording:
    with naming(path):
        folder = unpacked(path, kind)
        inside = Path(folder.name)
        found = list(inside.glob(f"*{COLLECTION_SUFFIX}")) or list(inside.glob(f"*{_SUFFIXES[0]}"))
        if len(found) != 1:
            raise ValueError(
                f"this archive ({kind}) holds {len(found)} SigMF recordings; unpack it first"
            )
        try:
            return replace(open_recording(found[0]), folder=folder)
        except ValueError as error:
            raise ValueError(str(error).replace(f"{inside}/", "")) from error


def _carrier_of(captures: list[dict[str, Any]]) -> float | None:
    carriers = [
        real("core:frequency", capture["core:frequency"], -1e16, 1e16)
        for capture in captures
        if "core:frequency" in capture
    ] or [0]
    if not math.isclose(min(carriers), max(carriers), rel_tol=_SAME_SHARE, abs_tol=_SAME_HZ):
        raise ValueError(
            f"core:frequency changes, from {min(carriers):.12g} to {max(carriers):.12g}; "
            "it must stay"
        )
    return carriers[0] or None


def _counts_of(captures: list[dict[str, Any]], offset: int) -> dict[int, int]:
    """By each capture's first sample in the file: the radio's own count. Where that is not given,
    SigMF takes it to equal the capture's start."""
    starts = [whole("core:sample_start", c.get("core:sample_start", 0), 0) for c in captures]
    first = offset * (starts[0] >= offset)
    counts, ahead = {}, offset - first
    for start, capture in zip(starts, captures, strict=True):
        counts[start - first] = whole(_COUNT, capture.get(_COUNT, start + ahead), 0)
        ahead = counts[start - first] - start
    return counts


def _times_of(
    captures: list[dict[str, Any]], counts: dict[int, int], rate_hz: float | None
) -> dict[int, DeviceTime]:
    """Our own receive times; or else those that SigMF's count of the radio's samples implies."""
    if any(TIME_KEY in capture for capture in captures):
        first = min(c.get("core:sample_start", 0) for c in captures) - min(counts)
        timed = (capture for capture in captures if TIME_KEY in capture)
        return {int(c.get("core:sample_start", 0) - first): _time(c[TIME_KEY]) for c in timed}
    if not any(_COUNT in capture for capture in captures):
        return {}
    if len(counts) < 2:
        return {}
    if rate_hz is None:
        raise ValueError(f"it has gaps ({_COUNT}) and no core:sample_rate; add that")
    least = min(counts.values())
    return {at: DeviceTime(0, 0.0).plus(count - least, rate_hz) for at, count in counts.items()}


def _time(value: Any) -> DeviceTime:
    if not (isinstance(value, list) and len(value) == 2):
        raise ValueError(f"{TIME_KEY} is {shown(value)}; it must be [seconds, fraction]")
    return DeviceTime(whole(TIME_KEY, value[0], 0), real(TIME_KEY, value[1], 0, 1))


def _session(packed: Any) -> Session:
    check_version(table(packed, SESSION_KEY, needed=("version",))["version"], VERSION)
    table(packed, SESSION_KEY, needed=("waveform", "bursts", "calibration", "cpis", "settings"))
    return Session(
        unpack_waveform(packed["waveform"]),
        flag("bursts", packed["bursts"]),
        None if packed["calibration"] is None else unpack_calibration(packed["calibration"]),
        whole("cpis", packed["cpis"], 0),
        table(packed["settings"], "settings"),
        flag("remote", packed.get("remote", False)),
        real("max_range_m", packed.get("max_range_m", 0), 0, 1e12) or None,
    )
