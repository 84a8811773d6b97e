"""The time of a device that does not wait for its host."""

import time
from collections.abc import Callable


class WallClock:
    """Follows the wall clock, but stands still for as long as the emulator itself is behind.

    So the device gets ahead of the stream only while the consumer leaves the output full. The
    transport rides out `buffer_s` in each direction.
    """

    def __init__(self, buffer_s: float, read: Callable[[], float] = time.monotonic) -> None:
        self._buffer_s, self._read = buffer_s, read
        self._last_read = read()
        #: Since the start.
        self.device_s = 0.0
        #: How much longer the transmitter may keep the device waiting.
        self.transmit_slack_s = buffer_s

    def advance(self, emulated_s: float, output_was_full: bool = False) -> None:
        """Counts the time since the last call. The stream has been made up to `emulated_s`."""
        before, self._last_read = self._last_read, self._read()
        reached_s = self.device_s + self._last_read - before
        if not output_was_full:
            reached_s = min(reached_s, max(emulated_s, self.device_s))
        self.device_s = reached_s

    def overflow_s(self, emulated_s: float) -> float:
        """How much of what follows `emulated_s` has found no room in the transport."""
        return max(self.device_s - emulated_s - self._buffer_s, 0)

    def transmitter_gave(self, length_s: float, waited_s: float) -> None:
        slack_s = max(self.transmit_slack_s - waited_s, 0) + length_s
        self.transmit_slack_s = min(slack_s, self._buffer_s)
