"""The frequency and peak speed of a swinging part, read from a spectrogram.

The part draws a sinusoid about its body's line. The one that collects the most is searched for, as
in a Hough transform, among the frequencies at which the spectrogram itself repeats.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

# Levels are in dB over the median of their own velocity, and count up to this.
_MOST_DB = 25
# A swing must collect this much on average, where noise gives less than 3.
_LEAST_DB = 6
_LEAST_CYCLES, _LEAST_SPECTRA, _MOST_SPECTRA = 1.5, 16, 1024
# Two legs repeat twice in a cycle, and the speed's size twice again.
_DIVISORS = (1, 2, 3, 4)
# Of its peak speed: beyond this a part is near its turning point, and clear of the body's line.
_FAR_SHARE = 0.8
# A curve is judged by this weakest share of its points, and within 3 dB is as bright as another.
_WEAKEST, _NEARLY = 0.15, 0.5
_BODY_ROUNDS, _BODY_SCATTERS = 3, 4
_PHASES, _SPEED_STEP_BINS, _REPEATS_TRIED = 32, 2, 2


class Swing(NamedTuple):
    frequency_hz: float
    peak_speed_mps: float


def swing_of(times_s: np.ndarray, velocity_mps: np.ndarray, power: np.ndarray) -> Swing | None:
    """From the last 1024 rows of `power` (times, velocities); None if nothing swings in them."""
    from scipy.ndimage import map_coordinates
    from scipy.optimize import minimize

    times_s, power = times_s[-_MOST_SPECTRA:], power[-_MOST_SPECTRA:] + np.float32(1e-30)
    if times_s.size < _LEAST_SPECTRA:
        return None
    rows, bins = np.arange(len(power)), power.shape[1]
    times_s, duration_s = times_s - times_s.mean(), float(np.ptp(times_s))
    body = _body_line(times_s, power)
    offsets = np.arange(bins) - bins // 2
    about_body = power[rows[:, None], (np.rint(body).astype(int)[:, None] + offsets) % bins]
    levels = np.clip(10 * np.log10(about_body / np.median(about_body, axis=0)), 0, _MOST_DB)

    def collected(
        frequency_hz: float, reach: np.ndarray, phase: np.ndarray, order: int
    ) -> np.ndarray:
        curves = reach[..., None] * np.cos(2 * np.pi * frequency_hz * times_s + phase[..., None])
        places = np.broadcast_arrays(rows, curves + bins // 2)
        return map_coordinates(levels, places, order=order).mean(axis=-1)

    reaches = np.arange(_SPEED_STEP_BINS, bins // 2, _SPEED_STEP_BINS)[:, None]
    phases = 2 * np.pi * np.arange(_PHASES) / _PHASES
    fits = []
    for frequency_hz in _repeats_hz(times_s, levels):
        scores = collected(frequency_hz, reaches, phases, 0)
        reach, phase = np.unravel_index(scores.argmax(), scores.shape)
        start = np.array([frequency_hz * duration_s, reaches[reach, 0], phases[phase]])
        fit = minimize(
            lambda at: -collected(at[0] / duration_s, at[1], at[2], 1),
            start,
            method="Nelder-Mead",
            options={"initial_simplex": start + np.eye(4, 3) * (0.05, 1, 0.1)},
        )
        fits += [fit] * bool(-fit.fun >= _LEAST_DB)
    if not fits:
        return None

    def on_curve(at: np.ndarray) -> float:
        curve = at[1] * np.cos(2 * np.pi * at[0] * times_s / duration_s + at[2]) + bins // 2
        return float(np.quantile(map_coordinates(about_body, [rows, curve], order=1), _WEAKEST))

    # Where three or more parts cross, pieces of their curves nearly join into a faster, narrower
    # one. A true curve is bright all along, and is the widest that is.
    brightness = np.array([on_curve(fit.x) for fit in fits])
    bright = compress(fits, brightness >= _NEARLY * brightness.max())
    best = max(bright, key=lambda fit: abs(fit.x[1]))
    # The levels lean outward, since the part itself raises the medians inside its swing. So the
    # peak speed is read from the plain amplitudes, where the part is far from the body.
    frequency_hz = best.x[0] / duration_s
    curve = np.cos(2 * np.pi * frequency_hz * times_s + best.x[2])
    is_far = np.abs(curve) > _FAR_SHARE
    reaches = best.x[1] * np.linspace(_FAR_SHARE, 2 - _FAR_SHARE, 161)[:, None]
    places = np.broadcast_arrays(rows[is_far], reaches * curve[is_far] + bins // 2)
    reach = reaches[map_coordinates(np.sqrt(about_body), places).sum(axis=1).argmax(), 0]
    return Swing(frequency_hz, abs(reach) * float(velocity_mps[1] - velocity_mps[0]))


def _body_line(times_s: np.ndarray, power: np.ndarray) -> np.ndarray:
    """In bins: a parabola through the strongest velocities, since the body may brake. Another
    target may be the strongest for a while, so those far from the others are left out."""
    from scipy.ndimage import median_filter
    from scipy.stats import siegelslopes

    tops = median_filter(power.argmax(axis=1), _LEAST_SPECTRA, mode="nearest")
    line = np.polyval(siegelslopes(tops, times_s)[:2], times_s)
    for _ in range(_BODY_ROUNDS):
        misses = np.abs(tops - line)
        is_body = misses <= max(_BODY_SCATTERS * np.median(misses), 1)
        line = np.polyval(np.polyfit(times_s[is_body], tops[is_body], 2), times_s)
    return line


def _repeats_hz(times_s: np.ndarray, levels: np.ndarray) -> list[float]:
    """The strongest frequencies at which the levels repeat, and their subharmonics."""
    duration_s = float(np.ptp(times_s))
    cycles = np.arange(_LEAST_CYCLES, times_s.size / 4, 1 / 16)
    turns = np.exp(-2j * np.pi * np.outer(cycles / duration_s, times_s)).astype(np.complex64)
    strengths = (np.abs(turns @ (levels - levels.mean(axis=0))) ** 2).sum(axis=1)
    peaks = (
        np.flatnonzero((strengths[1:-1] > strengths[:-2]) & (strengths[1:-1] >= strengths[2:])) + 1
    )
    strongest = cycles[peaks[np.argsort(-strengths[peaks])[:_REPEATS_TRIED]]]
    return [n / d / duration_s for n in strongest for d in _DIVISORS if n / d >= _LEAST_CYCLES]
