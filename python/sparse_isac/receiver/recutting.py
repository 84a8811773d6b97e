"""A CPI's samples for the demapper, as if the receiver shared the transmitter's clock."""

import numpy as np

from ..model.numerology import Numerology, symbol_edges
from ..ofdm.bursts import Stamp
from ..ofdm.modem import Modulation
from ..ofdm.reader import Places, SymbolReader


class Recutter:
    def __init__(self, num: Numerology, stamp: Stamp | None, backend: str) -> None:
        every = np.arange(num.subcarriers)
        self._reader = SymbolReader(num, every, 1.0, backend)
        self._modulation = Modulation(num, every, 1.0, backend)
        self._num, self._stamp, self._edges = num, stamp, symbol_edges(num)

    def write(
        self, samples: np.ndarray, places: Places, present: np.ndarray, cpi: int, out: np.ndarray
    ) -> float:
        """Returns how many samples early each symbol's window opens in `out`.

        Where it can, it copies the samples. Two clocks drift within a CPI, so there it
        demodulates each symbol in its own place, and modulates it again.
        """
        windows = self._reader.windows(places.bodies)
        early = places.bodies - windows
        starts = windows - (self._edges[1:] - self._num.fft_size)
        if present.all() and not places.offset and np.ptp(early) < 1e-6 and not np.ptp(starts):
            missing = max(-int(starts[0]), 0)  # A stream may begin inside its first prefix.
            out[:missing] = 0
            out[missing : self._edges[-1]] = samples[
                starts[0] + missing : starts[0] + self._edges[-1]
            ]
            delay = float(early[0])
        else:
            symbols = self._reader.read(samples, places)
            symbols[~present] = 0
            self._modulation.write(symbols, 0, out[: self._edges[-1]])
            delay = 0.0
        for row in () if self._stamp is None else self._stamp.turned(cpi):
            out[self._edges[row] : self._edges[row + 1]] *= -1j
        return delay
