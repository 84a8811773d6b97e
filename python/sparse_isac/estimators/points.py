"""Whether one point, or two, explain a patch; and where they lie.

A point is exp(sum of amount x term) over the patch's nodes. Its delay and Doppler are always
fitted, by Gauss-Newton steps on the patch's coefficients. Any further term, and a second point,
must lower the misfit by its penalty, in noise powers. That is a likelihood ratio test.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .map.windows import polynomials
from .patches.basis import CHIRP, DELAY, DOPPLER, WALK, Basis
from .patches.fit import Evidence
from .patches.patch import orders_of

# After a carrier's four: one that takes the carrier's own chirp off, and then the response of the
# hardware, which all points of a patch share.
_CARRIER_CHIRP, _RESPONSE = 4, 5
_SLOPE, _DROOP = _RESPONSE, _RESPONSE + 1
# Noise brings the first for one real term, and the second for a point, once in 15 000 times.
TERM_PENALTY, _POINT_PENALTY, _POINT_CHANCE = 8, 14, 1 / 15_000
# RMS, in nepers and radians: a parabola that is 9 dB down at the band's edges. A response beyond
# this is a body's doing.
_LARGEST_RESPONSE = 0.3
# Two points are resolved if they lie so many cells apart, and so many deviations of their places.
_LEAST_GAP_CELLS, _GAP_DEVIATIONS = 0.12, 1.5
# A droop that is centred a little off the carrier has a slope of up to this share, which costs
# less. Any other slope is as well explained by a second point.
_OFF_CENTRE, _SLOPE_PENALTY = 0.15, 3
# Two points in phase look like one under a droop, and nearly every radio has a droop.
_DROOP_PRIOR = 2.5
_SLOW_START_CELLS = 0.3
# A body that one point explains but for this share of its energy is under a hundredth of a cell.
_POINT_SHARE = 1e-5


class Hypotheses(NamedTuple):
    """What a point may be: its `terms`; whether it walks as its Doppler says; and the penalty of a
    second one."""

    terms: np.ndarray
    physical: bool
    point_penalty: float

    @classmethod
    def of(cls, basis: Basis, physical: bool, false_alarms: float) -> "Hypotheses":
        """A second point that noise made is a false alarm too."""
        penalty = _POINT_PENALTY + max(math.log(_POINT_CHANCE / false_alarms), 0)
        if (channels := basis.layout.channels) > 1:
            from scipy.special import gammainccinv

            # Its amplitude is free on each, so what noise gives it has a gamma distribution.
            penalty = float(gammainccinv(channels, math.exp(-penalty)))
        return cls(basis.cached(point_terms), physical, penalty)


class Points(NamedTuple):
    """For each patch, in the next axis, two points, of which a lone one has the second's amplitude
    zero. `covariances` of the `amounts`, and `variances` of the `amplitudes`, are for a noise of 1.
    `misfits` are energies, and `costs` add the penalties to them, in noise powers."""

    amounts: np.ndarray
    covariances: np.ndarray
    amplitudes: np.ndarray
    variances: np.ndarray
    misfits: np.ndarray
    costs: np.ndarray

    def only(self, kept: Any) -> "Points":
        return Points(*(part[kept] for part in self))

    def improve(self, patches: np.ndarray, others: "Points") -> None:
        """Takes the others' for those of these patches where they cost less."""
        is_better = others.costs < self.costs[patches]
        for own, other in zip(self, others, strict=True):
            own[patches[is_better]] = other[is_better]


