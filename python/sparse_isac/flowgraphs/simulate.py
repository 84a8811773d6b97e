"""A scene through the mapper, the target channel and the estimators."""

from gnuradio import gr

from ..blocks.channel import TargetChannel
from ..blocks.demodulator import Demodulator
from ..blocks.gr_compat.running import run
from ..blocks.modulator import Modulator
from ..blocks.pacer import Pacer
from ..blocks.recording import SessionRecorder
from ..files.recording import Session
from ..files.scene import Scene
from .receiver import Receiver, RunError, connect_antennas
from .transmitter import connect_transmitters, fed_mapper


def simulate(
    scene: Scene,
    receiver: Receiver,
    cpis: int,
    record: str | None = None,
    overwrite: bool = False,
) -> None:
    if scene.mode == "grid" and receiver.max_range_m:
        raise ValueError(
            '--max-range-m moves FFT windows, and this scene has no samples; set mode = "samples"'
        )
    waveform, top = scene.waveform, gr.top_block()
    mapper = fed_mapper(top, waveform, cpis, scene.modulation)
    channel = grids = TargetChannel(waveform, scene.targets, scene.mode, **scene.channel)
    if scene.mode == "grid":
        if record:
            raise ValueError(
                '--record stores samples, and this scene has none; set mode = "samples"'
            )
        connect_transmitters(top, waveform, mapper, channel)
    else:
        grids = Demodulator(waveform, receiver.options.backend, max_range_m=receiver.max_range_m)
        connect_transmitters(top, waveform, mapper, Modulator(waveform), channel)
        connect_antennas(top, channel, grids, waveform.antennas)
        if waveform.varies:
            connect_antennas(top, mapper, grids, waveform.transmitters, waveform.antennas)
        if record:
            session = Session(
                waveform, False, settings=receiver.settings, max_range_m=receiver.max_range_m
            )
            recorder = SessionRecorder(record, session, overwrite)
            connect_antennas(top, channel, recorder, waveform.antennas)
            top.msg_connect(mapper, "sent", recorder, "sent")
    if receiver.page:
        top.connect(mapper, Pacer(waveform.numerology))
    estimators, _ = receiver.attach(top, grids, waveform.layout, waveform.varies)
    run(top)
    if cpis and any(estimator.skipped == cpis for estimator in estimators):
        raise RunError("no CPI had enough in it to estimate; raise the scheduler's load")
