"""Still echoes that lie beyond the cyclic prefix.

Such an echo brings a part of another symbol into each FFT window, which acts as noise. That part
is known: it is what was sent, filtered by the echo's taps, less what an endless prefix would
have given. Subtracting it leaves the echo as a plain still path.
"""

import numpy as np

from ..model.numerology import Numerology, power_of_two_from
from ..ofdm.modem import powers_of
from ..ofdm.reader import Places, SymbolReader
from .cancelling import Sample
from .measured import Measured

# How far the echoes may lie, in symbols.
_REACH_SYMBOLS = 8
# Taps on each side of an echo, for its fraction of a sample and the front end's response.
_SIDE_TAPS = 5
_MOST_ECHOES = 8
# Echoes whose amplitude has fallen to this share are forgotten, and learnt anew if they are there.
_GONE = 0.3


class FarEchoes:
    """Its methods take the samples that were sent from `lead` before the CPI to `lag` after it,
    and `bodies` within those."""

    def __init__(self, num: Numerology, reader: SymbolReader) -> None:
        self._size, self._reader = num.fft_size, reader
        self._latest = num.cp_samples - reader.advance
        self.lead = _REACH_SYMBOLS * num.symbol_samples + 2 * _SIDE_TAPS
        # A fractional delay has taps before the path too.
        self.lag = num.fft_size // 4 + 2 * _SIDE_TAPS
        self.taps: dict[int, complex] = {}
        self._gain: complex = 1

    def cancel(
        self, measured: Measured, sent: np.ndarray, bodies: np.ndarray, divisors: np.ndarray
    ) -> None:
        """The echoes' common gain and phase are fitted afresh, since an oscillator may jump."""
        from scipy.signal import oaconvolve

        delays, taps = np.array(list(self.taps)), np.array(list(self.taps.values()))
        response = np.zeros(np.ptp(delays) + 1, np.complex64)
        response[delays - delays.min()] = taps
        echoes = oaconvolve(sent, response).astype(np.complex64, copy=False)
        wrong = self._reader.read(echoes, Places(bodies - delays.min(), bodies), divisors)
        wrong -= (taps @ self._ramps(delays)).astype(np.complex64)
        wrong *= measured.weights > 0
        part = Measured(
            wrong, measured.powers, measured.times, measured.frequencies, measured.kernels
        )
        varying = (wrong - part.still.astype(np.complex64)) * measured.weights
        energy = float(part.departures(part.still[None]).per_row.sum())
        if energy > 0:
            moving = measured.channel - measured.still.astype(np.complex64)
            gain = complex((moving * varying.conj()).sum(dtype=complex)) / energy
            measured.channel -= np.complex64(gain) * wrong
            measured.changed()
            self._gain = gain
        if abs(self._gain) < _GONE:
            self.taps = {}

    def _ramps(self, delays: np.ndarray) -> np.ndarray:
        return np.exp(-2j * np.pi * np.outer(delays, self._reader.frequencies))

    def learn(self, sample: Sample, sent: np.ndarray, bodies: np.ndarray) -> bool:
        """Adds taps for what is still left, and says whether it did. `bodies` are the sample's."""
        taps = {delay: tap * self._gain for delay, tap in self.taps.items()}
        shapes: dict[int, np.ndarray] = {}
        usual = float(np.abs(sample.still).max())
        left, taken, amounts = sample.left, 0.0, np.zeros(0)
        for _ in range(_MOST_ECHOES):
            centre, energy = self._strongest(left, sent, bodies)
            new = [
                d for d in range(centre - _SIDE_TAPS, centre + _SIDE_TAPS + 1) if d not in shapes
            ]
            if not new or not sample.is_worth(energy, _SIDE_TAPS):
                break
            trial = shapes | {delay: self._shape(sample, sent, bodies, delay) for delay in new}
            fitted, rest, explained = sample.fit(list(trial.values()), usual)
            if not sample.is_worth(explained - taken, len(new)):
                break
            shapes, amounts, left, taken = trial, fitted, rest, explained
        for delay, amount in zip(shapes, amounts.tolist(), strict=True):
            taps[delay] = taps.get(delay, 0) + amount
        # Echoes come and go, and the weakest taps make room.
        kept = sorted(taps, key=lambda delay: -abs(taps[delay]))[
            : 2 * _MOST_ECHOES * (2 * _SIDE_TAPS + 1)
        ]
        self.taps, self._gain = {delay: taps[delay] for delay in kept}, 1
        return bool(shapes)

    def _shape(
        self, sample: Sample, sent: np.ndarray, bodies: np.ndarray, delay: int
    ) -> np.ndarray:
        """What one tap leaves. Its still part is the one that an endless prefix would give."""
        return sample.moving(self._reader.read(sent, Places(bodies - delay, bodies)))

    def _strongest(
        self, left: np.ndarray, sent: np.ndarray, bodies: np.ndarray
    ) -> tuple[int, float]:
        """The delay whose tap explains the most of these elements, and about how much."""
        import scipy.fft

        reader, size = self._reader, self._size
        spectra = np.zeros((len(left), size), np.complex64)
        bins = np.rint(reader.frequencies * size).astype(int)
        spectra[:, bins] = left * self._ramps(np.array([reader.advance]))
        windows = reader.windows(bodies)
        first, end = (
            int(windows[0]) - self.lead + _SIDE_TAPS,
            int(windows[-1]) + size + self.lag - _SIDE_TAPS,
        )
        first = max(first, 0)
        placed = np.zeros(power_of_two_from(end - first), np.complex64)
        placed[(windows - first)[:, None] + np.arange(size)] = scipy.fft.ifft(spectra, norm="ortho")
        part = sent[first:end]
        sums = scipy.fft.ifft(scipy.fft.fft(placed) * scipy.fft.fft(part, placed.size).conj())
        delays = np.arange(2 * _SIDE_TAPS - self.lag, self.lead - 3 * _SIDE_TAPS)
        # A tap that is e samples out of the prefix's reach spoils that many of each window.
        excess = np.clip(np.maximum(delays - self._latest, -reader.advance - delays), 0, size)
        spoilt = excess * (2 - excess / size) * len(left) * float(powers_of(part).mean())
        energies = powers_of(sums[delays]) / np.where(excess > 0, spoilt, np.inf)
        best = int(energies.argmax())
        return int(delays[best]), float(energies[best])
