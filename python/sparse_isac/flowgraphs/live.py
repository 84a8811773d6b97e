"""The live flowgraph: the same for a USRP, a Soapy radio and the emulated one."""

import math
import time
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

from gnuradio import blocks, gr

from ..blocks.aligner import FrameAligner
from ..blocks.burst_timer import BurstTimer
from ..blocks.mapper import Mapper
from ..blocks.message_sink import MessageSink
from ..blocks.modulator import Modulator
from ..model.waveform import Waveform
from ..receiver.calibration import Calibration
from .radios import Radio
from .receiver import RunError, connect_antennas
from .transmitter import connect_transmitters, fed_mapper

_LEAST_ATTEMPTS = 10
_SILENCE_SAMPLES = 2**19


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
    return f"no lock: {status['cause']}"


class Transceiver(NamedTuple):
    """`mapper` is None where another radio sends."""

    top: Any
    aligner: FrameAligner
    mapper: Mapper | None


def transmit(
    top: Any, radio: Radio, waveform: Waveform, cpis: int, modulation: str, timed: bool
) -> tuple[Mapper, BurstTimer]:
    mapper, timer = fed_mapper(top, waveform, cpis, modulation), BurstTimer(waveform, timed)
    connect_transmitters(top, waveform, mapper, Modulator(waveform), timer, radio.sink)
    if radio.has_idle_transmitter:
        silence = blocks.null_source(gr.sizeof_gr_complex)
        # The sink takes as little from each input as from the one that has least.
        silence.set_min_output_buffer(0, _SILENCE_SAMPLES)
        top.connect(silence, (radio.sink, 1))
    return mapper, timer


def transmitter(radio: Radio, waveform: Waveform, cpis: int, modulation: str) -> Any:
    """A flowgraph that only sends. With no receiver to give the time, the stream is untimed."""
    top = gr.top_block()
    transmit(top, radio, waveform, cpis, modulation, timed=False)
    if radio.source is not None:  # The emulated radio is one block.
        connect_antennas(
            top, radio.source, blocks.null_sink(gr.sizeof_gr_complex), waveform.antennas
        )
    return top


def transceiver(
    radio: Radio,
    waveform: Waveform,
    calibration: Calibration | None,
    cpis: int,
    lock_timeout_s: float,
    modulation: str = "qpsk",
    remote: bool = False,
    max_range_m: float | None = None,
) -> Transceiver:
    """A flowgraph up to the aligner, whose output is still to be connected.

    `remote`: another radio sends. The emulated radio stands for both.
    """
    if calibration is not None:
        calibration.require(radio.identity)
    top = gr.top_block()
    aligner = FrameAligner(
        waveform,
        calibration,
        cpis=cpis,
        remote=remote,
        max_range_m=max_range_m,
        live=radio.is_live or None,
    )
    aligner.explains = False
    connect_antennas(top, radio.source, aligner, waveform.antennas)
    top.msg_connect(aligner, "status", MessageSink(on_status=Supervisor(lock_timeout_s)), "status")
    if remote:
        if radio.sink is not None:
            transmit(top, radio, waveform, 0, modulation, timed=False)
        return Transceiver(top, aligner, None)
    mapper, timer = transmit(top, radio, waveform, cpis, modulation, radio.timed)
    top.msg_connect(aligner, "clock", timer, "clock")
    if waveform.varies:
        top.msg_connect(mapper, "sent", aligner, "sent")
    for sender in (timer, radio.sink) if radio.reports else (timer,):
        top.msg_connect(sender, "async_msgs", aligner, "async_msgs")
    return Transceiver(top, aligner, mapper)
