"""The base of all blocks: it keeps them alive, sizes their buffers and contains their errors."""

import sys
import time
import traceback
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..model.layout import Layout
from ..model.numerology import prefix_samples
from ..model.waveform import Waveform
from . import wiring
from .memory import as_array
from .messages import SYSTEM_PORT, symbol, to_pmt

DONE = -1
# A work call costs tens of microseconds in Python, so it should move about this many samples.
_LEAST_LUMP, _MOST_LUMP = 2**14, 2**19
_CALLED_IN_WORK = (
    "add_item_tag",
    "consume",
    "get_tags_in_range",
    "message_port_pub",
    "message_subscribers",
    "nitems_read",
    "nitems_written",
)
_MOST_QUEUED = 64
_PATIENCE_S = 2.0

#: A grid stream is small, and with some CPIs waiting the estimator can take two at a time.
GRID_LUMPS = 12

Port = tuple[type, int]
SAMPLES: Port = (np.complex64, 1)


def checked(waveform: Any) -> Waveform:
    if not isinstance(waveform, Waveform):
        raise ValueError(f"waveform is a {type(waveform).__name__}; it must be a Waveform")
    return waveform


def grid_ports(layout: Layout) -> list[Port]:
    return [(np.complex64, layout.columns.size)] * layout.antennas


