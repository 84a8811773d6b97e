"""A workaround: a driver's exception ends the program with a message, and with its files whole.

A USRP whose cable is pulled throws in `work` and again in `stop`, and GNU Radio then aborts the
process. Here that thread waits for ever instead, so the others can finish. The flowgraph can never
be joined after that, and the process must leave at once.
"""

import importlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .ownership import members_of

_PATIENCE_S, _POLL_S = 10.0, 0.01


@contextmanager
def ending_on_uncaught(top: Any, last_words: Callable[[str], None]) -> Iterator[None]:
    """Calls `last_words` with the cause once our blocks have stopped, and exits with status 1."""
    if threading.current_thread() is not threading.main_thread():  # The handler is the process's.
        yield
        return
    native, (reader, writer) = importlib.import_module("...kernels._native", __package__), os.pipe()

    def watch() -> None:
        if cause := os.read(reader, 4096).decode(errors="replace").partition("\n")[0]:
            top.stop()
            deadline = time.monotonic() + _PATIENCE_S
            for block in members_of(top):
                while not getattr(block, "has_stopped", True) and time.monotonic() < deadline:
                    time.sleep(_POLL_S)
            try:
                last_words(cause)
            finally:
                os._exit(1)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    native.report_uncaught_to(writer)
    try:
        yield
    finally:
        native.report_uncaught_to(-1)
        os.close(writer)
        watcher.join()
        os.close(reader)
