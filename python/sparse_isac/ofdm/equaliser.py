"""The channel at the payload elements, from the sensing pilots."""

import numpy as np

from ..model.numerology import offsets_from_carrier
from ..model.waveform import Waveform
from .modem import inverse

# Paths may come this many samples before the FFT window, as a filter's precursors do.
_EARLY_SAMPLES = 2
# Noise over signal, per pilot, that the fit is regularised for.
_REGULARISATION = 1e-3
_MOST_FITS_KEPT = 64


class Equaliser:
    """Fits paths anywhere in the prefix to the pilots of each group of symbols (LMMSE), and
    then follows the phase from symbol to symbol."""

    def __init__(self, waveform: Waveform, group_symbols: int) -> None:
        num, rows = waveform.numerology, np.flatnonzero(waveform.mask.any(axis=1))
        self._waveform = waveform
        self._weights = inverse(waveform.pilot_grid)
        self._trust = np.abs(waveform.pilot_grid) ** 2
        # A group takes the same number of sensing symbols, wherever the empty ones lie.
        starts = rows[group_symbols : rows.size - group_symbols // 2 : group_symbols]
        self._edges = [0, *starts.tolist(), num.symbols]
        spread = num.cp_samples + _EARLY_SAMPLES
        count = int(1.5 * spread * num.subcarriers / num.fft_size) + 4
        delays = np.linspace(-_EARLY_SAMPLES, num.cp_samples, count)
        self._paths = np.exp(
            -2j * np.pi * np.outer(offsets_from_carrier(num), delays) / num.fft_size
        ) / np.sqrt(count)
        self._fits: dict[bytes, np.ndarray] = {}

    def _fit(self, trust: np.ndarray) -> np.ndarray:
        """The matrix from trust-weighted sums of pilots to the paths' amplitudes."""
        key = trust.tobytes()
        if key not in self._fits:
            if len(self._fits) >= _MOST_FITS_KEPT:
                self._fits.clear()
            seen = self._paths[self._waveform.columns].conj().T
            normal = (seen * trust) @ seen.conj().T + _REGULARISATION * np.eye(len(seen))
            self._fits[key] = np.linalg.solve(normal, seen)
        return self._fits[key]

    def payload(self, symbols: np.ndarray, grant: np.ndarray | None) -> np.ndarray:
        """One CPI's payload elements, in the mapper's order. Overwrites `symbols`.

        `grant` marks the elements that were sent, if not all were.
        """
        columns = self._waveform.columns
        trusts, carried = self._trust, self._waveform.payload_mask
        if grant is not None:
            trusts, carried = trusts * grant[:, columns], carried & grant
        pilots = symbols[:, columns] * self._weights * trusts
        for start, stop in zip(self._edges, self._edges[1:], strict=False):
            group, trust = pilots[start:stop], trusts[start:stop]
            fit = self._fit(trust.sum(axis=0))
            turns = np.ones(len(group), complex)
            for _ in range(2):
                channel = self._paths @ (fit @ (turns.conj() @ group))
                turns = _unit(group @ channel[columns].conj())
            symbols[start:stop] *= inverse(np.outer(turns, channel))
        return symbols[carried]


def _unit(values: np.ndarray) -> np.ndarray:
    """Phases alone. A symbol without pilots takes its neighbours'."""
    known = np.flatnonzero(values)
    if not known.size:
        return np.ones(values.size, complex)
    return np.exp(1j * np.interp(np.arange(values.size), known, np.unwrap(np.angle(values[known]))))
