"""The lattice of ranges and velocities that a search looks at first."""

from .numerology import power_of_two_from

# Below this size a lattice twice as fine costs next to nothing.
_SMALL_MAP = 2**16
# Points in a resolution cell. Rows are denser, since each is staggered against the next.
_POINTS_PER_CELL, _ROW_DENSITY = 0.92, 1.36


def doppler_bins_for(least: float) -> int:
    """The next size that the Doppler transform is fast at."""
    top = power_of_two_from(least)
    return 3 * top // 4 if top >= 32 and least <= 3 * top // 4 else top


def lattice_shape(
    span: int, length: int, range_cell: float, doppler_cell: float | None
) -> tuple[int, int]:
    """Doppler rows and range bins, for an aperture of `span` positions and `length` symbols.
    The cells are in cycles, and that of Doppler is None where there is no such axis."""
    fine = 2 if span * length <= _SMALL_MAP or doppler_cell is None else 1
    bins = power_of_two_from(fine * max(span, _POINTS_PER_CELL / range_cell))
    if doppler_cell is None:
        return 1, bins
    rows = _ROW_DENSITY * max(length, _POINTS_PER_CELL / doppler_cell)
    return doppler_bins_for(fine * rows), bins
