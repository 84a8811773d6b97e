"""Recordings: our own, cut short, and other people's."""

import json
import resource
import subprocess
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sigmf
from captures import (
    CARRIER_HZ,
    FOREIGN,
    RATE_HZ,
    SCENE,
    assert_targets,
    echoes,
    foreign,
    write,
)
from gnuradio import sparse_isac as si
from rigs import COMMAND, cli, python, reports_of, started
from scenes import gaussian

LIVE = ["live", "--device", "emulated", "--scene", "scene.toml"]


@pytest.fixture(autouse=True)
def scene():
    Path("scene.toml").write_text(SCENE)


@pytest.mark.parametrize("flags", [[], ["--no-timestamps"]])
def test_a_live_recording_replays_with_the_same_detections(flags):
    cli("calibrate", *LIVE[1:], *flags, "--reflector-m", 70)
    faults = ["--fault", "overflow:0.004:0.002", "--fault", "underflow:0.011:0.0001"]
    live = reports_of(
        *LIVE,
        *flags,
        *faults,
        "--cpis",
        30,
        "--record",
        "run",
        "--method",
        "zero-fill",
        "--remove-static",
    )
    for path in Path("config/sparse-isac").iterdir():
        path.unlink()
    assert 22 <= len(live) < 28 and reports_of("replay", "run.sigmf-meta") == live
    recording = sigmf.sigmffile.fromfile("run")
    recording.validate()
    assert len(recording.get_captures()) == (1 if flags else 2)
    assert "exists" in cli(*LIVE, "--record", "run", status=2).stderr


def test_a_simulation_replays_with_the_same_detections():
    simulated = reports_of("simulate", "scene.toml", "--cpis", 3, "--record", "run")
    assert len(simulated) == 3 and reports_of("replay", "run.sigmf-meta") == simulated


def test_the_source_block_refuses_another_waveform():
    reports_of("simulate", "scene.toml", "--record", "run")
    waveform = si.RecordingSource("run.sigmf-meta").waveform
    assert waveform.width == 80
    with pytest.raises(ValueError, match="pilot_seed 0, not 1"):
        si.RecordingSource("run.sigmf-meta", replace(waveform, pilot_seed=1))


def test_a_recording_that_was_killed_replays():
    with started(*COMMAND, *LIVE, "--record", "run", "--json", stdout=subprocess.PIPE) as process:
        live = [json.loads(process.stdout.readline()) for _ in range(20)]
        time.sleep(0.1)
        process.kill()
    assert reports_of("replay", "run.sigmf-meta")[:20] == live


def test_a_recording_on_a_full_disk_replays_to_its_last_whole_cpi():
    limit = int(5.5 * 64 * 280 * 8) + 3
    full = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))}
    assert (
        "can be replayed"
        in cli(
            "simulate", "scene.toml", "--cpis", 20, "--record", "run", "--json", status=1, **full
        ).stderr
    )
    assert (
        reports_of("replay", "run.sigmf-meta")
        == reports_of("simulate", "scene.toml", "--cpis", 20)[:5]
    )


def test_a_calibration_for_other_settings_is_refused():
    cli("calibrate", *LIVE[1:], "-o", "cal.json")
    for flags, reason in (
        (["--tuned-hz", "3e9"], "tuned_hz"),
        (["--clock-hz", "61.44e6"], "clock_hz"),
    ):
        assert reason in cli(*LIVE, "--calibration", "cal.json", *flags, status=2).stderr


def test_the_rate_that_the_radio_gives_is_used():
    done = cli(*LIVE, "--clock-hz", "200e6", "--cpis", 2, "--json")
    assert "28571428.57 S/s" in done.stderr
    assert json.loads(done.stdout.splitlines()[0])["targets"][0]["range_m"] == pytest.approx(
        61.3, abs=0.5
    )


@pytest.mark.parametrize("flags", [["--cpis", 20], ["--no-timestamps", "--lock-timeout-s", 0.2]])
def test_noise_from_a_radio_gives_no_lock(flags):
    Path("scene.toml").write_text(SCENE.split("[[target]]")[0])
    done = cli(*LIVE, "--leakage-db", -150, *flags, "--json", status=1)
    assert "no lock" in done.stderr and not done.stdout


