"""demo, simulate, design, sweep, paper and doctor, as a user runs them."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from rigs import COMMAND, ROOT, cli, reports_of, started
from scenes import METHODS, C

SWEEP = [
    "sweep",
    "--subcarriers",
    128,
    "--symbols",
    32,
    "--snr-db",
    "-25:5:15",
    "--allocation",
    "random:active=48",
    "comb:step=2",
    "--trials",
    60,
]


def test_the_demo_shows_that_only_refined_finds_the_weak_target():
    Path("sparse-isac-demo.png").write_text("mine")
    tables = cli("demo").stdout.strip().split("\n\n")
    assert [table.count("missed") for table in tables] == [1, 2, 0] and "no such" not in "".join(
        tables
    )
    assert (
        Path("sparse-isac-demo.png").read_text() == "mine"
        and Path("sparse-isac-demo-2.png").stat().st_size > 10_000
    )


@pytest.mark.parametrize("method", METHODS)
def test_simulate_prints_only_json_and_logs_the_same(method):
    reports = reports_of(
        "simulate",
        ROOT / "examples/points.toml",
        "--cpis",
        "2e0",
        "--method",
        method,
        "--log",
        "log.jsonl",
    )
    assert [(r["cpi"], r["method"]) for r in reports] == [(0, method), (1, method)]
    assert reports[0]["targets"][0]["range_m"] == pytest.approx(60, abs=0.01)
    assert [json.loads(line) for line in Path("log.jsonl").read_text().splitlines()] == [
        {"version": 3} | r for r in reports
    ]


def test_a_scene_beyond_a_limit_warns_on_stderr():
    Path("far.toml").write_text("[[target]]\nrange_m = 1300\nvelocity_mps = 400\nsnr_db = 0")
    warnings = cli("simulate", "far.toml", "--json").stderr
    assert all(limit in warnings for limit in ("87.8 m", "1249.1 m", "350.1 m/s"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["simulate", "none.toml"], "none.toml: No such file"),
        (["demo", "--cpis", "-1"], "--cpis is -1"),
        (["demo", "--false-alarms", "nan"], "false_alarms is nan"),
        (["demo", "--method", "music"], "refined"),
        (["demo", "--plot", "x.txt"], ".png"),
        (["demo", "--log", "no/log.csv"], "does not exist"),
        (["design", "wichman"], "did you mean 'wichmann'"),
        (["design", "random:activ=3"], "did you mean 'active'"),
        (["design", "--rcs-m2", "1"], "--range-m"),
        (["sweep", "--snr-db", "0:9:0"], "FIRST:LAST:STEP"),
        (["live", "--device", "emulated", "--fault", "overflow"], "KIND:AT_S:LENGTH_S"),
        (["replay", "none.sigmf-meta"], "No such file"),
    ],
)
def test_bad_input_is_one_message_and_status_2(arguments, words):
    done = cli(*arguments, status=2)
    assert words in done.stderr and len(done.stderr.splitlines()) == 1 and not done.stdout


def test_design_of_a_comb_against_closed_forms():
    (figures,) = reports_of(
        "design", "comb:step=5", "--cp-samples", 0, "--save", "comb.csv", "--plot", "comb.png"
    )
    expected = {
        "range_resolution_m": C / 240e6,
        "velocity_resolution_mps": C / (48e9 * 6e-3),
        "unambiguous_range_m": C / 1.2e6,
        "unambiguous_speed_mps": C * 120e3 / 96e9,
        "range_std_m": 4.05816e-3,
        "virtual_lags": 399,
        "holes": 796,
    }
    assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=1e-4)
    assert (figures["range_sidelobe_db"], figures["peak_sidelobe_db"]) == pytest.approx(
        (-13.26, -13.26), abs=0.15
    )
    assert reports_of("design", "comb.csv", "--cp-samples", 0) == [figures]
    assert "exists" in cli("design", "--save", "comb.csv", status=2).stderr


def test_design_by_rcs_agrees_with_the_simulation():
    (figures,) = reports_of(
        "design", ROOT / "examples/points.toml", "--rcs-m2", 20, "--range-m", 60
    )
    truck = reports_of("simulate", ROOT / "examples/points.toml")[0]["targets"][0]
    assert (figures["snr_db"], figures["range_std_m"]) == pytest.approx(
        (truck["snr_db"], truck["range_std_m"]), rel=0.02
    )


def test_a_sweep_is_the_same_for_any_workers_and_on_a_cluster():
    from distributed import LocalCluster

    cli(*SWEEP, "--workers", 1, "-o", "one")
    cli(*SWEEP, "--workers", 3, "-o", "three")
    with LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        cli(*SWEEP, "--scheduler", cluster.scheduler_address, "-o", "cluster")
    (text,) = {Path(folder, "results.csv").read_text() for folder in ("one", "three", "cluster")}
    rows = list(csv.DictReader(text.splitlines()))
    assert len(rows) == 18 and Path("one/results.png").exists()
    for row in rows:
        rate = [float(row[f"detection_rate{end}"]) for end in ("_low", "", "_high")]
        assert rate == sorted(rate) and (row["snr_db"] != "-25.0" or rate[1] < 0.3)
        if row["snr_db"] == "5.0" and row["method"] != "autocorrelation":
            assert rate == pytest.approx([0.025 ** (1 / 60), 1, 1])
            assert float(row["range_rmse_m"]) / float(row["range_bound_m"]) == pytest.approx(
                1, abs=0.25
            )
    assert "trials 60" in cli(*SWEEP, "--trials", 61, "-o", "one", status=2).stderr


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes(how):
    def finished():
        return (
            json.loads(Path("sweep/sweep.json").read_text())["points"]
            if Path("sweep/sweep.json").exists()
            else {}
        )

    with started(*COMMAND, *SWEEP, "--workers", 1, stderr=subprocess.DEVNULL) as process:
        while len(finished()) < 2 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(how)
        process.wait(60)
    before = finished()
    assert 2 <= len(before) < 18
    assert f"/{60 * (18 - len(before))} " in cli(*SWEEP).stderr
    assert len(finished()) == 18 and before.items() <= finished().items()


@pytest.mark.long
def test_the_quick_paper_agrees_with_the_manual():
    def verdicts(text):
        return [
            line.split("|")[1:3]
            for line in text.splitlines()
            if line.startswith("| ") and " hold" in line
        ]

    table = cli("paper", "--quick").stdout
    assert len(list(Path("paper").glob("*.png"))) == 5
    assert len(verdicts(table)) == 11 and verdicts(table) == verdicts(
        (ROOT / "docs/paper.md").read_text()
    )
    assert "exists" in cli("paper", "--quick", status=2).stderr


def test_doctor_names_a_numpy_that_gnuradio_cannot_load():
    assert "FAULT" not in cli("doctor").stdout
    Path("numpy").mkdir()
    Path("numpy/__init__.py").write_text("__version__ = '99.0'")
    report = cli("doctor", status=1, env=os.environ | {"PYTHONPATH": os.getcwd()}).stdout
    assert "cannot load NumPy 99.0" in report and "pip uninstall numpy" in report
    assert "scipy is installed, but cannot load this NumPy" in report and "missing" not in report


def test_doctor_gives_debians_own_python_no_pip_command_that_it_refuses():
    command = ["/usr/bin/python3", Path(sys.executable).with_name("sparse-isac"), "doctor"]
    report = subprocess.run(command, capture_output=True, text=True).stdout
    assert "GNU Radio 3.10" in report and "python3 -m pip install" not in report
    assert "sigmf is missing" not in report or "venv --system-site-packages" in report
