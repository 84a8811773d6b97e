"""A recording through the estimators."""

import math
from typing import Any

from gnuradio import gr

from ..blocks.aligner import FrameAligner, FramesAligner
from ..blocks.demodulator import Demodulator
from ..blocks.recording import SamplePlayer
from ..blocks.wiring import run
from ..files.recording import Recording, Session
from ..model.numerology import Numerology
from ..ofdm.reference import ReferenceFrames
from .receiver import Receiver, RunError


def replay_own(recording: Recording, session: Session, receiver: Receiver) -> dict[str, Any] | None:
    """Returns the aligner's last status, if the recording needs one."""
    waveform, backend = session.waveform, receiver.options.backend
    _check_length(recording, waveform.numerology)
    if session.bursts:
        aligner = FrameAligner(waveform, session.calibration, cpis=session.cpis, backend=backend)
        return _through(recording, aligner, receiver, waveform.layout)
    if waveform.streams_data:
        raise ValueError(
            "the recording's pilots were streamed data; give what was sent with --reference"
        )
    top, demodulator = gr.top_block(), Demodulator(waveform, backend)
    top.connect(SamplePlayer(recording), demodulator)
    receiver.attach(top, demodulator, waveform.layout)
    run(top)
    return None


def replay_foreign(
    recording: Recording, reference: Recording, num: Numerology, receiver: Receiver
) -> dict[str, Any]:
    rates = (recording.sample_rate_hz, reference.sample_rate_hz)
    if rates[0] and rates[1] and not math.isclose(rates[0], rates[1], rel_tol=1e-6):
        raise ValueError(
            f"no lock is possible: the recording is at {rates[0]:.10g} S/s and the reference at "
            f"{rates[1]:.10g}; they must have the same sample rate"
        )
    _check_length(recording, num)
    backend = receiver.options.backend
    frames = ReferenceFrames(reference.samples.read, reference.samples.length, num, backend)
    aligner = FramesAligner(frames, None, "grid", 0, backend)
    return _through(recording, aligner, receiver, frames.layout, follows_zeros=frames.varies)


def _check_length(recording: Recording, num: Numerology) -> None:
    if recording.samples.length < num.cpi_samples:
        raise RunError(
            f"no lock: the recording has {recording.samples.length} samples, and one CPI takes"
            f" {num.cpi_samples}"
        )


def _through(
    recording: Recording,
    aligner: FramesAligner,
    receiver: Receiver,
    layout: Any,
    **block_options: Any,
) -> dict[str, Any]:
    top = gr.top_block()
    top.connect(SamplePlayer(recording), aligner)
    receiver.attach(top, aligner, layout, **block_options)
    run(top)
    return aligner.status
