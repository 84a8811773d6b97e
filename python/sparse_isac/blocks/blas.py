"""One OpenBLAS thread while any of our blocks runs.

The matrices here are small, and further threads only spin on the cores that the flowgraph needs.
threadpoolctl cannot do this: it lets one thread set the limit, and each block has its own.
"""

import ctypes
import threading
from typing import Any

from numpy.linalg import _umath_linalg

# As distributions and NumPy's wheels name them.
_NAMES = "openblas_{}_num_threads", "openblas_{}_num_threads64_", "scipy_openblas_{}_num_threads64_"


def _function(verb: str) -> Any:
    """None under another BLAS."""
    library = ctypes.PyDLL(_umath_linalg.__file__)
    return next(filter(None, (getattr(library, name.format(verb), None) for name in _NAMES)), None)


_get, _set, _lock = _function("get"), _function("set"), threading.Lock()
_running: set[int] = set()
_threads_before: list[int] = []


def set_running(block: object, is_running: bool) -> None:
    with _lock:
        _running.add(id(block)) if is_running else _running.discard(id(block))
        if _set and _running and not _threads_before:
            _threads_before.append(_get())
            _set(1)
        elif _threads_before and not _running:
            _set(_threads_before.pop())
