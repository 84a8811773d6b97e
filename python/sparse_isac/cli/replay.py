"""sparse-isac replay"""

import argparse
import math
import os
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..files.reading import naming
from ..files.recording import Recording, open_recording
from ..files.samples import RAW_DATATYPES, Samples
from ..files.spatial import MAX_CHANNELS
from ..flowgraphs.receiver import Page
from ..flowgraphs.replay import Watching, replay_foreign, replay_own
from ..model.antennas import Positions, checked_positions
from ..model.checks import real, whole
from ..model.numerology import MAX_SUBCARRIERS, MAX_SYMBOLS, Numerology
from ..model.units import check_units
from ..ofdm.reference import ReferenceTransmission
from ..ofdm.structure import Structure, find_structure
from . import say
from .arguments import add_antennas, add_numbers, estimation_of, given, number
from .printing import Printer, Progress, own_stdout
from .serving import serving
from .streaming import (
    add_streaming,
    conclude,
    max_range_of,
    receiver_of,
    require_screen,
    save_results,
)

_FOREIGN = {
    "fft_size": "default: found from the reference",
    "cp_samples": "the shortest prefix; default: found from the reference",
    "symbols": "periods in a CPI, sent or silent; default: the reference's, up to 720",
    "carrier_hz": "for raw files, or behind a converter; default: SigMF's core:frequency",
}
_USUAL_SYMBOLS = 720
# Enough to tell a reference's datatype by.
_TRIED_SAMPLES = 2**17


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        metavar="RX",
        help="SigMF (a recording, a collection or an archive), WAV, a complex vector (.npy, .mat, "
        "text), or raw samples",
    )
    parser.add_argument("--key", metavar="NAME", help="the variable in RX, if it has several")
    parser.add_argument(
        "--display",
        action="store_true",
        help="open the radar display, and play at the recorded rate",
    )
    add_antennas(parser, sends=False)
    group = parser.add_argument_group("someone else's CP-OFDM waveform")
    group.add_argument(
        "--reference",
        metavar="TX",
        help="a copy of what was sent, in any format of RX; it repeats if it is shorter",
    )
    group.add_argument(
        "--reference-key", metavar="NAME", help="the variable in TX, if it has several"
    )
    group.add_argument(
        "--reference-channel",
        type=number,
        metavar="N",
        help="this channel of RX, from 0, is what was sent",
    )
    add_numbers(group, _FOREIGN)
    group.add_argument(
        "--keeps-phases",
        action="store_true",
        help="the channels are in phase with each other, so angles count from broadside; "
        "default: from the direct path",
    )
    group.add_argument(
        "--channels", type=number, metavar="N", help="interleaved in a raw RX; default 1"
    )
    group.add_argument("--sample-rate-hz", "--rate", type=number, metavar="N", help="for raw files")
    group.add_argument(
        "--datatype",
        choices=RAW_DATATYPES,
        help="of raw files; default cf32. UHD's tools write sc16",
    )
    group.add_argument(
        "--reference-datatype", choices=RAW_DATATYPES, help="if it differs from --datatype"
    )
    add_streaming(parser, records=False)


def run(args: argparse.Namespace) -> None:
    with serving(args, os.path.basename(args.recording), stays_up=not args.display) as page:
        _run(args, page)


def _run(args: argparse.Namespace, page: Page | None) -> None:
    if args.display:
        require_screen()
    recording, reference = _recordings(args)
    session = None if reference else recording.session
    if not (session or reference):
        raise ValueError(
            f"{args.recording}: no lock is possible, as it does not say what was sent; give "
            "--reference TX" + ", or --reference-channel N" * (len(recording.channels) > 1)
        )
    unused = [*given(args, [*_FOREIGN, "sample_rate_hz"]), *["keeps_phases"] * args.keeps_phases]
    if session and unused:
        raise ValueError(
            f"--{unused[0].replace('_', '-')} goes with --reference; this recording"
            " carries its waveform"
        )
    method, options = estimation_of(args, session.settings if session else {"remove_leakage": True})
    max_range_m = max_range_of(args, session.max_range_m if session else None)
    receiver = receiver_of(args, (method,), options, max_range_m, page)
    watching = Watching(Progress("recording"), args.display, os.isatty(0), page is not None)
    status: dict[str, Any] | None = None
    with own_stdout() as out:
        receiver = replace(receiver, on_report=Printer(out, args.json))
        if reference:
            transmission = _transmission(args, recording, reference, options.backend)
            antennas_m = _positions(args, recording, transmission.num.carrier_hz)
            if antennas_m and not args.keeps_phases:
                say(
                    "each channel's own phase is taken out on the direct path, so angles count "
                    "from its direction; if the channels are in phase already, give --keeps-phases"
                )
            status = replay_foreign(
                recording, transmission, receiver, antennas_m, watching, args.keeps_phases
            )
        elif session:
            if args.antennas_m:
                antennas_m = _positions(args, recording, session.waveform.numerology.carrier_hz)
                session = replace(
                    session, waveform=replace(session.waveform, antennas_m=antennas_m)
                )
            status = replay_own(recording, session, receiver, watching)
    if status:
        conclude(status)
    save_results(args, receiver)


