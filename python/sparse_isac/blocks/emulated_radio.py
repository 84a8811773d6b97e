"""A stand-in for the gr-uhd sink and source."""

import math
import queue
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pmt

from ..emulation.flaws import Flaws, checked_flaws
from ..emulation.radio import Device, Fault, RadioEmulator, Received
from ..emulation.room import Room
from ..emulation.wall_clock import WallClock
from ..emulation.world import World
from ..files.reading import PathLike
from ..model.checks import flag, real, whole
from ..model.paths import Paths
from ..model.target import Link, Target
from ..model.waveform import Waveform
from . import messages
from .base import DONE, Block
from .channel import WorldBlock, checked_paths
from .ports import SAMPLES, batch_symbols, checked

_POLL_S = 0.02
# The emulated clock waits this long for the transmitter, and then runs on without it.
_SILENCE_AFTER_S = 1.5
# A clock that does not wait looks this often for something to send.
_IDLE_STEP_S = 0.002
# A flowgraph cannot stop during a work call.
_LONGEST_CALL_S = 0.25


class EmulatedRadio(WorldBlock):
    """A USRP sink and source around the target channel: samples to send in, received out.

    `async_msgs` reports as the USRP sink does; `targets` and `set_targets` are the channel's.
    It clips at full scale, and has a random LO phase for each start and each timed burst.
    There is an input for each transmit antenna and an output for each that receives, with a random
    phase for each start.

    waveform: the `Waveform` that is sent.
    targets: up to 1000 `Target` values.
    timestamps: True obeys `tx_time` and `tx_eob`, and tags `rx_time`, `rx_rate` and `rx_freq`
        after a start or an overflow. False has no tags and overflows silently, as a Pluto does.
        "receive" has the tags but ignores `tx_time`, as a Lime does.
    flaws: a `Flaws`, or a model's name for its own: b210, x310, n320, x410, pluto or lime.
    delay_samples: of the pipeline, from a sample's sending to its leakage.
    leakage_db: the leakage's SNR per element, or None.
    droop_db: the filters' loss at half the sample rate.
    dc_offset, level_dbfs: the receiver's offset and RMS level, against a full scale of 1.
    faults: scripted `Fault` values.
    link, hold_range, seed, paths: as for the target channel.
    paced: keeps a clock that waits from outrunning the wall clock.
    waits: the clock waits for a slow flowgraph. If False it follows the wall clock, except while
        the emulator itself is behind: a slow consumer then overflows it, and a slow transmitter
        underflows it. Only then does the output depend on more than the seed and the input.
    buffer_s: the seconds that the transport holds each way, if the clock does not wait. The
        default is that of a B210 with 128 frames at 15.36 MS/s.
    stale_s: the first 4088 samples are so many seconds old, and an overflow follows them.
    """

    def __init__(
        self,
        waveform: Waveform,
        targets: Iterable[Target] = (),
        *,
        timestamps: bool | str = True,
        flaws: Flaws | str | None = None,
        delay_samples: float = 165.4,
        leakage_db: float | None = 30.0,
        droop_db: float = 2.0,
        dc_offset: float = 0.01,
        level_dbfs: float = -20.0,
        faults: Iterable[Fault] = (),
        link: Link | None = None,
        hold_range: bool = False,
        paced: bool = True,
        waits: bool = True,
        buffer_s: float = 0.017,
        stale_s: float = 0.0,
        seed: int = 0,
        paths: Paths | PathLike | None = None,
    ) -> None:
        num = checked(waveform).numerology
        #: The `Flaws` that it has.
        self.flaws = flaws = checked_flaws(flaws)
        self._world = World(
            waveform,
            targets,
            True,
            link=link,
            leakage_db=leakage_db,
            hold_range=hold_range,
            seed=seed,
            clutter=Room(flaws, num, whole("seed", seed, 0)).echoes if flaws.room else None,
            leakage_deg=flaws.leakage_deg,
            paths=checked_paths(paths, waveform),
        )
        device = Device(delay_samples, droop_db, dc_offset, level_dbfs, timestamps, stale_s)
        radio = RadioEmulator(self._world, device, flaws, faults, "cpp")
        self.waits = flag("waits", waits)
        paced, buffer_s = flag("paced", paced), real("buffer_s", buffer_s, 1e-4, 10)
        source = (
            _WaitingSource(waveform, radio, paced)
            if self.waits
            else _FreeRunningSource(waveform, radio, buffer_s)
        )
        sink = _Sink(source, waveform.transmitters)
        super().__init__([SAMPLES] * waveform.transmitters, [SAMPLES] * waveform.antennas)
        for port in range(waveform.transmitters):
            self.connect((self, port), (sink, port))
        for port in range(waveform.antennas):
            self.connect((source, port), (self, port))
        self.pass_out("async_msgs", source, "async_msgs")
        # On the sink: a source would end as soon as the sender of such messages did.
        self.take_targets(sink)


