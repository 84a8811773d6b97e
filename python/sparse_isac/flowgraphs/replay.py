"""A recording through the estimators."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr

from ..blocks.aligner import FrameAligner, TransmissionAligner
from ..blocks.demodulator import Demodulator
from ..blocks.gr_compat.running import run
from ..blocks.recording import SamplePlayer, SentPlayer
from ..files.recording import Recording, Session
from ..files.samples import Samples
from ..model.antennas import Positions
from ..model.gates import RangeGates
from ..model.layout import Layout
from ..model.numerology import Numerology
from ..ofdm.reference import ReferenceTransmission
from ..ofdm.transmission import Transmission
from ..receiver.search.correlator import STAGES, Correlator, Match
from .receiver import Receiver, RunError, connect_antennas
from .window import run_with_display

# A recording as long as its reference lacks the last echoes. This share of a CPI may be missing.
_TAIL_SHARE = 1 / 8
# A flowgraph cannot stop during a work call.
_LONGEST_PAUSE_S = 0.5


class Watching(NamedTuple):
    """`on_progress` is given the share of the samples that has been played. With a `display` or
    a page, they are played no faster than they were received."""

    on_progress: Callable[[float], None]
    display: bool = False
    stays_open: bool = False
    has_page: bool = False

    def player(self, recording: Recording, rate_hz: float, tail: int = 0) -> SamplePlayer:
        began: list[float] = []

        def on_progress(samples: int) -> None:
            self.on_progress(samples / recording.length)
            if self.display or self.has_page:
                began[:] = began or [time.monotonic()]
                early_s = began[0] + samples / rate_hz - time.monotonic()
                time.sleep(min(max(early_s, 0), _LONGEST_PAUSE_S))

        return SamplePlayer(recording, tail, on_progress)

    def run(self, top: Any, grids: Any, receiver: Receiver, layout: Layout) -> None:
        attached = receiver.attach(top, grids, layout)
        if self.display:
            run_with_display(top, layout, False, receiver.options, grids, attached, self.stays_open)
        else:
            run(top)


def replay_own(
    recording: Recording, session: Session, receiver: Receiver, watching: Watching
) -> dict[str, Any] | None:
    """Returns the aligner's last status, if the recording needs one."""
    waveform, backend = session.waveform, receiver.options.backend
    if recording.sent is not None and not recording.sent.count:
        raise ValueError(
            "the waveform differs in each CPI, and the .sent file that says how is missing or "
            "empty; put it beside the recording, or give what was sent with --reference"
        )
    if len(recording.channels) != waveform.antennas:
        raise ValueError(
            f"the recording has {len(recording.channels)} channels, "
            f"and its waveform {waveform.antennas} antennas"
        )
    _check_length(recording, waveform.numerology.cpi_samples)
    top, player = gr.top_block(), watching.player(recording, waveform.numerology.sample_rate_hz)
    if session.bursts:
        aligner = FrameAligner(
            waveform,
            session.calibration,
            cpis=session.cpis,
            backend=backend,
            remote=session.remote,
            max_range_m=receiver.max_range_m,
        )
        top.msg_connect(player, "sent", aligner, "sent")
        return _through(top, player, aligner, receiver, waveform.layout, watching)
    demodulator = Demodulator(waveform, backend, max_range_m=receiver.max_range_m)
    connect_antennas(top, player, demodulator, waveform.antennas)
    if recording.sent is not None:
        sent = SentPlayer(recording.sent, waveform)
        connect_antennas(top, sent, demodulator, waveform.transmitters, waveform.antennas)
    watching.run(top, demodulator, receiver, waveform.layout)
    return None


def replay_foreign(
    recording: Recording,
    transmission: ReferenceTransmission,
    receiver: Receiver,
    antennas_m: Positions | None,
    watching: Watching,
    keeps_phases: bool = False,
) -> dict[str, Any]:
    num = transmission.num
    tail = int(_TAIL_SHARE * num.cpi_s * num.sample_rate_hz)
    spare = transmission.longest - round(num.cpi_s * num.sample_rate_hz)
    aligner = TransmissionAligner(
        transmission,
        backend=receiver.options.backend,
        paces_search=False,
        gates=_gates(transmission, receiver.max_range_m),
        antennas=len(recording.channels),
    )
    if keeps_phases:
        aligner.keep_channel_phases()
    player = watching.player(replace(recording, session=None), num.sample_rate_hz, tail + spare)
    try:
        _check_length(recording, transmission.longest - spare - tail)
        status = _through(
            gr.top_block(),
            player,
            aligner,
            receiver,
            _any_layout(num, transmission.columns, antennas_m),
            watching,
        )
    except RunError as error:
        status = {"reported": 0, "cause": str(error).removeprefix("no lock: ")}
    if not status["reported"] and (
        datatype := _datatype_that_matches(recording.samples, transmission)
    ):
        status["cause"] = (
            f"the sample type is wrong. The samples were read as {recording.samples.datatype}, and "
            f"they match the reference as {datatype}; give --datatype {datatype}, or mend "
            "core:datatype"
        )
    return status


def _gates(transmission: Transmission, max_range_m: float | None) -> RangeGates | None:
    """They are spaced for the comb, if any, that the first CPI shows."""
    if not max_range_m:
        return None
    num, columns, sent = transmission.num, transmission.columns, transmission.sent(0)
    assert sent is not None
    return RangeGates(Layout.of_powers(num, columns, sent.elements != 0), max_range_m)


def _any_layout(num: Numerology, columns: np.ndarray, antennas_m: Positions | None) -> Layout:
    """Each CPI brings its own weights and times."""
    return Layout.of_powers(
        num, columns, np.ones((num.symbols, columns.size), bool), antennas_m=antennas_m
    )


def _datatype_that_matches(samples: Samples, transmission: Transmission) -> str | None:
    correlator, stages = Correlator(transmission), (STAGES[0], STAGES[1])

    def matches(reading: Samples) -> bool:
        count = min(reading.length, stages[-1].length)
        part = reading.read((reading.length - count) // 2, count)
        return count > 0 and any(isinstance(x, Match) for x in correlator.search(part, 0, stages))

    if matches(samples):
        return None

    def is_near_rails(reading: Samples) -> bool:
        """Unsigned samples match when they are read as signed too, but lie at both rails."""
        return bool(np.median(np.abs(reading.read(0, min(reading.length, 4096)))) > 1)

    others = sorted(samples.other_readings(), key=is_near_rails)
    return next((other.datatype for other in others if matches(other)), None)


def _check_length(recording: Recording, least: int) -> None:
    if recording.length < least:
        raise RunError(
            f"no lock: the recording is too short. It has {recording.length} samples, and "
            f"one CPI needs {least}"
        )


def _through(
    top: Any,
    player: SamplePlayer,
    aligner: TransmissionAligner,
    receiver: Receiver,
    layout: Layout,
    watching: Watching,
) -> dict[str, Any]:
    aligner.explains = False
    connect_antennas(top, player, aligner, layout.antennas)
    watching.run(top, aligner, receiver, layout)
    return aligner.status
