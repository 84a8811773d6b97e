"""sparse-isac check"""

import argparse
import gc
import json
import math
import os
import platform
import textwrap
from dataclasses import asdict, replace
from pathlib import Path

from gnuradio import gr

from .. import __version__
from ..files.scene import Scene
from ..files.writing import check_new, unused_name, write_text
from ..flowgraphs.check import measure_start
from ..model.checks import real, whole
from ..receiver.calibration import RadioIdentity
from ..receiver.checkup import Start, findings_of
from . import FAILED, say
from .arguments import add_force, number
from .printing import own_stdout
from .radio_arguments import add_radio, lock_timeout_of, open_radio, scene_of

_REPORT_VERSION = 1
_LEAST_CPIS = 8


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Connect the transmit port to the receive port through 30 dB of attenuation first. It "
        "sends only at --carrier-hz and --tx-gain-db. Status 1 means that something should change."
    )
    parser.add_argument(
        "--starts", type=number, default=3, metavar="N", help="times to open the radio; default 3"
    )
    parser.add_argument(
        "--seconds", type=number, default=3, metavar="N", help="to send in each; default 3"
    )
    parser.add_argument("--output", "-o", metavar="FILE", help="default: radio-check.json")
    add_force(parser)
    add_radio(parser)


def _start(args: argparse.Namespace, scene: Scene, cpis: int) -> tuple[RadioIdentity, Start]:
    radio, waveform = open_radio(args, scene)
    return radio.identity, measure_start(radio, waveform, cpis, lock_timeout_of(args))


def run(args: argparse.Namespace) -> int:
    count, seconds = (
        whole("--starts", args.starts, 1, 100),
        real("--seconds", args.seconds, 0, 3600),
    )
    scene = replace(scene_of(args), targets=[])
    if args.tx_gain_db is None and args.device != "emulated":
        raise ValueError("give --tx-gain-db, and begin with 0; nothing is sent at another gain")
    path = check_new(args.output or unused_name(Path("radio-check.json")), args.force)
    num, starts = scene.waveform.numerology, list[Start]()
    cpis = max(math.ceil(seconds / num.cpi_s), _LEAST_CPIS)
    with own_stdout() as out:
        while len(starts) < count and not (starts and starts[-1].failure):
            say(f"start {len(starts) + 1} of {count}")
            identity, start = _start(args, scene, cpis)
            starts.append(start)
            gc.collect()  # Closes the device.
            if not start.failure and start.reported + start.skipped + start.dropped < cpis / 2:
                raise KeyboardInterrupt
        findings = list(findings_of(starts, identity.sample_rate_hz))
        report = {
            "version": _REPORT_VERSION,
            "software": {"gr-sparse_isac": __version__, "GNU Radio": gr.version()},
            "computer": {"system": platform.platform(), "cores": len(os.sched_getaffinity(0))},
            "radio": asdict(identity)
            | {"tx_gain_db": args.tx_gain_db, "rx_gain_db": args.rx_gain_db},
            "numerology": asdict(num),
            "starts": [start._asdict() for start in starts],
            "findings": [finding._asdict() for finding in findings],
        }
        write_text(path, json.dumps(report, indent=1) + "\n", args.force)
        for topic, text, advice in findings:
            print(f"{'CHANGE' if advice else 'ok':<8}{topic}: {text}", file=out)
            for line in textwrap.wrap(advice, 90):
                print(f"{'':<8}{line}", file=out)
        print(f"Saved in {path}, which can go with a bug report", file=out)
    return FAILED if any(finding.advice for finding in findings) else 0
