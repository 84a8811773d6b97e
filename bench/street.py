"""The headline scenes: strong leakage, a filter's droop, 25 still echoes and ten movers."""

from typing import Any

import numpy as np
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.model.numerology import symbol_edges
from gnuradio.sparse_isac.ofdm.bursts import Stamp, burst_period
from rig import DISTINCT_CPIS, Loop, heard

_RANDOM = np.random.default_rng(3)
STILL = [
    si.Target(range_m, 0, snr_db)
    for range_m, snr_db in zip(
        np.linspace(4, 82, 25) + _RANDOM.uniform(-1, 1, 25),
        [20, *_RANDOM.uniform(-5, 20, 24)],
        strict=True,
    )
]
_POINTS = [
    si.Target(*fields)
    for fields in zip(
        _RANDOM.uniform(8, 80, 10),
        [1.4, -5, 13, -14, 22, 6, -2.5, 9, -20, 28],
        np.linspace(-22, 15, 10),
        strict=True,
    )
]
# A car's range, velocity and SNR; and a walker's.
_CARS = [(21, 13, 15), (38, -9, 8), (56, 20, 0), (74, -15, -7)]
_WALKERS = [
    (9, 1.4, 10),
    (14, -1.2, 4),
    (29, 1.6, 0),
    (46, -1.5, -4),
    (64, 1.3, -8),
    (81, -1.4, -12),
]
MOVERS = {
    "points": _POINTS,
    "bodies": [si.Target(*car, body="car") for car in _CARS]
    + [si.Target(*walker, body="walker") for walker in _WALKERS],
}
LEAKAGE_DB, DROOP_DB, DELAY_SAMPLES = 35, 2, 165
_LEVEL = 0.1
# In m and m/s, for each kind of target; and in m, how far from any a report is a false alarm.
_NEAR, _ELSEWHERE_M = {None: (0.3, 0.2), "walker": (0.7, 0.8), "car": (2.5, 1.0)}, 4
# In a CPI, on average.
_MOST_FALSE = 0.5


def received(waveform: Any, name: str) -> np.ndarray:
    """(CPIs, samples of a burst's period), each with its own noise and phases."""
    num = waveform.numerology
    channel = si.TargetChannel(waveform, STILL + MOVERS[name], leakage_db=LEAKAGE_DB, seed=1)
    samples = heard(waveform, channel).ravel()
    side = (1 - 10 ** (-DROOP_DB / 20)) / 4
    samples = np.convolve(samples * _LEVEL / samples.std(), [side, 1 - 2 * side, side], "same")
    bursts = np.zeros((DISTINCT_CPIS, burst_period(num)), np.complex64)
    bursts[:, DELAY_SAMPLES:][:, : num.cpi_samples] = samples.reshape(DISTINCT_CPIS, -1)
    return bursts


class Bursts(Loop):
    """Stamps each CPI with its number, as the burst timer does."""

    def __init__(self, waveform: Any, bursts: np.ndarray, cpis: int, period_s: float = 0) -> None:
        super().__init__(bursts, cpis, period_s=period_s)
        self._stamp = Stamp(waveform.layout)
        self._edges = symbol_edges(waveform.numerology) + DELAY_SAMPLES

    def fill(self, out: np.ndarray) -> None:
        super().fill(out)
        for row in self._stamp.turned(len(self.left)):
            out[self._edges[row] : self._edges[row + 1]] *= 1j


def movers_found(
    reports: list[dict[str, Any]], cpis: int, movers: list[Any], cpi_s: float
) -> float:
    """In a CPI, on average. Each CPI must be reported, with next to nothing else in it."""
    if len(reports) < cpis - 1:
        raise RuntimeError(f"{len(reports)} of {cpis} CPIs were reported")
    found = false = 0
    near = np.array([_NEAR[mover.body] for mover in movers])
    for report in reports:
        elapsed_s = report["cpi"] % DISTINCT_CPIS * cpi_s
        truth = [(t.range_m - t.velocity_mps * elapsed_s, t.velocity_mps) for t in movers]
        places = [(got["range_m"], got["velocity_mps"]) for got in report["targets"]]
        gaps = np.abs(np.reshape(places, (-1, 1, 2)) - truth)
        found += np.count_nonzero((gaps < near).all(axis=2).any(axis=0))
        false += np.count_nonzero(gaps[..., 0].min(axis=1) > _ELSEWHERE_M)
    if false > _MOST_FALSE * len(reports):
        raise RuntimeError(f"{false} false alarms in {len(reports)} CPIs")
    return found / len(reports)
