"""Whole links, transmitter included: the flowgraph of `live`, on a radio that costs nothing."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.blocks.base import Block
from gnuradio.sparse_isac.blocks.ports import SAMPLES
from gnuradio.sparse_isac.estimators import Options
from gnuradio.sparse_isac.flowgraphs.live import transceiver, transmit
from gnuradio.sparse_isac.flowgraphs.radios import PRESETS, Radio
from gnuradio.sparse_isac.flowgraphs.receiver import Receiver
from gnuradio.sparse_isac.receiver.calibration import RadioIdentity
from gnuradio.sparse_isac.tracking.tracks import TrackOptions
from ours import run_with_window
from rig import Capture

CPIS, _WARM_UP_CPIS = 48, 10
_TARGETS = [
    si.Target(60, 14, -10, angle_deg=8),
    si.Target(110, -5, -15, angle_deg=30),
    si.Target(165, 8, -15, angle_deg=-25),
]


def _nr(is_scheduled: bool) -> Any:
    num = si.Numerology(3.5e9, 30e3, 612, 560, prefixes="nr")
    full = si.Waveform(num, np.ones(612))
    return replace(full, pilots="data", scheduler=si.Scheduler(0.4, 1)) if is_scheduled else full


def _b210() -> Any:
    preset = PRESETS["b210x2"]
    num = si.Numerology(5.8e9, preset.spacing_hz, preset.subcarriers, 720, preset.fft_size, 18)
    mask = si.allocate(num, active=50, seed=1, dc_null=True)
    return si.Waveform(num, mask, "data", dc_null=True, antennas_m="uniform:2")


WAVEFORMS = {
    "NR, fixed": lambda: _nr(False),
    "NR, scheduled": lambda: _nr(True),
    "B210, two antennas": _b210,
}


class _Playback(Block):
    """For each sample that is sent, gives the one that the emulated radio once received."""

    def __init__(self, heard: list[np.ndarray]) -> None:
        super().__init__([SAMPLES], [SAMPLES] * len(heard))
        self._heard = heard
        for port in range(len(heard)):
            self.set_min_output_buffer(port, 2**20)

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        first = self.nitems_read(0)
        count = min(len(inputs[0]), len(outputs[0]))
        for out, heard in zip(outputs, self._heard, strict=True):
            out[:count] = heard[first : first + count]
        self.consume(0, count)
        return count


def _radio(block: Any, waveform: Any) -> Radio:
    rate_hz, carrier_hz = waveform.numerology.sample_rate_hz, waveform.numerology.carrier_hz
    return Radio(block, block, RadioIdentity("", "", rate_hz, rate_hz, carrier_hz), False, False)


def _rehearsed(waveform: Any, flaws: str | None) -> list[np.ndarray]:
    top, captures = gr.top_block(), [Capture() for _ in range(waveform.antennas)]
    radio = si.EmulatedRadio(waveform, _TARGETS, timestamps=False, flaws=flaws, paced=False)
    transmit(top, _radio(radio, waveform), waveform, CPIS, "16qam", timed=False)
    for port, capture in enumerate(captures):
        top.connect((radio, port), capture)
    si.run(top)
    return [np.concatenate(capture.parts) for capture in captures]


def measure(name: str) -> dict[str, float]:
    """With two antennas there are also a B210's flaws, tracks and the window."""
    waveform, arrived, found = WAVEFORMS[name](), [], []
    is_whole = waveform.antennas > 1
    playback = _Playback(_rehearsed(waveform, "b210" if is_whole else None))
    top, aligner, _ = transceiver(_radio(playback, waveform), waveform, None, CPIS, 60, "16qam")

    def on_report(report: dict[str, Any]) -> None:
        arrived.append(time.perf_counter())
        found.append(len(report["targets"]))

    receiver = Receiver(options=Options(remove_static=True), on_report=on_report)
    receiver = replace(receiver, tracking=TrackOptions() if is_whole else None)
    attached = receiver.attach(top, aligner, waveform.layout)
    run_with_window(top, waveform, aligner, attached) if is_whole else si.run(top)
    if len(found) < CPIS - 1 or np.median(found) != len(_TARGETS):
        raise RuntimeError(f"{name}: the CPIs had so many detections: {found}")
    return {
        "ms_per_cpi": 1e3 * float(np.mean(np.diff(arrived[_WARM_UP_CPIS:]))),
        "cpi_ms": 1e3 * waveform.numerology.cpi_s,
    }
