"""The OFDM modulator."""

import numpy as np

from ..model.numerology import symbol_edges
from ..model.waveform import Waveform
from ..ofdm.modem import Modulation
from .framing import FramedBlock, Framing, symbol_length, tag_cpi
from .ports import SAMPLES, batch_samples, batch_symbols, checked


class Modulator(FramedBlock):
    """Symbols in, samples with a cyclic prefix out, at `waveform.level_dbfs`.

    `cpi_start` moves to the CPI's first sample. Data stronger than unit power can pass full
    scale; that is said once, and nothing is clipped here.

    waveform: the mapper's `Waveform`.
    backend: "cpp", or "numpy" for the kernels' plain twins.
    """

    def __init__(self, waveform: Waveform, backend: str = "cpp") -> None:
        num = checked(waveform).numerology
        super().__init__([(np.complex64, num.subcarriers)], [SAMPLES])
        self._edges, self._symbol_length = symbol_edges(num), symbol_length(num)
        self._modulation = Modulation(num, np.arange(num.subcarriers), waveform.gain, backend)
        self._framing = Framing(num)
        self.reserve(batch_samples(waveform), batch_symbols(waveform))

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing = self._framing
        count = framing.run(self, len(inputs[0]))
        ends = self._edges[framing.symbol :] - self._edges[framing.symbol]
        count = min(count, int(ends.searchsorted(len(outputs[0]), "right")) - 1)
        if not count:
            return 0
        if framing.symbol == 0:
            place = {"sample": self.nitems_written(0), "symbol_length": self._symbol_length}
            tag_cpi(self, framing.tag | place)
        out = outputs[0][: ends[count]]
        if self._modulation.write(inputs[0][:count], framing.symbol, out) > 1:
            self.say_once(
                "the output passes full scale; raise backoff_db, or scale the data to unit power"
            )
        framing.advance(self, count)
        return len(out)
