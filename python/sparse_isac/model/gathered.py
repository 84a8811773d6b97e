"""One CPI as a grid stream carries it, and the frame that it stands for."""

from typing import Any, NamedTuple

import numpy as np

from .device_time import DeviceTime
from .frame import Frame
from .gates import GatedCpi
from .layout import Layout


class Gathered(NamedTuple):
    """`values` are (antennas, symbols, columns), and `tag` is the CPI's. Each entry in `powers` is
    a symbol, and what was sent on the elements from there on. `gates` are the later range gates."""

    values: np.ndarray
    tag: dict[str, Any]
    powers: list[tuple[int, np.ndarray]]
    gates: GatedCpi | None


def room_for(layout: Layout, memory: Any = None) -> np.ndarray:
    """For a CPI's values: new memory, or the start of this."""
    return np.ndarray((layout.antennas, *layout.used.shape), np.complex64, memory)


class FrameMaker:
    """The elements and times are those of `layout` unless a CPI says otherwise. With
    `follows_zeros`, an element that has no power given and is zero is a hole: the tags of a stream
    that varies are lost in a plain file."""

    def __init__(self, layout: Layout, follows_zeros: bool) -> None:
        self._usual = self._last = layout
        self._follows_zeros = follows_zeros

    def frame(self, cpi: Gathered) -> Frame:
        """A ValueError says that too little of it senses."""
        tag, layout, values = cpi.tag, self._layout(cpi), cpi.values
        if layout.columns.size != self._usual.columns.size:
            values = values.take(np.searchsorted(self._usual.columns, layout.columns), axis=2)
        time = DeviceTime(*tag["device_time"]) if "device_time" in tag else None
        zeros = (tag.get(key, 0.0) for key in ("zero_m", "zero_std_m", "zero_std_mps"))
        return Frame(
            values, layout, tag.get("physical", False), tag["cpi"], tag["time_s"], time, *zeros
        )

    def later_gates(self, cpi: Gathered, frame: Frame) -> GatedCpi | None:
        """Those that came with the CPI, if any did, on the columns of its frame."""
        if (later := cpi.gates) is None:
            return None
        values = later.values.reshape(-1, *cpi.values.shape)
        return later._replace(
            values=values.take(self._usual.columns.searchsorted(frame.layout.columns), axis=3),
            whole=later.whole.view(bool).reshape(len(values), -1),
            zones_m=later.zones_m.reshape(-1, 2),
        )

    def _layout(self, cpi: Gathered) -> Layout:
        usual, times_s = self._usual, cpi.tag.get("times_s")
        if cpi.powers:
            powers = self._powers(cpi.powers)
        elif self._follows_zeros:
            powers = usual.used & (cpi.values[0] != 0)
        elif times_s is None:
            return usual
        else:
            powers = usual.powers
        self._last = usual.varied(powers, times_s, self._last)
        return self._last

    def _powers(self, given: list[tuple[int, np.ndarray]]) -> np.ndarray:
        usual = self._usual
        if given[0][1].size == usual.used.size:
            return given[0][1].reshape(usual.used.shape)
        powers = usual.powers.copy()
        for row, values in given:
            rest = powers[row:].reshape(-1)[: values.size]
            rest[:] = values[: rest.size]
        return powers
