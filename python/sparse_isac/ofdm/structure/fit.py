"""Learns the prefix and the noise on an excerpt, and picks the FFT size that explains it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..modem import powers_of
from . import sizes
from .match import Match, measured
from .placement import RESTART_NATS, place_in, schedule
from .samples import FLOOR, Samples, moving_sum

#: The longest excerpt: five symbols of the largest size with the longest prefix.
LONGEST_EXCERPT = 2**19
# Enough symbols to tell neighbouring sizes apart in a narrow, noisy band; more of the short
# ones, to see past a preamble.
_EXCERPT_SYMBOLS = 64
_SHORTEST_EXCERPT = 4096
# Placing the symbols and measuring their prefixes take turns until nothing changes. The period
# comes in once the prefix changes by less than this share, or half the rounds are gone.
_MOST_ROUNDS = 6
_CONVERGED_SHARE = 0.03
# While the period is unknown each symbol stands alone, and two noisy samples give only 5 nats.
_LONE_SYMBOL_NATS = 2.0
# Prefixes are sought up to half the FFT, with a margin. A comb mimics longer ones.
_LONGEST_PREFIX = 0.6
# A spacing that this share of the adjoining symbols have is the period.
_MAJORITY = 0.7
# In a narrow band the autocorrelation's peak is broad, and may be this share of the lag off.
_LAG_ERROR = 0.01
_MOST_LAG_STEPS = 32
# Half a comb's FFT also fits, but then every second match runs on into the body.
_LEAST_ENDING_SHARE = 0.6
# A body is further from a copy than its prefix by this much, even in the narrowest noisy band.
_LEAST_CONTRAST = 2.0
# A fit that explains this much ends the search; one that explains less than the least is chance.
_CONVINCING_SHARE = 0.75
_LEAST_SHARE = 0.2
# Where symbols or parts of them repeat, so does a chance match. The best of a million lags and
# places gives 14 nats a symbol, and twice that in a half-empty band. After a weaker fit the
# search goes on for as many of its periods as the finest comb has in a symbol.
_CHANCE_NATS = 30.0
_FINEST_COMB = 32
# Fits that explain the same symbols differ by what the excerpt's ends cut off.
_SAME_SHARE = 0.9
# Chance gives one symbol as good as any; a wrong size gives few in a row.
_LEAST_SYMBOLS = 2
# So many adjoining symbols are no accident. Without them a prefix needs so many samples, since
# a single carrier's few values make exact copies by chance.
_LEAST_ADJOINING = 5
_LEAST_LONE = 4
# Symbols this many periods apart still count as adjoining. A long prefix adds 1 / 128 of the FFT.
_MOST_IDLE, _LONG_PREFIX_SHARE = 7, 128
# So many adjoining symbols are beyond chance, however weak each prefix is, if the prefixes add up
# to one FFT.
_SURE_ADJOINING = 16
# Fits are costly, and the true size is among the strongest guesses of its octave.
_FITS_PER_OCTAVE = 8
# Prefixes with this many times the median mismatch are misplaced, and not measured.
_OUTLIER_RATIO = 10.0
# Mismatches below -60 dB differ by rounding alone.
_ROUNDING_MISMATCH = 1e-6


@dataclass(frozen=True)
class Fit:
    """What an excerpt says about one FFT size."""

    match: Match
    cp_samples: int
    #: The share of the excerpt's amplitude that lies within symbols.
    explained: float
    #: How many symbols adjoin the one before, and how many do not.
    adjoining: int
    apart: int
    #: How many of a prefix's samples are independent.
    independent: float

    @property
    def strength(self) -> float:
        """The evidence of one prefix in nats, from its independent samples."""
        return self.match.strength * self.independent / self.match.clean

    @property
    def period(self) -> int:
        return self.match.fft_size + self.cp_samples

    @property
    def is_mostly_clean(self) -> bool:
        return 2 * self.match.clean > self.cp_samples

    @property
    def is_patchy(self) -> bool:
        """Whether the symbols lie as chance would put them: hardly three in a row."""
        return self.adjoining < max(_LEAST_ADJOINING, 2 * self.apart)

    @property
    def is_credible(self) -> bool:
        """Worth trying on the whole reference. Weak prefixes are so only if they come evenly."""
        strong = self.strength > _CHANCE_NATS / 2 and self.match.clean >= _LEAST_LONE
        return self.explained >= _LEAST_SHARE and (
            (strong and self.is_mostly_clean) or not self.is_patchy
        )

    @property
    def is_final(self) -> bool:
        """Whether no longer symbol can fit better: strong, even, and a copy most of the way."""
        return self.strength > _CHANCE_NATS and self.is_mostly_clean and not self.is_patchy

    @property
    def is_convincing(self) -> bool:
        """Whether a part of the reference has these sizes, even if the rest has not."""
        if self.is_patchy:
            return self.strength > 2 * _CHANCE_NATS and self.independent >= 2 * _LEAST_LONE
        return self.strength > _CHANCE_NATS or self.explained >= _CONVINCING_SHARE


def excerpt(samples: Samples, fft_size: int) -> np.ndarray:
    wanted = max(_EXCERPT_SYMBOLS * fft_size, _SHORTEST_EXCERPT)
    return samples.busiest(min(wanted, max(LONGEST_EXCERPT // 2, 8 * fft_size)))


def _best_lag(x: np.ndarray, bodies: np.ndarray, match: Match) -> int:
    """The lag near the match's own at which these prefixes recur best."""
    steps = min(1 + int(_LAG_ERROR * match.fft_size), _MOST_LAG_STEPS)
    # Without the prefixes' ends, which were chosen to suit the present lag.
    trim = match.clean // 8
    windows = sliding_window_view(x, match.clean - 2 * trim)
    starts = bodies[bodies + match.fft_size + steps <= x.size] - match.clean + trim
    if not starts.size:
        return match.fft_size
    early = windows[starts]

    def mismatch(lag: int) -> float:
        late = windows[starts + lag]
        return np.vdot(late, late).real - 2 * abs(np.vdot(early, late))

    return min(range(match.fft_size - steps, match.fft_size + steps + 1), key=mismatch)


