"""Range gates: where the FFT windows go to see beyond the cyclic prefix.

Gate g opens each window g steps later. An echo that lies e samples outside a gate's prefix keeps
1 - e / fft_size of its amplitude there, so each gate answers for the delays nearest its prefix.
"""

import math
from typing import NamedTuple

import numpy as np

from .checks import real
from .layout import Layout
from .numerology import metres_per_sample
from .waveform import Waveform

# A step is the prefix and this share of the FFT. Midway between two gates an echo loses 0.9 dB.
_STEP_SHARE = 0.2
# An echo of the last symbols arrives after the CPI has ended. Losing this share costs 0.46 dB.
_MOST_CPI_SHARE = 0.1
# Each gate costs as much as a CPI without gates.
MOST_SYMBOLS, MOST_GATES = 8, 96
#: A strong echo is modelled with so many taps on each side, for a front end's droop and ripple.
SIDE_TAPS = 6
# What those taps leave of an echo would be a ghost without the echo beside it. So a gate shows the
# echoes this many overlaps around its zone too. With 2, a comb's aliases would reach the zone.
_SURROUND_OVERLAPS = 1.5


class GatedCpi(NamedTuple):
    """What an estimator needs beside gate 0's grid.

    values: the channel in gates 1 and on, (gates - 1, antennas, symbols, columns).
    whole: which of those symbols had all their samples, (gates - 1, symbols).
    shifts_m: how far each gate's windows are moved, (gates,).
    zones_m: the nearest and furthest range that each answers for, (gates, 2). They overlap.
    max_range_m: as it was asked for.
    """

    values: np.ndarray
    whole: np.ndarray
    shifts_m: np.ndarray
    zones_m: np.ndarray
    max_range_m: float

    @staticmethod
    def joined(antennas: "list[GatedCpi]") -> "GatedCpi":
        return antennas[0]._replace(
            values=np.concatenate([each.values for each in antennas], axis=1),
            whole=np.all([each.whole for each in antennas], axis=0),
        )


class RangeGates:
    """The gates that reach `max_range_m` (m) with the elements of `layout`."""

    def __init__(self, layout: Layout, max_range_m: float) -> None:
        self.num = num = layout.num
        self.max_range_m = real("max_range_m", max_range_m, 1e-6, 1e12)
        to_m = metres_per_sample(num)
        # A comb repeats in delay. Only the loss in the wrong gate tells its aliases apart, so
        # two gates must fit in one repeat.
        comb = layout.step * max(layout.step_in_symbol, 1)
        repeat = num.fft_size / comb
        step = max(int(min(num.cp_samples + _STEP_SHARE * num.fft_size, repeat / 2)), 1)
        first_edge = (num.cp_samples + step) / 2
        if first_edge >= repeat:
            raise ValueError(
                f"max_range_m cannot be used on a comb of every {comb} subcarriers: it repeats "
                f"every {repeat * to_m:.4g} m, well inside the prefix; use a denser or random mask"
            )
        symbols = min(MOST_SYMBOLS, _MOST_CPI_SHARE * num.symbols)
        limit_m = to_m * min(symbols * num.symbol_samples, MOST_GATES * step)
        if self.max_range_m > limit_m:
            raise ValueError(
                f"max_range_m is {self.max_range_m:g}; this waveform's limit is "
                f"{math.floor(limit_m)} m: the least of {MOST_SYMBOLS} symbols, a tenth of the "
                f"CPI, and {MOST_GATES} range gates"
            )
        #: In samples, as are `shifts` and `zones`.
        self.furthest = self.max_range_m / to_m
        later = max(math.ceil((self.furthest - first_edge) / step), 0)
        self.shifts = step * np.arange(later + 1)
        # Where each gate but the last hands over to the next.
        edges = first_edge + self.shifts[:-1]
        # The overlap holds the scatter of an estimate, and what a strong echo's taps take along.
        overlap = min(SIDE_TAPS + 1, (repeat - first_edge) / 4)
        self.zones = np.c_[np.r_[0, edges] - overlap, np.r_[edges, self.furthest] + overlap]
        self._surround = _SURROUND_OVERLAPS * overlap

    def shows(self, gate: int, delay: float) -> bool:
        """Whether a strong echo at this delay, in samples, belongs in a gate's grid."""
        near, far = self.zones[gate]
        return bool(near - self._surround <= delay <= far + self._surround)


def gates_for(waveform: Waveform, max_range_m: float | None) -> RangeGates | None:
    """None if `max_range_m` is None or 0, which is off."""
    if max_range_m is None or not real("max_range_m", max_range_m, 0, 1e12):
        return None
    if waveform.transmitters > 1:
        raise ValueError("max_range_m is for one transmit antenna, and the waveform has more")
    if waveform.payload and not waveform.varies:
        raise ValueError(
            "max_range_m needs all that was sent, as the payload's echoes spill into the range "
            "gates; set sense_payload"
        )
    pilots = waveform.pilot_grid[waveform.layout.rows]
    if not waveform.streams_data and (pilots == pilots[0]).all():
        raise ValueError(
            "max_range_m needs symbols that differ, or an echo could be of any; use pilots 'qpsk'"
        )
    return RangeGates(waveform.layout, max_range_m)
