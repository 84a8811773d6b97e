"""Writing and compiling .grc files."""

import subprocess
import sys
from pathlib import Path

import yaml


def flowgraph(blocks, connections=(), kind="no_gui"):
    """A headless .grc of our blocks, named as their ids; returns grcc's output."""
    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    document = {
        "options": {
            "parameters": {"id": "made", "generate_options": kind, "run_options": "run"},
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
