"""The live flowgraph: the same for a USRP, a Soapy radio and the emulated one."""

import math
import time
import warnings
from dataclasses import replace
from typing import Any

from gnuradio import gr

from ..blocks.aligner import FrameAligner
from ..blocks.burst_timer import BurstTimer
from ..blocks.mapper import Mapper
from ..blocks.message_sink import MessageSink
from ..blocks.modulator import Modulator
from ..model.waveform import Waveform
from ..receiver.calibration import Calibration
from .radios import Radio
from .receiver import RunError

NO_LOCK = (
    "no lock: no steady leakage path of this waveform was found. Check the cabling, the gains "
    "and the waveform"
)
_LEAST_ATTEMPTS = 10


def at_rate(waveform: Waveform, sample_rate_hz: float) -> Waveform:
    """The waveform at the rate that the device gave."""
    num = waveform.numerology
    if math.isclose(sample_rate_hz, num.sample_rate_hz, rel_tol=1e-12):
        return waveform
    warnings.warn(
        f"the radio runs at {sample_rate_hz:.10g} S/s, not {num.sample_rate_hz:.10g}; its rate is"
        " used",
        stacklevel=2,
    )
    spacing_hz = sample_rate_hz / num.fft_size
    return replace(waveform, numerology=replace(num, spacing_hz=spacing_hz, symbol_period_s=None))  # type: ignore[arg-type]


class Supervisor:
    """Ends a run whose stream has stalled, or that has been without lock for too long."""

    def __init__(self, lock_timeout_s: float) -> None:
        self._timeout_s = lock_timeout_s
        self._lost_at: float | None = None
        self._attempts = 0

    def __call__(self, status: dict[str, Any]) -> None:
        if status["stalled"]:
            raise RunError(
                "the stream has stalled: the radio gives no samples. Try a lower rate, or check its"
                " link"
            )
        if status["locked"]:
            self._lost_at, self._attempts = None, 0
            return
        self._lost_at = self._lost_at or time.monotonic()
        self._attempts += 1
        if self._attempts > _LEAST_ATTEMPTS and time.monotonic() - self._lost_at > self._timeout_s:
            raise RunError(no_lock(status))


def no_lock(status: dict[str, Any]) -> str:
    return NO_LOCK + (". The receiver clips: lower the gains" if status["clipped"] else "")


def transceiver(
    radio: Radio,
    waveform: Waveform,
    calibration: Calibration | None,
    cpis: int,
    lock_timeout_s: float,
) -> tuple[Any, FrameAligner]:
    """A flowgraph from the mapper to the aligner, whose output is still to be connected."""
    if calibration is not None:
        calibration.require(radio.identity)
    top = gr.top_block()
    timer, aligner = (
        BurstTimer(waveform, radio.timed),
        FrameAligner(waveform, calibration, cpis=cpis),
    )
    top.connect(Mapper(waveform, cpis), Modulator(waveform), timer, radio.sink)
    top.connect(radio.source, aligner)
    top.msg_connect(aligner, "clock", timer, "clock")
    for sender in (timer, radio.sink) if radio.reports else (timer,):
        top.msg_connect(sender, "async_msgs", aligner, "async_msgs")
    top.msg_connect(aligner, "status", MessageSink(on_status=Supervisor(lock_timeout_s)), "status")
    return top, aligner
