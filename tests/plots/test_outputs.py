"""Pictures, exports, the result's map, and a user's own method."""

import json
import os
import pickle
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.cli import printing
from rigs import COMMAND, ROOT, cli, python, reports_of, started
from scenes import gaussian, make_grid, qam, random_mask

NUM = si.Numerology(24e9, 120e3, 200, 96)
SCENE = """
[waveform]
subcarriers = 250
symbols = 64
cp_samples = 24
[allocation]
active = 80
[[target]]
range_m = 61.3
velocity_mps = 125
snr_db = 5
"""


def peak_of(cells, range_m, velocity_mps):
    row, column = np.unravel_index(cells.argmax(), cells.shape)
    return range_m[column], velocity_mps[row]


@pytest.mark.parametrize("method", ["zero-fill", "refined", "autocorrelation"])
@pytest.mark.parametrize("comb", [1, 2])
def test_the_results_map_peaks_at_the_target(method, comb):
    rng = np.random.default_rng(1)
    mask = random_mask(rng, 50, 200) if comb == 1 else np.arange(200) % 2 == 0
    grid = make_grid(rng, NUM, mask, [(212, -90, 10)])
    result = pickle.loads(pickle.dumps(si.estimate(grid, mask, NUM, method)))
    grid[:] = 0
    assert result.map.shape == (result.velocity_mps.size, result.range_m.size)
    range_m, velocity_mps = peak_of(result.map, result.range_m, result.velocity_mps)
    assert abs(range_m - 212) < 1.3 and abs(velocity_mps + 90) < 2
    assert 10 * np.log10(result.map.max()) == pytest.approx(10, abs=1)


def test_a_result_plots_and_prints_itself():
    mask = random_mask(rng := np.random.default_rng(2), 50, 200)
    result = si.estimate(make_grid(rng, NUM, mask, [(212, -90, 10)]), mask, NUM)
    plot = result.plot("r.png").axes[0]
    ((range_m, velocity_mps),) = plot.lines[0].get_xydata()
    assert (round(range_m), round(velocity_mps)) == (212, -90)
    image = plot.images[0]
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    axes = np.linspace(left, right, columns), np.linspace(bottom, top, rows)
    assert peak_of(image.get_array(), *axes) == pytest.approx((212, -90), abs=3)
    with pytest.raises(ValueError, match="exists"):
        result.plot("r.png")
    assert f"{result.targets[0].range_m:.3f}" in result._repr_html_() and "1 found" in str(result)
    assert si.estimate(np.zeros((96, 200)), mask, NUM).plot("empty.png")


@pytest.mark.parametrize("command", ["simulate", "live", "replay", "estimate"])
def test_each_command_plots_and_exports(command):
    Path("scene.toml").write_text(SCENE)
    arguments = {
        "simulate": ["scene.toml", "--cpis", 6],
        "live": ["--device", "emulated", "--scene", "scene.toml", "--cpis", 6],
        "replay": ["run.sigmf-meta"],
        "estimate": ["first.npz", "--key", "grids"],
    }[command]
    if command in ("replay", "estimate"):
        reports_of(
            "simulate", "scene.toml", "--cpis", 6, "--record", "run", "--export", "first.npz"
        )
    outputs = "--track", "--plot", "p.png", "--export", "e.mat", "--remove-static"
    reports = reports_of(command, *arguments, *outputs)
    stored = scipy.io.loadmat("e.mat", squeeze_me=True)
    assert stored["detection_range_m"].tolist() == [
        t["range_m"] for r in reports for t in r["targets"]
    ]
    assert stored["track_cpi"].tolist() == [r["cpi"] for r in reports for _ in r["tracks"]] != []
    assert stored["grids"].shape == (6, 64, 250) and np.array_equal(
        stored["maps"][-1], stored["map"]
    )
    peak = peak_of(stored["map"], stored["range_m"], stored["velocity_mps"])
    assert peak == pytest.approx((61, 125), abs=4)
    (again,) = reports_of("estimate", "e.mat", "--remove-static")
    assert again["targets"][0]["range_m"] == pytest.approx(
        reports[-1]["targets"][0]["range_m"], abs=0.05
    )
    assert Path("p.png").stat().st_size > 30_000
    assert "exists" in cli(command, *arguments, *outputs, status=2).stderr


def test_an_export_keeps_what_each_element_is_worth():
    rng = np.random.default_rng(5)
    sent = 3 * qam(rng, 64, NUM.symbols, NUM.subcarriers)
    received = make_grid(rng, NUM, np.ones(200), [(60, 9, 0)], noise=0) * sent
    received += gaussian(rng, *sent.shape)
    np.savez("q.npz", rx=received, tx=sent, carrier_hz=24e9, spacing_hz=120e3)
    first, again = (
        reports_of("estimate", *flags)[0]["targets"][0]
        for flags in (["q.npz", "--export", "e.mat"], ["e.mat"])
    )
    for key in ("range_m", "range_std_m", "snr_db"):
        assert again[key] == pytest.approx(first[key], rel=1e-3, abs=1e-4)


