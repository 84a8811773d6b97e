"""Holds a stream of symbols to their own rate, as the slowest of its readers.

A stock Throttle would need an output buffer, whose size GNU Radio warns about for most waveforms.
"""

import time

import numpy as np

from ..model.numerology import Numerology
from .base import Block

# A flowgraph cannot stop during a work call.
_LONGEST_PAUSE_S = 0.05


class Pacer(Block):
    def __init__(self, num: Numerology) -> None:
        super().__init__([(np.complex64, num.subcarriers)])
        self._period_s, self._due_s = num.cpi_s / num.symbols, 0.0

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        now_s = time.monotonic()
        count = min(len(inputs[0]), max(int(_LONGEST_PAUSE_S / self._period_s), 1))
        # Time that was lost is not made up for.
        self._due_s = max(self._due_s, now_s - _LONGEST_PAUSE_S) + count * self._period_s
        time.sleep(max(self._due_s - now_s, 0))
        self.consume_each(count)
        return 0
