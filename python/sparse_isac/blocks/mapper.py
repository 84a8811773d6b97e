"""The sparse OFDM mapper."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..model.allocation import allocate
from ..model.checks import shown, whole
from ..model.scheduler import Scheduler
from ..model.waveform import Waveform
from ..model.weights import full_mask
from ..ofdm.modem import pilot_symbols
from .base import DONE
from .framing import cpi_tag, pack_grant, tag_cpi
from .gr_compat.composite import Composite, Flushing
from .gr_compat.senders import outlive_senders
from .messages import ALLOCATION_PORT, SENT_PORT, from_pmt
from .ports import SAMPLES, batch_symbols, checked, share_out, symbol_ports


class Mapper(Composite):
    """Puts pilots on the sensing elements, and the payload or silence on the others.

    Inputs (complex), each only if the waveform has it: sensing data (`pilots="data"`), then
    the payload. Both fill their elements symbol by symbol, lowest frequency first.
    Outputs: for each transmit antenna, one symbol of `subcarriers` elements per item, tagged
    `cpi_start`. It is zero where another antenna sends.
    It ends after `cpis` CPIs (0: never), or with the CPI in which an input ends; that CPI is
    filled up with ones for data and zeros for payload.

    Port `sent` gives each CPI's symbols, for the aligner and the recorder. If the waveform has a
    scheduler, only granted elements are sent. `load` (0 to 1) then replaces the scheduler's own,
    and port `allocation`, `set_load` and `set_allocation` change the grant from the next CPI on.

    waveform: the `Waveform` to send.
    cpis: how many CPIs to send; 0 is without end.
    load: the share of the blocks that a scheduler grants, from 0 to 1; None keeps its own.
    """

    def __init__(self, waveform: Waveform, cpis: int = 0, *, load: float | None = None) -> None:
        self._waveform = checked(waveform)
        self._worker = worker = _MapperWorker(waveform, whole("cpis", cpis, 0))
        super().__init__([SAMPLES] * len(worker.watches), symbol_ports(waveform))
        self.wire_through(worker)
        self.take_messages(ALLOCATION_PORT, worker, partial(_obey, worker))
        self.pass_out("sent", worker, "sent")
        self.set_load(load)

    def set_load(self, load: float | None) -> None:
        """The share of the resource blocks to grant, from 0 to 1. None is the scheduler's own."""
        self._worker.set_load(load)

    def set_allocation(self, mask: Any) -> None:
        """Grants these elements, bool (subcarriers,) or (symbols, subcarriers), in each CPI."""
        self._worker.set_allocation(mask)


def _obey(worker: "_MapperWorker", message: Any) -> None:
    """A dict of `load`, or of allocate()'s arguments; a pair ("load", value); or indices."""
    num, asked = worker.waveform.numerology, from_pmt(message)
    if isinstance(asked, tuple) and len(asked) == 2 and isinstance(asked[0], str):
        asked = dict([asked])
    if isinstance(asked, dict) and list(asked) == ["load"]:
        worker.set_load(asked["load"])
    elif isinstance(asked, dict):
        worker.set_allocation(allocate(num, **asked))
    elif isinstance(asked, list | tuple | np.ndarray):
        worker.set_allocation(allocate(num, "explicit", indices=asked))
    else:
        raise ValueError(f"it is {shown(asked)}; send a dict of load or of kind, or indices")


