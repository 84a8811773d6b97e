"""Which CPI this is, from its stamp and from the ones before it."""

import numpy as np

from ..ofdm.bursts import STAMP_PERIOD, Stamp
from .grid import ChannelGrid

# A stamp up to this far behind the last CPI is taken for one that has been passed already, and
# not for one a whole count of stamps later.
_MOST_BEHIND = 64


class Numbering:
    def __init__(self, stamp: Stamp | None) -> None:
        self._stamp = stamp if stamp and stamp.exists else None
        #: The CPI after the last one that was reported.
        self.next = 0
        #: Whether a stamp has confirmed the count since the timing was last found.
        self.is_sure = False

    def read(self, grid: ChannelGrid, expected: int) -> int:
        """The CPI's number: the one expected, unless its stamp clearly says otherwise."""
        if (stamp := self._stamp) is None:
            return expected
        read, is_clear = stamp.read(*_against_plain(grid, stamp))
        self.is_sure |= read == expected % STAMP_PERIOD
        if read is None or read == expected % STAMP_PERIOD or not is_clear:
            return expected
        number = expected + (read - expected + STAMP_PERIOD // 2) % STAMP_PERIOD - STAMP_PERIOD // 2
        least = max(self.next - _MOST_BEHIND, 0)
        return max(number, least + (number - least) % STAMP_PERIOD)

    def take_off(self, grid: ChannelGrid, cpi: int) -> None:
        """Turns the stamped symbols back, or blanks them while the count is unsure."""
        if self._stamp and self.is_sure:
            grid.channel[self._stamp.turned(cpi)] *= -1j
            grid.changed()
        elif self._stamp:
            grid.blank(np.arange(len(grid.channel)) >= self._stamp.first)


def _against_plain(grid: ChannelGrid, stamp: Stamp) -> tuple[np.ndarray, np.ndarray]:
    """Each stamped symbol's static channel, against that of the plain symbols just before."""
    static = grid.mean_over(slice(stamp.first))
    live = grid.per_row[: stamp.first].nonzero()[0][-stamp.rows.size :]
    part = grid.only(np.concatenate([live, stamp.rows]))
    gains, energies = part.gains(static, part.residuals(static[None], 0 * static).overlaps[:, 0])
    sums, plain = gains * energies, slice(live.size)
    gain = sums[plain].sum() / (energies[plain].sum() or 1)
    return sums[live.size :] * gain.conjugate(), energies[live.size :] * abs(gain) ** 2
