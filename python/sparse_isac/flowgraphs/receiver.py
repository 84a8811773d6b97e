"""The end that all flowgraphs share: estimators, and where their reports go."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from ..blocks.browser.server import PageServer
from ..blocks.detection_log import DetectionLog
from ..blocks.estimators import GridEstimator
from ..blocks.message_sink import Callback, MessageSink
from ..blocks.micro_doppler import SpectrogramBlock
from ..blocks.tap import FrameTap
from ..blocks.tracker import Tracker
from ..blocks.viewing.feed import ViewFeed
from ..estimators.base import Options
from ..estimators.history import History
from ..model.ambiguity import warn_of_aliases
from ..model.layout import Layout
from ..tracking.record import SpectrogramRecord
from ..tracking.tracks import TrackOptions


def connect_antennas(top: Any, source: Any, sink: Any, antennas: int, first: int = 0) -> None:
    """To the sink's ports from `first` on."""
    for port in range(antennas):
        top.connect((source, port), (sink, first + port))


class RunError(RuntimeError):
    """The input was in order, but the run failed: no lock, or a stalled stream."""


class Attached(NamedTuple):
    estimators: list[GridEstimator]
    tracker: Tracker | None

    def show(self, top: Any, grids: Any, display: ViewFeed, antennas: int) -> None:
        connect_antennas(top, grids, display, antennas)
        if self.tracker:
            top.msg_connect(self.tracker, "tracks", display, "tracks")
        else:
            top.msg_connect(self.estimators[-1], "detections", display, "detections")
        if hasattr(grids, "status"):
            top.msg_connect(grids, "status", display, "status")


@dataclass
class Page:
    """A web page for a run, with the spectrogram of this track, or else of the strongest."""

    server: PageServer
    track_id: int = 0
    #: Kept here, so that the last picture outlives the flowgraph.
    feed: ViewFeed | None = None


@dataclass(frozen=True)
class Receiver:
    methods: tuple[str, ...] = ("refined",)
    options: Options = field(default_factory=Options)
    on_report: Callback | None = None
    log: DetectionLog | None = None
    #: In m, for the block that makes the grids. None or 0 looks no further than the prefix.
    max_range_m: float | None = None
    tracking: TrackOptions | None = None
    spectrogram: SpectrogramRecord | None = None
    history: History | None = None
    page: Page | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """What a recording stores, so that its replay gives the same detections."""
        return {"method": self.methods[-1]} | asdict(self.options)

    def attach(
        self,
        top: Any,
        grids: Any,
        layout: Layout,
        follows_zeros: bool = False,
    ) -> Attached:
        warn_of_aliases(layout)
        estimators = [
            GridEstimator(layout, method, self.options, follows_zeros=follows_zeros)
            for method in self.methods
        ]
        tracker = None if self.tracking is None else Tracker(**asdict(self.tracking))
        sinks = [MessageSink(self.on_report), *([self.log] if self.log else [])]
        if self.history is not None:
            sinks.append(MessageSink(self.history.add_report))
            tap = FrameTap(layout, follows_zeros, self.history.add_frame)
            connect_antennas(top, grids, tap, layout.antennas)
        for estimator in estimators:
            connect_antennas(top, grids, estimator, layout.antennas)
            for sink in [tracker] if tracker else sinks:
                top.msg_connect(estimator, "detections", sink, "detections")
        for sink in sinks if tracker else ():
            top.msg_connect(tracker, "tracks", sink, "detections")
        if (record := self.spectrogram) is not None:
            block = SpectrogramBlock(layout, record.options, follows_zeros, record.add)
            record.velocity_mps = block.velocity_mps
            connect_antennas(top, grids, block, layout.antennas)
            if tracker:
                top.msg_connect(tracker, "tracks", block, "tracks")
        attached = Attached(estimators, tracker)
        if page := self.page:
            removed = {"static": self.options.remove_static, "leakage": self.options.remove_leakage}
            page.feed = ViewFeed(layout, follows_zeros, **removed)
            page.feed.set_track_id(page.track_id)
            attached.show(top, grids, page.feed, layout.antennas)
            page.server.snapshots.follow(page.feed)
        return attached
