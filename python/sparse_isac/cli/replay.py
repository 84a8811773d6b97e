"""sparse-isac replay"""

import argparse

from ..files.recording import Recording, open_recording
from ..files.samples import DATATYPES
from ..flowgraphs.receiver import Receiver
from ..flowgraphs.replay import replay_foreign, replay_own
from ..model.checks import real, whole
from ..model.numerology import MAX_SUBCARRIERS, Numerology
from .arguments import add_numbers, estimation_of, given, number
from .printing import Printer, own_stdout
from .streaming import add_streaming, conclude, log_of

_FOREIGN = {
    "fft_size": "needed with --reference",
    "cp_samples": "needed with --reference",
    "symbols": "in a CPI; needed with --reference",
    "carrier_hz": "for raw files, or behind a converter; default: SigMF's core:frequency",
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="RX", help="a .sigmf-meta file, or raw samples")
    group = parser.add_argument_group("someone else's CP-OFDM waveform")
    group.add_argument(
        "--reference", metavar="TX", help="a copy of what was sent; it repeats if it is shorter"
    )
    add_numbers(group, _FOREIGN)
    group.add_argument("--sample-rate-hz", "--rate", type=number, metavar="N", help="for raw files")
    group.add_argument(
        "--datatype", choices=DATATYPES, help="of raw files; default cf32. UHD's tools write sc16"
    )
    group.add_argument(
        "--reference-datatype", choices=DATATYPES, help="if it differs from --datatype"
    )
    add_streaming(parser, records=False)


def run(args: argparse.Namespace) -> None:
    recording = open_recording(args.recording, args.datatype)
    session = None if args.reference else recording.session
    if not (session or args.reference):
        raise ValueError(
            f"{args.recording}: no lock is possible, as it does not say what was sent; give "
            "--reference TX --fft-size F --cp-samples C --symbols M"
        )
    if session and (unused := given(args, [*_FOREIGN, "sample_rate_hz"])):
        raise ValueError(
            f"--{next(iter(unused)).replace('_', '-')} goes with --reference; this recording"
            " carries its waveform"
        )
    method, options = estimation_of(args, session.settings if session else {"remove_leakage": True})
    with own_stdout() as out:
        receiver = Receiver((method,), options, Printer(out, args.json), log_of(args))
        if session:
            status = replay_own(recording, session, receiver)
        else:
            reference = open_recording(args.reference, args.reference_datatype or args.datatype)
            status = replay_foreign(
                recording, reference, _numerology(args, recording, reference), receiver
            )
    if status:
        conclude(status)


def _numerology(args: argparse.Namespace, recording: Recording, reference: Recording) -> Numerology:
    values = {
        "sample_rate_hz": recording.sample_rate_hz or reference.sample_rate_hz,
        "carrier_hz": recording.carrier_hz or reference.carrier_hz,
    } | given(args, [*_FOREIGN, "sample_rate_hz"])
    for name in (*_FOREIGN, "sample_rate_hz"):
        if values.get(name) is None:
            raise ValueError(
                f"--reference needs --{name.replace('_', '-')}, which the files do not give"
            )
    size = whole("fft_size", args.fft_size, 2, MAX_SUBCARRIERS)
    spacing_hz = real("sample_rate_hz", values["sample_rate_hz"], 1, 1e15) / size
    return Numerology(
        real("carrier_hz", values["carrier_hz"], 1, 1e16),
        spacing_hz,
        size,
        args.symbols,
        size,
        args.cp_samples,
    )
