"""Frames as a grid stream: channel values as items, and all else in tags."""

from typing import Any

import numpy as np

from ..model.device_time import DeviceTime
from ..model.frame import Frame
from ..model.gates import GatedCpi
from ..model.layout import Layout
from .base import Block
from .framing import Framing, tag_cpi
from .messages import GATES_TAG, WEIGHTS_TAG, from_pmt, to_pmt

_NOT_ON_GRIDS = ("grant", "delay_samples", "sample", "symbol_length")


def tag_grid(block: Block, fields: dict[str, Any], physical: bool) -> None:
    """Begins a CPI of a grid stream, from the tag of the stream that it is made of."""
    kept = {key: value for key, value in fields.items() if key not in _NOT_ON_GRIDS}
    tag_cpi(block, kept | {"physical": physical})


def tag_weights(block: Block, powers: np.ndarray) -> None:
    """The power that was sent on each element of the next items."""
    block.add_item_tag(
        0, block.nitems_written(0), WEIGHTS_TAG, to_pmt(powers.astype(np.float32, copy=False))
    )


def tag_gates(block: Block, later: GatedCpi) -> None:
    """The later range gates of the CPI that begins with the next item."""
    fields = later._replace(whole=later.whole.view(np.uint8))._asdict()
    block.add_item_tag(0, block.nitems_written(0), GATES_TAG, to_pmt(fields))


class FrameGatherer:
    """Collects one CPI of a grid stream, whose elements and times are those of `layout` unless
    tags say otherwise. With `follows_zeros`, an element that has no weights and is zero is a
    hole: the tags of a stream that varies are lost in a plain file."""

    def __init__(self, layout: Layout, follows_zeros: bool = False) -> None:
        self._usual = self._last = layout
        self._follows_zeros = follows_zeros
        self._values = np.empty((layout.antennas, *layout.used.shape), np.complex64)
        self._weights: list[tuple[int, np.ndarray]] = []
        self._gates: list[Any] = []
        self.tag: dict[str, Any] = {}

    def take(self, block: Block, framing: Framing, inputs: list[np.ndarray], count: int) -> bool:
        """Consumes `count` items of one CPI, and says whether they complete it."""
        first = block.nitems_read(0)
        if framing.symbol == 0:
            self._weights, self.tag = [], framing.tag
            self._gates = [t.value for t in block.get_tags_in_range(0, first, first + 1, GATES_TAG)]
        for grid, items in zip(self._values, inputs, strict=True):
            grid[framing.rows(count)] = items[:count]
        for tag in block.get_tags_in_range(0, first, first + count, WEIGHTS_TAG):
            self._weights.append((framing.symbol + tag.offset - first, from_pmt(tag.value)))
        return framing.advance(block, count)

    def frame(self) -> Frame:
        """The CPI that is complete. A ValueError says that too little of it senses."""
        tag, layout, values = self.tag, self._layout(), self._values
        if layout.columns.size != self._usual.columns.size:
            values = values.take(np.searchsorted(self._usual.columns, layout.columns), axis=2)
        time = DeviceTime(*tag["device_time"]) if "device_time" in tag else None
        zeros = (tag.get(key, 0.0) for key in ("zero_m", "zero_std_m", "zero_std_mps"))
        return Frame(
            values, layout, tag.get("physical", False), tag["cpi"], tag["time_s"], time, *zeros
        )

    def later_gates(self, frame: Frame) -> GatedCpi | None:
        """Those that came with the CPI, if any did, on the columns of its frame."""
        if not self._gates:
            return None
        later, usual = GatedCpi(**from_pmt(self._gates[0])), self._usual
        values = later.values.reshape(-1, *self._values.shape)
        return later._replace(
            values=values.take(usual.columns.searchsorted(frame.layout.columns), axis=3),
            whole=later.whole.view(bool).reshape(len(values), -1),
            zones_m=later.zones_m.reshape(-1, 2),
        )

    def _layout(self) -> Layout:
        usual, times_s = self._usual, self.tag.get("times_s")
        if self._weights:
            powers = self._powers()
        elif self._follows_zeros:
            powers = usual.used & (self._values[0] != 0)
        elif times_s is None:
            return usual
        else:
            powers = usual.powers
        self._last = usual.varied(powers, times_s, self._last)
        return self._last

    def _powers(self) -> np.ndarray:
        usual = self._usual
        if self._weights[0][1].size == usual.used.size:
            return self._weights[0][1].reshape(usual.used.shape)
        powers = usual.powers.copy()
        for row, values in self._weights:
            rest = powers[row:].reshape(-1)[: values.size]
            rest[:] = values[: rest.size]
        return powers
