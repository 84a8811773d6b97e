"""The receiver and the estimator take turns with small CPIs.

Such a CPI is mostly Python. Two threads that work on one each pass the interpreter's lock to and
fro some hundred times, and together take longer than one after the other.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..model.numerology import Numerology

# In a larger CPI the kernels take most of the time, and those do run side by side.
_MOST_ELEMENTS = 2**17
_turn = threading.Lock()


@contextmanager
def in_turn(num: Numerology, elements: int) -> Iterator[None]:
    """It goes ahead in any case once it has waited for as long as a CPI lasts."""
    has_turn = elements <= _MOST_ELEMENTS and _turn.acquire(timeout=num.cpi_s)
    try:
        yield
    finally:
        if has_turn:
            _turn.release()
