"""Waveforms and calibrations as JSON values, for the files that carry them."""

import base64
import binascii
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ..model.antennas import Positions
from ..model.checks import real, whole
from ..model.numerology import Numerology
from ..model.scheduler import Scheduler
from ..model.waveform import Waveform
from ..receiver.calibration import Calibration, RadioIdentity
from .reading import check_version, table

CALIBRATION_VERSION = 4
_NUMEROLOGY_KEYS = ("carrier_hz", "spacing_hz", "subcarriers", "symbols", "fft_size", "cp_samples")
_WAVEFORM_KEYS = ("pilot_seed", "payload", "dc_null", "backoff_db")
# Recordings of earlier versions lack these.
_LATER_KEYS = {
    "prefixes": None,
    "sense_payload": False,
    "tdd": None,
    "scheduler": None,
    "antennas_m": None,
    "transmitters_m": None,
}
_POSITION_KEYS = ("antennas_m", "transmitters_m")
_CALIBRATION_KEYS = ("leakage_delay_samples", "zero_after_leakage_samples", "fft_size")


def _encoded(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode()


def _decoded(text: Any, name: str, kind: str) -> np.ndarray:
    try:
        return np.frombuffer(base64.b64decode(text, validate=True), kind)
    except (TypeError, ValueError, binascii.Error) as error:
        raise ValueError(f"{name} is not base64 of {kind} values") from error


def pack_waveform(waveform: Waveform) -> dict[str, Any]:
    mask = waveform.mask
    packed = {key: getattr(waveform.numerology, key) for key in _NUMEROLOGY_KEYS}
    packed |= {key: getattr(waveform, key) for key in _WAVEFORM_KEYS}
    packed |= {
        "prefixes": waveform.numerology.prefixes,
        "sense_payload": waveform.sense_payload,
        "tdd": waveform.tdd,
        "scheduler": waveform.scheduler and asdict(waveform.scheduler),
        "antennas_m": waveform.antennas_m and list(waveform.antennas_m),
    }
    if transmitters := waveform.layout.transmitters:
        rows = transmitters.sender[: 1 if transmitters.keep_their_subcarriers else None]
        packed |= {"transmitters_m": list(transmitters.positions_m), "transmitter": _encoded(rows)}
    packed["mask"] = _encoded(np.packbits(mask[:1] if (mask == mask[0]).all() else mask, axis=1))
    if isinstance(waveform.pilots, str):
        return packed | {"pilots": waveform.pilots}
    return packed | {
        "pilots": "array",
        "pilot_values": _encoded(waveform.pilots[mask].astype("<c8")),
    }


def unpack_waveform(packed: Any) -> Waveform:
    packed = _LATER_KEYS | table(
        packed, "the waveform", needed=(*_NUMEROLOGY_KEYS, *_WAVEFORM_KEYS, "mask", "pilots")
    )
    num = Numerology(**{key: packed[key] for key in (*_NUMEROLOGY_KEYS, "prefixes")})
    bits, row_bytes = _decoded(packed["mask"], "mask", "u1"), -(-num.subcarriers // 8)
    if bits.size not in (row_bytes, row_bytes * num.symbols):
        raise ValueError("the waveform's mask does not match its size")
    mask = np.unpackbits(bits.reshape(-1, row_bytes), axis=1, count=num.subcarriers).astype(bool)
    pilots = packed["pilots"]
    if pilots == "array":
        pilots = np.zeros((num.symbols, num.subcarriers), np.complex64)
        pilots[np.broadcast_to(mask, pilots.shape)] = _decoded(
            packed.get("pilot_values"), "pilot_values", "<c8"
        )
    settings = {
        key: packed[key] for key in (*_WAVEFORM_KEYS, "sense_payload", "tdd", *_POSITION_KEYS)
    }
    if packed["transmitters_m"] is not None:
        sender = _decoded(packed.get("transmitter"), "transmitter", "i1")
        if sender.size not in (num.subcarriers, num.subcarriers * num.symbols):
            raise ValueError("the waveform's transmitter does not match its size")
        settings["transmitter"] = sender.reshape(-1, num.subcarriers)
    if packed["scheduler"] is not None:
        names = [setting.name for setting in fields(Scheduler)]
        settings["scheduler"] = Scheduler(**table(packed["scheduler"], "scheduler", names))
    return Waveform(num, mask, pilots, **settings)


def pack_calibration(calibration: Calibration) -> dict[str, Any]:
    phases = calibration.leakage_phases_rad
    return {
        "version": CALIBRATION_VERSION,
        "radio": asdict(calibration.radio),
        **{key: getattr(calibration, key) for key in _CALIBRATION_KEYS},
        "error_db": calibration.error_db,
        "leakage_phases_rad": None if phases is None else phases.tolist(),
        **{key: getattr(calibration, key) for key in _POSITION_KEYS},
        "response_real": calibration.response.real.tolist(),
        "response_imag": calibration.response.imag.tolist(),
    }


def unpack_calibration(packed: Any) -> Calibration:
    check_version(
        table(packed, "the calibration", needed=("version",))["version"], CALIBRATION_VERSION
    )
    keys = ("version", "radio", *_CALIBRATION_KEYS, "response_real", "response_imag")
    packed = table(
        packed,
        "the calibration",
        (*keys, "error_db", "leakage_phases_rad", *_POSITION_KEYS),
        needed=keys,
    )
    names = [setting.name for setting in fields(RadioIdentity)]
    try:
        in_phase, quadrature = np.array([packed["response_real"], packed["response_imag"]], float)
        phases = packed.get("leakage_phases_rad")
        phases = None if phases is None else np.array(phases, float)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            "response_real and response_imag must be lists of numbers, equally long, and "
            "leakage_phases_rad one too"
        ) from error
    return Calibration(
        RadioIdentity(**table(packed["radio"], "radio", names, needed=names)),
        packed["leakage_delay_samples"],
        packed["zero_after_leakage_samples"],
        whole("fft_size", packed["fft_size"], 2),
        in_phase + 1j * quadrature,
        packed.get("error_db"),
        phases,
        *(_positions(key, packed.get(key)) for key in _POSITION_KEYS),
    )


def _positions(name: str, listed: Any) -> Positions | None:
    if listed is not None and not (isinstance(listed, list | tuple) and listed):
        raise ValueError(f"{name} must be a list of positions")
    return listed and tuple(real(f"an entry of {name}", each, -1e6, 1e6) for each in listed)
