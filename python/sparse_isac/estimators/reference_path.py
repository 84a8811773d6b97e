"""The path that range counts from once the symbols are aligned: the earliest steady one."""

import math
from dataclasses import replace

import numpy as np

from ..kernels import Kernels, select
from ..model.ambiguity import range_profiles
from ..model.frame import Frame
from ..model.layout import Layout, wrap
from .clutter import Clutter
from .map.aperture import Aperture
from .patches.detector import Detector
from .projection import Projection
from .result import Found
from .scene import Scene
from .steady_paths import align_symbols

#: Of the unambiguous range: how far before another path the reference may lie, and how far
#: before the reference a path keeps a negative range.
BEFORE_SHARE = 1 / 8
# The reference has at least this share of the strongest path's power. A filter's ripple looks
# like weaker paths on both sides of a strong one.
_LEAST_SHARE = 0.02
_FALSE_ALARMS, _MOST_PATHS = 1e-3, 4
# Below this share of the still channel's power, no path could change which is the reference.
_LEAST_POWER = 1e-4
# A Wi-Fi card's filter changes its shape with each step of its gain, which no gain, phase or
# timing undoes. On measured packets that leaves up to -37 dB of a path this near to it,
# and less in proportion further off.
_LEFT_SHARE, _NEAR_CELLS = 10 ** (-35 / 10), 2
# Nothing arrives before the reference. A still path with less than this share of the strongest's
# power, within this share of the span before it, is the ringing of the band's edges.
_RINGING_SHARE, _RINGING_SPAN = 1e-3, 1 / 4
# The most that a mover leaves at twice its Doppler, as a share of its power.
_HARMONIC_SHARE = 0.1
_OWN_PLACES, _OTHER_SPEEDS, _LEAST_SYMBOLS = 9, 127, 16


def count_from_reference(
    grids: np.ndarray, layout: Layout, clutter: Projection, kernels: Kernels
) -> None:
    """Moves the reference path, as the first antenna has it, to zero delay. It works in place."""
    num = replace(layout.num, symbols=1, prefixes=None)
    one = Layout.of_powers(num, layout.columns, layout.per_column[None].astype(float))
    still = clutter.mean(grids[:1])[:, layout.columns.searchsorted(one.columns)].astype(
        np.complex64
    )
    energy = kernels.apply_weights(still, one.kernel_weights)
    aperture = Aperture(one, "none", kernels)
    delay = range_profiles(still, one).argmax() / one.range_bins
    detector = Detector(aperture, Clutter(one, kernels, False, False), _FALSE_ALARMS, _MOST_PATHS)
    detector.run(still[None], energy, _LEAST_POWER * energy / one.size)
    if paths := Scene(detector, physical=False, lists_paths=True).targets:
        delays, powers = np.array([(path.range_m, path.power) for path in paths]).T
        delays = delays[powers >= _LEAST_SHARE * powers.max()] / one.unambiguous_range_m
        strongest = paths[powers.argmax()].range_m / one.unambiguous_range_m
        delay = strongest + min(gap for gap in wrap(delays - strongest) if gap > -BEFORE_SHARE)
    grids *= np.exp(2j * np.pi * delay / one.step * layout.step * layout.x).astype(np.complex64)


def aligned(frame: Frame) -> Frame:
    """With each symbol laid on the others, and range counted from the reference path. Of several
    transmitters, it keeps the first channel."""
    frame = frame.first_channel() if len(frame.layout.parts) > 1 else frame
    layout, grids, chosen = frame.layout, frame.values / np.abs(frame.values).max(), select()
    for grid in grids:
        chosen.apply_weights(grid, layout.kernel_weights)
    align_symbols(grids, layout)
    count_from_reference(grids, layout, Projection(layout, chosen, False, False), chosen)
    # The reference path gets the value 1, so that one frame joins on to the next.
    grids /= np.complex64(grids[0].sum() / layout.size or 1)
    weights = np.where(layout.used, layout.weights, 1).astype(np.float32)
    return replace(frame, values=grids / weights)


def above_own_range(
    found: list[Found], grids: np.ndarray, layout: Layout, threshold: float
) -> list[Found]:
    """Without the movers that the other speeds at their range match. A path that flickers from
    packet to packet raises the floor at its own range alone."""
    rows, mps_per_cycle = layout.rows, layout.mps_per_cycle()
    still = grids.sum(axis=1, keepdims=True) / np.maximum(layout.per_column, 1e-30)
    grids = grids - (still * layout.weights).astype(np.complex64)
    others = np.linspace(-0.5, 0.5, _OTHER_SPEEDS, endpoint=False) / layout.symbol_step
    # The median of those speeds is itself uncertain.
    threshold *= 1 + threshold / min(rows.size, _OTHER_SPEEDS)

    def stands_out(target: Found) -> bool:
        if target.is_still or target.velocity_mps is None:
            return True
        across = np.linspace(-1, 1, _OWN_PLACES)
        delays = (target.range_m + across * target.range_extent_m / 2) / layout.unambiguous_range_m
        own = (target.velocity_mps + across * target.velocity_extent_mps / 2) / mps_per_cycle
        series = grids @ np.exp(2j * np.pi * np.outer(layout.x, delays)).astype(np.complex64)
        turns = np.exp(-2j * np.pi * np.outer(np.r_[own, others], layout.y[rows]))
        powers = (np.abs(turns @ series[:, rows]) ** 2).mean(axis=0)
        floors = np.median(powers[_OWN_PLACES:], axis=0) / math.log(2)
        return bool((powers[:_OWN_PLACES] > threshold * floors).any())

    return list(filter(stands_out, found)) if rows.size >= _LEAST_SYMBOLS else found


def beyond_steady_paths(found: list[Found], steady: np.ndarray, layout: Layout) -> list[Found]:
    """Without what may be only the steady paths' ringing, or what aligning has left of them."""
    profile = range_profiles(steady * layout.per_column / layout.size, layout).mean(axis=0)
    delays = np.arange(layout.range_bins) / layout.range_bins

    def left_at(range_m: float) -> float:
        cells = np.abs(wrap(delays - range_m / layout.unambiguous_range_m)) / layout.cells[0]
        bins_per_cell = layout.cells[0] * layout.range_bins
        return _LEFT_SHARE * np.sum(profile / np.maximum(cells / _NEAR_CELLS, 1)) / bins_per_cell

    units = layout.unambiguous_range_m, layout.mps_per_cycle()
    places = np.reshape([(t.range_m, t.velocity_mps or 0) for t in found], (-1, 2)) / units
    powers = np.array([t.power * (not t.is_still) for t in found])

    def is_harmonic(target: Found) -> bool:
        """A mover beside a steady path bends the gains, which then modulate that mover."""
        cells = layout.cells_apart(places * (1, 2), np.divide(target[:2], units))
        return bool(target.power < _HARMONIC_SHARE * powers @ (cells < 1 / 2).all(axis=1))

    def is_real(target: Found) -> bool:
        if not (target.is_still or target.velocity_mps is None):
            return target.power > left_at(target.range_m) and not is_harmonic(target)
        is_before = target.range_m > (1 - _RINGING_SPAN) * layout.unambiguous_range_m
        return not is_before or target.power > _RINGING_SHARE * profile.max()

    return list(filter(is_real, found))
