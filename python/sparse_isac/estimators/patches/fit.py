"""The joint linear fit of all patches.

It lowers  |P (data - patches)|^2 + noise sum of |c|^2 / prior,  P being the clutter's projection.
The Gram matrix is taken as that of the lines in time, times that of the lines across the band.
Where all symbols share one mask and no patch walks, that is exact, and one solution is the fit.
Elsewhere it preconditions conjugate gradients on the grid itself.
"""

from typing import NamedTuple

import numpy as np

from ..clutter import Clutter
from .basis import WALK, Basis
from .patch import Patches

_MOST_ITERATIONS = 30
# In noise powers: what the iterations may leave to gain, which is a tenth of an error bar.
_SMALL_GAIN = 0.01
# Before the last round, the next one carries on from this share of the first gain.
_SMALL_SHARE = 1e-7
# In noise powers. With so narrow a prior, a coefficient is measured and takes nothing from others.
_PROBE_PRIOR = 0.01
# The Gram matrix is summed in single precision, whose errors must not make it indefinite.
# They add up over the unknowns.
_LEAST_PRECISION, _USUAL_UNKNOWNS = 1e-6, 100


class Evidence(NamedTuple):
    """What the data says of each patch, whatever the others hold. Coefficients c + d in place of
    c would leave  d^H information d - 2 Re(d^H pull)  more energy. Each `informations` entry has
    the patch's `is_free` coefficients."""

    carriers: np.ndarray
    coefficients: np.ndarray
    pulls: np.ndarray
    is_free: np.ndarray
    informations: list[np.ndarray]

    def only(self, kept: np.ndarray) -> "Evidence":
        arrays = (part[kept] for part in self[:4])
        return Evidence._make([*arrays, [self.informations[i] for i in kept]])


class Fit:
    def __init__(self, basis: Basis, clutter: Clutter) -> None:
        self._basis, self._clutter, self._kernel = basis, clutter, basis.kernel
        self._buffer = np.empty((basis.layout.antennas, *basis.layout.used.shape), np.complex64)

    def subtract(self, patches: Patches, grids: np.ndarray, out: np.ndarray) -> float:
        """Leaves the projected rest in `out`, and returns its energy."""
        weights = self._basis.layout.kernel_weights
        energy = self._kernel.subtract(grids, patches.carriers, patches.coefficients, weights, out)
        return self._clutter.remove(out, energy)

    def solve(
        self, patches: Patches, residual: np.ndarray, noise: float, is_last: bool = False
    ) -> tuple[Patches, float]:
        """`residual` is what `patches` leave. Returns them fitted, and the energy that gains."""
        kernel, (carriers, coefficients, priors) = self._kernel, patches
        precisions = _precisions(priors, noise)
        kernel.factor(carriers, precisions, self._clutter.notches())
        precisions = precisions[:, None]
        slope = kernel.project(residual) - precisions * coefficients
        direction = kernel.solve(slope)
        gain = _dot(slope, direction)
        is_exact = self._basis.layout.separable and not self._clutter.frees_symbols
        if is_exact and not carriers[:, WALK].any():
            return Patches(carriers, coefficients + direction, priors), gain
        enough, total = max(_SMALL_GAIN * noise, _SMALL_SHARE * gain * (not is_last)), 0.0
        for _ in range(_MOST_ITERATIONS):
            if gain < enough:
                break
            self._buffer[:] = 0
            self.subtract(Patches(carriers, -direction, priors), self._buffer, self._buffer)
            bend = kernel.project(self._buffer) + precisions * direction
            length = gain / max(_dot(direction, bend), 1e-300)
            coefficients, slope = coefficients + length * direction, slope - length * bend
            step, total, before = kernel.solve(slope), total + length * gain, gain
            gain = _dot(slope, step)
            direction = step + gain / before * direction
        self._slope = slope
        return Patches(carriers, coefficients, priors), total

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
        patches, gain = self.solve(patches._replace(priors=priors), residual, noise, True)
        # At the fit, the residual's pull balances the prior's, but for what the iterations left.
        pulls = patches.coefficients * _precisions(priors, noise)[:, None]
        if self._basis.layout.separable:
            informations = self._kernel.informations()
        else:
            pulls += self._slope
            informations = self._own_informations(patches.carriers, is_free)
        return Evidence(*patches[:2], pulls, is_free, informations), gain

    def _own_informations(self, carriers: np.ndarray, is_free: np.ndarray) -> list[np.ndarray]:
        """Each patch's exact Gram matrix with itself, under weights that are no product."""
        basis, layout = self._basis, self._basis.layout
        orders = is_free[:, :, 0].sum(axis=1).max(initial=1)
        time, band = basis.time.polynomials[:orders], basis.band.polynomials
        first, second = np.triu_indices(orders)
        sums = np.empty((orders, orders, band.shape[1]))
        sums[first, second] = sums[second, first] = basis.kernels.project(
            layout.complex_weights, time[first] * time[second]
        ).real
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
    return ((noise / (priors + 1e-30)).clip(least, 1e30) * (priors > 0)).astype(np.float32)


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.vdot(first.astype(complex), second.astype(complex)).real)
