"""The OFDM demodulator, for a stream that is already aligned."""

import numpy as np

from ..model.gates import gates_for
from ..model.waveform import Waveform
from ..ofdm.modem import Demodulation, inverse, powers_of
from .base import GRID_LUMPS, SAMPLES, Block, checked, lump_samples, lump_symbols
from .frames import tag_gates, tag_grid, tag_weights
from .framing import Framing
from .gathering import GatedDemodulation


def sensed(waveform: Waveform, symbols: np.ndarray, rows: slice) -> np.ndarray:
    """What these rows of the mapper's output carry on the elements that sense."""
    return symbols.take(waveform.columns, axis=1) * waveform.layout.used[rows]


class Demodulator(Block):
    """Samples in, channel grid out: prefix off, FFT, sensing elements divided by what was sent.

    Input 0: samples that begin with a CPI, or carry `cpi_start` tags.
    Input 1, only if `waveform.varies` (data, a sensed payload, a scheduler): the mapper's output.
    Output: one symbol of `waveform.width` elements per item, zero where it does not sense.
    A unit channel gives 1. With input 1, `weights` tags give the power sent on each element.

    max_range_m: in m, how far to look beyond the cyclic prefix; None or 0 is off. The output is
        then the first range gate, a CPI at a time, and a `gates` tag brings the estimator the rest.
    """

    def __init__(
        self, waveform: Waveform, backend: str = "cpp", *, max_range_m: float | None = None
    ) -> None:
        num = checked(waveform).numerology
        gates = gates_for(waveform, max_range_m)
        self._gated = None if gates is None else GatedDemodulation(waveform, gates, backend)
        sent = [(np.complex64, num.subcarriers)] * waveform.varies
        super().__init__([SAMPLES, *sent], [(np.complex64, waveform.width)])
        self._waveform = waveform
        self._demodulation = Demodulation(num, waveform.columns, waveform.gain, backend)
        self._on_time = self._demodulation.correction()
        self._divisors = inverse(waveform.pilot_grid)
        self._framing = Framing(num, on_samples=True)
        # The buffers of both inputs get as many items, and a lump of samples is too many symbols.
        depth = self._framing.items() if sent else lump_samples(waveform, 2**20)
        self.reserve(num.symbols if gates else lump_symbols(waveform, 2**20), depth, GRID_LUMPS)

    def reset(self) -> None:
        self._framing.reset()
        if self._gated:
            self._gated.reset()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [self._framing.items(), 1][:ninputs]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing = self._framing
        room = min(len(symbols) for symbols in (outputs[0], *inputs[1:]))
        count = min(framing.run(self, len(inputs[0])), room)
        if not count:
            return 0
        if self._gated:
            return self._gather(self._gated, inputs, count, outputs[0])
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

    def _gather(
        self, gated: GatedDemodulation, inputs: list[np.ndarray], count: int, out: np.ndarray
    ) -> int:
        """Takes so many symbols, and puts out the CPI if they complete it."""
        framing, waveform, tag = self._framing, self._waveform, self._framing.tag
        gated.take(framing.rows(count), inputs[0], inputs[1] if waveform.varies else None)
        if waveform.varies:
            self.consume(1, count)
        if not framing.advance(self, count):
            return 0
        sent = sensed(waveform, gated.symbols, slice(None))
        tag_grid(self, tag, physical=True)
        tag_gates(self, gated.read(sent, tag.get("delay_samples", 0), out[: len(sent)]))
        if waveform.varies:
            tag_weights(self, powers_of(sent))
        return len(sent)
