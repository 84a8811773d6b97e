"""Each kernel on one CPI, against the FFT floor."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gnuradio.sparse_isac import kernels
from gnuradio.sparse_isac.model.numerology import prefix_samples, symbol_bodies
from rig import median_ms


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


def kernel_times(waveform: Any, samples: np.ndarray) -> dict[str, Any]:
    native, num = kernels.select(), waveform.numerology
    floor_ms = median_ms(lambda: native.repeat_fft(num.fft_size, num.symbols), 21)
    jobs = _jobs(native, waveform, samples)
    times = {name: {"cpp_ms": median_ms(job, 21)} for name, job in jobs.items()}
    return {"fft_floor_ms": floor_ms, "times": times}
