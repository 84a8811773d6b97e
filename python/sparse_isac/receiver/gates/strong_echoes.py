"""Finding the strong echoes in a CPI's samples, and taking them out.

Outside its own range gate an echo is noise, as strong as itself. Each one is modelled as what was
sent, with its delay, Doppler and migration, through a short filter. Further terms take up the
errors of those three. In a short-time Fourier transform (STFT) each term only multiplies the echo's
spectra. So a few cross spectra give the least-squares fit of all the echoes together.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ... import kernels
from ...model.gates import SIDE_TAPS
from ...model.layout import clamp
from ...model.numerology import Numerology, power_of_two_from
from ..tuning import TUNING
from .cross_ambiguity import CrossAmbiguity, band_weights, strongest_tone

# Of the received energy: below this lies the rounding of single precision.
_ROUNDING = 1e-10
_MOST_ECHOES = 24
# A filter's precursors, or a path before the reference path, come at most this early.
_EARLY_SAMPLES = 32
#: What was sent is needed this far beyond the delays searched, for the interpolating kernel.
MARGIN = 256
#: In samples. A step in delay of this size leaves -60 dB of an echo.
HARMLESS_STEP = 5e-4
# The derivative by delay is a difference over this many samples each way.
_NUDGE = 1 / 32
# In samples. Under a window of the second length, a tap that is one sample off errs by -94 dB.
_SEGMENT_RANGE, _LEAST_SEGMENTS = (64, 512), 32
# What came before the CPI may have been silence, so the segments with its echoes hardly count.
_HEAD_WEIGHT = 1e-3
# The search reads enough symbols to see the weakest echo that matters so many times over.
_SEARCH_MARGIN, _LEAST_SEARCHED_SYMBOLS = 2, 16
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


def _terms(frequencies: np.ndarray) -> np.ndarray:
    """The responses of the taps and of the derivative by delay. Then those of the echo and of that
    derivative, which are each to be multiplied by the time."""
    slope = -2j * np.pi * frequencies
    return np.vstack([np.exp(np.outer(_TAPS, slope)), slope, np.ones(slope.size), slope])


# The power of the time that multiplies each term.
_DEGREES = np.r_[np.zeros(_TAPS.size + 1, int), 1, 1]
_BY_DEGREE = np.arange(2)[:, None] == _DEGREES


class StrongEcho(NamedTuple):
    """`delay` is in received samples at their middle, and `doppler` in cycles per sample. `before`
    is its first samples, which were sent before the CPI."""

    delay: float
    doppler: float
    before: np.ndarray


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
        self._capture, self._num, self._kernels = capture, num, kernels.select(backend)
        self._renderer, size = self._kernels.Echoes(), capture.heard.size
        self._invalid = np.flatnonzero(~capture.valid)
        self.echoes: list[StrongEcho] = []
        self._plan_fit(reach, edge)
        # The leakage goes whatever its strength, or its alias would outlive `remove_leakage`.
        leakage = self._echo(0, 0)
        self._fit_with(0, 0, leakage)
        least_snr = max(TUNING.harmless_echo_share * elements, TUNING.least_echo_snr)
        searched, share = self._busiest(leakage, _SEARCH_MARGIN * TUNING.least_echo_snr / least_snr)
        sent = self._delayed(0, 0, searched.start - reach, searched.stop + _EARLY_SAMPLES)
        search = CrossAmbiguity(
            sent, num.symbol_samples, reach, _EARLY_SAMPLES, edge, self._kernels
        )
        rounding, count = _ROUNDING * _energy(capture.heard), max(size - self._invalid.size, 1)
        while len(self.echoes) < _MOST_ECHOES:
            delay, doppler, energy = search.top(self.left[searched])
            noise = max(_energy(self.left), rounding) / count
            if not energy > max(share * least_snr, TUNING.least_echo_snr) * noise:
                break
            delay += self._migration(doppler) * (size - searched.start - searched.stop) / 2
            sums = self._overlaps(self._delayed(delay, doppler, 0, size), self.left)
            doppler += strongest_tone(sums, self._kernels) / num.symbol_samples
            self._fit_with(delay, doppler, self._echo(delay, doppler))

    def _overlaps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """In each whole symbol's samples."""
        step = self._num.symbol_samples
        first, second = (
            own[: own.size // step * step].reshape(-1, step) for own in (first, second)
        )
        return (first.conj()[:, None] @ second[..., None]).ravel()

    def _busiest(self, sent: np.ndarray, share: float) -> tuple[slice, float]:
        """The stretch, of this share of the symbols, that has most of `sent`; and how much."""
        totals = np.r_[0, self._overlaps(sent, sent).real.cumsum(dtype=float)]
        count = min(max(round(share * totals.size), _LEAST_SEARCHED_SYMBOLS), totals.size - 1)
        sums, step = totals[count:] - totals[:-count], self._num.symbol_samples
        first = int(sums.argmax())
        stretch = slice(first * step, (first + count) * step)
        return stretch, float(sums[first] / (totals[-1] or 1))

    def _migration(self, doppler: float) -> float:
        """The change of its delay in each sample."""
        return -doppler * self._num.sample_rate_hz / self._num.carrier_hz

    def _rate(self, doppler: float) -> float:
        """The same with the clocks' drift."""
        return 1 - (1 - self._migration(doppler)) / self._capture.stretch

    def _delayed(self, delay: float, doppler: float, begin: int, end: int) -> np.ndarray:
        """These received samples of an echo of amplitude 1."""
        capture, rate = self._capture, self._rate(doppler)
        # Received sample n holds the transmitter's sample n - (first + rate n).
        first = capture.start + delay - self._migration(doppler) * capture.heard.size / 2
        # The kernel counts time from its first sample, and takes no delay below zero.
        first = first / capture.stretch + rate * begin
        whole = math.floor(min(first, first + rate * (end - begin)))
        path = first - whole, rate, doppler, complex(np.exp(2j * np.pi * doppler * begin))
        out = np.empty(end - begin, np.complex64)
        self._renderer.render(capture.sent, capture.lead + begin - whole, [path], 0, out)
        return out

    def _echo(self, delay: float, doppler: float) -> np.ndarray:
        """All the valid ones. The kernel holds the delay through each hop, and a drifting clock
        does not, which Taylor's series mends."""
        size, hop, rate = self._capture.heard.size, self._renderer.hop, self._rate(doppler)
        echo = self._delayed(delay, doppler, 0, size)
        if abs(rate) * hop / 2 > HARMLESS_STEP:
            earlier, later = (
                self._delayed(delay + at, doppler, 0, size) for at in (-_NUDGE, _NUDGE)
            )
            steps = np.float32(rate / _NUDGE) * _in_hop(size, hop)
            echo += steps * (later - earlier + steps * (later + earlier - 2 * echo)) * 0.5
        echo[self._invalid] = 0
        return echo

    def _plan_fit(self, reach: int, edge: float) -> None:
        heard = self._capture.heard
        length = clamp(power_of_two_from(heard.size // _LEAST_SEGMENTS), *_SEGMENT_RANGE)
        self._spectra = self._kernels.ShortTimeSpectra(heard.size, length)
        self._spectra.add(heard)
        middles = np.arange(self._spectra.segments) * length / 2
        self._times = middles / heard.size - 0.5
        weights = np.where(middles - length / 2 < self._capture.start + reach, _HEAD_WEIGHT, 1)
        self._in_time = weights * self._times ** np.arange(3)[:, None]
        self._terms, self._in_band = _terms_of_bins(length, edge)
        self._gram, self._sums = np.zeros((0, 0), complex), np.zeros(0, complex)

    def _fit_with(self, delay: float, doppler: float, samples: np.ndarray) -> None:
        """Adds an echo's rows to the normal equations, solves them, and takes all echoes out."""
        arrival = max(round(self._capture.start + delay), 0)
        self.echoes.append(StrongEcho(delay, doppler, samples[:arrival].copy()))
        self._spectra.add(samples)
        heard, *crossed = self._spectra.cross_spectra(self._in_time)
        self._sums = np.r_[self._sums, (self._in_band * heard[_DEGREES]).sum(axis=1)]
        rows, known = np.hstack(list(map(self._block, crossed))), len(self._gram)
        self._gram = np.block([[self._gram, rows[:, :known].conj().T], [rows]])
        damping = _DAMPING * self._gram.diagonal().real.max() or 1
        amounts = np.linalg.solve(self._gram + damping * np.eye(len(self._gram)), self._sums)
        self._amounts = amounts.reshape(len(self.echoes), 1, -1) * _BY_DEGREE
        responses = np.zeros((len(self.echoes) + 1, 2, self._terms.shape[1]), np.complex64)
        responses[0, 0], responses[1:] = 1, -self._amounts @ self._terms
        self.left = self._spectra.filtered(responses, self._times)
        self.left[self._invalid] = 0
        # Each echo of what came before the CPI has an amplitude of its own.
        head = self.left[: max(echo.before.size for echo in self.echoes)]
        shapes = np.zeros((head.size, len(self.echoes)), complex)
        for shape, echo in zip(shapes.T, self.echoes, strict=True):
            shape[: echo.before.size] = echo.before
        head -= shapes @ np.linalg.lstsq(shapes, head, rcond=None)[0]

    def _block(self, crossed: np.ndarray) -> np.ndarray:
        """Of the Gram matrix, from two echoes' cross spectra under each power of the time."""
        each = enumerate(_BY_DEGREE)
        return np.hstack(
            [self._in_band * crossed[_DEGREES + n] @ self._terms[own].T for n, own in each]
        )

    def channel(
        self, number: int, times: np.ndarray, frequencies: np.ndarray, shift: float
    ) -> np.ndarray:
        """(times, frequencies): what an echo would give under an endless prefix. The FFT windows
        have their middles at those received samples, and are moved by `shift` sent ones."""
        (delay, doppler, _), capture = self.echoes[number], self._capture
        since, cycles = times - capture.heard.size / 2, frequencies / capture.stretch
        in_band = self._amounts[number] @ _terms(cycles + doppler)
        in_band *= np.exp(-2j * np.pi * (delay - shift * capture.stretch) * cycles)
        in_time = np.array([np.ones(times.size), since / capture.heard.size])
        response = (in_time * np.exp(2j * np.pi * doppler * times)).T @ in_band
        radians = np.outer(-2 * np.pi * self._migration(doppler) * since, cycles).astype(np.float32)
        return response.astype(np.complex64) * (np.cos(radians) + 1j * np.sin(radians))


def _energy(samples: np.ndarray) -> float:
    return float(np.vdot(samples, samples).real)


@lru_cache(maxsize=4)
def _terms_of_bins(length: int, edge: float) -> tuple[np.ndarray, np.ndarray]:
    """As they are, and as they weigh a spectrum."""
    terms = _terms(np.fft.fftfreq(length))
    return terms, terms.conj() * band_weights(length, edge)


@lru_cache(maxsize=4)
def _in_hop(size: int, hop: int) -> np.ndarray:
    """Each sample's distance from the middle of its hop."""
    at = np.arange(size)
    begins = at - at % hop
    return (at - (begins + np.minimum(begins + hop, size) - 1) / 2).astype(np.float32)
