import fcntl
import os
import signal
from pathlib import Path

import pytest

# As the command line does: BLAS threads only spin on matrices this small.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A background job ignores Ctrl-C, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also the soak and install tests")


def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda item: bool(item.get_closest_marker("wall_clock")))
    if not config.getoption("--long"):
        for item in (item for item in items if item.get_closest_marker("long")):
            item.add_marker(pytest.mark.skip(reason="a long test; give --long"))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_protocol(item):
    """A test on the wall clock has the machine to itself. Its wait is no part of its time limit.
    The first lock keeps the other workers from overtaking it."""
    is_alone = item.get_closest_marker("wall_clock") and not item.get_closest_marker("skip")
    with open(__file__) as queue, open(Path(__file__).with_name("rigs.py")) as machine:
        fcntl.flock(queue, fcntl.LOCK_EX)
        fcntl.flock(machine, fcntl.LOCK_EX if is_alone else fcntl.LOCK_SH)
        fcntl.flock(queue, fcntl.LOCK_UN)
        return (yield)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """No test writes into the checkout, or sees the user's calibrations."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))


@pytest.fixture(scope="session")
def measured():
    root = Path(__file__).resolve().parents[1]
    folder = root / os.environ.get("SPARSE_ISAC_DATA", "../shared/data")
    if not (folder / "radar_77ghz.npz").exists():
        pytest.skip(f"no measured data in {folder}; set SPARSE_ISAC_DATA")
    return folder
