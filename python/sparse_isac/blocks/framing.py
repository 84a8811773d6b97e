"""Following CPIs through a stream."""

import math
from bisect import bisect_right
from typing import Any

import numpy as np

from ..model.numerology import Numerology, symbol_edges
from .base import Block
from .gr_compat.upstream import Upstream
from .messages import CPI_TAG, report_from_pmt, to_pmt

# In symbols: as far as range gates reach.
_MOST_DELAY = 8
# One CPI may be cut short at the start of a stream. More, with none whole, is a fault.
_MOST_CUTS = 2
# A resampler rounds its tags' places, and its rate.
_RATE_ERROR = 0.01


def pack_grant(grant: np.ndarray) -> np.ndarray:
    """A (symbols, subcarriers) mask as the `grant` of a tag or a message."""
    return np.packbits(grant)


def unpack_grant(packed: np.ndarray, num: Numerology) -> np.ndarray:
    bits = np.unpackbits(packed, count=num.symbols * num.subcarriers)
    return bits.view(bool).reshape(num.symbols, -1)


def cpi_tag(cpi: int, num: Numerology) -> dict[str, Any]:
    return {"cpi": cpi, "time_s": (cpi + 0.5) * num.cpi_s}


def symbol_length(num: Numerology) -> float:
    """A symbol with its prefix, on average, in FFT sizes. Resampling does not change it."""
    return num.cpi_samples / (num.symbols * num.fft_size)


def tag_cpi(block: Block, fields: dict[str, Any], offset: int = 0, ports: int = 1) -> None:
    for port in range(ports):
        block.add_item_tag(port, block.nitems_written(port) + offset, CPI_TAG, to_pmt(fields))


