"""Calibration files, and the place where `live` looks for them."""

import json
import os
import re
from pathlib import Path

from ..model.layout import Layout
from ..receiver.calibration import Calibration, RadioIdentity
from .packing import pack_calibration, unpack_calibration
from .reading import PathLike, naming, read_json
from .writing import write_text

_MOST_BYTES = 2**26


def load_calibration(path: PathLike) -> Calibration:
    """A file from `sparse-isac calibrate`, for the frame aligner.

    path: its name.
    """
    with naming(path):
        return unpack_calibration(read_json(Path(path).expanduser(), _MOST_BYTES))


def save_calibration(path: PathLike, calibration: Calibration, overwrite: bool) -> None:
    write_text(path, json.dumps(pack_calibration(calibration), indent=1) + "\n", overwrite)


def usual_path(radio: RadioIdentity, layout: Layout) -> Path:
    folder = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config") / "sparse-isac"
    device = re.sub(r"[^A-Za-z0-9]+", "-", radio.device).strip("-")
    name = f"{device}-{radio.sample_rate_hz / 1e6:g}MSps-{radio.tuned_hz / 1e6:g}MHz"
    counts = {"rx": layout.antennas, "tx": len(layout.parts)}
    return folder / "".join([name, *(f"-{n}{end}" for end, n in counts.items() if n > 1), ".json"])
