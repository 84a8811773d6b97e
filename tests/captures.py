"""Someone else's OFDM and its echoes, made from the equations and written as recordings."""

import numpy as np
from rigs import write_sigmf
from scenes import C, gaussian

SCENE = """
[waveform]
subcarriers = 250
symbols = 64
cp_samples = 24
[allocation]
active = 80
[[target]]
range_m = 61.3
velocity_mps = 25
snr_db = -5
"""

FOREIGN = ["--fft-size", 256, "--cp-samples", 32, "--symbols", 40]

RATE_HZ, CARRIER_HZ, SYMBOL = 30.72e6, 28e9, 288


def foreign(rng, symbols, varying=False):
    """16-QAM on random subcarriers: the symbols' spectra, and their samples."""
    used = rng.random((symbols if varying else 1, 256)) < 0.35
    used[:, 100:156] = used[:, 0] = False
    spectra = (
        rng.choice([-3, -1, 1, 3], (symbols, 256, 2)).astype(float).view(complex)[..., 0] * used
    )
    bodies = np.fft.ifft(spectra) * 1.5
    return np.hstack([bodies[:, -32:], bodies]).ravel()


def echoes(rng, sent, delay=165.4):
    """Leakage, a moving target and a still one, by phase ramps on one long FFT."""
    padded = np.r_[sent, np.zeros(int(delay) + 500)]
    n, f = np.arange(padded.size), np.fft.fftfreq(padded.size)
    received = 1e-3 * gaussian(rng, n.size)
    for range_m, velocity_mps, size in ((0, 0, 1), (60, 40, 0.01), (110, 0, 0.006)):
        late = np.fft.ifft(
            np.fft.fft(padded) * np.exp(-2j * np.pi * f * (delay + 2 * range_m / C * RATE_HZ))
        )
        received += (
            size
            * late
            * np.exp(2j * np.pi * (0.3 + 2 * velocity_mps * CARRIER_HZ / C * n / RATE_HZ))
        )
    return received


def write(name, samples, datatype="cf32_le", rate_hz=RATE_HZ):
    return write_sigmf(name, samples, rate_hz, CARRIER_HZ, datatype)


def assert_targets(reports, count):
    assert [report["cpi"] for report in reports] == list(range(count))
    for report in reports:
        found = [(t["range_m"], t["velocity_mps"] / 10) for t in report["targets"]]
        np.testing.assert_allclose(found, [(60, 4), (110, 0)], atol=0.5)
