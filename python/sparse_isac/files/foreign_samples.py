"""Samples in a WAV file, or as a complex vector in a file of variables."""

import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..model.checks import real
from .samples import SampleArray, SampleFile, Samples
from .spatial import MAX_CHANNELS
from .variables import UNNAMED, Variables, read_variables

_WAV = rb"(RIFF|RIFX|RF64)....WAVE"
_VARIABLES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".txt", ".csv", ".tsv")
# Text is known by its content too: so many bytes of samples are never all printable.
_VARIABLES_MARK = rb"\x93NUMPY|MATLAB [57]\.|\x89HDF\r\n|# Created by Octave|[\t\r\n -~]{200}"
# By the format's code, which is 1 for integers and 3 for floats, and the bits.
_WAV_DATATYPES = {(1, 8): "cu8", (1, 16): "ci16", (1, 24): "ci24", (1, 32): "ci32"}
_WAV_DATATYPES |= {(3, 32): "cf32", (3, 64): "cf64"}
_WAV_EXTENSIBLE = 0xFFFE
_RATE_KEYS = ("sample_rate_hz", "samp_rate", "fs")


class Foreign(NamedTuple):
    channels: list[Samples]
    sample_rate_hz: float | None
    carrier_hz: float | None
    reading: str


def open_foreign(path: Path, head: bytes, key: str | None) -> Foreign | None:
    """None if the file is of neither kind. `key` names the variable."""
    if re.match(_WAV, head, re.DOTALL):
        return _open_wav(path, head)
    if path.suffix.lower() in _VARIABLES or re.match(_VARIABLES_MARK, head):
        return _open_variable(path, key)
    if path.suffix.lower() == ".wav":
        raise ValueError("it has no WAV header; if it holds raw samples, give it another suffix")
    return None


def _open_wav(path: Path, head: bytes) -> Foreign:
    """Each pair of its channels is I and Q."""
    fields, start, size = _wav_chunks(path)
    kind, count, rate_hz, bits = fields
    pairs, odd = divmod(count, 2)
    if (kind, bits) not in _WAV_DATATYPES:
        raise ValueError(f"it is no WAV file of 8, 16, 24 or 32 bits or of floats; it has {bits}")
    if odd or not 0 < pairs <= MAX_CHANNELS:
        raise ValueError(
            f"it has {count} channel(s) of {bits} bits; complex samples need pairs "
            "of channels, with I on the left and Q on the right"
        )
    datatype = _WAV_DATATYPES[kind, bits] + "_be" * head.startswith(b"RIFX")
    if datatype == "ci24_be":
        raise ValueError("it has 24 bits in big-endian order, which is not supported")
    trailing = path.stat().st_size - start - size
    channels: list[Samples] = [
        SampleFile(path, datatype, start, trailing, pair, pairs) for pair in range(pairs)
    ]
    return Foreign(channels, real("the sample rate", rate_hz, 1, 1e15), None, f"WAV, {datatype}")


def _wav_chunks(path: Path) -> tuple[tuple[int, int, int, int], int, int]:
    """The format's code, the channels, the rate and the bits; and the samples' place and bytes.
    SciPy's reader cannot leave 24 bits in the file, and Python's knows no floats."""
    fields, long_size, end = None, None, path.stat().st_size
    with path.open("rb") as file:
        order = ">" if file.read(12).startswith(b"RIFX") else "<"
        while len(header := file.read(8)) == 8 and header.strip(b"\0"):
            (size,), start = struct.unpack(order + "4xI", header), file.tell()
            body = file.read(40).ljust(40, b"\0")
            if header.startswith(b"ds64"):
                (long_size,) = struct.unpack_from("<8xQ", body)
            elif header.startswith(b"fmt "):
                code, count, rate_hz, bits, sub = struct.unpack_from(order + "HHI6xH8xH", body)
                fields = sub if code == _WAV_EXTENSIBLE else code, count, rate_hz, bits
            elif header.startswith(b"data") and fields and start + (long_size or size) <= end:
                return fields, start, long_size or size
            file.seek(start + size + size % 2)
    raise ValueError("it is cut short, or its WAV header is damaged")


def _only_samples(variables: Variables) -> str:
    is_alone = not variables.has_names and UNNAMED in variables.arrays
    return UNNAMED if is_alone else variables.lone_complex(is_vector=True)


def _open_variable(path: Path, key: str | None) -> Foreign:
    variables = read_variables(path, (key,) if key else ())
    name = variables.named(key) if key and variables.has_names else _only_samples(variables)
    values = np.atleast_2d(variables[name].squeeze())
    values = values.T if len(values) > values.shape[-1] else values
    if values.dtype.kind != "c" and values.shape[:-1] == (2,):  # I and Q.
        values = values[:1] + 1j * values[1:]
    if values.dtype.kind != "c" or values.ndim > 2 or len(values) > MAX_CHANNELS:
        raise ValueError(
            f"{name} holds {values.dtype} with shape {variables[name].shape}; samples are a "
            "complex vector, or one for each channel. For a grid of symbols, use `estimate`"
        )

    peak = float(np.abs(values[np.isfinite(values)]).max(initial=0))

    def number(*keys: str) -> float | None:
        found = next(filter(None, (variables.find(key, name) for key in keys)), None)
        return None if found is None else real(found, variables.number(found), 1e-3, 1e16)

    return Foreign(
        [SampleArray(row, peak) for row in values],
        number(*_RATE_KEYS),
        number("carrier_hz"),
        f"the variable {name}" if variables.has_names else "an array",
    )
