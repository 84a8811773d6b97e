"""The end that all flowgraphs share: estimators, and where their reports go."""

from dataclasses import asdict, dataclass, field
from typing import Any

from ..blocks.detection_log import DetectionLog
from ..blocks.estimators import GridEstimator
from ..blocks.message_sink import Callback, MessageSink
from ..estimators.base import Options
from ..model.layout import Layout


class RunError(RuntimeError):
    """The input was in order, but the run failed: no lock, or a stalled stream."""


@dataclass(frozen=True)
class Receiver:
    methods: tuple[str, ...] = ("refined",)
    options: Options = field(default_factory=Options)
    on_report: Callback | None = None
    log: DetectionLog | None = None
    #: In m, for the block that makes the grids. None or 0 looks no further than the prefix.
    max_range_m: float | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """What a recording stores, so that its replay gives the same detections."""
        return {"method": self.methods[-1]} | asdict(self.options)

    def attach(
        self, top: Any, grids: Any, layout: Layout, **block_options: Any
    ) -> list[GridEstimator]:
        sinks = [MessageSink(self.on_report), *([self.log] if self.log else [])]
        estimators = [
            GridEstimator(layout, method, self.options, **block_options) for method in self.methods
        ]
        for estimator in estimators:
            top.connect(grids, estimator)
            for sink in sinks:
                top.msg_connect(estimator, "detections", sink, "detections")
        return estimators
