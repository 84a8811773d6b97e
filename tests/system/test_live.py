"""Alignment on the emulated radio. SPARSE_ISAC_FULL_SIZE=1 runs these at the paper's size."""

import os
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.flowgraphs.calibrate import calibrate, sounding
from gnuradio.sparse_isac.flowgraphs.live import transceiver
from gnuradio.sparse_isac.flowgraphs.radios import Radio
from gnuradio.sparse_isac.receiver.calibration import RadioIdentity
from gnuradio.sparse_isac.receiver.response import Source
from rigs import detect, resident_mb, source, tag
from scenes import PAPER_CP, C, figure

FULL_SIZE = bool(os.environ.get("SPARSE_ISAC_FULL_SIZE"))
NUM = PAPER_CP if FULL_SIZE else si.Numerology(24e9, 120e3, 250, 64, cp_samples=24)
WAVEFORM = si.Waveform(NUM, si.allocate(NUM, active=200 if FULL_SIZE else 80, seed=1))
RATE_HZ = NUM.sample_rate_hz
PERIOD = NUM.cpi_samples + max(NUM.symbol_samples, 512)
CELL_M = C / (2 * 120e3 * NUM.subcarriers)
TARGET = si.Target(61.3, 25, -10)
both_ways = pytest.mark.parametrize("timed", [True, False], ids=["timestamps", "no timestamps"])


def radio(timed, waveform=WAVEFORM, targets=(TARGET,), **flaws):
    block = si.EmulatedRadio(
        waveform, targets, timestamps=timed, hold_range=True, paced=False, **flaws
    )
    return Radio(block, block, RadioIdentity("emulated", "", RATE_HZ, RATE_HZ, 24e9), timed, True)


def calibrated(timed, reflector=None, reflector_m=None):
    full = sounding(WAVEFORM)
    device = radio(timed, full, [reflector] if reflector else [], seed=99)
    return calibrate(device, full, Source(reflector_m), 20, 30)


def live(device, calibration, cpis, on_report, waveform=WAVEFORM, **options):
    top, aligner, _ = transceiver(device, waveform, calibration, cpis, 30)
    estimator = si.RefinedEstimator(
        waveform, **{"remove_leakage": True, "false_alarms": 1e-5} | options
    )
    top.connect(aligner, estimator)
    top.msg_connect(estimator, "detections", si.MessageSink(on_report), "detections")
    return top, aligner


def ranges(reports):
    assert all(len(report["targets"]) == 1 for report in reports)
    return np.array([report["targets"][0]["range_m"] for report in reports])


