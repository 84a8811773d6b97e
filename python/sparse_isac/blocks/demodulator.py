"""The OFDM demodulator, for a stream that is already aligned."""

import numpy as np

from ..model.waveform import Waveform
from ..ofdm.modem import Receiver, inverse
from .base import GRID_LUMPS, SAMPLES, Block, checked, lump_symbols
from .framing import Framing, tag_cpi


class Demodulator(Block):
    """Samples in, channel grid out: prefix off, FFT, sensing elements divided by what was sent.

    Input 0: samples that begin with a CPI, or carry `cpi_start` tags.
    Input 1, only with `pilots="data"`: the mapper's output.
    Output: one symbol of `waveform.width` elements per item, zero where it does not sense.
    A unit channel gives 1.
    """

    def __init__(self, waveform: Waveform, backend: str = "cpp") -> None:
        num = checked(waveform).numerology
        sent = [(np.complex64, num.subcarriers)] * waveform.streams_data
        super().__init__([SAMPLES, *sent], [(np.complex64, waveform.width)])
        self._layout = waveform.layout
        self._size = num.symbol_samples
        self._receiver = Receiver(num, waveform.columns, waveform.gain, backend)
        self._on_time = self._receiver.correction()
        self._weights = inverse(waveform.pilot_grid)
        self._framing = Framing(num, self._size)
        lump = lump_symbols(waveform, 2**20)
        # The buffers of both inputs get as many items, and a lump of samples is too many symbols.
        self.reserve(lump, self._size if sent else lump * self._size, GRID_LUMPS)

    def reset(self) -> None:
        self._framing.reset()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._size, 1][:ninputs]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing = self._framing
        room = min(len(symbols) for symbols in (outputs[0], *inputs[1:]))
        count = min(framing.run(self, len(inputs[0])), room)
        if not count:
            return 0
        rows = slice(framing.symbol, framing.symbol + count)
        if framing.symbol == 0:
            fields = dict(framing.tag)
            late = fields.pop("delay_samples", 0)
            self._correction = self._receiver.correction(late) if late else self._on_time
            tag_cpi(self, fields)
        weights = self._weights[rows]
        if len(inputs) > 1:
            weights = inverse(inputs[1][:count, self._layout.columns] * self._layout.used[rows])
            self.consume(1, count)
        self._receiver.kernel.process(
            inputs[0][: count * self._size], weights, self._correction, outputs[0][:count]
        )
        framing.advance(self, count)
        return count
