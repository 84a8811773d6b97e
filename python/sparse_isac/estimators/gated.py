"""Any method, run on each range gate, and one report made of what they find."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.frame import Frame
from ..model.gates import GatedCpi
from ..model.layout import Layout, wrap
from ..model.numerology import SPEED_OF_LIGHT_MPS, metres_per_sample
from . import make_estimator
from .base import Estimator, Options
from .result import Detection, Result

# The limits that `Options` sets.
_FALSE_ALARMS, _MOST_TARGETS = (1e-15, 100), 256
# A gate also finds its neighbours' echoes, which must not use up the places of its own.
_SPARE_TARGETS = 32
# Noise moves an estimate this far, in its deviations, once in 16 000 times.
_DEVIATIONS = 4
# Two gates' estimates of one echo lie closer than this, in cells, unless noise parts them.
_SAME_CELLS = 0.5


class _Sighting(NamedTuple):
    gate: int
    target: Detection


class GatedEstimator:
    """Holds an estimator for each gate. One thread at a time may use it."""

    def __init__(self, method: str, options: Options, range_bins: int) -> None:
        self._method, self._options, self._range_bins = method, options, range_bins
        #: By gate. The profile and the map are those of gate 0.
        self.estimators: dict[int, Estimator] = {}
        self._layouts: dict[int, Layout] = {}

    def process(
        self, frame: Frame, later: GatedCpi, times_s: np.ndarray | None, picture: str | None
    ) -> Result:
        """`frame` is gate 0, and `later` has its columns. `times_s` are its layout's."""
        frames = [frame, *(self._frame(frame, later, g, times_s) for g in range(len(later.whole)))]
        searched_m = float(np.diff(later.zones_m).sum())
        results = [
            self._estimator(gate, each.layout, searched_m).process(each, None if gate else picture)
            for gate, each in enumerate(frames)
        ]
        sightings = [
            _Sighting(gate, placed)
            for gate, result in enumerate(results)
            for target in result.targets
            if (placed := _in_zone(target, gate, later, result.unambiguous_range_m, frame.zero_m))
        ]
        targets = _once_each(sightings, frame.layout, results[0])
        most = self._options.max_targets
        kept = sorted(targets, key=lambda target: _stillness(target, frame.layout))[:most]
        return replace(
            results[0],
            targets=sorted(kept, key=lambda target: -target.power_db),
            unambiguous_range_m=later.max_range_m,
            truncated=len(targets) > most or any(result.truncated for result in results),
        )

    def _frame(
        self, frame: Frame, later: GatedCpi, index: int, times_s: np.ndarray | None
    ) -> Frame:
        usual = frame.layout
        powers = usual.powers * later.whole[index][:, None]
        self._layouts[index] = layout = usual.varied(powers, times_s, self._layouts.get(index))
        values = later.values[index].take(usual.columns.searchsorted(layout.columns), axis=2)
        return replace(frame, values=values, layout=layout)

    def _estimator(self, gate: int, layout: Layout, searched_m: float) -> Estimator:
        """A method spreads its false alarms over its unambiguous range, and only those in the
        zones are kept. So it is asked for as many in each metre as the whole report may have."""
        known, asked = self.estimators.get(gate), self._options
        if known is not None and known.layout is layout:
            return known
        span_m = (known or make_estimator(self._method, layout, asked)).unambiguous_range_m
        options = replace(
            asked,
            false_alarms=float(np.clip(asked.false_alarms * span_m / searched_m, *_FALSE_ALARMS)),
            remove_leakage=asked.remove_leakage and not gate,
            align=asked.align and not gate,
            max_targets=min(asked.max_targets + _SPARE_TARGETS, _MOST_TARGETS),
        )
        self.estimators[gate] = estimator = make_estimator(self._method, layout, options)
        estimator.range_bins = self._range_bins
        return estimator


def _in_zone(
    target: Detection, gate: int, later: GatedCpi, span_m: float, zero_m: float
) -> Detection | None:
    """The target at its one alias in the gate's zone, if there is one."""
    (near_m, far_m), shift_m = later.zones_m[gate], later.shifts_m[gate]
    range_m = near_m + (target.range_m + zero_m + shift_m - near_m) % span_m
    # The gate saw it a little after the middle of the CPI.
    moved_m = (target.velocity_mps or 0) * 2 * shift_m / SPEED_OF_LIGHT_MPS
    return replace(target, range_m=float(range_m + moved_m - zero_m)) if range_m <= far_m else None


def _once_each(sightings: list[_Sighting], layout: Layout, first: Result) -> list[Detection]:
    """Strongest first. Each gate whose windows overlap an echo sees it, at the same delay but for
    the unambiguous range. It is strongest in its own."""
    cell_m, cell_mps = layout.cells * (layout.unambiguous_range_m, layout.mps_per_cycle())
    overlap_m = 2 * layout.num.symbol_samples * metres_per_sample(layout.num)

    def is_repeat(weaker: Detection, stronger: Detection) -> bool:
        apart_m = weaker.range_m - stronger.range_m
        near_m = max(_SAME_CELLS * cell_m, _DEVIATIONS * weaker.range_std_m)
        if abs(apart_m) > overlap_m or abs(wrap(apart_m, first.unambiguous_range_m)) > near_m:
            return False
        if weaker.velocity_mps is None or stronger.velocity_mps is None:
            return True
        apart_mps = weaker.velocity_mps - stronger.velocity_mps
        near_mps = max(_SAME_CELLS * cell_mps, _DEVIATIONS * (weaker.velocity_std_mps or 0))
        return abs(wrap(apart_mps, 2 * (first.unambiguous_speed_mps or cell_mps))) <= near_mps

    kept: list[_Sighting] = []
    for gate, target in sorted(sightings, key=lambda sighting: -sighting.target.power_db):
        if not any(other.gate != gate and is_repeat(target, other.target) for other in kept):
            kept.append(_Sighting(gate, target))
    return [sighting.target for sighting in kept]


def _stillness(target: Detection, layout: Layout) -> int:
    """The order in which places are given: 0 for a clear mover, 1 for one within a Doppler cell
    of zero, which may be swaying clutter, and 2 for what stands still."""
    speed_mps = abs(target.velocity_mps or 0)
    if speed_mps <= _DEVIATIONS * (target.velocity_std_mps or 0):
        return 2
    return int(speed_mps < layout.cells[1] * layout.mps_per_cycle())
