"""Which CPI this is, from its stamp and from the ones before it."""

import numpy as np

from ..ofdm.bursts import STAMP_PERIOD, Stamp
from .measured import Measured

# A stamp up to this far behind the last CPI is taken for one that has been passed already, and
# not for one a whole count of stamps later.
_MOST_BEHIND = 64


class Numbering:
    def __init__(self, stamp: Stamp | None) -> None:
        self._stamp = stamp
        #: The CPI after the last one that was reported.
        self.next = 0
        #: Whether a stamp has confirmed the count since the timing was last found.
        self.is_sure = False

    def unstamp(self, measured: Measured, expected: int) -> int:
        """The CPI's number. If it is the one expected, its stamp is taken off."""
        stamp = self._stamp
        if stamp is None or not stamp.exists:
            return expected
        read, clear = stamp.read(*self._against_plain(measured, stamp))
        if read is not None and read != expected % STAMP_PERIOD and clear:
            number = (
                expected + (read - expected + STAMP_PERIOD // 2) % STAMP_PERIOD - STAMP_PERIOD // 2
            )
            least = max(self.next - _MOST_BEHIND, 0)
            return max(number, least + (number - least) % STAMP_PERIOD)
        self.is_sure |= read == expected % STAMP_PERIOD
        return self.take_off(measured, expected)

    def take_off(self, measured: Measured, cpi: int) -> int:
        """Turns the stamped symbols back, or makes holes of them while the count is unsure."""
        stamp = self._stamp
        if stamp is None or not stamp.exists:
            return cpi
        if self.is_sure:
            measured.channel[stamp.turned(cpi)] *= -1j
            measured.changed()
        else:
            measured.weigh_out(rows=np.arange(len(measured.channel)) >= stamp.first)
        return cpi

    @staticmethod
    def _against_plain(measured: Measured, stamp: Stamp) -> tuple[np.ndarray, np.ndarray]:
        """Each stamped symbol's still echoes, against those of the plain symbols just before."""
        still = measured.mean_over(slice(stamp.first))
        live = np.flatnonzero(measured.per_row[: stamp.first])[-stamp.rows.size :]
        rows = np.r_[live, stamp.rows]
        part = measured.only(rows)
        gains, energies = part.gains(still, part.departures(still[None], 0 * still).overlaps[:, 0])
        sums, plain = gains * energies, slice(live.size)
        gain = sums[plain].sum() / (energies[plain].sum() or 1)
        return sums[live.size :] * gain.conjugate(), energies[live.size :] * abs(gain) ** 2
