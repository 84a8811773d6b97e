"""The estimator blocks."""

import os
import threading
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pmt

from ..estimators import is_built_in, make_estimator
from ..estimators.base import Options
from ..estimators.crew import Crew
from ..estimators.result import Result, as_report
from ..estimators.worker import NICENESS
from ..model.checks import NotFiniteError, choice
from ..model.layout import Layout
from ..model.waveform import Waveform
from .frames import Gatherer
from .framing import Framing, tag_cpi
from .gr_compat.waiting import LateConsumer
from .messages import DETECTIONS_PORT, LAGS_TAG
from .ports import checked, grid_ports

# While a worker is free, the block looks for input twice in a CPI's time, but at most this often.
_LEAST_PATIENCE_S = 1e-3


def _step_back() -> None:
    thread = threading.get_native_id()
    os.setpriority(os.PRIO_PROCESS, thread, max(os.getpriority(os.PRIO_PROCESS, thread), NICENESS))


class Settable:
    """The options that can change while running. Each holds from the next CPI."""

    def _change(self, **changes: Any) -> None:
        raise NotImplementedError

    def set_window(self, window: str | None) -> None:
        self._change(window=window)

    def set_false_alarms(self, false_alarms: float) -> None:
        self._change(false_alarms=false_alarms)

    def set_remove_static(self, remove_static: bool) -> None:
        self._change(remove_static=remove_static)

    def set_remove_leakage(self, remove_leakage: bool) -> None:
        self._change(remove_leakage=remove_leakage)

    def set_max_targets(self, max_targets: int) -> None:
        self._change(max_targets=max_targets)

    def set_align(self, align: bool) -> None:
        self._change(align=align)

    def set_velocity(self, velocity: bool) -> None:
        self._change(velocity=velocity)

    def set_fastest_mps(self, fastest_mps: float) -> None:
        self._change(fastest_mps=fastest_mps)


