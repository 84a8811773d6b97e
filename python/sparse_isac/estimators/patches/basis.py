"""The small linear space that holds whatever scatters near one place in range and Doppler.

With x across the band and y through the CPI, both scaled to a width of about 1, a patch is

    exp(j 2 pi (doppler y + chirp y^2 / 2 - (delay + walk y) x))  sum of c[i, j] P_i(y) Q_j(x).

The four numbers of its carrier are in cells: `walk` and `chirp` are how far the delay and the
Doppler move during the CPI. P and Q are the polynomials that are orthonormal under the layout's
weights. They are the Slepian vectors of a box whose width goes to zero, and n of them reach about
n / pi cells to each side. Unlike a wider box's, they serve every size of patch, which therefore
grows by freeing further coefficients. |c|^2 is an energy, and noise adds its power to each.
Each channel has coefficients of its own, on the same carrier and polynomials.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels import Kernels
from ...model.layout import Layout, clamp, wrap
from ..clutter import NOTCH_CELLS, STILL_CELLS
from ..map.peaks import RIDGE_CELLS
from ..map.windows import polynomials

DELAY, DOPPLER, WALK, CHIRP = range(4)
#: Along each axis. They hold a body of five cells to 60 dB; a longer one takes several patches.
ORDERS = 16
_TABLE_STEP_CELLS = 0.125
# Of the axis. No point stands for more, or those beside a hole would outweigh all others.
_WIDEST_GAP = 1 / ORDERS
_MOVING_DEVIATIONS = 3.5
# An alias that is lower has a tenth less energy, which is far more than a peak's own error.
_LEAST_ALIAS_HEIGHT = 0.95


class Axis:
    """The polynomials on `points`, and their Gauss rule: a patch's coefficients times `vectors`
    are its values at the `nodes`, each times the root of its weight."""

    def __init__(self, points: np.ndarray, shares: np.ndarray) -> None:
        self.points, self.shares, is_used = points, shares, shares > 0
        self.orders = min(ORDERS, 1 + np.count_nonzero(np.diff(points[is_used])))
        self.polynomials = polynomials(points * is_used, shares, self.orders) * is_used
        jacobi = self.polynomials * (shares * points) @ self.polynomials.T
        self.nodes, vectors = np.linalg.eigh(jacobi)
        self.vectors = vectors * np.copysign(1, vectors[0])
        offsets = np.arange(0, ORDERS / np.pi, _TABLE_STEP_CELLS)
        tones = np.exp(2j * np.pi * np.outer(offsets, self.nodes))
        sizes = np.abs(tones * self.vectors[0] @ self.vectors.T)
        # Weighting each point by the gaps beside it takes a sparse mask's nearest sidelobes away.
        gaps = np.diff(points[is_used]).clip(0, _WIDEST_GAP)
        self.stretches = np.zeros(points.size)
        self.stretches[is_used] = (
            np.convolve(np.pad(gaps, 1, "edge"), [1, 1], "valid") if gaps.size else 1
        )
        self.stretches /= self.stretches.sum()
        shares = np.maximum.accumulate(sizes**2)
        self._shares = np.maximum.accumulate(shares[:, ::-1], axis=1)[:, ::-1]

    @cached_property
    def sidelobes(self) -> np.ndarray:
        """The amplitude that a unit tone leaves in an image, around each whole number of cells."""
        cells = np.arange(-0.5, 2 * ORDERS - 0.5, 0.25)
        phases = (2 * np.pi * np.outer(cells, self.points)).astype(np.float32)
        sizes = np.hypot(np.cos(phases) @ self.stretches, np.sin(phases) @ self.stretches)
        sizes[4:6] = 0  # Another peak cannot lie on the main lobe.
        return sizes.reshape(-1, 4).max(axis=1)

    def shares_within(self, cells: np.ndarray) -> np.ndarray:
        """(any, orders): the most of its energy that a scatterer this near puts in each order."""
        return self._shares.take(np.ceil(cells / _TABLE_STEP_CELLS).astype(int), 0, mode="clip")

    def tables(self, shares: np.ndarray) -> tuple[np.ndarray, ...]:
        """As the kernels take an axis, on which a transmitter has these shares."""
        return self.points, shares, self.polynomials, self.nodes, self.vectors, self.stretches


class Basis:
    def __init__(self, layout: Layout, kernels: Kernels) -> None:
        self.layout, self.kernels = layout, kernels
        self.time = Axis(layout.y * layout.cells[1], layout.per_symbol / layout.size)
        self.band = Axis(layout.x * layout.cells[0], layout.per_column / layout.size)
        self._tables: dict[Any, np.ndarray] = {}
        self.shape = self.time.orders, self.band.orders
        #: For each transmitter's elements. Any of them shifts and draws all coefficients.
        self.part_kernels = [
            kernels.PatchBasis(
                self.time.tables(part.per_symbol / part.size),
                self.band.tables(part.per_column / part.size),
                part.size,
            )
            for part in layout.parts
        ]
        self.kernel = self.part_kernels[0]
        #: The walk of a physical echo for a Doppler of one cell: minus the band over the carrier.
        self.walk_per_doppler = layout.drift_per_doppler / layout.cells.item(0)
        self.cell_m = layout.cells.item(0) * layout.unambiguous_range_m
        self.cell_mps = layout.cells.item(1) * layout.mps_per_cycle()
        #: How far apart the aliases in Doppler lie, in cells.
        self.alias_cells = 1 / (layout.symbol_step * layout.cells.item(1))
        #: Whether the symbols' times are uneven, and enough to tell those apart by.
        self.is_staggered = layout.kernel_times is not None and layout.rows.size >= 2 * RIDGE_CELLS
        #: Whether only the walk tells them apart.
        self.has_aliases = layout.has_aliases and self.alias_height(1) > _LEAST_ALIAS_HEIGHT
        #: (first, second, 2): from each first place to the nearest alias of each second one.
        self.gaps = kernels.Aliases(*layout.aliases_in_cells).gaps

    def alias_height(self, turns: int) -> float:
        """The share of its amplitude that a target shows at the alias so many spans away. With few
        symbols some are high by chance, which no ridge then shows. So all count as equal."""
        if not self.is_staggered:
            return 1.0
        phases = 2j * np.pi * turns * self.alias_cells * self.time.points
        return float(abs(np.exp(phases) @ self.time.shares))

    def lines(self, carrier: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A patch's vectors over the symbols and over the columns, but for its walk."""
        y, x = self.time.points, self.band.points
        in_time = np.exp(2j * np.pi * y * (carrier[DOPPLER] + carrier[CHIRP] * y / 2))
        in_band = np.exp(-2j * np.pi * x * carrier[DELAY])
        return self.time.polynomials * in_time, self.band.polynomials * in_band

    def resolved_gaps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Their sizes. A mask that sweeps the band couples delay and Doppler, and places along
        that ridge count as near."""
        gaps = self.gaps(first, second)
        if self.layout.separable:
            return np.abs(gaps)
        spread = self.layout.spread
        coupling = spread[0, 1] / np.sqrt(spread[0, 0] * spread[1, 1] + 1e-300)
        shares = 1 - 2 * coupling * gaps.prod(axis=2) / ((gaps**2).sum(axis=2) + 1e-30)
        return np.abs(gaps) * np.sqrt(shares.clip(0, 1))[..., None]

    def speeds(self, carriers: np.ndarray) -> np.ndarray:
        """In Doppler cells, at each one's slowest alias. A chirp through zero has the mean speed
        of a quarter of its sweep."""
        dopplers = wrap(self.slowest(carriers)[:, DOPPLER], self.alias_cells)
        return np.maximum(np.abs(dopplers), np.abs(carriers[:, CHIRP]) / 4)

    def slowest(self, carriers: np.ndarray) -> np.ndarray:
        """Each at the slowest of the places that one transmitter's elements take for its own."""
        if len(self.layout.split_aliases) == 1:
            return carriers
        shifts = self.layout.to_split_aliases(carriers[:, :WALK] * self.layout.cells)[:, 0]
        return carriers + np.pad(shifts / self.layout.cells, ((0, 0), (0, 2)))

    def is_still(self, dopplers: np.ndarray, variances: np.ndarray | None = None) -> np.ndarray:
        """In the clutter's notch, amplitude and Doppler trade off. So what is not clearly moving
        may as well be strong clutter that drifts a little."""
        unsure = STILL_CELLS
        if variances is not None:
            unsure = clamp(_MOVING_DEVIATIONS * np.sqrt(np.abs(variances)), unsure, NOTCH_CELLS)
        return np.abs(wrap(dopplers, self.alias_cells)) < unsure

    def cached(self, make: Callable[["Basis"], np.ndarray]) -> np.ndarray:
        if make not in self._tables:
            self._tables[make] = make(self)
        return self._tables[make]

    def nearest_alias(self, dopplers: np.ndarray, walks: Any, fastest: float) -> np.ndarray:
        """The alias of each Doppler, up to `fastest`, that would walk most nearly so far."""
        span = self.alias_cells
        if not self.has_aliases:
            return dopplers
        slowest = wrap(dopplers, span)
        if fastest < span / 2:
            return slowest
        least, most = np.ceil((-fastest - slowest) / span), np.floor((fastest - slowest) / span)
        turns = np.rint((walks / self.walk_per_doppler - slowest) / span)
        return slowest + span * clamp(turns, np.minimum(least, 0), np.maximum(most, 0))
