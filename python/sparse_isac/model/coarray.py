"""The virtual aperture: lags between subcarriers, and the holes among them."""

import math

import numpy as np

from .checks import whole
from .layout import Layout
from .numerology import MAX_SUBCARRIERS, power_of_two_from


def by_transmitter(layout: Layout) -> Layout:
    """With a row for each transmitter's share of each symbol. Only its pairs are of any use."""
    parts = layout.parts
    return layout.reweighted(np.vstack([part.weights for part in parts])) if parts[1:] else layout


def pattern_spectra(layout: Layout, patterns: np.ndarray) -> np.ndarray:
    """Transforms of sets of columns, long enough for their correlations not to wrap."""
    filled = np.zeros((len(patterns), lag_fft_size(layout)))
    filled[:, layout.positions] = patterns
    return np.fft.rfft(filled)


def lag_fft_size(layout: Layout) -> int:
    return power_of_two_from(2 * int(layout.positions[-1]) + 1)


def pair_counts(layout: Layout) -> np.ndarray:
    """Pairs of elements that share a symbol, over the whole CPI, for each lag in positions."""
    patterns, repeats = layout.patterns
    return np.rint(_correlation(layout, patterns, repeats)).astype(np.int64)


def pair_weights(layout: Layout) -> np.ndarray:
    """The same, each pair counting by the product of its two weights."""
    return _correlation(layout, layout.weights[layout.rows], np.ones(layout.rows.size))


def _correlation(layout: Layout, rows: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    power = sum(
        repeats[i : i + 64] @ np.abs(pattern_spectra(layout, rows[i : i + 64])) ** 2
        for i in range(0, len(rows), 64)
    )
    return np.fft.irfft(power)[: layout.positions[-1] + 1]


def _chain(length: int, ends: int) -> list[int]:
    """Ways to choose n of a chain with no two neighbours, `ends` of its ends being chosen."""
    # A chosen end rules out its neighbour, and what is left is a free chain.
    free = length - 2 * ends
    if free < -1:
        return [0]
    return [math.comb(free + 1 - n, n) for n in range((free + 1) // 2 + 1)]


def hole_probability(lag: int, active: int, subcarriers: int) -> float:
    """The exact chance that no two active subcarriers are `lag` apart (the paper's Lemma 1).

    Both end subcarriers are active, and the other `active - 2` are drawn uniformly.
    The work grows with `active`: seconds at a few thousand.

    lag: in subcarriers.
    active, subcarriers: how many sense, and how many there are.
    """
    subcarriers = whole("subcarriers", subcarriers, 2, MAX_SUBCARRIERS)
    active = whole("active", active, 2, min(subcarriers, 4096))
    lag = whole("lag", lag, 1, subcarriers - 1)
    # Subcarriers with the same remainder by `lag` form a chain, and the chains' counts
    # convolve. Each polynomial is packed into one integer, `width` bits to a coefficient.
    drawn = active - 2
    width = math.comb(subcarriers, min(drawn, subcarriers // 2)).bit_length() + 1
    kept = (1 << width * (drawn + 1)) - 1
    kinds: dict[tuple[int, int], int] = {}
    for first in range(lag):
        ends = (first == 0) + (first == (subcarriers - 1) % lag)
        kind = (len(range(first, subcarriers, lag)), ends)
        kinds[kind] = kinds.get(kind, 0) + 1
    total = 1
    for kind, repeats in kinds.items():
        factor = sum(ways << width * n for n, ways in enumerate(_chain(*kind)[: drawn + 1]))
        while repeats:
            if repeats & 1:
                total = total * factor & kept
            repeats >>= 1
            if repeats:
                factor = factor * factor & kept
    return (total >> width * drawn) / math.comb(subcarriers - 2, drawn)
