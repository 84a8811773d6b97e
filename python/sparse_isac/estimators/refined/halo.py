"""What a real echo has beyond a point target: a smooth envelope over the band and the CPI.

Droop, slow phase noise, acceleration and a short extent all multiply the tone by a smooth
function. A polynomial of degree n takes up what lies within about n / pi cells of the target.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..search.aperture import Aperture
from ..search.joint_fit import JointFit
from ..search.windows import polynomials

_MOST_TERMS = (40, 14)
_CLEAN_DEVIATIONS = 4


@dataclass(eq=False)
class Halo:
    place: np.ndarray
    terms: tuple[int, int]
    #: The energy taken up so far.
    energy: float = 0.0

    def reaches(self, cells: np.ndarray) -> bool:
        return bool(np.all(cells <= np.array(self.terms) / np.pi))


class Halos:
    """Measures and removes halos in a fit's residual."""

    def __init__(self, aperture: Aperture, fit: JointFit) -> None:
        self._layout = layout = aperture.layout
        self._kernels = aperture.kernels
        self._fit = fit
        self.most_terms = (
            max(min(_MOST_TERMS[0], layout.columns.size // 3), 1),
            max(min(_MOST_TERMS[1], layout.rows.size // 2), 1),
        )

    @cached_property
    def _bases(self) -> tuple[np.ndarray, np.ndarray]:
        """Across the band and along the CPI; their products are orthonormal over the mask."""
        layout = self._layout
        return (
            polynomials(layout.x, layout.per_column, self.most_terms[0]),
            polynomials(layout.y, layout.per_symbol / layout.size, self.most_terms[1]),
        )

    def terms_for(self, cells: np.ndarray) -> tuple[int, int]:
        """Enough terms to cover a peak this far away, as far as the limits allow."""
        across, along = (math.ceil(np.pi * (distance + 1.3)) for distance in cells)
        return min(across, self.most_terms[0]), min(along, self.most_terms[1])

    def widen(self, halo: Halo, cells: np.ndarray) -> bool:
        """Adds terms for a peak this far from its centre; False if the limits do not allow it."""
        wider = np.maximum(self.terms_for(cells), np.add(halo.terms, 1 + 2 * (cells > 0.7)))
        across, along = np.minimum(wider, self.most_terms).tolist()
        if (across, along) == halo.terms or not Halo(halo.place, self.most_terms).reaches(cells):
            return False
        halo.terms = (across, along)
        return True

    def _expand(self, halo: Halo) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Both bases carried by the tone, the residual on the one in time, and on both."""
        layout = self._layout
        across = self._bases[0][: halo.terms[0]] * np.exp(-2j * np.pi * halo.place[0] * layout.x)
        along = self._bases[1][: halo.terms[1]] * np.exp(2j * np.pi * halo.place[1] * layout.y)
        sums = self._kernels.project(self._fit.residual, along)
        self._fit.work += len(along)
        return across, along, sums, np.einsum("ak,bk->ab", sums, across.conj())

    def is_clean(self, halo: Halo, noise: float) -> bool:
        """Whether the residual is no higher inside the halo than at the same speeds elsewhere."""
        _, _, sums, inside = self._expand(halo)
        layout, terms = self._layout, halo.terms[0]
        near = np.sum(np.abs(inside) ** 2, axis=1)
        everywhere = np.sum(np.abs(sums) ** 2 / layout.per_column, axis=1)
        floors = np.maximum((everywhere - near) / max(layout.columns.size - terms, 1), noise)
        allowed = terms * floors.sum() + _CLEAN_DEVIATIONS * math.sqrt(terms * (floors**2).sum())
        return bool(near.sum() < allowed)

    def usual_misfit(self, place: np.ndarray, amplitude: complex) -> float:
        """The energy that acceleration, and a gain that is even about the carrier, explain."""
        across, _, sums, inside = self._expand(Halo(place, (1, min(3, self.most_terms[1]))))
        bend = np.sum((inside[2:] * np.conj(amplitude)).imag ** 2) / abs(amplitude) ** 2
        in_phase = (sums[0] * (across[0] * amplitude).conj()).real / abs(across[0, 0] * amplitude)
        return float(bend + np.sum((self._even_shapes * in_phase).sum(axis=1) ** 2))

    @cached_property
    def _even_shapes(self) -> np.ndarray:
        layout = self._layout
        squares = (layout.columns - layout.num.subcarriers // 2) ** 2.0
        return polynomials(squares, layout.per_column, min(3, np.unique(squares).size))

    def absorb(self, halo: Halo, amplitude: complex) -> None:
        """Takes the halo out of the fit's data. The fit must then adopt its model again."""
        across, along, _, inside = self._expand(halo)
        # Level and phase slopes are the point target's own amplitude and place.
        direction = amplitude / (abs(amplitude) or 1)
        inside[0, 0] = 0
        for slope in (inside[:1, 1:2], inside[1:2, :1]):
            slope[:] = (slope * np.conj(direction)).real * direction
        shapes = np.einsum("ab,bk->ak", inside, across)
        used = self._layout.kernel_weights
        taken = float(np.sum(np.abs(inside) ** 2))
        if not self._layout.separable and taken:
            # The bases are orthonormal only on average here, so find the best step.
            trial = np.zeros_like(self._fit.data)
            shapes *= taken / self._kernels.subtract_outer(trial, along, shapes, used)
        for grid in (self._fit.data, self._fit.residual):
            self._kernels.subtract_outer(grid, along, shapes, used)
        self._fit.work += 2 * len(along)
        halo.energy += taken
