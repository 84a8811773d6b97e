"""What GRC's generated programs call, to turn a block's flat parameters into Python's."""

import sys
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

from gnuradio import sparse_isac as si

from .files.allocation import load_split
from .model.allocation import options_of

_ALLOCATION = ("active", "seed", "step", "first", "indices", "free")
_TARGETS = (
    "strength",
    "ranges_m",
    "velocities_mps",
    "snrs_db",
    "rcs_m2",
    "angles_deg",
    "others",
    "bodies",
)
# A model of radio brings these flaws with it.
_MODELLED = (
    *("phase_noise_deg", "phase_noise_hz", "tx_image_dbc", "rx_image_dbc", "lo_leakage_dbc"),
    *("evm_db", "turn_on_s", "bits", "channel_gain_db", "stays_late"),
)
_said: set[str] = set()


def live(change: Callable[[], None]) -> None:
    """Applies a slider's value. One that is refused is reported, since an error would end Qt."""
    try:
        change()
    except ValueError as error:
        print(f"the value was not changed: {error}", file=sys.stderr, flush=True)


def fixed(flowgraph: str, block: str, parameter: str, _value: Any) -> None:
    """Says once that a slider has no effect."""
    text = f"{flowgraph}: {parameter} of {block} is fixed while running; set it, and start again"
    if text not in _said:
        _said.add(text)
        print(text, file=sys.stderr, flush=True)


def _taken(values: dict[str, Any], names: Any) -> dict[str, Any]:
    return {name: values.pop(name) for name in names if name in values}


def _names(kind: type) -> list[str]:
    return [field.name for field in fields(kind)]


def make_waveform(**values: Any) -> Any:
    prefixes, cp_samples = str(values.pop("prefixes")), values.pop("cp_samples")
    num = si.Numerology(
        **_taken(values, ("carrier_hz", "spacing_hz", "subcarriers", "symbols", "fft_size")),
        **{"cp_samples": cp_samples} if prefixes == "none" else {"prefixes": prefixes},
    )
    kind, path, indexing, step = map(values.pop, ("kind", "path", "indexing", "symbol_step"))
    options = _taken(values, _ALLOCATION)
    if kind == "file":
        mask = si.load_allocation(path, num, None if indexing == "auto" else str(indexing))
        if values.get("transmitters_m") is None:
            values |= load_split(path)
    else:
        options = {name: value for name, value in options.items() if name in options_of(kind)}
        mask = si.allocate(num, str(kind), **options, symbol_step=step, dc_null=values["dc_null"])
    granting = _taken(values, ("load", "scheduler_seed", "block_subcarriers", "slot_symbols"))
    values["scheduler"] = si.Scheduler(*granting.values()) if values.pop("scheduled") else None
    values["sense_payload"] = values["payload"] and values["sense_payload"]
    values["pilots"], values["tdd"] = str(values["pilots"]), values["tdd"] or None
    return si.Waveform(num, mask, **values)


def make_targets(
    strength: str,
    ranges_m: Any,
    velocities_mps: Any,
    snrs_db: Any,
    rcs_m2: Any,
    angles_deg: Any,
    others: Any,
    bodies: str = "",
) -> list[Any]:
    """A lone angle, or a lone body, is that of all."""
    key, levels = ("rcs_m2", rcs_m2) if strength == "rcs" else ("snr_db", snrs_db)
    columns = [
        list(c) if hasattr(c, "__len__") else [c] for c in (ranges_m, velocities_mps, levels)
    ]
    angles = list(angles_deg) if hasattr(angles_deg, "__len__") else [angles_deg]
    kinds = [None if word == "point" else word for word in bodies.replace(",", " ").split()]
    columns += [c * len(columns[0]) if len(c) == 1 else c for c in (angles, kinds or [None])]
    if len(set(map(len, columns))) > 1:
        raise ValueError(
            "the lists of ranges, velocities, strengths, angles and bodies differ in length"
        )
    listed = [
        si.Target(range_m, velocity_mps, angle_deg=angle_deg, body=body, **{key: level})
        for range_m, velocity_mps, level, angle_deg, body in zip(*columns, strict=True)
    ]
    return [*listed, *others]


def _with_world(values: dict[str, Any]) -> dict[str, Any]:
    targets = make_targets(**_taken(values, [name for name in _TARGETS if name in values]))
    link = si.Link(**_taken(values, _names(si.Link)))
    return values | {"targets": targets, "link": link}


def _with_calibration(values: dict[str, Any]) -> dict[str, Any]:
    path = values["calibration"]
    return values | {"calibration": si.load_calibration(path) if path else None}


def make_channel(leakage: bool, leakage_db: float, **values: Any) -> Any:
    return si.TargetChannel(leakage_db=leakage_db if leakage else None, **_with_world(values))


def make_radio(model: str, **values: Any) -> Any:
    own = _taken(values, _names(si.Flaws))
    if model != "custom":
        _taken(own, _MODELLED)
    flaws = replace(si.Flaws() if model == "custom" else si.Flaws.of(model), **own)
    return si.EmulatedRadio(flaws=flaws, **_with_world(values))


def make_aligner(**values: Any) -> Any:
    return si.FrameAligner(**_with_calibration(values))


def make_recorder(path: str, **values: Any) -> Any:
    return si.Recorder(path, **_with_calibration(values))


def make_radar(**values: Any) -> Any:
    return si.OfdmRadar(**_with_calibration(values))
