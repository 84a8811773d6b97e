"""Measuring a radio's delay and response."""

from dataclasses import replace

import numpy as np

from ..blocks.base import Block
from ..blocks.framing import Framing
from ..blocks.wiring import run
from ..model.waveform import Waveform
from ..receiver.calibration import Calibration, fit_response
from .live import no_lock, transceiver
from .radios import Radio
from .receiver import RunError


def sounding(waveform: Waveform) -> Waveform:
    """The waveform on every subcarrier, so that one calibration serves any allocation."""
    return replace(
        waveform, mask=np.ones(waveform.numerology.subcarriers, bool), pilots="qpsk", payload=False
    )


class _StaticChannel(Block):
    """The mean of the grids, with each CPI's LO phase taken out."""

    def __init__(self, waveform: Waveform) -> None:
        super().__init__([(np.complex64, waveform.width)])
        self._framing = Framing(waveform.numerology)
        self.total, self._cpi = np.zeros((2, waveform.width), complex)

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = self._framing.run(self, len(inputs[0]))
        self._cpi += inputs[0][:count].sum(axis=0, dtype=complex)
        if self._framing.advance(self, count):
            self.total += self._cpi * np.exp(-1j * np.angle(self._cpi.sum()))
            self._cpi[:] = 0
        return 0


def calibrate(
    radio: Radio,
    waveform: Waveform,
    reflector_m: float | None,
    cable_m: float,
    cpis: int,
    lock_timeout_s: float,
) -> Calibration:
    """On a loopback, unless a reflector's range is given."""
    num = waveform.numerology
    top, aligner = transceiver(radio, waveform, None, cpis, lock_timeout_s)
    channel = _StaticChannel(waveform)
    top.connect(aligner, channel)
    run(top)
    status = aligner.status
    if not status["reported"]:
        raise RunError(no_lock(status))
    if status["reported"] + status["dropped"] < cpis // 2:
        raise RunError("the measurement was interrupted, and nothing was saved")
    if status["clipped"]:
        raise RunError("the receiver clips, which would bend the response; lower the gains")
    still, used = np.zeros(num.subcarriers, complex), np.zeros(num.subcarriers, bool)
    still[waveform.columns], used[waveform.columns] = channel.total, True
    response, to_leakage, to_zero = fit_response(still, used, num, reflector_m, cable_m)
    delay = None if status["delay_samples"] is None else status["delay_samples"] + to_leakage
    return Calibration(radio.identity, delay, to_zero, num.fft_size, response)
