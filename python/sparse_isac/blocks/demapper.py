"""The payload's receiver."""

import numpy as np

from ..model.checks import whole
from ..model.waveform import Waveform
from ..ofdm.equaliser import Equaliser
from ..ofdm.modem import Receiver
from .base import SAMPLES, Block, checked, lump_symbols
from .framing import Framing, tag_cpi


class Demapper(Block):
    """Aligned samples in, the payload elements out, equalised from the sensing pilots.

    The output is in the mapper's order and on its scale, one whole CPI at a time, tagged
    `cpi_start`. The channel is fitted once for every `group_symbols` sensing symbols, for paths
    inside the prefix; its phase is followed from symbol to symbol.
    """

    def __init__(self, waveform: Waveform, group_symbols: int = 16, backend: str = "cpp") -> None:
        num = checked(waveform).numerology
        if not waveform.payload or waveform.streams_data:
            raise ValueError("the demapper needs a waveform with payload=True and known pilots")
        super().__init__([SAMPLES], [SAMPLES])
        self._size = num.symbol_samples
        self._equaliser = Equaliser(waveform, whole("group_symbols", group_symbols, 1))
        self._receiver = Receiver(num, np.arange(num.subcarriers), waveform.gain, backend)
        self._symbols = np.empty(waveform.mask.shape, np.complex64)
        self._ones = np.ones_like(self._symbols)
        self._framing = Framing(num, self._size)
        self.reserve(waveform.payload_per_cpi, lump_symbols(waveform) * self._size)

    def reset(self) -> None:
        self._framing.reset()

    def needs(self) -> int:
        return self._size

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing = self._framing
        count = framing.run(self, len(inputs[0]))
        if not count:
            return 0
        rows, tag = slice(framing.symbol, framing.symbol + count), framing.tag
        correction = self._receiver.correction(tag.get("delay_samples", 0))
        self._receiver.kernel.process(
            inputs[0][: count * self._size], self._ones[rows], correction, self._symbols[rows]
        )
        if not framing.advance(self, count):
            return 0
        payload = self._equaliser.payload(self._symbols)
        outputs[0][: len(payload)] = payload
        tag_cpi(self, {"cpi": tag["cpi"], "time_s": tag["time_s"]})
        return len(payload)
