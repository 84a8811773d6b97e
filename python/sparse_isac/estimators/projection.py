"""The projection that takes the clutter out of one transmitter's elements, in data and model.

It has up to three parts.

    still     On each subcarrier, a polynomial in time: moving target indication (MTI). Degree 0
              is all that stands still, and higher degrees take what sways too.
    leakage   A still echo at zero range with a smooth response: a polynomial across the band.
    symbols   In each symbol, real multiples of a few shapes: what a change of that symbol's own
              gain, phase or timing does to the steady paths.

A target loses the part of itself that lies in these, so a fit must take that out of its Gram
matrix. Grids are (antennas, symbols, columns), and each antenna is projected on its own.
"""

import numpy as np

from ..kernels import Kernels
from ..model.ambiguity import range_profiles
from ..model.checks import TooLittleError
from ..model.layout import Layout
from .map.windows import polynomials
from .symbol_sums import symbol_sums

# The leakage may carry a front end's droop: a polynomial across the band, of these many terms.
_LEAKAGE_TERMS = 5

#: A part of the projection, as the product of one in time and one across the band: orthonormal
#: lines over the symbols; whether it takes all but those, in real multiples; and lines over the
#: columns, or None for all.
#: The lines are orthonormal under the shares of the weights.
Notch = tuple[np.ndarray, bool, np.ndarray | None]


def _inverse_roots(grams: np.ndarray) -> np.ndarray:
    """For each matrix G, the R with R^T R = G^-1 as far as G is not singular."""
    if grams.shape[1] == 1:
        return (grams > 0) / np.sqrt(np.where(grams > 0, grams, 1))
    sizes, vectors = np.linalg.eigh(grams)
    known = sizes > 1e-7 * sizes[:, -1:]
    return (vectors * (known / np.sqrt(np.where(known, sizes, 1)))[:, None, :]).transpose(0, 2, 1)


def _inverses(grams: np.ndarray) -> np.ndarray:
    """The same matrices' inverses, in any number of dimensions."""
    roots = _inverse_roots(grams.reshape(-1, *grams.shape[-2:]))
    return (roots.swapaxes(1, 2) @ roots).reshape(grams.shape)


