"""Each kernel on one CPI, against its NumPy twin and against the FFT floor."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio.sparse_isac import kernels
from gnuradio.sparse_isac.model.numerology import prefix_samples, symbol_bodies


def _median_ms(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return 1e3 * float(np.median(times))


def _jobs(module: Any, waveform: Any, samples: np.ndarray) -> dict[str, Callable[[], object]]:
    num, columns = waveform.numerology, waveform.columns
    grid = samples[: num.symbols * columns.size].reshape(num.symbols, -1).copy()
    symbols = samples[: num.symbols * num.subcarriers].reshape(num.symbols, -1)
    out, long_out, basis = grid.copy(), samples.copy(), grid[:, :1].T.copy()
    tones, rows = np.array([[0.1, 0.2, 0], [0.3, 0.1, 0], [0.2, 0.4, 0]]), np.arange(1024)
    modulator = module.Modulator(num.fft_size, np.arange(num.subcarriers), 1e-3)
    demodulator = module.Demodulator(num.fft_size, num.cp_samples, columns)
    lags, echoes = module.LagSpectrum(columns, 2048), module.Echoes()
    periodogram = module.Periodogram(columns, 1024, 1024, np.eye(5, dtype=np.complex64), None)
    prefixes, windows = prefix_samples(num), symbol_bodies(num)
    level = 21 * periodogram.load(grid[None]).mean()
    paths = [(delay, 1e-7, 1e-5, 1) for delay in (24.8, 45.6, 60.7)]
    return {
        "modulator": lambda: modulator.process(symbols, prefixes, long_out),
        "demodulator": lambda: demodulator.process(samples, windows, grid, grid[0], out),
        "Doppler transforms": lambda: periodogram.load(grid[None]),
        "range search": lambda: periodogram.scan(rows, level, 12, 12, 0.45),
        "zoom, 100 peaks": lambda: periodogram.zoom(rows[:100], rows[:100]),
        "lag spectrum": lambda: lags.process(grid),
        "moments, 3 tones": lambda: module.tone_moments(grid, (columns, None, (0, 0), None), tones),
        "subtract, 3 tones": lambda: module.subtract_tones(
            grid, (columns, None, (0, 0), None), tones, np.ones(3), None, out
        ),
        "project and subtract": lambda: module.subtract_outer(
            out, 1e-3 * basis, module.project(grid, basis), None
        ),
        "energy": lambda: module.energy(grid),
        "echoes, 3 paths": lambda: echoes.render(samples, 0, paths, 0, long_out),
        "noise": lambda: module.add_noise(long_out, 1, 0, 1),
    }


def kernel_times(waveform: Any, samples: np.ndarray, quick: bool) -> dict[str, Any]:
    native, num = kernels.select(), waveform.numerology
    floor_ms = _median_ms(lambda: native.repeat_fft(num.fft_size, num.symbols), 21)
    twins = _jobs(kernels.select("numpy"), waveform, samples)
    times = {
        name: {
            "cpp_ms": _median_ms(job, 21),
            "numpy_ms": _median_ms(twins[name], 1 if quick else 3),
        }
        for name, job in _jobs(native, waveform, samples).items()
    }
    return {"fft_floor_ms": floor_ms, "times": times}