@both_ways
def test_the_range_is_right_at_every_restart(timed):
    calibration, reports = calibrated(timed), []
    assert calibration.leakage_delay_samples == (pytest.approx(165.4, abs=0.01) if timed else None)
    frequencies = (np.arange(NUM.subcarriers) - NUM.subcarriers // 2) / NUM.fft_size
    droop = 1 - (1 - 10**-0.1) * np.sin(np.pi * frequencies) ** 2
    np.testing.assert_allclose(calibration.response, droop / droop.mean(), atol=0.02)
    top, _ = live(radio(timed), calibration, 0, reports.append)
    worst = 0
    for _ in range(5):
        reports.clear()
        top.start()
        deadline = time.monotonic() + 30
        while len(reports) < 14 and time.monotonic() < deadline:
            time.sleep(0.01)
        top.stop()
        top.wait()
        # What was being estimated when the last run stopped is delivered first.
        numbers = [report["cpi"] for report in reports]
        assert numbers[numbers.index(0) :][:10] == list(range(10))
        worst = max(worst, np.abs(ranges(reports) - 61.3).max() / CELL_M)
    figure(f"timestamps {timed}: worst range error over 5 restarts {worst:.3f} cells")
    assert worst < 0.1


@pytest.mark.parametrize("reflector_db", [15, 36])
def test_a_reflector_sets_range_zero_whichever_is_stronger(reflector_db):
    # The antennas' cables add 7 m to every echo but the leakage.
    calibration, reports = calibrated(True, si.Target(57, 0, reflector_db), 50), []
    assert calibration.leakage_delay_samples == pytest.approx(165.4, abs=0.02)
    si.run(live(radio(True), calibration, 10, reports.append)[0])
    assert ranges(reports) == pytest.approx([61.3 - 7] * 10, abs=0.1 * CELL_M)


def scripted_faults(timed, rng):
    """50 faults, and the stretch of the transmission that each spoils, in CPIs."""
    faults, spoilt, paused = [], [], 0
    for slot in range(50):
        kind = rng.choice(["overflow", "overflow", "underflow", "late"])
        start = 20 * slot + rng.uniform(2, 8)
        length = max(round(PERIOD * 10 ** rng.uniform(-5, 0.9)), 1) / PERIOD
        faults.append(
            si.Fault(str(kind), (start + paused) * PERIOD / RATE_HZ, length * PERIOD / RATE_HZ)
        )
        pauses = kind != "overflow" and not timed
        paused += length * pauses
        late = 165.4 / PERIOD * (kind == "overflow")
        spoilt.append((start - late, start - late + length * (not pauses), length * PERIOD))
    return faults, spoilt


@both_ways
def test_1000_cpis_with_50_faults(timed):
    faults, spoilt = scripted_faults(timed, np.random.default_rng(int(os.environ.get("SEED", "1"))))
    reports = []
    top, aligner = live(radio(timed, faults=faults), calibrated(timed), 1000, reports.append)
    si.run(top)
    status, numbers, errors = (
        aligner.status,
        {report["cpi"] for report in reports},
        ranges(reports) - 61.3,
    )
    assert (
        status["reported"] == len(reports) == len(numbers)
        and status["reported"] + status["dropped"] == 1000
    )
    touched, lost_after = set(), []
    for start, end, _ in spoilt:
        touched |= set(range(int(start), int(end) + 1))
        back = int(end) + 1
        lost_after.append(next(n for n in range(back, 1000) if n in numbers) - back)
        touched |= set(range(back, back + lost_after[-1]))
    # A short fault costs symbols, and not its CPI.
    assert np.mean([int(start) in numbers for start, end, _ in spoilt if end - start < 0.05]) > 0.8
    figure(
        f"timestamps {timed}: {status}; whole CPIs lost after a fault {max(lost_after)}; range"
        f" error {np.abs(errors).max() / CELL_M:.3f} cells at worst, mean"
        f" {errors.mean() / CELL_M:.4f}"
    )
    # A timed stream that has been shifted is opened anew, which costs what was in the buffers.
    assert max(lost_after) <= (12 if timed else 2)
    assert len(set(range(1000)) - numbers - touched) <= 60 * timed
    assert (
        np.abs(errors).max() < 0.1 * CELL_M
        and abs(errors[:100].mean() - errors[-100:].mean()) < 0.01 * CELL_M
    )
    kinds = [fault.kind for fault in faults]
    assert status["underflows"] == kinds.count("underflow") + kinds.count("late") * (not timed)
    assert (status["late_bursts"] >= kinds.count("late")) == timed
    assert status["overflows"] == kinds.count("overflow") * timed


@pytest.mark.parametrize(("timed", "cpis"), [(True, 10_000), (False, 3000)])
@pytest.mark.long
def test_memory_is_flat_with_a_slow_consumer(timed, cpis):
    num = NUM if FULL_SIZE else si.Numerology(24e9, 120e3, 60, 32, cp_samples=8)
    waveform, sizes = si.Waveform(num, si.allocate(num, active=num.subcarriers // 3)), []

    def slowly(report):
        if (report["cpi"] + 1) % (cpis // 10) == 0:
            sizes.append(resident_mb())
            time.sleep(0.6)

    device = radio(timed, waveform)
    top, aligner, _ = transceiver(device, waveform, None, cpis, 30)
    estimator, sink = si.ZeroFillEstimator(waveform, remove_static=True), si.MessageSink(slowly)
    top.connect(aligner, estimator)
    top.msg_connect(estimator, "detections", sink, "detections")
    si.run(top)
    figure(f"resident MB at each {cpis // 10} CPIs: {np.round(sizes, 1)}")
    assert len(sizes) == 10 and max(sizes[2:]) - sizes[1] < 3 and not estimator.unpublished


def test_a_slow_consumer_holds_the_flowgraph_back():
    top, estimator, queued = gr.top_block(), si.ZeroFillEstimator(WAVEFORM), []
    sink = si.MessageSink(
        lambda _: (time.sleep(0.01), queued.append(sink.nmsgs(pmt.intern("detections"))))
    )
    top.connect(si.Mapper(WAVEFORM, 200), si.TargetChannel(WAVEFORM, mode="grid"), estimator)
    top.msg_connect(estimator, "detections", sink, "detections")
    si.run(top)
    assert len(queued) == 200 and max(queued) <= 64


@both_ways
@pytest.mark.parametrize(
    ("allocation", "leakage_db"),
    [
        ({"kind": "comb", "step": 4}, 30),
        ({"kind": "prs", "step": 12}, 30),
        ({"kind": "contiguous", "active": 120}, 30),
        ({"active": 80, "symbol_step": 8}, 30),
        ({"active": 80}, 0),
        ({"active": 80}, 55),
    ],
)
def test_other_allocations_and_leakage_levels_lock(timed, allocation, leakage_db):
    waveform, reports = si.Waveform(NUM, si.allocate(NUM, **allocation)), []
    device = radio(
        timed,
        waveform,
        [si.Target(61.3, 25, min(leakage_db - 10, 0))],
        leakage_db=leakage_db,
        droop_db=0,
    )
    si.run(live(device, None, 12, reports.append, waveform)[0])
    assert ranges(reports) == pytest.approx([61.3] * 12, abs=0.2 * CELL_M)


def test_clipping_is_counted_and_never_reported():
    reports = []
    top, aligner = live(radio(True, level_dbfs=0), None, 10, reports.append)
    si.run(top)
    assert not reports and aligner.status["clipped"] >= 10 and aligner.status["dropped"] == 10


def test_pilots_that_cannot_be_locked_on_are_refused():
    with pytest.raises(ValueError, match="alike"):
        si.FrameAligner(si.Waveform(NUM, WAVEFORM.mask, "ones"))


def test_another_rate_is_refused():
    with pytest.raises(ValueError, match="set spacing_hz to 100000"):
        detect(
            source(np.ones(99), [tag(0, "rx_rate", 1e5 * NUM.fft_size)]),
            si.FrameAligner(WAVEFORM),
            si.RefinedEstimator(WAVEFORM),
        )


class Mute(gr.sync_block):
    def __init__(self):
        super().__init__("mute", None, [np.complex64])

    def work(self, inputs, outputs):
        return 0


def test_a_stalled_stream_is_reported():
    device = radio(False)._replace(sink=blocks.null_sink(8), source=Mute(), reports=False)
    with pytest.raises(RuntimeError, match="stalled"):
        si.run(live(device, None, 0, None)[0])
