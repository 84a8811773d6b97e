"""One start of a radio on a loopback cable, measured."""

import math
from typing import Any

import numpy as np

from ..blocks.gr_compat.running import run
from ..blocks.message_sink import MessageSink
from ..blocks.tap import FrameTap
from ..estimators.base import Options
from ..model.frame import Frame
from ..model.waveform import Waveform
from ..ofdm.modem import powers_of
from ..receiver.checkup import Start
from .live import no_lock, transceiver
from .radios import Radio
from .receiver import Receiver, RunError, connect_antennas

# So many CPIs give the leakage's level and phase, which then costs the rate next to nothing.
_MEASURED_CPIS = 16


def _leakage(frame: Frame) -> list[float]:
    """Its SNR per element; the variance of its phase from symbol to symbol, less what noise adds;
    and its phase on the last antenna against the first."""
    layout, values = frame.layout.parts[0], frame.values.astype(complex)
    weights, grid = layout.weights[layout.rows], values[0, layout.rows]
    static = (values * layout.weights).sum(axis=1) / np.maximum(layout.per_column, 1e-300)
    energies = weights @ powers_of(static[0])
    gains = (grid * weights) @ static[0].conj() / energies
    noise = (weights * powers_of(grid - np.outer(gains, static[0]))).sum() / layout.size + 1e-30
    variance = np.var(np.angle(gains)) - np.mean(noise / (2 * energies))
    return [energies.sum() / layout.size / noise, variance, np.angle(np.vdot(*static[[0, -1]]))]


def measure_start(radio: Radio, waveform: Waveform, cpis: int, lock_timeout_s: float) -> Start:
    """With the estimator running, as it would in `live`."""
    top, aligner, _ = transceiver(radio, waveform, None, cpis, lock_timeout_s)
    aligner.keep_channel_phases()
    statuses: list[dict[str, Any]] = []
    leakages: list[list[float]] = []

    def note(frame: Frame) -> None:
        if len(leakages) < _MEASURED_CPIS:
            leakages.append(_leakage(frame))

    Receiver(options=Options(remove_leakage=True)).attach(top, aligner, waveform.layout)
    connect_antennas(top, aligner, FrameTap(waveform.layout, False, note), waveform.antennas)
    top.msg_connect(aligner, "status", MessageSink(on_status=statuses.append), "status")
    failure = None
    try:
        run(top)
    except RunError as error:
        failure = str(error)
    status = aligner.status
    counts = {name: status[name] for name in Start._fields[:7]}
    peak = max((each["peak"] for each in statuses), default=0.0)
    if not leakages:
        return Start(**counts, peak=peak, failure=failure or no_lock(status))
    delays = [
        s["delay_samples"] for s in statuses if s["locked"] and s["delay_samples"] is not None
    ]
    snrs, variances, phases = np.transpose(leakages)
    return Start(
        **counts,
        peak=peak,
        failure=failure,
        delay_samples=float(np.median(delays)) if delays and radio.timed else None,
        leakage_db=10 * math.log10(np.median(snrs)),
        jitter_deg=math.degrees(math.sqrt(max(np.median(variances), 0))),
        channel_phase_deg=math.degrees(phases[-1]) if waveform.antennas > 1 else None,
    )