def test_replay_opens_the_display():
    Path("scene.toml").write_text(SCENE)
    simulated = reports_of("simulate", "scene.toml", "--cpis", 6, "--record", "run")
    flags = "replay", "run.sigmf-meta", "--display", "--json"
    without = {k: v for k, v in os.environ.items() if "DISPLAY" not in k and "QPA" not in k}
    assert "needs a screen" in cli(*flags, status=2, env=without).stderr
    done = cli(*flags, env=without | {"QT_QPA_PLATFORM": "offscreen"}, stdin=subprocess.DEVNULL)
    assert list(map(json.loads, done.stdout.splitlines())) == simulated


def test_progress_and_thinning_are_said(monkeypatch, capsys):
    Path("scene.toml").write_text(SCENE.replace("symbols = 64", "symbols = 640"))
    done = cli(
        "live", "--device", "emulated", "--scene", "scene.toml", "--cpis", 8, "--record", "run"
    )
    assert done.stderr.count("--json and --log have them all") == 1
    code = f"import {printing.__name__} as p, gnuradio.sparse_isac as si; p._PROGRESS_S = 0; "
    assert "% of the recording" in python(code + "si.main(['replay', 'run.sigmf-meta'])").stderr


def test_a_sweep_prints_its_points_and_ends_on_any_number_of_interrupts():
    flags = "sweep", "--snr-db", "-30:5:10", "--trials", 5000, "--method", "refined"
    with started(*COMMAND, *flags, stderr=subprocess.PIPE, start_new_session=True) as process:
        assert "-30, -20, -10, 0 dB" in process.stderr.readline()
        process.stderr.readline()
        time.sleep(1)
        for _ in range(2):
            os.killpg(process.pid, signal.SIGINT)
            time.sleep(0.02)
        assert process.wait(20) in (130, -signal.SIGINT)


OWN = """
import numpy as np
from gnuradio import sparse_isac as si

def brute_force(channel, weights, frequencies_hz, times_s):
    ranges_m, velocities_mps = np.arange(0, 100, 0.1), np.arange(-200, 200, 0.5)
    in_band = np.exp(4j * np.pi / 299792458 * np.outer(frequencies_hz, ranges_m))
    in_time = np.exp(-4j * np.pi / 299792458 * 24e9 * np.outer(velocities_mps, times_s))
    cells = np.abs(in_time @ (channel[0] * weights) @ in_band)
    row, column = np.unravel_index(cells.argmax(), cells.shape)
    return [(ranges_m[column], velocities_mps[row])]

si.add_method("brute-force", brute_force)
si.add_method("wrong", lambda *_: [3])
"""


def test_a_method_of_ones_own_runs_in_a_command():
    Path("scene.toml").write_text(SCENE)
    run = OWN + "raise SystemExit(si.main(['simulate', 'scene.toml', '--json', '--method', '{}']))"
    (own,) = json.loads(python(run.format("brute-force")).stdout)["targets"]
    (usual,) = reports_of("simulate", "scene.toml")[0]["targets"]
    for key, within in (("range_m", 0.1), ("velocity_mps", 0.5), ("snr_db", 0.2)):
        assert own[key] == pytest.approx(usual[key], abs=within)
    assert own["range_std_m"] == pytest.approx(usual["range_std_m"], rel=0.05)
    assert "must return" in python(run.format("wrong"), status=1).stderr
    with pytest.raises(ValueError, match="new one"):
        si.add_method("refined", print)


def test_an_own_methods_targets_are_fitted_together():
    code = """
import numpy as np
from gnuradio import sparse_isac as si
from scenes import make_grid
num, mask = si.Numerology(24e9, 120e3, 200, 96), np.random.default_rng(1).random((96, 200)) < 0.3
grid = make_grid(np.random.default_rng(2), num, mask, [(100, 20, 20), (104, 22, 0)])
si.add_method("told", lambda *_: [(100, 20), (104, 22)])
print([round(t.snr_db) + 0 for t in si.estimate(grid, mask, num, "told", window="hann").targets])
"""
    assert python(code, cwd=ROOT / "tests").stdout == "[20, 0]\n"


def test_a_subclass_of_the_first_release_still_runs():
    code = """
import numpy as np
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.estimators import METHODS
from gnuradio.sparse_isac.estimators.base import Estimator
from gnuradio.sparse_isac.estimators.result import Found
from gnuradio.sparse_isac.model.bounds import bound_for

class Own(Estimator):
    method = "own"
    def _search(self, grid, energy, least_power):
        return [Found(grid.shape[0], None, 1, 1, bound_for(self.layout, 0))], False
    def _picture(self, grid, with_map):
        return np.ones(8), np.ones((1, 8), np.float32)

METHODS["own"] = Own
num = si.Numerology(24e9, 120e3, 64, 4)
print(si.estimate(np.ones((4, 64)), np.ones(64), num, "own").targets[0].range_m)
"""
    assert python(code).stdout == "4.0\n"
