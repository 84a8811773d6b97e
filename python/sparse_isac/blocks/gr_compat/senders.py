"""A workaround: when a block without stream inputs ends.

GNU Radio ends it as soon as the first block that sends it messages has ended. A log with two
estimators would lose the slower one's last reports, and a mapper would end with a message source.
The word comes on the port `system`, so its handler is replaced. `test_workarounds.py` shows
that GNU Radio still does this.
"""

import time
from typing import Any

from ..base import Block
from ..messages import SYSTEM_PORT
from .queues import senders_to

# In s: a sender may have a slow CPI to finish.
_PATIENCE_S, _POLL_S = 30.0, 0.002


def outlive_senders(block: Block) -> None:
    block.handle(SYSTEM_PORT, lambda _: None)


class MessageBlock(Block):
    """A block with message ports alone. It ends with its last sender."""

    def __init__(self) -> None:
        super().__init__()
        self._senders: list[Any] = []
        self._senders_left = 0
        self.handle(SYSTEM_PORT, self._on_sender_done)

    def start(self) -> bool:
        self._senders = senders_to(self)
        self._senders_left = len(self._senders)
        while self.nmsgs(SYSTEM_PORT):
            self.delete_head_nowait(SYSTEM_PORT)
        return super().start()

    def stop(self) -> bool:
        """All blocks are stopped at once. A sender's last reports would wait for the next start."""
        self.is_running, deadline = False, time.monotonic() + _PATIENCE_S
        while self.error is None and time.monotonic() < deadline:
            if all(getattr(sender, "has_stopped", True) for sender in self._senders):
                break
            self._guarded(self.drain, None)
            time.sleep(_POLL_S)
        self._senders = []
        return super().stop()

    def _on_sender_done(self, message: Any) -> None:
        self.drain()
        self._senders_left -= 1
        if self._senders_left <= 0:
            self.system_handler(message)
