"""Proposes FFT sizes: lags at which short stretches of the reference repeat."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..modem import powers_of
from .match import Match
from .samples import FLOOR, moving_sum

LEAST_FFT, MOST_FFT = 8, 65536
# A window of this share of the FFT fits twice into the shortest prefix sought, which is 3%.
_SHORTEST_WINDOW = 1 / 64
# Combs and repeated pilots have peaks of their own, above the prefix's: a comb of 12 has six
# in an octave.
_PEAKS_PER_HALF_OCTAVE = 6
# A longer window sees through more noise. This one fits the prefixes of LTE and NR.
_LONGER_WINDOW = 1 / 20
# A repeated symbol also recurs a period later, and a period and a prefix later.
_COPIES_PER_OCTAVE = 4
# A prefix is at most a third of its symbol. A lag at which three quarters of the signal
# matches is that of a tone, of a narrow band or of a repeated symbol.
_MOST_CORRELATION = 0.75
#: Mismatch over power (1 for unrelated samples) beyond which nothing counts as a copy. It is
#: 1 / (1 + SNR), so this is an SNR of 7.5 dB.
WORST_MISMATCH = 0.15
# Stretches 10 dB below the typical one are taken for gaps when a first guess is made.
_BUSY_SHARE = 0.1


def autocorrelation(x: np.ndarray) -> np.ndarray:
    """Its magnitude by lag, with 1 at lag 0."""
    lags = min(x.size, 2 * MOST_FFT + 1)
    spectrum = fft.fft(x.astype(np.complex64), fft.next_fast_len(x.size + lags))
    magnitude = np.abs(fft.ifft(powers_of(spectrum))[:lags])
    return magnitude / max(magnitude[0], FLOOR)


def coherence_samples(correlation: np.ndarray) -> int:
    """How many neighbouring samples say the same: 1 in a full band, more in a narrow one."""
    return max(int(np.argmax(correlation < 0.5)), 1)


def peak_lags(correlation: np.ndarray, low: int, high: int) -> list[int]:
    """The autocorrelation's highest peaks from `low` to below `high`. They survive noise."""
    lags = np.arange(low, min(high, correlation.size - 1))
    lags = lags[correlation[lags] >= np.maximum(correlation[lags - 1], correlation[lags + 1])]
    lags = lags[np.argsort(-correlation[lags], kind="stable")]
    lower = lags < low * 2**0.5
    return [int(lag) for half in (lower, ~lower) for lag in lags[half][:_PEAKS_PER_HALF_OCTAVE]]


def best_mismatch(product: np.ndarray, energy: np.ndarray, width: int) -> np.ndarray:
    """Mismatch over power at the best phase, from sums of a conj(b) and of |a|^2 + |b|^2."""
    return 1 - 2 * np.abs(product) / (np.maximum(energy, 0) + 2 * FLOOR * width)


def copy_lags(x: np.ndarray, low: int, high: int) -> list[int]:
    """The lags from `low` to below `high` at which some one short window recurs best.

    One symbol is enough for this, so it finds what is too short, too narrow or too full of
    pilots to stand out in the autocorrelation.
    """
    widths = {max(2, int(low * _SHORTEST_WINDOW)), max(4, int(low * _LONGER_WINDOW))}
    return [lag for width in widths for lag in _copy_lags(x, low, high, width)]


def _copy_lags(x: np.ndarray, low: int, high: int, width: int) -> list[int]:
    span = min(3 * high // 2, x.size - high - width)  # The longest symbol, so one whole prefix.
    if span < 1:
        return []
    needed = span + high + width
    x = x[moving_sum(np.abs(x), needed).argmax() :][:needed]
    reach = high - low + width - 1
    size = fft.next_fast_len(reach)
    energy = moving_sum(powers_of(x), width)
    starts = np.arange(0, span, width - 1)
    best = np.ones(high - low)
    for batch in np.array_split(starts, min(1 + starts.size * size // 2**16, starts.size)):
        windows = fft.fft(sliding_window_view(x, width)[batch], size)
        later = fft.fft(sliding_window_view(x, reach)[batch + low], size)
        product = fft.ifft(later * windows.conj(), overwrite_x=True)[:, : high - low]
        both = energy[batch, None] + sliding_window_view(energy, high - low)[batch + low]
        best = np.minimum(best, best_mismatch(product, both, width).min(axis=0))
    return [low + int(lag) for lag in np.argsort(best)[:_COPIES_PER_OCTAVE]]


def first_guess(x: np.ndarray, lag: int) -> Match | None:
    """A rough Match from the best window in each two symbols, or None if those are no copies."""
    stretch = min(2 * lag, x.size - lag)
    count = (x.size - lag) // stretch * stretch
    early, late = x[:count], x[lag : lag + count]
    products = np.concatenate([[0], np.cumsum(late * early.conj())])
    energies = np.concatenate([[0], np.cumsum(powers_of(early) + powers_of(late))])
    if 2 * abs(products[-1]) >= _MOST_CORRELATION * energies[-1]:
        return None
    levels = np.abs(late * early).reshape(-1, stretch).sum(axis=1) + FLOOR
    busy = np.flatnonzero(levels > _BUSY_SHARE * (levels**2).sum() / levels.sum()) * stretch
    guess, most_evidence = None, 0.0
    width = min(lag // 2, stretch)
    while width >= max(2, int(lag * _SHORTEST_WINDOW)):
        starts = np.minimum(busy[:, None] + np.arange(0, stretch, -(-width // 8)), count - width)
        product = products[starts + width] - products[starts]
        energy = energies[starts + width] - energies[starts]
        mismatch = np.maximum(best_mismatch(product, energy, width), FLOOR)
        best = np.arange(busy.size), mismatch.argmin(axis=1)
        # The best windows of a true size also agree on the phase; those of chance do not.
        phases = np.exp(1j * np.angle(product[best]))
        turn = phases[np.abs(phases[:, None] - phases).sum(axis=1).argmin()]
        left = energy[best] - 2 * (product[best] * turn.conjugate()).real
        share = max(np.quantile(left / (energy[best] + FLOOR), 0.4), FLOOR)
        evidence = width * np.log(WORST_MISMATCH / share)
        if evidence > most_evidence:
            level = max(np.median(energy[best]) / (2 * width), FLOOR)
            guess, most_evidence = Match(lag, width, turn, 2 * level * share, level), evidence
        width = width * 2 // 3
    return guess
