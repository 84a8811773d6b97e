"""Our blocks among GNU Radio's own, as its users mix them."""

import gc
import os
import time
import weakref
from dataclasses import replace
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import analog, blocks, channels, gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.estimators.lane import Lane
from gnuradio.sparse_isac.flowgraphs.live import transceiver
from gnuradio.sparse_isac.flowgraphs.radios import Radio
from gnuradio.sparse_isac.receiver.calibration import RadioIdentity
from rigs import detect, on_air, python, reports_of, source, stream
from scenes import SMALL, C, figure

WAVEFORM = si.Waveform(SMALL, si.allocate(SMALL, active=40, seed=1))
SAMPLE_M = C / (2 * SMALL.sample_rate_hz)
PREAMBLE = """
import gc, sys, time
import numpy as np
from gnuradio import blocks, fft, gr, sparse_isac as si
num = si.Numerology(24e9, 120e3, 1000, 180, cp_samples=72)
w = si.Waveform(num, si.allocate(num, active=200))
def resident_mb():
    gc.collect()
    return int(open("/proc/self/statm").read().split()[1]) * 4096 / 1e6
"""


def sender(cpis=0, waveform=WAVEFORM):
    return si.Mapper(waveform, cpis), si.Modulator(waveform)


def echo(range_m=10, velocity_mps=0, waveform=WAVEFORM, **options):
    return si.TargetChannel(waveform, [si.Target(range_m, velocity_mps, 10)], **options)


def receiver(waveform=WAVEFORM, **options):
    return si.Demodulator(waveform), si.RefinedEstimator(waveform, false_alarms=1e-6, **options)


def ranges(report):
    return sorted(target["range_m"] for target in report["targets"])


def wait_until(holds):
    deadline = time.monotonic() + 30
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def listened(top, block, port="detections"):
    reports = []
    top.msg_connect(block, port, si.MessageSink(reports.append), "detections")
    return reports


@pytest.mark.parametrize("delay", [1, 17, 40])
@pytest.mark.parametrize("most", [None, 13])
def test_a_delay_is_a_target(delay, most):
    block = blocks.delay(8, delay)
    if most:
        block.set_max_noutput_items(most)
    reports = detect(*sender(3), echo(0), block, *receiver())
    assert [report["cpi"] for report in reports] == [0, 1, 2]
    assert [ranges(r) for r in reports] == [pytest.approx([delay * SAMPLE_M], abs=0.02)] * 3


def test_two_delays_added_are_two_targets():
    top, (mapper, modulator), add = gr.top_block(), sender(3), blocks.add_cc()
    top.connect(modulator, blocks.delay(8, 25), (add, 1))
    reports = detect(mapper, modulator, echo(5), add, *receiver(), top=top)
    assert [ranges(r) for r in reports] == [pytest.approx([5, 25 * SAMPLE_M], abs=0.05)] * 3


@pytest.mark.parametrize("delay", [None, 0, 9])
def test_gaps_between_cpis_add_no_range(delay):
    top, mux = gr.top_block(), blocks.stream_mux(8, [SMALL.cpi_samples, 20])
    top.connect(blocks.null_source(8), (mux, 1))
    between = [mux] if delay is None else [mux, blocks.delay(8, delay)]
    reports = detect(*sender(4), echo(), *between, *receiver(), top=top)
    expected_m = 10 + (delay or 0) * SAMPLE_M
    assert [ranges(report) for report in reports] == [pytest.approx([expected_m], abs=0.05)] * 4


def test_a_raised_rate_and_a_delay_beyond_the_prefix_are_named(capfd):
    with pytest.raises(ValueError, match=r"2 times its items.*Repeat"):
        detect(*sender(6), echo(), blocks.repeat(8, 2), *receiver())
    detect(*sender(2), blocks.delay(8, 100), si.OfdmRadar(WAVEFORM))
    assert "OfdmRadar: a Delay is longer than the prefix" in capfd.readouterr().err


def test_the_channel_model_is_three_samples_early():
    taps = np.zeros(21)
    taps[20] = 1
    reports = detect(*sender(4), channels.channel_model(0.01, taps=taps), *receiver())
    figure(f"channel_model: {[np.divide(ranges(r), SAMPLE_M).round(2) for r in reports]}")
    assert [ranges(r) for r in reports] == [pytest.approx([17 * SAMPLE_M], abs=0.1)] * 3


