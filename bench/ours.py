"""Our flowgraphs, with default settings. Each function returns milliseconds per CPI."""

import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
import street
from gnuradio import blocks, gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac import run
from gnuradio.sparse_isac.estimators import Options
from gnuradio.sparse_isac.flowgraphs.live import transceiver
from gnuradio.sparse_isac.flowgraphs.radios import Radio
from gnuradio.sparse_isac.flowgraphs.receiver import Attached, Receiver
from gnuradio.sparse_isac.flowgraphs.window import run_with_display
from gnuradio.sparse_isac.receiver.calibration import RadioIdentity
from gnuradio.sparse_isac.tracking.tracks import TrackOptions
from rig import WARM_UP_CPIS, Loop, discard, require_right

ESTIMATORS = {
    "zero-fill": si.ZeroFillEstimator,
    "autocorrelation": si.AutocorrelationEstimator,
    "refined": si.RefinedEstimator,
}


#: How many of a street's movers a CPI of the last run had, on average. A body may fade.
MOVERS_FOUND: dict[str, float] = {}
_LEAST_FOUND = 9.5


def _published(top: Any, estimator: Any) -> Callable[[], list[dict[str, Any]]]:
    """Stores the messages, to be read once the clock has stopped."""
    store = blocks.message_debug()
    top.msg_connect(estimator, "detections", store, "store")
    return lambda: [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]


def detect(method: str, waveform: Any, samples: np.ndarray, cpis: int) -> float:
    top, source, estimator = gr.top_block(), Loop(samples, cpis), ESTIMATORS[method](waveform)
    top.connect(source, si.Demodulator(waveform), estimator)
    reports = _published(top, estimator)
    run(top)
    require_right(reports(), cpis)
    return source.ms_per_cpi()


def follow(scene: Any, samples: np.ndarray, cpis: int) -> float:
    """The receiving side of `simulate --track`."""
    top, source = gr.top_block(), Loop(samples, cpis)
    reports: list[dict[str, Any]] = []
    grids = si.Demodulator(scene.waveform)
    top.connect(source, grids)
    Receiver(on_report=reports.append, tracking=TrackOptions()).attach(
        top, grids, scene.waveform.layout
    )
    run(top)
    if len(reports) != cpis or len(reports[len(samples) - 1]["tracks"]) != len(scene.targets):
        raise RuntimeError(f"wrong tracks: {reports[len(samples) - 1]}")
    return source.ms_per_cpi()


def latencies_ms(
    method: str, waveform: Any, samples: np.ndarray, cpis: int, period_ms: float
) -> list[float]:
    """From a CPI's last sample to its detections, with a CPI in each `period_ms`."""
    source = Loop(samples, cpis, period_s=period_ms / 1e3)
    arrived: list[float] = []
    estimator = ESTIMATORS[method](waveform)
    top, sink = gr.top_block(), si.MessageSink(lambda _: arrived.append(time.perf_counter()))
    top.connect(source, si.Demodulator(waveform), estimator)
    top.msg_connect(estimator, "detections", sink, "detections")
    run(top)
    return list(1e3 * np.subtract(arrived, source.left)[WARM_UP_CPIS:])


def run_with_window(top: Any, waveform: Any, aligner: Any, attached: Attached) -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "xcb" if "DISPLAY" in os.environ else "offscreen")
    run_with_display(
        top, waveform.layout, waveform.varies, Options(remove_static=True), aligner, attached
    )


def _receiving(source: Any, waveform: Any, receiver: Receiver) -> tuple[Any, Any, Attached]:
    """The flowgraph of `live --receive-only`, behind a source that waits."""
    num = waveform.numerology
    identity = RadioIdentity("loop", "", num.sample_rate_hz, num.sample_rate_hz, num.carrier_hz)
    radio = Radio(None, source, identity, timed=False, reports=False)
    top, aligner, _ = transceiver(radio, waveform, None, 0, 60, remote=True)
    return top, aligner, receiver.attach(top, aligner, waveform.layout)


def on_street(
    method: str,
    waveform: Any,
    bursts: np.ndarray,
    cpis: int,
    window: bool = False,
    name: str = "points",
) -> float:
    source = street.Bursts(waveform, bursts, cpis)
    reports: list[dict[str, Any]] = []
    receiver = Receiver((method,), Options(remove_static=True), reports.append)
    top, aligner, attached = _receiving(source, waveform, receiver)
    run_with_window(top, waveform, aligner, attached) if window else run(top)
    found = street.movers_found(reports, cpis, street.MOVERS[name], waveform.numerology.cpi_s)
    MOVERS_FOUND[f"street of {name}, {method}"] = found
    if method == "refined" and found < _LEAST_FOUND:
        raise RuntimeError(f"refined found only {found:.1f} of the street's movers")
    return source.ms_per_cpi()


def live(method: str, waveform: Any, samples: np.ndarray, cpis: int, window: bool = False) -> float:
    """Aligner, clutter removal and estimator, on a stream that is 165 samples late."""
    top, source = gr.top_block(), Loop(np.roll(samples, 165), cpis)
    aligner, estimator = (
        si.FrameAligner(waveform, bursts=False),
        ESTIMATORS[method](waveform, remove_static=True),
    )
    top.connect(source, aligner, estimator)
    reports = _published(top, estimator)
    if window:
        run_with_window(top, waveform, aligner, Attached([estimator], None))
    else:
        run(top)
    require_right(reports(), cpis - 1)
    return source.ms_per_cpi()


def emulate(waveform: Any, sent: np.ndarray, targets: list[Any], cpis: int) -> float:
    source, top = Loop(sent[None], cpis), gr.top_block()
    top.connect(source, si.TargetChannel(waveform, targets), discard())
    run(top)
    return source.ms_per_cpi()


def transmit(waveform: Any, cpis: int) -> float:
    top = gr.top_block()
    top.connect(
        si.Mapper(waveform, cpis),
        si.Modulator(waveform),
        si.BurstTimer(waveform, timed=False),
        discard(),
    )
    began = time.perf_counter()
    run(top)
    return 1e3 * (time.perf_counter() - began) / cpis
