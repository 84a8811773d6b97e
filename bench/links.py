"""Whole links, transmitter included: the flowgraph of `live`, on a radio that costs nothing."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gnuradio import gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.blocks.base import Block
from gnuradio.sparse_isac.blocks.ports import SAMPLES
from gnuradio.sparse_isac.estimators import Options
from gnuradio.sparse_isac.flowgraphs.live import transceiver, transmit
from gnuradio.sparse_isac.flowgraphs.radios import PRESETS, Radio
from gnuradio.sparse_isac.flowgraphs.receiver import Receiver
from gnuradio.sparse_isac.ofdm.bursts import burst_period
from gnuradio.sparse_isac.receiver.calibration import RadioIdentity
from rig import HELD_LOAD, SLOW_CPIS, SLOW_PERIOD_S, WARM_UP_CPIS, Capture

CPIS, _ROUNDS = 140, 5
_TARGETS = [
    si.Target(60, 14, -10, angle_deg=8, body="car"),
    si.Target(110, -1.4, -15, angle_deg=30, body="walker"),
    si.Target(165, 6, -15, angle_deg=-25, body="cyclist"),
]
# A body's report lies this near its centre, in m; and it may fade in this share of the CPIs.
_NEAR_M, _MOST_FADED = 8, 0.15


def _nr(is_scheduled: bool) -> Any:
    num = si.Numerology(3.5e9, 30e3, 612, 560, prefixes="nr")
    full = si.Waveform(num, np.ones(612))
    return replace(full, pilots="data", scheduler=si.Scheduler(0.4, 1)) if is_scheduled else full


def _b210(antennas: int, transmitters_m: str | None = None) -> Any:
    preset = PRESETS["b210"]
    num = si.Numerology(5.8e9, preset.spacing_hz, preset.subcarriers, 720, preset.fft_size, 18)
    mask = si.allocate(num, active=50, seed=1, dc_null=True)
    antennas_m = "uniform:2" if antennas > 1 else None
    return si.Waveform(
        num, mask, dc_null=True, antennas_m=antennas_m, transmitters_m=transmitters_m
    )


class Link(NamedTuple):
    waveform: Callable[[], Any]
    max_range_m: float | None = None


LINKS = {
    "B210, one antenna": Link(partial(_b210, 1)),
    "B210, two antennas": Link(partial(_b210, 2)),
    "B210, two by two": Link(partial(_b210, 2, "uniform:2")),
    "B210, one antenna, to 1500 m": Link(partial(_b210, 1), 1500),
    "NR, fixed": Link(partial(_nr, False)),
    "NR, scheduled": Link(partial(_nr, True)),
}


class _Playback(Block):
    """For each sample that is sent, gives the one that the emulated radio once received.

    It gives the `period` samples of a CPI in each `period_s`, and notes when they have `left`.
    The first CPI ends at the sample `end`.
    """

    def __init__(
        self, heard: list[np.ndarray], period: int, period_s: float, senders: int, end: int
    ) -> None:
        super().__init__([SAMPLES] * senders, [SAMPLES] * len(heard))
        self._heard, self._period, self._period_s = heard, period, period_s
        self._end = end
        self.left: list[float] = []
        for port in range(len(heard)):
            self.set_min_output_buffer(port, 2**20)

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        first = self.nitems_read(0)
        count = min(*map(len, inputs), len(outputs[0]), self._end - first)
        if first + count == self._end:
            self._end += self._period
            if len(self.left) < WARM_UP_CPIS:  # Slowly, so that no backlog is left from it.
                self._due = time.perf_counter() + self._period_s
            self._due += max(self._period_s, SLOW_PERIOD_S * (len(self.left) < SLOW_CPIS))
            time.sleep(max(self._due - time.perf_counter(), 0))
            self.left.append(time.perf_counter())
        for out, heard in zip(outputs, self._heard, strict=True):
            out[:count] = heard[first : first + count]
        self.consume_each(count)
        return count


def _radio(block: Any, waveform: Any) -> Radio:
    rate_hz, carrier_hz = waveform.numerology.sample_rate_hz, waveform.numerology.carrier_hz
    return Radio(block, block, RadioIdentity("", "", rate_hz, rate_hz, carrier_hz), False, False)


def rehearsed(waveform: Any, cpis: int = CPIS) -> list[np.ndarray]:
    """What each antenna of an emulated B210, with all its flaws, receives."""
    top, captures = gr.top_block(), [Capture() for _ in range(waveform.antennas)]
    radio = si.EmulatedRadio(waveform, _TARGETS, timestamps=False, flaws="b210", paced=False)
    transmit(top, _radio(radio, waveform), waveform, cpis, "16qam", timed=False)
    for port, capture in enumerate(captures):
        top.connect((radio, port), capture)
    si.run(top)
    return [np.concatenate(capture.parts) for capture in captures]


def _require_found(reports: list[dict[str, Any]], cpis: int) -> None:
    found = sum(
        any(
            abs(got["range_m"] - true.range_m + true.velocity_mps * report["time_s"]) < _NEAR_M
            for got in report["targets"]
        )
        for report in reports
        for true in _TARGETS
    )
    if len(reports) < cpis - 1 or found < (1 - _MOST_FADED) * len(_TARGETS) * cpis:
        raise RuntimeError(f"{len(reports)} of {cpis} CPIs were reported, with {found} bodies")


def _run(
    link: Link, heard: list[np.ndarray], period_s: float, end: int = 1
) -> tuple[np.ndarray, np.ndarray, int]:
    """When each CPI's last sample left the radio, and when its detections came. Last, the sample at
    which the first CPI was found to end, which a paced run needs."""
    waveform, arrived, reports = link.waveform(), [], []
    playback = _Playback(
        heard, burst_period(waveform.numerology), period_s, waveform.transmitters, end
    )
    radio = _radio(playback, waveform)
    top, aligner, _ = transceiver(radio, waveform, None, CPIS, 60, "16qam", False, link.max_range_m)

    def on_report(report: dict[str, Any]) -> None:
        arrived.append(time.perf_counter())
        reports.append(report)

    receiver = Receiver(options=Options(remove_static=True), on_report=on_report)
    receiver.attach(top, aligner, waveform.layout)
    si.run(top)
    _require_found(reports, CPIS)
    timed = slice(WARM_UP_CPIS, CPIS - 2)
    acquisition = aligner._acquisition
    start = acquisition.clock.heard_at(0) + acquisition._first_cpi * burst_period(
        waveform.numerology
    )
    end = math.ceil(start) + waveform.numerology.cpi_samples
    return np.array(playback.left[timed]), np.array(arrived[timed]), end


def measure(name: str) -> dict[str, float]:
    """The latency is at the radio's pace, or at the pace that the link holds where that is less."""
    link = LINKS[name]
    num, heard = link.waveform().numerology, rehearsed(link.waveform())
    runs = [_run(link, heard, 0) for _ in range(_ROUNDS)]
    each_s, end = float(np.median([np.mean(np.diff(run[1])) for run in runs])), runs[0][2]
    period_s = max(burst_period(num) / num.sample_rate_hz, each_s / HELD_LOAD)
    left, arrived, _ = _run(link, heard, period_s, end)
    return {
        "ms_per_cpi": 1e3 * each_s,
        "cpi_ms": 1e3 * num.cpi_s,
        "latency_ms": 1e3 * float(np.median(arrived - left)),
        "latency_99_ms": 1e3 * float(np.quantile(arrived - left, 0.99)),
        "latency_period_ms": 1e3 * period_s,
    }
