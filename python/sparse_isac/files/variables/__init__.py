"""The named numeric arrays in a file of NumPy, MATLAB, Octave, HDF5, Touchstone or CSV."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from ..reading import PathLike, read_text, size_of
from .binary import read_hdf5, read_mat, read_npy, read_npz
from .catalogue import UNNAMED, Variables
from .octave import read_octave
from .table import read_table
from .touchstone import read_touchstone

__all__ = ["UNNAMED", "Variables", "has_binary_variables", "read_variables"]

_NPY, _ZIP, _MATLAB, _HDF5 = b"\x93NUMPY", b"PK\x03\x04", b"MATLAB", b"\x89HDF\r\n\x1a\n"
_HDF5_STARTS = [2**power for power in range(9, 21)]
_MOST_TEXT_BYTES = 2**28


def _head(path: PathLike) -> bytes:
    size_of(path)
    with open(path, "rb") as file:
        head = file.read(16)
        # HDF5 may begin with a block of its owner's, as MATLAB's does.
        for place in () if head.startswith((_NPY, _ZIP, _MATLAB)) else _HDF5_STARTS:
            file.seek(place)
            if file.read(len(_HDF5)) == _HDF5:
                return _HDF5
        return head


def has_binary_variables(path: PathLike) -> bool:
    return _head(path).startswith((_NPY, _ZIP, _MATLAB, _HDF5))


def read_variables(path: PathLike, wanted: tuple[str, ...] = ()) -> Variables:
    """The format is told by the content, and Touchstone by its suffix. In a file too large to be
    read whole, the variables with the `wanted` names come first."""
    head, variables = _head(path), Variables(wanted)
    try:
        if head.startswith(_NPY):
            return read_npy(path, variables)
        if head.startswith(_ZIP):
            return read_npz(path, variables)
        if head.startswith((_MATLAB, _HDF5)):
            variables.is_matlab = head.startswith(_MATLAB)
            reader = read_hdf5 if head.startswith((b"MATLAB 7.3", _HDF5)) else read_mat
            # Both readers are C code that a damaged file can crash.
            with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as child:
                return child.submit(reader, path, variables).result()
        if re.fullmatch(r"\.(s\d+p|ts)", Path(path).suffix.lower()):
            return read_touchstone(path, variables)
    except ValueError:
        raise
    except BrokenProcessPool as error:
        raise ValueError("the file is damaged") from error
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise ValueError(f"the file is damaged or cut short ({error})") from error
    try:
        text = read_text(path, _MOST_TEXT_BYTES)
    except ValueError as error:
        raise ValueError(
            f"{error}, nor .npz, .npy, HDF5 or .mat. In MATLAB or Octave, save with -v7; "
            "for a raw dump, give --datatype; for samples, use `replay`"
        ) from error
    is_octave = re.search(r"^[#%] name: .*\n[#%] type: ", text[:1000], re.MULTILINE)
    return (read_octave if is_octave else read_table)(text, variables)
