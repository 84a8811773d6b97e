"""Measuring a radio's delay and response."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..blocks.base import DONE, Block
from ..blocks.frames import FrameGatherer
from ..blocks.framing import Framing
from ..blocks.gr_compat.running import run, stop_flowgraph
from ..blocks.message_sink import MessageSink
from ..blocks.ports import grid_ports
from ..model.frame import Frame
from ..model.waveform import Waveform
from ..ofdm.modem import powers_of
from ..receiver.calibration import Calibration
from ..receiver.response import Source, fit_channels
from .live import no_lock, transceiver
from .radios import Radio
from .receiver import RunError, connect_antennas

# A response's error is put on every echo. At this level it is that of a good converter's ripple;
# above it, a calibration can do more harm than none.
WORST_ERROR_DB = -45


def sounding(waveform: Waveform) -> Waveform:
    """The waveform on every subcarrier, so that one calibration serves any allocation. Its
    transmitters take turns, so that each has them all."""
    mask = np.ones(waveform.numerology.subcarriers, bool)
    plain: dict[str, Any] = {
        "pilots": "qpsk",
        "payload": False,
        "sense_payload": False,
        "scheduler": None,
    }
    return replace(waveform, mask=mask, transmitter="turns", **plain)


class _StillChannel(Block):
    """Adds up so many frames, each with its oscillator's phase taken out; then calls `on_done`."""

    def __init__(self, waveform: Waveform, cpis: int, on_done: Callable[[], None]) -> None:
        super().__init__(grid_ports(waveform.layout))
        self._framing, self._gatherer = (
            Framing(waveform.numerology, ports=waveform.antennas),
            FrameGatherer(waveform.layout),
        )
        self._wanted, self._on_done, self.cpis = cpis, on_done, 0
        self._sums = np.zeros((waveform.layout.channels, waveform.numerology.subcarriers), complex)
        self._counts = np.zeros(self._sums.shape)
        self._energies = np.zeros(len(self._sums))

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = self._framing.run(self, min(map(len, inputs)))
        if self._gatherer.take(self, self._framing, inputs, count):
            self._add(self._gatherer.frame())
        if self.cpis < self._wanted:
            return 0
        self._on_done()
        return DONE

    def _add(self, frame: Frame) -> None:
        layout, grids = frame.layout, frame.layout.split(frame.values).astype(complex)
        sums = grids.sum(axis=1)
        self._sums[:, layout.columns] += sums * np.exp(-1j * np.angle(sums[0].sum()))
        self._counts[:, layout.columns] += layout.per_channel_column
        self._energies += powers_of(grids).sum(axis=(1, 2))
        self.cpis += 1

    def result(self) -> tuple[np.ndarray, np.ndarray]:
        """(channels, subcarriers): the channel, and its variance."""
        counts = self._counts
        still = self._sums / np.maximum(counts, 1)
        signals = (powers_of(still) * counts).sum(axis=1)
        # Single precision is the least noise that there can be.
        noises = np.maximum(self._energies - signals, 1e-12 * signals)[:, None]
        noises /= np.maximum(counts - 1, 0).sum(axis=1, keepdims=True).clip(1)
        return still, np.divide(noises, counts, out=np.full(still.shape, np.inf), where=counts > 0)


def calibrate(
    radio: Radio,
    waveform: Waveform,
    source: Source,
    cpis: int,
    lock_timeout_s: float,
    keeps_phases: bool = False,
) -> Calibration:
    """It sends until `cpis` good ones have come. A radio that `keeps_phases` has the same between
    its channels at each start."""
    num, delays = waveform.numerology, []
    top, aligner, _ = transceiver(radio, waveform, None, 0, lock_timeout_s)

    def note(status: dict[str, Any]) -> None:
        if status["locked"] and status["delay_samples"] is not None:
            delays.append(status["delay_samples"])

    channel = _StillChannel(waveform, cpis, lambda: stop_flowgraph(top))
    if keeps_phases:
        aligner.keep_channel_phases()
    connect_antennas(top, aligner, channel, waveform.antennas)
    top.msg_connect(aligner, "status", MessageSink(on_status=note), "status")
    run(top)
    status = aligner.status
    if not status["reported"]:
        raise RunError(no_lock(status))
    if channel.cpis < cpis:
        raise RunError("the measurement was interrupted, and nothing was saved")
    if status["clipped"]:
        raise RunError("the receiver clips, which would bend the response; lower the gains")
    fit, leakage_rad = fit_channels(*channel.result(), waveform.layout, source)
    error_db = 10 * math.log10(fit.error)
    if error_db > WORST_ERROR_DB:
        raise RunError(
            "the response is too noisy to use, and nothing was saved: its error is "
            f"{error_db:.0f} dB, and {WORST_ERROR_DB} is the most. Raise the gain by "
            f"{error_db - WORST_ERROR_DB + 10:.0f} dB, or give more --cpis"
        )
    # An underflow shifts the stream for some CPIs, which the median leaves out.
    delay = float(np.median(delays)) + fit.to_leakage if delays and radio.timed else None
    phases = None if keeps_phases else leakage_rad
    positions = waveform.antennas_m or (0.0,), waveform.transmitters_m or (0.0,)
    return Calibration(
        radio.identity, delay, fit.to_zero, num.fft_size, fit.response, error_db, phases, *positions
    )
