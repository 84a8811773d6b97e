"""A network analyser's sweep, as one symbol whose subcarriers are its frequencies."""

import sys
from pathlib import Path

import numpy as np

from ..reading import PathLike
from .catalogue import Variables
from .frequencies import places_of


def read_touchstone(path: PathLike, variables: Variables) -> Variables:
    """The variables are S11, S21 and so on, with `carrier_hz` and `spacing_hz`."""
    try:
        # Not `skrf.Network`, which would first try to unpickle the file.
        from skrf.io.touchstone import Touchstone
    except ImportError as error:
        raise ValueError(
            "Touchstone files need the package scikit-rf. In a venv, run: "
            f"{sys.executable} -m pip install scikit-rf numpy=={np.__version__}"
        ) from error
    frequencies_hz, parameters = Touchstone(str(Path(path))).get_sparameter_arrays()
    places, spacing_hz = places_of(frequencies_hz)
    count = places[-1] + 1
    for to, source in np.ndindex(*parameters.shape[1:]):
        sweep = np.zeros(count, complex)
        sweep[places] = parameters[:, to, source]
        variables.add(f"S{to + 1}{source + 1}", sweep)
    variables.add("mask", np.isin(np.arange(count), places))
    variables.add("spacing_hz", spacing_hz)
    variables.add("carrier_hz", frequencies_hz[0] + count // 2 * spacing_hz)
    return variables
