"""Noise whose floor varies with range or with Doppler, as it does once estimates are smoothed.

The floor is taken as a product, S(range) T(Doppler). Each factor is a median along the other axis
of the periodogram, and then over its own neighbours, so that no target counts toward it.
"""

import math
from dataclasses import replace

import numpy as np

from ..model.bounds import inverse_spread
from ..model.layout import Layout
from .map.windows import taper
from .result import Found

# The bins that a factor is smoothed over. A Blackman window spreads a target over five.
_NEIGHBOURS = 15
# A median of n exponential values scatters by 1.44 / sqrt(n), and the window halves n.
_SCATTER, _DEVIATIONS = 2.0, 5
_LEAST_LINES, _MOST_ELEMENTS = 32, 2**16
_FULL_SHARE, _NOISY_SHARE = 0.98, 0.1


class NoiseFloor:
    """Of grids whose symbols all have the same subcarriers, and of the first antenna's.

    Unless the grid `is_rest`, its targets' sidelobes in a band with holes look like a floor at
    their own Doppler, so only the range is measured. At uneven times they look like one everywhere.
    """

    def __init__(self, grid: np.ndarray, layout: Layout, is_rest: bool) -> None:
        self._layout, rows = (
            layout,
            layout.rows[: max(_MOST_ELEMENTS // layout.positions[-1], 2 * _LEAST_LINES)],
        )
        window = taper("blackman", np.arange(rows.size), 0, rows.size - 1).astype(np.float32)
        filled = np.zeros((rows.size, layout.positions[-1] + 1), np.complex64)
        filled[:, layout.positions] = grid[rows] * window[:, None]
        powers = _periodogram(filled) / (layout.columns.size * (window @ window) * math.log(2))
        # Under the window, neighbouring Dopplers tell nearly the same.
        self._in_range = _smoothed(np.median(powers[::2], axis=0))
        self._in_doppler = np.ones(rows.size)
        self._errors = _SCATTER / np.sqrt(_NEIGHBOURS * np.array([rows.size, layout.columns.size]))
        is_even = layout.kernel_times is None and np.ptp(np.diff(rows)) == 0
        is_full = layout.columns.size > _FULL_SHARE * filled.shape[1]
        if is_even and (is_rest or is_full) and self._in_range.all():
            # Denoising empties most ranges, and what is left there says nothing of the noise.
            is_noisy = self._in_range >= _NOISY_SHARE * self._in_range.max()
            self._in_doppler = _smoothed(np.median((powers / self._in_range)[:, is_noisy], axis=1))
            self._in_range = _smoothed(
                np.median(powers[::2] / (self._in_doppler[::2, None] + 1e-30), axis=0)
            )
        # Where the floor falls off a cliff, the noise of its edge reaches further.
        beside = np.max([np.roll(self._in_range, shift) for shift in range(-3, 4)], axis=0)
        self._in_range = np.where(self._in_range < _NOISY_SHARE * beside, beside, self._in_range)
        factors = zip((self._in_range, self._in_doppler), self._errors, strict=True)
        self.is_coloured = (is_rest or is_even) and any(
            f.max() > math.exp(_DEVIATIONS * e) * np.median(f) for f, e in factors
        )

    @staticmethod
    def can_measure(layout: Layout) -> bool:
        return layout.separable and min(layout.rows.size, layout.columns.size) >= _LEAST_LINES

    def at(self, target: Found, physical: bool) -> float:
        """The noise power per element around it."""
        layout = self._layout
        delay = target.range_m / layout.unambiguous_range_m
        doppler = (target.velocity_mps or 0) / layout.mps_per_cycle(physical) * layout.symbol_step
        in_range, in_doppler = self._in_range, self._in_doppler
        return float(
            in_range[round(delay * in_range.size) % in_range.size]
            * in_doppler[round(doppler * in_doppler.size) % in_doppler.size]
        )

    def judged(self, targets: list[Found], threshold: float, physical: bool) -> list[Found]:
        """Those that pass the threshold over their own floor, with error bars that suit it."""
        layout, kept = self._layout, []
        units = np.array([layout.unambiguous_range_m, layout.mps_per_cycle(physical)])
        variances = inverse_spread(layout.spread).diagonal() / (8 * np.pi**2 * layout.antennas)
        # An uncertain floor lets more noise pass than a known one.
        threshold *= 1 + threshold * float(self._errors @ self._errors) / 2
        for target in targets:
            error, floor = target.error, self.at(target, physical) + 1e-300
            least = (units * np.sqrt(variances * floor / target.power)).tolist()
            extents = np.array([target.range_extent_m, target.velocity_extent_mps])
            # A body holds the noise of each cell that it covers. A point's bar shows how much of
            # it the removal of what is still has left to be seen.
            cells = float(np.prod(1 + extents / (units * layout.cells)))
            seen = (
                1
                if extents.any()
                else min((least[0] / error.range_std_m) ** 2 * target.noise / floor, 1)
            )
            if (
                seen * target.power * layout.size * layout.antennas
                > (threshold + cells - 1) * floor
            ):
                error = replace(error, range_std_m=max(error.range_std_m, least[0]))
                if error.velocity_std_mps is not None:
                    error = replace(error, velocity_std_mps=max(error.velocity_std_mps, least[1]))
                kept.append(target._replace(error=error))
        return kept


def _periodogram(filled: np.ndarray) -> np.ndarray:
    import scipy.fft

    spectrum = scipy.fft.ifft(scipy.fft.fft(filled, axis=0), norm="forward", overwrite_x=True)
    return spectrum.real**2 + spectrum.imag**2


def _smoothed(line: np.ndarray) -> np.ndarray:
    around = np.pad(line, _NEIGHBOURS // 2, "wrap")
    return np.median(np.lib.stride_tricks.sliding_window_view(around, _NEIGHBOURS), axis=1)
