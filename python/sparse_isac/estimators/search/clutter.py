"""What is taken out of a grid as not being a target: one projection, for data and model alike.

It has up to three parts.

    still     On each subcarrier, a polynomial in time. Degree 0 is all that stands still, and
              higher degrees take what sways too.
    leakage   A still echo at zero range with a smooth response: a polynomial across the band.
    symbols   In each symbol, real multiples of a few shapes: what a change of that symbol's own
              gain, phase or timing does to the steady paths.

A target loses the part of itself that lies in these. So a fit must project its model too, and
take what is lost out of its Fisher matrix: the `lost_` methods give that. Grids are
(antennas, symbols, columns), and each antenna is projected on its own.
"""

from typing import NamedTuple

import numpy as np

from ...kernels import Kernels
from ...model.layout import Layout, wrap
from .symbol_sums import symbol_sums
from .windows import polynomials

# The leakage may carry a front end's droop: a polynomial across the band, of these many
# terms. Such a shape is as wide as terms / pi cells, so that zone is blind when standing still.
_LEAKAGE_TERMS = 5
_BLIND_CELLS = 1.6
# What the polynomial misses lies on both sides of zero range alike, within this many cells. A
# peak is taken for that if its mirror image has this share of its amplitude.
_SKIRT_CELLS, _MIRROR_SHARE = 12, 0.25
#: Slower than this many Doppler cells, an echo counts as still. A twig in the wind reaches 0.03.
STILL_CELLS = 0.1
#: Within this of zero Doppler, removing what is still bends a peak. Beyond, even symbols keep
#: this share of a target or more.
NOTCH_CELLS, _UNBENT_SHARE = 1.6, 0.95
#: A target's real unknowns are the two parts of its amplitude, its delay and its Doppler. The
#: model's derivative by each is a constant times the tone, times x and y to these powers.
X_POWERS, Y_POWERS = np.array([0, 0, 1, 0]), np.array([0, 0, 0, 1])


def _inverse_roots(grams: np.ndarray) -> np.ndarray:
    """For each matrix G, the R with R^T R = G^-1 as far as G is not singular."""
    if grams.shape[1] == 1:
        return (grams > 0) / np.sqrt(np.where(grams > 0, grams, 1))
    sizes, vectors = np.linalg.eigh(grams)
    known = sizes > 1e-7 * sizes[:, -1:]
    return (vectors * (known / np.sqrt(np.where(known, sizes, 1)))[:, None, :]).transpose(0, 2, 1)


class Derivatives(NamedTuple):
    """Each (targets, 2, any): a tone over the symbols, and that times y; and the same across the
    band with x. The model's derivatives are their products."""

    in_time: np.ndarray
    in_band: np.ndarray


