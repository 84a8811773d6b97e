"""One BLAS thread while any of our blocks runs.

The matrices here are small, and further threads only spin on the cores that the flowgraph needs.
"""

import threading
from typing import Any

try:
    from threadpoolctl import ThreadpoolController

    # Found now, since listing the libraries can deadlock with a block's thread that loads one.
    _libraries: list[Any] = ThreadpoolController().select(user_api="blas").lib_controllers
except ImportError:
    _libraries = []

_lock, _running = threading.Lock(), set[int]()
_threads_before: dict[Any, int] = {}


def set_running(block: object, is_running: bool) -> None:
    """Sets each library itself, since threadpoolctl's own limits heed only the main thread."""
    with _lock:
        _running.add(id(block)) if is_running else _running.discard(id(block))
        for library in _libraries:
            if _running and library not in _threads_before:
                _threads_before[library] = library.get_num_threads()
                library.set_num_threads(1)
            elif not _running and library in _threads_before:
                library.set_num_threads(_threads_before.pop(library))
