"""A long measured grid, cut into CPIs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model.checks import TooLittleError, whole
from ..model.frame import Frame
from ..model.layout import Layout


def cut_into_cpis(frame: Frame, symbols: int) -> Iterator[Frame]:
    """Each with its number and time. A CPI with too little in it is left out, as are the symbols
    after the last whole one."""
    whole_layout, num = frame.layout, frame.layout.num
    num = replace(num, symbols=whole("--symbols", symbols, 1, num.symbols))
    all_times_s, layout = whole_layout.times * whole_layout.time_unit_s, None
    transmitters = whole_layout.transmitters
    for cpi in range(whole_layout.num.symbols // num.symbols):
        rows = slice(cpi * num.symbols, (cpi + 1) * num.symbols)
        times_s = (
            None
            if whole_layout.kernel_times is None
            else all_times_s[rows] - all_times_s[rows.start]
        )
        if times_s is None and whole_layout.time_unit_s != num.symbol_period_s:
            times_s = np.arange(num.symbols) * whole_layout.time_unit_s
        try:
            layout = Layout.of_powers(
                num,
                whole_layout.columns,
                whole_layout.powers[rows],
                times_s,
                layout,
                whole_layout.antennas_m,
                transmitters and transmitters._replace(sender=transmitters.sender[rows]),
            )
        except TooLittleError:
            continue
        values = frame.values[:, rows].take(
            whole_layout.columns.searchsorted(layout.columns), axis=2
        )
        yield Frame(
            values, layout, cpi=cpi, time_s=float(all_times_s[rows.start]) + layout.duration_s / 2
        )
