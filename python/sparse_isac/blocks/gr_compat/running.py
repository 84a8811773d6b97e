"""Running a flowgraph, and ending it on a block's error or on Ctrl-C."""

import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gnuradio import gr

from .ownership import flowgraph_of, parent_of
from .uncaught import ending_on_uncaught

# The errors so far of each flowgraph that `supervised` watches, by its id.
_errors: dict[int, list[BaseException]] = {}


def stop_flowgraph(block: Any) -> None:
    if isinstance(top := flowgraph_of(block), gr.top_block):
        # From another thread: the caller may be one that start() is still waiting for.
        threading.Thread(target=top.stop, daemon=True).start()


def shown_name(block: Any) -> str:
    """Of the block that the user placed, if this is a part of one of ours."""
    while getattr(type(parent := parent_of(block)), "speaks_for_parts", False):
        block = parent
    return str(block.name())


def fail(block: Any, error: BaseException) -> None:
    """Stops the block's flowgraph. The error is printed, unless `run` will raise it."""
    if (errors := _errors.get(id(flowgraph_of(block)))) is not None:
        errors.append(error)
    else:
        if not isinstance(error, ValueError | OSError):
            traceback.print_exception(error)
        print(f"{shown_name(block)}: error: {error}", file=sys.stderr, flush=True)
    stop_flowgraph(block)


def _say_lost(cause: str) -> None:
    sys.stdout.flush()
    advice = "If it is a radio's, check the radio's cable and power"
    print(f"error: a C++ block failed for good: {cause}. {advice}", file=sys.stderr, flush=True)


@contextmanager
def supervised(top: Any) -> Iterator[None]:
    """Inside, Ctrl-C and SIGTERM stop the flowgraph. On leaving, a block's error is raised."""
    errors: list[BaseException] = []
    _errors[id(top)], handlers = errors, {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            handlers[number] = signal.signal(number, lambda *_: top.stop())
    try:
        with ending_on_uncaught(top, _say_lost):
            yield
    finally:
        del _errors[id(top)]
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if errors:
        raise errors[0]


def run(top: Any) -> None:
    """Runs a flowgraph until it ends or Ctrl-C ends it. Raises the error of a block that failed.

    top: a `gr.top_block`. Its own `run()` also ends on such an error and prints it, but returns as
        if all were well.
    """
    with supervised(top):
        top.run()
