"""Writes a SigMF recording while the samples arrive."""

from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..model.device_time import DeviceTime
from .packing import pack_calibration, pack_waveform
from .reading import PathLike
from .recording import SESSION_KEY, TIME_KEY, VERSION, Session, sigmf_pair
from .sent import SUFFIX, packed_record
from .writing import check_new, write_text

_FILLED_AT_ONCE = 2**20


def check_recording_name(name: PathLike, overwrite: bool) -> tuple[Path, Path]:
    meta, data = sigmf_pair(name)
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
            SESSION_KEY: {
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
        # The first sample that had a receive time, and that time.
        self._began: tuple[int, DeviceTime] | None = None

    def open(self) -> None:
        if self._file is not None:
            raise ValueError(f"{self._meta_path} holds the earlier run; a recorder records one run")
        self._file = self._data_path.open("wb", buffering=0)
        sent_path = self._meta_path.with_suffix(SUFFIX)
        sent_path.unlink(missing_ok=True)
        if self._waveform.varies:
            self._sent_file = sent_path.open("wb", buffering=0)
        now = datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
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
        self._began = self._began or (self._written, time)
        first, began = self._began
        index = first + round(time.samples_since(began, self._waveform.numerology.sample_rate_hz))
        # Where the radio's clock was set back, SigMF's count cannot follow it.
        counted = {"core:global_index": index} if index >= self._written else {}
        self._add_capture({TIME_KEY: list(time)} | counted)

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
