"""What each patch holds: one or two points, or else a body; and in which directions."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..model.layout import Layout
from .directions import count_directions, normal_equations, strongest_vectors
from .patches.basis import CHIRP, DOPPLER, WALK, Basis
from .patches.fit import Evidence
from .patches.patch import orders_of
from .points import Hypotheses, PointModels
from .split import to_best_aliases

# Within this, two points' amplitudes are too mixed to give a direction each.
_SHARED_CELLS = 0.7


class Echoes(NamedTuple):
    """A row for each point, and for each patch of a body. All is in cells.

    carriers, covariances: its delay, Doppler, walk and chirp; and their errors from noise, which
        are zero for what was not fitted.
    spreads: the variances of its scatterers' delays and Dopplers.
    spatial: the products of its amplitudes on the antennas, whose trace is its energy.
    variances: of those amplitudes.
    floors: the noise around it.
    delay_sines: the sine that the antennas' delays show.
    sine_variances: what another direction in the same cell adds to its own.
    patches: a number that only the echoes of one patch share.
    frames, orders, coefficients: that patch's carrier, its orders in range and Doppler, and its
        coefficients.
    """

    carriers: np.ndarray
    covariances: np.ndarray
    spreads: np.ndarray
    spatial: np.ndarray
    variances: np.ndarray
    floors: np.ndarray
    delay_sines: np.ndarray
    sine_variances: np.ndarray
    is_body: np.ndarray
    patches: np.ndarray
    frames: np.ndarray
    orders: np.ndarray
    coefficients: np.ndarray

    def only(self, kept: Any) -> "Echoes":
        rows = kept.nonzero()[0] if getattr(kept, "dtype", None) == np.bool_ else kept
        return Echoes._make([part.take(rows, 0) for part in self])

    @property
    def energies(self) -> np.ndarray:
        return self.spatial.trace(axis1=1, axis2=2).real

    @property
    def patch_rows(self) -> list[int]:
        """One for each patch."""
        return list({patch: row for row, patch in enumerate(self.patches.tolist())}.values())

    @property
    def shown(self) -> np.ndarray:
        """Two points can cancel, and the projection can hide one. No more shows than its patch."""
        return np.minimum(self.energies, (np.abs(self.coefficients) ** 2).sum(axis=(1, 2, 3)))


def joined(parts: list[Echoes]) -> Echoes:
    return parts[0] if len(parts) == 1 else Echoes(*map(np.concatenate, zip(*parts, strict=True)))


def echoes_of(
    evidence: Evidence, floors: np.ndarray, basis: Basis, hypotheses: Hypotheses
) -> Echoes:
    if basis.layout.array is None:
        return _explained(evidence, floors, basis, hypotheses)[0]
    if len(basis.layout.split_aliases) > 1:
        evidence = _at_best_aliases(evidence, floors, basis.layout)
    evidence, delay_sines = _without_array_delays(evidence, basis)
    echoes, models = _explained(evidence, floors, basis, hypotheses)
    parts, patches, is_kept = [], echoes.patches, np.ones(len(echoes.patches), bool)
    for patch in range(len(floors)) if basis.layout.channels > 3 else ():
        own = echoes.only(patches == patch)
        if (
            not own.floors.size
            or np.linalg.norm(np.ptp(own.carriers[:, :WALK], axis=0)) > _SHARED_CELLS
        ):
            continue
        # Two points that are not resolved in range or Doppler still need only two vectors.
        sizes = np.linalg.eigvalsh(_spatial(evidence.coefficients[[patch]])[0])
        is_body = own.is_body[0] and np.sqrt(12 * own.spreads[0].max()) > _SHARED_CELLS
        snapshots = (
            int(min(models.dof[patch] // sizes.size, sizes.size))
            if own.is_body[0]
            else len(own.floors)
        )
        if split := _split(evidence.only(np.array([patch])), own, snapshots, is_body, basis):
            in_beams, gains, sines, sine_variances = split
            # A beam nulls the others at the band's centre, and less well towards its edges.
            leads = np.ptp(sines) * basis.layout.leads_per_sine / basis.layout.cells[0]
            squint = sizes.sum() * np.var(leads) / sizes.size
            found = _explained(in_beams, (floors[patch] + squint) * gains, basis, hypotheses)[0]
            beams = found.patches
            found = found._replace(patches=(beams + 1) * len(floors) + patch)
            parts.append(
                found._replace(delay_sines=sines[beams], sine_variances=sine_variances[beams])
            )
            is_kept &= patches != patch
    return joined([echoes._replace(delay_sines=delay_sines[patches]).only(is_kept), *parts])


def _at_best_aliases(evidence: Evidence, floors: np.ndarray, layout: Layout) -> Evidence:
    carriers, amplitudes = (
        evidence.carriers.copy(),
        strongest_vectors(_spatial(evidence.coefficients))[0],
    )
    shifts = to_best_aliases(carriers[:, :WALK] * layout.cells, amplitudes, floors, layout)
    carriers[:, :WALK] += shifts / layout.cells
    turns = layout.alias_turns(shifts).astype(np.complex64)[..., None, None]
    return evidence._replace(
        carriers=carriers, coefficients=evidence.coefficients * turns, pulls=evidence.pulls * turns
    )


def _spatial(coefficients: np.ndarray) -> np.ndarray:
    """As a matrix product: how NumPy rounds a tiny complex product depends on its address."""
    flat = coefficients.reshape(*coefficients.shape[:2], math.prod(coefficients.shape[2:]))
    flat = flat.astype(complex)
    return flat @ flat.conj().swapaxes(1, 2)


def _explained(
    evidence: Evidence, floors: np.ndarray, basis: Basis, hypotheses: Hypotheses
) -> tuple[Echoes, PointModels]:
    models = PointModels(evidence, floors, basis, hypotheses)
    best, is_body = models.best, ~models.is_explained()
    for own, plain in zip(best, models.plain, strict=True):
        own[is_body] = plain[is_body]
    patches, points = best.amplitudes.any(axis=2).nonzero()
    amounts, covariances, amplitudes, variances = (part[patches, points] for part in best[:4])
    frames, floors, none = evidence.carriers[patches], floors[patches], np.zeros(len(patches))
    amounts[:, :CHIRP] += frames[:, :CHIRP]
    echoes = Echoes(
        carriers=amounts[:, : CHIRP + 1],
        covariances=covariances[:, : CHIRP + 1, : CHIRP + 1] * floors[:, None, None],
        spreads=np.zeros((len(patches), 2)),
        spatial=_spatial(amplitudes),
        variances=variances * floors,
        floors=floors,
        delay_sines=none,
        sine_variances=none,
        is_body=is_body[patches],
        patches=patches,
        frames=frames,
        orders=orders_of(evidence.is_free)[patches],
        coefficients=evidence.coefficients[patches],
    )
    if is_body.any():
        misfits = np.maximum(models.plain.misfits / np.maximum(models.dof, 1), 0)[is_body]
        _take_moments(echoes, echoes.is_body, misfits / floors[echoes.is_body], basis)
    return echoes, models


def _take_moments(echoes: Echoes, bodies: np.ndarray, doubts: np.ndarray, basis: Basis) -> None:
    """Gives these echoes their patches' centres, spreads and energies, in place of their best
    points'. Those leave `doubts` times the noise."""
    own = echoes.only(bodies)
    _, offsets, squares = basis.kernel.moments(own.coefficients)
    echoes.spreads[bodies] = np.maximum(squares - offsets[:, :WALK] ** 2, 0)
    # In the clutter's notch, strong clutter that drifts is much like a body that creeps. The best
    # point tells them apart, as far as its misfit allows.
    is_still = basis.is_still(own.carriers[:, DOPPLER], own.covariances[:, 1, 1] * doubts)
    offsets[is_still, DOPPLER] = (own.carriers - own.frames)[is_still, DOPPLER]
    offsets[:, WALK:] *= own.frames[:, WALK:] != 0
    echoes.carriers[bodies], echoes.spatial[bodies] = (
        own.frames + offsets,
        _spatial(own.coefficients),
    )
    echoes.covariances[bodies, DOPPLER, DOPPLER] *= np.where(is_still, np.maximum(doubts, 1), 1)
    echoes.variances[bodies] *= echoes.energies[bodies] / own.energies


