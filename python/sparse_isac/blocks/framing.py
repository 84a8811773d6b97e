"""Following CPIs through a stream."""

from typing import Any

from ..model.numerology import Numerology
from .base import Block
from .messages import CPI_TAG, from_pmt, to_pmt


def cpi_tag(cpi: int, num: Numerology) -> dict[str, Any]:
    return {"cpi": cpi, "time_s": (cpi + 0.5) * num.cpi_s}


def tag_cpi(block: Block, fields: dict[str, Any], offset: int = 0) -> None:
    block.add_item_tag(0, block.nitems_written(0) + offset, CPI_TAG, to_pmt(fields))


class Framing:
    """Counts symbols on a block's first input. A tag restarts the count wherever it falls;
    a stream without tags is taken to begin with a CPI."""

    def __init__(self, num: Numerology, items_per_symbol: int = 1) -> None:
        self._num = num
        self._items = items_per_symbol
        self.reset()

    def reset(self) -> None:
        #: The next symbol's place in its CPI, and that CPI's tag.
        self.symbol = 0
        self.tag = cpi_tag(0, self._num)

    def run(self, block: Block, available: int) -> int:
        """How many symbols of one CPI are at hand. Items short of a symbol before a tag are
        consumed here, and 0 is returned."""
        first = block.nitems_read(0)
        items = min(available, (self._num.symbols - self.symbol) * self._items)
        for tag in block.get_tags_in_range(0, first, first + items, CPI_TAG):
            if tag.offset > first:
                items = tag.offset - first
                if items < self._items:
                    block.consume(0, items)
                break
            fields = from_pmt(tag.value)
            self.symbol, self.tag = 0, cpi_tag(fields["cpi"], self._num) | fields
        return items // self._items

    def advance(self, block: Block, symbols: int) -> bool:
        """Consumes them, and says whether they complete the CPI."""
        block.consume(0, symbols * self._items)
        self.symbol += symbols
        if self.symbol < self._num.symbols:
            return False
        self.symbol, self.tag = 0, cpi_tag(self.tag["cpi"] + 1, self._num)
        return True