def _opened(path: str, datatype: str | None, channels: int, key: str | None) -> Recording:
    recording = open_recording(path, datatype, channels, key)
    count, rate_hz, gaps = (
        len(recording.channels),
        recording.sample_rate_hz,
        len(recording.times) - 1,
    )
    say(
        f"{path}: read as {recording.reading}: {recording.length} samples"
        + f" on each of {count} channels" * (count > 1)
        + (f" at {rate_hz:.10g} S/s" if rate_hz else "")
        + f", in {gaps + 1} timed parts" * (gaps > 0)
    )
    return recording


def _recordings(args: argparse.Namespace) -> tuple[Recording, Recording | None]:
    """What was received, and what was sent if that is given."""
    channels = whole("--channels", 1 if args.channels is None else args.channels, 1, MAX_CHANNELS)
    recording = _opened(args.recording, args.datatype, channels, args.key)
    reference: Recording | None
    if args.reference:
        reference = _opened(
            args.reference, args.reference_datatype or args.datatype, 1, args.reference_key
        )
        if len(reference.channels) > 1 and args.reference_channel is None:
            raise ValueError(
                f"{args.reference} has several channels; say which with --reference-channel"
            )
    else:
        reference = None if args.reference_channel is None else recording
    if reference is None or args.reference_channel is None:
        return recording, reference
    count = len(reference.channels)
    channel = whole("--reference-channel", args.reference_channel, 0, count - 1)
    if not args.reference:
        if count < 2:
            raise ValueError(
                f"{args.recording} has one channel; give --channels if it is raw, or --reference TX"
            )
        recording = recording.only([other for other in range(count) if other != channel])
    return recording, reference.only([channel])


def _positions(
    args: argparse.Namespace, recording: Recording, carrier_hz: float
) -> Positions | None:
    positions = checked_positions(args.antennas_m or recording.antennas_m, carrier_hz)
    if len(positions or [0]) != len(recording.channels):
        raise ValueError(
            f"{args.recording} has {len(recording.channels)} channels of echoes, and "
            f"{len(positions or ())} positions along a line are known; give one for each with "
            "--antennas-m"
        )
    return positions


def _transmission(
    args: argparse.Namespace, recording: Recording, reference: Recording, backend: str
) -> ReferenceTransmission:
    rate_hz, carrier_hz = _rate_and_carrier(args, recording, reference)
    size = None if args.fft_size is None else whole("fft_size", args.fft_size, 2, MAX_SUBCARRIERS)
    prefix = (
        None
        if args.cp_samples is None
        else whole("cp_samples", args.cp_samples, 0, size or MAX_SUBCARRIERS)
    )
    symbols = None if args.symbols is None else whole("symbols", args.symbols, 1, MAX_SYMBOLS)
    samples = reference.samples
    with naming(args.reference or args.recording):
        structure = _structure(samples, size, prefix)
        symbols = symbols or min(max(int(structure.slots_per_repeat), 1), _USUAL_SYMBOLS)
        size, period_s = structure.fft_size, structure.period_samples / rate_hz
        num = Numerology(
            carrier_hz, rate_hz / size, size, symbols, size, structure.clean_samples, period_s
        )
        check_units(num)
        transmission = ReferenceTransmission(samples.read, samples.length, structure, num, backend)
    say(f"the reference: {structure.describe(rate_hz)}")
    say(
        f"{transmission.columns.size} subcarriers are in use, a CPI is {symbols} symbol periods, "
        f"and the prefix reaches {num.prefix_range_m:.0f} m"
    )
    return transmission


def _structure(samples: Samples, size: int | None, prefix: int | None) -> Structure:
    try:
        return find_structure(samples.read, samples.length, size, prefix)
    except ValueError as error:
        if _is_ofdm(samples, size, prefix):
            raise
        if (size, prefix) != (None, None) and _is_ofdm(samples, None, None):
            raise ValueError(
                f"{error}. Symbols are found without --fft-size and --cp-samples; leave them out"
            ) from error
        for other in samples.other_readings():
            if prefix != 0 and _is_ofdm(other, size, prefix):
                raise ValueError(
                    f"the sample type is wrong. It was read as {samples.datatype}, and is CP-OFDM "
                    f"as {other.datatype}; give --reference-datatype {other.datatype}, or mend "
                    "core:datatype"
                ) from error
        raise


def _is_ofdm(samples: Samples, size: int | None, prefix: int | None) -> bool:
    with suppress(ValueError):
        return bool(find_structure(samples.read, min(samples.length, _TRIED_SAMPLES), size, prefix))
    return False


def _rate_and_carrier(
    args: argparse.Namespace, recording: Recording, reference: Recording
) -> tuple[float, float]:
    rates = (recording.sample_rate_hz, reference.sample_rate_hz)
    if rates[0] and rates[1] and not math.isclose(rates[0], rates[1], rel_tol=1e-6):
        raise ValueError(
            f"no lock is possible: the recording is at {rates[0]:.10g} S/s and the reference at "
            f"{rates[1]:.10g}; they must have the same sample rate"
        )
    values = {
        "carrier_hz": recording.carrier_hz or reference.carrier_hz,
        "sample_rate_hz": rates[0] or rates[1],
    } | given(args, ["carrier_hz", "sample_rate_hz"])
    for name in (name for name, value in values.items() if value is None):
        raise ValueError(
            f"--reference needs --{name.replace('_', '-')}, which the files do not give"
        )
    return (
        real("sample_rate_hz", values["sample_rate_hz"], 1, 1e15),
        real("carrier_hz", values["carrier_hz"], 1, 1e16),
    )
