"""The estimator blocks."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pmt

from ..estimators import make_estimator
from ..estimators.base import NotFiniteError, Options
from ..estimators.result import Result, as_report
from ..model.checks import choice
from ..model.layout import Layout
from ..model.waveform import Waveform
from .base import Block, checked
from .framing import Framing, tag_cpi
from .messages import DETECTIONS_PORT, LAGS_TAG


class GridEstimator(Block):
    """Gathers each CPI of a channel-grid stream, and publishes what a method finds in it."""

    def __init__(
        self,
        layout: Layout,
        method: str,
        options: Options,
        output: str | None = None,
        follow_zeros: bool = False,
    ) -> None:
        """`follow_zeros`: each CPI senses on its own elements, those that are not zero."""
        self._layout, self._output, self._follow_zeros = layout, output, follow_zeros
        self._estimator = make_estimator(method, layout, options)
        port = (
            (np.complex64, 2 * layout.num.subcarriers - 1)
            if output == "virtual"
            else (np.float32, layout.range_bins)
        )
        super().__init__([(np.complex64, layout.columns.size)], [port] if output else [])
        self.message_port_register_out(DETECTIONS_PORT)
        self._grid = np.empty(layout.used.shape, np.complex64)
        self._framing = Framing(layout.num)
        self._pending = np.zeros((0, 0))
        #: CPIs that were left out because they held NaN or Inf.
        self.skipped = 0
        if output:
            self.set_min_output_buffer(0, 64 if output == "map" else 4)

    def reset(self) -> None:
        self._framing.reset()
        self._pending = np.zeros((0, 0))

    def needs(self) -> int:
        return 0 if len(self._pending) else 1

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing = self._framing
        if not len(self._pending):
            count = framing.run(self, len(inputs[0]))
            self._grid[framing.symbol : framing.symbol + count] = inputs[0][:count]
            tag = framing.tag
            if framing.advance(self, count):
                self._estimate(tag)
        if not len(self._pending):
            return 0
        count = min(len(self._pending), len(outputs[0]))
        outputs[0][:count], self._pending = self._pending[:count], self._pending[count:]
        return count

    def _estimate(self, tag: dict[str, Any]) -> None:
        picture = self._output and ("map" if self._output == "map" else "profile")
        try:
            result = self._estimator.process(self._own_elements(), picture)
        except NotFiniteError:
            self.skipped += 1
            self.say_once("a CPI with NaN or Inf was skipped; `skipped` counts them")
            return
        if zero_m := tag.get("zero_m"):
            result = replace(
                result, targets=[replace(t, range_m=t.range_m - zero_m) for t in result.targets]
            )
        self.publish(DETECTIONS_PORT, as_report(result, tag["cpi"], tag["time_s"]))
        if self._output:
            self._stream(result, tag)

    def _own_elements(self) -> np.ndarray:
        if not self._follow_zeros:
            return self._grid
        mask = np.zeros(self._layout.mask.shape, bool)
        mask[:, self._layout.columns] = self._grid != 0
        estimator = self._estimator
        if not np.array_equal(mask, estimator.layout.mask):
            self._estimator = make_estimator(
                estimator.method, Layout(mask, self._layout.num), estimator.options
            )
        return np.ascontiguousarray(self._grid[:, self._grid.any(axis=0)])

    def _stream(self, result: Result, tag: dict[str, Any]) -> None:
        if self._output == "virtual":
            assert result.lags is not None
            middle = self._layout.num.subcarriers - 1
            self._pending = np.zeros((1, 2 * middle + 1), np.complex64)
            self._pending[0, result.lags + middle] = result.virtual
            lags = pmt.init_s32vector(result.lags.size, result.lags.tolist())
            self.add_item_tag(0, self.nitems_written(0), LAGS_TAG, lags)
        else:
            self._pending = self._estimator.map if self._output == "map" else result.power[None]
        tag_cpi(self, tag | {"rows": len(self._pending), "range_step_m": float(result.range_m[1])})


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
    ) -> None:
        options = Options(window, false_alarms, remove_static, remove_leakage, max_targets, backend)
        if output is not None:
            choice("output", output, self.outputs)
        super().__init__(checked(waveform)._layout, self.method, options, output)


class ZeroFillEstimator(_WaveformEstimator):
    """The 2-D periodogram with CFAR detection; each peak is refined to the ML estimate.

    Input: the channel grid. Port `detections`: one message per CPI. The options are those of
    `estimate()`. `output` adds a float stream of `waveform.range_bins` linear powers per item:
    "profile" is one item per CPI, "map" one per Doppler row with velocity rising.
    """

    method = "zero-fill"


class RefinedEstimator(_WaveformEstimator):
    """Cancels each target with its sidelobes, so that weak ones beside it are found.

    Ports and options are those of ZeroFillEstimator. The profile and the map show what is
    left after cancelling, with a clean peak put back for each target.
    """

    method = "refined"


class AutocorrelationEstimator(_WaveformEstimator):
    """The paper's virtual-resource method: range only, and no need for phase coherence.

    Ports and options are those of ZeroFillEstimator. `output` is "profile", or "virtual": per
    CPI one complex item of lags 1 - subcarriers to subcarriers - 1, zero at the holes, with
    the lags that exist in a `lags` tag.
    """

    method = "autocorrelation"
    outputs = ("profile", "virtual")