class _Source(Block):
    """Runs the radio on what the sink has queued. A subclass is its clock."""

    _signature = pmt.PMT_F

    def __init__(self, waveform: Waveform, radio: RadioEmulator) -> None:
        super().__init__([], [SAMPLES] * waveform.antennas)
        self._num, self._radio = waveform.numerology, radio
        self.sent: queue.Queue[Any] = queue.Queue(2)
        self.sender_done = self.closed = False
        self.message_port_register_out(messages.ASYNC_PORT)
        self._least_room = batch_symbols(waveform) * self._num.symbol_samples // 2 + 1
        self.reserve(self._least_room)
        # A source that returns nothing is otherwise put to sleep for a quarter second.
        self.set_blkd_input_timer_value(1)

    def reset(self) -> None:
        self._radio.restart()
        self.sent, self.closed = queue.Queue(2), False
        self._stream = self._receive()
        self._pending = np.zeros((0, 0), np.complex64)

    def finish(self) -> None:
        self.closed = self.has_ended

    def _ahead_s(self) -> float:
        """How long it is until the next samples are due."""
        raise NotImplementedError

    def _transmit(self) -> Iterator[Received | None]:
        """Sends the next piece that the sink has queued, or does without."""
        raise NotImplementedError

    @property
    def _all_is_sent(self) -> bool:
        return self.sender_done and self.sent.empty()

    def _receive(self) -> Iterator[Received | None]:
        """None while there is nothing to give."""
        yield from self._radio.power_up()
        while not self._all_is_sent:
            yield from self._transmit()
        yield from self._radio.finish()

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        radio = self._radio
        if not self._pending.size:
            if (ahead_s := self._ahead_s()) > 0:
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
        count = min(self._pending.shape[1], len(outputs[0]))
        for out, samples in zip(outputs, self._pending, strict=True):
            out[:count] = samples[:count]
        self._pending = self._pending[:, count:]
        return count

    def _tag(self, key: Any, value: Any) -> None:
        for port in range(len(self._pending)):
            self.add_item_tag(port, self.nitems_written(port), key, value, self._signature)


class _WaitingSource(_Source):
    def __init__(self, waveform: Waveform, radio: RadioEmulator, paced: bool) -> None:
        super().__init__(waveform, radio)
        self._paced = paced

    def reset(self) -> None:
        super().reset()
        self._began = self._heard = time.monotonic()

    def _ahead_s(self) -> float:
        return self._radio.elapsed_s - (time.monotonic() - self._began) if self._paced else 0

    def _transmit(self) -> Iterator[Received | None]:
        try:
            piece = self.sent.get(timeout=_POLL_S)
        except queue.Empty:
            if time.monotonic() - self._heard > _SILENCE_AFTER_S:
                yield from self._radio.starve(self._num.cpi_samples)
            yield None
        else:
            yield from self._radio.send(*piece)
            self._heard = time.monotonic()


class _FreeRunningSource(_Source):
    _signature = messages.symbol(messages.FREE_RUNNING_RADIO)

    def __init__(self, waveform: Waveform, radio: RadioEmulator, buffer_s: float) -> None:
        super().__init__(waveform, radio)
        self._buffer_s = buffer_s

    def reset(self) -> None:
        super().reset()
        self._clock = WallClock(self._buffer_s)
        self._output_is_full = False

    def _ahead_s(self) -> float:
        return self._radio.elapsed_s - self._clock.device_s

    def _transmit(self) -> Iterator[Received | None]:
        radio, clock, rate_hz = self._radio, self._clock, self._num.sample_rate_hz
        asked = time.monotonic()
        try:
            piece = self.sent.get(timeout=clock.transmit_slack_s if radio.streaming else 0)
        except queue.Empty:
            if not self._all_is_sent:
                yield from radio.starve(math.ceil(_IDLE_STEP_S * rate_hz))
            yield None
        else:
            clock.transmitter_gave(piece[0].shape[1] / rate_hz, time.monotonic() - asked)
            yield from radio.send(*piece)

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        radio, clock = self._radio, self._clock
        clock.advance(radio.elapsed_s, self._output_is_full)
        lost_s = clock.overflow_s(radio.accounted_s)
        if lost_s * self._num.sample_rate_hz >= 1:
            radio.overflow(radio.accounted_s - radio.elapsed_s + lost_s)
        # A source that returns nothing is not called again while its reader is at work. This
        # clock would then stand still for a slow consumer, whose buffer is not even full.
        made, deadline = 0, time.monotonic() + _LONGEST_CALL_S
        while not made and time.monotonic() < deadline:
            made = super().process(inputs, outputs)
            clock.advance(radio.elapsed_s)
        # The scheduler calls again only once there is that much room.
        self._output_is_full = len(outputs[0]) - made < self._least_room
        return made


class _Sink(Block):
    def __init__(self, source: _Source, ports: int) -> None:
        super().__init__([SAMPLES] * ports)
        self._source = source

    def reset(self) -> None:
        self._source.sender_done = False

    resume = reset

    def finish(self) -> None:
        self._source.sender_done = self.has_ended

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if self._source.closed:
            return DONE
        first, count = self.nitems_read(0), min(map(len, inputs))
        start, ends, begins = None, False, False
        for tag in self.get_tags_in_window(0, 0, count):
            at = tag.offset - first
            if at < count and pmt.eq(tag.key, messages.TX_TIME):
                start, count = (start, at) if at else (messages.time_from_pmt(tag.value), count)
            elif at < count and pmt.eq(tag.key, messages.CPI_TAG):
                begins, count = (begins, at) if at else (True, count)
            elif at < count and pmt.eq(tag.key, messages.TX_EOB):
                count, ends = at + 1, True
        samples = np.array([own[:count] for own in inputs])
        try:
            self._source.sent.put((samples, start, ends, begins), timeout=_POLL_S)
        except queue.Full:
            return 0
        self.consume_each(count)
        return 0
