"""The OFDM modulator."""

import numpy as np

from ..model.waveform import Waveform
from ..ofdm.modem import make_modulator
from .base import SAMPLES, Block, checked, lump_symbols
from .framing import Framing, tag_cpi


class Modulator(Block):
    """Symbols in, samples with a cyclic prefix out, at `waveform.level_dbfs`.

    `cpi_start` moves to the CPI's first sample. Data stronger than unit power can pass full
    scale; that is said once, and nothing is clipped here.
    """

    def __init__(self, waveform: Waveform, backend: str = "cpp") -> None:
        num = checked(waveform).numerology
        super().__init__([(np.complex64, num.subcarriers)], [SAMPLES])
        self._size = num.symbol_samples
        self._kernel = make_modulator(waveform, backend)
        self._framing = Framing(num)
        self.reserve(lump_symbols(waveform) * self._size, lump_symbols(waveform))

    def reset(self) -> None:
        self._framing.reset()

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        count = self._framing.run(self, min(len(inputs[0]), len(outputs[0]) // self._size))
        if self._framing.symbol == 0:
            tag_cpi(self, self._framing.tag)
        if self._kernel.process(inputs[0][:count], outputs[0][: count * self._size]) > 1:
            self.say_once(
                "the output passes full scale; raise backoff_db, or scale the data to unit power"
            )
        self._framing.advance(self, count)
        return count * self._size
