"""The headline scene: strong leakage, a filter's droop, 25 still echoes and ten movers."""

from typing import Any

import numpy as np
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.model.numerology import symbol_edges
from gnuradio.sparse_isac.ofdm.bursts import Stamp, burst_period
from rig import Loop, captured

_RANDOM = np.random.default_rng(3)
STILL = [
    si.Target(range_m, 0, snr_db)
    for range_m, snr_db in zip(
        np.linspace(4, 82, 25) + _RANDOM.uniform(-1, 1, 25),
        [20, *_RANDOM.uniform(-5, 20, 24)],
        strict=True,
    )
]
MOVERS = [
    si.Target(*fields)
    for fields in zip(
        _RANDOM.uniform(8, 80, 10),
        [1.4, -5, 13, -14, 22, 6, -2.5, 9, -20, 28],
        np.linspace(-22, 15, 10),
        strict=True,
    )
]
LEAKAGE_DB, DROOP_DB, DELAY_SAMPLES = 35, 2, 165
# An odd number, so that neither of the estimator's two lanes sees one CPI twice in a row.
_DISTINCT_CPIS = 3
_LEVEL = 0.1
# The false alarms asked for are 0.01 in each CPI, so one of the three may hold one.
_MOST_FALSE = 1


def received(waveform: Any) -> np.ndarray:
    """(CPIs, samples of a burst's period), each with its own noise and phases."""
    num = waveform.numerology
    channel = si.TargetChannel(
        waveform, STILL + MOVERS, leakage_db=LEAKAGE_DB, hold_range=True, seed=1
    )
    samples = captured(si.Mapper(waveform, _DISTINCT_CPIS), si.Modulator(waveform), channel)
    side = (1 - 10 ** (-DROOP_DB / 20)) / 4
    samples = np.convolve(samples * _LEVEL / samples.std(), [side, 1 - 2 * side, side], "same")
    bursts = np.zeros((_DISTINCT_CPIS, burst_period(num)), np.complex64)
    bursts[:, DELAY_SAMPLES:][:, : num.cpi_samples] = samples.reshape(_DISTINCT_CPIS, -1)
    return bursts


class Bursts(Loop):
    """Stamps each CPI with its number, as the burst timer does."""

    def __init__(self, waveform: Any, bursts: np.ndarray, cpis: int, period_s: float = 0) -> None:
        super().__init__(bursts[0], cpis, period_s=period_s)
        self._bursts, self._stamp = bursts, Stamp(waveform.layout)
        self._edges = symbol_edges(waveform.numerology) + DELAY_SAMPLES

    def fill(self, out: np.ndarray) -> None:
        out[:] = self._bursts[len(self.left) % len(self._bursts)]
        for row in self._stamp.turned(len(self.left)):
            out[self._edges[row] : self._edges[row + 1]] *= 1j


def movers_found(reports: list[dict[str, Any]], cpis: int) -> int:
    """The fewest that any CPI has. Each CPI must be reported, with next to nothing else in it."""
    if len(reports) < cpis - 1:
        raise RuntimeError(f"{len(reports)} of {cpis} CPIs were reported")
    counts = []
    for report in reports:
        counts.append(
            sum(
                any(
                    abs(got["range_m"] - true.range_m) < 0.3
                    and abs(got["velocity_mps"] - true.velocity_mps) < 0.2
                    for got in report["targets"]
                )
                for true in MOVERS
            )
        )
        if len(report["targets"]) - counts[-1] > _MOST_FALSE:
            raise RuntimeError(f"wrong detections: {report}")
    return min(counts)
