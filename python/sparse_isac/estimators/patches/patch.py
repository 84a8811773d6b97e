"""The patches of a CPI: how they open, grow, follow their scatterers, shrink, merge and close."""

from typing import Any, NamedTuple

import numpy as np

from ...model.layout import clamp
from .basis import DOPPLER, ORDERS, WALK, Basis

#: Scatterers this near to each other, in range and in Doppler, share a patch.
LINK_CELLS = 2.0
# What n orders leave of a patch's own scatterers peaks (n + 1.5) / pi cells from its carrier, as
# the spherical Bessel function of order n does. A peak up to 2 orders further is its own too.
_RIM_ORDERS = 3.5
# Further off than this, the last orders could not hold a peak.
_FARTHEST_CELLS = (ORDERS - 3) / np.pi
# A peak stands for any scatterers within this of it.
_BLUR_CELLS = 0.25
# In noise powers. A coefficient that holds less is better left out than fitted.
_LEAST_COEFFICIENT = 3
# The prior is so much wider than the last fit, so that it decides only where patches overlap.
_PRIOR_WIDTH = 10
# The fit's time grows with the cube of these. Beyond them, the weakest coefficients are held.
_MOST_UNKNOWNS = 1024


class Patches(NamedTuple):
    """`carriers` is (patches, 4), and `coefficients` (patches, channels, *basis.shape).
    `priors` (patches, *basis.shape) are their variances, or zero for those that are not fitted."""

    carriers: np.ndarray
    coefficients: np.ndarray
    priors: np.ndarray

    def only(self, kept: Any) -> "Patches":
        return Patches(*(part[kept] for part in self))

    @property
    def size(self) -> int:
        return len(self.carriers)


def empty_patches(carriers: np.ndarray, basis: Basis) -> Patches:
    shape = len(carriers), basis.layout.channels, *basis.shape
    return Patches(carriers, np.zeros(shape, np.complex64), np.zeros((shape[0], *basis.shape)))


def orders_of(is_free: np.ndarray) -> np.ndarray:
    """(patches, 2): how many each has across the band, and in time."""
    return np.array([is_free[:, 0].sum(axis=1), is_free[:, :, 0].sum(axis=1)]).T


def grown(
    patches: Patches,
    peaks: np.ndarray,
    homes: np.ndarray,
    energies: np.ndarray,
    noise: float,
    basis: Basis,
) -> Patches:
    """Each peak, strongest first, joins the nearest patch that reaches it, or opens one at its
    home. `peaks` and `homes` are carriers, and `energies` are those on one channel."""
    if not len(peaks):
        return patches
    old, orders = patches.size, orders_of(patches.priors > 0)
    reaches = np.full((old + len(peaks), 2), LINK_CELLS)
    reaches[:old] = clamp((orders + _RIM_ORDERS) / np.pi, LINK_CELLS, _FARTHEST_CELLS)
    carriers = np.concatenate([patches.carriers, homes])
    gaps = basis.resolved_gaps(peaks, carriers)
    # One whose home is elsewhere is not reached for.
    is_away = (homes != peaks).any(axis=1)[:, None] & (
        np.abs(basis.gaps(homes, carriers)[..., DOPPLER]) > LINK_CELLS
    )
    # A peak that moves otherwise than a patch is spread over the difference.
    smears = np.abs(peaks[:, None, WALK:] - carriers[:, WALK:]) @ [[0.5, 0.5], [0, 0.5]]
    is_away |= smears[..., DOPPLER] > _FARTHEST_CELLS
    distances = np.where((gaps < reaches).all(axis=2) & ~is_away, (gaps**2).sum(axis=2), np.inf)
    kept, numbers = list(range(old)), []
    for i, row in enumerate(distances.tolist()):
        near = [row[patch] for patch in kept] + [1e300]
        numbers.append(near.index(min(near)))
        kept += [old + i] * (numbers[-1] == len(kept))
    owners = np.take(kept, numbers)
    delays, dopplers = ((gaps + smears)[np.arange(len(peaks)), owners] + _BLUR_CELLS).T
    expected = (energies[:, None] * basis.time.shares_within(dopplers))[:, :, None]
    expected = expected * basis.band.shares_within(delays)[:, None]
    added = _priors(expected, noise)
    opened = empty_patches(carriers[kept[old:]], basis)
    patches = Patches(*map(np.concatenate, zip(patches, opened, strict=True)))
    for owner, prior in zip(numbers, added, strict=True):
        patches.priors[owner] += prior
    most = min(_MOST_UNKNOWNS, min(part.size for part in basis.layout.parts) // 2)
    if np.count_nonzero(patches.priors) > most:
        expected = patches.priors / _PRIOR_WIDTH
        patches.priors[:] = _priors(
            expected, np.sort(expected, None)[-most - 1] / _LEAST_COEFFICIENT
        )
    return patches


def _priors(expected: np.ndarray, noise: float) -> np.ndarray:
    """From energies that fall with the order. The slopes that place a point are always free."""
    priors = _PRIOR_WIDTH * expected * (expected > _LEAST_COEFFICIENT * noise)
    priors[:, :2, 0] = priors[:, 0, :2] = _PRIOR_WIDTH * np.maximum(expected[:, 0, :1], noise)
    return priors


def pruned(patches: Patches, noise: float, least_energy: float) -> Patches:
    """Without the patches that hold too little, and the orders that hold only noise."""
    powers = (patches.coefficients.real**2 + patches.coefficients.imag**2).sum(axis=1)
    is_kept = powers.sum(axis=(1, 2)) > least_energy
    expected = powers[is_kept, ::-1, ::-1] / patches.coefficients.shape[1]
    expected = np.maximum.accumulate(np.maximum.accumulate(expected, axis=1), axis=2)
    priors = _priors(expected[:, ::-1, ::-1], noise)
    coefficients = patches.coefficients[is_kept] * (priors > 0)[:, None]
    return Patches(patches.carriers[is_kept], coefficients, priors)


def moved(patches: Patches, carriers: np.ndarray, basis: Basis) -> Patches:
    """The same echoes on other carriers. Those that have come together are merged."""
    coefficients, own = patches.coefficients, np.arange(patches.size)
    gaps, owners = basis.gaps(patches.carriers, carriers), own.copy()
    is_near = (np.abs(basis.gaps(carriers, carriers)) < LINK_CELLS).all(axis=2)
    is_near &= (
        np.abs(carriers[:, None, WALK:] - carriers[:, WALK:]).sum(axis=2) < 2 * _FARTHEST_CELLS
    )
    if np.count_nonzero(is_near) > patches.size:
        energies = (np.abs(coefficients) ** 2).sum(axis=(1, 2, 3))
        for i in np.argsort(-energies):
            owners[i] = np.where(is_near[i] & (owners == own), energies, -1).argmax()
    changes = carriers[owners] - patches.carriers
    to_aliases = changes[:, :WALK] - gaps[own, owners]
    changes[:, :WALK] -= to_aliases
    coefficients = basis.kernel.shifted(coefficients, changes)
    if np.count_nonzero(np.rint(to_aliases)):
        turns = basis.layout.alias_turns(to_aliases * basis.layout.cells)
        coefficients *= turns.astype(np.complex64)[..., None, None]
    for i in (owners != own).nonzero()[0]:
        coefficients[owners[i]] += coefficients[i]
    return Patches(carriers, coefficients, patches.priors).only(owners == own)
