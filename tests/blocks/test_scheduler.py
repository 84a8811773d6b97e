"""The blocks under GNU Radio's scheduler: cuts, ends, errors and lifetimes."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import sparse_isac as si
from rigs import COMMAND, detect, python, source, started, stream, tag
from scenes import PAPER_CP, SMALL

WAVEFORM = si.Waveform(SMALL, si.allocate(SMALL, active=40, seed=1))
TARGETS = [si.Target(20.3, 300, 3), si.Target(41, -100, 0)]
PREAMBLE = """
import gc
from gnuradio import blocks, gr, sparse_isac as si
num = si.Numerology(24e9, 960e3, 101, 48, cp_samples=40)
w = si.Waveform(num, si.allocate(num, active=40))
top = gr.top_block()
"""


@pytest.mark.parametrize("most", [1, 7, 1000])
def test_the_output_does_not_depend_on_the_cuts(most):
    symbols = stream(si.Mapper(WAVEFORM, 3), width=101)
    samples = stream(source(symbols), si.Modulator(WAVEFORM))
    grid = stream(
        source(samples), si.TargetChannel(WAVEFORM, TARGETS), si.Demodulator(WAVEFORM), width=40
    )
    for values, make, width in (
        (symbols, lambda: si.Modulator(WAVEFORM), 1),
        (symbols, lambda: si.TargetChannel(WAVEFORM, TARGETS, "grid"), 40),
        (samples, lambda: si.TargetChannel(WAVEFORM, TARGETS), 1),
        (samples, lambda: si.Demodulator(WAVEFORM), 40),
        (samples, lambda: si.BurstTimer(WAVEFORM, timed=False), 1),
        (np.roll(samples, 300), lambda: si.FrameAligner(WAVEFORM, bursts=False), 40),
    ):
        whole = stream(source(values), make(), width=width)
        assert whole.size and np.array_equal(
            stream(source(values, most=most), make(), width=width), whole
        )
    assert detect(source(grid, most=most), si.RefinedEstimator(WAVEFORM)) == detect(
        source(grid), si.RefinedEstimator(WAVEFORM)
    )


def test_two_cpis_at_once_give_what_one_at_a_time_gives():
    waveform = si.Waveform(PAPER_CP, si.allocate(PAPER_CP, active=200))
    grid = stream(si.Mapper(waveform, 7), si.TargetChannel(waveform, TARGETS, "grid"), width=200)
    deep = source(grid)
    deep.set_min_output_buffer(0, 20_000)
    assert detect(deep, si.RefinedEstimator(waveform)) == detect(
        source(grid, most=9), si.RefinedEstimator(waveform)
    )


def test_the_channel_gives_the_same_on_one_thread_and_on_two():
    waveform = si.Waveform(PAPER_CP, si.allocate(PAPER_CP, active=200))
    samples = stream(si.Mapper(waveform, 1), si.Modulator(waveform))
    targets = [si.Target(20.3, 30, 3), si.Target(41, -10, 0)]
    whole, cut = (
        stream(source(samples, most=most), si.TargetChannel(waveform, targets))
        for most in (None, 300)
    )
    assert np.array_equal(whole, cut)


def test_a_global_limit_on_items_does_not_hang():
    top, sink = gr.top_block(), blocks.vector_sink_c(40)
    top.connect(
        si.Mapper(WAVEFORM, 2),
        si.Modulator(WAVEFORM),
        si.TargetChannel(WAVEFORM),
        si.Demodulator(WAVEFORM),
        sink,
    )
    top.run(5)
    assert len(sink.data()) == 2 * 48 * 40


@pytest.mark.parametrize(
    ("subcarriers", "symbols", "cp"), [(2, 1, 0), (37, 1, 5), (3301, 3, 0), (5, 7, 1)]
)
def test_odd_sizes_and_a_single_symbol(subcarriers, symbols, cp):
    num = si.Numerology(24e9, 1e6, subcarriers, symbols, cp_samples=cp)
    waveform = si.Waveform(num, si.allocate(num, "full"))
    chain = (
        si.Mapper(waveform, 4),
        si.Modulator(waveform),
        si.TargetChannel(waveform, [si.Target(0, 0, 90)]),
        si.Demodulator(waveform),
    )
    reports = detect(*chain, si.ZeroFillEstimator(waveform))
    assert [round(report["targets"][0]["power_db"]) for report in reports] == [90] * 4


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(
    "make", [si.ZeroFillEstimator, si.AutocorrelationEstimator, si.RefinedEstimator]
)
def test_a_cpi_that_is_not_finite_is_counted_and_skipped(make, bad):
    samples = stream(si.Mapper(WAVEFORM, 3), si.Modulator(WAVEFORM))
    good = detect(
        source(samples),
        si.TargetChannel(WAVEFORM, TARGETS),
        si.Demodulator(WAVEFORM),
        make(WAVEFORM),
    )
    samples[SMALL.cpi_samples + 4000] = bad
    estimator = make(WAVEFORM)
    reports = detect(
        source(samples), si.TargetChannel(WAVEFORM, TARGETS), si.Demodulator(WAVEFORM), estimator
    )
    assert reports == [good[0], good[2]] and estimator.skipped == 1


def test_a_tag_restarts_the_cpi():
    samples = stream(si.Mapper(WAVEFORM, 1), si.Modulator(WAVEFORM))
    broken = source(np.r_[samples[:1001], samples], [tag(1001, "cpi_start", {"cpi": 9})])
    (report,) = detect(broken, si.Demodulator(WAVEFORM), si.ZeroFillEstimator(WAVEFORM))
    assert report["cpi"] == 9 and report["targets"][0]["power_db"] == pytest.approx(0, abs=1e-3)


def test_blocks_built_inline_survive_also_inside_a_hierarchical_block():
    done = python(
        PREAMBLE
        + """
