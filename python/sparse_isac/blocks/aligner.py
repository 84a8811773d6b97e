"""The frame aligner."""

import math
import time
from typing import Any

import numpy as np
import pmt

from ..model.checks import choice, flag, whole
from ..model.waveform import Waveform
from ..ofdm.transmission import Frames, OwnFrames
from ..receiver.aligner import Aligned, Aligner, cut
from ..receiver.calibration import Calibration
from . import messages
from .base import DONE, GRID_LUMPS, SAMPLES, Block, checked
from .framing import tag_cpi

_STALL_S = 2.0
# A USRP source overflows unless its buffer can ride out a search for the lock.
_BUFFER_S = 0.025


class FramesAligner(Block):
    """The block around the core aligner, for any Frames."""

    def __init__(
        self, frames: Frames, calibration: Calibration | None, output: str, cpis: int, backend: str
    ) -> None:
        self._num = num = frames.layout.num
        self._gives_grid = choice("output", output, ("grid", "samples")) == "grid"
        self._cpis = whole("cpis", cpis, 0)
        self._aligner = Aligner(frames, calibration, backend)
        self._grid = np.empty(frames.layout.used.shape, np.complex64)
        super().__init__(
            [SAMPLES], [(np.complex64, self._grid.shape[1]) if self._gives_grid else SAMPLES]
        )
        for port in (messages.STATUS_PORT, messages.CLOCK_PORT):
            self.message_port_register_out(port)
        self.listen(messages.ASYNC_PORT, self._on_event)
        depth = max(num.cpi_samples + 2**14, min(int(_BUFFER_S * num.sample_rate_hz) // 2, 2**22))
        self.reserve(
            num.symbols if self._gives_grid else num.cpi_samples,
            depth,
            GRID_LUMPS // 2 if self._gives_grid else 3,
        )
        self._depth = depth

    @property
    def status(self) -> dict[str, Any]:
        """The fields of the status message, as they stand."""
        return dict(vars(self._aligner.status))

    def reset(self) -> None:
        self._aligner.restart()
        self._first = self.nitems_read(0)
        self._seen = 0
        self._waiting_since: float | None = None

    def _on_event(self, message: Any) -> None:
        codes, status = messages.async_codes(message), self._aligner.status
        status.late_bursts += "time_error" in codes
        status.underflows += any(code.startswith(("underflow", "seq_error")) for code in codes)

    def needs(self) -> int:
        # The scheduler asks again four times a second, also when nothing arrives; and never
        # while a slow consumer keeps the output full.
        status = self._aligner.status
        self._waiting_since = self._waiting_since or time.monotonic()
        waited_s = time.monotonic() - self._waiting_since
        if not status.stalled and waited_s > _STALL_S + 2 * self._num.cpi_s:
            status.stalled = True
            self.say_once("no samples are arriving")
            self.publish(messages.STATUS_PORT, self.status)
        base = self.nitems_read(0) - self._first
        return max(min(self._aligner.needed() - base, self._depth), 0) if self._seen else 1

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        aligner, samples = self._aligner, inputs[0]
        base = self.nitems_read(0) - self._first
        self._take_tags(base + len(samples))
        aligner.status.stalled = False
        end, made = aligner.needed(), 0
        if 0 < self._cpis <= aligner.number:
            return DONE
        if end <= base + len(samples):
            grid = outputs[0][: self._num.symbols] if self._gives_grid else self._grid
            aligned = aligner.step(samples, base, grid)
            if aligned is not None and not 0 < self._cpis <= aligned.cpi:
                made = self._emit(
                    aligned, cut(samples, aligned.first - base, self._num.cpi_samples), outputs[0]
                )
            elif aligned is not None:
                aligner.status.reported -= 1
            self.publish(messages.STATUS_PORT, self.status)
        self.consume(0, min(max(aligner.oldest_needed() - base, 0), len(samples)))
        self._waiting_since = None
        return made

    def _take_tags(self, end: int) -> None:
        aligner, rate_hz = self._aligner, self._num.sample_rate_hz
        if end <= self._seen:
            return
        for tag in self.get_tags_in_range(0, self._first + self._seen, self._first + end):
            if pmt.eq(tag.key, messages.RX_TIME):
                aligner.tag(tag.offset - self._first, messages.time_from_pmt(tag.value))
            elif pmt.eq(tag.key, messages.RX_RATE) and not math.isclose(
                pmt.to_double(tag.value), rate_hz, rel_tol=1e-8
            ):
                given_hz = pmt.to_double(tag.value)
                raise ValueError(
                    f"the radio runs at {given_hz:.10g} S/s, the waveform at {rate_hz:.10g}; "
                    f"set spacing_hz to {given_hz / self._num.fft_size:.12g}"
                )
        self._seen = end
        if aligner.epoch is not None:
            clock = {
                "epoch_seconds": aligner.epoch.seconds,
                "epoch_fraction": aligner.epoch.fraction,
                "elapsed_s": aligner.since_epoch(end) / rate_hz,
            }
            self.publish(messages.CLOCK_PORT, clock, wait=False)

    def _emit(self, aligned: Aligned, window: np.ndarray, out: np.ndarray) -> int:
        fields = {"cpi": aligned.cpi, "time_s": aligned.time_s, "zero_m": self._aligner.zero_m}
        if self._gives_grid:
            tag_cpi(self, fields | {"physical": True})
            return self._num.symbols
        tag_cpi(self, fields | {"delay_samples": aligned.early})
        out[: len(window)] = window
        out[: len(window)].reshape(self._num.symbols, -1)[aligned.turned] *= -1j
        return len(window)

    def finish(self) -> None:
        status = self._aligner.status
        if self._cpis:
            status.dropped = min(status.dropped, self._cpis - status.reported)


class FrameAligner(FramesAligner):
    """Finds each CPI in a radio's stream, checks it against the leakage, and demodulates it.

    Input: received samples. It follows `rx_time` tags if there are any, and locks on the
    leakage path either way. A damaged CPI is dropped and counted.
    Output: the channel grid, with the delay, DC offset and calibrated response removed; or,
    with output="samples", each good CPI's samples for the demapper.
    Ports: `async_msgs` in (from the sink and the burst timer), `clock` and `status` out.
    `bursts` says that the stream went through the burst timer. It ends after `cpis` (0: never).
    """

    def __init__(
        self,
        waveform: Waveform,
        calibration: Calibration | None = None,
        *,
        bursts: bool = True,
        output: str = "grid",
        cpis: int = 0,
        backend: str = "cpp",
    ) -> None:
        frames = OwnFrames(checked(waveform), flag("bursts", bursts), backend)
        super().__init__(frames, calibration, output, cpis, backend)
