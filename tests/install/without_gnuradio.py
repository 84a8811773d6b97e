"""What someone with only a grid and a notebook does."""

import importlib.util
import json
import subprocess
import sys

import numpy as np
from gnuradio import sparse_isac as si

assert importlib.util.find_spec("gnuradio.gr") is None


def command(*arguments, status=0):
    program = [sys.executable, "-m", "gnuradio.sparse_isac", *arguments]
    done = subprocess.run(program, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


num = si.Numerology(carrier_hz=24e9, spacing_hz=120e3, subcarriers=256, symbols=64)
mask = si.allocate(num, "random", active=60, seed=1)
noise = np.random.default_rng(0).normal(size=(64, 256, 2)) @ [1, 1j] / np.sqrt(2)
grid = mask * (np.exp(-4j * np.pi * 120e3 * np.arange(256) * 40 / 299_792_458) + noise)
found, bound = si.estimate(grid, mask, num).targets[0], si.crlb(mask, num, snr_db=0)
assert abs(found.range_m - 40) < 4 * bound.range_std_m < 0.5

np.savez("grid.npz", grid=grid, mask=mask, carrier_hz=24e9, spacing_hz=120e3)
report = json.loads(command("estimate", "grid.npz", "--json", "--plot", "map.png").stdout)
assert abs(report["targets"][0]["range_m"] - found.range_m) < 1e-3
assert "sidelobe" in command("design", "random:active=100").stdout
assert "%" in command("design", "--range-std-m", "0.05", "--trials", "0").stdout
small = "--subcarriers", "128", "--symbols", "16", "--trials", "4"
assert "refined" in command("sweep", "--snr-db", "0", "--method", "refined", *small).stdout

for name in ("demo", "live", "replay"):
    assert "conda install" in command(name, status=1).stderr
try:
    si.OfdmRadar  # noqa: B018
except ImportError as error:
    assert "apt install gnuradio" in str(error)
else:
    raise AssertionError("a block was imported without GNU Radio")
print(f"NumPy {np.__version__}, Python {sys.version.split()[0]}")