class GridEstimator(LateConsumer, Settable):
    """Gathers each CPI of a channel-grid stream, and publishes what a method finds in it.

    When it falls behind, worker processes take over the CPIs. The results are the same. Pictures
    are too large to send back, and an added method exists only here, so those get no workers.
    """

    def __init__(
        self,
        layout: Layout,
        method: str,
        options: Options,
        output: str | None = None,
        follows_zeros: bool = False,
    ) -> None:
        """`follows_zeros`: the elements that sense differ from CPI to CPI."""
        self._layout, self._output, self._options = layout, output, options
        self._method = method
        may_hire = not output and is_built_in(method)
        self._crew = Crew(layout, method, options, follows_zeros, may_hire)
        self._gatherer = Gatherer(self._crew.room)
        lags = (np.complex64, 2 * layout.num.subcarriers - 1)
        port = lags if output == "virtual" else (np.float32, layout.range_bins)
        super().__init__(grid_ports(layout), [port] if output else [])
        self.message_port_register_out(DETECTIONS_PORT)
        self._framing = Framing(layout.num, ports=layout.antennas)
        #: CPIs that were left out because they held NaN or Inf, or too few elements.
        self.skipped = 0
        if output:
            self.set_min_output_buffer(0, 64 if output == "map" else 4)

    def _change(self, **changes: Any) -> None:
        options = replace(self._options, **changes)
        make_estimator(self._method, self._layout, options)  # It may refuse them.
        self._options = options

    def reset(self) -> None:
        super().reset()
        self._begin_work()

    def resume(self) -> None:
        super().resume()
        self._begin_work()

    def _begin_work(self) -> None:
        self._pending: np.ndarray = np.zeros((0, 0))
        # Whether input is waiting for a lane.
        self._is_behind = False

    def finish(self) -> None:
        try:
            while self._crew.is_at_work and not self.error:
                self._collect(None)
        finally:
            self._crew.dismiss()
        self._framing.finish(self)

    def needs(self) -> int:
        if self._crew.is_at_work:
            patience_s = max(self._layout.duration_s / 2, _LEAST_PATIENCE_S)
            self._collect(patience_s * (not self._is_behind) if self._crew.has_room else None)
        return 0 if len(self._pending) else 1

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        """While a CPI is at work its last items stay, unless there are more. So none is lost."""
        available, crew = min(map(len, inputs)), self._crew
        self._is_behind = available > self.owed
        if self.owed:
            if self._is_behind or not crew.is_at_work:
                self.settle()
        elif available and crew.has_room and not len(self._pending):
            self._take(inputs, available)
        if not len(self._pending):
            return 0
        count = min(len(self._pending), len(outputs[0]))
        outputs[0][:count], self._pending = self._pending[:count], self._pending[count:]
        return count

    def _take(self, inputs: list[np.ndarray], available: int) -> None:
        count = self._framing.run(self, available)
        if self._gatherer.take(self, self._framing, inputs, count):
            if self._gatherer.cpi.tag.get("live"):
                _step_back()
            picture = self._output and ("map" if self._output == "map" else "profile")
            self._crew.give(self._gatherer.cpi, self._options, picture)
        if self._crew.trouble:
            self.say_once(f"it stays on one core, since no worker starts: {self._crew.trouble}")
        self._is_behind = available > self.owed
        if self._is_behind or not self._crew.is_at_work:
            self.settle()

    def _collect(self, patience_s: float | None) -> None:
        for result, tag in self._crew.collect(patience_s, self._is_behind):
            self._report(result, tag)

    def _report(self, result: Result | ValueError, tag: dict[str, Any]) -> None:
        if isinstance(result, ValueError):
            self.skipped += 1
            cause = (
                "NaN or Inf"
                if isinstance(result, NotFiniteError)
                else f"too little in it ({result})"
            )
            self.say_once(f"a CPI with {cause} was skipped; `skipped` counts them")
            return
        self.publish(DETECTIONS_PORT, as_report(result, tag["cpi"], tag["time_s"]))
        if self._output:
            self._stream(result, tag)

    def _stream(self, result: Result, tag: dict[str, Any]) -> None:
        if self._output == "virtual":
            assert result.lags is not None
            middle = self._layout.num.subcarriers - 1
            self._pending = np.zeros((1, 2 * middle + 1), np.complex64)
            self._pending[0, result.lags + middle] = result.virtual
            lags = pmt.init_s32vector(result.lags.size, result.lags.tolist())
            self.add_item_tag(0, self.nitems_written(0), LAGS_TAG, lags)
        else:
            self._pending = self._map_rows() if self._output == "map" else result.power[None]
        estimator, rows = self._crew.lane.pictured, len(self._pending)
        axes = {"rows": rows, "range_step_m": float(result.range_m[1])}
        if self._output == "map":
            axes["velocity_step_mps"] = estimator.layout.mps_per_cycle(estimator.physical) / rows
        tag_cpi(self, tag | axes)

    def _map_rows(self) -> np.ndarray:
        """Always as many, whatever the CPI's own allocation, so that a raster lines up."""
        cells, rows = self._crew.lane.pictured.map, self._layout.doppler_bins
        if len(cells) == rows:
            return cells
        nearest = np.rint((np.arange(rows) - rows // 2) * len(cells) / rows).astype(int)
        return cells[(nearest + len(cells) // 2) % len(cells)]


class _WaveformEstimator(GridEstimator):
    method: ClassVar[str]
    outputs: ClassVar[tuple[str, ...]] = ("profile", "map")

    def __init__(
        self,
        waveform: Waveform,
        *,
        window: str | None = None,
        false_alarms: float = 0.01,
        remove_static: bool = False,
        remove_leakage: bool = False,
        max_targets: int = 32,
        output: str | None = None,
        backend: str = "cpp",
        align: bool = False,
        velocity: bool = False,
        fastest_mps: float = 70.0,
    ) -> None:
        options = Options(
            window,
            false_alarms,
            remove_static,
            remove_leakage,
            max_targets,
            backend,
            align,
            velocity,
            fastest_mps,
        )
        if output is not None:
            choice("output", output, self.outputs)
        super().__init__(checked(waveform).layout, self.method, options, output, waveform.varies)


class ZeroFillEstimator(_WaveformEstimator):
    """The 2-D periodogram with CFAR detection; each peak is refined to the ML estimate.

    Inputs: the channel grid of each antenna. Port `detections`: one message per CPI.
    Every option but `output` and `backend` has a setter.

    waveform: the `Waveform` of the grids.
    output: adds a float stream of `waveform.range_bins` linear powers per item. "profile" is one
        item per CPI, and "map" is `waveform.doppler_bins` items with velocity rising.
    window, false_alarms, remove_static, remove_leakage: as for `estimate`.
    max_targets, backend, align, velocity, fastest_mps: as for `estimate`.
    """

    method = "zero-fill"


class RefinedEstimator(_WaveformEstimator):
    """Fits points and bodies with their sidelobes, so that weak ones beside them are found.

    Its ports and setters are those of `ZeroFillEstimator`.

    waveform: the `Waveform` of the grids.
    output: "profile" or "map" adds a stream, as there. It shows each point and each body without
        the allocation's sidelobes.
    window, false_alarms, remove_static, remove_leakage: as for `estimate`.
    max_targets, backend, align, velocity, fastest_mps: as for `estimate`.
    """

    method = "refined"


class AutocorrelationEstimator(_WaveformEstimator):
    """The paper's virtual-resource method. Range needs no phase coherence; `velocity` does.

    Its ports and setters are those of `ZeroFillEstimator`.

    waveform: the `Waveform` of the grids.
    output: "profile" adds a stream, as there. "virtual" adds one complex item per CPI, of the lags
        1 - subcarriers to subcarriers - 1, zero at the holes. A `lags` tag lists those that exist.
    window, false_alarms, remove_static, remove_leakage: as for `estimate`.
    max_targets, backend, align, velocity, fastest_mps: as for `estimate`.
    """

    method = "autocorrelation"
    outputs = ("profile", "virtual")