class _MapperWorker(Flushing):
    def __init__(self, waveform: Waveform, cpis: int) -> None:
        self.waveform, self._num = waveform, waveform.numerology
        # Each input's elements, and what fills them once it has ended.
        self._inputs = [(waveform.mask, 1)] * waveform.streams_data
        self._inputs += [(waveform.payload_mask, 0)] * waveform.payload
        super().__init__([SAMPLES] * len(self._inputs), symbol_ports(waveform))
        self.message_port_register_out(SENT_PORT)
        self._pilots = None if waveform.streams_data else pilot_symbols(waveform)
        self._cpis = cpis
        self._grant_for: Callable[[int], np.ndarray] | None = None
        self._plan(None)
        outlive_senders(self)
        batch = batch_symbols(waveform)
        self.reserve(batch, batch * self._num.subcarriers)

    def set_load(self, load: float | None) -> None:
        if load is not None or self.waveform.scheduler is not None:
            scheduler = self._scheduler()
            scheduler = scheduler if load is None else replace(scheduler, load=load)
            self._grant_for = partial(scheduler.grant, self._num)

    def set_allocation(self, mask: Any) -> None:
        self._scheduler()
        grant = full_mask(mask, self._num)
        if not (grant & self.waveform.layout.mask).any():
            raise ValueError("the allocation has none of the elements of the waveform's mask")
        self._grant_for = lambda _: grant

    def _scheduler(self) -> Scheduler:
        if self.waveform.scheduler is None:
            raise ValueError(
                "the waveform's allocation is fixed; give it a scheduler, so that its receivers "
                "expect a change. Scheduler(load=1) grants everything until it is told otherwise"
            )
        return self.waveform.scheduler

    def _plan(self, grant: np.ndarray | None) -> None:
        self._grant = grant
        masks = [(mask if grant is None else mask & grant, fill) for mask, fill in self._inputs]
        self._streams = [(mask, np.r_[0, mask.sum(axis=1).cumsum()], fill) for mask, fill in masks]

    def reset(self) -> None:
        self._sent = 0
        self._copy: np.ndarray | None = None

    def resume(self) -> None:
        self._sent += -self._sent % self._num.symbols

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        cpi, first = divmod(self._sent, self._num.symbols)
        ended = [self.ends_after(port, len(values)) for port, values in enumerate(inputs)]
        exhausted = any(end and not len(values) for end, values in zip(ended, inputs, strict=True))
        if first == 0 and (exhausted or 0 < self._cpis <= cpi):
            return DONE
        if first == 0 and self._grant_for is not None:
            self._plan(self._grant_for(cpi))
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
        self._fill(out, slice(first, last), inputs)
        if first == 0:
            tag_cpi(self, cpi_tag(cpi, self._num) | self._grant_field(), ports=len(outputs))
        self._pass_on(out, cpi, first)
        share_out(self.waveform.layout, outputs, slice(first, last))
        self._sent += len(out)
        return len(out)

    def _fill(self, out: np.ndarray, rows: slice, inputs: list[np.ndarray]) -> None:
        out[:] = 0 if self._pilots is None else self._pilots[rows]
        if self._pilots is not None and self._grant is not None:
            out[~self._grant[rows]] = 0
        for port, (mask, totals, fill) in enumerate(self._streams):
            wanted = int(totals[rows.stop] - totals[rows.start])
            values = inputs[port][:wanted]
            lacking = np.full(wanted - len(values), fill, np.complex64)
            out[mask[rows]] = np.append(values, lacking) if lacking.size else values
            self.consume(port, len(values))

    def _grant_field(self) -> dict[str, np.ndarray]:
        return {} if self._grant is None else {"grant": pack_grant(self._grant)}

    def _pass_on(self, out: np.ndarray, cpi: int, first: int) -> None:
        """Publishes a CPI before its last symbols leave, so that it is there before its echo."""
        columns = self.waveform.sent_columns
        if first == 0:
            wanted = self.waveform.varies and self.has_subscribers(SENT_PORT)
            self._copy = (
                np.empty((self._num.symbols, columns.size), np.complex64) if wanted else None
            )
        if self._copy is not None:
            out.take(columns, axis=1, out=self._copy[first : first + len(out)], mode="clip")
            if first + len(out) == self._num.symbols:
                self.publish(SENT_PORT, {"cpi": cpi, "symbols": self._copy} | self._grant_field())
