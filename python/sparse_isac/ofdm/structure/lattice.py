"""The times at which symbols may come: evenly, or with a longer prefix every so often."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ..modem import powers_of
from .match import Match
from .placement import RESTART_NATS
from .samples import Samples
from .symbols import measure

# LTE and NR (TS 38.211, 5.3.1): the prefix is 9/128 of the FFT. At a spacing of 15 kHz times
# 2^mu, one symbol in 7 * 2^mu has 2^mu / 128 of the FFT more.
_STANDARD_UNITS, _STANDARD_PREFIX, _STANDARD_EVERY = 128, 9, 7
_STANDARD_SCALES = (1, 2, 4, 8, 16)
# Enough symbols to see the longest of those patterns ten times.
_PATTERN_SYMBOLS = 1120
# A pattern outside the standards must show this often, and within so many symbols.
_LEAST_LONG_PREFIXES = 3
_LONGEST_PATTERN = 256
# So many symbols decide whether a run of them is where it was put.
_WITNESSES = 8
# Samples are copies if their mismatch is within this of the usual.
_COPY_RATIO = 3.0
# With this share of the symbols on one lattice, the others are suspected of being chance.
_NEARLY_ALL = 0.8


@dataclass(frozen=True)
class Lattice:
    """Symbols `period` samples apart, and `extra` more before the slots `phase` + k `every`."""

    period: int
    extra: int = 0
    every: int = 1
    phase: int = 0

    @property
    def mean_period(self) -> float:
        return (self.period * self.every + self.extra) / self.every

    def slots(self, bodies: np.ndarray) -> np.ndarray:
        """The nearest whole slot of each body, counted from the first."""
        steps = np.maximum(np.rint(np.diff(bodies) / self.mean_period), 1)
        return np.concatenate([[0], np.cumsum(steps)]).astype(np.int64)

    def times(self, slots: np.ndarray) -> np.ndarray:
        """The samples from the lattice's origin to the bodies of these slots."""
        return slots * self.period + (slots - self.phase) // self.every * self.extra

    def origins(self, bodies: np.ndarray) -> np.ndarray:
        """Where each body says the lattice starts. Those that keep to one lattice agree."""
        return bodies - self.times(self.slots(bodies))

    def steps(self, bodies: np.ndarray) -> np.ndarray:
        """Symbol periods from each body to the next: whole numbers along the lattice."""
        return np.diff(self.slots(bodies)) + np.diff(self.origins(bodies)) / self.mean_period


def _trains(origins: np.ndarray, reach: int) -> np.ndarray:
    """Numbers the stretches of symbols that keep within `reach` samples of one lattice."""
    return np.concatenate([[0], np.cumsum(np.abs(np.diff(origins)) > reach)])


