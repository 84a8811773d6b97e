"""How the time of one CPI grows with the targets and the antennas, and what tracks cost."""

from functools import partial
from typing import Any

import numpy as np
from gnuradio import sparse_isac as si
from rig import captured, median_ms

_LIGHT_MPS = 299_792_458.0


def _grid(waveform: Any, targets: int, antennas: int) -> np.ndarray:
    """Targets at -10 dB, anywhere within 1000 m and 300 m/s."""
    rng, num, columns = np.random.default_rng(1), waveform.numerology, waveform.columns
    delays = np.outer(rng.uniform(5, 1000, targets), columns) * 2 * num.spacing_hz / _LIGHT_MPS
    speeds = rng.uniform(-300, 300, targets) * 2 * num.carrier_hz / _LIGHT_MPS
    dopplers = np.outer(np.arange(num.symbols) * num.symbol_period_s, speeds)
    leads = np.outer(np.arange(antennas), rng.uniform(-0.4, 0.4, targets))[:, None]
    echoes = 0.316 * np.exp(2j * np.pi * (dopplers + leads)) @ np.exp(-2j * np.pi * delays)
    grid = np.zeros((antennas, num.symbols, num.subcarriers), np.complex64)
    grid[..., columns] = echoes + rng.normal(0, 0.707, (*echoes.shape, 2)).view(complex)[..., 0]
    return grid


def _estimate_ms(waveform: Any, targets: int, antennas: int) -> float:
    num, grid, options = waveform.numerology, _grid(waveform, targets, antennas), {}
    if antennas > 1:
        options = {"antennas_m": si.place_antennas("uniform", antennas, num.carrier_hz)}
    work = partial(
        si.estimate, grid.squeeze(), waveform.mask, num, "refined", max_targets=128, **options
    )
    if not targets <= (found := len(work().targets)) <= targets + 1:
        raise RuntimeError(f"{found} of {targets} targets were found")
    return median_ms(work, 5)


def _cars_ms(waveform: Any, snr_db: float) -> list[float]:
    """One car in each of several CPIs."""
    num, times = waveform.numerology, []
    channel = si.TargetChannel(waveform, [si.Target(30, 11, snr_db, body="car")], "grid")
    for kept in np.split(captured(si.Mapper(waveform, 40), channel, width=waveform.width), 40)[::5]:
        grid = np.zeros((num.symbols, num.subcarriers), np.complex64)
        grid[:, waveform.columns] = kept
        times.append(median_ms(partial(si.estimate, grid, waveform.mask, num, "refined"), 3))
    return times


def _tracker_ms() -> float:
    rng, tracker, steps = np.random.default_rng(1), si.Tracker(), iter(range(10**6))
    known = {"range_std_m": 0.3, "velocity_std_mps": 0.15}
    cpis = [
        [
            {"range_m": 40 * n - 0.02 * n * cpi + rng.normal(0, 0.3), "velocity_mps": n} | known
            for n in range(1, 11)
        ]
        + [{"range_m": rng.uniform(0, 400), "velocity_mps": rng.uniform(-30, 0)} | known]
        * (cpi % 2)
        for cpi in range(300)
    ]
    return median_ms(lambda: tracker.update(cpis[cpi := next(steps)], 0.02 * cpi), len(cpis))


def growth_ms(waveform: Any) -> dict[str, float]:
    cars = {snr_db: _cars_ms(waveform, snr_db) for snr_db in (-10, 0, 15)}
    return {
        **{f"a car at {snr_db} dB": float(np.median(times)) for snr_db, times in cars.items()},
        "a car, the slowest CPI": max(map(max, cars.values())),
        **{f"{n} targets": _estimate_ms(waveform, n, 1) for n in (3, 10, 20, 50, 100)},
        **{f"3 targets, {n} antennas": _estimate_ms(waveform, 3, n) for n in (1, 2, 4, 8, 16)},
        "tracker, 10 targets": _tracker_ms(),
    }
