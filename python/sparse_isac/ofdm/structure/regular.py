"""Evenly spaced symbols of a given size, whatever they carry.

The blind search needs prefixes that stand out. One symbol, one that repeats, or pilots that
make a pulse give it none, so here the given sizes are only checked.
"""

from dataclasses import replace

import numpy as np

from ..modem import powers_of
from .match import Match
from .result import Structure
from .samples import FLOOR, Samples, moving_sum
from .symbols import Symbols, measure

# Where the match leaves a choice, a start within this share of the best is as good.
_AS_GOOD = 1e-6
_FOLDED_SYMBOLS = 64


def _structure(
    bodies: np.ndarray, length: int, fft_size: int, cp_samples: int, offset: float, noise: float
) -> Structure:
    period = fft_size + cp_samples
    bodies = np.sort(bodies % length)
    return Structure(
        fft_size=fft_size,
        cp_samples=cp_samples,
        clean_samples=cp_samples,
        bodies=bodies,
        period_samples=float(period),
        slots=(bodies - bodies[0]) / period,
        slots_per_repeat=length / period,
        offset_subcarriers=offset,
        noise_power=noise,
    )


def without_prefix(samples: Samples, fft_size: int) -> Structure:
    """Back to back from the first sample, or from the first not zero if they do not come out."""
    first = samples.onset if samples.length % fft_size else 0
    bodies = np.arange(first, samples.length - fft_size + 1, fft_size, dtype=np.int64)
    if not bodies.size:
        raise ValueError(
            f"the reference is too short: it has {samples.length - first} samples after its "
            f"silence, and one symbol takes {fft_size}"
        )
    levels = [powers_of(rows).mean(axis=1) for rows in samples.rows(bodies, fft_size, with_dc=True)]
    return _structure(bodies[np.concatenate(levels) > FLOOR], samples.length, fft_size, 0, 0.0, 0.0)


def best_start(samples: Samples, fft_size: int, cp_samples: int) -> int:
    """Where the first prefix starts, from the mismatch folded over the symbol period."""
    period = fft_size + cp_samples
    first = samples.onset // period * period
    count = max(min(_FOLDED_SYMBOLS, (samples.length - first) // period - 1), 1)
    x = samples.take(first, count * period + fft_size, with_dc=True)
    early, late = x[:-fft_size], x[fft_size:]

    def over_prefix(values: np.ndarray) -> np.ndarray:
        folded = values.reshape(count, period).sum(axis=0)
        return moving_sum(np.concatenate([folded, folded[: cp_samples - 1]]), cp_samples)

    energy = over_prefix(powers_of(early) + powers_of(late))
    match = 2 * np.abs(over_prefix(late * early.conj())) / (energy + FLOOR)
    choices = (samples.onset % period, 0, int(match.argmax()))
    return next(start for start in choices if match[start] >= match.max() - _AS_GOOD)


def evenly_spaced(
    samples: Samples, fft_size: int, cp_samples: int, start: int, worst_mismatch: float
) -> Structure | None:
    """The symbols from sample `start` on, if every prefix matches to within `worst_mismatch`."""
    period = fft_size + cp_samples
    whole = samples.length % period == 0
    count = (samples.length - (0 if whole else start)) // period
    if not count:
        return None
    bodies = start + cp_samples + period * np.arange(count, dtype=np.int64)
    match = Match(fft_size, cp_samples, turn=1 + 0j, mismatch=0.0, level=1.0)

    def sent(match: Match) -> Symbols:
        symbols = measure(samples, bodies, match, with_dc=True)
        return symbols[symbols.body_power + symbols.mismatch > FLOOR]

    symbols = sent(match)
    if not symbols.bodies.size:
        return None
    symbols = sent(replace(match, turn=np.exp(1j * np.angle(symbols.product.sum()))))
    if (symbols.mismatch > 2 * worst_mismatch * symbols.body_power).any():
        return None
    noise = float(symbols.mismatch.mean() / 2 * samples.unit_power)
    offset = symbols.rounded_offset(cp_samples)
    return _structure(symbols.bodies, samples.length, fft_size, cp_samples, offset, noise)