def point_terms(basis: Basis) -> np.ndarray:
    """(terms, time nodes, band nodes). A filter's droop is even about the carrier, and its group
    delay bends the phase. A chirp moves the range too, so it grows with the frequency."""
    layout, band = basis.layout, basis.band
    y, x = np.meshgrid(basis.time.nodes, band.nodes, indexing="ij")
    phases = [-x, y, -x * y, y * y / 2 * (1 - basis.walk_per_doppler * x), y * y / 2]
    subcarriers = (band.nodes / layout.cells[0] + layout.centre[0]) * layout.step + layout.columns[
        0
    ]
    squares = (subcarriers / layout.num.subcarriers - 0.5) ** 2
    shapes, count = np.zeros((6, band.orders), complex), min(3, band.orders // 4)
    own = band.vectors / band.vectors[0]
    shapes[1 : count + 1] = polynomials(squares, band.vectors[0] ** 2, count + 1)[1:]
    if count > 1:
        shapes[0], shapes[4:] = own[1], 1j * own[2:4]
    return np.concatenate([2j * np.pi * np.array(phases), 0 * y + shapes[:, None]])


class PointModels:
    """`plain` is the best lone point of each patch, and `best` the cheapest of all that were tried.
    Their amounts count from the patch's carrier, but for the chirp."""

    def __init__(
        self,
        evidence: Evidence,
        floors: np.ndarray,
        basis: Basis,
        hypotheses: Hypotheses,
    ) -> None:
        terms, physical, self._point_penalty = hypotheses
        self._floors, carriers, everything = floors, evidence.carriers, np.arange(len(floors))
        vectors = basis.time.vectors, basis.band.vectors
        self._kernel = basis.kernels.PointFit(vectors, terms, _RESPONSE, *evidence[1:])
        self._energies = (np.abs(evidence.coefficients) ** 2).sum(axis=(1, 2, 3))
        self._reaches = orders_of(evidence.is_free) / np.pi
        #: The complex values that each patch has measured.
        self.dof = self._kernel.ranks
        # What a carrier does already is fitted from the start.
        self._usual = np.zeros((len(floors), len(terms)), bool)
        self._usual[:, DELAY], self._usual[:, DOPPLER] = True, basis.layout.has_doppler
        self._usual[:, WALK : CHIRP + 1] = carriers[:, WALK:] != 0
        start = np.zeros((len(floors), 1, len(terms)))
        slowest = basis.nearest_alias(carriers[:, DOPPLER], 0, 0)
        start[:, 0, WALK] = slowest * basis.walk_per_doppler * physical * (carriers[:, WALK] == 0)
        # At zero Doppler, the clutter's projection may leave nothing of a point to start from.
        start[:, 0, DOPPLER] = (
            _SLOW_START_CELLS * (carriers[:, DOPPLER] == 0) * basis.layout.has_doppler
        )
        start[:, 0, CHIRP], start[:, 0, _CARRIER_CHIRP] = carriers[:, CHIRP], -carriers[:, CHIRP]
        penalties = np.full(len(terms), float(TERM_PENALTY))
        penalties[[DELAY, DOPPLER, _CARRIER_CHIRP]], penalties[_SLOPE] = np.inf, _SLOPE_PENALTY

        self.plain = plain = self._fit(everything, start, penalties + np.inf)
        self.best = best = Points(*map(np.copy, plain))
        if not (open_ := everything[plain.costs > TERM_PENALTY]).size:
            return
        best.improve(open_, self._fit(open_, plain.amounts[open_, :1], penalties))
        # A response may be the hardware's, or a second point's doing. So both starts are tried.
        # The second start pays for the response too, so only its misfit can pay for a point.
        shaped, may_gain = best.amounts.copy(), best.misfits > self._point_penalty * floors
        may_gain |= (best.amounts != plain.amounts)[:, 0, WALK:_RESPONSE].any(axis=1)
        is_shaped = may_gain & (best.costs < plain.costs)
        for first, is_tried in (plain.amounts, True), (shaped, is_shaped):
            if (open_ := everything[is_tried & (best.costs > self._point_penalty)]).size:
                pairs = first[open_]
                pairs[:, 1, :WALK] = np.nan
                best.improve(open_, self._fit(open_, pairs, penalties))

    def _fit(self, patches: np.ndarray, amounts: np.ndarray, penalties: np.ndarray) -> Points:
        """The kernel starts a point without a place on the highest peak that the other leaves."""
        count, floors, usual = amounts.shape[1], self._floors[patches], self._usual[patches, None]
        is_free = usual | (amounts != 0) & (np.arange(len(penalties)) >= _RESPONSE)
        fitted = self._kernel.fit(patches, amounts, is_free, penalties, floors)
        amounts, covariances, amplitudes, variances, misfits = fitted
        of_terms = covariances.diagonal(0, 2, 3)
        is_penalised = (of_terms > 0) & ~usual
        is_penalised[:, 1:, _RESPONSE:] = False
        costs = misfits / floors + np.where(is_penalised, penalties, 0).sum(axis=(1, 2))
        costs -= _DROOP_PRIOR * is_penalised[:, 0, _DROOP]
        droops, slopes = np.abs(amounts[:, 0, [_DROOP, _SLOPE]].T)
        is_valid = (amounts[:, 0, _RESPONSE:] ** 2).sum(axis=1) < _LARGEST_RESPONSE**2
        is_valid &= slopes <= _OFF_CENTRE * droops + 3 * np.sqrt(of_terms[:, 0, _SLOPE] * floors)
        if count == 1:
            amounts, covariances, amplitudes, variances = (
                part.repeat(2, axis=1) for part in fitted[:4]
            )
            amplitudes[:, 1] = 0
        else:
            costs += self._point_penalty
            gaps = amounts[:, 0, :WALK] - amounts[:, 1, :WALK]
            # A point beyond the patch's orders would have shown in the map, and widened it.
            is_valid &= (np.abs(amounts[..., :WALK]) < self._reaches[patches, None]).all(
                axis=(1, 2)
            )
            squares = (gaps**2).sum(axis=1)
            along = np.einsum("pi,pkij,pj->p", gaps, covariances[:, :, :WALK, :WALK], gaps)
            is_valid &= (squares > _LEAST_GAP_CELLS**2) & (
                squares**2 > _GAP_DEVIATIONS**2 * along * floors
            )
        return Points(
            amounts, covariances, amplitudes, variances, misfits, np.where(is_valid, costs, np.inf)
        )

    def is_explained(self) -> np.ndarray:
        """Whether the best points leave of each patch no more than noise would, or next to none."""
        by_noise = self.dof + 3 * np.sqrt(self.dof) + self._point_penalty
        return self.best.misfits < by_noise * self._floors + _POINT_SHARE * self._energies
