"""Blocks made of several, and the means by which one of them learns that its input has ended."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..base import Block
from ..ports import Port
from .ownership import members_of


def _signature(ports: list[Port]) -> Any:
    sizes = [np.dtype(kind).itemsize * width for kind, width in ports]
    return gr.io_signature.makev(len(sizes), len(sizes), sizes or [0])


class Composite(gr.hier_block2):
    speaks_for_parts = True

    def __init__(self, inputs: list[Port], outputs: list[Port]) -> None:
        gr.hier_block2.__init__(self, type(self).__name__, _signature(inputs), _signature(outputs))
        self._output_count = len(outputs)

    @property
    def error(self) -> BaseException | None:
        """The exception that ended one of its parts, if any."""
        return next((part.error for part in members_of(self) if part.error), None)

    @property
    def unpublished(self) -> int:
        """Messages that a subscriber lost, because it had ended or was stuck."""
        return sum(part.unpublished for part in members_of(self))

    def pass_in(self, name: str, part: Block) -> None:
        self.message_port_register_hier_in(name)
        self.msg_connect(self, name, part, name)

    def pass_out(self, name: str, part: Block, its_name: str) -> None:
        self.message_port_register_hier_out(name)
        self.msg_connect(part, its_name, self, name)

    def take_messages(self, port: Any, worker: Block, handler: Callable[[Any], None]) -> None:
        """An input port. A message that `handler` refuses is named aloud, and changes nothing."""
        name = pmt.symbol_to_string(port)

        def handle(message: Any) -> None:
            try:
                handler(message)
            except (TypeError, ValueError) as error:
                worker.say_once(f"a message on {name} was refused: {error}")

        worker.listen(port, handle)
        self.pass_in(name, worker)

    def wire_through(self, worker: "Flushing") -> None:
        """Connects the ports to one worker, and each input to its end watch too."""
        for port, watch in enumerate(worker.watches):
            self.connect((self, port), (worker, port))
            self.connect((self, port), watch)
        for port in range(self._output_count):
            self.connect((worker, port), (self, port))


class EndWatch(Block):
    """A second reader of a stream. It is stopped when the stream ends, and says so."""

    def __init__(self, port: Port, news: threading.Event) -> None:
        super().__init__([port])
        self._news = news
        self.total: int | None = None

    def reset(self) -> None:
        self.total = None

    resume = reset

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        self.consume(0, len(inputs[0]))
        self._news.set()
        return 0

    def finish(self) -> None:
        self.total = self.nitems_read(0) if self.has_ended else None
        self._news.set()


class Flushing(Block):
    """A block with output still to give after its last input.

    The scheduler ends a starved block without a last call. So this one never admits to being
    starved, and waits by itself.
    """

    def __init__(self, inputs: list[Port], outputs: list[Port]) -> None:
        super().__init__(inputs, outputs)
        self._news = threading.Event()
        self.watches = [EndWatch(port, self._news) for port in inputs]

    def needs(self) -> int:
        return 0

    def ends_after(self, port: int, available: int) -> bool:
        return self.watches[port].total == self.nitems_read(port) + available

    def wait_for_input(self) -> None:
        self._news.wait(0.05)
        self._news.clear()
