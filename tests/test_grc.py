"""The GRC definitions and examples, and the radar display."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml
from rigs import ROOT, cli, started

EXAMPLES = sorted(path.stem for path in (ROOT / "examples").glob("*.grc"))
NEED_A_RADIO = ("usrp", "soapy_pluto")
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


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name not in NEED_A_RADIO])
def test_an_example_shows_its_targets_and_ends_on_ctrl_c(name, generated, screen):
    expected = {
        "simulation": [77, 220],
        "emulated_radio": [25, 60],
        "replay": [47],
        "nr_traffic": [90, 250],
    }[name]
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


def test_live_opens_the_display(screen):
    done = cli(
        "live", "--device", "emulated", "--cpis", 10, "--display", "--json", env=os.environ | screen
    )
    assert len(done.stdout.splitlines()) == 10


def flowgraph(blocks, connections=()):
    """A headless .grc of our blocks, named as their ids; returns grcc's output."""
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    document = {
        "options": {
            "parameters": {"id": "made", "generate_options": "no_gui", "run_options": "run"},
            "states": states,
        },
        "blocks": [
            {
                "name": name,
                "id": parameters.pop("block", f"sparse_isac_{name}"),
                "parameters": {k: str(v) for k, v in parameters.items()},
                "states": states,
            }
            for name, parameters in blocks.items()
        ],
        "connections": [connection.split() for connection in connections],
        "metadata": {"file_format": 1},
    }
    Path("made.grc").write_text(yaml.dump(document))
    return subprocess.run(
        [sys.executable, "-m", "gnuradio.sparse_isac", "grc", "--compile", ".", "made.grc"],
        capture_output=True,
        text=True,
    )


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
