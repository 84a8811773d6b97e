"""The rate of `examples/street.grc` as GRC compiles it, with its window open."""

import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

EXAMPLE = Path(__file__).resolve().parents[1] / "examples/street.grc"
_WARM_UP_MS, _TIMED_MS = 3000, 8000


def ms_per_cpi() -> float:
    from PyQt5 import QtCore

    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gnuradio.sparse_isac", "grc", "--compile", folder]
        subprocess.run([*command, str(EXAMPLE)], check=True, capture_output=True)
        program, marks = runpy.run_path(f"{folder}/street.py"), []

    class Timed(program["street"]):  # type: ignore[misc, name-defined, valid-type]
        def show(self) -> None:
            super().show()
            QtCore.QTimer.singleShot(_WARM_UP_MS, self.mark)
            QtCore.QTimer.singleShot(_WARM_UP_MS + _TIMED_MS, self.mark)

        def mark(self) -> None:
            cpis = self.refined.nitems_read(0) / self.waveform.numerology.symbols
            marks.append((time.perf_counter(), cpis))
            if len(marks) == 2:
                self.close()

    program["main"](Timed)
    (first_s, first), (last_s, last) = marks
    return float(1e3 * (last_s - first_s) / (last - first))
