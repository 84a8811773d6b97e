"""A workaround: a block behind a live radio does its slow work between its work calls.

A block that gives no output in a call, as the aligner does when it skips a CPI, is held until every
reader of that output has left its own call. The radio would overflow meanwhile: with an estimator
of 150 ms, 7 times in 120 CPIs. So the reader waits in `forecast`. GNU Radio calls that only while
there is input, so the last items are consumed one call late. `test_workarounds.py` shows
that GNU Radio still holds such a block.
"""

from collections import Counter

from ..framing import FramedBlock


class LateConsumer(FramedBlock):
    """`consume` takes effect only at `settle`."""

    _owed: Counter[int]

    def start(self) -> bool:
        self._owed = Counter()
        return super().start()

    def consume(self, port: int, items: int) -> None:
        self._owed[port] += items

    @property
    def owed(self) -> int:
        """The items on the first input that wait for that."""
        return self._owed[0]

    def settle(self) -> None:
        owed, self._owed = self._owed, Counter()
        for port, items in owed.items():
            self.gateway.consume(port, items)
