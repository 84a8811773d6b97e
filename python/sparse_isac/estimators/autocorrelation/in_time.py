"""Velocity from virtual symbols: the same method along time.

Differences of symbol times fill the gaps of an allocation that is sparse in symbols, as
differences of subcarriers do in range. Each range that was found is picked out of each symbol.
Each transmitter's series is one "symbol" whose "subcarriers" are the times, and its "ranges" are
the Dopplers. So each velocity comes with its range, and with the gain of all the subcarriers.
"""

from functools import cached_property

import numpy as np

from ...model.bounds import Bound
from ...model.frame import Frame
from ...model.layout import Layout, wrap
from ...model.numerology import MAX_SUBCARRIERS, Numerology
from ..base import Options
from ..clutter import STILL_CELLS
from ..result import Found
from ..symbol_sums import symbol_sums
from .in_range import RangeAutocorrelation

# Uneven times are rounded to this many steps in a unit, which turns the fastest echo by 0.1 rad.
_STEPS_PER_UNIT = 8
# Further velocities at one range need this share of the first one's power. Weaker ones may be
# the range sidelobes of a target that was not found.
_LEAST_SHARE = 0.1
_MOST_PER_RANGE = 4


class Autocorrelation(RangeAutocorrelation):
    @cached_property
    def _in_time(self) -> tuple[RangeAutocorrelation, np.ndarray, int]:
        """The estimator along time, each sensing symbol's place in its layout, and the steps in
        a unit of time."""
        layout = self.layout
        times = layout.times[layout.rows] - layout.times[layout.rows[0]]
        is_whole = np.abs(times - np.rint(times)).max() < 1 / (2 * _STEPS_PER_UNIT)
        steps = 1 if is_whole else _STEPS_PER_UNIT
        ticks, places = np.unique(np.rint(times * steps).astype(int), return_inverse=True)
        if ticks[-1] >= MAX_SUBCARRIERS:
            raise ValueError("the CPI is too long for velocity from the autocorrelation")
        powers = np.array([np.bincount(places, p.per_symbol[layout.rows]) for p in layout.parts])
        num = Numerology(1, 1, ticks[-1] + 1, len(powers))
        line = Layout.of_powers(num, ticks, powers, antennas_m=layout.antennas_m)
        options = Options(
            self.window,
            self.options.false_alarms,
            max_targets=_MOST_PER_RANGE,
            backend=self.options.backend,
        )
        return RangeAutocorrelation(line, options), places, steps

    def search(
        self, grids: np.ndarray, energy: float, least_power: float
    ) -> tuple[list[Found], bool]:
        found, truncated = super().search(grids, energy, least_power)
        if not (self.options.velocity and self.layout.has_doppler and found):
            return found, truncated
        moving = [
            self._with_velocities(*pair)
            for pair in zip(found, self._series(grids, found), strict=True)
        ]
        return [target for targets in moving for target in targets], truncated

    def _series(self, grids: np.ndarray, found: list[Found]) -> np.ndarray:
        """(targets, channels, sensing symbols): each range's sums, with the others nulled."""
        layout = self.layout
        delays = np.array([target.range_m for target in found]) / layout.unambiguous_range_m
        tones = np.exp(-2j * np.pi * np.outer(delays, layout.x))
        sums = []
        for part, own in zip(layout.parts, layout.by_part(grids), strict=True):
            gram = (tones * part.per_column / part.size) @ tones.conj().T
            duals = np.linalg.solve(gram + 1e-3 * np.eye(len(gram)), tones)
            sums += [symbol_sums(self.kernels, grid, duals) for grid in own]
        return np.array(sums)[:, layout.rows].transpose(2, 0, 1)

    def _with_velocities(self, target: Found, sums: np.ndarray) -> list[Found]:
        """As it is, if its phase does not hold from symbol to symbol."""
        layout, (estimator, places, steps) = self.layout, self._in_time
        line = estimator.layout
        added = [np.bincount(places, own.real) + 1j * np.bincount(places, own.imag) for own in sums]
        values = np.stack(layout.by_part(np.array(added)), axis=1) / np.maximum(line.powers, 1e-30)
        values = np.ascontiguousarray(values, np.complex64)
        peaks = estimator.process(Frame(values, line)).targets
        # A range of one cycle there is a Doppler of minus one cycle in each step.
        to_doppler = -steps / (line.unambiguous_range_m * line.step)
        to_mps = layout.mps_per_cycle(self.physical)
        powers = np.array([10 ** (peak.power_db / 10) for peak in peaks])
        powers = powers[powers >= _LEAST_SHARE * powers.max(initial=0)]
        # Transmitters that take turns each see only a part of the span.
        period, targets = -estimator.unambiguous_range_m * to_doppler, []
        for peak, share in zip(peaks, powers / powers.sum(), strict=False):
            doppler = wrap(peak.range_m * to_doppler, period)
            if abs(doppler) <= 0.5:
                error = Bound(target.error.range_std_m, abs(peak.range_std_m * to_doppler * to_mps))
                is_still = abs(doppler) < STILL_CELLS * layout.cells[1]
                targets.append(
                    Found(
                        target.range_m,
                        doppler * to_mps,
                        target.power * share,
                        target.noise,
                        error,
                        is_still,
                    )
                )
        return targets or [target]
