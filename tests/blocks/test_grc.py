"""The GRC definitions and examples, and the radar display."""

import json
import os
import re
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from gnuradio import sparse_isac as si
from grc_files import flowgraph
from rigs import ROOT, cli, python, started

EXAMPLES = sorted(path.stem for path in (ROOT / "examples").glob("*.grc"))
RANGES_SHOWN = {
    "simulation": [77, 220],
    "emulated_radio": [25, 60],
    "replay": [47],
    "nr_traffic": [90, 250],
}
# Runs a generated program's own main(), and prints what its display shows once it has targets.
WATCH = """
import importlib, json, sys
from PyQt5 import QtCore, QtWidgets
program = importlib.import_module(sys.argv.pop())
class Watched(getattr(program, program.__name__)):
    def show(self):
        super().show()
        self.watch = QtCore.QTimer(timeout=self.look)
        self.watch.start(50)
    def look(self):
        widget = self.display.widget
        if widget.frames > 1 and widget.table.rowCount():
            cells = (widget.table.item(row, 0) for row in range(widget.table.rowCount()))
            ranges = sorted(round(float(cell.text())) for cell in cells)
            print(json.dumps([ranges, widget.status.text()]), flush=True)
            if hasattr(self, "set_range_m"):
                self.set_range_m(77)
            if hasattr(self, "set_load"):
                self.set_load(1.0)
program.main(Watched)
"""


@pytest.fixture(scope="module")
def screen():
    reader, writer = os.pipe()
    with subprocess.Popen(
        ["Xvfb", "-displayfd", str(writer), "-nolisten", "tcp", "-screen", "0", "1400x1000x24"],
        pass_fds=[writer],
    ) as server:
        os.close(writer)
        with open(reader) as numbers:
            yield {"DISPLAY": f":{numbers.readline().strip()}", "QT_QPA_PLATFORM": "xcb"}
        server.terminate()


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    cli("grc", "--compile", folder, *(ROOT / f"examples/{name}.grc" for name in EXAMPLES))
    return folder


def test_every_example_compiles(generated):
    assert sorted(path.stem for path in generated.glob("*.py")) == EXAMPLES


@pytest.mark.parametrize("name", RANGES_SHOWN)
def test_an_example_shows_its_targets_and_ends_on_ctrl_c(name, generated, screen):
    expected = RANGES_SHOWN[name]
    if name == "replay":
        cli("calibrate", "--device", "emulated", "--cable-m", 10, "--cpis", 3)
        cli("live", "--device", "emulated", "--cpis", 12, "--record", "capture")
    environment = os.environ | screen | {"PYTHONPATH": str(generated)}
    with started(
        sys.executable, "-c", WATCH, name, env=environment, stdout=subprocess.PIPE
    ) as process:
        deadline = time.monotonic() + 60
        for line in (line for line in process.stdout if line.startswith("[[")):
            ranges, status = json.loads(line)
            if ranges == expected or time.monotonic() > deadline:
                break
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=30)
    assert (
        ranges == expected
        and ("Locked" in status) == (name in ("emulated_radio", "replay"))
        and process.returncode == 0
    )


def test_no_wire_runs_behind_a_block_and_none_is_cut_off(screen):
    paths = {"GRC_BLOCKS_PATH": str(Path(si.__file__).parent / "grc"), "HOME": os.getcwd()}
    files = [ROOT / f"examples/{name}.grc" for name in EXAMPLES]
    command = [sys.executable, ROOT / "tests/draw_grc.py", ".", *files]
    output = subprocess.check_output(command, env=os.environ | screen | paths, text=True)
    assert output.count("DRAWN") == len(EXAMPLES) and "FAULT" not in output, output


def test_the_first_flowgraph_is_five_blocks_and_finds_its_target(generated):
    output = subprocess.check_output([sys.executable, generated / "first_target.py"], text=True)
    assert [round(float(r)) for r in re.findall(r"\(range_m \. ([\d.]+)", output)] == [40] * 5


def in_window(name, folder, screen, steps):
    """Runs a generated program, and `steps`: a generator's body, which goes on at each tick."""
    code = f"""
import {name} as program
from PyQt5 import QtCore
class Watched(program.{name}):
    def show(self):
        super().show()
        steps = self.steps()
        self.watch = QtCore.QTimer(timeout=lambda: next(steps, True) and self.close())
        self.watch.start(50)
    def steps(self):{textwrap.indent(steps, " " * 8)}
        self.grab().save("{name}.png")
program.main(Watched)
"""
    environment = os.environ | screen | {"PYTHONPATH": str(folder), "HOME": os.getcwd()}
    return python(code, env=environment)


