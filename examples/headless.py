"""A whole radar in one flowgraph, with no window: ./run python examples/headless.py"""

from typing import Any

from gnuradio import gr
from gnuradio import sparse_isac as si


def show(report: dict[str, Any]) -> None:
    for target in report["targets"]:
        print(f"CPI {report['cpi']}: {target['range_m']:.2f} m, {target['velocity_mps']:+.2f} m/s")


num = si.Numerology(carrier_hz=24e9, spacing_hz=120e3, subcarriers=1000, symbols=720, cp_samples=72)
waveform = si.Waveform(num, si.allocate(num, "random", active=200, seed=1))
targets = [
    si.Target(range_m=30.0, velocity_mps=12.0, snr_db=10),
    si.Target(range_m=45.0, velocity_mps=12.0, snr_db=-20),
]

top = gr.top_block()
estimator = si.RefinedEstimator(waveform)
top.connect(
    si.Mapper(waveform, cpis=3),
    si.Modulator(waveform),
    si.TargetChannel(waveform, targets),
    si.Demodulator(waveform),
    estimator,
)
top.msg_connect(estimator, "detections", si.MessageSink(show), "detections")
si.run(top)
