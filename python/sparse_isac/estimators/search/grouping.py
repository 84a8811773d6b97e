"""From fitted points to targets.

An echo that is no point, because it is long or accelerates, is fitted by a chain of points. Two
points may well be two targets. Three or more in a chain are reported by their local maxima.
"""

from typing import NamedTuple

import numpy as np

from .aperture import Aperture
from .joint_fit import Model
from .newton import in_phase, newton_step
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
    """`place` is (delay, doppler), and `covariance` is its own. `amplitudes` are each antenna's,
    each with `amplitude_variance`. It is made of those `members` of the `model`."""

    place: np.ndarray
    covariance: np.ndarray
    amplitudes: np.ndarray
    amplitude_variance: float
    model: Model
    members: slice = slice(None)

    @property
    def parts(self) -> Model:
        return self.model.only(self.members)

    @property
    def power(self) -> float:
        """On one antenna."""
        return float(np.vdot(self.amplitudes, self.amplitudes).real) / self.amplitudes.size


def echoes_of(points: Points, aperture: Aperture) -> list[Echo]:
    model, layout = points.model, aperture.layout
    powers = model.powers

    variances, covariances = (
        points.noise * powers / points.energies,
        points.covariances * points.noise,
    )

    def alone(i: int) -> Echo:
        return Echo(
            model.places[i],
            covariances[i],
            model.amplitudes[i],
            variances.item(i),
            model,
            slice(i, i + 1),
        )

    gaps = layout.distances(model.places, model.places)
    if np.count_nonzero(gaps < _LINK_CELLS) == powers.size:
        return [alone(i) for i in range(len(model))]
    # Two points that nearly cancel have large amplitudes, but little shows where they stand.
    shown = (np.abs(_overlaps(model, aperture) @ model.amplitudes) ** 2).sum(
        axis=1
    ) / layout.size**2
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
        else alone(i)
        for i in np.unique(leaders)
    ]


def _overlaps(model: Model, aperture: Aperture) -> np.ndarray:
    count, gaps = len(model.places), model.places[:, None] - model.places
    return aperture.overlap(gaps.reshape(-1, 2))[:, 0, 0].reshape(count, count)


def spatial_covariance(model: Model, aperture: Aperture) -> np.ndarray:
    """(antennas, antennas): the products of the model's grids. Its trace is their energy."""
    return np.einsum(
        "ja,ij,ib->ab", model.amplitudes, _overlaps(model, aperture), model.amplitudes.conj()
    )


def _merged(group: Model, place: np.ndarray, noise: float, aperture: Aperture) -> Echo:
    """The one point that fits the group best. What that leaves could also have moved it."""
    layout = aperture.layout
    for _ in range(_NEWTON_STEPS):
        moments = np.tensordot(group.amplitudes.T, aperture.overlap(place - group.places), 1)
        (added,), shares = in_phase(moments[:, None])
        step = newton_step(added, layout)
        place = place + step[:2]
    power = abs(step.total / layout.size) ** 2
    misfit = max(spatial_covariance(group, aperture).trace().real - power * layout.size, 0)
    covariance = aperture.covariance * (noise + misfit) / power
    return Echo(
        place, covariance, step.total * shares[:, 0] / layout.size, noise / layout.size, group
    )
