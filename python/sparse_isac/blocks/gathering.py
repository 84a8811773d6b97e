"""The demodulator's work with range gates, which needs a whole CPI at once."""

import numpy as np

from ..model.gates import GatedCpi, RangeGates
from ..model.numerology import symbol_bodies, symbol_edges
from ..model.waveform import Waveform
from ..ofdm.modem import Modulation, inverse, pilot_symbols
from ..ofdm.reader import Places, SymbolReader
from ..receiver.gates.gating import history_samples, read_gates
from ..receiver.gates.replicas import MARGIN, Capture


class GatedDemodulation:
    """Gathers a CPI's samples and the mapper's symbols, and remembers the end of the last CPI."""

    def __init__(self, waveform: Waveform, gates: RangeGates, backend: str) -> None:
        self._num = num = waveform.numerology
        self._gates, self._backend, self._edges = gates, backend, symbol_edges(num)
        self._reader = SymbolReader(num, waveform.columns, waveform.gain, backend)
        self._modulation = Modulation(num, np.arange(num.subcarriers), waveform.gain, backend)
        self._heard = np.zeros(num.cpi_samples, np.complex64)
        #: The CPI as the mapper gave it.
        self.symbols = pilot_symbols(waveform)
        self.reset()

    def reset(self) -> None:
        self._history = np.zeros(history_samples(self._gates), np.complex64)

    def take(self, rows: slice, samples: np.ndarray, symbols: np.ndarray | None) -> None:
        """Those symbols of the CPI, from inputs that begin with them."""
        first, end = self._edges[rows.start], self._edges[rows.stop]
        self._heard[first:end] = samples[: end - first]
        if symbols is not None:
            self.symbols[rows] = symbols[: rows.stop - rows.start]

    def read(self, elements: np.ndarray, late: float, out: np.ndarray) -> GatedCpi:
        """`elements` is what was sent where it senses. The samples lag by `late` samples."""
        lead, valid = self._history.size, np.isfinite(self._heard)
        sent = np.concatenate([self._history, self._modulation.samples(self.symbols)])
        self._history = sent[-lead:].copy()
        capture = Capture(
            np.where(valid, self._heard, 0), valid, np.pad(sent, (0, MARGIN)), lead, late
        )
        bodies = symbol_bodies(self._num)
        places = Places(bodies + late, bodies)
        later = read_gates(
            self._gates, capture, self._reader, places, inverse(elements), out, self._backend
        )
        if not valid.all():  # As without gates, so that the estimator skips the CPI and says so.
            out[:] = np.nan
        return later
