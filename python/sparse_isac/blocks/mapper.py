"""The sparse OFDM mapper."""

import numpy as np

from ..model.checks import whole
from ..model.waveform import Waveform
from ..ofdm.modem import pilot_symbols
from .base import DONE, SAMPLES, checked, lump_symbols
from .composite import Composite, Flushing
from .framing import cpi_tag, tag_cpi


class Mapper(Composite):
    """Puts pilots on the sensing elements, and the payload or silence on the others.

    Inputs (complex), each only if the waveform has it: sensing data (`pilots="data"`), then
    the payload. Both fill their elements symbol by symbol, lowest frequency first.
    Output: one symbol of `subcarriers` elements per item, tagged `cpi_start`.
    It ends after `cpis` CPIs (0: never), or with the CPI in which an input ends; that CPI is
    filled up with ones for data and zeros for payload.
    """

    def __init__(self, waveform: Waveform, cpis: int = 0) -> None:
        worker = _MapperWorker(checked(waveform), whole("cpis", cpis, 0))
        super().__init__(
            [SAMPLES] * len(worker.watches),
            [(np.complex64, waveform.numerology.subcarriers)],
            [worker],
        )
        self.wire_through(worker)


class _MapperWorker(Flushing):
    def __init__(self, waveform: Waveform, cpis: int) -> None:
        self._num = waveform.numerology
        streams = [(waveform.mask, 1)] * waveform.streams_data
        streams += [(waveform.payload_mask, 0)] * waveform.payload
        super().__init__([SAMPLES] * len(streams), [(np.complex64, self._num.subcarriers)])
        self._streams = [
            (mask, np.r_[0, mask.sum(axis=1).cumsum()], fill) for mask, fill in streams
        ]
        self._pilots = pilot_symbols(waveform)
        self._cpis = cpis
        lump = lump_symbols(waveform)
        self.reserve(lump, lump * self._num.subcarriers)

    def reset(self) -> None:
        self._sent = 0

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        cpi, first = divmod(self._sent, self._num.symbols)
        ended = [self.ends_after(port, len(values)) for port, values in enumerate(inputs)]
        exhausted = any(end and not len(values) for end, values in zip(ended, inputs, strict=True))
        if first == 0 and (exhausted or 0 < self._cpis <= cpi):
            return DONE
        last = min(first + len(outputs[0]), self._num.symbols)
        for (_, totals, _), values, end in zip(self._streams, inputs, ended, strict=True):
            if not end:
                filled = int(np.searchsorted(totals, totals[first] + len(values), "right")) - 1
                # An empty symbol must not begin a CPI that no input is left for.
                last = min(last, filled if len(values) or first else 0)
        if last == first:
            self.wait_for_input()
            return 0
        out = outputs[0][: last - first]
        out[:] = self._pilots[first:last]
        for port, (mask, totals, fill) in enumerate(self._streams):
            wanted = int(totals[last] - totals[first])
            values = inputs[port][:wanted]
            out[mask[first:last]] = np.append(
                values, np.full(wanted - len(values), fill, np.complex64)
            )
            self.consume(port, len(values))
        if first == 0:
            tag_cpi(self, cpi_tag(cpi, self._num))
        self._sent += len(out)
        return len(out)
