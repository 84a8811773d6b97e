"""Recording and replaying received samples."""

import bisect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..files.packing import pack_calibration, pack_waveform
from ..files.reading import PathLike
from ..files.recording import Recording, Session, open_recording
from ..files.recording_writer import RecordingWriter
from ..files.sent import SentFile
from ..model.checks import flag, shown
from ..model.waveform import Waveform
from ..receiver.calibration import Calibration
from .base import DONE, Block
from .gr_compat.unlocking import SamplePlace
from .messages import RX_TIME, SENT_PORT, SESSION_TAG, from_pmt, time_from_pmt, time_to_pmt, to_pmt
from .ports import SAMPLES, checked, share_out, symbol_ports

_BATCH = 2**18


class SessionRecorder(Block):
    def __init__(self, name: PathLike, session: Session, overwrite: bool) -> None:
        self._writer = RecordingWriter(name, session, overwrite)
        self._place = SamplePlace(session.waveform.numerology)
        self._varies = session.waveform.varies
        super().__init__([SAMPLES] * session.waveform.antennas)
        self.listen(SENT_PORT, lambda message: self._writer.write_sent(from_pmt(message)))

    def reset(self) -> None:
        self._writer.open()
        self._place.reset()

    def resume(self) -> None:
        self._writer.reopen()
        self._place.resume(self)

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count, done = min(map(len, inputs)), 0
        self._writer.fill_up_to(self._place.of(self, count))
        if self._varies:
            self.drain()
        for tag in self.get_tags_in_window(0, 0, count, RX_TIME):
            at = tag.offset - self.nitems_read(0)
            self._writer.write([samples[done:at] for samples in inputs])
            self._writer.mark_time(time_from_pmt(tag.value))
            done = at
        self._writer.write([samples[done:count] for samples in inputs])
        self.consume_each(count)
        return 0

    def finish(self) -> None:
        self._writer.close()
        if self._varies and not self._writer.sent_count:
            self.say_once("what was sent is not in the recording; connect the mapper's sent port")


class Recorder(SessionRecorder):
    """Writes received samples as SigMF, with the waveform, the calibration and each `rx_time`.

    There is an input for each antenna, and their samples are interleaved in one file.
    `sparse-isac replay NAME.sigmf-meta` then needs nothing else. If `waveform.varies`, connect the
    mapper's `sent` port to this block's.

    name: the files' path, without a suffix.
    waveform: the `Waveform` that was sent.
    calibration: the one that a replay should use.
    bursts: False for a stream that is already aligned, as from the target channel.
    overwrite: replace files that exist.
    remote: the transmitter is another radio.
    """

    def __init__(
        self,
        name: PathLike,
        waveform: Waveform,
        calibration: Calibration | None = None,
        *,
        bursts: bool = True,
        overwrite: bool = False,
        remote: bool = False,
    ) -> None:
        settings = {"remove_leakage": bursts}
        super().__init__(
            name,
            Session(checked(waveform), bursts, calibration, 0, settings, flag("remote", remote)),
            overwrite,
        )


class SamplePlayer(Block):
    def __init__(
        self, recording: Recording, tail: int = 0, on_progress: Callable[[int], None] | None = None
    ) -> None:
        """`tail` samples of NaN follow the last, which a receiver takes for missing ones.
        `on_progress` is told how many samples have been played, before each batch."""
        super().__init__([], [SAMPLES] * len(recording.channels))
        self.message_port_register_out(SENT_PORT)
        self._recording, self._tail = recording, tail
        self._on_progress = on_progress
        self._marks = sorted(recording.times)
        self.reserve(_BATCH)

    def reset(self) -> None:
        self._next = 0
        self._sent = iter(self._recording.sent or () if self.has_subscribers(SENT_PORT) else ())
        self._due = next(self._sent, None)

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        first, recording = self._next, self._recording
        count = min(len(outputs[0]), recording.length - first)
        if count <= 0:
            count = min(len(outputs[0]), recording.length + self._tail - first)
            for out in outputs:
                out[:count] = np.nan
            self._next += count
            return count or DONE
        if self._on_progress:
            self._on_progress(first)
        if first == 0 and (session := recording.session) is not None:
            self.add_item_tag(0, self.nitems_written(0), SESSION_TAG, _session_tag(session))
        while self._due is not None and self._due[0] < first + count:
            self.publish(SENT_PORT, self._due[1])
            self._due = next(self._sent, None)
        for channel, out in zip(recording.channels, outputs, strict=True):
            channel.read_into(first, out[:count])
        for mark in self._marks[
            bisect.bisect_left(self._marks, first) : bisect.bisect_left(self._marks, first + count)
        ]:
            self.add_item_tag(
                0,
                self.nitems_written(0) + mark - first,
                RX_TIME,
                time_to_pmt(recording.times[mark]),
            )
        self._next += count
        return count


def _session_tag(session: Session) -> Any:
    """Tells an aligner how the recording was first received."""
    calibration = session.calibration and pack_calibration(session.calibration)
    return to_pmt({"calibration": calibration, "remote": session.remote})


class SentPlayer(Block):
    """The mapper's output again, from what a recording says was sent."""

    def __init__(self, sent: SentFile, waveform: Waveform) -> None:
        self._num, self._columns, self._file = waveform.numerology, waveform.sent_columns, sent
        super().__init__([], symbol_ports(waveform))
        self._layout = waveform.layout
        self.reserve(self._num.symbols, batches=2)

    def reset(self) -> None:
        self._records = (message for _, message in self._file)
        self._record = next(self._records, None)

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._record is None:
            return DONE
        out = outputs[0][: self._num.symbols]
        out[:] = 0
        # A CPI that `unlock()` cut short has no record, and stays empty.
        if self._record["cpi"] <= self.nitems_written(0) // len(out):
            out[:, self._columns] = self._record["symbols"].reshape(len(out), -1)
            self._record = next(self._records, None)
        share_out(self._layout, outputs, slice(0, len(out)))
        return len(out)


class RecordingSource(SamplePlayer):
    """Plays a SigMF recording once, with its `rx_time` tags, in constant memory.

    There is an output for each of its channels. A collection counts as one recording.
    The attributes `waveform` and `calibration` are those that it carries, or None. An
    aligner that has no calibration of its own takes the recording's. Port
    `sent` gives what the mapper sent, for the aligner, if the waveform differs in each CPI.

    path: a SigMF recording, collection or archive; a WAV file; or a complex vector in a file.
    waveform: the flowgraph's `Waveform`. A recording that was made with another is refused.
    """

    def __init__(self, path: PathLike, waveform: Waveform | None = None) -> None:
        recording = open_recording(path)
        if waveform is not None and recording.session is not None:
            ours, its = pack_waveform(checked(waveform)), pack_waveform(recording.session.waveform)
            for name in (name for name in ours | its if ours.get(name) != its.get(name)):
                raise ValueError(
                    f"{path} was made with {name} {shown(its.get(name))}, "
                    f"not {shown(ours.get(name))}"
                )
        super().__init__(recording)
        self.waveform = recording.session and recording.session.waveform
        self.calibration = recording.session and recording.session.calibration