def test_the_street_shows_four_tracks_and_the_chosen_ones_spectrogram(generated, screen):
    steps = """
tracks = self.display.widget.tracks
while tracks.table.rowCount() != 4:
    yield
tracks.table.cellClicked.emit(2, 0)
while "track 3" not in (tracks.spectrogram.plotItem.titleLabel.text or ""):
    yield
print(sorted(round(float(tracks.table.item(row, 3).text()) / 15) for row in range(4)))
"""
    assert "[-2, -2, 1, 2]" in in_window("street", generated, screen, steps).stdout


def test_the_map_lines_up_in_a_stock_time_raster(generated, screen):
    """The brightest spot keeps its place from sweep to sweep."""
    steps = """
import numpy as np
for sweeps in (2, 4):
    items = sweeps * self.waveform.doppler_bins * self.waveform.range_bins
    while self.raster.nitems_read(0) < items:
        yield
    yield from [None] * 4
    self.grab().save(f"{sweeps}.png")
"""
    in_window("map_raster", generated, screen, steps)
    spots = []
    for sweeps in (2, 4):
        picture = matplotlib.image.imread(f"{sweeps}.png")
        red, green, blue = picture[:, : picture.shape[1] * 3 // 4, :3].transpose(2, 0, 1)
        spots.append(np.median(np.argwhere((red > 0.7) & (green < 0.4) & (blue < 0.3)), axis=0))
    assert spots[0] == pytest.approx(spots[1], abs=3)
    # The raster fills from the top, so the approaching target is low, where the axis must rise.
    assert spots[0][0] > len(picture) / 2
    assert "set_y_range(edge_mps, " in (generated / "map_raster.py").read_text()


def test_sliders_act_or_say_why_not(screen):
    variables = {"most": 9, "far_m": 60, "noise_seed": 1, "carrier": 24e9}
    done = flowgraph(
        {name: {"block": "variable", "value": value} for name, value in variables.items()}
        | {
            "waveform": {"symbols": 16, "carrier_hz": "carrier"},
            "mapper": {},
            "target_channel": {
                "mode": "grid",
                "ranges_m": "[20, 40]",
                "velocities_mps": "[0, 0]",
                "snrs_db": "[9, 9]",
                "seed": "noise_seed",
            },
            "refined_estimator": {"max_targets": "most", "false_alarms": 1e-6},
            "radar_display": {"max_range_m": "far_m"},
        },
        [
            "mapper 0 target_channel 0",
            "target_channel 0 refined_estimator 0",
            "target_channel 0 radar_display 0",
            "refined_estimator detections radar_display detections",
        ],
        "qt_gui",
    )
    assert done.returncode == 0, done.stdout + done.stderr
    steps = """
widget = self.radar_display.widget
while widget.table.rowCount() != 2:
    yield
self.set_most(0), self.set_most(1), self.set_far_m(300)
self.set_noise_seed(2), self.set_carrier(5e9)
while widget.table.rowCount() != 1 or widget._map.viewRange()[0][1] < 290:
    yield
import sys
print(sys.getswitchinterval())
"""
    done = in_window("made", ".", screen, steps)
    assert "0.005" in done.stdout and "max_targets is 0" in done.stderr
    assert "seed of target_channel is fixed" in done.stderr
    assert "carrier_hz of waveform is fixed" in done.stderr


def test_the_radar_tracker_and_micro_doppler_blocks_with_two_antennas():
    done = flowgraph(
        {
            "waveform": {"symbols": 64, "antennas_m": "'uniform:2'"},
            "mapper": {"cpis": 80},
            "modulator": {},
            "target_channel": {"angles_deg": "20"},
            "ofdm_radar": {"grid_output": True},
            "tracker": {},
            "micro_doppler": {},
            "spectra": {
                "block": "blocks_file_sink",
                "type": "float",
                "file": "md.bin",
                "vlen": 512,
            },
            "detection_log": {},
        },
        [
            "mapper 0 modulator 0",
            "modulator 0 target_channel 0",
            *(f"target_channel {port} ofdm_radar {port}" for port in (0, 1)),
            *(f"ofdm_radar {port} micro_doppler {port}" for port in (0, 1)),
            "ofdm_radar detections tracker detections",
            "tracker tracks micro_doppler tracks",
            "tracker tracks detection_log detections",
            "micro_doppler 0 spectra 0",
        ],
    )
    assert done.returncode == 0, done.stdout + done.stderr
    subprocess.run([sys.executable, "made.py"], check=True, timeout=60)
    (track,) = json.loads(Path("detections.jsonl").read_text().splitlines()[-1])["tracks"]
    assert track["angle_deg"] == pytest.approx(20, abs=1) and Path("md.bin").stat().st_size


def test_live_opens_the_display(screen):
    done = cli(
        "live", "--device", "emulated", "--cpis", 10, "--display", "--json", env=os.environ | screen
    )
    assert len(done.stdout.splitlines()) == 10


def test_the_other_blocks_with_floats_for_integers_and_awkward_names():
    log = 'it\'s "a" ${log} %s.csv'
    Path("it's.csv").write_text(",".join(map(str, range(0, 1000, 3))))
    done = flowgraph(
        {
            "waveform": {
                "subcarriers": "1e3",
                "symbols": "6.4e1",
                "kind": "file",
                "path": "it's.csv",
                "payload": True,
            },
            "zeros": {"block": "blocks_null_source"},
            "mapper": {"cpis": "2e0"},
            "modulator": {},
            "target_channel": {"strength": "rcs", "ranges_m": "30", "rcs_m2": "0.1", "seed": "1e3"},
            "recorder": {"path": "r\\n", "bursts": False},
            "demapper": {"group_symbols": "8.0"},
            "payload": {"block": "blocks_null_sink"},
            "demodulator": {},
            "refined_estimator": {"max_targets": "1e1"},
            "detection_log": {"path": log},
        },
        [
            "zeros 0 mapper 0",
            "mapper 0 modulator 0",
            "modulator 0 target_channel 0",
            "modulator 0 demapper 0",
            "demapper 0 payload 0",
            "target_channel 0 recorder 0",
            "target_channel 0 demodulator 0",
            "demodulator 0 refined_estimator 0",
            "refined_estimator detections detection_log detections",
        ],
    )
    assert done.returncode == 0, done.stdout + done.stderr
    subprocess.run([sys.executable, "made.py"], check=True, timeout=60)
    assert [
        round(float(line.split(",")[5])) for line in Path(log).read_text().splitlines()[1:]
    ] == [30, 30]
    assert Path("r\\n.sigmf-meta").exists()


def test_data_and_payload_get_a_port_each_and_the_grid_mode_fits():
    done = flowgraph(
        {
            "waveform": {
                "symbols": 8,
                "pilots": "data",
                "payload": True,
                "kind": "prs",
                "step": "6.0",
            },
            "ones": {"block": "analog_const_source_x", "type": "complex", "const": 1},
            "mapper": {"cpis": 1},
            "target_channel": {"mode": "grid"},
            "autocorrelation_estimator": {"output": "virtual"},
            "virtual": {"block": "blocks_file_sink", "file": "virtual.bin", "vlen": 1999},
        },
        [
            "ones 0 mapper 0",
            "ones 0 mapper 1",
            "mapper 0 target_channel 0",
            "target_channel 0 autocorrelation_estimator 0",
            "autocorrelation_estimator 0 virtual 0",
        ],
    )
    assert done.returncode == 0, done.stdout + done.stderr
    subprocess.run([sys.executable, "made.py"], check=True, timeout=60)
    assert Path("virtual.bin").stat().st_size == 1999 * 8


@pytest.mark.parametrize(
    ("block", "change", "words"),
    [
        ("waveform", {"subcarriers": 999.5}, "subcarriers is 999.5"),
        ("waveform", {"active": 2000}, "active is 2000"),
        ("mapper", {"cpis": 1.5}, "cpis == int"),
        ("target_channel", {"ranges_m": "[1, 2]"}, "len(ranges_m)"),
        ("target_channel", {"ranges_m": "[-1]"}, "Target"),
        ("zero_fill_estimator", {"false_alarms": 0}, "false_alarms"),
    ],
)
def test_a_wrong_value_turns_the_block_red(block, change, words):
    blocks = {
        "waveform": {},
        "mapper": {},
        "target_channel": {"mode": "grid"},
        "zero_fill_estimator": {},
    }
    blocks[block] |= change
    done = flowgraph(
        blocks, ["mapper 0 target_channel 0", "target_channel 0 zero_fill_estimator 0"]
    )
    assert done.returncode != 0 and words in done.stdout


def test_the_display_lets_the_stream_pass_while_its_window_is_frozen():
    code = """
from PyQt5 import QtWidgets
from gnuradio import gr, sparse_isac as si
app = QtWidgets.QApplication([])
num = si.Numerology(24e9, 120e3, 64, 16)
w = si.Waveform(num, si.allocate(num, active=20))
top, display = gr.top_block(), si.RadarDisplay(w)
top.connect(si.Mapper(w, 3000), si.TargetChannel(w, mode="grid"), display)
si.run(top)
print(display.nitems_read(0), display.widget.frames)
"""
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"QT_QPA_PLATFORM": "offscreen"},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.stdout.split()[-2:] == ["48000", "0"], done.stderr
