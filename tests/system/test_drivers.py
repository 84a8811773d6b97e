"""The commands and the shipped flowgraphs through the stock gr-uhd and gr-soapy blocks, on the
virtual radio. Its clock is slowed, so that a busy machine keeps up."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from rigs import ROOT, cli, reports_of, started
from scenes import figure

# They run on the wall clock, and the device must be compiled first.
pytestmark = [pytest.mark.long, pytest.mark.wall_clock]

RUN = ROOT / "tests/virtual_radio/run"
CARRIERS_HZ = {"b210": 5.8e9, "x310": 5.8e9, "pluto": 2.45e9}
SPEEDS = {"b210": 0.15, "x310": 0.05, "pluto": 0.5}
# As tests/virtual_radio/README.md gives them.
SCALES, DELAYS = {"b210": 1, "x310": 0.4, "pluto": 5}, {"b210": 61.3, "x310": 43.7}
ECHOES = (60, 4, 20), (130, 7, -30)
MOVERS = "--remove-static", "--false-alarms", 1e-6, "--json"


@pytest.fixture(scope="module", autouse=True)
def built():
    done = subprocess.run([RUN, "b210", "--version"], capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip(done.stderr)
    assert done.returncode == 0, done.stderr


def environment(model, settings=""):
    usual = f"speed={SPEEDS[model]},log=device.log,air={Path.cwd()}/air"
    return os.environ | {"VIRTUAL_RADIO": f"{settings},{usual}", "QT_QPA_PLATFORM": "offscreen"}


def command(model, name, *flags, preset=None):
    radio = "--preset", preset or model, "--carrier-hz", CARRIERS_HZ[model]
    return [str(part) for part in (RUN, model, name, *(radio * (name != "python")), *flags)]


def run(model, *arguments, settings="", status=0, preset=None):
    options = {"capture_output": True, "text": True, "env": environment(model, settings)}
    done = subprocess.run(command(model, *arguments, preset=preset), timeout=200, **options)
    assert done.returncode == status and "Traceback" not in done.stderr, done.stderr[-3000:]
    assert "vanish" in settings or is_silent()
    return done


def is_silent():
    log = Path("device.log").read_text() if Path("device.log").exists() else ""
    return re.findall(r"transmitter (on|off)", log)[-1:] != ["on"]


def reports_in(text):
    return [json.loads(line) for line in text.splitlines() if line.startswith("{")]


def assert_in_place(reports, model, least, speed_error=0.0):
    """Both echoes and nothing else. Without a time, a range can be anywhere on its way."""
    found = turning = 0
    for report in reports:
        targets = sorted(report["targets"], key=lambda target: target["range_m"])
        targets = [t for t in targets if abs(t["velocity_mps"]) > 0.5 or t["range_m"] > 20]
        time_s = sum(report["device_time"]) if "device_time" in report else None
        turns = any(abs(abs(t["velocity_mps"]) - 5.5) > 2 for t in targets) or len(targets) > 2
        if turns and model == "pluto":  # The echoes turn back within two CPIs of each 6 s.
            continue
        if time_s and abs((time_s + 1.5) % 3 - 1.5) < 0.02:  # The echoes turn back.
            turning += 1
            continue
        assert len(targets) == 2, report
        found += 1
        for target, (range_m, speed_mps, angle_deg) in zip(targets, ECHOES, strict=True):
            away_m = 0 if time_s is None else speed_mps * (abs(time_s % 6 - 3) - 1.5)
            slack_m = 1.5 * speed_mps * (time_s is None) + 0.1 + 5 * target["range_std_m"]
            assert target["range_m"] == pytest.approx(range_m * SCALES[model] + away_m, abs=slack_m)
            slack_mps = 0.05 + speed_error * speed_mps + 5 * target["velocity_std_mps"]
            assert abs(target["velocity_mps"]) == pytest.approx(speed_mps, abs=slack_mps)
            assert time_s is None or (target["velocity_mps"] > 0) == (time_s % 6 < 3)
            assert target["angle_deg"] is None or abs(target["angle_deg"] - angle_deg) < 2
    assert found >= least and found + turning >= len(reports) - 2


def test_the_device_refuses_to_open_where_an_interface_is_up():
    code = """
