"""The OFDM demodulator, for a stream that is already aligned."""

import numpy as np

from ..model.waveform import Waveform
from ..ofdm.modem import Demodulation, inverse, powers_of
from .base import GRID_LUMPS, SAMPLES, Block, checked, lump_samples, lump_symbols
from .frames import tag_grid, tag_weights
from .framing import Framing


def sensed(waveform: Waveform, symbols: np.ndarray, rows: slice) -> np.ndarray:
    """What these rows of the mapper's output carry on the elements that sense."""
    return symbols.take(waveform.columns, axis=1) * waveform.layout.used[rows]


class Demodulator(Block):
    """Samples in, channel grid out: prefix off, FFT, sensing elements divided by what was sent.

    Input 0: samples that begin with a CPI, or carry `cpi_start` tags.
    Input 1, only if `waveform.varies` (data, a sensed payload, a scheduler): the mapper's output.
    Output: one symbol of `waveform.width` elements per item, zero where it does not sense.
    A unit channel gives 1. With input 1, `weights` tags give the power sent on each element.
    """

    def __init__(self, waveform: Waveform, backend: str = "cpp") -> None:
        num = checked(waveform).numerology
        sent = [(np.complex64, num.subcarriers)] * waveform.varies
        super().__init__([SAMPLES, *sent], [(np.complex64, waveform.width)])
        self._waveform = waveform
        self._demodulation = Demodulation(num, waveform.columns, waveform.gain, backend)
        self._on_time = self._demodulation.correction()
        self._divisors = inverse(waveform.pilot_grid)
        self._framing = Framing(num, on_samples=True)
        # The buffers of both inputs get as many items, and a lump of samples is too many symbols.
        depth = self._framing.items() if sent else lump_samples(waveform, 2**20)
        self.reserve(lump_symbols(waveform, 2**20), depth, GRID_LUMPS)

    def reset(self) -> None:
        self._framing.reset()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._framing.items(), 1][:ninputs]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing = self._framing
        room = min(len(symbols) for symbols in (outputs[0], *inputs[1:]))
        count = min(framing.run(self, len(inputs[0])), room)
        if not count:
            return 0
        rows = framing.rows(count)
        if framing.symbol == 0:
            late = framing.tag.get("delay_samples", 0)
            self._correction = self._demodulation.correction(late) if late else self._on_time
            tag_grid(self, framing.tag, physical=True)
        divisors = self._divisors[rows]
        if len(inputs) > 1:
            sent = sensed(self._waveform, inputs[1][:count], rows)
            divisors = inverse(sent)
            tag_weights(self, powers_of(sent))
            self.consume(1, count)
        self._demodulation.aligned(inputs[0], rows, divisors, self._correction, outputs[0][:count])
        framing.advance(self, count)
        return count
