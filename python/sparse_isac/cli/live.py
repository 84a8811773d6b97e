"""sparse-isac live"""

import argparse
from dataclasses import replace
from pathlib import Path

from ..blocks.gr_compat import running
from ..blocks.recording import SessionRecorder
from ..estimators.tables import Report
from ..files.calibration import load_calibration, usual_path
from ..files.recording import Session
from ..files.recording_writer import check_recording_name
from ..files.scene import Scene
from ..flowgraphs.live import transceiver, transmitter
from ..flowgraphs.receiver import Page, connect_antennas
from ..flowgraphs.window import run_with_display
from ..model.checks import whole
from ..model.gates import gates_for
from ..model.layout import Layout
from ..receiver.calibration import Calibration, RadioIdentity
from . import say
from .arguments import estimation_of, number, refuse_lone_split
from .following import Referee
from .printing import Printer, own_stdout
from .radio_arguments import add_radio, lock_timeout_of, open_radio, scene_of
from .serving import serving
from .streaming import (
    add_streaming,
    conclude,
    emulating_to,
    max_range_of,
    receiver_of,
    require_screen,
    save_results,
)

_TABLE_INTERVAL_S = 0.5


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cpis",
        type=number,
        default=0,
        metavar="N",
        help="how many to send, or to receive; default: until Ctrl-C",
    )
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--calibration",
        metavar="FILE",
        help="default: the one that `calibrate` saved for this radio",
    )
    either.add_argument(
        "--no-calibration", action="store_true", help="range zero is then the leakage path"
    )
    parser.add_argument("--display", action="store_true", help="open the radar display")
    one_way = parser.add_mutually_exclusive_group()
    one_way.add_argument(
        "--transmit-only", action="store_true", help="send, for another radio to receive"
    )
    one_way.add_argument(
        "--receive-only",
        action="store_true",
        help="receive what another radio sends with the same --preset or --scene",
    )
    add_radio(parser)
    add_streaming(parser)


def run(args: argparse.Namespace) -> None:
    if args.transmit_only:
        _refuse_receiver_flags(args)
    with serving(args, Path(args.scene).name if args.scene else args.device) as page:
        _run(args, page)


def _run(args: argparse.Namespace, page: Page | None) -> None:
    # All that can be refused is checked before the radio is opened.
    method, options = estimation_of(args, {"remove_leakage": True})
    cpis, timeout_s, scene = whole("--cpis", args.cpis, 0), lock_timeout_of(args), scene_of(args)
    refuse_lone_split(args, scene.waveform.transmitters)
    max_range_m = max_range_of(args)
    receiver = receiver_of(args, (method,), options, max_range_m, page)
    if (args.transmit_only or args.receive_only) and scene.waveform.varies:
        raise ValueError(
            "this waveform differs in each CPI, which a receiver elsewhere cannot know; use fixed "
            "pilots, and no scheduler or sense_payload"
        )
    if args.transmit_only:
        _only_transmit(args, scene, cpis)
        return
    gates_for(scene.waveform, max_range_m)
    emulated = scene.targets if args.device == "emulated" else ()
    calibration = load_calibration(args.calibration) if args.calibration else None
    if calibration:
        calibration.require_antennas(scene.waveform.layout)
    if args.record:
        check_recording_name(args.record, args.force)
    if args.display:
        require_screen()
    with own_stdout() as out, emulating_to(max_range_m, emulated):
        radio, waveform = open_radio(
            args, scene, directions="receive" if args.receive_only else "both"
        )
        if not (calibration or args.no_calibration or args.receive_only):
            calibration = _saved_calibration(radio.identity, waveform.layout)
        elif not calibration and waveform.layout.array:
            say("without a calibration, angles count from the direction of the leakage path")
        top, aligner, mapper = transceiver(
            radio,
            waveform,
            calibration,
            cpis,
            timeout_s,
            scene.modulation,
            args.receive_only,
            max_range_m,
        )
        printer, referee = Printer(out, args.json, _TABLE_INTERVAL_S), Referee(scene)

        def on_report(report: Report) -> None:
            printer(report)
            if emulated and not args.receive_only:
                referee.add(report)

        attached = replace(receiver, on_report=on_report).attach(top, aligner, waveform.layout)
        if args.record:
            session = Session(
                waveform, True, calibration, cpis, receiver.settings, args.receive_only, max_range_m
            )
            recorder = SessionRecorder(args.record, session, args.force)
            connect_antennas(top, radio.source, recorder, waveform.antennas)
            if waveform.varies:
                top.msg_connect(mapper, "sent", recorder, "sent")
        if args.display:
            run_with_display(top, waveform.layout, waveform.varies, options, aligner, attached)
        else:
            running.run(top)
    conclude(aligner.status)
    referee.conclude()
    save_results(args, receiver)


def _refuse_receiver_flags(args: argparse.Namespace) -> None:
    for name in (
        "calibration",
        "display",
        "serve",
        "log",
        "record",
        "max_range_m",
        "track",
        "micro_doppler",
        "plot",
        "export",
    ):
        if getattr(args, name):
            raise ValueError(
                f"--{name.replace('_', '-')} is for the receiver; leave it out with --transmit-only"
            )


def _only_transmit(args: argparse.Namespace, scene: Scene, cpis: int) -> None:
    with own_stdout():
        radio, waveform = open_radio(args, scene, directions="transmit")
        say(f"sending {f'{cpis} CPIs' if cpis else 'until Ctrl-C'}")
        running.run(transmitter(radio, waveform, cpis, scene.modulation))


def _saved_calibration(radio: RadioIdentity, layout: Layout) -> Calibration | None:
    path = usual_path(radio, layout)
    if not path.exists():
        zeros = "range zero is the leakage path" + ", and angles count from its direction" * (
            layout.channels > 1
        )
        say(f"no calibration is saved for this radio, so {zeros}")
        return None
    say(f"using the calibration in {path}")
    return load_calibration(path)