@pytest.mark.parametrize("prefix", [39, 50])
def test_a_wrong_prefix_is_named(prefix):
    other = replace(WAVEFORM, numerology=replace(SMALL, cp_samples=prefix, symbol_period_s=None))
    with pytest.raises(ValueError, match=r"prefixes differ.*same waveform"):
        detect(*sender(1), echo(), *receiver(other))


@pytest.mark.parametrize(("kept", "of"), [(1, 2), (99, 100), (128, 168)])
def test_keep_m_in_n_is_named(kept, of):
    with pytest.raises(ValueError, match="Keep M in N"):
        detect(*sender(6), echo(), blocks.keep_m_in_n(8, kept, of, 0), *receiver())


def test_a_stream_shorter_than_a_cpi_is_named(capfd):
    assert not detect(*sender(), blocks.head(8, 5000), *receiver())
    assert "before one whole CPI" in capfd.readouterr().err


class Valve(gr.sync_block):
    """Lets `most` samples pass, so that the test and not the machine's load sets the pace."""

    def __init__(self):
        super().__init__("valve", [np.complex64], [np.complex64])
        self.most = self.passed = 0

    def work(self, inputs, outputs):
        count = min(len(outputs[0]), self.most - self.passed, 1000)
        outputs[0][:count] = inputs[0][:count]
        self.passed += count
        if not count:
            time.sleep(0.001)
        return count


def run_with_locks(top, reports, valve=None):
    """Without a valve the flowgraph must be endless."""
    top.start()
    for turn in range(4):
        wanted = len(reports) + 3
        if valve:
            valve.most = valve.passed + 15 * SMALL.cpi_samples if turn < 3 else 2**60
        wait_until(lambda wanted=wanted: len(reports) >= wanted)
        if turn < 3:
            top.lock()
            top.unlock()
    valve or top.stop()
    top.wait()
    numbers = [report["cpi"] for report in reports]
    assert numbers == sorted(set(numbers))
    return numbers


def assert_moved_on(reports, first_m=10, velocity_mps=-200):
    for report in reports:
        expected_m = first_m - velocity_mps * report["cpi"] * SMALL.cpi_s
        assert ranges(report) == pytest.approx([expected_m], abs=0.06), report["cpi"]


@pytest.mark.parametrize("pilots", ["qpsk", "data"])
def test_a_simulation_and_its_recorder_and_log_carry_on_through_unlock(pilots):
    waveform, top = replace(WAVEFORM, pilots=pilots), gr.top_block()
    (mapper, modulator), (demodulator, estimator) = sender(250, waveform), receiver(waveform)
    channel, recorder = echo(10, -200, waveform), si.Recorder("run", waveform, bursts=False)
    top.connect(mapper, modulator, valve := Valve(), channel, demodulator, estimator)
    top.connect(channel, recorder)
    if waveform.varies:
        points = np.exp(0.5j * np.pi * np.random.default_rng(1).integers(4, size=9973))
        top.connect(blocks.vector_source_c(points, True), mapper, (demodulator, 1))
        top.msg_connect(mapper, "sent", recorder, "sent")
    top.msg_connect(estimator, "detections", si.DetectionLog("log.jsonl"), "detections")
    reports = listened(top, estimator)
    numbers = run_with_locks(top, reports, valve)
    assert numbers[-1] == 249 and len(numbers) > 100 and not recorder.error
    assert len(Path("log.jsonl").read_text().splitlines()) == len(numbers)
    replayed = reports_of("replay", "run.sigmf-meta", "--false-alarms", 1e-6)
    assert replayed[-1]["cpi"] == 249
    assert_moved_on(reports + replayed)


@pytest.mark.parametrize("through_channel", [False, True])
def test_an_untagged_stream_keeps_its_alignment_through_unlock(through_channel):
    top, channel = gr.top_block(), [echo(10, -200)]
    samples = stream(*sender(200), *channel * (not through_channel))
    demodulator, estimator = receiver()
    top.connect(
        source(samples), valve := Valve(), *channel * through_channel, demodulator, estimator
    )
    reports = listened(top, estimator)
    numbers = run_with_locks(top, reports, valve)
    assert numbers[-1] == 199 and len(numbers) > 100
    assert_moved_on(reports)