def _observed_pattern(
    samples: Samples, bodies: np.ndarray, match: Match, period: int
) -> list[Lattice]:
    """The pattern that the spacings suggest, if its extra samples are prefix and not gap."""
    excess = np.diff(bodies) - period
    counts = np.bincount(excess[(excess > 0) & (excess < period // 2)], minlength=1)
    if counts.max() < _LEAST_LONG_PREFIXES:
        return []
    extra = int(counts.argmax())
    long = np.flatnonzero(excess == extra) + 1
    every = int(np.bincount(np.diff(Lattice(period).slots(bodies)[long])).argmax())
    # Just before the clean part, or a taper later if the symbols are windowed.
    starts = bodies[long[:_WITNESSES]] - match.clean - extra
    evidence = sum(match.evidence(samples.take(s, extra + match.fft_size)).sum() for s in starts)
    return [Lattice(period, extra, every)] if evidence > 0 and 1 < every <= _LONGEST_PATTERN else []


def find_lattice(samples: Samples, bodies: np.ndarray, match: Match, period: int) -> Lattice:
    """The lattice from which the bodies stray least; the simplest, if several do as well."""
    bodies = bodies[:_PATTERN_SYMBOLS]
    patterns = [Lattice(period)]
    unit = match.fft_size / _STANDARD_UNITS
    if period - match.fft_size == _STANDARD_PREFIX * unit:
        patterns += [Lattice(period, int(k * unit), k * _STANDARD_EVERY) for k in _STANDARD_SCALES]
    patterns += _observed_pattern(samples, bodies, match, period)
    reach = max(pattern.extra for pattern in patterns) + 1

    def straying(lattice: Lattice) -> float:
        origins = lattice.origins(bodies)
        train = _trains(origins, reach)
        centres = np.bincount(train, origins) / np.bincount(train)
        # Logarithms, so that many exact hits outweigh a few wide misses.
        jumps = np.log1p(np.minimum(np.abs(np.diff(origins)), reach))
        return jumps.sum() + np.log1p(np.abs(origins - centres[train])).sum() / _STANDARD_EVERY

    lattices = (replace(p, phase=phase) for p in patterns for phase in range(p.every))
    return min(lattices, key=straying)


def at_prefix_ends(
    samples: Samples, bodies: np.ndarray, match: Match, lattice: Lattice
) -> np.ndarray:
    """Moves bodies on to the end of their long prefix, any part of which matches as well."""
    bodies = bodies.copy()
    room = np.diff(bodies, append=bodies[0] + samples.length) >= lattice.period + lattice.extra
    if lattice.extra and room.any():
        copied = []
        for rows in samples.rows(bodies[room], lattice.extra + match.fft_size):
            mismatch = powers_of(match.error(rows)).mean(axis=1)
            # A fade matches the silence after its symbol, but is no copy of it.
            level = powers_of(rows[:, match.fft_size :]).mean(axis=1)
            copied.append(mismatch < np.minimum(_COPY_RATIO * match.mismatch, level))
        bodies[room] += lattice.extra * np.concatenate(copied)
    return bodies


def snapped(samples: Samples, bodies: np.ndarray, match: Match, lattice: Lattice) -> np.ndarray:
    """Moves the bodies that noise put just off their neighbours' lattice back onto it.

    A run of symbols stays where it is only if the lattice would put samples that are no copies
    into its prefixes, by more evidence than leaving the lattice costs.
    """

    def against(body: int) -> float:
        evidence = match.evidence(samples.take(body - match.clean, match.clean + match.fft_size))
        return -np.minimum(evidence, 0).sum()

    bodies = bodies.copy()
    origins = lattice.origins(bodies)
    reach = lattice.extra + lattice.period - match.fft_size
    runs = np.split(np.arange(bodies.size), np.flatnonzero(np.diff(origins)) + 1)
    trains = _trains(origins, reach)
    votes = Counter(zip(trains.tolist(), origins.tolist(), strict=True))
    commonest = {train: origin for (train, origin), _ in reversed(votes.most_common())}
    for index, run in enumerate(runs):
        longer = [other for other in runs[max(index - 1, 0) : index + 2] if other.size > run.size]
        # Two packets may share a train by chance, and then only the neighbours are right.
        targets = [commonest[trains[run[0]]], *(origins[other[0]] for other in longer)]
        witnesses = bodies[run[:: -(-run.size // _WITNESSES)]]
        for target in dict.fromkeys(targets):
            if abs(shift := target - origins[run[0]]) > reach:
                continue
            losses = [against(b + shift) - against(b) for b in witnesses] if shift else [0]
            if run.size * np.mean(losses) < RESTART_NATS:
                bodies[run] += shift
                origins[run] = target
                break
    return bodies


def completed(samples: Samples, bodies: np.ndarray, match: Match, lattice: Lattice) -> np.ndarray:
    """Every slot of the lattice that most bodies keep to, if all those sent have a true prefix.

    Under one resource block a prefix may fall in a fade, and lose to a chance match nearby.
    """
    origins, counts = np.unique(lattice.origins(bodies), return_counts=True)
    origin = origins[counts.argmax()]
    first, last = np.rint((np.array([0, samples.length]) - origin) / lattice.mean_period)
    places = origin + lattice.times(np.arange(int(first) - 1, int(last) + 2))
    on_lattice = np.isin(bodies, places)
    places = places[(places >= match.clean) & (places + match.fft_size <= samples.length)]
    # Windowed symbols in noise may be as well placed a sample later.
    agreed = on_lattice.mean() >= _NEARLY_ALL or origins[-1] - origins[0] <= 1
    if not (agreed and places.size):
        return bodies
    symbols = measure(samples, places, match)
    symbols = symbols[match.is_sent(symbols.body_power)]
    if (symbols.mismatch > _COPY_RATIO * match.mismatch).any():
        return bodies
    straddling = (bodies < match.clean) | (bodies + match.fft_size > samples.length)
    return np.union1d(symbols.bodies, bodies[straddling])
