"""The samples, the source and the stopwatch that all contenders share."""

import time
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.blocks.base import DONE, Block
from gnuradio.sparse_isac.estimators import crew

TARGETS = [si.Target(30.3, 10.0, -10), si.Target(55.7, -5.0, -10), si.Target(74.1, 18.0, -15)]
# The rates are those of a long run. So the estimator's workers start at once, and the first CPIs
# come slowly until they are ready. The next ones fill every buffer, and map its pages.
crew.START_S = 0
SLOW_CPIS, SLOW_PERIOD_S, WARM_UP_CPIS = 12, 0.09, 32
# The targets move through so many CPIs, and then start again.
DISTINCT_CPIS = 15
_LOOP_S = 0.1
# Latency is measured at the real rate, or at this share of the machine's where that is less.
HELD_LOAD = 0.6


def waveform(subcarriers: int = 1000, symbols: int = 720) -> Any:
    size = si.Numerology(24e9, 120e3, subcarriers, symbols).fft_size
    num = si.Numerology(24e9, 120e3, subcarriers, symbols, cp_samples=size * 9 // 128)
    return si.Waveform(num, si.allocate(num, active=subcarriers // 5, seed=1))


class Capture(Block):
    def __init__(self, width: int = 1) -> None:
        super().__init__([(np.complex64, width)])
        self.parts: list[np.ndarray] = []

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self.parts.append(inputs[0].copy())
        self.consume(0, len(inputs[0]))
        return 0


def captured(*chain: Any, width: int = 1) -> np.ndarray:
    top, capture = gr.top_block(), Capture(width)
    top.connect(*chain, capture)
    si.run(top)
    return np.concatenate(capture.parts)


def received(sent: Any, leakage_db: float | None = None) -> np.ndarray:
    return heard(sent, si.TargetChannel(sent, TARGETS, leakage_db=leakage_db, seed=1))


def heard(sent: Any, channel: Any) -> np.ndarray:
    """(CPIs, samples)"""
    samples = captured(si.Mapper(sent, DISTINCT_CPIS), si.Modulator(sent), channel)
    return samples.reshape(DISTINCT_CPIS, -1)


class Loop(Block):
    """Plays some CPIs again and again from memory, and notes when each one has left.

    Behind full buffers, those times give the steady rate of whatever is connected.
    """

    def __init__(
        self, played: np.ndarray, cpis: int, tagged: bool = False, period_s: float = 0
    ) -> None:
        super().__init__([], [(np.complex64, played[0, 0].size)])
        self._played, self._cpis, self._tagged, self._period_s = played, cpis, tagged, period_s
        self.left: list[float] = []
        self.reserve(played.shape[1])

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if len(self.left) == self._cpis:
            return DONE
        size = self._played.shape[1]
        if self._tagged:
            self.add_item_tag(
                0, self.nitems_written(0), pmt.intern("packet_len"), pmt.from_long(size)
            )
        self.fill(outputs[0][:size])
        if len(self.left) < SLOW_CPIS:
            time.sleep(SLOW_PERIOD_S)
        if self._period_s:
            if len(self.left) < WARM_UP_CPIS:  # Slowly, so that no backlog is left from it.
                self._due = time.perf_counter() + 3 * self._period_s
            self._due += self._period_s
            time.sleep(max(self._due - time.perf_counter(), 0))
        self.left.append(time.perf_counter())
        return size

    def fill(self, out: np.ndarray) -> None:
        out[:] = self._played[len(self.left) % len(self._played)]

    def ms_per_cpi(self, warm_up: int = WARM_UP_CPIS) -> float:
        return 1e3 * (self.left[-1] - self.left[warm_up]) / (len(self.left) - 1 - warm_up)


def median_ms(work: Callable[[], object], repeats: int) -> float:
    return 1e3 * float(np.median(timeit.repeat(work, number=1, repeat=repeats)))


def discard(width: int = 1, item_bytes: int = 8) -> Any:
    return blocks.null_sink(item_bytes * width)


def require_right(reports: list[dict[str, Any]], cpis: int) -> None:
    """Every CPI must be reported, with the three targets as its strongest."""
    if len(reports) != cpis:
        raise RuntimeError(f"{len(reports)} of {cpis} CPIs were reported")
    for report in reports:
        found = sorted(report["targets"][: len(TARGETS)], key=lambda target: target["range_m"])
        if len(found) != len(TARGETS) or any(
            abs(got["range_m"] - true.range_m) > 0.1 + abs(true.velocity_mps) * _LOOP_S
            or abs((got["velocity_mps"] or true.velocity_mps) - true.velocity_mps) > 0.1
            for got, true in zip(found, TARGETS, strict=True)
        ):
            raise RuntimeError(f"wrong detections: {report}")
