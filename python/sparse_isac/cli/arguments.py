"""Flags that several commands share."""

import argparse
from dataclasses import fields
from typing import Any

from ..estimators import METHODS
from ..estimators.base import Options
from ..estimators.map.windows import WINDOWS
from ..files.reading import table
from ..files.scene import numerology_from
from ..kernels import BACKENDS
from ..model.allocation import KINDS
from ..model.antennas import ARRAYS
from ..model.checks import choice
from ..model.numerology import Numerology
from ..model.transmitters import SPLITS

NUMEROLOGY_FLAGS = {
    "carrier_hz": "the centre frequency; default 24e9",
    "spacing_hz": "between subcarriers; default 120e3",
    "subcarriers": "in the band; default 1000",
    "symbols": "in a CPI; default 720",
    "fft_size": "default: the next power of two",
    "cp_samples": "the cyclic prefix; default: 72 in 1024 of the FFT",
}
ANTENNA_FLAGS = ("antennas_m", "transmitters_m", "transmitter")
ALLOCATION_HELP = (
    "KIND[:KEY=VALUE,...] with the keys of a scene's [allocation], such as"
    f" random:active=200,seed=1; or a file. Kinds: {', '.join(KINDS)}"
)


def number(text: str) -> int | float:
    """Whole numbers stay exact, and 1e3 is taken for one."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def add_numbers(parser: Any, flags: dict[str, str]) -> None:
    for name, text in flags.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=number, metavar="N", help=text)


def given(args: argparse.Namespace, names: Any) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


def numerology_of(args: argparse.Namespace) -> Numerology:
    return numerology_from(given(args, NUMEROLOGY_FLAGS))


def add_antennas(parser: Any, sends: bool = True) -> None:
    """`sends`: the command makes the waveform, and so chooses the split too."""
    parser.add_argument(
        "--antennas-m",
        metavar="LIST",
        nargs="+",
        action=_Joined,
        help="the receive antennas' positions along a line, as in 0,0.026; or KIND:COUNT at half "
        f"wavelengths, as in nested:6. Kinds: {', '.join(ARRAYS)}",
    )
    if sends:
        add_transmitters(parser)
        parser.add_argument(
            "--split",
            dest="transmitter",
            choices=SPLITS,
            help="how the transmit antennas share the elements; default: at random by subcarrier",
        )


def refuse_lone_split(args: argparse.Namespace, transmitters: int) -> None:
    if getattr(args, "transmitter", None) and transmitters < 2:
        raise ValueError("--split goes with --transmitters-m, for two or more antennas")


def add_transmitters(parser: Any) -> None:
    parser.add_argument(
        "--transmitters-m",
        metavar="LIST",
        nargs="+",
        action=_Joined,
        help="the transmit antennas' positions on that line; or KIND:COUNT, as in uniform:2, in "
        "steps that leave no gap in the virtual array",
    )


class _Joined(argparse.Action):
    """Takes a list with spaces for one with commas."""

    def __call__(
        self, _: Any, namespace: argparse.Namespace, values: Any, option: str | None = None
    ) -> None:
        setattr(namespace, self.dest, ",".join(values))


def add_force(parser: Any) -> None:
    parser.add_argument("--force", action="store_true", help="overwrite output files that exist")


def add_detection(parser: Any) -> None:
    parser.add_argument(
        "--window",
        help=f"the taper against sidelobes: {', '.join(WINDOWS)}; default: hann for the "
        "autocorrelation, else none",
    )
    add_numbers(
        parser,
        {
            "false_alarms": "how many noise may cause in a CPI, on average; default 0.01",
            "max_targets": "the most to report in a CPI; default 32",
            "fastest_mps": "the fastest alias that refined looks for, in m/s; default 70",
        },
    )


def add_velocity(parser: Any) -> None:
    parser.add_argument(
        "--velocity",
        action=argparse.BooleanOptionalAction,
        help="the autocorrelation gives velocities too, from its virtual symbols",
    )


def add_estimation(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("estimation")
    group.add_argument(
        "--method",
        choices=list(METHODS),
        help="refined, the default, fits points and bodies, and finds weak ones beside them; "
        "zero-fill is the plain 2-D FFT, and faster; autocorrelation needs no steady phase",
    )
    add_detection(group)
    either = argparse.BooleanOptionalAction
    group.add_argument("--remove-static", action=either, help="remove everything that stands still")
    group.add_argument(
        "--remove-leakage",
        action=either,
        help="remove the transmitter's own signal, which stands still at 0 m; on for radios",
    )
    group.add_argument(
        "--align",
        action=either,
        help="take each symbol's own gain, phase and timing from the steady paths",
    )
    add_velocity(group)
    group.add_argument(
        "--backend",
        choices=list(BACKENDS),
        help="cpp, the default; or numpy, which is slow and plain",
    )
    parser.add_argument(
        "--json", action="store_true", help="print one line of JSON per CPI, and nothing else"
    )


def estimation_of(
    args: argparse.Namespace, defaults: dict[str, Any] | None = None
) -> tuple[str, Options]:
    names = ["method", *(option.name for option in fields(Options))]
    settings = table(defaults or {}, "settings", names) | given(args, names)
    return choice("method", settings.pop("method", "refined"), METHODS), Options(**settings)


def allocation_of(spec: str, indexing: str | None = None) -> dict[str, Any]:
    """The [allocation] table that a flag stands for."""
    kind, _, listed = spec.partition(":")
    settings: dict[str, Any] = {"indexing": indexing} if indexing else {}
    if kind.lower() not in KINDS and ("." in kind or "/" in kind):
        return settings | {"file": spec}
    for pair in filter(None, listed.split(",")):
        key, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(
                f"the allocation has {pair!r}; write KEY=VALUE, as in random:active=200"
            )
        try:
            settings[key] = number(value)
        except ValueError:
            settings[key] = value
    if not isinstance(settings.get("free"), str):
        settings.pop("indexing", None)
    return settings | {"kind": choice("the allocation", kind.lower(), KINDS)}
