"""Ten minutes of the B210 preset through UHD, on the virtual radio."""

import json
import subprocess
from pathlib import Path

import numpy as np

RUN = Path(__file__).resolve().parents[1] / "tests/virtual_radio/run"
_CPIS, _LOOKS = 46_700, 10


def main() -> None:
    flags = f"live --preset b210 --carrier-hz 5.8e9 --remove-static --json --cpis {_CPIS}"
    sizes_mb: list[float] = []
    found = []
    with subprocess.Popen([str(RUN), "b210", *flags.split()], stdout=subprocess.PIPE) as process:
        for report in map(json.loads, process.stdout or ()):
            found.append(len(report["targets"]) >= 2)
            if report["cpi"] > (len(sizes_mb) + 0.5) * _CPIS / _LOOKS:
                pages = Path(f"/proc/{process.pid}/statm").read_text().split()[1]
                sizes_mb.append(round(int(pages) * 4096 / 1e6))
    print(f"{len(found)} of {_CPIS} CPIs were reported, {np.mean(found):.2%} with both echoes")
    print(f"Memory in each minute, in MB: {sizes_mb}")


if __name__ == "__main__":
    main()
