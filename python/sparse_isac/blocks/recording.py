"""Recording and replaying received samples."""

import bisect

import numpy as np

from ..files.packing import pack_waveform
from ..files.reading import PathLike
from ..files.recording import Recording, RecordingWriter, Session, open_recording
from ..model.checks import shown
from ..model.waveform import Waveform
from ..receiver.calibration import Calibration
from .base import DONE, SAMPLES, Block, checked
from .messages import RX_TIME, time_from_pmt, time_to_pmt

_LUMP = 2**18


class SessionRecorder(Block):
    def __init__(self, name: PathLike, session: Session, overwrite: bool) -> None:
        self._writer = RecordingWriter(name, session, overwrite)
        super().__init__([SAMPLES])

    def reset(self) -> None:
        self._writer.open()

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        samples, done = inputs[0], 0
        for tag in self.get_tags_in_window(0, 0, len(samples), RX_TIME):
            at = tag.offset - self.nitems_read(0)
            self._writer.write(samples[done:at])
            self._writer.mark_time(time_from_pmt(tag.value))
            done = at
        self._writer.write(samples[done:])
        self.consume(0, len(samples))
        return 0

    def finish(self) -> None:
        self._writer.close()


class Recorder(SessionRecorder):
    """Writes received samples as SigMF, with the waveform, the calibration and each `rx_time`.

    `sparse-isac replay NAME.sigmf-meta` then needs nothing else. `bursts` is False for a
    stream that is already aligned, as from the modulator and the target channel.
    """

    def __init__(
        self,
        name: PathLike,
        waveform: Waveform,
        calibration: Calibration | None = None,
        *,
        bursts: bool = True,
        overwrite: bool = False,
    ) -> None:
        settings = {"remove_leakage": bursts}
        super().__init__(
            name, Session(checked(waveform), bursts, calibration, 0, settings), overwrite
        )


class SamplePlayer(Block):
    def __init__(self, recording: Recording) -> None:
        super().__init__([], [SAMPLES])
        self._recording = recording
        self._marks = sorted(recording.times)
        self.reserve(_LUMP)

    def reset(self) -> None:
        self._next = 0

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        first, recording = self._next, self._recording
        count = min(len(outputs[0]), recording.samples.length - first)
        if not count:
            return DONE
        recording.samples.read_into(first, outputs[0][:count])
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


class RecordingSource(SamplePlayer):
    """Plays a SigMF recording once, with its `rx_time` tags, in constant memory.

    The attributes `waveform` and `calibration` are those that it carries, or None.
    Given the flowgraph's `waveform`, it refuses a recording that was made with another.
    """

    def __init__(self, path: PathLike, waveform: Waveform | None = None) -> None:
        recording = open_recording(path)
        if waveform is not None and recording.session is not None:
            ours, its = pack_waveform(checked(waveform)), pack_waveform(recording.session.waveform)
            for name in (name for name in ours if ours[name] != its.get(name)):
                raise ValueError(
                    f"{path} was made with {name} {shown(its.get(name))}, not {shown(ours[name])}"
                )
        super().__init__(recording)
        self.waveform = recording.session and recording.session.waveform
        self.calibration = recording.session and recording.session.calibration