def lump_symbols(waveform: Waveform, most_samples: int = _MOST_LUMP) -> int:
    """How many symbols a work call should handle."""
    num = waveform.numerology
    samples = min(max(num.cpi_samples, _LEAST_LUMP), most_samples)
    return max(samples // num.symbol_samples, 1)


def lump_samples(waveform: Waveform, most_samples: int = _MOST_LUMP) -> int:
    """Room for that many symbols, wherever in the CPI they begin."""
    num, symbols = waveform.numerology, lump_symbols(waveform, most_samples)
    return int((np.resize(prefix_samples(num), symbols) + num.fft_size).sum())


def _signature(ports: Sequence[Port]) -> list[Any]:
    return [kind if width == 1 else (kind, width) for kind, width in ports]


def _as_array(capsule: Any, port: Port, count: int) -> np.ndarray:
    kind, width = port
    values = as_array(capsule, kind, count * width)
    return values if width == 1 else values.reshape(count, width)


class Block(gr.basic_block):
    """Subclasses write `process`, and perhaps `needs`, `reset` and `finish`."""

    def __init__(self, inputs: Sequence[Port] = (), outputs: Sequence[Port] = ()) -> None:
        gr.basic_block.__init__(self, type(self).__name__, _signature(inputs), _signature(outputs))
        # The gateway forwards these by way of a failed look-up each time, which is slow.
        for name in _CALLED_IN_WORK:
            setattr(self, name, getattr(self.gateway, name))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        #: The exception that ended this block, if any.
        self.error: BaseException | None = None
        #: Messages that a stuck consumer was not given.
        self.unpublished = 0
        self._ports = (inputs, outputs)
        self._owner: Any = None
        self._handlers: dict[str, Callable[[Any], None]] = {}
        self._said: set[str] = set()
        self._senders_left = 0
        self._stopped = False
        if not inputs and not outputs:
            self._bind(SYSTEM_PORT, self._on_sender_done)

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        """As general_work."""
        raise NotImplementedError

    def needs(self) -> int:
        """Items needed on each input before `process` is worth calling."""
        return 1

    def reset(self) -> None:
        """At each start of the flowgraph."""

    def finish(self) -> None:
        """At each stop."""

    def reserve(self, outputs: int, inputs: int = 1, lumps: int = 3) -> None:
        """Promises `process` room for so many outputs, and buffers for twice so many inputs.

        The output buffer holds `lumps` times `outputs`.
        """
        self.set_output_multiple(outputs)
        # The scheduler sizes the upstream buffer from the rate; tags do not use it here.
        self.set_relative_rate(outputs, max(inputs, 1))
        self.set_max_noutput_items(2**30)
        for port in range(len(self._ports[1])):
            self.set_min_output_buffer(port, lumps * outputs)

    def listen(self, port: Any, handler: Callable[[Any], None]) -> None:
        self.message_port_register_in(port)
        self._bind(port, handler)

    def _bind(self, port: Any, handler: Callable[[Any], None]) -> None:
        name = f"_on_{pmt.symbol_to_string(port)}_message"
        self._handlers[pmt.symbol_to_string(port)] = handler
        setattr(self, name, lambda message: self._guarded(handler, None, message))
        self.gateway.set_msg_handler_pybind(port, name)

    def has_subscribers(self, port: Any) -> bool:
        return not pmt.is_null(self.message_subscribers(port))

    def publish(self, port: Any, fields: dict[str, Any], wait: bool = True) -> None:
        """Waits for a slow consumer, since a message queue would grow without bound."""
        subscribers = self.message_subscribers(port)
        if pmt.is_null(subscribers):
            return
        known = self._wiring()
        while known and pmt.is_pair(subscribers):
            alias, inbox = pmt.car(pmt.car(subscribers)), pmt.cdr(pmt.car(subscribers))
            consumer = known.by_alias(pmt.symbol_to_string(alias))
            deadline = time.monotonic() + _PATIENCE_S
            while hasattr(consumer, "nmsgs") and consumer.nmsgs(inbox) >= _MOST_QUEUED:
                if not wait:
                    return
                # One of ours says when it has stopped. Of another, only its silence tells.
                if (
                    consumer._stopped
                    if isinstance(consumer, Block)
                    else time.monotonic() > deadline
                ):
                    self.unpublished += 1
                    if not isinstance(consumer, Block):
                        self.say_once("a consumer has stopped taking messages; they are dropped")
                    return
                time.sleep(0.002)
            subscribers = pmt.cdr(subscribers)
        self.message_port_pub(port, to_pmt(fields))

    def say_once(self, text: str) -> None:
        """On stderr, because GNU Radio's own log goes to stdout."""
        if text not in self._said and len(self._said) < 100:
            self._said.add(text)
            print(f"{self.name()}: {text}", file=sys.stderr, flush=True)

    def _wiring(self) -> wiring.Wiring | None:
        owner = self._owner
        return owner if owner is None or isinstance(owner, wiring.Wiring) else owner._owner

    def _guarded(self, action: Callable[..., Any], otherwise: Any, *arguments: Any) -> Any:
        """An exception that reached the scheduler would end one thread and hang the rest."""
        try:
            return action(*arguments)
        except BaseException as error:
            if self.error is None:
                self.error, known = error, self._wiring()
                if not (known and known.raises):
                    if not isinstance(error, ValueError | OSError):
                        traceback.print_exc()
                    print(f"{self.name()}: error: {error}", file=sys.stderr, flush=True)
                if known:
                    known.fail(error)
            return otherwise

    def outlive_senders(self) -> None:
        """GNU Radio would end a block without stream inputs when a sender of messages ends."""
        self._bind(SYSTEM_PORT, lambda _: None)

    def _on_sender_done(self, message: Any) -> None:
        """GNU Radio would end a message-only block with its first sender, not its last."""
        self.drain()
        self._senders_left -= 1
        if self._senders_left <= 0:
            self.system_handler(message)

    def drain(self) -> None:
        """Handles the messages that are waiting."""
        for name, handler in self._handlers.items():
            while name != "system" and self.nmsgs(symbol(name)):
                handler(self.delete_head_nowait(symbol(name)))

    # What follows is called by GNU Radio.

    def to_basic_block(self) -> Any:
        self._owner = wiring.adopt(self) or self._owner
        return self.gateway.to_basic_block()

    def start(self) -> bool:
        self.error, self._stopped = None, False
        if self._wiring() is None:
            self._owner = self._guarded(wiring.find, None, self)
        known = self._wiring()
        if not any(self._ports) and known and (top := known.top()):
            self._senders_left = top.msg_edge_list().count(f"->{self.alias()}:")
            while self.nmsgs(SYSTEM_PORT):
                self.delete_head_nowait(SYSTEM_PORT)
        self._guarded(self.reset, None)
        return True

    def stop(self) -> bool:
        self._stopped = True
        if self.error is None:
            self._guarded(self.drain, None)
        self._guarded(self.finish, None)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self.error else self._guarded(self.needs, 0)] * ninputs

    def handle_general_work(
        self, room: int, available: list[int], inputs: list[Any], outputs: list[Any]
    ) -> int:
        """In place of the gateway's own, which defines a class for each port at each call."""
        if self.error:
            return DONE
        readable = list(map(_as_array, inputs, self._ports[0], available))
        writable = [
            _as_array(items, port, room)
            for items, port in zip(outputs, self._ports[1], strict=True)
        ]
        return self._guarded(self.process, DONE, readable, writable)
