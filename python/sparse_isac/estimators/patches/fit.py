"""The joint linear fit of all patches.

It lowers  |P (data - patches)|^2 + noise sum of |c|^2 / prior,  P being the clutter's projection.
The Gram matrix is taken as that of the lines in time, times that of the lines across the band.
Where all symbols share one mask and no patch walks, that is exact, and one solution is the fit.
Elsewhere it preconditions conjugate gradients on the grid itself.
"""

from collections.abc import Iterator
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from ...model.layout import Layout, clamp
from ..clutter import Clutter
from ..projection import Projection
from .basis import WALK, Basis
from .patch import Patches

_MOST_ITERATIONS = 30
# So many coefficients are factored together. In the last fit, the blocks also decide whose
# likeness a patch's error bars allow for.
_BLOCK_SIZE, _LAST_BLOCK_SIZE = 96, 224
# In noise powers: what the iterations may leave to gain, which in the end is a tenth of an error
# bar. Before that, it need only make no peak.
_LAST_GAIN, _SMALL_GAIN = 0.01, 1.0
# Before the last round, the next one carries on from this share of the first gain.
_SMALL_SHARE = 1e-7
# In noise powers. With so narrow a prior, a coefficient is measured and takes nothing from others.
_PROBE_PRIOR = 0.01
# The Gram matrix is summed in single precision, whose errors must not make it indefinite. They
# grow with the root of the unknowns, to a third of this damping where strong patches overlap.
_DAMPING = 6e-7
# The widest prior keeps such patches from cancelling, and costs a lone one 120 dB below itself.
_LEAST_PRECISION, _USUAL_UNKNOWNS = 1e-6, 100


class Stage(Enum):
    #: Another fit follows before the residual is mapped, and checks this one's last step.
    DRAFT = auto()
    ROUND = auto()
    LAST = auto()


class Evidence(NamedTuple):
    """What the data says of each patch, whatever the others hold. Coefficients c + d in place of
    c would leave  d^H information d - 2 Re(d^H pull)  more energy. Each `informations` entry has
    a matrix for each transmitter, between the patch's `is_free` coefficients."""

    carriers: np.ndarray
    coefficients: np.ndarray
    pulls: np.ndarray
    is_free: np.ndarray
    informations: list[np.ndarray]

    def only(self, kept: np.ndarray) -> "Evidence":
        arrays = (part[kept] for part in self[:4])
        return Evidence._make([*arrays, [self.informations[i] for i in kept]])


class Fit:
    """The transmitters share no element, so each one's channels are fitted on their own."""

    def __init__(self, basis: Basis, clutter: Clutter) -> None:
        self._layout, self._clutter = basis.layout, clutter
        each = zip(basis.layout.parts, basis.part_kernels, clutter.parts, strict=True)
        self._parts = [_PartFit(basis, *own) for own in each]

    def _each(self, patches: Patches, *grids: np.ndarray) -> Iterator[Any]:
        """Each transmitter's fit, with its share of the patches and of these grids."""
        by_part = self._layout.by_part
        own = (
            Patches(patches.carriers, c, patches.priors) for c in by_part(patches.coefficients, 1)
        )
        return zip(self._parts, own, *map(by_part, grids), strict=True)

    def subtract_all(self, patches: Patches, grids: np.ndarray, out: np.ndarray) -> float:
        """Leaves the rest in `out`, and returns its energy."""
        return sum(fit.subtract(*own) for fit, *own in self._each(patches, grids, out))

    def subtract(self, patches: Patches, grids: np.ndarray, out: np.ndarray) -> float:
        """The same, under the clutter's projection."""
        return self._clutter.remove(out, self.subtract_all(patches, grids, out))

    def solve(
        self, patches: Patches, residual: np.ndarray, noise: float, stage: Stage = Stage.ROUND
    ) -> Patches:
        """`residual` is what `patches` leave. Returns them fitted."""
        each = [fit.solve(*own, noise, stage) for fit, *own in self._each(patches, residual)]
        return patches._replace(coefficients=np.concatenate([own.coefficients for own in each], 1))

    def evidence(
        self, patches: Patches, residual: np.ndarray, noise: float
    ) -> tuple[Evidence, float]:
        """The last fit, which measures the next orders of each patch too; and its gain."""
        is_free = patches.priors > 0
        # The slope in range of each order in time, and the reverse: these place a point.
        is_free[:, :, 1:2] |= is_free[:, :, :1]
        is_free[:, 1:2] |= is_free[:, :1]
        is_free[:, 0, 2:] |= is_free[:, 0, :-2].copy()
        is_free[:, 1:, 0] |= is_free[:, :-1, 0].copy()
        priors = np.maximum(patches.priors, _PROBE_PRIOR * noise * is_free)
        patches = patches._replace(priors=priors)
        each = [fit.solve(*own, noise, Stage.LAST) for fit, *own in self._each(patches, residual)]
        coefficients = np.concatenate([own.coefficients for own in each], 1)
        # At the fit, the residual's pull balances the prior's, but for what the iterations left.
        pulls = coefficients * _precisions(priors, noise)[:, None]
        pulls += np.concatenate([own.slope for own in each], 1)
        informations = (fit.informations(patches.carriers, is_free) for fit in self._parts)
        stacked = [np.array(own) for own in zip(*informations, strict=True)]
        evidence = Evidence(patches.carriers, coefficients, pulls, is_free, stacked)
        return evidence, sum(own.gain for own in each)


