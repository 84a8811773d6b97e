"""A stand-in for the gr-uhd sink and source."""

import queue
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pmt

from ..emulation.radio import Fault, Flaws, RadioEmulator, Received
from ..emulation.world import World
from ..model.checks import flag
from ..model.target import Link, Target
from ..model.waveform import Waveform
from . import messages
from .base import DONE, SAMPLES, Block, checked, lump_symbols
from .channel import take_targets
from .composite import Composite

_POLL_S = 0.02
# The emulated clock waits this long for the transmitter, and then runs on without it.
_SILENCE_AFTER_S = 1.5


class EmulatedRadio(Composite):
    """A USRP sink and source around the target channel: samples to send in, received out.

    With `timestamps` it obeys `tx_time`, `tx_sob` and `tx_eob`, and tags `rx_time`, `rx_rate`
    and `rx_freq` after a start or an overflow. Without, it has no tags and overflows silently.
    `async_msgs` reports as the USRP sink does; `targets` and `set_targets` are the channel's.
    It adds the pipeline delay, leakage, DC offset, droop at half the rate, clipping at full
    scale, a random LO phase for each start and timed burst, and the scripted `faults`.
    Its clock waits for a slow flowgraph. `paced` keeps it from outrunning the wall clock.
    """

    def __init__(
        self,
        waveform: Waveform,
        targets: Iterable[Target] = (),
        *,
        timestamps: bool = True,
        delay_samples: float = 165.4,
        leakage_db: float | None = 30.0,
        droop_db: float = 2.0,
        dc_offset: float = 0.01,
        level_dbfs: float = -20.0,
        faults: Iterable[Fault] = (),
        link: Link | None = None,
        hold_range: bool = False,
        paced: bool = True,
        seed: int = 0,
    ) -> None:
        self._world = World(
            checked(waveform),
            targets,
            True,
            link=link,
            leakage_db=leakage_db,
            hold_range=hold_range,
            seed=seed,
        )
        flaws = Flaws(delay_samples, droop_db, dc_offset, level_dbfs, timestamps)
        source = _Source(
            waveform, RadioEmulator(self._world, flaws, faults, "cpp"), flag("paced", paced)
        )
        sink = _Sink(source)
        super().__init__([SAMPLES], [SAMPLES], [source, sink])
        self.connect(self, sink)
        self.connect(source, self)
        self.message_port_register_hier_out("async_msgs")
        self.msg_connect(source, "async_msgs", self, "async_msgs")
        # On the sink: a source would end as soon as the sender of such messages did.
        take_targets(self, sink, self._world.set_targets)

    def set_targets(self, targets: Iterable[Target]) -> None:
        self._world.set_targets(targets)


class _Source(Block):
    def __init__(self, waveform: Waveform, radio: RadioEmulator, paced: bool) -> None:
        super().__init__([], [SAMPLES])
        self._num, self._radio, self._paced = waveform.numerology, radio, paced
        self.sent: queue.Queue[Any] = queue.Queue(2)
        self.sender_done = self.closed = False
        self.message_port_register_out(messages.ASYNC_PORT)
        self.reserve(lump_symbols(waveform) * self._num.symbol_samples // 2 + 1)
        # A source that returns nothing is otherwise put to sleep for a quarter second.
        self.set_blkd_input_timer_value(1)

    def reset(self) -> None:
        self._radio.restart()
        self.sent, self.closed = queue.Queue(2), False
        self._began = self._heard = time.monotonic()
        self._stream = self._receive()
        self._pending = np.zeros(0, np.complex64)

    def finish(self) -> None:
        self.closed = True

    def _receive(self) -> Iterator[Received | None]:
        """None while there is nothing to give."""
        radio = self._radio
        yield from radio.power_up()
        while not (self.sender_done and self.sent.empty()):
            try:
                yield from radio.send(*self.sent.get(timeout=_POLL_S))
                self._heard = time.monotonic()
            except queue.Empty:
                if time.monotonic() - self._heard > _SILENCE_AFTER_S:
                    yield from radio.idle(self._num.cpi_samples)
                yield None
        yield from radio.finish()

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        radio = self._radio
        if not len(self._pending):
            ahead_s = radio.elapsed_s - (time.monotonic() - self._began)
            if self._paced and ahead_s > 0:
                time.sleep(min(ahead_s, _POLL_S))
                return 0
            try:
                received = next(self._stream)
            except StopIteration:
                return DONE
            finally:
                while radio.events:
                    self.message_port_pub(
                        messages.ASYNC_PORT, messages.async_message(*radio.events.popleft())
                    )
            if received is None:
                return 0
            self._pending = received.samples
            if received.time is not None:
                self._tag(messages.RX_TIME, messages.time_to_pmt(received.time))
                self._tag(messages.RX_RATE, pmt.from_double(self._num.sample_rate_hz))
                self._tag(messages.RX_FREQ, pmt.from_double(self._num.carrier_hz))
        count = min(len(self._pending), len(outputs[0]))
        outputs[0][:count], self._pending = self._pending[:count], self._pending[count:]
        return count

    def _tag(self, key: Any, value: Any) -> None:
        self.add_item_tag(0, self.nitems_written(0), key, value)


class _Sink(Block):
    def __init__(self, source: _Source) -> None:
        super().__init__([SAMPLES])
        self._source = source

    def reset(self) -> None:
        self._source.sender_done = False

    def finish(self) -> None:
        self._source.sender_done = True

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._source.closed:
            return DONE
        first, count = self.nitems_read(0), len(inputs[0])
        start, ends, begins = None, False, False
        for tag in self.get_tags_in_window(0, 0, count):
            at = tag.offset - first
            if at < count and pmt.eq(tag.key, messages.TX_TIME):
                start, count = (start, at) if at else (messages.time_from_pmt(tag.value), count)
            elif at < count and pmt.eq(tag.key, messages.CPI_TAG):
                begins, count = (begins, at) if at else (True, count)
            elif at < count and pmt.eq(tag.key, messages.TX_EOB):
                count, ends = at + 1, True
        try:
            self._source.sent.put((inputs[0][:count].copy(), start, ends, begins), timeout=_POLL_S)
        except queue.Full:
            return 0
        self.consume(0, count)
        return 0
