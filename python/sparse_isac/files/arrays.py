"""Named arrays from NumPy and MATLAB files. Sizes are checked before anything is read."""

import math
import multiprocessing
import zipfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import IO, Any

import numpy as np

from ..model.numerology import MAX_ELEMENTS
from .reading import PathLike, size_of

#: Given the names in a file, says which to read.
Chooser = Callable[[list[str]], list[str]]


def read_arrays(path: PathLike, choose: Chooser) -> dict[str, np.ndarray]:
    """The format is told by the content. A .npy file's one array is named "grid"."""
    size_of(path)
    with open(path, "rb") as file:
        head = file.read(128)
    try:
        if head.startswith(b"\x93NUMPY"):
            with open(path, "rb") as file:
                return {"grid": _npy(file, "grid")}
        if head.startswith(b"PK"):
            return _npz(path, choose)
        if head.startswith((b"MATLAB", b"\x89HDF")):
            # Both MATLAB readers are C code that a damaged file can crash.
            with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as child:
                is_hdf5 = head.startswith((b"MATLAB 7.3", b"\x89HDF"))
                return child.submit(_hdf5 if is_hdf5 else _mat, path, choose).result()
    except ValueError:
        raise
    except BrokenProcessPool as error:
        raise ValueError("the file is damaged") from error
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise ValueError(f"the file is damaged or cut short ({error})") from error
    raise ValueError(
        "it is not a .npz, .npy or MATLAB .mat file; in MATLAB or Octave, save with -v7"
    )


def _check_size(name: str, shape: tuple[int, ...], item_bytes: int = 16) -> None:
    if math.prod(shape) > MAX_ELEMENTS or item_bytes > 32:
        raise ValueError(f"{name} has shape {shape}; the limit is {MAX_ELEMENTS} numbers")


def _npy(file: IO[bytes], name: str) -> np.ndarray:
    formats: Any = np.lib.format
    read_header = (
        formats.read_array_header_1_0
        if formats.read_magic(file) == (1, 0)
        else formats.read_array_header_2_0
    )
    shape, _, kind = read_header(file)
    if kind.hasobject or kind.kind in "SU":
        raise ValueError(
            f"{name} holds text or Python objects, which are never loaded; save plain numbers"
        )
    _check_size(name, shape, kind.itemsize)
    file.seek(0)
    return _joined(formats.read_array(file, allow_pickle=False), name)


def _npz(path: PathLike, choose: Chooser) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(path) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        arrays = {}
        for name in choose(names):
            with archive.open(f"{name}.npy") as member:
                arrays[name] = _npy(member, name)
        return arrays


def _mat(path: PathLike, choose: Chooser) -> dict[str, np.ndarray]:
    import scipy.io

    listed = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(path, appendmat=False)}
    names = choose(list(listed))
    for name in names:
        if listed[name][1] in ("cell", "struct", "char", "object", "function", "opaque"):
            raise ValueError(f"{name} is a MATLAB {listed[name][1]}; it must be a numeric array")
        _check_size(name, listed[name][0])
    loaded = scipy.io.loadmat(path, appendmat=False, variable_names=names) if names else {}
    return {
        name: loaded[name].toarray() if hasattr(loaded[name], "toarray") else loaded[name]
        for name in names
    }


def _hdf5(path: PathLike, choose: Chooser) -> dict[str, np.ndarray]:
    try:
        import h5py
    except ImportError as error:
        raise ValueError(
            "v7.3 files need python3-h5py; or save it again with save(NAME, '-v7')"
        ) from error
    arrays = {}
    with h5py.File(path, "r") as file:
        for name in choose(list(file)):
            stored = file.get(name, getlink=True)
            entry = file[name] if isinstance(stored, h5py.HardLink) else None
            if (
                not isinstance(entry, h5py.Dataset)
                or entry.dtype.hasobject
                or entry.external
                or entry.is_virtual
            ):
                raise ValueError(
                    f"{name} must be a full numeric array; or save it again with save(NAME, '-v7')"
                )
            _check_size(name, entry.shape[::-1], entry.dtype.itemsize)
            # MATLAB stores columns first.
            arrays[name] = _joined(np.asarray(entry[()]), name).T
    return arrays


def _joined(values: np.ndarray, name: str) -> np.ndarray:
    """Complex numbers from a pair of named fields."""
    parts = values.dtype.names
    if parts is None:
        return values
    if tuple(part.lower() for part in parts) not in (
        ("real", "imag"),
        ("re", "im"),
        ("r", "i"),
        ("i", "q"),
    ):
        raise ValueError(f"{name} has the fields {parts}; it must hold numbers, or real and imag")
    return values[parts[0]] + 1j * values[parts[1]]
