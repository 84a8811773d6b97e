"""Finding the strong echoes in a CPI's samples, and taking them out.

Outside its own range gate an echo is noise, as strong as itself. Each one is modelled as what was
sent, with its delay, Doppler and migration, through a short filter. Further terms take up the
errors of those three. All the filters are fitted together, by least squares.
"""

import math
from typing import NamedTuple

import numpy as np

from ... import kernels
from ...model.gates import SIDE_TAPS
from ...model.numerology import Numerology, power_of_two_from
from ...ofdm.modem import powers_of
from ..tuning import TUNING

# Of the received energy: below this lies the rounding of single precision.
_ROUNDING = 1e-10
_MOST_ECHOES = 24
# A filter's precursors, or a path before the reference path, come at most this early.
_EARLY_SAMPLES = 32
#: What was sent is needed this far beyond the delays searched, for the interpolating kernel.
MARGIN = 256
# The peak is placed to 1/32 of a cell, which leaves the linear terms an error below -60 dB.
_ZOOM, _ZOOM_LAGS = 32, 32
# The derivative by delay is a difference over this many samples each way.
_NUDGE = 1 / 32
# The normal equations are formed from so many samples, and their error is then iterated away.
_SAMPLED, _MOST_ITERATIONS = 2**14, 8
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
        self._ramp = canceller.ramp
        earlier, padded, later = (
            canceller.delayed(at, self._migration, doppler, SIDE_TAPS, SIDE_TAPS)
            for at in (delay - _NUDGE, delay, delay + _NUDGE)
        )
        slope = (later - earlier) / np.float32(2 * _NUDGE)
        bend = (later + earlier - 2 * padded) / np.float32(2 * _NUDGE**2)
        # The kernel holds the delay through each hop, and a drifting clock does not.
        drift = np.float32(1 - (1 - self._migration) / self._stretch) * canceller.in_hop
        padded += drift * (slope + drift * bend)
        slope += 2 * drift * bend
        self._taps = [padded[SIDE_TAPS - tap :][: self._size] for tap in _TAPS]
        self._slope = slope[SIDE_TAPS:-SIDE_TAPS]
        self._arrival = max(round(capture.start + delay), 0)
        self.amounts = np.zeros(_TAPS.size + 4, complex)

    def terms(self, at: np.ndarray) -> np.ndarray:
        """(terms, samples), at those samples."""
        plain, slope, ramp = self._taps[SIDE_TAPS][at], self._slope[at], self._ramp[at]
        others = slope, ramp * plain, ramp * slope, plain * (at < self._arrival)
        return np.array([*(tap[at] for tap in self._taps), *others], complex)

    def overlaps(self, samples: np.ndarray, ramped: np.ndarray) -> list[complex]:
        """Of each term with all the samples. `ramped` is those times the time."""
        plain, early = self._taps[SIDE_TAPS], slice(self._arrival)
        pairs = [(term, samples) for term in (*self._taps, self._slope)]
        pairs += [(plain, ramped), (self._slope, ramped), (plain[early], samples[early])]
        return [complex(np.vdot(*pair)) for pair in pairs]

    def add_to(self, samples: np.ndarray, amounts: np.ndarray) -> None:
        *taps, slope, turn, drift, before = amounts.astype(np.complex64)
        plain = self._taps[SIDE_TAPS]
        for amount, tap in zip(taps, self._taps, strict=True):
            samples += amount * tap
        samples += slope * self._slope + self._ramp * (turn * plain + drift * self._slope)
        samples[: self._arrival] += before * plain[: self._arrival]

    def channel(self, times: np.ndarray, frequencies: np.ndarray, shift: float) -> np.ndarray:
        """(times, frequencies): what an endless prefix would give, in FFT windows that have their
        middles at those received samples and are moved by `shift` of the transmitter's."""
        since, cycles = times - self._size / 2, frequencies / self._stretch
        taps, (slope, turn, drift, _) = np.split(self.amounts, [_TAPS.size])
        derivative = -1j * np.sin(2 * np.pi * cycles * _NUDGE) / _NUDGE
        steady = taps @ np.exp(-2j * np.pi * np.outer(_TAPS, cycles + self.doppler))
        response = steady + slope * derivative
        response = response + np.outer(since / self._size, turn + drift * derivative)
        delays = self.delay + self._migration * since - shift * self._stretch
        phases = (self.doppler * times)[:, None] - np.outer(delays, cycles)
        return response * np.exp(2j * np.pi * phases)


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
        self.capture, self.num, self._reach = capture, num, reach
        self._kernel = kernels.select(backend).Echoes()
        size = capture.heard.size
        self.ramp = (np.arange(size, dtype=np.float32) - size / 2) / np.float32(size)
        hop, padded = self._kernel.hop, np.arange(size + 2 * SIDE_TAPS)
        begins = padded - padded % hop
        #: Each sample's distance from the middle of its hop, for an echo with its side taps.
        self.in_hop = (padded - (begins + np.minimum(begins + hop, padded.size) - 1) / 2).astype(
            np.float32
        )
        self.left = capture.heard.copy()
        self.echoes: list[StrongEcho] = []
        self._least_noise = _ROUNDING * self._energy()
        self._count = max(np.count_nonzero(capture.valid), 1)
        self._choose_weights(edge)
        self._choose_samples()
        self._prepare_search()
        # The leakage goes whatever its strength, or its alias would outlive `remove_leakage`.
        self._fit_with(StrongEcho(self, 0, 0))
        while len(self.echoes) < _MOST_ECHOES:
            delay, doppler, energy = self._strongest()
            if (
                not energy
                > max(TUNING.harmless_echo_share * elements, TUNING.least_echo_snr) * self._noise()
            ):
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
        out = np.zeros(before + size + after, np.complex64)
        self._kernel.render(capture.sent, capture.lead - before - whole, [path], 0, out)
        return out

    def _choose_weights(self, edge: float) -> None:
        """The fit's weight falls from the band's edge to zero at half the sample rate. No short
        filter follows a front end there, and one that tried would be wrong inside the band."""
        import scipy.fft

        frequencies = np.abs(np.fft.fftfreq(scipy.fft.next_fast_len(self.left.size)))
        self._weights = (np.interp(frequencies, [edge, 0.5], [1, 0]) ** 4).astype(np.float32)
        self._weighted_left = self._weighted(self.left)

    def _weighted(self, samples: np.ndarray) -> np.ndarray:
        import scipy.fft

        spectrum = scipy.fft.fft(samples, self._weights.size) * self._weights
        return scipy.fft.ifft(spectrum, overwrite_x=True)[: samples.size] * self.capture.valid

    def _choose_samples(self) -> None:
        """All of the first ones, where only a few hold echoes of the CPI before, and some others.
        The golden ratio spreads those evenly without falling into step with the symbols."""
        size = self.left.size
        head = min(self._reach, size)
        rest = np.arange(size - head)
        if rest.size > _SAMPLED:
            rest = np.unique((np.arange(_SAMPLED) * (5**0.5 - 1) / 2 % 1 * rest.size).astype(int))
        self._at = np.r_[:head, head + rest]
        shares = np.r_[np.ones(head), np.full(rest.size, (size - head) / max(rest.size, 1))]
        self._scale = np.sqrt(shares) * self.capture.valid[self._at]
        self._terms = np.zeros((0, self._at.size), complex)
        self._gram = np.zeros((0, 0), complex)

    def _fit_with(self, echo: StrongEcho) -> None:
        """Conjugate gradients on all the samples, preconditioned by the sampled equations."""
        self.echoes.append(echo)
        new, known = echo.terms(self._at) * self._scale, len(self._gram)
        self._terms = np.vstack([self._terms, new])
        rows = new.conj() @ self._terms.T
        self._gram = np.block([[self._gram, rows[:, :known].conj().T], [rows]])
        damping = _DAMPING * self._gram.diagonal().real.max() or 1
        inverse = np.linalg.inv(self._gram + damping * np.eye(len(self._gram)))
        step, before = np.zeros(len(inverse), complex), math.inf
        for _ in range(_MOST_ITERATIONS):
            left = self._weighted_left
            ramped = self.ramp * left
            gradient = np.ravel([each.overlaps(left, ramped) for each in self.echoes])
            newton = inverse @ gradient
            promised = float(np.vdot(gradient, newton).real)
            if not promised > _SETTLED * self._noise():
                break
            step, before = newton + promised / before * step, promised
            parts = list(zip(self.echoes, np.split(step, len(self.echoes)), strict=True))
            change = np.zeros_like(self.left)
            for each, amounts in parts:
                each.add_to(change, amounts)
            change *= self.capture.valid
            weighted = self._weighted(change)
            gain = np.vdot(change, left) / np.vdot(change, weighted)
            self._weighted_left -= gain * weighted
            self.left -= gain * change
            for each, amounts in parts:
                each.amounts += gain * amounts

    def _prepare_search(self) -> None:
        """The spectra of what was sent, for a correlation in batches of one symbol."""
        import scipy.fft

        batch, size = self.num.symbol_samples, self.left.size
        self._batches = -(-size // batch)
        lags = self._reach + _EARLY_SAMPLES
        sent = np.zeros(self._batches * batch + lags, np.complex64)
        sent[: size + lags] = self.delayed(0, 0, 0, self._reach, _EARLY_SAMPLES)
        self._sent_energy = float(np.vdot(sent, sent).real) * self._count / size
        stretches = np.lib.stride_tricks.sliding_window_view(sent, batch + lags)[::batch]
        self._spectra = scipy.fft.fft(stretches, scipy.fft.next_fast_len(batch + lags)).conj()

    def _strongest(self) -> tuple[float, float, float]:
        """The delay, Doppler and energy at the top of the cross-ambiguity of what is left."""
        import scipy.fft

        batch, length = self.num.symbol_samples, self._spectra.shape[1]
        padded = np.zeros((self._batches, batch), np.complex64)
        padded.reshape(-1)[: self.left.size] = self._weighted_left
        products = scipy.fft.fft(padded, length) * self._spectra
        delays = np.arange(-_EARLY_SAMPLES, self._reach + 1)
        sums = scipy.fft.ifft(products)[:, delays - self._reach]
        coarse = powers_of(scipy.fft.fft(sums, scipy.fft.next_fast_len(2 * self._batches), axis=0))
        lag = int(coarse.max(axis=0).argmax())
        fine = np.abs(scipy.fft.fft(sums[:, lag], _ZOOM * power_of_two_from(self._batches)))
        cycles = float(np.fft.fftfreq(fine.size)[fine.argmax()])
        turns = np.exp(-2j * np.pi * cycles * np.arange(self._batches)).astype(np.complex64)
        spectrum, frequencies = turns @ products, np.fft.fftfreq(length)
        # The whole lag may have missed the top of the peak and met a comb's next one, which is
        # nearly as high. So all delays are judged again, between the samples.
        filled = np.zeros(_ZOOM_LAGS * length, np.complex64)
        filled[np.rint(frequencies * length).astype(int)] = spectrum / length
        between = np.arange(delays[0] * _ZOOM_LAGS, delays[-1] * _ZOOM_LAGS)
        profile = scipy.fft.ifft(filled, norm="forward")[between - self._reach * _ZOOM_LAGS]
        best = int(np.abs(profile).argmax())
        energy = float(abs(profile[best])) ** 2 / (self._sent_energy or 1)
        return between[best] / _ZOOM_LAGS, cycles / batch, energy