def _remeasured(x: np.ndarray, bodies: np.ndarray, match: Match) -> Match:
    windows = sliding_window_view(x, match.clean)
    early, late = windows[bodies - match.clean], windows[bodies - match.clean + match.fft_size]
    mismatch = powers_of(late - match.turn * early - match.bias).mean(axis=1)
    usual = mismatch <= _OUTLIER_RATIO * np.median(mismatch)
    return measured(early[usual], late[usual], match.fft_size)


def _common_run(evidence: np.ndarray, bodies: np.ndarray, match: Match) -> tuple[int, int]:
    """The run of samples that most symbols have a copy of, from and to, relative to `bodies`."""
    back, ahead = match.fft_size, match.clean // 2
    rows = sliding_window_view(np.pad(evidence, (back, ahead)), back + ahead)[bodies]
    # A low quantile and not the mean: the run must hold for the short prefixes, too.
    typical = np.quantile(rows, 0.4, axis=0) if bodies.size > 2 else rows.min(axis=0)
    total = np.concatenate([[0], np.cumsum(typical - _LONE_SYMBOL_NATS / back)])
    end = int((total - np.minimum.accumulate(total)).argmax())
    return int(total[: end + 1].argmin()) - back, end - back


def _prefix_length(x: np.ndarray, bodies: np.ndarray, match: Match) -> int:
    """From the spacing of the symbols that adjoin, or from the match if few do."""
    size = match.fft_size
    prefixes = np.diff(bodies) - size
    near = prefixes[(prefixes > 0) & (prefixes <= max(_LONGEST_PREFIX * size, match.clean))]
    if near.size < min(2, prefixes.size):
        return match.clean
    values, counts = np.unique(near, return_counts=True)
    if counts.max() > _MAJORITY * near.size:
        return int(values[counts.argmax()])
    # Noise has scattered the spacings, so try the likeliest. The shortest wins a tie.
    scores = match.scores(x)

    def total(prefix: int) -> float:
        places = schedule(scores, size + prefix - 1, size + prefix)
        return scores[places].sum() - RESTART_NATS * np.sum(np.diff(places) != size + prefix)

    middle = round(np.median(near))
    likeliest = {values[counts.argmax()], match.clean, max(middle - 1, 1), middle, middle + 1}
    return max(sorted(map(int, likeliest)), key=total)


