"""The processes that take over an estimator's CPIs."""

import os
import signal
import sys
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac import estimators
from gnuradio.sparse_isac.blocks.estimators import GridEstimator
from gnuradio.sparse_isac.estimators import Options, crew, custom
from gnuradio.sparse_isac.estimators.lane import Lane
from gnuradio.sparse_isac.estimators.worker import Worker, WorkerLostError
from gnuradio.sparse_isac.kernels import _native
from gnuradio.sparse_isac.model.gathered import Gathered
from rigs import ROOT, detect, python, source
from scenes import gaussian

NUM = si.Numerology(24e9, 120e3, 96, 56, cp_samples=16)
FIXED = si.Waveform(NUM, si.allocate(NUM, active=40, seed=1))
SCHEDULED = replace(si.Waveform(NUM, np.ones(96)), scheduler=si.Scheduler(0.6, 1))
TARGETS = [si.Target(40, 30, 0), si.Target(90, -60, 5, body="car")]


def children():
    lists = Path("/proc/self/task").glob("*/children")
    return [int(pid) for path in lists for pid in path.read_text().split()]


@pytest.fixture
def sent(monkeypatch):
    """Two workers are ready before the third CPI. Lists the worker that got each later one."""
    workers, start, send = [], Worker.__init__, Worker.send

    def started(worker, *lane):
        start(worker, *lane)
        worker.connection.poll(60)

    def noted(worker, *arguments):
        workers.extend([worker] * isinstance(arguments[0], Gathered))
        send(worker, *arguments)

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    monkeypatch.setattr(crew, "START_S", 0)
    monkeypatch.setattr(Worker, "__init__", started)
    monkeypatch.setattr(Worker, "send", noted)
    return workers


def reports_of(waveform, cpis=24, on_report=None, **demodulating):
    top, reports, estimator = gr.top_block(), [], si.RefinedEstimator(waveform)
    mapper, demodulator = si.Mapper(waveform, cpis), si.Demodulator(waveform, **demodulating)
    channel = si.TargetChannel(waveform, TARGETS)
    top.connect(mapper, si.Modulator(waveform), channel, demodulator, estimator)
    if waveform.varies:
        top.connect(mapper, (demodulator, 1))
    sink = si.MessageSink(
        lambda report: reports.append(report) or (on_report and on_report(report))
    )
    top.msg_connect(estimator, "detections", sink, "detections")
    store = (
        blocks.message_debug()
    )  # A stock block ends with its sender, so it would lose late ones.
    top.msg_connect(estimator, "detections", store, "store")
    si.run(top)
    assert store.num_messages() == len(reports)
    return reports


@pytest.mark.parametrize(
    ("waveform", "options"),
    [(FIXED, {}), (SCHEDULED, {}), (FIXED, {"max_range_m": 1500})],
    ids=["fixed", "scheduled", "range gates"],
)
def test_workers_give_the_same_reports_and_end_with_the_run(waveform, options, sent, monkeypatch):
    before = children()
    shared = reports_of(waveform, **options)
    assert len(sent) > 20 and len(set(sent)) == 2 and children() == before
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})
    sent.clear()
    assert shared == reports_of(waveform, **options) and not sent
    assert [report["cpi"] for report in shared] == list(range(24))
    assert all(len(report["targets"]) >= 2 for report in shared)


def test_a_worker_follows_new_times_and_options_and_passes_errors_on():
    layout, rng = FIXED.layout, np.random.default_rng(1)
    plan = layout, "zero-fill", Options(), False
    worker, lane = Worker(*plan), Lane(*plan)
    assert worker.answer() is None
    for most in (5, 5, 1):
        times_s = np.cumsum(rng.uniform(1e-5, 2e-5, 56))
        values = np.exp(9e3j * times_s)[:, None] + gaussian(rng, 1, 56, 40)
        tag = {"cpi": 0, "time_s": 0.0, "times_s": times_s}
        given = Gathered(values.astype("c8"), tag, [], None), Options(max_targets=most)
        worker.send(*given)
        assert worker.answer().targets == lane.estimate(*given).targets != []
    worker.send(given[0]._replace(tag={}), given[1])
    with pytest.raises(KeyError, match="cpi"):
        worker.answer()
    worker.close()


