"""Finding the strong echoes in a CPI's samples, and taking them out.

Outside its own range gate an echo is noise, as strong as itself. Each one is modelled as what was
sent, with its delay, Doppler and migration, through a short filter. Further terms take up the
errors of those three. All the filters are fitted together, by least squares.
"""

import math
import operator
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from ... import kernels
from ...model.gates import SIDE_TAPS
from ...model.numerology import Numerology
from ..tuning import TUNING
from .cross_ambiguity import CrossAmbiguity

# Of the received energy: below this lies the rounding of single precision.
_ROUNDING = 1e-10
_MOST_ECHOES = 24
# A filter's precursors, or a path before the reference path, come at most this early.
_EARLY_SAMPLES = 32
#: What was sent is needed this far beyond the delays searched, for the interpolating kernel.
MARGIN = 256
# The fit's weight is a filter that reaches so many times one over its edge's width each way, and
# no further than the second number of samples.
_WEIGHT_REACH, _MOST_WEIGHT_TAPS = 4, 2048
# The derivative by delay is a difference over this many samples each way.
_NUDGE = 1 / 32
# The normal equations are formed from so many samples, and their error is then iterated away.
_SAMPLED, _MOST_ITERATIONS = 2**13, 9
# Iterating stops once a step takes out less than this many noise powers, as no ghost is that weak.
_SETTLED = 2
# Neighbouring taps are nearly one shape on a narrow band. This keeps them from growing large.
_DAMPING = 1e-7
_TAPS = np.arange(-SIDE_TAPS, SIDE_TAPS + 1)


class Capture(NamedTuple):
    """One CPI at the receiver, with the carrier offset taken out.

    heard: the received samples, zero where not `valid`.
    sent: the transmitter's samples, in which the CPI begins at `lead`.
    start: where in `heard` the CPI begins at zero delay, with its fraction.
    stretch: the receiver's samples for each of the transmitter's.
    """

    heard: np.ndarray
    valid: np.ndarray
    sent: np.ndarray
    lead: int
    start: float = 0.0
    stretch: float = 1.0


