"""What GNU Radio does that a workaround exists for, or relies on. If one of these fails, GNU Radio
has changed: see whether the workaround that it names can go."""

import subprocess
import sys
import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.sparse_isac.blocks.messages import from_pmt, report_from_pmt, to_pmt
from rigs import python

IMPORTS = "import gc, time, weakref, numpy as np, pmt\nfrom gnuradio import blocks, gr\n"
OURS = "from gnuradio.sparse_isac import Mapper\n"


@pytest.mark.parametrize(("prelude", "is_kept"), [("", False), (OURS, True)])
def test_ownership_gnu_radio_does_not_keep_a_python_block_alive(prelude, is_kept):
    code = """
class Sink(gr.sync_block):
    def __init__(self):
        gr.sync_block.__init__(self, "sink", [np.float32], [])
top, sink = gr.top_block(), Sink()
top.connect(blocks.null_source(4), sink)
sink = weakref.ref(sink)
gc.collect()
print(sink() is not None)
"""
    assert python(IMPORTS + prelude + code).stdout.strip() == str(is_kept)


@pytest.mark.parametrize("first", ["gr", "sparse_isac"])
def test_on_import_the_first_connect_is_wrapped_in_either_order(first):
    code = f"""
from gnuradio import {first}
from gnuradio import sparse_isac as si
w = si.Waveform(si.Numerology(1e9, 1e4, 8, 4), [1] * 8)
from gnuradio import blocks, gr
top, sink = gr.top_block(), blocks.vector_sink_c(8)
top.connect(si.Mapper(w, 1), sink)
import gc
gc.collect()
top.run()
print(len(sink.data()))
"""
    assert python(code).stdout == "32\n"


@pytest.mark.parametrize(("prelude", "is_freed"), [("", False), (OURS, True)])
def test_ownership_a_hierarchical_message_port_leaks_its_block(prelude, is_freed):
    code = """
import os
outer = gr.hier_block2("outer", gr.io_signature(1, 1, 4), gr.io_signature(0, 0, 0))
outer.message_port_register_hier_in("store")
outer.msg_connect(outer, "store", blocks.message_debug(), "store")
before = len(os.listdir("/proc/self/fd"))
outer.connect(outer, blocks.file_sink(4, "held"))
del outer
gc.collect()
print(len(os.listdir("/proc/self/fd")) == before)
"""
    assert python(IMPORTS + prelude + code).stdout.strip() == str(is_freed)


def test_senders_a_message_block_ends_with_its_first_sender():
    code = """
top, store = gr.top_block(), blocks.message_debug()
for repeats in (False, True):
    probe = blocks.probe_rate(4)
    top.connect(blocks.vector_source_f([0] * 99, repeats), blocks.throttle(4, 1e4), probe)
    top.msg_connect(probe, "rate", store, "store")
top.start()
while not store.finished():
    time.sleep(0.01)
top.stop()
top.wait()
"""
    subprocess.run([sys.executable, "-c", IMPORTS + code], check=True, timeout=20)


def test_unlocking_keeps_a_blocks_detail_and_restarts_its_counts():
    top, head, sink = gr.top_block(), blocks.head(4, 1000), blocks.vector_sink_f()
    top.connect(blocks.null_source(4), head, sink)
    top.start()
    while len(sink.data()) < 1000:
        pass
    first = sink.detail()
    top.lock()
    top.unlock()
    assert sink.detail() is first and sink.nitems_read(0) == 0
    top.stop()
    top.wait()
    top.run()
    assert sink.detail() is not first


def test_serial_and_memory_agree_with_gnu_radios_own_converters():
    report = {
        "cpi": 2**40,
        "method": "é",
        "targets": [{"a": -1.5, "b": None, "c": [1, 2]}],
        "t": True,
    }
    assert pmt.to_python(to_pmt(report)) == report == report_from_pmt(pmt.to_pmt(report))
    values = np.arange(9, dtype=np.complex64) * 1j
    assert np.array_equal(pmt.to_python(to_pmt(values)), values)
    assert np.array_equal(from_pmt(pmt.to_pmt(values)), values)


def test_waiting_a_block_without_output_is_held_by_its_reader():
    events, is_reading = [], threading.Event()

    class Skipping(gr.basic_block):
        def general_work(self, inputs, outputs):
            self.consume_each(1)
            if not events:
                events.append("gave")
                return 1
            is_reading.wait(10)
            events.append("skipped")
            return 0

    class Slow(gr.sync_block):
        def work(self, inputs, outputs):
            is_reading.set()
            time.sleep(0.5)
            events.append("read")
            return len(inputs[0])

    top, ports = gr.top_block(), [np.float32]
    chain = Skipping("skipping", ports, ports), Slow("slow", ports, [])
    top.connect(blocks.vector_source_f([0] * 9), *chain)
    top.run()
    assert events[: events.index("read")].count("skipped") <= 1 < events.count("skipped")
