"""Bistatic sensing: one emulated radio sends, and another, with its own clock, listens.

    ./run python examples/two_radios.py

Each radio stands for a site. With real ones, these are `live --transmit-only` on one computer
and `live --receive-only` on the other.
"""

from typing import Any

from gnuradio import gr
from gnuradio import sparse_isac as si

num = si.Numerology(3.5e9, 60e3, subcarriers=200, symbols=720, fft_size=256, cp_samples=18)
waveform = si.Waveform(num, si.allocate(num, "random", active=60, seed=1), dc_null=True)

top, timer = gr.top_block(), si.BurstTimer(waveform, timed=False)
top.connect(si.Mapper(waveform, cpis=8), si.Modulator(waveform), timer)


def site(name: str, radio: Any, remote: bool) -> Any:
    def show(report: dict[str, Any]) -> None:
        if report["cpi"] == 5:
            for target in report["targets"]:
                print(f"{name}: {target['range_m']:.1f} m, {target['velocity_mps']:+.2f} m/s")

    aligner = si.FrameAligner(waveform, remote=remote)
    estimator = si.RefinedEstimator(waveform, remove_static=True, false_alarms=1e-4)
    top.connect(timer, radio, aligner, estimator)
    top.msg_connect(estimator, "detections", si.MessageSink(show), "detections")
    return aligner


# The sender hears a car's echo beside its own leakage.
echo = [si.Target(80, 12, snr_db=-10)]
site(
    "Sender",
    si.EmulatedRadio(waveform, echo, timestamps=False, flaws="b210", hold_range=True),
    False,
)

# The listener hears the direct path, and the car's by a way 100 m longer. Range is half of that.
own_clock = si.Flaws.of("b210", clock_ppm=18)
echo = [si.Target(50, 7, snr_db=-10)]
listener = si.EmulatedRadio(
    waveform, echo, timestamps=False, flaws=own_clock, hold_range=True, seed=1
)
aligner = site("Listener", listener, True)

si.run(top)
status = aligner.status
print(f"The listener's clock is {status['clock_ppm']:+.2f} ppm off: {status['offset_hz']:+.0f} Hz")