def _without_array_delays(evidence: Evidence, basis: Basis) -> tuple[Evidence, np.ndarray]:
    """An echo from the side comes earlier at one end of the array. This takes that out of each
    patch, and gives the sine that it shows."""
    leads, shape = basis.layout.leads_per_sine / basis.layout.cells[0], evidence.coefficients.shape
    each = evidence.coefficients.reshape(-1, 1, *shape[2:])
    energies, offsets, _ = basis.kernel.moments(each)
    energies, delays = energies.reshape(shape[:2]), offsets[:, 0].reshape(shape[:2])
    # Where two echoes cancel, an antenna's delay says little.
    levers = leads - (energies @ leads / energies.sum(axis=1))[:, None]
    delay_sines = -(energies * levers * delays).sum(axis=1) / (
        (energies * levers**2).sum(axis=1) + 1e-300
    )
    changes, sines = np.zeros((len(each), 4)), delay_sines.clip(-1, 1)
    if (array := basis.layout.array) and basis.layout.parts[1:]:
        # That sine's noise would turn each transmitter's phase by its centroid. So it only says
        # whether the delays are those of the phases' sine, or none.
        exact = array.best_directions(strongest_vectors(_spatial(evidence.coefficients))[0])[0]
        sines = exact * (np.abs(sines - exact) < np.abs(sines))
    changes[:, 0] = -np.outer(sines, leads).ravel()
    return evidence._replace(
        coefficients=basis.kernel.shifted(each, changes).reshape(shape)
    ), delay_sines


def _split(
    patch: Evidence, own: Echoes, snapshots: int, is_body: bool, basis: Basis
) -> tuple[Evidence, np.ndarray, np.ndarray, np.ndarray] | None:
    """A patch for each direction in this one, from a beam that nulls the others; what that does to
    the noise; the sines, and their variances. None if it has one direction."""
    array, covariance = basis.layout.array, _spatial(patch.coefficients)[0]
    assert array is not None
    # In the clutter's notch the coefficients are noisier than the elements alone make them.
    noise = own.floors[0] if own.is_body[0] or len(own.floors) > 1 else own.variances[0]
    sines = count_directions(covariance, snapshots, noise, array, is_body)
    if sines.size < 2:
        return None
    steering = array.steering(sines).T
    duals = np.linalg.pinv(steering)
    beams = steering.T[:, :, None] * duals[:, None]
    split = patch.only(np.zeros(sines.size, int))._replace(
        coefficients=np.einsum("dab,bij->daij", beams, patch.coefficients[0]),
        pulls=np.einsum("dab,bij->daij", beams, patch.pulls[0]),
    )
    sizes, vectors = np.linalg.eigh(covariance)
    bends = normal_equations(vectors * np.sqrt(np.abs(sizes)), sines[None], array)[0][0]
    return (
        split,
        array.count * (np.abs(duals) ** 2).sum(axis=1),
        sines,
        noise / 2 * np.linalg.inv(bends).diagonal(),
    )
