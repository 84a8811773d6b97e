"""The base of all blocks: a `gr.basic_block` whose errors end the flowgraph, and that can tell a
new start from an `unlock()`."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from . import blas
from .gr_compat.queues import Queues
from .gr_compat.running import fail, shown_name
from .gr_compat.unlocking import Origin
from .messages import symbol, to_pmt
from .ports import Port

DONE = -1
_MOST_REMARKS = 100
_NO_LIMIT = -1


def _signature(ports: Sequence[Port]) -> list[Any]:
    return [kind if width == 1 else (kind, width) for kind, width in ports]


class Block(gr.basic_block):
    """Subclasses write `process`, and perhaps `needs`, `reset`, `resume` and `finish`."""

    #: Whether each input item gives one output item, so that losses before it count after it too.
    passes_items_on = False

    def __init__(self, inputs: Sequence[Port] = (), outputs: Sequence[Port] = ()) -> None:
        gr.basic_block.__init__(self, type(self).__name__, _signature(inputs), _signature(outputs))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        #: The exception that ended this block, if any.
        self.error: BaseException | None = None
        #: Messages that a subscriber lost, because it had ended or was stuck.
        self.unpublished = 0
        self.is_running = False
        #: Whether it has sent its last message, too.
        self.has_stopped = True
        #: Of the first input at the last stop: the items read, and those still on their way.
        self.last_read = self.lost = 0
        self._has_inputs, self._output_count = bool(inputs), len(outputs)
        self._handlers: dict[str, Callable[[Any], None]] = {}
        self._said: set[str] = set()
        self._last_detail: Any = None

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        """As general_work."""
        raise NotImplementedError

    def needs(self) -> int:
        """Items needed on each input before `process` is worth calling."""
        return 1

    def reset(self) -> None:
        """At each new start of the flowgraph."""

    def resume(self) -> None:
        """In its place after `unlock()`, which has dropped `lost` items."""

    def finish(self) -> None:
        """At each stop, that of `unlock()` included."""

    @property
    def has_ended(self) -> bool:
        """In `finish`: whether the block's work is over, as against being stopped."""
        return bool(self.detail().done())

    def reserve(self, outputs: int, inputs: int = 1, batches: int = 3) -> None:
        """Promises `process` room for so many outputs, and buffers for twice so many inputs.

        The output buffer holds `batches` times `outputs`.
        """
        self.set_output_multiple(outputs)
        # The scheduler sizes the upstream buffer from the rate; tags do not use it here.
        self.set_relative_rate(outputs, max(inputs, 1))
        self.set_max_noutput_items(2**30)
        for port in range(self._output_count):
            self.set_min_output_buffer(port, batches * outputs)

    def listen(self, port: Any, handler: Callable[[Any], None]) -> None:
        self.message_port_register_in(port)
        self._handlers[pmt.symbol_to_string(port)] = handler
        self.handle(port, handler)

    def handle(self, port: Any, handler: Callable[[Any], None]) -> None:
        def guarded(message: Any) -> None:
            self._guarded(handler, None, message)

        # GNU Radio looks the handler up on the block, by its name.
        guarded.__name__ = f"_on_{pmt.symbol_to_string(port)}_message"
        setattr(self, guarded.__name__, guarded)
        self.set_msg_handler(port, guarded)

    def drain(self) -> None:
        """Handles the messages that are waiting."""
        for name, handler in self._handlers.items():
            while self.nmsgs(symbol(name)):
                if (message := self.delete_head_nowait(symbol(name))) is not None:
                    handler(message)

    def has_subscribers(self, port: Any) -> bool:
        return not pmt.is_null(self.message_subscribers(port))

    def publish(self, port: Any, fields: dict[str, Any], wait: bool = True) -> None:
        """`wait`: a slow subscriber slows this block, and loses nothing."""
        if self.has_subscribers(port):
            if self._queues.make_room(self, port, wait) and wait:
                self.unpublished += 1
                self.say_once("a subscriber has stopped taking messages; the others still get them")
            self.message_port_pub(port, to_pmt(fields))

    def say_once(self, text: str) -> None:
        """On stderr, because GNU Radio's own log goes to stdout."""
        if text not in self._said and len(self._said) < _MOST_REMARKS:
            self._said.add(text)
            print(f"{shown_name(self)}: {text}", file=sys.stderr, flush=True)

    def _guarded(self, action: Callable[..., Any], otherwise: Any, *arguments: Any) -> Any:
        """An exception that reached the scheduler would end one thread and hang the rest."""
        try:
            return action(*arguments)
        except BaseException as error:
            if self.error is None:
                self.error = error
                fail(self, error)
            return otherwise

    def _begin(self) -> None:
        self._queues, self.origin = Queues(self), Origin(self)
        # A new start gives each block new buffers, and `unlock()` does not.
        before, self._last_detail = self._last_detail, self.detail()
        # The scheduler has stored the buffers' sizes as limits, and would warn of them next time.
        for port in range(self._output_count):
            self.set_max_output_buffer(port, _NO_LIMIT)
        self.resume() if before is self._last_detail else self.reset()

    # What follows is called by GNU Radio.

    def start(self) -> bool:
        self.error, self.is_running, self.has_stopped = None, True, False
        blas.set_running(self, True)
        self._guarded(self._begin, None)
        return True

    def stop(self) -> bool:
        self.is_running = False
        if self.error is None:
            self._guarded(self.drain, None)
        self._guarded(self.finish, None)
        if self._has_inputs and self.error is None:
            self.last_read = self.nitems_read(0)
            self.lost = 0 if self.has_ended else max(self.origin.items_given() - self.last_read, 0)
        blas.set_running(self, False)
        self.has_stopped = True
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self.error else self._guarded(self.needs, 0)] * ninputs

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        return DONE if self.error else self._guarded(self.process, DONE, inputs, outputs)
