"""Following CPIs through a stream."""

from bisect import bisect_right
from typing import Any

import numpy as np

from ..model.numerology import Numerology, symbol_edges
from .base import Block
from .messages import CPI_TAG, from_pmt, to_pmt


def pack_grant(grant: np.ndarray) -> np.ndarray:
    """A (symbols, subcarriers) mask as the `grant` of a tag or a message."""
    return np.packbits(grant)


def unpack_grant(packed: np.ndarray, num: Numerology) -> np.ndarray:
    bits = np.unpackbits(packed, count=num.symbols * num.subcarriers)
    return bits.view(bool).reshape(num.symbols, -1)


def cpi_tag(cpi: int, num: Numerology) -> dict[str, Any]:
    return {"cpi": cpi, "time_s": (cpi + 0.5) * num.cpi_s}


def tag_cpi(block: Block, fields: dict[str, Any], offset: int = 0) -> None:
    block.add_item_tag(0, block.nitems_written(0) + offset, CPI_TAG, to_pmt(fields))


class Framing:
    """Counts symbols on a block's first so many `ports`, which run in step. A tag on the first
    restarts the count wherever it falls; a stream without tags is taken to begin with a CPI."""

    def __init__(self, num: Numerology, on_samples: bool = False, ports: int = 1) -> None:
        self._num, self._ports = num, ports
        self._edges = symbol_edges(num).tolist() if on_samples else list(range(num.symbols + 1))
        self.reset()

    def reset(self) -> None:
        #: The next symbol's place in its CPI, and that CPI's tag.
        self.symbol = 0
        self.tag = cpi_tag(0, self._num)

    def items(self, symbols: int = 1) -> int:
        """How many items the next so many symbols take."""
        return self._edges[self.symbol + symbols] - self._edges[self.symbol]

    def symbols_in(self, items: int) -> int:
        """How many of this CPI's next symbols fit in so many items."""
        return bisect_right(self._edges, self._edges[self.symbol] + items) - 1 - self.symbol

    def rows(self, symbols: int) -> slice:
        return slice(self.symbol, self.symbol + symbols)

    def run(self, block: Block, available: int) -> int:
        """How many symbols of one CPI are at hand. Items short of a symbol before a tag are
        consumed here, and 0 is returned."""
        first = block.nitems_read(0)
        items = min(available, self.items(self._num.symbols - self.symbol))
        for tag in block.get_tags_in_range(0, first, first + items, CPI_TAG):
            if tag.offset > first:
                items = tag.offset - first
                if items < self.items():
                    self._consume(block, items)
                break
            fields = from_pmt(tag.value)
            self.symbol, self.tag = 0, cpi_tag(fields["cpi"], self._num) | fields
        return self.symbols_in(items)

    def _consume(self, block: Block, items: int) -> None:
        for port in range(self._ports):
            block.consume(port, items)

    def advance(self, block: Block, symbols: int) -> bool:
        """Consumes them, and says whether they complete the CPI."""
        self._consume(block, self.items(symbols))
        self.symbol += symbols
        if self.symbol < self._num.symbols:
            return False
        self.symbol, self.tag = 0, cpi_tag(self.tag["cpi"] + 1, self._num)
        return True
