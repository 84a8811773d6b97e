"""The products of the joint fit's derivatives with each other, under the clutter's projection."""

import numpy as np

from .aperture import Aperture
from .clutter import X_POWERS, Y_POWERS, Clutter

_X_PRODUCTS, _Y_PRODUCTS = X_POWERS[:, None] + X_POWERS, Y_POWERS[:, None] + Y_POWERS
#: A point with no other within this is isolated. The fit is then well conditioned, and an error in
#: these products only slows it by as much.
ISOLATED_CELLS = 1.5
# So isolated points may move this far before their products are worked out again. And two that
# overlap by less than the second number are taken to have weights that are a product of two lines.
_STALE_CELLS, _SMALL_OVERLAP = (
    0.05,
    0.15,
)  # Nearer to zero Doppler, removing what is still makes the fit ill conditioned too.
_DEEP_NOTCH_CELLS = 0.8


class Gram:
    """`products` is complex (4 targets, 4 targets), without the derivatives' constants."""

    def __init__(
        self, places: np.ndarray, response: np.ndarray | None, aperture: Aperture, clutter: Clutter
    ) -> None:
        layout, count = aperture.layout, len(places)
        self._places, self._cells, self._degree = places, layout.cells, clutter.degree
        self._is_flat = response is None
        #: (targets, targets), in cells; infinite from a point to itself.
        self.gaps = layout.distances(places, places) + np.diag(np.full(count, np.inf))
        is_isolated = self.gaps.min(axis=1) > ISOLATED_CELLS
        is_slow = np.abs(places[:, 1]) < _DEEP_NOTCH_CELLS * layout.cells[1]
        self._may_age = bool(
            is_isolated.all() and not (clutter.rank and is_slow.any()) and clutter.degree < 1
        )
        self.lines = lines = clutter.derivatives(places, response)
        first = 2 * np.arange(count)[:, None]
        self.products: np.ndarray = np.ones(())
        for parts, weights, powers in (
            (lines.in_time, layout.per_symbol / layout.size, Y_POWERS),
            (lines.in_band, layout.per_column, X_POWERS),
        ):
            flat, at = parts.reshape(2 * count, -1), (first + powers).ravel()
            of_lines = (flat.conj() * weights) @ flat.T
            self.products = self.products * of_lines.take(at, 0).take(at, 1)
        #: The passes over the grid that it took.
        self.work = 0 if layout.separable else self._make_exact(aperture, response, is_isolated)
        if (lost := clutter.lost_to_still(lines)) is not None:
            lost = lost.reshape(4 * count, -1)
            self.products -= lost.conj() @ lost.T

    def _make_exact(
        self, aperture: Aperture, response: np.ndarray | None, is_isolated: np.ndarray
    ) -> int:
        count, (first, second) = len(self._places), np.tril_indices(len(self._places), -1)
        gaps = self._places[first] - self._places[second]
        is_needed = ~(is_isolated[first] & is_isolated[second])
        is_needed |= aperture.envelope(gaps[:, 0], gaps[:, 1], 0, 0) > _SMALL_OVERLAP
        first, second, own = first[is_needed], second[is_needed], np.arange(count)
        gains = None if response is None else np.abs(response) ** 2
        overlaps = aperture.overlap(np.vstack([np.zeros(2), gaps[is_needed]]), gains)[
            :, _Y_PRODUCTS, _X_PRODUCTS
        ]
        blocks = self.products.reshape(count, 4, count, 4)
        blocks[own, :, own] = overlaps[0]
        blocks[first, :, second], blocks[second, :, first] = overlaps[1:], overlaps[1:].conj()
        return len(overlaps) // 4

    def serves(self, places: np.ndarray, response: np.ndarray | None, clutter: Clutter) -> bool:
        return (
            self._may_age
            and (places.shape, response is None, clutter.degree)
            == (self._places.shape, self._is_flat, self._degree)
            and np.abs((places - self._places) / self._cells).max() < _STALE_CELLS
        )
