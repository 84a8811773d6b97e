"""NumPy, MATLAB and HDF5 files. Nothing in them is ever unpickled."""

import zipfile
from typing import IO, Any

import numpy as np

from ..reading import PathLike
from .catalogue import UNNAMED, Variables

_MOST_DEPTH = 8
_NO_NUMBERS = "holds text or objects, which are never loaded; save plain numbers"


def _add_npy(variables: Variables, name: str, file: IO[bytes]) -> None:
    formats: Any = np.lib.format
    is_first_version = formats.read_magic(file) == (1, 0)
    header = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    shape, _, kind = header(file)
    if kind.hasobject or kind.kind in "SU":
        variables.refused[name] = _NO_NUMBERS
    elif variables.has_room(name, shape, kind.itemsize):
        file.seek(0)
        variables.add(name, formats.read_array(file, allow_pickle=False))


def read_npy(path: PathLike, variables: Variables) -> Variables:
    variables.has_names = False
    with open(path, "rb") as file:
        _add_npy(variables, UNNAMED, file)
    return variables


def read_npz(path: PathLike, variables: Variables) -> Variables:
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as member:
                _add_npy(variables, name.removesuffix(".npy"), member)
    return variables


def read_mat(path: PathLike, variables: Variables) -> Variables:
    import scipy.io

    names = []
    for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
        if kind in ("char", "object", "function", "opaque"):
            variables.refused[name] = _NO_NUMBERS
        elif variables.has_room(name, shape):
            names.append(name)
    loaded = scipy.io.loadmat(path, appendmat=False, variable_names=names) if names else {}
    for name in names:
        _add_matlab(variables, name, loaded[name])
    return variables


def _add_matlab(variables: Variables, name: str, value: Any) -> None:
    value = value.toarray() if hasattr(value, "toarray") else np.asarray(value)
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            _add_matlab(variables, f"{name}.{field}", value.flat[0][field])
    elif value.dtype.names:
        for field in value.dtype.names:
            _add_matlab(variables, f"{name}.{field}", value[field])
    elif value.dtype.hasobject:
        # A cell array, or a struct array's field: matrices of one shape are a stack.
        cells = [np.asarray(cell) for cell in value.flat]
        if len({cell.shape for cell in cells}) == 1 and cells[0].dtype.kind in "biufc":
            is_repeated = all(np.array_equal(cell, cells[0]) for cell in cells)
            variables.add(name, cells[0] if is_repeated else np.stack(cells, axis=-1))
        else:
            variables.refused[name] = "is a cell array, and not of matrices of one size"
    else:
        variables.add(name, value)


def read_hdf5(path: PathLike, variables: Variables) -> Variables:
    try:
        import h5py
    except ImportError as error:
        raise ValueError(
            "HDF5 and v7.3 files need python3-h5py; or save it again with save(NAME, '-v7')"
        ) from error
    with h5py.File(path, "r") as file:
        _add_group(variables, file, [])
    return variables


def _add_group(variables: Variables, group: Any, owners: list[str]) -> None:
    """Links are not followed, since they can lead to other files."""
    import h5py

    _add_attributes(variables, group, owners)
    # Octave wraps each variable in a group, with its `type` and its `value`.
    is_wrapper = "OCTAVE_NEW_FORMAT" in group.attrs
    variables.is_matlab |= is_wrapper
    for key in ["value"] if is_wrapper else [key for key in group if not key.startswith("#")]:
        place = owners if is_wrapper else [*owners, key]
        name = ".".join(place)
        entry = group[key] if isinstance(group.get(key, getlink=True), h5py.HardLink) else None
        if isinstance(entry, h5py.Group) and len(place) < _MOST_DEPTH:
            _add_group(variables, entry, place)
        elif (
            not isinstance(entry, h5py.Dataset)
            or entry.shape is None
            or entry.dtype.hasobject
            or entry.external
            or entry.is_virtual
        ):
            variables.refused[name] = "must be a full numeric array; or save it again with '-v7'"
        elif variables.has_room(name, entry.shape, entry.dtype.itemsize):
            values = np.asarray(entry[()])
            # MATLAB stores columns first, and HDF5 shows such an array transposed.
            variables.add(name, values.T if variables.is_matlab else values)
            _add_attributes(variables, entry, place)


def _add_attributes(variables: Variables, entry: Any, owners: list[str]) -> None:
    for key in entry.attrs:
        if (
            not key.startswith(("MATLAB_", "OCTAVE_"))
            and entry.attrs.get_id(key).dtype.kind in "biuf"
        ):
            variables.add(".".join([*owners, key]), entry.attrs[key])
