"""Ties each block to the flowgraph that connects it.

GNU Radio holds Python blocks by a bare pointer, so one that Python forgets is a crash; and a
block has no way to stop its flowgraph. `connect()` asks each block for `to_basic_block()`,
and from there the caller's frame shows which flowgraph is asking.
"""

import gc
import re
import signal
import sys
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gnuradio import gr

_CONNECT_FILE = gr.hier_block2.connect.__code__.co_filename
# Blocks with no top block to hold them, as inside a user's hierarchical block.
_orphans: dict[int, Any] = {}


class Wiring:
    """Lives on a top block: the blocks that it has connected, and their first error."""

    def __init__(self, top: Any) -> None:
        self.top = weakref.ref(top)
        self.blocks: dict[int, Any] = {}
        self._by_alias: dict[str, Any] = {}
        self.error: BaseException | None = None
        #: Whether run() will raise the error, so that it need not be printed.
        self.raises = False

    def by_alias(self, alias: str) -> Any:
        if alias not in self._by_alias:
            self._by_alias = (
                self._by_alias
                | {alias: None}
                | {block.alias(): block for block in self.blocks.values()}
            )
        return self._by_alias[alias]

    def fail(self, error: BaseException) -> None:
        self.error = self.error or error
        self.stop()

    def stop(self) -> None:
        if (top := self.top()) is not None:
            # From another thread: the caller may be one that start() is still waiting for.
            threading.Thread(target=top.stop, daemon=True).start()


def wiring_of(top: Any) -> Wiring:
    return vars(top).setdefault("_sparse_isac_wiring", Wiring(top))


def adopt(block: Any) -> Any:
    """Keeps a block alive for whoever is connecting it. Returns its Wiring, or the Composite
    that holds it, or None."""
    frame: Any = sys._getframe(2)
    while frame and frame.f_code.co_filename == _CONNECT_FILE and "self" not in frame.f_locals:
        frame = frame.f_back
    names = frame.f_locals if frame and frame.f_code.co_filename == _CONNECT_FILE else {}
    owner = names.get("self")
    if isinstance(owner, gr.top_block):
        wiring = wiring_of(owner)
        # The far end of a message connection too, so that its queue can be watched.
        wiring.blocks.update(
            {id(known): known for known in (block, names.get("dst")) if known is not None}
        )
        return wiring
    if owner is not None and any(block is part for part in vars(owner).get("_parts", ())):
        return owner
    if owner is not block:
        _orphans[id(block)] = block
    return None


def find(block: Any) -> Wiring | None:
    """For a starting block inside a user's hierarchical block, which hides the top block."""
    for top in gc.get_objects():
        if gr.top_block in type(top).__mro__ and "_impl" in vars(top):
            edges = top.edge_list() + top.msg_edge_list()
            if {block.alias(), block.identifier()} & set(re.split(r"->|:|\n", edges)):
                return wiring_of(top)
    return None


@contextmanager
def supervised(top: Any) -> Iterator[None]:
    """Inside, Ctrl-C and SIGTERM stop the flowgraph. On leaving, a block's error is raised."""
    wiring = wiring_of(top)
    wiring.error, wiring.raises = None, True
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            handlers[number] = signal.signal(number, lambda *_: top.stop())
    try:
        yield
    finally:
        wiring.raises = False
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if wiring.error is not None:
        raise wiring.error


def run(top: Any) -> None:
    """Runs a flowgraph until it ends or Ctrl-C ends it. Raises the error of a block that failed.

    `top.run()` also ends on such an error and prints it, but returns as if all were well.
    """
    with supervised(top):
        top.run()
