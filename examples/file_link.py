"""Sends a file through a multipath channel, while the same waveform senses two targets.

It senses twice: on the pilots alone, which are a fifth of the elements, and on the file's own
data too. That gains 7 dB.

    ./run python examples/file_link.py [FILE [COPY]]

The file and its copy are held in memory, so keep to a few megabytes.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import analog, blocks, digital, filter, gr
from gnuradio import sparse_isac as si

MOST_BYTES = 20_000_000

parser = argparse.ArgumentParser(description="Sends a file and senses at once.")
parser.add_argument("file", nargs="?", type=Path, default=Path(__file__), help="default: this one")
parser.add_argument("copy", nargs="?", type=Path, help="where to write what arrives")
args = parser.parse_args()
if not args.file.is_file() or not 0 < args.file.stat().st_size <= MOST_BYTES:
    parser.error(f"{args.file} must be a file of 1 to {MOST_BYTES} bytes")
if args.copy and args.copy.exists():
    parser.error(f"{args.copy} exists")
sent = args.file.read_bytes()

num = si.Numerology(24e9, 120e3, subcarriers=1000, symbols=720, cp_samples=72)
waveform = si.Waveform(num, si.allocate(num, "random", active=200, seed=1), payload=True)
points = np.exp(0.5j * np.pi * np.array([2.5, 3.5, 1.5, 0.5]))  # gr-digital's QPSK, at unit power

# The file is filled up to whole CPIs, so that the last one has data to sense on too.
top = gr.top_block()
mapper, modulator = si.Mapper(waveform), si.Modulator(waveform)
top.connect(
    blocks.vector_source_b(list(sent + bytes(-len(sent) % (waveform.payload_per_cpi // 4)))),
    blocks.repack_bits_bb(8, 2),
    # Equal bytes would pile the subcarriers up into a pulse, so they are whitened.
    digital.additive_scrambler_bb(0x8A, 0x7F, 7, 0, 2),
    digital.chunks_to_symbols_bc(points.tolist()),
    mapper,
    modulator,
)

# The link: three paths and noise 30 dB below the signal, then stock gr-digital decoding.
taps = np.zeros(24, complex)
taps[[0, 9, 23]] = 1, 0.4j, -0.2
arrived = blocks.vector_sink_b()
top.connect(
    modulator,
    filter.fir_filter_ccc(1, taps.tolist()),
    adder := blocks.add_cc(),
    si.Demapper(waveform),
    digital.constellation_decoder_cb(digital.constellation_qpsk().base()),
    digital.additive_scrambler_bb(0x8A, 0x7F, 7, 0, 2),
    blocks.repack_bits_bb(2, 8),
    arrived,
)
noise = analog.fastnoise_source_c(analog.GR_GAUSSIAN, 10 ** ((waveform.level_dbfs - 30) / 20), 1)
top.connect(noise, (adder, 1))

# The radar, on the same samples.
channel = si.TargetChannel(waveform, [si.Target(25.0, 8.0, -5), si.Target(60.0, -15.0, -15)])
top.connect(modulator, channel)


def sense(sensed: Any) -> list[dict[str, Any]]:
    """A radar for the elements of this waveform. Its reports fill the list."""
    found: list[dict[str, Any]] = []
    demodulator, estimator = si.Demodulator(sensed), si.RefinedEstimator(sensed)
    top.connect(channel, demodulator, estimator)
    if sensed.varies:
        top.connect(mapper, (demodulator, 1))
    top.msg_connect(estimator, "detections", si.MessageSink(found.append), "detections")
    return found


on_pilots, reports = sense(waveform), sense(replace(waveform, sense_payload=True))
si.run(top)

copy = bytes(arrived.data()[: len(sent)])
elements = num.symbols * num.subcarriers
print(f"The pilots got {waveform.sensing_per_cpi / elements:.0%} of the elements, ", end="")
print(f"and the payload {waveform.payload_per_cpi / elements:.0%}.")
for few, target in zip(on_pilots[0]["targets"], reports[0]["targets"], strict=False):
    before, after = few["velocity_std_mps"], target["velocity_std_mps"]
    print(f"Target at {target['range_m']:.2f} m, {target['velocity_mps']:+.2f} m/s: ", end="")
    print(f"+-{1e3 * before:.1f} mm/s on the pilots, +-{1e3 * after:.1f} on all elements, ", end="")
    print(f"a gain of {20 * np.log10(before / after):.1f} dB")
if copy != sent:
    sys.exit("The file arrived with errors.")
print(f"All {len(sent)} bytes arrived bit-exact, in {len(reports)} CPI(s).")
if args.copy:
    args.copy.write_bytes(copy)