class StrongEcho:
    """`delay` is in received samples at their middle, and `doppler` in cycles per sample.

    Its terms are the taps; the derivative by delay; the echo and that derivative, each times the
    time; and the echo of what came before the CPI, which may have been silence.
    """

    def __init__(self, canceller: "Canceller", delay: float, doppler: float) -> None:
        capture, num = canceller.capture, canceller.num
        self.delay, self.doppler = delay, doppler
        self._size, self._stretch = capture.heard.size, capture.stretch
        self._migration = -doppler * num.sample_rate_hz / num.carrier_hz
        self._kernels, ramp = canceller.kernels, _ramp(self._size)
        earlier, padded, later = (
            canceller.delayed(at, self._migration, doppler, SIDE_TAPS, SIDE_TAPS).view(np.float32)
            for at in (delay - _NUDGE, delay, delay + _NUDGE)
        )
        slope = (later - earlier) * np.float32(0.5 / _NUDGE)
        # The kernel holds the delay through each hop, and a drifting clock does not.
        if rate := 1 - (1 - self._migration) / self._stretch:
            drift = np.float32(rate) * _in_hop(padded.size // 2, canceller.hop)
            bend = (later + earlier - 2 * padded) * np.float32(0.5 / _NUDGE**2) * drift
            padded += drift * (slope + bend)
            slope += 2 * bend
        self._padded, inner = padded.view(np.complex64), slice(2 * SIDE_TAPS, -2 * SIDE_TAPS)
        others = np.empty((3, 2 * self._size), np.float32)
        others[0] = slope[inner]
        np.multiply(padded[inner], ramp, out=others[1])
        np.multiply(slope[inner], ramp, out=others[2])
        self._others = others.view(np.complex64)
        arrival = min(max(round(capture.start + delay), 0), self._size)
        self._before = self._padded[SIDE_TAPS:][:arrival]
        self.amounts = np.zeros(_TAPS.size + 4, complex)

    def terms(self, at: np.ndarray) -> np.ndarray:
        """(terms, samples), at those samples."""
        taps = self._padded[at + SIDE_TAPS - _TAPS[:, None]]
        return np.vstack(
            [taps, self._others.take(at, 1), taps[SIDE_TAPS] * (at < self._before.size)]
        )

    def overlaps(self, samples: np.ndarray) -> list[complex]:
        """Of each term with all the samples."""
        others = (np.vdot(term, samples[: term.size]) for term in (*self._others, self._before))
        return [*self._kernels.correlate(self._padded, samples)[::-1], *others]

    def made(self, amounts: np.ndarray) -> np.ndarray:
        """The samples of the terms in these amounts."""
        samples = self._kernels.filter(self._padded, amounts[: _TAPS.size][::-1])
        self._kernels.subtract_outer(
            samples[None], -amounts[_TAPS.size : -1, None], self._others, None
        )
        samples[: self._before.size] += amounts[-1] * self._before
        return samples

    def channel(self, times: np.ndarray, frequencies: np.ndarray, shift: float) -> np.ndarray:
        """(times, frequencies): what an endless prefix would give, in FFT windows that have their
        middles at those received samples and are moved by `shift` of the transmitter's."""
        since, cycles = times - self._size / 2, frequencies / self._stretch
        taps, (slope, turn, drift, _) = np.split(self.amounts, [_TAPS.size])
        derivative = -1j * np.sin(2 * np.pi * cycles * _NUDGE) / _NUDGE
        steady = taps @ np.exp(-2j * np.pi * np.outer(_TAPS, cycles + self.doppler))
        delay = np.exp(-2j * np.pi * (self.delay - shift * self._stretch) * cycles)
        in_band = np.array([steady + slope * derivative, turn + drift * derivative]) * delay
        in_time = np.array([np.ones(times.size), since / self._size])
        response = (in_time * np.exp(2j * np.pi * self.doppler * times)).T @ in_band
        if not self._migration:
            return response
        return response * np.exp(-2j * np.pi * np.outer(self._migration * since, cycles))


class Canceller:
    """Takes the strong echoes out of `capture`, as far as a delay of `reach` samples.

    `elements` is how many a CPI senses on. `edge` is the furthest of them from the carrier, in
    cycles per sample. Afterwards `left` is the rest of the samples.
    """

    def __init__(
        self,
        capture: Capture,
        num: Numerology,
        reach: int,
        elements: int,
        edge: float,
        backend: str,
    ) -> None:
        self.capture, self.num = capture, num
        self.kernels = kernels.select(backend)
        self._kernel = self.kernels.Echoes()
        self.hop, size = self._kernel.hop, capture.heard.size
        self._invalid = np.flatnonzero(~capture.valid)
        self.left = capture.heard.copy()
        self.echoes: list[StrongEcho] = []
        self._least_noise = _ROUNDING * self._energy()
        self._count = max(size - self._invalid.size, 1)
        self._weight = _weight_taps(edge)
        self._weighted_left = self._weighted(self.left)
        self._at, shares = _sampled(size, reach)
        self._scale = np.sqrt(shares) * capture.valid[self._at]
        self._terms = np.zeros((0, self._at.size), complex)
        self._gram = np.zeros((0, 0), complex)
        sent = self.delayed(0, 0, 0, reach, _EARLY_SAMPLES)
        search = CrossAmbiguity(sent, num.symbol_samples, reach, _EARLY_SAMPLES, self.kernels)
        least_snr = max(TUNING.harmless_echo_share * elements, TUNING.least_echo_snr)
        # The leakage goes whatever its strength, or its alias would outlive `remove_leakage`.
        self._fit_with(StrongEcho(self, 0, 0))
        while len(self.echoes) < _MOST_ECHOES:
            delay, doppler, energy = search.top(self._weighted_left)
            if not energy * size / self._count > least_snr * self._noise():
                break
            self._fit_with(StrongEcho(self, delay, doppler))

    def _energy(self) -> float:
        return float(np.vdot(self.left, self.left).real)

    def _noise(self) -> float:
        """Per sample."""
        return max(self._energy(), self._least_noise) / self._count

    def delayed(
        self, delay: float, migration: float, doppler: float, before: int, after: int
    ) -> np.ndarray:
        """An echo of amplitude 1 on the receiver's clock, with so many more samples at each end."""
        capture, size = self.capture, self.capture.heard.size
        # Received sample n holds the transmitter's sample n - (first + rate n).
        first = (capture.start + delay - migration * size / 2) / capture.stretch
        rate = 1 - (1 - migration) / capture.stretch
        # The kernel counts time from its first sample, and takes no delay below zero.
        first -= rate * before
        whole = math.floor(min(first, first + rate * (size + before + after)))
        path = first - whole, rate, doppler, complex(np.exp(-2j * np.pi * doppler * before))
        out = np.empty(before + size + after, np.complex64)
        self._kernel.render(capture.sent, capture.lead - before - whole, [path], 0, out)
        return out

    def _weighted(self, samples: np.ndarray) -> np.ndarray:
        weighted = self.kernels.filter(np.pad(samples, self._weight.size // 2), self._weight)
        weighted[self._invalid] = 0
        return weighted

    def _fit_with(self, echo: StrongEcho) -> None:
        """Conjugate gradients on all the samples, from the solution of the sampled equations and
        preconditioned by them."""
        self.echoes.append(echo)
        new, known = echo.terms(self._at) * self._scale, len(self._gram)
        self._terms = np.vstack([self._terms, new]) if known else new
        rows = new.conj() @ self._terms.T
        self._gram = np.block([[self._gram, rows[:, :known].conj().T], [rows]])
        damping = _DAMPING * self._gram.diagonal().real.max() or 1
        inverse = np.linalg.inv(self._gram + damping * np.eye(len(self._gram)))
        step = inverse @ (self._terms @ (self.left[self._at] * self._scale).conj()).conj()
        before = math.inf
        for _ in range(_MOST_ITERATIONS):
            self._go_along(step)
            gradient = np.ravel([each.overlaps(self._weighted_left) for each in self.echoes])
            newton = inverse @ gradient
            promised = float(np.vdot(gradient, newton).real)
            if not promised > _SETTLED * self._noise():
                break
            step, before = newton + promised / before * step, promised

    def _go_along(self, step: np.ndarray) -> None:
        """As far as lowers the weighted misfit most."""
        parts = list(zip(self.echoes, np.split(step, len(self.echoes)), strict=True))
        change = reduce(operator.iadd, (each.made(amounts) for each, amounts in parts))
        change[self._invalid] = 0
        weighted = self._weighted(change)
        if not (energy := np.vdot(change, weighted).real) > 0:
            return
        gain = np.vdot(change, self._weighted_left) / energy
        for left, own in (self._weighted_left, weighted), (self.left, change):
            self.kernels.subtract_outer(left[None], np.array([[gain]]), own[None], None)
        for each, amounts in parts:
            each.amounts += gain * amounts


# What follows is the same from CPI to CPI, and is never written to.


@lru_cache(maxsize=4)
def _ramp(size: int) -> np.ndarray:
    """Each sample's time from the middle, over the size; for its real and its imaginary part."""
    return (np.arange(size) / size - 0.5).astype(np.float32).repeat(2)


@lru_cache(maxsize=4)
def _in_hop(size: int, hop: int) -> np.ndarray:
    """Each sample's distance from the middle of its hop, for both its parts too."""
    at = np.arange(size)
    begins = at - at % hop
    return (at - (begins + np.minimum(begins + hop, size) - 1) / 2).astype(np.float32).repeat(2)


@lru_cache(maxsize=4)
def _weight_taps(edge: float) -> np.ndarray:
    """The fit's weight falls from the band's edge to zero at half the sample rate. No short
    filter follows a front end there, and one that tried would be wrong inside the band. It is the
    square of a filter, so that it is nowhere negative."""
    reach = math.ceil(_WEIGHT_REACH / max(0.5 - edge, _WEIGHT_REACH / _MOST_WEIGHT_TAPS))
    roots = np.interp(np.abs(np.fft.fftfreq(16 * reach)), [edge, 0.5], [1, 0]) ** 2
    taps = np.fft.ifft(roots).real[np.arange(-reach, reach + 1)]
    return np.convolve(taps, taps).astype(np.complex64)


@lru_cache(maxsize=4)
def _sampled(size: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Samples, and how many each stands for: all of the first ones, where only a few hold echoes
    of the CPI before, and some others. The golden ratio spreads those evenly without falling into
    step with the symbols."""
    head = min(reach, size)
    rest = np.arange(size - head)
    if rest.size > _SAMPLED:
        rest = np.unique((np.arange(_SAMPLED) * (5**0.5 - 1) / 2 % 1 * rest.size).astype(int))
    shares = np.r_[np.ones(head), np.full(rest.size, (size - head) / max(rest.size, 1))]
    return np.r_[:head, head + rest], shares