class Chain(gr.hier_block2):
    def __init__(self):
        super().__init__("chain", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, 8))
        self.connect(si.Mapper(w, 3), si.Modulator(w), si.TargetChannel(w), self)
sink = blocks.vector_sink_c(40)
top.connect(Chain(), si.Demodulator(w), sink)
gc.collect()
top.run()
print(len(sink.data()))
"""
    )
    assert done.stdout.split()[-1] == str(3 * 48 * 40)


def test_blocks_are_freed_with_their_flowgraph():
    done = python(
        PREAMBLE
        + """
import weakref
channel = si.TargetChannel(w)
top.connect(si.Mapper(w, 1), si.Modulator(w), channel, blocks.null_sink(8))
top.run()
gone = weakref.ref(channel)
del top, channel
gc.collect()
print(gone() is None)
"""
    )
    assert done.stdout.split()[-1] == "True"


@pytest.mark.parametrize(("runner", "status"), [("top.run()", 0), ("si.run(top)", 1)])
@pytest.mark.parametrize(
    "failing", ["estimator.process = fail", "estimator.reset = fail", "callback = fail"]
)
def test_an_error_ends_the_whole_run_with_its_message(failing, runner, status):
    code = f"""
def fail(*_):
    raise ArithmeticError("the cause")
estimator, callback = si.ZeroFillEstimator(w), None
{failing}
top.connect(si.Mapper(w), si.TargetChannel(w, mode="grid"), estimator)
top.msg_connect(estimator, "detections", si.MessageSink(callback), "detections")
top.connect(blocks.null_source(8), blocks.throttle(8, 1e6), blocks.null_sink(8))
{runner}
"""
    assert "the cause" in python(PREAMBLE + code, status).stderr


def test_an_error_inside_a_hierarchical_block_ends_the_whole_run():
    code = """
class Chain(gr.hier_block2):
    def __init__(self):
        super().__init__("chain", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
        estimator = si.ZeroFillEstimator(w)
        estimator.process = lambda *_: 1 / 0
        self.connect(si.Mapper(w), si.TargetChannel(w, mode="grid"), estimator)
top.connect(Chain())
top.connect(blocks.null_source(8), blocks.throttle(8, 1e6), blocks.null_sink(8))
si.run(top)
"""
    assert "division by zero" in python(PREAMBLE + code, 1).stderr


def test_a_reader_that_pauses_loses_nothing():
    Path("scene.toml").write_text(
        "[waveform]\nsubcarriers = 60\nsymbols = 32\n[allocation]\nactive = 30"
    )
    # With no patience at all, any wait for the reader is one that might have been given up.
    code = """
import sys
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.blocks.gr_compat import queues
waited_for, queues._PATIENCE_S = queues.Queues._waited_for, 0
def announced(*arguments):
    print("waiting", file=sys.stderr, flush=True)
    queues.Queues._waited_for = waited_for
    return waited_for(*arguments)
queues.Queues._waited_for = announced
sys.exit(si.main("live --device emulated --scene scene.toml --cpis 700 --json".split()))
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "pipesize": 4096}
    with started(sys.executable, "-c", code, **pipes) as process:
        assert "waiting\n" in process.stderr
        assert [json.loads(line)["cpi"] for line in process.stdout] == list(range(700))
        assert process.wait() == 0


def test_one_log_waits_for_all_its_estimators():
    top, channel, log = (
        gr.top_block(),
        si.TargetChannel(WAVEFORM, TARGETS, "grid"),
        si.DetectionLog("log.jsonl"),
    )
    top.connect(si.Mapper(WAVEFORM, 60), channel)
    for estimator in (si.AutocorrelationEstimator(WAVEFORM), si.RefinedEstimator(WAVEFORM)):
        top.connect(channel, estimator)
        top.msg_connect(estimator, "detections", log, "detections")
    for runs in (1, 2):
        si.run(top)
        assert len(Path("log.jsonl").read_text().splitlines()) == 120 * runs


@pytest.mark.parametrize("command", [["demo"], ["live", "--device", "emulated"]])
def test_ctrl_c_ends_an_endless_run_cleanly(command):
    arguments = [*COMMAND, *command, "--cpis", "0", "--json", "--log", "log.jsonl"]
    with started(*arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=30)
    assert process.returncode == 0 and "Traceback" not in errors
    logged = [json.loads(line)["cpi"] for line in Path("log.jsonl").read_text().splitlines()]
    assert logged and logged == list(range(len(logged)))
