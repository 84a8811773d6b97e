"""Messages into Python."""

from collections.abc import Callable
from typing import Any

from .gr_compat.senders import MessageBlock
from .messages import DETECTIONS_PORT, STATUS_PORT, TRACKS_PORT, report_from_pmt

Callback = Callable[[dict[str, Any]], object]


class MessageSink(MessageBlock):
    """Calls a function with each message on `detections`, `status` or `tracks`, as a plain dict.

    It ends when all its senders have. A slow function slows the flowgraph; nothing piles up.

    on_detections, on_status, on_tracks: the function for each port, or None.
    """

    def __init__(
        self,
        on_detections: Callback | None = None,
        on_status: Callback | None = None,
        on_tracks: Callback | None = None,
    ) -> None:
        super().__init__()
        for port, callback in (
            (DETECTIONS_PORT, on_detections),
            (STATUS_PORT, on_status),
            (TRACKS_PORT, on_tracks),
        ):
            self.listen(port, self._handler(callback))

    @staticmethod
    def _handler(callback: Callback | None) -> Callable[[Any], Any]:
        return lambda message: callback and callback(report_from_pmt(message))