class Clutter:
    def __init__(self, layout: Layout, kernels: Kernels, static: bool, leakage: bool) -> None:
        if static and layout.size == layout.columns.size:
            raise ValueError("remove_static needs 2 or more symbols on a subcarrier; there is 1")
        self.static, self.leakage = static, leakage and not static
        self._layout, self._kernels = layout, kernels
        self._ones = np.ones((1, layout.num.symbols), np.complex64)
        self._by_x, self._by_y = (np.array([np.ones(at.size), at]) for at in (layout.x, layout.y))
        self._in_time: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        if self.leakage:
            terms = min(_LEAKAGE_TERMS, max(layout.columns.size // 4, 1))
            self._across_band = polynomials(layout.x, layout.per_column, terms)
        self.reset()

    def reset(self) -> None:
        """Back to what the options ask for."""
        #: Of the polynomial in time; -1 for none.
        self.degree = 0 if self.static else -1
        self._shapes: np.ndarray | None = None

    @property
    def rank(self) -> float:
        """The complex degrees of freedom that the projection takes from each antenna's noise."""
        layout, rank = self._layout, 0.0
        if self.degree >= 0:
            rank = (self.degree + 1) * layout.columns.size
        elif self.leakage:
            rank = len(self._across_band)
        return rank if self._shapes is None else rank + self._shapes.shape[1] * layout.rows.size / 2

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
        return self._projected(grids, self._ones)[:, 0] / self._layout.per_column

    def _time_basis(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """The polynomials, and for each column the matrix that makes them orthonormal on it."""
        if degree not in self._in_time:
            layout = self._layout
            basis = polynomials(layout.y, layout.per_symbol / layout.size, degree + 1)
            if layout.separable or degree == 0:
                roots = np.eye(degree + 1) / np.sqrt(layout.per_column)[:, None, None]
            else:
                products = (basis[:, None] * basis).reshape(-1, basis.shape[1])
                roots = _inverse_roots(
                    (products @ layout.weights).T.reshape(-1, degree + 1, degree + 1)
                )
            self._in_time[degree] = basis, roots
        return self._in_time[degree]

    def energy_of_degree(self, grids: np.ndarray, degree: int) -> float:
        """What that degree holds on an antenna. Noise gives its power once for each column."""
        basis, roots = self._time_basis(degree)
        sums = np.einsum("kj,ajk->ak", roots[:, -1], self._projected(grids, basis))
        return float(np.sum(np.abs(sums) ** 2)) / len(grids)

    def free_symbols(self, shapes: np.ndarray, kept_degree: int) -> None:
        """From now on each symbol may hold any real multiples of these (antennas, count, columns)
        shapes, but for what a polynomial in time of `kept_degree` describes."""
        count = shapes.shape[1]
        self._kept_degree, self._shapes, self._symbol_roots = kept_degree, shapes, []
        for own in shapes:
            products = (own[:, None].conj() * own).real.reshape(count**2, -1)
            grams = self._row_sums(products).real.T.reshape(-1, count, count)
            self._symbol_roots.append(_inverse_roots(grams))

    def symbol_amounts(self, grids: np.ndarray) -> np.ndarray:
        """(antennas, count, symbols): the multiples of the shapes."""
        assert self._shapes is not None
        amounts = []
        for grid, shapes, roots in zip(grids, self._shapes, self._symbol_roots, strict=True):
            sums = symbol_sums(self._kernels, grid, shapes).real
            amounts.append((roots.swapaxes(1, 2) @ roots * sums[:, None]).sum(axis=2).T)
        return self._less_trend(np.array(amounts), self._kept_degree)

    def _less_trend(self, lines: np.ndarray, degree: int) -> np.ndarray:
        """Lines over the symbols, less their polynomials of this degree."""
        basis, layout = self._time_basis(degree)[0], self._layout
        flat = lines.reshape(-1, lines.shape[-1])
        return (flat - flat @ (basis * (layout.per_symbol / layout.size)).T @ basis).reshape(
            lines.shape
        )

    def remove(self, grids: np.ndarray, energy: float) -> float:
        """Works in place, and returns the energy that is left."""
        energy = self.remove_still(grids, energy)
        if self._shapes is None:
            return energy
        energy = sum(
            self._kernels.subtract_outer(*parts, self._layout.kernel_weights)
            for parts in zip(grids, self.symbol_amounts(grids), self._shapes, strict=True)
        )
        # The two parts commute only where all symbols have the same weights.
        return energy if self._layout.separable else self.remove_still(grids, energy)

    def remove_still(self, grids: np.ndarray, energy: float) -> float:
        if self.degree > 0:
            basis, roots = self._time_basis(self.degree)
            sums = np.einsum("kjl,alk->ajk", roots, self._projected(grids, basis))
            return self._subtract(grids, basis, np.einsum("kji,ajk->aik", roots, sums))
        if self.degree == 0:
            return self._subtract(grids, self._ones, self.mean(grids)[:, None])
        if not self.leakage:
            return energy
        amounts = np.einsum("aik,tk->ait", self._projected(grids, self._ones), self._across_band)
        return self._subtract(grids, self._ones, amounts @ self._across_band)

    def derivatives(self, places: np.ndarray, response: np.ndarray | None) -> Derivatives:
        """Where all columns share their symbols, the still part acts on the lines in time alone,
        and is taken out of them here."""
        layout, tones = self._layout, self._kernels.line_tones
        in_time = tones(layout.times, layout.centre[1], places[:, 1])[:, None] * self._by_y
        in_band = tones(layout.positions, layout.centre[0], -places[:, 0])
        in_band = (in_band if response is None else in_band * response)[:, None] * self._by_x
        if layout.separable and self.degree >= 0:
            in_time = self._less_trend(in_time, self.degree)
        return Derivatives(in_time, in_band)

    def lost_to_still(self, lines: Derivatives) -> np.ndarray | None:
        """(targets, 4, any): the products of these, summed over the last axis, are what the still
        part further takes from the products of the derivatives, but for their constants."""
        layout = self._layout
        if layout.separable if self.degree >= 0 else not self.leakage:
            return None
        basis, roots = self._time_basis(max(self.degree, 0))
        sums = self._column_sums(lines.in_time[:, :, None] * basis)
        if self.degree < 0:
            return (sums[:, Y_POWERS, 0] * lines.in_band[:, X_POWERS]) @ self._across_band.T
        sums = sum(sums[:, :, j, None] * roots[:, :, j].T for j in range(len(basis)))
        return (sums[:, Y_POWERS] * lines.in_band[:, X_POWERS, None]).reshape(len(sums), 4, -1)

    def lost_to_symbols(self, lines: Derivatives, factors: np.ndarray) -> np.ndarray | None:
        """(antennas, targets, unknowns, any): the same for the symbols' part, if there is one. Its
        multiples are real, so these are too, and need the derivatives' constants: `factors`."""
        if self._shapes is None:
            return None
        layout, (_, count, unknowns) = self._layout, factors.shape
        in_time = self._less_trend(lines.in_time, max(self.degree, self._kept_degree))
        in_time = in_time[:, Y_POWERS[:unknowns], None] * (layout.per_symbol > 0)
        parts = []
        for shapes, roots, own in zip(self._shapes, self._symbol_roots, factors, strict=True):
            sums = self._row_sums(lines.in_band[:, :, None] * shapes.conj())
            sums = sum(sums[:, :, j, None] * roots[:, :, j].T for j in range(len(shapes)))
            sums = sums[:, X_POWERS[:unknowns]] * own[..., None, None]
            parts.append((sums * in_time).real.reshape(count, unknowns, -1))
        return np.array(parts)

    def kept_shares(self, places: np.ndarray) -> np.ndarray:
        """The share of its energy that a target at each place keeps under the projection."""
        if not self.rank:
            return np.ones(len(places))
        layout, lines = self._layout, self.derivatives(places, None)
        kept = np.abs(lines.in_time[:, 0]) ** 2 @ layout.per_symbol
        if (to_still := self.lost_to_still(lines)) is not None:
            kept -= (np.abs(to_still[:, 0]) ** 2).sum(axis=1)
        ones = np.ones((layout.antennas, len(places), 1))
        if (to_symbols := self.lost_to_symbols(lines, ones)) is not None:
            kept -= (to_symbols**2).sum(axis=(2, 3)).mean(axis=0)
        return np.maximum(kept / layout.size, 1e-9)

    def bends(self, places: np.ndarray) -> np.ndarray:
        """Whether the projection moves or splits the peak of a target at each place."""
        layout = self._layout
        if not (self.rank and layout.has_doppler and len(places)):
            return np.zeros(len(places), bool)
        in_range, in_doppler = layout.cells_apart(places, np.zeros(2)).T
        is_slow = in_doppler < NOTCH_CELLS
        if self.degree < 0:
            return is_slow & (in_range < _BLIND_CELLS) & self.leakage
        # A subcarrier that senses only now and then has a wider notch.
        return is_slow if layout.separable else is_slow | (self.kept_shares(places) < _UNBENT_SHARE)

    def _column_sums(self, lines: np.ndarray) -> np.ndarray:
        """The weighted sum over the symbols of each line in the last axis, on each column; or on
        just one, if they are all alike."""
        layout = self._layout
        if layout.separable:
            return (lines * (layout.per_symbol > 0)).sum(axis=-1, keepdims=True)
        sums = self._kernels.project(
            layout.complex_weights, lines.reshape(-1, lines.shape[-1]).conj()
        )
        return sums.reshape(*lines.shape[:-1], -1)

    def _row_sums(self, lines: np.ndarray) -> np.ndarray:
        """The same over the columns, in each symbol."""
        if self._layout.separable:
            return lines.sum(axis=-1, keepdims=True)
        flat = lines.reshape(-1, lines.shape[-1]).conj()
        return symbol_sums(self._kernels, self._layout.complex_weights, flat).T.reshape(
            *lines.shape[:-1], -1
        )

    def is_leakage(self, delay: float, amplitude: float, mirrored: float) -> bool:
        """Whether a still echo is what is left of the leakage. `mirrored` is the amplitude at
        minus its delay."""
        cell = self._layout.cells[0]
        cells = wrap(delay) / cell
        # A tenth of the span is the most that counts as near.
        if not self.leakage or abs(cells) > min(_SKIRT_CELLS, 0.1 / cell):
            return False
        return bool(cells < _BLIND_CELLS or mirrored > _MIRROR_SHARE * amplitude)

    def is_leakage_in(self, grids: np.ndarray, delay: float) -> bool:
        """The same, for a still peak of these grids."""
        if not self.leakage:
            return False
        tones = np.array([[delay, 0, 0], [-delay, 0, 0]])
        sums = [
            self._kernels.tone_moments(grid, self._layout.axes(), tones)[:, 0, 0] for grid in grids
        ]
        return self.is_leakage(delay, *np.linalg.norm(sums, axis=0))
