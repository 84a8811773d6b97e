"""Running flowgraphs and commands."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.flowgraphs.live import transceiver
from gnuradio.sparse_isac.flowgraphs.radios import Radio
from gnuradio.sparse_isac.receiver.calibration import RadioIdentity

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "gnuradio.sparse_isac"]


def cli(*arguments, status=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


@contextmanager
def started(*arguments, **options):
    """A process that cannot outlive a failing test."""
    with subprocess.Popen(list(map(str, arguments)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def reports_of(*arguments):
    return [json.loads(line) for line in cli(*arguments, "--json").stdout.splitlines()]


def python(code, status=0, **options):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=60, **options
    )
    assert done.returncode == status, done.stderr
    # GNU Radio 3.10.12 logs this on stdout when it first runs in a home folder.
    done.stdout = re.sub(r"(?m)^vmcircbuf_prefs.*\n", "", done.stdout)
    return done


def source(values, tags=(), most=None):
    values = np.asarray(values, np.complex64)
    block = blocks.vector_source_c(values.ravel(), False, values[0].size, tags)
    if most:
        block.set_max_noutput_items(most)
    return block


def tag(offset, key, value):
    return gr.python_to_tag(
        {"offset": offset, "key": pmt.intern(key), "value": pmt.to_pmt(value), "srcid": pmt.PMT_F}
    )


def stream(*chain, width=1, kind="c", top=None, with_tags=False):
    top, sink = top or gr.top_block(), getattr(blocks, f"vector_sink_{kind}")(width)
    top.connect(*chain, sink)
    si.run(top)
    values = np.array(sink.data(), np.complex64 if kind == "c" else float)
    values = values if width == 1 else values.reshape(-1, width)
    tags = [(t.offset, str(t.key), pmt.to_python(t.value)) for t in sink.tags()]
    return (values, tags) if with_tags else values


def detect(*chain, top=None):
    """The last block's messages, read with GNU Radio's own converter."""
    top, store = top or gr.top_block(), blocks.message_debug()
    top.connect(*chain)
    top.msg_connect(chain[-1], "detections", store, "store")
    si.run(top)
    return [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]


def resident_mb():
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


def on_air(
    waveform,
    targets,
    cpis,
    estimating=None,
    modulation="qpsk",
    remote=False,
    on_report=None,
    **radio,
):
    """The reports and the last status of the live chain on an emulated radio."""
    num, reports = waveform.numerology, []
    block = si.EmulatedRadio(waveform, targets, **{"hold_range": True, "paced": False} | radio)
    rate_hz, timed = num.sample_rate_hz, radio.get("timestamps", True) is True
    identity = RadioIdentity("emulated", "", rate_hz, rate_hz, num.carrier_hz)
    device = Radio(block, block, identity, timed, True)
    top, aligner, _ = transceiver(device, waveform, None, cpis, 30, modulation, remote)
    estimator = si.RefinedEstimator(waveform, **estimating or {})
    for port in range(waveform.antennas):
        top.connect((aligner, port), (estimator, port))
    top.msg_connect(
        estimator, "detections", si.MessageSink(on_report or reports.append), "detections"
    )
    si.run(top)
    return reports, aligner.status


def split_ghosts(report, range_m, velocity_mps, within=(3, 1)):
    """The target near that place or None, and all the others."""
    near = [
        t
        for t in report["targets"]
        if abs(t["range_m"] - range_m) < within[0]
        and abs(t["velocity_mps"] - velocity_mps) < within[1]
    ]
    found = near[0] if near else None
    return found, [t for t in report["targets"] if t is not found]


def write_sigmf(name, samples, rate_hz, carrier_hz, datatype="cf32_le"):
    kind, scale = {"cf32": ("<f4", 1), "ci16": ("<i2", 32767), "ci8": ("i1", 127)}[
        datatype.split("_")[0]
    ]
    parts = samples.astype(complex).view(float) * scale
    (parts if scale == 1 else parts.round()).astype(kind).tofile(f"{name}.sigmf-data")
    about = {"core:datatype": datatype, "core:sample_rate": rate_hz, "core:version": "1.0.0"}
    captures = [{"core:sample_start": 0, "core:frequency": carrier_hz}]
    Path(f"{name}.sigmf-meta").write_text(
        json.dumps({"global": about, "captures": captures, "annotations": []})
    )
    return f"{name}.sigmf-meta"
