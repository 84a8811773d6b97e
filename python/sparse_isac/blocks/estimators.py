"""The estimator blocks."""

import os
import threading
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pmt

from ..estimators import make_estimator
from ..estimators.base import Options
from ..estimators.gated import GatedEstimator
from ..estimators.result import Result, as_report
from ..model.checks import NotFiniteError, TooLittleError, choice
from ..model.layout import Layout
from ..model.waveform import Waveform
from .frames import FrameGatherer
from .framing import Framing, tag_cpi
from .gr_compat.waiting import LateConsumer
from .messages import DETECTIONS_PORT, LAGS_TAG
from .ports import checked, grid_ports
from .turns import in_turn

# In elements. Below this a CPI is mostly Python, which two threads cannot share.
_WORTH_A_THREAD = 30_000
# Behind a live radio, the receiver must get its share of the cores first.
_NICENESS = 2


def _step_back() -> None:
    thread = threading.get_native_id()
    os.setpriority(os.PRIO_PROCESS, thread, max(os.getpriority(os.PRIO_PROCESS, thread), _NICENESS))


class _Lane:
    """An estimator with a grid of its own, for one CPI at a time."""

    def __init__(self, layout: Layout, method: str, options: Options, follows_zeros: bool) -> None:
        self.gatherer = FrameGatherer(layout, follows_zeros)
        self._layout = layout
        self._set_up(method, options)

    def _set_up(self, method: str, options: Options) -> None:
        layout = self._layout
        self.estimator = make_estimator(method, layout, options)
        #: The estimator that made the last profile and map.
        self.pictured = self.estimator
        self._gated = GatedEstimator(method, options, layout.range_bins)

    def estimate(self, options: Options, picture: str | None) -> Result | ValueError:
        """The result, or why this CPI has none."""
        try:
            if options is not self.estimator.options:
                self._set_up(self.estimator.method, options)
            frame, before = self.gatherer.frame(), self.estimator
            if (later := self.gatherer.later_gates(frame)) is not None:
                times_s = self.gatherer.tag.get("times_s")
                result = self._gated.process(frame, later, times_s, picture)
                self.pictured = self._gated.estimators[0]
                return result
            if frame.layout is not before.layout:
                self.estimator = make_estimator(before.method, frame.layout, before.options)
                self.estimator.range_bins = before.range_bins
            self.pictured = self.estimator
            return self.estimator.process(frame, picture)
        except (TooLittleError, NotFiniteError) as error:
            return error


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

    Even and odd CPIs have an estimator each, so that it can work on two at once when it falls
    behind. The results are the same.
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
        self._lanes = [_Lane(layout, method, options, follows_zeros)]
        if not output and layout.size * layout.antennas >= _WORTH_A_THREAD:
            self._lanes.append(_Lane(layout, method, options, follows_zeros))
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
        self._start_helpers()

    def resume(self) -> None:
        super().resume()
        self._start_helpers()

    def _start_helpers(self) -> None:
        self._pending: np.ndarray = np.zeros((0, 0))
        self._helpers = ThreadPoolExecutor(len(self._lanes))
        self._running: deque[tuple[Future[Result | ValueError], _Lane, dict[str, Any]]] = deque()
        # Whether a whole CPI is waiting at the input, and the lane that it needs.
        self._is_behind = False
        self._wanted: _Lane | None = None

    def finish(self) -> None:
        while self._running and not self.error:
            self._collect()
        self._helpers.shutdown()
        self._framing.finish(self)

    def needs(self) -> int:
        """No CPI is left at work unless more input is waiting, so none is lost at the end."""
        while self._running and (
            not self._is_behind or self._is_busy(self._wanted) or self._running[0][0].done()
        ):
            self._collect()
        return 0 if len(self._pending) else 1

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not (self.settle() or len(self._pending)):
            self._take(inputs)
            if self._is_behind or not self._running:
                self.settle()
        if not len(self._pending):
            return 0
        count = min(len(self._pending), len(outputs[0]))
        outputs[0][:count], self._pending = self._pending[:count], self._pending[count:]
        return count

    def _is_busy(self, lane: _Lane | None) -> bool:
        return any(busy is lane for _, busy, _ in self._running)

    def _take(self, inputs: list[np.ndarray]) -> None:
        framing, available = self._framing, min(map(len, inputs))
        count = framing.run(self, available)
        lane = self._lanes[framing.tag["cpi"] % len(self._lanes)]
        self._wanted = lane if self._is_busy(lane) else None
        self._is_behind = len(self._lanes) > 1 and available - count >= self._layout.num.symbols
        if self._wanted or not lane.gatherer.take(self, framing, inputs, count):
            return
        if self._is_behind or self._running or lane.gatherer.tag.get("live"):
            estimating = self._helpers.submit(self._estimate, lane)
            self._running.append((estimating, lane, lane.gatherer.tag))
        else:
            self._report(self._estimate(lane), lane.gatherer.tag)

    def _estimate(self, lane: _Lane) -> Result | ValueError:
        if lane.gatherer.tag.get("live"):
            _step_back()
        picture = self._output and ("map" if self._output == "map" else "profile")
        with in_turn(self._layout.num, self._layout.antennas * self._layout.used.size):
            return lane.estimate(self._options, picture)

    def _collect(self) -> None:
        future, _, tag = self._running.popleft()
        self._report(future.result(), tag)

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
        estimator, rows = self._lanes[0].pictured, len(self._pending)
        axes = {"rows": rows, "range_step_m": float(result.range_m[1])}
        if self._output == "map":
            axes["velocity_step_mps"] = estimator.layout.mps_per_cycle(estimator.physical) / rows
        tag_cpi(self, tag | axes)

    def _map_rows(self) -> np.ndarray:
        """Always as many, whatever the CPI's own allocation, so that a raster lines up."""
        cells, rows = self._lanes[0].pictured.map, self._layout.doppler_bins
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
