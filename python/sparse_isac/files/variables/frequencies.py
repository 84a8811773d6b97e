"""Listed frequencies as subcarriers."""

import numpy as np

from ...model.numerology import MAX_SUBCARRIERS

#: In steps. A frequency this far from its subcarrier turns the furthest echo by 0.06 rad.
OFF_STEP = 0.01


def places_of(frequencies: np.ndarray) -> tuple[np.ndarray, float]:
    """Each frequency's subcarrier, from 0, and the step between subcarriers."""
    gaps = np.diff(frequencies)
    if not (gaps.size and (gaps > 0).all() and np.isfinite(gaps).all()):
        raise ValueError("it needs two or more frequencies, which must rise")
    places = np.r_[0, np.cumsum(np.rint(gaps / gaps.min()))]
    step = (frequencies[-1] - frequencies[0]) / places[-1]
    if np.abs((frequencies - frequencies[0]) / step - places).max() > OFF_STEP:
        raise ValueError("its frequencies have no common step; measure a linear sweep")
    if places[-1] >= MAX_SUBCARRIERS:
        raise ValueError(
            f"its frequencies span {places[-1] + 1:.0f} steps; the limit is {MAX_SUBCARRIERS}"
        )
    return places.astype(int), float(step)
