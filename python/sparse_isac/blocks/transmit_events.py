"""What the sink and the burst timer report of the transmitter: underflows and late packets."""

import math
import time
from collections.abc import Callable
from typing import Any

from ..model.device_time import DeviceTime
from ..receiver.status import Status
from . import messages

# A USRP reports each late packet, up to 46 000 in a second, and Python takes 0.1 ms to read one.
# So only the first and the last of those that come within this time are read.
_BATCH_S = 0.002


class TransmitEvents:
    """`seconds_of` gives an event's time, or else the present one, since the schedule's epoch."""

    def __init__(
        self, cpi_s: float, is_paired: bool, seconds_of: Callable[[DeviceTime | None], float]
    ) -> None:
        self._cpi_s, self._is_paired, self._seconds_of = cpi_s, is_paired, seconds_of
        self._events: list[Any] = []
        self._late: list[Any] = []
        self._due, self._counted_s = 0.0, -math.inf
        #: When the stream last broke; and the last stretch in which packets were late.
        self.broken_s: float | None = None
        self.late_since_s = self.late_until_s = -math.inf

    def add(self, message: Any) -> None:
        if messages.is_late_packet(message):
            self._late[1:] = [message]
        else:
            self._events.append(message)

    def read(self, status: Status) -> bool:
        """Counts those that are due. Returns whether the stream broke."""
        events, self._events, has_broken = self._events, [], False
        if self._late and time.monotonic() >= self._due:
            self._due = time.monotonic() + _BATCH_S
            first_s, *_, last_s = (self._seconds_of(messages.time_of(m)) for m in self._late * 2)
            if first_s - self.late_until_s > self._cpi_s:
                self.late_since_s = first_s
            # Late packets within a CPI of one count as that one.
            if abs(last_s - self._counted_s) > self._cpi_s:
                status.late_bursts, self._counted_s = status.late_bursts + 1, last_s
            self._late, self.late_until_s, has_broken = [], last_s, self._break_at(last_s)
        for message in events:
            codes, when, is_skip = messages.async_event(message, self._is_paired)
            is_underflow = any(code.startswith(("underflow", "seq_error")) for code in codes)
            status.underflows += is_underflow
            status.late_bursts += "time_error" in codes
            if is_underflow or ("time_error" in codes and not is_skip):
                has_broken = self._break_at(self._seconds_of(when))
        return has_broken

    def _break_at(self, at_s: float) -> bool:
        self.broken_s = at_s if self.broken_s is None else max(at_s, self.broken_s)
        return True
