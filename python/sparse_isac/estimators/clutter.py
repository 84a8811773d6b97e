"""What is taken out of the grids as not being a target, and which targets that harms.

Each transmitter sees still echoes of its own, so each has its own projection.
"""

from collections.abc import Iterator

import numpy as np

from ..kernels import Kernels
from ..model.layout import Layout, wrap
from .projection import Projection

# The leakage's polynomial is as wide as its terms over pi, in cells. That zone is blind when
# standing still.
_BLIND_CELLS = 1.6
# What the polynomial misses lies on both sides of zero range alike, within this many cells. A
# peak is taken for that if its mirror image has this share of its amplitude.
_SKIRT_CELLS, _MIRROR_SHARE = 12, 0.25
#: Slower than this many Doppler cells, an echo counts as still. A twig in the wind reaches 0.03.
STILL_CELLS = 0.1
# Each degree of the polynomial in time blinds this much more of the Doppler axis.
_CELLS_PER_DEGREE = 0.4
#: Within this of zero Doppler, removing what is still bends a peak. Beyond, even symbols keep
#: this share of a target or more.
NOTCH_CELLS, _UNBIASED_SHARE = 1.6, 0.95


def blind_cells(degree: int) -> float:
    """What is slower counts as clutter under a projection of this degree."""
    return STILL_CELLS + _CELLS_PER_DEGREE * degree


class Clutter:
    """Its methods are those of `Projection`, for grids of (channels, symbols, columns)."""

    def __init__(self, layout: Layout, kernels: Kernels, static: bool, leakage: bool) -> None:
        self._layout, self._kernels = layout, kernels
        self.parts = [Projection(part, kernels, static, leakage) for part in layout.parts]
        self.static, self.leakage = static, self.parts[0].leakage
        #: How many pairs of a subcarrier and a transmitter sense.
        self.columns = sum(part.width for part in layout.parts)
        #: Once the symbols are free: the share of a mover's energy that is left, in each range bin.
        self.kept_of_movers = np.ones(1)

    def _each(self, grids: np.ndarray) -> Iterator[tuple[Projection, np.ndarray]]:
        return zip(self.parts, self._layout.by_part(grids), strict=True)

    def reset(self) -> None:
        for part in self.parts:
            part.reset()

    @property
    def degree(self) -> int:
        return self.parts[0].degree

    @degree.setter
    def degree(self, degree: int) -> None:
        for part in self.parts:
            part.degree = degree

    @property
    def frees_symbols(self) -> bool:
        return self.parts[0].frees_symbols

    @property
    def rank(self) -> float:
        return sum(part.rank for part in self.parts)

    def energy_of_degree(self, grids: np.ndarray, degree: int) -> float:
        return sum(part.energy_of_degree(own, degree) for part, own in self._each(grids))

    def free_symbols(
        self, grids: np.ndarray, effects: np.ndarray, kept_degree: int, share: float
    ) -> None:
        """The shapes are what these (count, columns) effects do to the grids' steady paths."""
        for part, own in self._each(grids):
            part.free_symbols(effects * part.mean(own)[:, None], kept_degree, share)
        self.kept_of_movers = sum(part.kept_of_movers() for part in self.parts) / len(self.parts)

    def remove(self, grids: np.ndarray, energy: float) -> float:
        if not self.rank:
            return energy
        return sum(part.remove(own, energy) for part, own in self._each(grids))

    def biases(self, places: np.ndarray) -> np.ndarray:
        """Whether the projection moves or splits the peak of a target at each place."""
        layout = self._layout
        if not (self.rank and layout.has_doppler and len(places)):
            return np.zeros(len(places), bool)
        in_range, in_doppler = layout.cells_apart(places, np.zeros(2)).T
        is_slow = in_doppler < NOTCH_CELLS
        if self.degree < 0:
            return is_slow & (in_range < _BLIND_CELLS) & self.leakage
        if layout.repeats_each_symbol:
            return is_slow
        # A subcarrier that senses only now and then has a wider notch.
        tones = np.exp(2j * np.pi * np.outer(places[:, 1], layout.y))
        lost = sum((np.abs(p.lost_to_still(tones)) ** 2).sum(axis=(1, 2)) for p in self.parts)
        return is_slow | (lost > (1 - _UNBIASED_SHARE) * layout.size)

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
