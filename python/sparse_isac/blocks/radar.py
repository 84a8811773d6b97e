"""The whole receiver in one block."""

from typing import Any

from ..estimators.base import Options
from ..model.checks import choice, flag
from ..model.waveform import Waveform
from ..receiver.calibration import Calibration
from .aligner import FrameAligner
from .demodulator import Demodulator
from .estimators import GridEstimator, Settable
from .gr_compat.composite import Composite
from .ports import SAMPLES, checked, grid_ports, symbol_ports
from .tracker import Tracker

SOURCES = ("channel", "radio")


class OfdmRadar(Composite, Settable):
    """Samples in, detections out: a demodulator or an aligner, an estimator, and perhaps a tracker.

    Inputs: each antenna's samples. With source="channel", the last inputs take the mapper's outputs
    if `waveform.varies`. Port `detections`: one message per CPI. The setters are the estimators'.

    waveform: the `Waveform` that was sent.
    method: "refined", "zero-fill", "autocorrelation", or one from `add_method`.
    source: "channel" for a stream that begins with a CPI, as from the target channel; "radio" for
        one that went through a burst timer and a radio. The aligner's ports are then there too:
        `async_msgs` and `sent` in, `status` and `clock` out.
    track: each message has the confirmed tracks too. Give a `Tracker` to choose its options.
    grid_output: there is an output for each antenna's channel grid, as the display takes.
    calibration: from `load_calibration`, for a radio.
    max_range_m: in m, how far to look beyond the cyclic prefix; None or 0 is off.
    options: the estimator's, such as `remove_static` and `false_alarms`.
    """

    def __init__(
        self,
        waveform: Waveform,
        method: str = "refined",
        *,
        source: str = "channel",
        track: bool | Tracker = False,
        grid_output: bool = False,
        calibration: Calibration | None = None,
        max_range_m: float | None = None,
        **options: Any,
    ) -> None:
        is_radio = choice("source", source, SOURCES) == "radio"
        if calibration is not None and not is_radio:
            raise ValueError("a calibration is for a radio; give source='radio'")
        self._estimator = estimator = GridEstimator(
            checked(waveform).layout, method, Options(**options), follows_zeros=waveform.varies
        )
        self._front = front = (
            FrameAligner(waveform, calibration, max_range_m=max_range_m)
            if is_radio
            else Demodulator(waveform, max_range_m=max_range_m)
        )
        inputs = [SAMPLES] * waveform.antennas
        inputs += symbol_ports(waveform) * (waveform.varies and not is_radio)
        super().__init__(inputs, grid_ports(waveform.layout) * flag("grid_output", grid_output))
        for port in range(len(inputs)):
            self.connect((self, port), (front, port))
        for port in range(waveform.antennas):
            self.connect((front, port), (estimator, port))
            if grid_output:
                self.connect((front, port), (self, port))
        last: tuple[Any, str] = estimator, "detections"
        if isinstance(track, Tracker) or flag("track", track):
            last = track if isinstance(track, Tracker) else Tracker(), "tracks"
            self.msg_connect(estimator, "detections", last[0], "detections")
        self.pass_out("detections", *last)
        if is_radio:
            for name in ("async_msgs", "sent"):
                self.pass_in(name, front)
            for name in ("status", "clock"):
                self.pass_out(name, front, name)

    @property
    def skipped(self) -> int:
        """CPIs that were left out because they held NaN or Inf, or too few elements."""
        return self._estimator.skipped

    @property
    def status(self) -> dict[str, Any] | None:
        """The aligner's, with source="radio"."""
        return self._front.status if isinstance(self._front, FrameAligner) else None

    def _change(self, **changes: Any) -> None:
        self._estimator._change(**changes)
