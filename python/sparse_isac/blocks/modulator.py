"""The OFDM modulator."""

import numpy as np

from ..model.numerology import symbol_edges
from ..model.waveform import Waveform
from ..ofdm.modem import Modulation
from .framing import FramedBlock, Framing, symbol_length, tag_cpi
from .ports import SAMPLES, batch_samples, batch_symbols, checked, symbol_ports


class Modulator(FramedBlock):
    """Symbols in, samples with a cyclic prefix out, at `waveform.level_dbfs`.

    There is an input and an output for each transmit antenna.
    `cpi_start` moves to the CPI's first sample. Data stronger than unit power can pass full
    scale; that is said once, and nothing is clipped here.

    waveform: the mapper's `Waveform`.
    backend: "cpp", or "numpy" for the kernels' plain twins.
    """

    def __init__(self, waveform: Waveform, backend: str = "cpp") -> None:
        num = checked(waveform).numerology
        super().__init__(symbol_ports(waveform), [SAMPLES] * waveform.transmitters)
        self._edges, self._symbol_length = symbol_edges(num), symbol_length(num)
        self._modulation = Modulation(num, np.arange(num.subcarriers), waveform.gain, backend)
        self._framing = Framing(num, ports=waveform.transmitters)
        self.reserve(batch_samples(waveform), batch_symbols(waveform))

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing = self._framing
        count = framing.run(self, min(map(len, inputs)))
        ends = self._edges[framing.symbol :] - self._edges[framing.symbol]
        count = min(count, int(ends.searchsorted(len(outputs[0]), "right")) - 1)
        if not count:
            return 0
        if framing.symbol == 0:
            place = {"sample": self.nitems_written(0), "symbol_length": self._symbol_length}
            tag_cpi(self, framing.tag | place, ports=len(outputs))
        peaks = [
            self._modulation.write(symbols[:count], framing.symbol, out[: ends[count]])
            for symbols, out in zip(inputs, outputs, strict=True)
        ]
        if max(peaks) > 1:
            self.say_once(
                "the output passes full scale; raise backoff_db, or scale the data to unit power"
            )
        framing.advance(self, count)
        return int(ends[count])
