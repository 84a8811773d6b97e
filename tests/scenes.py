"""Test signals straight from the equations, in double precision and without the module's code."""

import os

import numpy as np
from gnuradio import sparse_isac as si

C = 299_792_458.0
PAPER = si.Numerology(24e9, 120e3, 1000, 720)
PAPER_CP = si.Numerology(24e9, 120e3, 1000, 720, cp_samples=72)
SMALL = si.Numerology(24e9, 960e3, 101, 48, cp_samples=40)
METHODS = ("zero-fill", "autocorrelation", "refined")
CELL_M = C / (2 * 120e3 * 1000)


def trials(count):
    """SPARSE_ISAC_TRIALS=4 makes the figures in docs/methods.md."""
    return range(count * int(os.environ.get("SPARSE_ISAC_TRIALS", "1")))


def figure(text):
    print(f"\nFIGURE {text}")


def random_mask(rng, active=200, subcarriers=1000):
    mask = np.zeros(subcarriers, bool)
    mask[[0, -1, *rng.choice(np.arange(1, subcarriers - 1), active - 2, replace=False)]] = True
    return mask


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def make_grid(rng, num, mask, targets, noise=1.0, envelope=None):
    """`targets` are (range_m, velocity_mps, snr_db). Columns that never sense stay zero."""
    k = np.flatnonzero(np.atleast_2d(mask).any(axis=0))
    m = np.arange(num.symbols)
    kept = np.zeros((m.size, k.size), complex)
    for range_m, velocity_mps, snr_db in targets:
        doppler_hz = 2 * velocity_mps * num.carrier_hz / C
        along = np.exp(2j * np.pi * (rng.random() + doppler_hz * m * num.symbol_period_s))
        across = np.exp(-2j * np.pi * k * num.spacing_hz * 2 * range_m / C)
        kept += np.outer(10 ** (snr_db / 20) * along, across)
    if envelope is not None:
        kept *= np.broadcast_to(envelope, (m.size, num.subcarriers))[:, k]
    grid = np.zeros((num.symbols, num.subcarriers), complex)
    grid[:, k] = kept + noise * gaussian(rng, *kept.shape)
    return grid


def nearest(found, range_m, velocity_mps=None):
    def distance(target):
        speed = (
            0 if None in (velocity_mps, target.velocity_mps) else target.velocity_mps - velocity_mps
        )
        return np.hypot(target.range_m - range_m, speed)

    return min(found, key=distance, default=None)


def all_found(found, targets, within_m=0.3, within_mps=0.5):
    return all(
        (match := nearest(found, r, v)) is not None
        and abs(match.range_m - r) < within_m
        and (match.velocity_mps is None or abs(match.velocity_mps - v) < within_mps)
        for r, v, _ in targets
    )


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def qam(rng, order, *shape):
    """Of unit mean power."""
    side = round(order**0.5)
    levels = (2 * np.arange(side) - side + 1) / np.sqrt(2 * (order - 1) / 3)
    return rng.choice(levels, shape) + 1j * rng.choice(levels, shape)


def echo_at(num, times_s, range_m, velocity_mps, physical=False):
    """The channel of a unit target. A physical one has its range change through the CPI."""
    t = (times_s - (times_s[0] + times_s[-1]) / 2)[:, None]
    f = (np.arange(num.subcarriers) - num.subcarriers // 2) * num.spacing_hz
    return np.exp(
        4j * np.pi / C * ((num.carrier_hz + f * physical) * velocity_mps * t - f * range_m)
    )


def fisher_bound(num, powers, times_s, snr_db, physical=False):
    """Deviations of range and velocity, from the 4x4 Fisher matrix by brute force."""
    t, k = np.meshgrid(times_s - times_s.mean(), np.arange(num.subcarriers), indexing="ij")
    f = (k - num.subcarriers // 2) * num.spacing_hz
    slopes = [
        1 + 0 * t,
        1j + 0 * t,
        -4j * np.pi * f / C,
        4j * np.pi * (num.carrier_hz + f * physical) * t / C,
    ]
    fisher = [[2 * np.sum(powers * (a.conj() * b).real) for a in slopes] for b in slopes]
    return np.sqrt(np.diag(np.linalg.inv(fisher))[2:] / 10 ** (snr_db / 10))


def array_grid(rng, num, mask, targets, antennas_m, noise=1.0):
    """`targets` are (range_m, velocity_mps, angle_deg, snr_db)."""
    k, m = np.flatnonzero(mask), np.arange(num.symbols)
    frequencies_hz = num.carrier_hz + (k - num.subcarriers // 2) * num.spacing_hz
    kept = noise * gaussian(rng, len(antennas_m), m.size, k.size)
    for range_m, velocity_mps, angle_deg, snr_db in targets:
        doppler = 2 * velocity_mps * num.carrier_hz / C * m * num.symbol_period_s
        lead = np.outer(antennas_m, frequencies_hz) * np.sin(np.radians(angle_deg)) / C
        delay = k * num.spacing_hz * 2 * range_m / C
        cycles = rng.random() + doppler[:, None] + (lead - delay)[:, None]
        kept += 10 ** (snr_db / 20) * np.exp(2j * np.pi * cycles)
    grid = np.zeros((len(antennas_m), num.symbols, num.subcarriers), np.complex64)
    grid[:, :, k] = kept
    return grid
