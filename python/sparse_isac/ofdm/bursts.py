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
_BIT_VALUES = 1 << np.arange(_STAMP_BITS)
# A bit is clear within this of 1 or of j, which lie 1.41 apart.
_CLEAR_DISTANCE = 0.55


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
    It needs 32 symbols in which the first transmitter senses; with fewer there is no stamp.
    """

    def __init__(self, layout: Layout) -> None:
        rows = layout.parts[0].rows
        self.exists = rows.size >= 2 * _STAMP_BITS
        per_bit = max(rows.size // 128, 1) * self.exists
        split = rows.size - _STAMP_BITS * per_bit
        #: The symbols that may be turned. None before `first` is.
        self.rows = rows[split:]
        self.first = int(rows[split - 1]) + 1
        self._groups = self.rows.reshape(_STAMP_BITS, per_bit)
        self._last: tuple[int | None, np.ndarray] = None, self.rows

    @staticmethod
    def _word(cpi: int) -> int:
        counter = cpi % STAMP_PERIOD
        # The constant keeps an unstamped CPI from reading as number 0.
        return counter << _CHECK_BITS | (counter ^ counter >> 4 ^ counter >> 8 ^ 5) & 15

    def turned(self, cpi: int) -> np.ndarray:
        """The symbols that are multiplied by j."""
        if self._last[0] != cpi:
            self._last = cpi, self._groups[self._word(cpi) & _BIT_VALUES > 0].ravel()
        return self._last[1]

    def read(self, sums: np.ndarray, norms: np.ndarray) -> tuple[int | None, bool]:
        """The number modulo STAMP_PERIOD, or None if it fails its check; and whether every bit
        was clear. `sums` over `norms` is each of the `rows` against an unturned symbol."""
        totals = norms.reshape(self._groups.shape).sum(axis=1)
        if not (totals > 0).all():
            return None, False
        groups = sums.reshape(self._groups.shape).sum(axis=1) / totals
        bits = groups.imag > groups.real
        word = int(bits @ _BIT_VALUES)
        clear = bool(np.abs(groups - np.where(bits, 1j, 1)).max() < _CLEAR_DISTANCE)
        return word >> _CHECK_BITS if self._word(word >> _CHECK_BITS) == word else None, clear
