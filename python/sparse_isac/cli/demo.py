"""sparse-isac demo"""

import argparse

from ..estimators import METHODS
from ..files.scene import scene_from
from .arguments import ANTENNA_FLAGS, given
from .simulate import add_scene_options, run_scene

# A car, a point 40 dB below it at the same speed, a cyclist who rides away, and a walker.
_TARGETS = [
    {"range_m": 35.0, "velocity_mps": 9.0, "snr_db": 20.0, "body": "car"},
    {"range_m": 49.0, "velocity_mps": 9.0, "snr_db": -20.0},
    {"range_m": 62.0, "velocity_mps": -6.0, "snr_db": 10.0, "body": "cyclist"},
    {"range_m": 18.0, "velocity_mps": -1.5, "snr_db": 10.0, "body": "walker"},
]


def configure(parser: argparse.ArgumentParser) -> None:
    add_scene_options(parser)


def run(args: argparse.Namespace) -> None:
    scene = scene_from(
        {
            "waveform": given(args, ANTENNA_FLAGS),
            "allocation": {"active": 200, "seed": 1},
            "target": _TARGETS,
        }
    )
    compares = not (args.method or args.json or args.serve)
    run_scene(args, scene, "sparse-isac-demo", tuple(METHODS) if compares else ())