@pytest.mark.parametrize(
    ("symbols", "repeats", "varying", "datatype", "delay", "count"),
    [
        (120, 1, False, "cf32_le", 165.4, 3),
        (120, 1, False, "cf32_le", 0, 3),
        (40, 4, False, "ci16_le", 30_000.5, 4),
        (40, 4, True, "ci8", 165.4, 4),
        (8, 20, False, "cf32_le", 165.4, 4),
        (1, 160, False, "cf32_le", 165.4, 4),
        (70, 3, True, "cf32_le", 165.4, 5),
    ],
)
def test_a_foreign_waveform(symbols, repeats, varying, datatype, delay, count):
    rng = np.random.default_rng(1)
    sent = foreign(rng, symbols, varying)
    rx, tx = (
        write("rx", echoes(rng, np.tile(sent, repeats), delay), datatype),
        write("tx", sent, datatype),
    )
    assert_targets(
        reports_of("replay", rx, "--reference", tx, *FOREIGN, "--false-alarms", 1e-4), count
    )


def test_a_reference_with_silence_around_it_and_a_recording_that_starts_late():
    rng = np.random.default_rng(2)
    sent = np.r_[np.zeros(1000), foreign(rng, 85), np.zeros(77)]
    rx, tx = write("rx", echoes(rng, np.tile(sent, 3))[5000:]), write("tx", sent)
    assert_targets(reports_of("replay", rx, "--reference", tx, *FOREIGN, "--false-alarms", 1e-4), 5)


@pytest.mark.parametrize(("datatype", "flag"), [("cf32", []), ("ci16", ["--datatype", "sc16"])])
def test_raw_files(datatype, flag):
    rng = np.random.default_rng(3)
    sent = foreign(rng, 80)
    for name, samples in (("rx", echoes(rng, sent)), ("tx", sent)):
        Path(write(name, samples, datatype)).unlink()
        Path(f"{name}.sigmf-data").rename(f"{name}.dat")
    command = [
        "replay",
        "rx.dat",
        "--reference",
        "tx.dat",
        *FOREIGN,
        *flag,
        "--carrier-hz",
        CARRIER_HZ,
    ]
    assert "--sample-rate-hz" in cli(*command, status=2).stderr
    assert_targets(reports_of(*command, "--rate", RATE_HZ, "--false-alarms", 1e-4), 2)


@pytest.mark.parametrize("content", ["noise", "silence", "tone", "another waveform", "nan"])
def test_something_else_gives_no_lock(content):
    rng = np.random.default_rng(4)
    tx, count = write("tx", foreign(rng, 40)), 100_000
    samples = {
        "noise": 0.1 * gaussian(rng, count),
        "silence": np.zeros(count),
        "tone": 0.3 * np.exp(0.3j * np.arange(count)),
        "another waveform": foreign(rng, 400),
        "nan": np.full(count, np.nan),
    }[content]
    done = cli("replay", write("rx", samples), "--reference", tx, *FOREIGN, "--json", status=1)
    assert "no lock" in done.stderr and not done.stdout


def test_the_wrong_fft_size_is_named():
    tx = write("tx", foreign(np.random.default_rng(5), 80))
    for flags in (["--fft-size", 512], ["--cp-samples", 50], [*FOREIGN, "--fft-size", 128]):
        said = cli("replay", tx, "--reference", tx, *flags, status=2).stderr
        assert "leave them out" in said and "sample type" not in said
    assert "fft_size 128" in said


@pytest.mark.parametrize(("rate_hz", "status"), [(640e3, 1), (RATE_HZ, 2)])
def test_a_real_recording_of_something_else(measured, rate_hz, status):
    tx = write("tx", foreign(np.random.default_rng(6), 40), rate_hz=rate_hz)
    done = cli(
        "replay",
        measured / "V16-beacon-NB-IoT-uplink.sigmf-meta",
        "--reference",
        tx,
        *FOREIGN,
        status=status,
    )
    assert "no lock" in done.stderr and not done.stdout


def test_replay_takes_no_more_memory_for_a_longer_recording():
    sent = foreign(np.random.default_rng(7), 400)
    tx, peaks = write("tx", sent), []
    for repeats in (40, 160):
        rx = write("rx", np.tile(sent, repeats), "ci8")
        arguments = [
            "replay",
            rx,
            "--reference",
            tx,
            *map(str, FOREIGN),
            "--symbols",
            "400",
            "--method",
            "zero-fill",
        ]
        code = (
            f"from gnuradio.sparse_isac.cli import main; main({arguments});"
            " print(open('/proc/self/status').read())"
        )
        peaks.append(int(python(code).stdout.split("VmHWM:")[1].split()[0]) / 1000)
    assert peaks[1] - peaks[0] < 10