import fcntl, socket, struct
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH22x", b"lo", 1))  # Only its own loopback.
from gnuradio import soapy
soapy.source("driver=plutosdr", "fc32", 1, "", "", [""], [""])
"""
    arguments = command("pluto", "python", "-c", code)
    done = subprocess.run(arguments, capture_output=True, text=True, env=environment("pluto"))
    assert done.returncode and "no network interface is up" in done.stderr


def test_doctor_finds_both_drivers():
    lines = subprocess.check_output([RUN, "b210", "doctor"], text=True)
    assert re.search(r"ok +gr-uhd", lines) and re.search(r"ok +gr-soapy", lines)


@pytest.mark.parametrize("model", SPEEDS)
def test_calibrate_then_live_with_a_recording_then_replay(model):
    printed = run(model, "calibrate", "--cpis", 5).stdout
    if model in DELAYS:
        delay = float(re.search(r"leakage: ([\d.]+) samples", printed)[1])
        assert delay == pytest.approx(DELAYS[model], abs=0.02)
    done = run(model, "live", "--cpis", 12, "--record", "run", *MOVERS)
    assert "using the calibration" in done.stderr
    assert_in_place(live := reports_in(done.stdout), model, 6)
    again = {report["cpi"]: report for report in reports_of("replay", "run.sigmf-meta")}
    for report in live:
        ranges_m = ([t["range_m"] for t in r["targets"]] for r in (report, again[report["cpi"]]))
        assert next(ranges_m) == pytest.approx(next(ranges_m), abs=0.05)


def test_two_antennas_on_a_b210():
    done = run("b210", "live", "--cpis", 20, *MOVERS, preset="b210x2")
    assert_in_place(reports := reports_in(done.stdout), "b210", 8)
    assert reports[-1]["targets"][0]["angle_deg"] is not None


@pytest.mark.parametrize("split", ["subcarrier", "turns"])
def test_two_transmit_channels_on_a_b210(split):
    options = {"preset": "b210x2x2", "settings": "speed=0.1"}
    run("b210", "calibrate", "--reflector-m", 150, "--cpis", 4, **options)
    done = run("b210", "live", "--cpis", 16, "--split", split, *MOVERS, **options)
    assert_in_place(reports := reports_in(done.stdout), "b210", 6)
    assert "using the calibration" in done.stderr
    alone = reports_in(run("b210", "live", "--cpis", 12, *MOVERS, preset="b210x2").stdout)
    # Four in a line have a bound 2.2 times as low as two, at the same SNR.
    bars = [
        np.median([t["angle_std_deg"] * 10 ** (t["snr_db"] / 20) for t in fainter])
        for fainter in ([report["targets"][-1] for report in own] for own in (alone, reports))
    ]
    figure(f"{split}: the angle's bar is {bars[0] / bars[1]:.2f} times as low as with one")
    assert bars[0] > 1.5 * bars[1]


def test_an_x310_keeps_its_phases_from_the_calibration_to_the_run():
    # Two channels start 0.1 s late, which on a still slower clock would count as a stall.
    antennas, slower = ("--antennas-m", "uniform:2"), "speed=0.065"
    run("x310", "calibrate", *antennas, "--keeps-phases", "--cpis", 3, settings=slower)
    done = run("x310", "live", *antennas, "--cpis", 6, *MOVERS, settings=slower)
    assert_in_place(reports_in(done.stdout), "x310", 3)


def test_one_radio_sends_and_another_receives_until_ctrl_c():
    options = {"env": environment("b210"), "stderr": subprocess.PIPE}
    with started(*command("b210", "live", "--transmit-only"), **options) as sender:
        next(line for line in sender.stderr if "sending" in line)
        arguments = command("b210", "live", "--receive-only", "--cpis", 20, *MOVERS)
        done = subprocess.run(arguments, capture_output=True, text=True, env=options["env"])
        sender.send_signal(signal.SIGINT)
        assert sender.wait(30) == done.returncode == 0 and is_silent(), done.stderr
    assert_in_place(reports_in(done.stdout), "b210", 8)
    offset_hz = float(re.search(r"carrier offset of (\S+) Hz", done.stderr)[1])
    assert offset_hz == pytest.approx(1.5e-6 * 5.8e9, abs=5)


@pytest.mark.parametrize("model", SPEEDS)
def test_ctrl_c_ends_a_run_with_its_log_whole(model):
    arguments = command(model, "live", "--log", "log.jsonl", *MOVERS)
    with started(*arguments, env=environment(model), stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert len(process.communicate(timeout=30)) and process.returncode == 0
    assert_in_place(reports_in(Path("log.jsonl").read_text()), model, 1)
    assert is_silent()


@pytest.mark.parametrize(
    ("model", "fault", "cpis"),
    [
        ("b210", "underflow=0.1:0.04,overflow=0.5:0.013", 65),
        ("x310", "underflow=0.02:0.02,speed=0.08", 110),
        ("x310", "overflow=0.05:0.001", 40),
        ("pluto", "underflow=0.3:0.05,overflow=0.9:0.1", 25),
    ],
)
def test_it_recovers_from_a_fault(model, fault, cpis):
    done = run(model, "live", "--cpis", cpis, *MOVERS, settings=fault)
    assert_in_place(reports := reports_in(done.stdout), model, cpis // 5)
    assert reports[-1]["cpi"] > cpis - 8 and len(reports) < cpis
    assert re.search("underflow|overflow", Path("device.log").read_text())


@pytest.mark.parametrize(
    ("model", "fault", "words"),
    [
        ("b210", "vanish=0.1", "the device does not answer"),
        ("b210", "stop=0.1", "the stream has stalled"),
        ("x310", "vanish=0.05", "does not answer|stalled"),
        ("pluto", "vanish=0.5", "the stream has stalled"),
    ],
)
def test_a_radio_that_is_gone_ends_the_run_with_its_files_whole(model, fault, words):
    outputs = "--log", "log.jsonl", "--record", "run"
    done = run(model, "live", *outputs, *MOVERS, settings=fault, status=1)
    assert re.search(words, done.stderr) and len(done.stderr.splitlines()) < 20
    assert_in_place(reports_in(Path("log.jsonl").read_text()), model, 1)
    assert_in_place(reports_of("replay", "run.sigmf-meta"), model, 1)


@pytest.mark.parametrize(
    ("model", "flags", "status", "words"),
    [
        ("b210", ["--rx-gain-db", 80], 2, "takes 0 to 76"),
        ("pluto", ["--tx-gain-db", -3], 2, "takes 0 to 89"),
        ("b210", ["--rx-antenna", "RX9"], 1, "no antenna RX9"),
        ("x310", ["--clock-hz", 1e8], 1, "no such master clock"),
        ("pluto", [], 0, "runs at 3000000 S/s, not 2560000"),
        ("b210", ["--clock-hz", 32e6], 0, "runs at 16000000"),
    ],
)
def test_what_the_radio_cannot_do_is_said(model, flags, status, words):
    done = run(model, "live", "--cpis", 4, *flags, *MOVERS, status=status)
    assert words in done.stderr
    assert_in_place(reports_in(done.stdout), model, 0 if status else 1)


def test_a_frequency_that_the_chip_refuses_is_noticed():
    Path("scene.toml").write_text("[waveform]\ncarrier_hz = 5.8e9\nspacing_hz = 1e4\n")
    arguments = [RUN, "pluto", "live", "--scene", "scene.toml"]
    done = subprocess.run(arguments, capture_output=True, text=True, env=environment("pluto"))
    assert done.returncode == 2 and "--tuned-hz" in done.stderr


# Runs a generated program's own main(), and turns its knobs between the reports.
WATCH = """
import importlib, json, sys
from gnuradio import sparse_isac as si
from PyQt5 import QtCore
sys.path.insert(0, ".")
program = importlib.import_module(sys.argv.pop())
class Watched(getattr(program, program.__name__)):
    def __init__(self):
        super().__init__()
        self.reports = []
        sink = si.MessageSink(self.reports.append)
        self.msg_connect(self.refined, "detections", sink, "detections")
        self.refined.set_remove_static(True), self.refined.set_false_alarms(1e-6)
    def show(self):
        super().show()
        steps = self.steps()
        self.watch = QtCore.QTimer(timeout=lambda: next(steps, True) and self.close())
        self.watch.start(50)
    def steps(self):
        gain = getattr(self, "set_rx_gain_db", lambda db: self.source.set_gain(0, db))
        for change in lambda: gain(26), lambda: self.set_tuned_hz(self.tuned_hz + 2e7), list:
            wanted = len(self.reports) + 10
            while len(self.reports) < wanted:
                yield
            change()
        print(*map(json.dumps, self.reports), sep="\\n")