def test_noise_on_the_first_input_of_add_does_not_mislead_the_count():
    top, add, (demodulator, estimator) = gr.top_block(), blocks.add_cc(), receiver()
    noise = analog.noise_source_c(analog.GR_GAUSSIAN, 1e-4)
    noise.set_min_output_buffer(2**15)  # So it loses more items than the signal does.
    top.connect(noise, add, demodulator, estimator)
    top.connect(source(stream(*sender(200), echo(10, -200))), valve := Valve(), (add, 1))
    reports = listened(top, estimator)
    assert run_with_locks(top, reports, valve)[-1] >= 198
    assert_moved_on(reports)


@pytest.mark.parametrize("delay", [0, 9])
def test_a_delay_that_unlock_empties_is_warned_of(delay, capfd):
    top, radar = gr.top_block(), si.OfdmRadar(WAVEFORM)
    top.connect(*sender(250), valve := Valve(), blocks.delay(8, delay), echo(), radar)
    run_with_locks(top, listened(top, radar), valve)
    assert ("past samples that delay kept" in capfd.readouterr().err) == bool(delay)


def test_blocks_that_are_swapped_out_under_the_lock_are_freed():
    top, channel, sent, old = gr.top_block(), echo(), sender(), []
    demodulator, estimator = receiver()
    sink = si.MessageSink((reports := []).append)
    top.connect(*sent, channel, demodulator, estimator)
    top.msg_connect(estimator, "detections", sink, "detections")
    top.start()
    for _ in range(5):
        wanted = len(reports) + 2
        wait_until(lambda wanted=wanted: len(reports) >= wanted)
        top.lock()
        top.msg_disconnect(estimator, "detections", sink, "detections")
        top.disconnect(demodulator, estimator)
        old.append(weakref.ref(estimator))
        estimator = receiver()[1]
        top.connect(demodulator, estimator)
        top.msg_connect(estimator, "detections", sink, "detections")
        gc.collect()
        top.unlock()
    top.stop()
    top.wait()
    gc.collect()
    assert [block() is None for block in old] == [True] * 4 + [False]


def test_disconnecting_one_branch_keeps_the_others():
    top, ends = gr.top_block(), (blocks.null_source(4), blocks.null_sink(4))
    mappers = [si.Mapper(WAVEFORM, 1) for _ in range(20)]
    while mappers:  # Python forgets each sink at once, and may give the next one its id.
        top.connect(mappers.pop(), blocks.null_sink(8 * 101))
    mapper, debug = si.Mapper(WAVEFORM, 1), blocks.message_debug()
    strobe = blocks.message_strobe(pmt.PMT_T, 10)
    top.connect(mapper, sink := blocks.vector_sink_c(101))
    top.connect(*ends)
    top.msg_connect(strobe, "strobe", debug, "store")
    top.disconnect(*ends)
    top.msg_disconnect(src=strobe, srcport="strobe", dst=debug, dstport="store")
    gc.collect()
    top.run()
    assert len(sink.data()) == 48 * 101


def test_a_stopped_run_gets_its_last_reports_and_the_next_run_none_of_them():
    top, channel = gr.top_block(), echo()
    radar = si.OfdmRadar(WAVEFORM, track=si.Tracker(confirm_hits=1), false_alarms=1e-6)
    top.connect(*sender(), channel, radar)
    reports = listened(top, radar)
    for range_m in (5, 15, 25, 35):
        channel.set_targets([si.Target(range_m, 0, 10)])
        reports.clear()
        top.start()
        wait_until(lambda: len(reports) > 5)
        top.stop()
        top.wait()
        assert [report["cpi"] for report in reports] == list(range(len(reports)))
        assert [round(track["range_m"]) for track in reports[0]["tracks"]] == [range_m]
    assert (radar.skipped, radar.unpublished, radar.status) == (0, 0, None)


@pytest.mark.parametrize("timed", [True, False])
def test_a_radio_carries_on_through_unlock(timed):
    num = si.Numerology(24e9, 15e3, 100, 64, cp_samples=24)
    waveform = si.Waveform(num, si.allocate(num, active=40))
    radio = si.EmulatedRadio(waveform, [si.Target(900, 30, 0)], timestamps=timed, hold_range=True)
    identity = RadioIdentity("", "", num.sample_rate_hz, num.sample_rate_hz, 24e9)
    top, aligner, _ = transceiver(Radio(radio, radio, identity, timed, True), waveform, None, 0, 30)
    estimator = si.RefinedEstimator(waveform, remove_static=True, false_alarms=1e-6)
    top.connect(aligner, estimator)
    reports = listened(top, estimator)
    numbers = run_with_locks(top, reports)
    assert len(numbers) >= 12
    assert all(ranges(report) == pytest.approx([900], abs=8) for report in reports)


