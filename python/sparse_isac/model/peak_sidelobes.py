"""The highest peaks of an allocation's ambiguity function in delay and Doppler, beside its own.

With several transmitters, a height is the sum of theirs: the most that any direction could have.
"""

import math
from functools import cached_property

import numpy as np

from .layout import Layout

# In cells. A peak nearer to the main lobe's top, or to an exact alias, is that one.
_OWN_CELLS = 0.7
# Beside the main lobe, a sidelobe is no peak on a coarse lattice. There it is fine from the start.
_NEAR_CELLS = np.arange(-32, 33) / 8
# In bins of the lattice, which has two for each cell. It finds a lobe's top to 0.02 dB.
_ZOOM_BINS = np.arange(-5, 6) / 8
# So many of the highest bins are looked at, and so many of their peaks closely.
_BINS, _ZOOMS = 2000, 12


def _are_peaks(heights: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    around = [
        heights[(rows + down) % heights.shape[0], (columns + on) % heights.shape[1]]
        for down in (-1, 0, 1)
        for on in (-1, 0, 1)
    ]
    return heights[rows, columns] >= np.max(around, axis=0)


class Sidelobes:
    """Heights are amplitudes, against the main lobe. Places are delays and Dopplers, in cycles."""

    def __init__(self, layout: Layout) -> None:
        self._layout, rows = layout, layout.rows
        self._weights = [part.weights[rows] / np.float32(layout.size) for part in layout.parts]
        # Where prefixes differ, a symbol is taken at the nearest whole period.
        self._ticks = np.rint(layout.times[rows] - layout.times[rows[0]]).astype(int)

    def _heights(self, delays: np.ndarray, dopplers: np.ndarray) -> np.ndarray:
        """(sets, dopplers, delays), for each row of both."""
        in_time, in_band = (
            (2 * np.pi * (places[..., None] * points % 1)).astype(np.float32)
            for places, points in ((dopplers, self._ticks), (-delays, self._layout.positions))
        )
        lines = np.reshape([np.cos(in_time), np.sin(in_time)], (-1, self._ticks.size))
        tones = (np.cos(in_band) + 1j * np.sin(in_band)).swapaxes(1, 2)
        sums = ((lines @ own).reshape(2, *dopplers.shape, -1) for own in self._weights)
        return np.sum([np.abs((real + 1j * imag) @ tones) for real, imag in sums], axis=0)

    def _is_other(self, places: np.ndarray) -> np.ndarray:
        single = self._layout.parts[0]
        return np.linalg.norm(single.gaps(places, np.zeros(2)), axis=-1) > _OWN_CELLS

    def nearest(self, within: tuple[float, float] = (1, 1)) -> float:
        """The highest within four cells, and `within` so many cycles. It takes next to no time."""
        delays, dopplers = np.outer(self._layout.cells, _NEAR_CELLS)
        dopplers = dopplers * self._layout.has_doppler
        heights = self._heights(delays[None], dopplers[None])[0]
        rows, columns = np.mgrid[1 : dopplers.size - 1, 1 : delays.size - 1].reshape(2, -1)
        places = np.column_stack([delays[columns], dopplers[rows]])
        counts = _are_peaks(heights, rows, columns) & self._is_other(places)
        counts &= (np.abs(places) <= within).all(axis=1)
        return float(heights[rows, columns][counts].max(initial=0))

    @cached_property
    def _lattice(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Heights, and their delays and Dopplers. Negative Dopplers would mirror these."""
        import scipy.fft

        layout, step = self._layout, max(int(np.gcd.reduce(self._ticks)), 1)
        spans = np.array([self._ticks[-1] // step, layout.positions[-1]])
        shape = [scipy.fft.next_fast_len(int(2 * span + 1)) for span in spans]
        heights = np.zeros((shape[0] // 2 + 1, shape[1]), np.float32)
        for own in self._weights:
            filled = np.zeros(spans + 1, np.float32)
            filled[np.ix_(self._ticks // step, layout.positions)] = own
            heights += np.abs(scipy.fft.fft(scipy.fft.rfft(filled, shape[0], axis=0), shape[1]))
        return heights, -np.fft.fftfreq(shape[1]), np.fft.rfftfreq(shape[0]) / step

    def highest(self, within: tuple[float, float] = (1, 1), enough: float = math.inf) -> float:
        """Of those `within` so many cycles. One above `enough` ends the search."""
        if (top := self.nearest(within)) > enough:
            return top
        heights, delays, dopplers = self._lattice
        inside = (
            heights[: np.count_nonzero(dopplers <= within[1])] * (np.abs(delays) <= within[0])
        ).ravel()
        sample = np.sort(inside[:: max(inside.size // 2**15, 1) | 1])
        least = sample[-min(max(_BINS * sample.size // inside.size, 1), sample.size)]
        rows, columns = np.divmod(np.flatnonzero(inside > max(least, 1e-6)), delays.size)
        padded = np.vstack([heights, heights[-1:] * 0])
        places = np.column_stack([delays[columns], dopplers[rows]])
        counts = _are_peaks(padded, rows, columns) & self._is_other(places)
        order = np.argsort(-heights[rows, columns][counts])[:_ZOOMS]
        if not order.size or (top := max(top, heights[rows, columns][counts].max())) > enough:
            return float(top)
        places, steps = (
            places[counts][order],
            (abs(delays[1]), dopplers[1] if dopplers.size > 1 else 0),
        )
        around = (places[:, [axis]] + step * _ZOOM_BINS for axis, step in enumerate(steps))
        return max(float(top), float(self._heights(*around).max()))