def test_values_gathered_in_a_workers_memory_are_not_copied(monkeypatch):
    plan = FIXED.layout, "zero-fill", Options(), False
    worker, written, write = Worker(*plan), [], os.pwrite
    assert worker.answer() is None
    worker.values[:] = 1 + gaussian(np.random.default_rng(1), 1, 56, 40)
    cpi = Gathered(worker.values, {"cpi": 0, "time_s": 0.0}, [], None)
    expected = Lane(*plan).estimate(cpi._replace(values=cpi.values.copy()), Options())
    monkeypatch.setattr(os, "pwrite", lambda *given: written.append(write(*given)) or written[-1])
    worker.send(cpi, Options())
    assert worker.answer().targets == expected.targets != []
    assert sum(written) < cpi.values.nbytes / 4
    worker.close()


@pytest.mark.parametrize("method", ["refined", "zero-fill"])
def test_a_new_allocation_keeps_the_plans_and_gives_what_a_new_estimator_would(method, monkeypatch):
    rng, layout, plans = np.random.default_rng(1), SCHEDULED.layout, []
    lane, plan = Lane(layout, method, Options(), False), _native.Periodogram
    monkeypatch.setattr(_native, "Periodogram", lambda *given: plans.append(1) or plan(*given))
    for number in range(4):
        powers = (rng.random((56, 96)) < 0.5).astype("f4")
        values = (np.exp(0.3j * number * layout.x) + gaussian(rng, 1, 56, 96)).astype("c8")
        cpi = Gathered(values, {"cpi": number, "time_s": 0.0}, [(0, powers)], None)
        fresh = Lane(layout, method, Options(), False).estimate(deepcopy(cpi), Options())
        plans.clear()
        assert lane.estimate(cpi, Options()).targets == fresh.targets != []
        assert bool(plans) == (number == 0)


def test_a_worker_that_is_killed_ends_the_run_with_an_error(sent):
    def kill(report):
        if report["cpi"] == 8:
            os.kill(sent[-1]._process.pid, signal.SIGKILL)

    with pytest.raises(WorkerLostError, match="status -9"):
        reports_of(FIXED, 500, kill)


@pytest.mark.parametrize("program", ["", "/bin/false"])
def test_without_a_python_to_start_the_work_stays_in_the_block(program, sent, monkeypatch, capfd):
    monkeypatch.setattr(sys, "executable", program)
    assert len(reports_of(FIXED)) == 24 and not sent
    assert capfd.readouterr().err.count("no worker starts") == 1


def test_a_limit_on_the_size_of_files_keeps_the_work_in_the_block():
    code = f"""
import resource, sys
sys.path.insert(0, {str(Path(__file__).parent)!r}), sys.path.insert(0, {str(ROOT / "tests")!r})
import test_workers as here
here.crew.START_S, here.os.sched_getaffinity, start = 0, lambda _: {{0, 1}}, here.Worker.__init__
def limited(*given):
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, -1))
    start(*given)
here.Worker.__init__ = limited
print(len(here.reports_of(here.FIXED)))"""
    done = python(code)
    assert done.stdout.split()[-1] == "24" and "File too large" in done.stderr


def test_a_short_run_and_an_added_method_start_no_worker(monkeypatch):
    monkeypatch.setattr(Worker, "__init__", lambda *_: pytest.fail("a worker was started"))
    monkeypatch.setattr(crew, "START_S", 1e3)
    assert len(reports_of(FIXED)) == 24
    monkeypatch.setattr(crew, "START_S", 0)
    monkeypatch.setattr(estimators, "METHODS", dict(estimators.METHODS))
    monkeypatch.setattr(custom, "METHODS", estimators.METHODS)
    si.add_method("mine", lambda *_: [(40, 0)])
    grids = source(gaussian(np.random.default_rng(1), 4 * 56, 40))
    assert len(detect(grids, GridEstimator(FIXED.layout, "mine", Options()))) == 4
