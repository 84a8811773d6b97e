"""Frames as a grid stream: channel values as items, and all else in tags."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..model.frame import Frame
from ..model.gates import GatedCpi
from ..model.gathered import FrameMaker, Gathered, room_for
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


class Gatherer:
    """Collects one CPI of a grid stream at a time, in the array that `room` gives as it begins."""

    def __init__(self, room: Callable[[], np.ndarray]) -> None:
        self._room, self.cpi = room, Gathered(room(), {}, [], None)

    def take(self, block: Block, framing: Framing, inputs: list[np.ndarray], count: int) -> bool:
        """Consumes `count` items of one CPI, and says whether they complete it."""
        first = block.nitems_read(0)
        if framing.symbol == 0:
            tags = block.get_tags_in_range(0, first, first + 1, GATES_TAG)
            gates = GatedCpi(**from_pmt(tags[0].value)) if tags else None
            self.cpi = Gathered(self._room(), framing.tag, [], gates)
        for grid, items in zip(self.cpi.values, inputs, strict=True):
            grid[framing.rows(count)] = items[:count]
        for tag in block.get_tags_in_range(0, first, first + count, WEIGHTS_TAG):
            self.cpi.powers.append((framing.symbol + tag.offset - first, from_pmt(tag.value)))
        return framing.advance(block, count)


class FrameGatherer(Gatherer):
    """It has one array of its own. The arguments are those of `FrameMaker`."""

    def __init__(self, layout: Layout, follows_zeros: bool = False) -> None:
        self._maker, values = FrameMaker(layout, follows_zeros), room_for(layout)
        super().__init__(lambda: values)

    def frame(self) -> Frame:
        """The CPI that is complete. A ValueError says that too little of it senses."""
        return self._maker.frame(self.cpi)