def test_blas_has_one_thread_while_a_block_runs_and_its_own_again_afterwards():
    code = """
from threadpoolctl import threadpool_info, threadpool_limits
def threads(_=None):
    print(min(each["num_threads"] for each in threadpool_info()))
threadpool_limits(2)
top, radar = gr.top_block(), si.ofdm_radar(w)
top.connect(si.mapper(w, 1), si.modulator(w), si.target_channel(w), radar)
top.msg_connect(radar, "detections", si.message_sink(threads), "detections")
top.run()
threads()
"""
    assert python(PREAMBLE + code).stdout.split() == ["1", "2"]


def test_a_new_start_begins_afresh_and_prints_nothing():
    done = python(
        PREAMBLE
        + """
top, radar, seen = gr.top_block(), si.ofdm_radar(w), []
top.connect(si.mapper(w, 2), si.modulator(w), si.target_channel(w), radar)
top.msg_connect(radar, "detections", si.message_sink(lambda r: seen.append(r["cpi"])), "detections")
for _ in range(3):
    top.run()
print(seen)
"""
    )
    assert (done.stdout, done.stderr) == ("[0, 1, 0, 1, 0, 1]\n", "")


def test_a_subscriber_that_has_ended_starves_no_other():
    top, (demodulator, estimator) = gr.top_block(), receiver()
    ended = blocks.message_debug()
    short = si.Mapper(WAVEFORM, 1)
    top.connect(short, blocks.null_sink(8 * 101))
    top.msg_connect(short, "sent", ended, "store")  # It ends with this, its first sender.
    top.connect(*sender(300), echo(), demodulator, estimator)
    top.msg_connect(estimator, "detections", ended, "store")
    reports = listened(top, estimator)
    si.run(top)
    assert len(reports) == 300 and estimator.unpublished > 100
    assert ended.nmsgs(pmt.intern("store")) <= 64


