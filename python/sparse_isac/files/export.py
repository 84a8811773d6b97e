"""Named arrays for NumPy (.npz) and MATLAB (.mat)."""

from typing import Any

import numpy as np

from .reading import PathLike
from .writing import check_new, replacing

VERSION = 2
EXPORT_SUFFIXES = (".npz", ".mat")


def check_export_name(path: PathLike, overwrite: bool) -> None:
    if check_new(path, overwrite).suffix.lower() not in EXPORT_SUFFIXES:
        raise ValueError(f"the export's name is {str(path)!r}; it must end in .npz or .mat")


def export(path: PathLike, arrays: dict[str, Any], overwrite: bool) -> None:
    arrays = {"version": VERSION} | arrays
    with replacing(path, overwrite) as temporary, temporary.open("wb") as file:
        if str(path).lower().endswith(".mat"):
            import scipy.io

            scipy.io.savemat(file, arrays, oned_as="column")
        else:
            np.savez(file, **arrays)