class Framing:
    """Counts symbols on a block's first so many `ports`, which run in step. A tag on the first
    restarts the count wherever it falls; a stream without tags is taken to begin with a CPI.

    `measures_delay`: a stock Delay upstream stands for a target. It moves the tags with the
    samples, so they are taken back to where the modulator put them.
    """

    def __init__(
        self,
        num: Numerology,
        on_samples: bool = False,
        ports: int = 1,
        measures_delay: bool = False,
    ) -> None:
        self._num, self._ports, self._measures_delay = num, ports, measures_delay
        self._edges = symbol_edges(num).tolist() if on_samples else list(range(num.symbols + 1))
        self.reset()

    def reset(self) -> None:
        self._begin_cpi(0)
        # Items to pass over before that CPI; infinite while only a tag can tell.
        self._skip: float = 0
        self._has_tags = self._has_whole_cpi = False
        self._cuts = 0
        self._upstream: Upstream | None = None
        # The last tag's CPI and item.
        self._last_tagged: tuple[int, int] | None = None
        #: In samples: how far a Delay had moved the last tag.
        self.delay = 0

    def _begin_cpi(self, cpi: int) -> None:
        #: The next symbol's place in its CPI, and that CPI's tag.
        self.symbol, self.tag = 0, cpi_tag(cpi, self._num)
        # The item that it began with, once that is known, and whether a tag said so.
        self._began: int | None = None
        self._is_tagged = False

    def resume(self, lost: int) -> None:
        """After `unlock()`: it goes on with the next whole CPI."""
        self._upstream = self._began = self._last_tagged = None
        if self._has_tags:
            self._begin_cpi(self.tag["cpi"])
            self._skip = math.inf
        elif lost:
            cpis, left = divmod(int(self._skip) - self._edges[self.symbol] - lost, self._edges[-1])
            self._begin_cpi(self.tag["cpi"] - cpis)
            self._skip = left

    def items(self, symbols: int = 1) -> int:
        """How many items the next so many symbols take."""
        return self._edges[self.symbol + symbols] - self._edges[self.symbol]

    def symbols_in(self, items: int) -> int:
        """How many of this CPI's next symbols fit in so many items."""
        return bisect_right(self._edges, self._edges[self.symbol] + items) - 1 - self.symbol

    def rows(self, symbols: int) -> slice:
        return slice(self.symbol, self.symbol + symbols)

    def run(self, block: Block, available: int) -> int:
        """How many symbols of one CPI are at hand. Items that belong to no whole symbol are
        consumed here, and 0 is returned."""
        first = block.nitems_read(0)
        items = int(min(available, self._skip or self.items(self._num.symbols - self.symbol)))
        if not (self.symbol or self._skip):
            self._began = first
        for tag in block.get_tags_in_range(0, first, first + items, CPI_TAG):
            fields = report_from_pmt(tag.value)
            begins = self._beginning(block, tag.offset, fields)
            if self._is_copy(fields):
                continue
            if begins > first:
                items = begins - first
                if items < self.items():
                    self._skip = items
                break
            self._check_rate(block, fields["cpi"], tag.offset)
            if begins == self._began:
                self._adopt(fields)
            elif begins == first:
                self._note_cut(block)
                self._begin_cpi(fields["cpi"])
                self._adopt(fields)
                self._began, self._skip = first, 0
                items = min(items, self._edges[-1])
            else:
                self._begin_cpi(fields["cpi"] + 1)
                self._skip = (begins - first) % self._edges[-1]
                return 0
        if not self._skip:
            return self.symbols_in(items)
        items = int(min(items, self._skip))
        self._consume(block, items)
        self._skip -= items
        return 0

    def _adopt(self, fields: dict[str, Any]) -> None:
        ours = symbol_length(self._num)
        if not math.isclose(theirs := fields.get("symbol_length", ours), ours):
            raise ValueError(
                f"the modulator's symbols are {theirs:.5g} FFTs long, and this block's {ours:.5g}: "
                "the prefixes differ. Give both blocks the same waveform"
            )
        self.tag = cpi_tag(fields["cpi"], self._num) | fields
        self._has_tags = self._is_tagged = True

    def _is_copy(self, fields: dict[str, Any]) -> bool:
        """Of this CPI's own tag, as when two paths have been added."""
        return "sample" in fields and all(fields[k] == self.tag.get(k) for k in ("cpi", "sample"))

    def _beginning(self, block: Block, offset: int, fields: dict[str, Any]) -> int:
        """The item at which a tag's CPI begins."""
        lateness = offset - fields.get("sample", offset)
        if lateness <= 0 or not self._measures_delay:
            return offset
        self._upstream = self._upstream or Upstream(block)
        # The rest is gaps that other blocks have put in.
        delay = min(lateness, self._upstream.most_delay())
        if delay >= min(_MOST_DELAY * self._edges[1], self._edges[-1]):
            block.say_once(
                f"a Delay of {_MOST_DELAY} symbols or a CPI is too long for an echo, so it is "
                "taken for the stream's own latency, and adds no range"
            )
            delay = 0
        self.delay = delay
        return offset - delay

    def _check_rate(self, block: Block, cpi: int, offset: int) -> None:
        """Tags that lie too far apart are gaps, unless a block upstream stretches them as much."""
        last, self._last_tagged = self._last_tagged, (cpi, offset)
        if last is None or cpi != last[0] + 1:
            return
        stretch = (offset - last[1]) / self._edges[-1]
        if stretch > 1 + _RATE_ERROR and abs(stretch / block.origin.rate - 1) < _RATE_ERROR:
            raise ValueError(
                f"each CPI has {stretch:.3g} times its items: a block upstream raises the rate, as "
                "Repeat or a resampler does. Take that block out, or undo it before this one"
            )

    def _note_cut(self, block: Block) -> None:
        """A tag has come before the CPI's end."""
        if not self._is_tagged:
            return
        self._cuts += 1
        cause = (
            "cpi_start tags come too early: a block upstream drops items or changes their rate, as "
            "Keep M in N does, or the waveforms differ. Take that block out, or undo it before "
            "this one"
        )
        if self._cuts >= _MOST_CUTS and not self._has_whole_cpi:
            raise ValueError(f"no CPI is whole, since {cause}")
        block.say_once(f"a CPI was cut short and left out, since {cause}")

    def finish(self, block: Block) -> None:
        """Says why a stream that has ended gave nothing."""
        if block.has_ended and block.nitems_read(0) and not (self._has_whole_cpi or block.error):
            block.say_once(
                f"the stream ended before one whole CPI of {self._edges[-1]} items had come"
            )

    def _consume(self, block: Block, items: int) -> None:
        for port in range(self._ports):
            block.consume(port, items)

    def advance(self, block: Block, symbols: int) -> bool:
        """Consumes them, and says whether they complete the CPI."""
        self._consume(block, self.items(symbols))
        self.symbol += symbols
        if self.symbol < self._num.symbols:
            return False
        self._begin_cpi(self.tag["cpi"] + 1)
        self._has_whole_cpi = True
        return True


class FramedBlock(Block):
    """A block that follows the CPIs on its first inputs."""

    _framing: Framing

    def reset(self) -> None:
        self._framing.reset()

    def resume(self) -> None:
        self._framing.resume(self.lost)
