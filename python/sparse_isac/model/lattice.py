"""The lattice of ranges and velocities that a search looks at first."""

from typing import TYPE_CHECKING

from .numerology import power_of_two_from

if TYPE_CHECKING:
    from .layout import Layout

# Below this size a lattice twice as fine costs next to nothing.
_SMALL_MAP = 2**16
# Points in a resolution cell. Rows are denser, since each is staggered against the next.
_POINTS_PER_CELL, _ROW_DENSITY = 0.92, 1.36


def doppler_bins_for(least: float) -> int:
    """The next size that the Doppler transform is fast at."""
    top = power_of_two_from(least)
    return 3 * top // 4 if top >= 32 and least <= 3 * top // 4 else top


def lattice_shape(layout: "Layout", length: int) -> tuple[int, int]:
    """Doppler rows and range bins, for an aperture that is `length` symbols long."""
    span = int(layout.positions[-1]) + 1
    fine = 2 if span * length <= _SMALL_MAP or not layout.has_doppler else 1
    bins = power_of_two_from(fine * max(span, _POINTS_PER_CELL / layout.cells[0]))
    if not layout.has_doppler:
        return 1, bins
    rows = _ROW_DENSITY * max(length, _POINTS_PER_CELL / layout.cells[1])
    return doppler_bins_for(fine * rows), bins
