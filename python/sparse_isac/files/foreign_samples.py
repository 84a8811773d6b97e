"""Samples in a WAV file, or as a complex vector in a file of variables."""

import re
import warnings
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
_WAV_DATATYPES = {"u1": "cu8", "i2": "ci16", "i4": "ci32", "f4": "cf32", "f8": "cf64"}
_RATE_KEYS = ("sample_rate_hz", "samp_rate", "fs")


class Foreign(NamedTuple):
    channels: list[Samples]
    sample_rate_hz: float | None
    carrier_hz: float | None
    reading: str


def open_foreign(path: Path, head: bytes, key: str | None) -> Foreign | None:
    """None if the file is of neither kind. `key` names the variable."""
    if re.match(_WAV, head, re.DOTALL):
        return _open_wav(path)
    if path.suffix.lower() in _VARIABLES or re.match(_VARIABLES_MARK, head):
        return _open_variable(path, key)
    if path.suffix.lower() == ".wav":
        raise ValueError("it has no WAV header; if it holds raw samples, give it another suffix")
    return None


def _open_wav(path: Path) -> Foreign:
    """Each pair of its channels is I and Q."""
    import scipy.io.wavfile

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SDR programs add chunks of their own.
            rate_hz, mapped = scipy.io.wavfile.read(path, mmap=True)
    except Exception as error:  # SciPy has several kinds for a damaged header.
        raise ValueError(
            f"it is cut short, or is no WAV file of 8, 16 or 32 bits or of floats ({error})"
        ) from error
    pairs, odd = divmod(mapped.shape[1] if mapped.ndim == 2 else 1, 2)
    if odd or pairs > MAX_CHANNELS or mapped.dtype.str[1:] not in _WAV_DATATYPES:
        raise ValueError(
            f"it has {2 * pairs + odd} channel(s) of {mapped.dtype}; complex samples need pairs "
            "of channels, with I on the left and Q on the right"
        )
    datatype = _WAV_DATATYPES[mapped.dtype.str[1:]] + "_be" * (mapped.dtype.str[0] == ">")
    trailing = path.stat().st_size - mapped.offset - mapped.nbytes
    channels: list[Samples] = [
        SampleFile(path, datatype, mapped.offset, trailing, pair, pairs) for pair in range(pairs)
    ]
    return Foreign(channels, real("the sample rate", rate_hz, 1, 1e15), None, f"WAV, {datatype}")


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
