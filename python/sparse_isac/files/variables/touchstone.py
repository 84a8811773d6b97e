"""A network analyser's sweep, as one symbol whose subcarriers are its frequencies."""

import sys
from pathlib import Path

import numpy as np

from ...model.numerology import MAX_SUBCARRIERS
from ..reading import PathLike
from .catalogue import Variables

# In steps. A frequency this far from its subcarrier turns the furthest echo by 0.06 rad.
_OFF_STEP = 0.01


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
    gaps_hz = np.diff(frequencies_hz)
    if not (gaps_hz.size and (gaps_hz > 0).all()):
        raise ValueError("it needs two or more frequencies, which must rise")
    places = np.r_[0, np.cumsum(np.rint(gaps_hz / gaps_hz.min()))]
    spacing_hz = (frequencies_hz[-1] - frequencies_hz[0]) / places[-1]
    if np.abs((frequencies_hz - frequencies_hz[0]) / spacing_hz - places).max() > _OFF_STEP:
        raise ValueError("its frequencies have no common step; measure a linear sweep")
    if (count := int(places[-1]) + 1) > MAX_SUBCARRIERS:
        raise ValueError(f"its frequencies span {count} steps; the limit is {MAX_SUBCARRIERS}")
    for to, source in np.ndindex(*parameters.shape[1:]):
        sweep = np.zeros(count, complex)
        sweep[places.astype(int)] = parameters[:, to, source]
        variables.add(f"S{to + 1}{source + 1}", sweep)
    variables.add("mask", np.isin(np.arange(count), places))
    variables.add("spacing_hz", spacing_hz)
    variables.add("carrier_hz", frequencies_hz[0] + count // 2 * spacing_hz)
    return variables
