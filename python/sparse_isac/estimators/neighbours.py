"""A faint target under the range sidelobes of bodies that are short against a cell.

Such bodies fill only the first few polynomials across the band, whatever they do in time. So those
are projected out of their patches' sum, as MTI does in time, and the rest is searched for a point.
"""

import numpy as np

from .bodies import half_lengths
from .echoes import Echoes
from .patches.basis import DELAY, DOPPLER, WALK, Basis

# A radio's droop and group delay fill the first number of polynomials. With more than the second,
# the blind zone would reach as far as a target has a patch of its own.
_LEAST_ORDERS, _MOST_ORDERS = 5, 8
# Of the bodies' energy: what their length may leave beyond those, and what it may under a droop.
_LENGTH_SHARE, _LEAK_SHARE = 1e-5, 3e-5
# In cells. Patches and bodies this near in range to the strongest body are looked at together.
_NEAR_CELLS = 2.5
# In cells from their centre: as far as the Gauss rule holds a tone.
_STEP = 1 / 8
_OFFSETS = np.arange(-28, 29) * _STEP
# A place that keeps less than this share of a point is blind.
_LEAST_KEPT = 0.2
# The point may leave this share of its own energy, which is noise in about so many coefficients.
_MOST_LEFT, _LEFT_IN = 0.25, 8


def neighbour_of(parts: Echoes, bodies: Echoes, basis: Basis, degree: int) -> Echoes | None:
    """`bodies` are those of the group with these `parts`. `degree` is the clutter's."""
    if parts.orders[:, DELAY].max() <= _LEAST_ORDERS + 2 or not basis.layout.has_doppler:
        return None
    centre = bodies.carriers[bodies.energies.argmax()] * (1, 1, 0, 0)
    offsets = basis.gaps(centre[None], bodies.carriers)[0]
    is_near = np.abs(offsets[:, DELAY]) < _NEAR_CELLS
    parts = parts.only(np.abs(basis.gaps(centre[None], parts.frames)[0, :, DELAY]) < _NEAR_CELLS)
    energies, places = bodies.energies[is_near], centre[:WALK] + offsets[is_near]
    centre[:WALK] = energies @ places / (total := energies.sum())
    reaches = np.abs(places[:, DELAY] - centre[DELAY]) + half_lengths(bodies, basis)[is_near]
    leaks = energies @ basis.band.shares_within(reaches)
    orders = max(np.count_nonzero(leaks > _LENGTH_SHARE * total), _LEAST_ORDERS)
    # What stands still may have any length.
    if orders > _MOST_ORDERS or not parts.floors.size or basis.is_still(places[:, DOPPLER]).any():
        return None
    rest = _summed(parts, centre, basis, degree)[..., orders:]
    in_band = basis.cached(_band_tones)[:, orders:]
    sums = np.array([basis.kernels.project(each, basis.cached(_time_tones)) for each in rest])
    sums = sums @ in_band.conj().T
    kept = basis.kernel.kept(centre[DOPPLER] + _OFFSETS, degree + 1)
    kept = np.outer(kept, (np.abs(in_band) ** 2).sum(axis=1))
    gains = (np.abs(sums) ** 2).sum(axis=0) / np.maximum(kept, 1e-9) * (kept > _LEAST_KEPT)
    row, column = top = np.unravel_index(gains.argmax(), gains.shape)
    around = gains[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
    left = np.vdot(rest, rest).real - gains[top]
    is_peak = np.count_nonzero(around) == 9 and left < _MOST_LEFT * gains[top]
    if not is_peak or gains[top] < _LEAK_SHARE * total:
        return None
    # The bend of the peak is the information of its place.
    before, after = around[[[1, 0], [1, 2]], [[0, 1], [2, 1]]]
    bends, floor = 2 * gains[top] - before - after + 1e-30, parts.floors.max()
    found, amplitudes = parts.only([0]), sums[:, row, column] / kept[top]
    found.carriers[0] = centre
    found.carriers[0, :WALK] += _OFFSETS[[column, row]] + _STEP * (after - before) / (2 * bends)
    found.covariances[0] = np.diag([*(_STEP**2 * max(left, floor) / bends), 0, 0])
    found.spatial[0] = np.outer(amplitudes, amplitudes.conj())
    found.variances[0] = max(left / _LEFT_IN, floor) / kept[top]
    found.spreads[:] = found.delay_sines[:] = found.sine_variances[:] = found.is_body[:] = 0
    return found


def _summed(parts: Echoes, centre: np.ndarray, basis: Basis, degree: int) -> np.ndarray:
    """(channels, symbols, orders across the band): the patches together, on the carrier `centre`
    and without the clutter's polynomials. Its squares add up to an energy."""
    time, band, rows = basis.time, basis.band, parts.patch_rows
    carriers = parts.frames[rows]
    carriers[:, :WALK] = centre[:WALK] + basis.gaps(centre[None], carriers)[0]
    (own_time, own_band), whole = basis.lines(centre), 0
    for carrier, coefficients in zip(carriers, parts.coefficients[rows], strict=True):
        in_time, in_band = basis.lines(carrier)
        whole = whole + in_time.T @ (coefficients @ (in_band * band.shares @ own_band.conj().T))
    trends = time.polynomials[: degree + 1]
    whole = whole - trends.T @ (trends * time.shares @ whole)
    return whole * (own_time[0].conj() * np.sqrt(time.shares))[:, None]


def _band_tones(basis: Basis) -> np.ndarray:
    """(offsets, orders): the coefficients of a point at each."""
    band = basis.band
    return np.exp(-2j * np.pi * np.outer(_OFFSETS, band.nodes)) * band.vectors[0] @ band.vectors.T


def _time_tones(basis: Basis) -> np.ndarray:
    """(offsets, symbols), each of energy 1."""
    phases = (2 * np.pi * np.outer(_OFFSETS, basis.time.points)).astype(np.float32)
    return (np.cos(phases) + 1j * np.sin(phases)) * np.sqrt(basis.time.shares, dtype=np.float32)
