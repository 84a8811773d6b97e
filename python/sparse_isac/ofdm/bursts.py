"""The burst schedule that transmitter and receiver agree on."""

import math

import numpy as np

from ..model.layout import Layout
from ..model.numerology import Numerology

# From the receiver's first sample to the first burst. The transmitter learns the time from that
# sample, which at a low rate arrives only with a whole packet.
_START_LEAD_S, _LEAST_LEAD_SAMPLES = 0.1, 2**14

_COUNTER_BITS, _CHECK_BITS = 12, 4
STAMP_PERIOD = 1 << _COUNTER_BITS
_STAMP_BITS = _COUNTER_BITS + _CHECK_BITS


def gap_samples(num: Numerology) -> int:
    """The silence after each burst, in which a USRP closes one and arms the next."""
    return max(num.symbol_samples, 512)


def burst_period(num: Numerology) -> int:
    return num.cpi_samples + gap_samples(num)


def start_lead_samples(num: Numerology) -> int:
    return max(math.ceil(_START_LEAD_S * num.sample_rate_hz), _LEAST_LEAD_SAMPLES)


class Stamp:
    """The CPI's number, sent by turning some of its last symbols by a quarter cycle.

    Without timestamps, nothing else could tell how many whole CPIs an overflow took.
    It needs 32 sensing symbols; with fewer there is no stamp.
    """

    def __init__(self, layout: Layout) -> None:
        rows = layout.rows
        self.exists = rows.size >= 2 * _STAMP_BITS
        per_bit = max(rows.size // 128, 1) * self.exists
        split = rows.size - _STAMP_BITS * per_bit
        self._plain = rows[:split]
        self._groups = rows[split:].reshape(_STAMP_BITS, per_bit)

    def is_plain(self, symbols: np.ndarray) -> np.ndarray:
        return symbols <= self._plain[-1]

    @staticmethod
    def _word(cpi: int) -> int:
        counter = cpi % STAMP_PERIOD
        # The constant keeps an unstamped CPI from reading as number 0.
        return counter << _CHECK_BITS | (counter ^ counter >> 4 ^ counter >> 8 ^ 5) & 15

    def turned(self, cpi: int) -> np.ndarray:
        """The symbols that are multiplied by j."""
        return self._groups[(self._word(cpi) >> np.arange(_STAMP_BITS) & 1).astype(bool)].ravel()

    def read(self, leakage: np.ndarray) -> int | None:
        """The number modulo STAMP_PERIOD, from the leakage in each symbol; None if garbled."""
        if not self.exists:
            return None
        groups = leakage[self._groups].sum(axis=1) * leakage[self._plain].sum().conjugate()
        word = int((groups.imag > groups.real) @ (1 << np.arange(_STAMP_BITS)))
        return word >> _CHECK_BITS if self._word(word >> _CHECK_BITS) == word else None
