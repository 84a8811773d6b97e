"""The tracker block."""

from dataclasses import replace
from typing import Any

from ..estimators.result import Detection, Result
from ..model.checks import real, shown
from ..tracking.tracks import Track, TrackKeeper, TrackOptions
from .gr_compat.senders import MessageBlock
from .messages import DETECTIONS_PORT, TRACKS_PORT, report_from_pmt


class Tracker(MessageBlock):
    """Follows targets from CPI to CPI, with a Kalman filter and a steady id for each.

    Port in: `detections`, from an estimator. Port out: `tracks`, which is the same message with the
    confirmed tracks added under "tracks". Each method's detections are tracked on their own.
    Outside a flowgraph, call `update` with each result.

    confirm_hits: the detections that a track needs before it is reported.
    coast_s: how long it outlives its last detection, in s; but for five CPIs at least.
    extent_m: the length in m that is assumed for a vehicle whose detections have no extents.
        A vehicle is what has been faster than 3 m/s.
        Detections that may be parts of a target that has a track begin no track of their own. 0
        tracks every detection.
    """

    def __init__(
        self, *, confirm_hits: int = 3, coast_s: float = 0.5, extent_m: float = 5.0
    ) -> None:
        self._options = TrackOptions(confirm_hits, coast_s, extent_m)
        self._keepers: dict[str | None, TrackKeeper] = {}
        super().__init__()
        self.listen(DETECTIONS_PORT, self._on_detections)
        self.message_port_register_out(TRACKS_PORT)

    def update(self, found: Any, time_s: float | None = None) -> list[Track]:
        """The confirmed tracks after one more CPI, by rising id.

        found: a `Result`, a detections message as a dict, or a list of `Detection` values or of
            dicts with their fields.
        time_s: of the CPI's middle, in s. By default it is the result's or the message's own; a
            result that has none follows the last one without a gap.
        """
        method, duration_s = None, None
        if isinstance(found, Result):
            time_s = found.time_s if time_s is None else time_s
            found, method, duration_s = found.targets, found.method, found.duration_s
        elif isinstance(found, dict) and "targets" in found:
            time_s = found.get("time_s") if time_s is None else time_s
            found, method = found["targets"] or [], found.get("method")
        if not (
            isinstance(found, list | tuple) and all(isinstance(t, Detection | dict) for t in found)
        ):
            raise ValueError(
                f"found is {shown(found)}; give a Result, a report or a list of detections"
            )
        if method not in self._keepers:
            self._keepers[method] = TrackKeeper(self._options)
        keeper = self._keepers[method]
        if time_s is None and duration_s:
            time_s = duration_s / 2 if keeper.time_s is None else keeper.time_s + duration_s
        targets = [target if isinstance(target, dict) else dict(vars(target)) for target in found]
        return keeper.update(targets, real("time_s", time_s, -1e12, 1e12))

    def reset(self) -> None:
        self._keepers = {}

    def _on_detections(self, message: Any) -> None:
        report = report_from_pmt(message)
        self.publish(TRACKS_PORT, report | {"tracks": list(map(vars, self.update(report)))})

    def _change(self, **changes: Any) -> None:
        self._options = replace(self._options, **changes)
        for keeper in list(self._keepers.values()):
            keeper.options = self._options

    def set_confirm_hits(self, confirm_hits: int) -> None:
        self._change(confirm_hits=confirm_hits)

    def set_coast_s(self, coast_s: float) -> None:
        self._change(coast_s=coast_s)

    def set_extent_m(self, extent_m: float) -> None:
        self._change(extent_m=extent_m)
