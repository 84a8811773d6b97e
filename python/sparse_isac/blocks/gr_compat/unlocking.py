"""What a stream loses in `unlock()`.

GNU Radio then stops and starts every block, empties the buffers between them, and counts items from
zero again. A block that must know its place in a stream counts what was lost.
"""

import re
import time
from typing import Any

from ...model.numerology import Numerology
from ..messages import CPI_TAG, from_pmt
from .ownership import paths_to

# A stock block's last work call is over once its count has stood still for this long, in s.
_STILL_S, _PATIENCE_S = 0.01, 2.0
_GENERATOR = re.compile(r"((fast)?noise|sig|null)_source")


def _rate_of(block: Any) -> float:
    """A hierarchical block in C++ does not tell its rate, nor Repeat in GNU Radio 3.10.12."""
    if block.name() == "repeat":
        return float(block.interpolation())
    return float(getattr(block, "relative_rate", lambda: 1)())


class Origin:
    """The output whose items a block's first input is made of, as it is connected now."""

    def __init__(self, block: Any) -> None:
        self._source: Any = None
        #: The block's items for each of that output's.
        self.rate = 1.0
        self._port, rate = 0, 1.0
        # Where noise or a tone is added or multiplied in, the signal comes by another input.
        signals = (p for p in paths_to(block) if p and not _GENERATOR.match(p[-1][0].name()))
        for self._source, self._port in next(signals, None) or next(paths_to(block)):
            self.rate = rate
            if not getattr(self._source, "passes_items_on", True):
                break
            rate *= _rate_of(self._source)

    def items_given(self) -> int:
        """At a stop: in the block's own items, once the source has stopped too."""
        source, deadline, before = self._source, time.monotonic() + _PATIENCE_S, -1
        if source is None or not hasattr(source, "nitems_written"):
            return 0
        while time.monotonic() < deadline:
            count = source.nitems_written(self._port)
            if not getattr(source, "is_running", count != before):
                break
            before = count
            time.sleep(_STILL_S)
        return round(source.nitems_written(self._port) * self.rate)


class SamplePlace:
    """How many samples of a stream came before the next one on a block's first input."""

    def __init__(self, num: Numerology) -> None:
        self._cpi_samples = num.cpi_samples
        self.reset()

    def reset(self) -> None:
        #: Those before the last unlock. It is not final until `is_known`.
        self.before, self.is_known = 0, True

    def resume(self, block: Any) -> None:
        self.before += block.last_read + block.lost
        self.is_known = False

    def of(self, block: Any, available: int) -> int:
        """The modulator loses symbols too, so its first tag says more than the count."""
        if not self.is_known and available:
            self.is_known = True
            for tag in block.get_tags_in_window(0, 0, available, CPI_TAG)[:1]:
                if "sample" in (fields := from_pmt(tag.value)):
                    tagged = fields["cpi"] * self._cpi_samples - fields["sample"]
                    self.before = max(self.before, tagged)
        return int(self.before + block.nitems_read(0))
