"""From fitted points to targets.

An echo that is no point, because it is long or accelerates, is fitted by a chain of points. Two
points may well be two targets. Three or more in a chain are reported by their local maxima.
"""

from typing import NamedTuple

import numpy as np

from .aperture import Aperture
from .joint_fit import Model
from .newton import newton_step
from .pursuit import Points

# Points this near are links of a chain. Fitted to a smooth envelope, they lie about a cell apart.
_LINK_CELLS = 1.5
# A point in a chain belongs to a stronger one within this.
_REACH_CELLS = 2.5
# Two points nearer than this are one echo with a slope.
_LEAST_GAP_CELLS = 0.12
_FAINT_SHARE = 0.01
_NEWTON_STEPS = 6


class Echo(NamedTuple):
    """`place` is (delay, doppler), and `variances` are its own."""

    place: np.ndarray
    power: float
    variances: np.ndarray


def echoes_of(points: Points, aperture: Aperture) -> list[Echo]:
    model, layout = points.model, aperture.layout
    powers = np.abs(model.amplitudes) ** 2
    gaps = np.linalg.norm(layout.cells_apart(model.places, model.places[:, None]), axis=2)
    if np.count_nonzero(gaps < _LINK_CELLS) == powers.size:
        points_apart = zip(model.places, powers, points.variances * points.noise, strict=True)
        return [Echo(*point) for point in points_apart]
    # Two points that nearly cancel have large amplitudes, but little shows where they stand.
    overlaps = _overlaps(model, aperture)
    shown = np.abs(overlaps @ model.amplitudes) ** 2 / layout.size**2
    shown = np.minimum(shown, powers)
    linked = gaps < _LINK_CELLS
    # A faint point beside a strong one only mends its shape. It joins it, and makes no chain.
    is_faint = shown < _FAINT_SHARE * (linked * shown).max(axis=1)
    links = linked & ~is_faint & ~is_faint[:, None]
    in_chain = (links & (links.sum(axis=1) > 2)).any(axis=1)
    is_helper = is_faint & (linked & (linked.sum(axis=1) > 2)).any(axis=1)
    leaders = np.arange(powers.size)
    for i in np.argsort(-shown):
        is_part = (in_chain[i] & in_chain) | is_helper[i]
        near = np.where(is_part, _REACH_CELLS, _LEAST_GAP_CELLS) > gaps[i]
        leaders[i] = leaders[np.where(near, shown, -1).argmax()]
    return [
        _merged(model.only(leaders == i), model.places[i], points.noise, aperture)
        if np.count_nonzero(leaders == i) > 1
        else Echo(model.places[i], float(powers[i]), points.variances[i] * points.noise)
        for i in np.unique(leaders)
    ]


def _overlaps(model: Model, aperture: Aperture) -> np.ndarray:
    count, gaps = len(model.places), model.places[:, None] - model.places
    return aperture.overlap(gaps.reshape(-1, 2))[:, 0, 0].reshape(count, count)


def _merged(group: Model, place: np.ndarray, noise: float, aperture: Aperture) -> Echo:
    """The one point that fits the group best. What that leaves could also have moved it."""
    layout = aperture.layout
    for _ in range(_NEWTON_STEPS):
        moments = np.tensordot(group.amplitudes, aperture.overlap(place - group.places), 1)
        step = newton_step(moments, layout)
        place = place + step[:2]
    power = abs(step.total / layout.size) ** 2
    energy = (group.amplitudes.conj() @ _overlaps(group, aperture) @ group.amplitudes).real
    misfit = max(energy - power * layout.size, 0)
    return Echo(place, power, aperture.variances * (noise + misfit) / power)