class Wrapped(gr.hier_block2):
    """A user's own, which keeps no reference to its parts."""

    def __init__(self, waveform):
        gr.hier_block2.__init__(self, "wrapped", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
        self.message_port_register_hier_out("detections")
        estimator = si.ZeroFillEstimator(waveform)
        self.connect(self, si.Demodulator(waveform), estimator)
        self.msg_connect(estimator, "detections", self, "detections")


def test_a_queue_stays_short_behind_a_users_hierarchical_block():
    top, wrapped, queued = gr.top_block(), Wrapped(WAVEFORM), []

    def slowly(_):
        time.sleep(0.5 * (len(queued) == 1))
        queued.append(sink.nmsgs(pmt.intern("detections")))

    sink = si.MessageSink(slowly)
    top.connect(*sender(400), echo(), wrapped)
    top.msg_connect(wrapped, "detections", sink, "detections")
    si.run(top)
    assert len(queued) == 400 and max(queued) <= 64


def test_flowgraphs_leave_no_memory_behind():
    import inspect

    done = python(
        PREAMBLE
        + inspect.getsource(Wrapped)
        + """
for run in range(16):
    top, wrapped = gr.top_block(), Wrapped(w)
    top.connect(si.Mapper(w, 4), si.Modulator(w), si.TargetChannel(w), wrapped)
    top.msg_connect(wrapped, "detections", blocks.message_debug(), "store")
    top.run()
    del top, wrapped
    print(resident_mb())
"""
    )
    sizes = np.array(done.stdout.split(), float)
    figure(f"MB after each flowgraph: {sizes.round()}")
    assert sizes[-4:].min() - sizes[3:7].min() < 15


def test_stock_fft_blocks_do_not_change_the_channels_bits():
    code = """
import hashlib
top, sink = gr.top_block(), blocks.vector_sink_c()
top.connect(si.Mapper(w, 1), si.Modulator(w), si.TargetChannel(w, [si.Target(30.3, 9, 0)]), sink)
top.run()
print(hashlib.sha256(np.array(sink.data()).tobytes()).hexdigest())
"""
    stock = "[fft.fft_vcc(n, way, []) for n in (256, 1024, 2048) for way in (True, False)]"
    assert python(PREAMBLE + code).stdout == python(PREAMBLE + stock + code).stdout


@pytest.mark.parametrize("kind", [si.zero_fill_estimator, si.refined_estimator, si.ofdm_radar])
def test_setters_act_while_running(kind):
    top, block = gr.top_block(), kind(WAVEFORM, false_alarms=1e-6)
    channel = si.TargetChannel(
        WAVEFORM, [si.Target(10, 0, 5), si.Target(30, 500, 0)], hold_range=True
    )
    top.connect(*sender(), channel, *[si.Demodulator(WAVEFORM)] * (kind is not si.OfdmRadar), block)
    reports = listened(top, block)
    top.start()
    try:
        for change, expected in (
            (lambda: None, [10, 30]),
            (lambda: block.set_max_targets(1), [30]),
            (lambda: block.set_max_targets(9), [10, 30]),
            (lambda: channel.set_leakage_db(8), [0, 10, 30]),
            (lambda: block.set_remove_leakage(True), [10, 30]),
            (lambda: block.set_remove_static(True), [30]),
        ):
            change()
            wait_until(
                lambda expected=expected: reports
                and sorted(round(r) % 156 for r in ranges(reports[-1])) == expected
            )
        with pytest.raises(ValueError, match="false_alarms"):
            block.set_false_alarms(-1)
        block.set_false_alarms(50)
        wait_until(lambda: len(reports[-1]["targets"]) > 3)
    finally:
        top.stop()
        top.wait()


@pytest.mark.parametrize("scheduler", [None, si.Scheduler(0.15, 1, 12, 4)])
def test_each_map_has_as_many_rows_as_the_waveform_says(scheduler):
    waveform = si.Waveform(SMALL, np.ones(101), scheduler=scheduler)
    chain = si.Mapper(waveform, 12), echo(30, 500, waveform, mode="grid", hold_range=True)
    block = si.RefinedEstimator(waveform, output="map")
    maps = stream(*chain, block, width=waveform.range_bins, kind="f").reshape(
        12, waveform.doppler_bins, -1
    )
    rows = maps.max(axis=2).argmax(axis=1) / waveform.doppler_bins - 0.5
    assert rows * C / (2 * 24e9 * SMALL.symbol_period_s) == pytest.approx([500] * 12, abs=40)


def test_the_radar_block_behind_a_radio_gives_tracks_and_the_grid():
    top, radar = (
        gr.top_block(),
        si.OfdmRadar(WAVEFORM, source="radio", track=True, grid_output=True, remove_static=True),
    )
    timer, sink = si.BurstTimer(WAVEFORM), blocks.vector_sink_c(WAVEFORM.width)
    radio = si.EmulatedRadio(WAVEFORM, [si.Target(30, 300, 0)], paced=False)
    top.connect(*sender(8), timer, radio, radar, sink)
    top.msg_connect(radar, "clock", timer, "clock")
    reports = listened(top, radar)
    si.run(top)
    (track,) = reports[-1]["tracks"]
    assert track["range_m"] == pytest.approx(30, abs=0.3) and len(sink.data()) == 8 * 48 * 40


@pytest.mark.wall_clock
@pytest.mark.parametrize("slow_part", ["estimator", "subscriber"])
def test_a_slow_estimator_skips_cpis_and_never_costs_the_radio_a_sample(
    slow_part, capfd, monkeypatch
):
    """It takes longer than the radio's buffer lasts."""
    num = si.Numerology(24e9, 3e3, 50, 32, cp_samples=8)
    waveform, target = si.Waveform(num, si.allocate(num, active=30)), si.Target(2000, 2, 5)
    pauses_s, estimate = {"estimator": [0.8] * 2, "subscriber": [1.6]}[slow_part], Lane.estimate

    def pause(part):
        time.sleep(pauses_s.pop() if part == slow_part and pauses_s else 0)

    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0})  # A worker would not pause.
    monkeypatch.setattr(Lane, "estimate", lambda *given: pause("estimator") or estimate(*given))
    options = {"remove_static": True}, "qpsk", False, lambda _: pause("subscriber")
    _, status = on_air(waveform, [target], 200, *options, waits=False, buffer_s=0.3)
    assert status["skipped"] > 10 and not status["overflows"]
    assert status["reported"] + status["skipped"] + status["dropped"] == 200
    assert capfd.readouterr().err.count("slower than the radio") == 1
