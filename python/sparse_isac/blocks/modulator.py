"""The OFDM modulator."""

import numpy as np

from ..model.numerology import symbol_edges
from ..model.waveform import Waveform
from ..ofdm.modem import Modulation
from .base import SAMPLES, Block, checked, lump_samples, lump_symbols
from .framing import Framing, tag_cpi


class Modulator(Block):
    """Symbols in, samples with a cyclic prefix out, at `waveform.level_dbfs`.

    `cpi_start` moves to the CPI's first sample. Data stronger than unit power can pass full
    scale; that is said once, and nothing is clipped here.
    """

    def __init__(self, waveform: Waveform, backend: str = "cpp") -> None:
        num = checked(waveform).numerology
        super().__init__([(np.complex64, num.subcarriers)], [SAMPLES])
        self._edges = symbol_edges(num)
        self._modulation = Modulation(num, np.arange(num.subcarriers), waveform.gain, backend)
        self._framing = Framing(num)
        self.reserve(lump_samples(waveform), lump_symbols(waveform))

    def reset(self) -> None:
        self._framing.reset()

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing = self._framing
        count = framing.run(self, len(inputs[0]))
        ends = self._edges[framing.symbol :] - self._edges[framing.symbol]
        count = min(count, int(ends.searchsorted(len(outputs[0]), "right")) - 1)
        if framing.symbol == 0:
            tag_cpi(self, framing.tag)
        out = outputs[0][: ends[count]]
        if self._modulation.write(inputs[0][:count], framing.symbol, out) > 1:
            self.say_once(
                "the output passes full scale; raise backoff_db, or scale the data to unit power"
            )
        framing.advance(self, count)
        return len(out)
