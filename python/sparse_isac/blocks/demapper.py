"""The payload's receiver."""

from typing import Any

import numpy as np

from ..model.checks import whole
from ..model.waveform import Waveform
from ..ofdm.equaliser import Equaliser
from ..ofdm.modem import Demodulation
from .framing import FramedBlock, Framing, tag_cpi, unpack_grant
from .ports import SAMPLES, batch_samples, checked


class Demapper(FramedBlock):
    """Aligned samples in, the payload elements out, equalised from the sensing pilots.

    The output is in the mapper's order and on its scale, one whole CPI at a time, tagged
    `cpi_start`. The channel is fitted once for every `group_symbols` sensing symbols, for paths
    inside the prefix; its phase is followed from symbol to symbol. Under a scheduler, the
    granted elements are those that the tag names, or else those that the seed gives.

    waveform: the `Waveform` that was sent.
    group_symbols: how many sensing symbols share one fit of the channel.
    backend: "cpp", or "numpy" for the kernels' plain twins.
    """

    def __init__(self, waveform: Waveform, group_symbols: int = 16, backend: str = "cpp") -> None:
        num = checked(waveform).numerology
        if not waveform.payload or waveform.streams_data:
            raise ValueError("the demapper needs a waveform with payload=True and known pilots")
        if waveform.transmitters > 1:
            raise ValueError(
                "the demapper equalises one transmit antenna, and the waveform has more"
            )
        super().__init__([SAMPLES], [SAMPLES])
        self._waveform = waveform
        self._equaliser = Equaliser(waveform, whole("group_symbols", group_symbols, 1))
        self._demodulation = Demodulation(num, np.arange(num.subcarriers), waveform.gain, backend)
        self._symbols = np.empty(waveform.mask.shape, np.complex64)
        self._framing = Framing(num, on_samples=True)
        self.reserve(waveform.payload_per_cpi, batch_samples(waveform))

    def needs(self) -> int:
        return self._framing.items()

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing = self._framing
        count = framing.run(self, len(inputs[0]))
        if not count:
            return 0
        rows, tag = framing.rows(count), framing.tag
        correction = self._demodulation.correction(tag.get("delay_samples", 0))
        self._demodulation.aligned(inputs[0], rows, None, correction, self._symbols[rows])
        if not framing.advance(self, count):
            return 0
        payload = self._equaliser.payload(self._symbols, self._grant(tag))
        outputs[0][: len(payload)] = payload
        if len(payload):
            tag_cpi(self, {"cpi": tag["cpi"], "time_s": tag["time_s"]})
        return len(payload)

    def _grant(self, tag: dict[str, Any]) -> np.ndarray | None:
        num, scheduler = self._waveform.numerology, self._waveform.scheduler
        if "grant" in tag:
            return unpack_grant(tag["grant"], num)
        return None if scheduler is None else scheduler.grant(num, tag["cpi"])