class _Solved(NamedTuple):
    """`gain` is the last fit's. `slope` is what the iterations left of the cost's."""

    coefficients: np.ndarray
    gain: float
    slope: np.ndarray


class _PartFit:
    def __init__(self, basis: Basis, layout: Layout, kernel: Any, clutter: Projection) -> None:
        self._basis, self._layout, self._kernel, self._clutter = basis, layout, kernel, clutter

    def subtract(self, patches: Patches, grids: np.ndarray, out: np.ndarray) -> float:
        return self._kernel.subtract(grids, *patches[:2], self._layout.kernel_weights, out)

    def solve(self, patches: Patches, residual: np.ndarray, noise: float, stage: Stage) -> _Solved:
        is_last = stage is Stage.LAST
        kernel, (carriers, coefficients, priors) = self._kernel, patches
        precisions = _precisions(priors, noise)
        block_size = _LAST_BLOCK_SIZE if is_last else _BLOCK_SIZE
        least = _DAMPING * np.count_nonzero(priors) ** 0.5
        damped = np.maximum(precisions, np.float32(least) * (priors > 0))
        kernel.factor(carriers, damped, self._clutter.notches(), block_size)
        small = (_LAST_GAIN if is_last else _SMALL_GAIN) * noise
        precisions = precisions[:, None]
        slope = kernel.project(residual) - precisions * coefficients
        direction = kernel.solve(slope, small)
        if self._layout.separable and not carriers[:, WALK].any():
            left = (damped[:, None] - precisions) * direction
            return _Solved(coefficients + direction, is_last and _dot(slope, direction), left)
        gain = _dot(slope, direction)
        enough, total = max(small, _SMALL_SHARE * gain * (not is_last)), 0.0
        for _ in range(_MOST_ITERATIONS):
            if gain < enough:
                break
            model = np.zeros(residual.shape, residual.dtype)
            self._clutter.remove(
                model, self.subtract(Patches(carriers, -direction, priors), model, model)
            )
            bend = kernel.project(model) + precisions * direction
            length = gain / max(_dot(direction, bend), 1e-300)
            coefficients, slope = coefficients + length * direction, slope - length * bend
            step, total, before = kernel.solve(slope, small), total + length * gain, gain
            gain = _dot(slope, step)
            direction = step + gain / before * direction
            # If the gain falls by this ratio again, the next step is the last, and needs no pass.
            if stage is Stage.DRAFT and gain**2 < enough * before:
                return _Solved(coefficients + length * direction, total, slope)
        return _Solved(coefficients, total, slope * (not self._layout.separable))

    def informations(self, carriers: np.ndarray, is_free: np.ndarray) -> list[np.ndarray]:
        """After `solve`. Under weights that are no product, each is the patch's exact Gram matrix
        with itself."""
        basis, layout = self._basis, self._layout
        if layout.separable:
            return self._kernel.informations()
        orders = is_free[:, :, 0].sum(axis=1).max(initial=1)
        time, band = basis.time.polynomials[:orders], basis.band.polynomials
        first, second = np.triu_indices(orders)
        sums = np.empty((orders, orders, band.shape[1]))
        products = (time[first] * time[second]).astype(np.float32)
        sums[first, second] = sums[second, first] = products @ layout.weights
        informations = []
        for carrier, own in zip(carriers, is_free, strict=True):
            i, j = own.nonzero()
            gram = np.einsum("uvk,uk,vk->uv", sums[i[:, None], i], band[j], band[j]) / layout.size
            in_time, in_band = basis.lines(carrier)
            lost = self._clutter.lost(in_time[: i.max() + 1], in_band[j] / layout.size**0.5, i)
            informations.append(gram - lost)
        return informations


def _precisions(priors: np.ndarray, noise: float) -> np.ndarray:
    """Zero for a coefficient that is not fitted."""
    least = _LEAST_PRECISION * max(np.count_nonzero(priors) / _USUAL_UNKNOWNS, 1)
    precisions, is_free = np.zeros(priors.shape, np.float32), priors > 0
    precisions[is_free] = clamp(noise / priors[is_free], least, 1e30)
    return precisions


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.vdot(first.astype(complex), second.astype(complex)).real)
