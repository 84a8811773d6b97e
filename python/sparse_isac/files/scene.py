"""Scene files: a waveform, a channel and targets, in TOML."""

import inspect
import re
import sys
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..model.allocation import allocate, options_of
from ..model.checks import choice, flag, real, shown, whole
from ..model.constellations import ORDERS
from ..model.numerology import Numerology
from ..model.scheduler import Scheduler
from ..model.target import MAX_TARGETS, SNR_LIMIT_DB, Link, Part, Target
from ..model.units import check_units
from ..model.waveform import PILOTS, Waveform
from .allocation import first_index, load_allocation, load_split
from .paths import load_paths
from .reading import PathLike, check_version, naming, read_text, table

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

VERSION = 4
_MOST_BYTES = 2**22
PAPER_SETTINGS = {"carrier_hz": 24e9, "spacing_hz": 120e3, "subcarriers": 1000, "symbols": 720}
_NUMEROLOGY_KEYS = (*PAPER_SETTINGS, "fft_size", "cp_samples", "prefixes")
_WAVEFORM_KEYS = (
    "pilots",
    "pilot_seed",
    "dc_null",
    "backoff_db",
    "payload",
    "sense_payload",
    "tdd",
    "modulation",
    "antennas_m",
    "transmitters_m",
    "transmitter",
)
_ALLOCATION_KEYS = (
    *(name for name in inspect.signature(allocate).parameters if name not in ("num", "dc_null")),
    "file",
    "indexing",
)
_STRING_OR_COMMENT = re.compile(r"""("[^"\n]*"|'[^'\n]*'|#.*)""")


@dataclass(frozen=True)
class Scene:
    waveform: Waveform
    targets: list[Target]
    mode: str = "samples"
    #: Keyword arguments of the target channel.
    channel: dict[str, Any] = field(default_factory=dict)
    #: Of the random data and payload.
    modulation: str = "qpsk"


def load_scene(path: PathLike) -> Scene:
    """A scene file's `waveform` and `targets`, and in `channel` the target channel's keywords.

    path: a TOML file.
    """
    return load_adapted_scene(path, {}, {})


def load_adapted_scene(path: PathLike, defaults: dict[str, Any], changes: dict[str, Any]) -> Scene:
    """With other defaults for the keys of [waveform], and with changes to them."""
    with naming(path):
        document = _parse(read_text(Path(path).expanduser(), _MOST_BYTES))
        own = table(document.get("waveform", {}), "[waveform]")
        return scene_from(document | {"waveform": defaults | own | changes}, Path(path).parent)


def scene_from(document: dict[str, Any], folder: Path = Path()) -> Scene:
    document = table(
        document,
        "the scene",
        ("version", "waveform", "allocation", "scheduler", "channel", "link", "target", "paths"),
    )
    check_version(document.get("version", VERSION), VERSION)
    settings = _lowered(
        table(document.get("waveform", {}), "[waveform]", _NUMEROLOGY_KEYS + _WAVEFORM_KEYS)
    )
    num = numerology_from({key: settings.pop(key) for key in _NUMEROLOGY_KEYS if key in settings})
    choice("pilots", settings.get("pilots", "qpsk"), PILOTS)
    modulation = choice("modulation", settings.pop("modulation", "qpsk"), ORDERS)
    if "scheduler" in document:
        with naming("[scheduler]"):
            settings["scheduler"] = Scheduler(
                **table(document["scheduler"], "it", _names(Scheduler))
            )
        document.setdefault("allocation", {"kind": "full"})
    with naming("[allocation]"):
        mask = mask_from(
            document.get("allocation", {}), num, folder, settings.get("dc_null", False)
        )
        if name := document.get("allocation", {}).get("file"):
            settings = load_split(folder / name) | settings

    channel = _lowered(
        table(
            document.get("channel", {}),
            "[channel]",
            ("mode", "seed", "noise", "leakage_db", "hold_range"),
        )
    )
    mode = choice("mode", channel.pop("mode", "samples"), ("samples", "grid"))
    whole("seed", channel.get("seed", 0), 0)
    real("leakage_db", channel.get("leakage_db", 0), -SNR_LIMIT_DB, SNR_LIMIT_DB)
    for name in ("noise", "hold_range"):
        flag(name, channel.get(name, False))
    channel["link"] = Link(**table(document.get("link", {}), "[link]", _names(Link)))
    if "paths" in document:
        with naming("[paths]"):
            traced = table(document["paths"], "it", ("file", "snr_db"), needed=("file",))
            if not isinstance(traced["file"], str):
                raise ValueError("file must be a file's name")
            channel["paths"] = load_paths(
                folder / traced["file"], num.carrier_hz, traced.get("snr_db")
            )

    listed = document.get("target", [])
    listed = [listed] if isinstance(listed, dict) else listed
    if not isinstance(listed, list) or len(listed) > MAX_TARGETS:
        raise ValueError(f"target is {shown(listed)}; give up to {MAX_TARGETS} [[target]] tables")
    targets = []
    for number, entry in enumerate(listed, 1):
        with naming(f"[[target]] {number}"):
            targets.append(_target(entry))
    return Scene(Waveform(num, mask, **settings), targets, mode, channel, modulation)


