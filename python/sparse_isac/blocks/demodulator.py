"""The OFDM demodulator, for a stream that is already aligned."""

import numpy as np

from ..model.gates import GatedCpi, gates_for
from ..model.waveform import Waveform
from ..ofdm.modem import Demodulation, inverse, powers_of
from .frames import tag_gates, tag_grid, tag_weights
from .framing import FramedBlock, Framing
from .gathering import GatedDemodulation
from .gr_compat.upstream import Upstream
from .ports import (
    GRID_BATCHES,
    SAMPLES,
    added,
    batch_samples,
    batch_symbols,
    checked,
    grid_ports,
    symbol_ports,
)


def sensed(waveform: Waveform, symbols: np.ndarray, rows: slice) -> np.ndarray:
    """What these rows of the mapper's output carry on the elements that sense."""
    return symbols.take(waveform.columns, axis=1) * waveform.layout.used[rows]


class Demodulator(FramedBlock):
    """Samples in, channel grid out: prefix off, FFT, sensing elements divided by what was sent.

    Inputs: each antenna's samples, which begin with a CPI or carry `cpi_start` tags.
    If `waveform.varies` (data, a sensed payload, a scheduler), the last inputs take the mapper's
    outputs.
    Outputs: for each antenna, one symbol of `waveform.width` elements per item, zero in holes.
    A unit channel gives 1. With those inputs, `weights` tags give the power sent on each element.

    waveform: the `Waveform` that was sent.
    backend: "cpp", or "numpy" for the kernels' plain twins.
    max_range_m: in m, how far to look beyond the cyclic prefix; None or 0 is off. The output is
        then the first range gate, a CPI at a time, and a `gates` tag brings the estimator the rest.
    """

    def __init__(
        self, waveform: Waveform, backend: str = "cpp", *, max_range_m: float | None = None
    ) -> None:
        num = checked(waveform).numerology
        gates = gates_for(waveform, max_range_m)
        self._antennas = antennas = waveform.antennas
        self._gated = [
            GatedDemodulation(waveform, gates, backend) for _ in range(antennas) if gates
        ]
        sent = symbol_ports(waveform) * waveform.varies
        super().__init__([SAMPLES] * antennas + sent, grid_ports(waveform.layout))
        self._waveform = waveform
        self._demodulation = Demodulation(num, waveform.columns, waveform.gain, backend)
        self._on_time = self._demodulation.correction()
        self._divisors = inverse(waveform.pilot_grid)
        self._framing = Framing(num, on_samples=True, ports=antennas, measures_delay=True)
        # The buffers of both inputs get as many items, and a batch of samples is too many symbols.
        depth = self._framing.items() if sent else batch_samples(waveform, 2**20)
        self.reserve(num.symbols if gates else batch_symbols(waveform, 2**20), depth, GRID_BATCHES)

    def reset(self) -> None:
        super().reset()
        for gated in self._gated:
            gated.reset()

    def resume(self) -> None:
        super().resume()
        if names := Upstream(self).with_history():
            self.say_once(
                f"in unlock(), GNU Radio drops the past samples that {' and '.join(names)} kept, "
                "so ranges are now shifted by as many; use stop(), wait() and start() instead"
            )

    def finish(self) -> None:
        self._framing.finish(self)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return ([self._framing.items()] * self._antennas + [1] * ninputs)[:ninputs]

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing, heard, symbols = self._framing, inputs[: self._antennas], inputs[self._antennas :]
        room = min(len(items) for items in (outputs[0], *symbols))
        count = min(framing.run(self, min(map(len, heard))), room)
        if not count:
            return 0
        work = self._gather if self._gated else self._demodulate
        made = work(heard, added(symbols, count) if symbols else None, count, outputs)
        for port in range(self._antennas, len(inputs)):
            self.consume(port, count)
        return made

    def _demodulate(
        self,
        heard: list[np.ndarray],
        symbols: np.ndarray | None,
        count: int,
        outputs: list[np.ndarray],
    ) -> int:
        framing = self._framing
        rows = framing.rows(count)
        if framing.symbol == 0:
            if framing.delay > self._waveform.numerology.cp_samples:
                self.say_once("a Delay is longer than the prefix; give max_range_m to look so far")
            late = framing.tag.get("delay_samples", 0)
            self._correction = self._demodulation.correction(late) if late else self._on_time
            tag_grid(self, framing.tag, physical=True)
        divisors = self._divisors[rows]
        if symbols is not None:
            sent = sensed(self._waveform, symbols[:count], rows)
            divisors = inverse(sent)
            tag_weights(self, powers_of(sent))
        for samples, out in zip(heard, outputs, strict=True):
            self._demodulation.aligned(samples, rows, divisors, self._correction, out[:count])
        framing.advance(self, count)
        return count

    def _gather(
        self,
        heard: list[np.ndarray],
        symbols: np.ndarray | None,
        count: int,
        outputs: list[np.ndarray],
    ) -> int:
        """Takes so many symbols, and puts out the CPI if they complete it."""
        framing, waveform, tag = self._framing, self._waveform, self._framing.tag
        for gated, samples in zip(self._gated, heard, strict=True):
            gated.take(framing.rows(count), samples, symbols)
        if not framing.advance(self, count):
            return 0
        sent, late = (
            sensed(waveform, self._gated[0].symbols, slice(None)),
            tag.get("delay_samples", 0),
        )
        tag_grid(self, tag, physical=True)
        later = [
            gated.read(sent, late, out[: len(sent)])
            for gated, out in zip(self._gated, outputs, strict=True)
        ]
        tag_gates(self, GatedCpi.joined(later))
        if waveform.varies:
            tag_weights(self, powers_of(sent))
        return len(sent)