class Projection:
    def __init__(self, layout: Layout, kernels: Kernels, static: bool, leakage: bool) -> None:
        if static and np.count_nonzero(layout.used) == layout.width:
            raise TooLittleError(
                "remove_static needs 2 or more symbols on a subcarrier; there is 1"
            )
        self.static, self.leakage = static, leakage and not static
        self._layout, self._kernels = layout, kernels
        # A column that only other transmitters use has nothing to divide.
        self._per_column = np.where(layout.per_column > 0, layout.per_column, np.inf)
        self._ones = np.ones((1, layout.num.symbols), np.complex64)
        self._trends: dict[int, np.ndarray] = {}
        self._roots: dict[int, np.ndarray] = {}
        if self.leakage:
            terms = min(_LEAKAGE_TERMS, max(layout.width // 4, 1))
            self._across_band = polynomials(layout.x, layout.per_column, terms)
        self.reset()

    def reset(self) -> None:
        """Back to what the options ask for."""
        #: Of the polynomial in time; -1 for none.
        self.degree = 0 if self.static else -1
        self.frees_symbols = False

    @property
    def rank(self) -> float:
        """The complex degrees of freedom that the projection takes from each antenna's noise."""
        layout, rank = self._layout, 0.0
        if self.degree >= 0:
            rank = (self.degree + 1) * layout.width
        elif self.leakage:
            rank = len(self._across_band)
        return rank + self._shapes.shape[1] * layout.rows.size / 2 if self.frees_symbols else rank

    def _projected(self, grids: np.ndarray, basis: np.ndarray) -> np.ndarray:
        return np.array([self._kernels.project(grid, basis) for grid in grids])

    def _subtract(self, grids: np.ndarray, basis: np.ndarray, shapes: np.ndarray) -> float:
        weights = self._layout.kernel_weights
        return sum(
            self._kernels.subtract_outer(grid, basis, own, weights)
            for grid, own in zip(grids, shapes, strict=True)
        )

    def mean(self, grids: np.ndarray) -> np.ndarray:
        """(antennas, columns): the still channel."""
        return self._projected(grids, self._ones)[:, 0] / self._per_column

    def remove_mean(self, grids: np.ndarray) -> float:
        """Works in place, and returns the energy that is left."""
        return self._subtract(grids, self._ones, self.mean(grids)[:, None])

    def _trend(self, degree: int) -> np.ndarray:
        """The polynomials in time."""
        if degree not in self._trends:
            layout = self._layout
            self._trends[degree] = polynomials(
                layout.y, layout.per_symbol / layout.size, degree + 1
            )
        return self._trends[degree]

    def _time_basis(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Those, and for each column the matrix that makes them orthonormal on it."""
        layout, basis = self._layout, self._trend(degree)
        if degree not in self._roots:
            if layout.separable or degree == 0:
                roots = np.eye(degree + 1) / np.sqrt(self._per_column)[:, None, None]
            else:
                products = (basis[:, None] * basis).reshape(-1, basis.shape[1])
                roots = _inverse_roots(
                    (products @ layout.weights).T.reshape(-1, degree + 1, degree + 1)
                )
            self._roots[degree] = roots
        return basis, self._roots[degree]

    def energy_of_degree(self, grids: np.ndarray, degree: int) -> float:
        """What that degree holds on an antenna. Noise gives its power once for each column."""
        basis, roots = self._time_basis(degree)
        sums = np.einsum("kj,ajk->ak", roots[:, -1], self._projected(grids, basis))
        return float(np.sum(np.abs(sums) ** 2)) / len(grids)

    def free_symbols(self, shapes: np.ndarray, kept_degree: int, share: float) -> None:
        """From now on each symbol may hold any real multiples of these (antennas, count, columns)
        shapes, but for what a polynomial in time of `kept_degree` describes. Only this `share`
        of them is taken out, which weights them down as noise of their own."""
        layout, count = self._layout, shapes.shape[1]
        self._kept_degree, self._shapes, self.frees_symbols = kept_degree, shapes, True
        products = (shapes[:, :, None].conj() * shapes[:, None]).real
        weights = layout.weights[layout.rows[:1] if layout.separable else slice(None)]
        grams = (products @ weights.T).transpose(0, 3, 1, 2) / share
        self._of_symbols = _inverses(grams)
        trend = self._trend(kept_degree) * (layout.per_symbol > 0)
        pairs = trend[:, None] * trend
        pairs = pairs.sum(axis=2, keepdims=True) if layout.separable else pairs
        size = len(trend) * count
        self._of_trend = _inverses(
            np.einsum("ijm,amuv->aiujv", pairs, grams).reshape(-1, size, size)
        )
        # A real multiple takes half of what a complex one would, from all but the slowest targets.
        roots = _inverse_roots(products @ layout.per_column / layout.size / share)
        self._symbol_lines = (roots @ shapes).reshape(-1, layout.x.size) / (2 * len(shapes)) ** 0.5

    def kept_of_movers(self) -> np.ndarray:
        """(range bins,): the share of a mover's energy that the symbols' own errors leave."""
        layout = self._layout
        lines = self._symbol_lines * layout.per_column / layout.size
        return 1 - range_profiles(lines, layout).sum(axis=0)

    def _symbol_amounts(self, grids: np.ndarray) -> np.ndarray:
        """(antennas, count, symbols): the multiples of the shapes that fit each symbol, less those
        that fit the trend. Both fits have the same weights, so the difference is a projection."""
        each = zip(grids, self._shapes, strict=True)
        sums = np.array([symbol_sums(self._kernels, *pair).real for pair in each])
        trend = self._trend(self._kept_degree)
        terms = self._of_trend @ (trend @ sums).reshape(len(sums), -1, 1)
        amounts = (self._of_symbols * sums[:, :, None]).sum(axis=3)
        return (amounts - trend.T @ terms.reshape(len(sums), len(trend), -1)).swapaxes(1, 2)

    def less_trend(self, lines: np.ndarray, degree: int) -> np.ndarray:
        """Lines over the symbols, less their polynomials of this degree."""
        layout, basis = self._layout, self._trend(degree)
        return lines - lines @ (basis * (layout.per_symbol / layout.size)).T @ basis

    def remove(self, grids: np.ndarray, energy: float) -> float:
        """Works in place, and returns the energy that is left."""
        energy = self.remove_still(grids, energy)
        if not self.frees_symbols:
            return energy
        energy = sum(
            self._kernels.subtract_outer(*parts, self._layout.kernel_weights)
            for parts in zip(grids, self._symbol_amounts(grids), self._shapes, strict=True)
        )
        # The two parts commute only where all symbols have the same weights.
        return energy if self._layout.separable else self.remove_still(grids, energy)

    def remove_still(self, grids: np.ndarray, energy: float) -> float:
        if self.degree > 0:
            basis, roots = self._time_basis(self.degree)
            sums = np.einsum("kjl,alk->ajk", roots, self._projected(grids, basis))
            return self._subtract(grids, basis, np.einsum("kji,ajk->aik", roots, sums))
        if self.degree == 0:
            return self.remove_mean(grids)
        if not self.leakage:
            return energy
        amounts = np.einsum("aik,tk->ait", self._projected(grids, self._ones), self._across_band)
        return self._subtract(grids, self._ones, amounts @ self._across_band)

    def notches(self) -> list[Notch]:
        """The projection, as it would be if all symbols had the same weights."""
        notches: list[Notch] = []
        if self.degree >= 0:
            notches.append((self._trend(self.degree), False, None))
        elif self.leakage:
            notches.append((self._trend(0), False, self._across_band * self._layout.size**0.5))
        if self.frees_symbols:
            kept = self._trend(max(self.degree, self._kept_degree))
            notches.append((kept, True, self._symbol_lines))
        return notches

    def lost_to_still(self, in_time: np.ndarray) -> np.ndarray:
        """(lines, degrees, columns): each line's part in the still polynomials of each column."""
        basis, roots = self._time_basis(max(self.degree, 0))
        products = (in_time[:, None] * basis).reshape(-1, basis.shape[1])
        sums = self._kernels.project(self._layout.complex_weights, products.conj())
        return np.einsum("kjl,ilk->ijk", roots, sums.reshape(len(in_time), len(basis), -1))

    def lost(
        self, in_time: np.ndarray, in_band: np.ndarray, rows: np.ndarray
    ) -> np.ndarray | float:
        """What the still part takes from the Gram matrix of in_time[rows] x in_band, exactly."""
        if self.degree < 0 and not self.leakage:
            return 0.0
        parts = self.lost_to_still(in_time)[rows] * in_band[:, None]
        if self.degree < 0:
            parts = parts[:, 0] * np.sqrt(self._layout.per_column) @ self._across_band.T
        parts = parts.reshape(len(rows), -1)
        return parts.conj() @ parts.T
