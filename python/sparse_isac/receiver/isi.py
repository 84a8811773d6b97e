"""Inter-symbol interference (ISI) from still echoes that lie beyond the cyclic prefix.

Such an echo brings a part of another symbol into each FFT window, which acts as noise. That part
is known: it is what was sent, filtered by the echo's taps, less what an endless prefix would
have given. Subtracting it leaves the echo as a plain still path.
"""

import numpy as np

from .. import kernels
from ..model.numerology import power_of_two_from
from ..ofdm.modem import powers_of
from ..ofdm.reader import Places, SymbolReader
from ..ofdm.transmission import Sent, Transmission, turned_rows
from .grid import ChannelGrid
from .training import TrainingSet
from .tuning import TUNING

# How far the echoes may lie, in symbols.
_REACH_SYMBOLS = 8
# Taps on each side of an echo, for its fraction of a sample and the front end's response.
_SIDE_TAPS = 5
_MOST_ECHOES = 8


class IsiCanceller:
    """Its methods take what was on the air from `lead` samples before the CPI to `lag` after."""

    def __init__(self, transmission: Transmission, backend: str) -> None:
        self._transmission, num = transmission, transmission.num
        reader = SymbolReader(num, transmission.columns, transmission.gain, backend)
        self._size, self._reader, self._kernels = num.fft_size, reader, kernels.select(backend)
        self._latest = num.cp_samples - reader.advance
        self.lead = _REACH_SYMBOLS * num.symbol_samples + 2 * _SIDE_TAPS
        # A fractional delay has taps before the path too.
        self.lag = num.fft_size // 4 + 2 * _SIDE_TAPS
        self.taps: dict[int, complex] = {}
        self._gain: complex = 1

    def cancel(self, grid: ChannelGrid, on_air: np.ndarray, sent: Sent, cpi: int) -> None:
        """The echoes' common gain and phase are fitted afresh, since an oscillator may jump."""
        delays, taps = np.array(list(self.taps)), np.array(list(self.taps.values()))
        response = np.zeros(np.ptp(delays) + 1, np.complex64)
        response[delays.max() - delays] = taps
        echoes = self._kernels.filter(np.pad(self._on_bins(on_air), response.size - 1), response)
        places = Places(sent.bodies + self.lead - delays.min(), sent.bodies)
        isi = self._reader.read(echoes, places, sent.divisors)
        isi[turned_rows(self._transmission, cpi)] *= -1j
        isi -= (taps @ self._ramps(delays)).astype(np.complex64)
        isi *= grid.weights > 0
        varying = isi - self._kernels.column_means(isi, grid.powers).astype(np.complex64)
        weighted = varying * grid.weights
        if (energy := float(np.vdot(weighted, varying).real)) > 0:
            moving = grid.channel - grid.static.astype(np.complex64)
            self._gain = complex(np.vdot(weighted, moving)) / energy
            grid.channel -= np.complex64(self._gain) * isi
            grid.changed()
        if abs(self._gain) < TUNING.forgotten_echo_share:
            self.taps = {}

    def _on_bins(self, on_air: np.ndarray) -> np.ndarray:
        """With the subcarriers moved onto the FFT's bins."""
        if not (offset := self._transmission.offset):
            return on_air
        times = np.arange(on_air.size) - self.lead
        return on_air * np.exp(-2j * np.pi * offset * times).astype(np.complex64)

    def _ramps(self, delays: np.ndarray) -> np.ndarray:
        return np.exp(-2j * np.pi * np.outer(delays, self._reader.frequencies))

    def train(self, training: TrainingSet, on_air: np.ndarray) -> bool:
        """Adds taps for what is still left, and says whether it did."""
        sent, bodies = self._on_bins(on_air), training.bodies + self.lead
        taps = {delay: tap * self._gain for delay, tap in self.taps.items()}
        shapes: dict[int, np.ndarray] = {}
        usual = float(np.abs(training.static).max())
        left, taken, amounts = training.residual, 0.0, np.zeros(0)
        for _ in range(_MOST_ECHOES):
            centre, energy = self._strongest(left, sent, bodies)
            new = [
                d for d in range(centre - _SIDE_TAPS, centre + _SIDE_TAPS + 1) if d not in shapes
            ]
            if not new or not training.is_worth(energy, _SIDE_TAPS):
                break
            trial = shapes | {delay: self._shape(training, sent, bodies, delay) for delay in new}
            fitted, rest, explained = training.fit(list(trial.values()), usual)
            if not training.is_worth(explained - taken, len(new)):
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
        self, training: TrainingSet, sent: np.ndarray, bodies: np.ndarray, delay: int
    ) -> np.ndarray:
        """What one tap leaves. Its still part is the one that an endless prefix would give."""
        return training.moving(self._reader.read(sent, Places(bodies - delay, bodies)))

    def _strongest(
        self, left: np.ndarray, sent: np.ndarray, bodies: np.ndarray
    ) -> tuple[int, float]:
        """The delay whose tap explains the most of these elements, and about how much."""
        reader, size, transform = self._reader, self._size, self._kernels.transform_rows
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
        placed[(windows - first)[:, None] + np.arange(size)] = (
            transform(spectra, size, True, None) / size**0.5
        )
        part = sent[first:end]
        spectrum = transform(part[None] / placed.size, placed.size, False, None).conj()
        sums = transform(
            transform(placed[None], placed.size, False, spectrum), placed.size, True, None
        )[0]
        delays = np.arange(2 * _SIDE_TAPS - self.lag, self.lead - 3 * _SIDE_TAPS)
        # A tap that is e samples out of the prefix's reach spoils that many of each window.
        excess = np.clip(np.maximum(delays - self._latest, -reader.advance - delays), 0, size)
        spoilt = excess * (2 - excess / size) * len(left) * float(powers_of(part).mean())
        energies = powers_of(sums[delays]) / np.where(excess > 0, spoilt, np.inf)
        best = int(energies.argmax())
        return int(delays[best]), float(energies[best])