def _target(entry: Any) -> Target:
    keys = [name.removesuffix("s") if name == "parts" else name for name in _names(Target)]
    settings = _lowered(table(entry, "it", keys, needed=("range_m",)))
    listed = settings.pop("part", [])
    with naming("[[target.part]]"):
        parts = [
            Part(**table(part, "it", _names(Part)))
            for part in (listed if isinstance(listed, list) else [listed])
        ]
    return Target(**settings, parts=parts)


def numerology_from(settings: dict[str, Any]) -> Numerology:
    """The paper's settings where none are given, and NR's share of prefix: 72 in 1024."""
    given: dict[str, Any] = PAPER_SETTINGS | settings
    return check_units(
        Numerology(**{"cp_samples": Numerology(**given).fft_size * 9 // 128} | given)
    )


def mask_from(
    settings: Any, num: Numerology, folder: Path = Path(), dc_null: bool = False
) -> np.ndarray:
    """From the keys of an [allocation] table. `free` may name a file too."""
    settings = dict(table(settings, "it", _ALLOCATION_KEYS))
    indexing = _lowered(settings).get("indexing")
    settings.pop("indexing", None)
    if "file" in settings:
        if not isinstance(name := settings.pop("file"), str) or settings:
            raise ValueError("file must be a file's name, and only indexing goes with it")
        return load_allocation(folder / name, num, indexing)
    if isinstance(settings.get("free"), str):
        settings["free"] = load_allocation(folder / settings["free"], num, indexing)
    if indexing is not None:
        first = first_index(indexing, num.subcarriers)
        for key in ("indices", "free"):
            if isinstance(settings.get(key), list):
                settings[key] = _from_zero(key, settings[key], first, num)
    kind = _lowered(settings).get("kind", "explicit" if "indices" in settings else "random")
    if options_of(kind).get("active"):
        settings.setdefault("active", max(num.subcarriers // 5, 2))
    return allocate(num, **settings | {"kind": kind}, dc_null=dc_null)


def _from_zero(name: str, listed: list[Any], first: int, num: Numerology) -> list[Any]:
    last = first + num.subcarriers - 1
    return [
        _from_zero(name, entry, first, num)
        if isinstance(entry, list)
        else whole(f"an entry of {name}", entry, first, last) - first
        for entry in listed
    ]


def _names(kind: type) -> list[str]:
    return [entry.name for entry in fields(kind)]


def _lowered(settings: dict[str, Any]) -> dict[str, Any]:
    return {
        key: value.strip().lower() if isinstance(value, str) else value
        for key, value in settings.items()
    }


def _parse(text: str) -> dict[str, Any]:
    lines = text.split("\n")
    first = next((i for i, line in enumerate(lines) if line.split("#")[0].strip()), None)
    if first is None:
        raise ValueError("it is empty; a scene has [waveform], [allocation] and [[target]] tables")
    # A title row. One that names a key is a slip, and must not vanish.
    is_title = not re.search(r"[=\[\]_]|^\s*version\b", lines[first], re.IGNORECASE)
    if is_title and any("=" in line for line in lines):
        lines[first] = ""
    try:
        return tomllib.loads(_tidied("\n".join(lines)))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"it is not valid TOML: {error}") from error


def _tidied(text: str) -> str:
    """Mends what habits from MATLAB, Python and spreadsheets bring: semicolons and case."""
    parts = _STRING_OR_COMMENT.split(text)
    depth = 0
    for i in range(0, len(parts), 2):
        pieces = re.split(r"([\[\]])", parts[i].lower())
        for j, piece in enumerate(pieces):
            depth += (piece == "[") - (piece == "]")
            if not depth:
                pieces[j] = re.sub(r"(?m);[; \t]*$", "", piece)
            elif "," not in piece:  # Beside commas, a semicolon may part rows or decimals.
                pieces[j] = piece.replace(";", ",")
        parts[i] = "".join(pieces)
    return "".join(parts)