program.main(Watched)
"""


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("usrp", "b210"),
        ("b210_two_antennas", "b210"),
        ("b210_two_by_two", "b210"),
        ("soapy_pluto", "pluto"),
    ],
)
def test_a_shipped_flowgraph_through_a_gain_change_and_a_retune(name, model):
    cli("grc", "--compile", ".", ROOT / f"examples/{name}.grc")
    done = run(model, "python", "-c", WATCH, name)
    assert_in_place(reports_in(done.stdout), model, 28, speed_error=0.01)
    assert Path("device.log").read_text().count(f"tuned {CARRIERS_HZ[model] + 2e7:.0f}") >= 2
    assert model == "pluto" or "velocities are off by +0.3%" in done.stderr


def checked(model, *flags, **options):
    flags = "--starts", 2, "--seconds", 0.2, "--tx-gain-db", *flags
    lines = run(model, "check", *flags, **options).stdout
    return lines, json.loads(Path("radio-check.json").read_text())["starts"]


def test_check_measures_what_the_wire_has():
    lines, starts = checked("b210", 0, settings="jitter_deg=1,speed=0.15")
    assert "CHANGE" not in lines and "sustains" in lines and len(starts) == 2
    for start in starts:
        assert start["delay_samples"] == pytest.approx(DELAYS["b210"], abs=0.02)
        assert 0.6 < start["jitter_deg"] < 1 and not start["clipped"]
    assert set(re.findall(r"tx (?:gain|tuned) (\S+)", Path("device.log").read_text())) == {
        "0.000000",
        "5800000000.000000",
    }


@pytest.mark.parametrize(
    ("gain_db", "settings", "words"),
    [
        (40, "", "Lower --rx-gain-db"),
        (0, "loss_db=35", "Raise --tx-gain-db"),
        (0, "loss_db=150", "Connect the transmit port"),
        (0, "jitter_deg=8", "reference clock"),
        (0, "overflow=0.05:0.01", "Samples are lost"),
    ],
)
def test_check_says_what_to_change(gain_db, settings, words):
    assert words in checked("b210", gain_db, settings=settings, status=1)[0]


def test_check_sends_nothing_at_a_gain_that_was_not_given():
    assert "--tx-gain-db" in run("b210", "check", status=2).stderr
    assert not Path("device.log").exists()


def test_a_long_run_loses_no_cpi_in_flat_memory():
    """`bench/soak.py` runs ten minutes at the full rate."""
    arguments, sizes_mb, lines = command("b210", "live", "--cpis", 600, *MOVERS), [], []
    options = {"env": environment("b210", "speed=0.2"), "stdout": subprocess.PIPE}
    with started(*arguments, **options) as process:
        for line in process.stdout:
            lines.append(line)
            if len(lines) % 100 == 50:
                pages = Path(f"/proc/{process.pid}/statm").read_text().split()[1]
                sizes_mb.append(int(pages) * 4096 / 1e6)
    figure(f"{len(lines)} CPIs in {np.round(sizes_mb)} MB")
    assert_in_place(reports_in("".join(lines)), "b210", 580)
    assert sizes_mb[-1] - sizes_mb[1] < 5
