"""Checks that the symbols found explain all of the reference."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..modem import powers_of
from .lattice import Lattice
from .match import Match
from .samples import CHUNK, FLOOR, Samples, moving_sum
from .symbols import SIGNIFICANT, Symbols

#: An offset this far off, in subcarriers, leaks (pi offset)^2 / 3 or -29 dB between them.
HARMLESS_OFFSET = 0.02
# A long packet's offset is checked so many symbols at a time.
_OFFSET_SYMBOLS = 32
# Signal is what stands 6 dB above the noise over this many samples, which noise never does,
# and is within 40 dB of the prefixes, which a filter's ringing is not.
_LEVEL_SAMPLES = 16
_ABOVE_NOISE = 4.0
_FAINTEST = 1e-4
# What may be left out beside a packet: a preamble of this many samples, or a cut symbol.
_LONGEST_PREAMBLE = 512
# A packet may follow another at once, off its lattice. So many breaks in a row, each less
# than the shortest packet's symbols after the last, are no packets.
_SHORTEST_PACKET = 4
_MOST_BREAKS = 3
# A band is foreign if its mismatch is 9 dB above that of the bands that match, and it matters
# if it holds 1% of the power.
_FOREIGN_RATIO = 8.0
_FOREIGN_SHARE = 0.01
_BANDS = 64
_SPECTRUM_SYMBOLS = 256
# Fewer spectra than this scatter by more than the ratio above.
_LEAST_SPECTRA = 8


@dataclass(frozen=True)
class Misfit:
    """A stretch of the reference that the symbols do not explain."""

    first: int
    count: int
    what: str


def signal_threshold(match: Match) -> float:
    """The power above which a stretch is more than noise."""
    return max(_ABOVE_NOISE * match.mismatch / 2, _FAINTEST * match.level)


def _signal_between(
    samples: Samples, first: int, count: int, threshold: float, margin: int
) -> tuple[int, int]:
    """How many samples hold signal: in all, and further than `margin` from both ends."""
    total = inner = 0
    for start in range(0, count, CHUNK):
        size = min(CHUNK, count - start)
        width = min(_LEVEL_SAMPLES, size)
        level = moving_sum(powers_of(samples.take(first + start, size)), width) / width
        loud = np.flatnonzero(np.pad(level, (width // 2, (width - 1) // 2), "edge") > threshold)
        total += loud.size
        inner += np.count_nonzero((loud + start >= margin) & (loud + start < count - margin))
    return total, inner


def uncovered(
    samples: Samples, bodies: np.ndarray, match: Match, lattice: Lattice
) -> tuple[Misfit | None, int]:
    """The first stretch that no packet's head or tail accounts for, and how many such do."""
    period, threshold = lattice.period, signal_threshold(match)
    cycle = np.append(bodies, bodies[0] + samples.length)
    steps, gaps = lattice.steps(cycle), np.diff(cycle) - period
    longest = max(_LONGEST_PREAMBLE, period)
    preambles, breaks = 0, []
    for link in np.flatnonzero(steps != 1):
        first, count = int(bodies[link]) + match.fft_size, int(gaps[link])
        loud, inner = _signal_between(samples, first, count, threshold, longest)
        wraps, on_lattice = link == bodies.size - 1, steps[link].is_integer()
        unbroken = loud >= count
        if (
            loud > longest + period * (1 + wraps)
            or inner > period
            or (unbroken and on_lattice and not wraps)
        ):
            return Misfit(first, count, "hold signal but no such symbols"), preambles
        preambles += loud > max(period - match.fft_size + lattice.extra, _LEVEL_SAMPLES)
        if unbroken and not wraps:
            breaks.append(link)
    # Symbols that follow each other without a pause, yet off the lattice, have another prefix.
    for run in np.split(
        np.array(breaks, int), np.flatnonzero(np.diff(breaks) >= _SHORTEST_PACKET) + 1
    ):
        if run.size >= _MOST_BREAKS:
            first = int(bodies[run[0]]) + match.fft_size
            return Misfit(first, int(cycle[run[-1] + 1]) - first, "have another spacing"), preambles
    return None, preambles


def changed_offset(symbols: Symbols, match: Match, steps: np.ndarray) -> Misfit | None:
    """The first packet, or part of a long one, whose offset is significantly and harmfully off."""
    count = symbols.bodies.size
    starts = np.union1d(np.flatnonzero(steps != 1) + 1, np.arange(0, count, _OFFSET_SYMBOLS))
    sizes = np.diff(starts, append=count)
    products = np.add.reduceat(symbols.product, starts)
    offsets = np.angle(products * symbols.product.sum().conjugate()) / (2 * np.pi)
    # The mismatch that no turn would remove.
    turned = 2 * (np.abs(symbols.product) - (symbols.product * np.conj(match.turn)).real)
    noise = np.add.reduceat(np.maximum(symbols.mismatch - turned, 0), starts) / sizes
    noise = np.maximum(noise, np.median(noise))
    errors = np.sqrt(noise / (2 * match.clean * np.abs(products) + FLOOR)) / (2 * np.pi)
    wrong = np.flatnonzero(np.abs(offsets) > HARMLESS_OFFSET + SIGNIFICANT * errors)
    if not wrong.size:
        return None
    worst = wrong[np.abs(offsets[wrong]).argmax()]
    first, last = symbols.bodies[[starts[worst], starts[worst] + sizes[worst] - 1]]
    what = f"have a carrier offset {offsets[worst]:+.2f} subcarriers from the mean"
    return Misfit(int(first) - match.clean, int(last - first) + match.fft_size + match.clean, what)


def foreign_band(samples: Samples, bodies: np.ndarray, match: Match) -> float | None:
    """The centre, in cycles per sample, of a band with signal that the prefixes do not copy.

    A weak second numerology passes for noise in time, but noise is not confined to a band.
    """
    bands = min(match.clean, _BANDS)
    starts = bodies[:: -(-bodies.size // _SPECTRUM_SYMBOLS)] - match.clean
    pieces = match.clean // bands
    if starts.size * pieces < _LEAST_SPECTRA:
        return None
    taper = np.hanning(bands + 2)[1:-1]

    def spectrum(rows: np.ndarray) -> np.ndarray:
        return powers_of(fft.fft(rows[:, : pieces * bands].reshape(-1, bands) * taper)).sum(axis=0)

    signal = mismatch = np.zeros(bands)
    for rows in samples.rows(starts, match.clean + match.fft_size):
        signal, mismatch = signal + spectrum(rows), mismatch + spectrum(match.error(rows)) / 2
    copied = mismatch * _ABOVE_NOISE < signal
    if not copied.any():
        return None
    foreign = ~copied & (mismatch > _FOREIGN_RATIO * np.median(mismatch[copied]))
    if mismatch[foreign].sum() < _FOREIGN_SHARE * signal.sum():
        return None
    phasors = np.exp(2j * np.pi * fft.fftfreq(bands))
    return float(np.angle((phasors * mismatch)[foreign].sum()) / (2 * np.pi))