def _stands_out(x: np.ndarray, bodies: np.ndarray, match: Match) -> bool:
    """Whether the prefixes match better than what follows them, even at its own best phase.

    A chirp matches itself everywhere, with a phase that comes round as evenly as a prefix does.
    """
    windows = sliding_window_view(np.pad(x, (0, match.fft_size)), match.clean)

    def mismatch(starts: np.ndarray) -> float:
        early, late = windows[starts], windows[starts + match.fft_size]
        product, energy = (late * early.conj()).sum(axis=1), powers_of(early) + powers_of(late)
        return np.median(sizes.best_mismatch(product, energy.sum(axis=1), match.clean))

    return mismatch(bodies) > _LEAST_CONTRAST * max(mismatch(bodies - match.clean), FLOOR)


def refine(x: np.ndarray, match: Match, coherence: int, size_is_given: bool = False) -> Fit | None:
    """Improves a rough Match on the excerpt `x`. None if it turns out to be no prefix.

    `coherence` is how many neighbouring samples say the same.
    """
    period, energy = 0, powers_of(x)
    for round_ in range(_MOST_ROUNDS):
        if period:
            bodies = place_in(x, match, period)
        else:
            spacing = match.fft_size + match.clean // 2
            bodies = schedule(match.scores(x), spacing, restart=_LONE_SYMBOL_NATS)
        bodies = bodies[match.is_sent(moving_sum(energy, match.fft_size)[bodies] / match.fft_size)]
        if bodies.size < _LEAST_SYMBOLS:
            return None
        if not size_is_given:
            match = replace(match, fft_size=_best_lag(x, bodies, match))
            bodies = bodies[bodies + match.fft_size <= x.size]
        match = _remeasured(x, bodies, match)
        evidence = match.evidence(x)
        start, end = _common_run(evidence, bodies, match)
        bodies = bodies + end
        bodies = bodies[(bodies >= end - start) & (bodies + match.fft_size <= x.size)]
        if not 0 < end - start <= match.fft_size or bodies.size < _LEAST_SYMBOLS:
            return None
        has_converged = abs(end - start - match.clean) <= 1 + _CONVERGED_SHARE * match.clean
        match = replace(match, clean=end - start)
        # Bodies placed with a window that is too short are too scattered to show the period.
        timed = round_ >= _MOST_ROUNDS // 2 or period or (round_ and has_converged)
        prefix = _prefix_length(x, bodies, match) if timed else match.clean
        match = _remeasured(x, bodies, replace(match, clean=min(match.clean, prefix)))
        if match.mismatch > 2 * match.level * sizes.WORST_MISMATCH:
            return None
        if period == match.fft_size + prefix and has_converged:
            break
        period = match.fft_size + prefix if timed else 0
    size = match.fft_size
    if not _stands_out(x, bodies, match):
        return None
    if not size_is_given:
        body_evidence = sliding_window_view(np.pad(evidence, (0, size)), size // 2)[bodies]
        ending = np.mean(body_evidence.sum(axis=1) <= 0)
        if ending < _LEAST_ENDING_SHARE or prefix > _LONGEST_PREFIX * size:
            return None
    amplitude = np.concatenate([[0], np.cumsum(np.abs(x))])
    within = amplitude[bodies + size] - amplitude[np.maximum(bodies - prefix, 0)]
    # An idle cell leaves symbols out, and a long prefix among those adds a little.
    periods, rests = np.divmod(np.diff(bodies), size + prefix)
    slack = np.where(periods > 1, size // _LONG_PREFIX_SHARE, 0)
    adjoining = np.count_nonzero((periods > 0) & (periods <= _MOST_IDLE) & (rests <= slack))
    explained = within.sum() / amplitude[-1]
    independent = max(match.clean / coherence, 1)
    return Fit(match, prefix, explained, adjoining, bodies.size - adjoining, independent)


def fit_size(samples: Samples, fft_size: int) -> Fit | None:
    """The fit of a given FFT size, if it has one."""
    x = excerpt(samples, fft_size)
    coherence = sizes.coherence_samples(sizes.autocorrelation(x))
    guess = sizes.first_guess(x, fft_size)
    if guess is None or (fit := refine(x, guess, coherence, size_is_given=True)) is None:
        return None
    # In a narrow band the neighbours of the true size match too, as if through noise.
    free = refine(x, fit.match, coherence)
    if free and free.match.fft_size != fft_size and 2 * free.match.mismatch < fit.match.mismatch:
        return None
    return fit if fit.is_credible else None


def search(samples: Samples) -> Fit | None:
    """The fit of the FFT size that explains the reference best, if any does.

    Sizes are tried upward, and only up to the period of the first convincing fit. A longer lag
    that matches spans several symbols, which repeat. A shorter one is a fraction of a comb's FFT.
    """
    correlation = sizes.autocorrelation(samples.busiest(LONGEST_EXCERPT))
    coherence = sizes.coherence_samples(correlation)
    fits: list[Fit] = []
    low, limit = sizes.LEAST_FFT, min(sizes.MOST_FFT, samples.length // _LEAST_SYMBOLS - 1)
    while low <= limit:
        high = min(2 * low, limit + 1)
        x = excerpt(samples, 3 * low // 2)
        lags = {*sizes.peak_lags(correlation, low, high), *sizes.copy_lags(x, low, high)}
        fits += _fits_at(x, lags, coherence)
        for fit in fits:
            if fit.explained >= _CONVINCING_SHARE:
                periods = 1 if fit.is_final else _FINEST_COMB
                limit = min(limit, periods * fit.period - 1)
        low *= 2
    if not fits:
        return None
    # A comb's true size has the lowest of its peaks, and may have been missed. It is then
    # longer by the comb's period, which divides both.
    fit = _chosen(fits)
    size, end = fit.match.fft_size, min(fit.period, limit + 1)
    lags = {lag for lag in range(size + 1, end) if size % (lag - size) == 0}
    lags = {lag for lag in lags if lag <= _FINEST_COMB * (lag - size)}
    return _chosen(fits + _fits_at(excerpt(samples, fit.match.fft_size), lags, coherence))


def _fits_at(x: np.ndarray, lags: set[int], coherence: int) -> list[Fit]:
    """The credible fits that start from the most promising of these lags."""
    guesses = [guess for lag in sorted(lags) if (guess := sizes.first_guess(x, lag))]
    guesses.sort(key=lambda guess: -guess.strength)
    fits = (refine(x, guess, coherence) for guess in guesses[:_FITS_PER_OCTAVE])
    return [fit for fit in fits if fit and fit.is_credible]


def _chosen(fits: list[Fit]) -> Fit:
    """Narrows the fits down to one, by one question after another."""

    def is_sure(fit: Fit) -> bool:
        return (
            fit.adjoining >= _SURE_ADJOINING
            and fit.cp_samples * _SURE_ADJOINING >= fit.match.fft_size
        )

    # Which are beyond chance, or as near to that as any?
    least = min(_CHANCE_NATS, max(fit.strength for fit in fits) / 2)
    fits = [fit for fit in fits if fit.strength >= least or is_sure(fit)]
    # Which come evenly, and match about as closely as any? A chirp in a preamble does neither.
    fits = [fit for fit in fits if not fit.is_patchy] or fits
    closest = min(fit.match.mismatch / fit.match.level for fit in fits)
    worst = max(_OUTLIER_RATIO * closest, _ROUNDING_MISMATCH)
    fits = [fit for fit in fits if fit.match.mismatch / fit.match.level <= worst]
    # Which explain the most?
    most = max(fit.explained for fit in fits)
    fits = [fit for fit in fits if fit.explained >= _SAME_SHARE * most]
    # Which span one symbol, and not several that repeat?
    period = min(fit.period for fit in fits)
    fits = [fit for fit in fits if fit.match.fft_size < period]
    # Of a comb's sizes, which has the longest bodies? And of its neighbours, which matches best?
    size = max(fit.match.fft_size for fit in fits)
    fits = [fit for fit in fits if size - fit.match.fft_size <= 1 + _LAG_ERROR * size]
    return max(fits, key=lambda fit: fit.match.strength)
