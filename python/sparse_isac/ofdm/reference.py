"""Someone else's CP-OFDM waveform, read from a copy of what was sent."""

from collections.abc import Callable, Iterator

import numpy as np

from ..model.layout import Layout
from ..model.numerology import Numerology
from .bursts import Stamp
from .modem import Demodulation, inverse
from .transmission import repeating

# Against the mean of the active elements. 256-QAM's weakest point is at -19.3 dB, and the
# rounding noise of 8-bit samples near -35 dB.
_ACTIVE_SHARE = 0.01
_LEAST_PREFIX_MATCH = 0.8
_SYMBOLS_AT_ONCE = 256


class ReferenceFrames:
    """The Frames of a reference of `length` samples, which `read(first, count)` gives.

    The whole FFT is the grid, and each CPI senses on the elements that its own symbols use.
    If the reference is not whole symbols, each repeat starts its CPIs afresh.
    """

    stamp: Stamp | None = None

    def __init__(
        self, read: Callable[[int, int], np.ndarray], length: int, num: Numerology, backend: str
    ) -> None:
        self._read, self._num, self._backend = read, num, backend
        self.period = length
        size = num.symbol_samples
        if length < size:
            raise ValueError(f"the reference has {length} samples; one symbol takes {size}")
        self._offset = self._symbol_start()
        whole = length % size == 0
        self._symbols = length // size if whole else (length - self._offset) // size
        self._per_repeat = 0 if whole else self._symbols // num.symbols
        if not whole and not self._per_repeat:
            raise ValueError(
                f"the reference has {length} samples, which is neither whole symbols of {size} "
                f"nor a whole CPI; use --symbols {self._symbols} or fewer"
            )
        self._listen(np.arange(num.subcarriers), 1.0)
        self.gain = self._element_size()
        self._listen(np.arange(num.subcarriers), self.gain)
        ever = np.zeros(num.subcarriers, bool)
        always = ~ever
        for sent in self._all_symbols():
            ever |= sent.any(axis=0)
            always &= sent.all(axis=0)
        self._listen(np.flatnonzero(ever), self.gain)
        #: Whether the sensing elements differ from CPI to CPI.
        self.varies = bool((ever != always).any()) and (
            self._per_repeat > 1 or (whole and num.symbols % self._symbols != 0)
        )
        self._held: tuple[int, np.ndarray] | None = None
        mask = np.zeros((num.symbols, num.subcarriers), bool)
        mask[:, ever] = True if self.varies else self.weights(0) != 0
        self.layout = Layout(mask, num)
        if self.layout.columns.size != ever.sum():
            self._listen(self.layout.columns, self.gain)
            self._held = None

    def _listen(self, columns: np.ndarray, gain: float) -> None:
        self._receiver = Demodulation(self._num, columns, gain, self._backend)
        self._width = columns.size

    def _symbol_start(self) -> int:
        """Where the first symbol begins, from the prefix matching the symbol's end."""
        num, size = self._num, self._num.symbol_samples
        silent = 0
        while not (head := self._read(silent, min(2**16, self.period - silent))).any():
            silent += len(head)
            if silent == self.period:
                raise ValueError("the reference holds only zeros")
        silent += int(np.flatnonzero(head)[0])
        if not num.cp_samples:
            return 0 if self.period % size == 0 else silent
        first = silent // size * size
        count = min(64, max((self.period - first) // size - 1, 1))
        x = repeating(self._read, self.period, first, count * size + num.fft_size).astype(complex)
        if not np.isfinite(x).all():
            raise ValueError("the reference holds NaN or Inf")
        early, late = x[: count * size], x[num.fft_size :]

        def over_prefix(values: np.ndarray) -> np.ndarray:
            folded = values.reshape(count, size).sum(axis=0)
            return np.convolve(
                np.r_[folded, folded[: num.cp_samples - 1]], np.ones(num.cp_samples), "valid"
            )

        power = over_prefix(np.abs(early) ** 2 + np.abs(late) ** 2) / 2
        match = np.abs(over_prefix(early * late.conj())) / np.maximum(power, 1e-12 * power.max())
        start = 0 if match[0] > match.max() - 1e-3 else int(match.argmax())
        if match[start] < _LEAST_PREFIX_MATCH:
            raise ValueError(
                f"no lock: the reference is not CP-OFDM with fft_size {num.fft_size} and cp_samples"
                f" {num.cp_samples} (its prefixes match by {match.max():.0%}); check both"
            )
        # Silence before the first symbol is no part of a CPI, unless it is whole empty symbols.
        return start + (silent - start) // size * size * (
            self.period % size != 0 and silent > start
        )

    def _demodulated(self, first: int, symbols: int) -> np.ndarray:
        sent = np.empty((symbols, self._width), np.complex64)
        samples = self.samples(first, symbols * self._num.symbol_samples)
        windows = np.arange(symbols) * self._num.symbol_samples + self._num.cp_samples
        self._receiver.kernel.process(samples, windows, None, self._receiver.correction(), sent)
        if not np.isfinite(sent).all():
            raise ValueError("the reference holds NaN or Inf")
        return sent

    def _all_symbols(self, raw: bool = False) -> Iterator[np.ndarray]:
        for first in range(0, self._symbols, _SYMBOLS_AT_ONCE):
            count = min(_SYMBOLS_AT_ONCE, self._symbols - first)
            sent = self._demodulated(first * self._num.symbol_samples, count)
            yield sent if raw else np.abs(sent) ** 2 > _ACTIVE_SHARE

    def _element_size(self) -> float:
        """The RMS of the active elements, from the first symbols that have any."""
        for sent in self._all_symbols(raw=True):
            power = np.abs(sent.astype(complex)) ** 2
            if power.any():
                typical = (power**2).sum() / power.sum()
                return float(np.sqrt(power[power > _ACTIVE_SHARE * typical].mean()))
        raise ValueError("the reference holds no whole symbol that is not silent")

    def start(self, cpi: int) -> int:
        repeat, within = divmod(cpi, self._per_repeat) if self._per_repeat else (0, cpi)
        return repeat * self.period + within * self._num.cpi_samples

    def first_from(self, sample: float) -> int:
        repeat, within = divmod(sample, self.period) if self._per_repeat else (0, sample)
        cpi = int(-(-within // self._num.cpi_samples))
        return int(repeat) * self._per_repeat + min(cpi, self._per_repeat or cpi)

    def weights(self, cpi: int) -> np.ndarray:
        first = self.start(cpi) % self.period
        if self._held is None or self._held[0] != first:
            sent = self._demodulated(first, self._num.symbols)
            self._held = first, inverse(np.where(np.abs(sent) ** 2 > _ACTIVE_SHARE, sent, 0))
        return self._held[1]

    def samples(self, first: int, count: int) -> np.ndarray:
        return repeating(self._read, self.period, first + self._offset, count)
