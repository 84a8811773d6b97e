"""Bodies: which echoes make up one, and its centre and extent.

Echoes that touch are grouped. A group's image then says whether it is one body or several.
"""

import numpy as np

from .clutter import NOTCH_CELLS, STILL_CELLS
from .echoes import Echoes
from .images import LEAST_PIXEL, STEP_CELLS, Image, edges_of, image_of, is_in_notch
from .patches.basis import CHIRP, DELAY, DOPPLER, ORDERS, WALK, Basis

#: A body's full width is that of an even one with the same variance.
WIDTH_PER_DEVIATION = 12**0.5
# In range and Doppler. A smaller gap may be a chance null between one body's scatterers.
_GAP_CELLS = np.array([1.5, 0.75])
# In m: the widest gap between a vehicle's scatterers, and the least between two people.
_GAP_M = 1.0
# What is faster, in m/s, is taken for a vehicle. Its peaks may lie a car's length apart, in m, and
# differ by this share in velocity. Those of any body may lie so many cells apart.
_WALKING_MPS, _CAR_M, _RIGID_SHARE, _PEAKS_CELLS = 3.0, 5.0, 0.08, 3.0
# Two peaks are nearer than this only by chance, in cells.
_RESOLVED_CELLS = 1.5
# A peak with less than this share of another's power, within these cells, is no body of its own.
_FAINT_SHARE, _FAINT_CELLS = 0.05, (8.0, 5.0)
# The pixels that count have this share of a point's energy, and this variance in cells.
_POINT_SHARE, _POINT_SPREAD = 0.9, 0.13
# A patch whose amplitude is so much less sure than the noise makes it may cancel its neighbour.
_COUPLED = 4
# A dense still channel rings beside itself, with up to this share of its power.
_RINGING_SHARE = 1e-3
# Variances in cells: what a body may have in Doppler without showing it, and the least that an
# image can measure. They are widths of a half and a quarter of a cell.
_UNSEEN_SPREADS, _LEAST_SPREAD = (0, 0.02), 0.005


def groups_of(
    echoes: Echoes, is_sure: np.ndarray, sines: np.ndarray, basis: Basis
) -> list[np.ndarray]:
    """Each group's echoes, strongest first. One or two points make no group. An echo that is not
    sure, since a patch that overlaps it could explain it, goes with that."""
    gaps, is_body = np.abs(basis.gaps(echoes.carriers, echoes.carriers)), echoes.is_body
    if (
        not is_body.any()
        and (
            (gaps < max(2 * ORDERS / np.pi, _CAR_M / basis.cell_m)).all(axis=2).sum(axis=1) < 3
        ).all()
    ):
        return []
    halves = WIDTH_PER_DEVIATION * np.sqrt(echoes.spreads) / 2
    between = gaps - halves - halves[:, None]
    is_linked = (between < _GAP_CELLS).all(axis=2) & (is_body | is_body[:, None])
    speeds = np.abs(echoes.carriers[:, DOPPLER])
    spans_m = (2 * gaps - between)[..., DELAY] * basis.cell_m
    # A fast target's alias may lie beside a still echo, so the slower of each two counts.
    slower = np.minimum(speeds, speeds[:, None])
    is_linked |= (
        ((between[..., DELAY] * basis.cell_m < _GAP_M) | (spans_m < _CAR_M + _GAP_M))
        & (between[..., DOPPLER] < np.maximum(_RIGID_SHARE * slower, _GAP_CELLS[DOPPLER]))
        & (slower > _WALKING_MPS / basis.cell_mps)
    )
    is_still, shown = basis.is_still(speeds), echoes.shown
    is_ringing = (shown[:, None] < _RINGING_SHARE * shown) & is_still[:, None]
    is_linked |= is_ringing & is_still & is_body & (gaps < _FAINT_CELLS).all(axis=2)
    # n orders hold all that lies within n / pi cells, and a part of anything within n / 2. Only
    # bodies use their last orders, and so only they can cancel each other from that far.
    is_loose = echoes.variances > _COUPLED * echoes.floors
    orders_per_cell = np.where(is_body & is_body[:, None], 2, np.pi)[..., None]
    reaches = (echoes.orders + echoes.orders[:, None]) / orders_per_cell
    overlaps = (np.abs(basis.gaps(echoes.frames, echoes.frames)) < reaches).all(axis=2)
    is_linked |= overlaps & is_loose & (is_body | ~is_sure)
    is_linked |= echoes.patches == echoes.patches[:, None]
    if array := basis.layout.array:
        is_linked &= (np.abs(sines - sines[:, None]) < array.cell) | ~is_sure
    labels, is_linked = np.arange(len(sines)), is_linked | is_linked.T
    while ((least := np.where(is_linked, labels, labels[:, None]).min(axis=1)) < labels).any():
        labels = least[least]
    order = np.argsort(-shown)
    is_grouped = is_body | (np.bincount(labels)[labels] > 2)
    return [order[labels[order] == label] for label in np.unique(labels[is_grouped])]


def bodies_of(parts: Echoes, basis: Basis, degree: int, lists_paths: bool) -> Echoes:
    """A group's bodies; or else the peaks of its image. `degree` is the clutter's."""
    speed, extents = abs(parts.carriers[0, DOPPLER]), WIDTH_PER_DEVIATION * parts.spreads[0] ** 0.5
    edges = edges_of(parts, basis)
    is_lone = len(parts.floors) == 1 and not is_in_notch(edges, degree)
    is_whole = is_lone and not (lists_paths or (extents > _links(speed, basis)).any())
    if is_whole and not basis.is_still(speed, parts.covariances[0, DOPPLER, DOPPLER]):
        return parts
    image = image_of(parts, edges, basis, degree)
    if lists_paths:
        paths = parts.only([0] * len(image.peaks))
        paths.carriers[:, :WALK], paths.carriers[:, CHIRP] = image.peaks, 0
        return _scaled(paths, image.heights)
    each = _leaders(image, basis, degree)
    leaders = sorted(set(each))
    owners = np.array(list(map(leaders.index, each)))
    peaks = image.peaks[leaders]
    bodies = parts.only(np.abs(basis.gaps(peaks, parts.carriers)).sum(axis=2).argmin(axis=1))
    if len(leaders) > 1 or not is_lone:
        bodies = _measured(bodies, image, owners, basis)
    is_still = basis.is_still(peaks[:, DOPPLER])
    is_slow = is_still | (np.abs(peaks[:, DOPPLER]) < NOTCH_CELLS * (degree >= 0))
    np.copyto(bodies.carriers[:, :WALK], peaks, where=np.transpose([is_still, is_slow]))
    return bodies


def half_lengths(bodies: Echoes, basis: Basis) -> np.ndarray:
    """In cells: how far each may reach from its centre in range, by its speed."""
    is_vehicle = np.abs(bodies.carriers[:, DOPPLER]) * basis.cell_mps > _WALKING_MPS
    return np.where(is_vehicle, _CAR_M, _GAP_M) / (2 * basis.cell_m)


def _links(doppler: float, basis: Basis) -> tuple[float, float]:
    """How far apart one body's peaks may lie in range and in Doppler, in cells."""
    in_range = _PEAKS_CELLS
    if abs(doppler) > STILL_CELLS:
        is_vehicle = abs(doppler) * basis.cell_mps > _WALKING_MPS
        in_range = (
            max(_CAR_M / basis.cell_m, in_range)
            if is_vehicle
            else max(_GAP_M / basis.cell_m, _RESOLVED_CELLS)
        )
    return in_range, max(_RIGID_SHARE * abs(doppler), _RESOLVED_CELLS)


def _leaders(image: Image, basis: Basis, degree: int) -> list[int]:
    """For each peak, the strongest of its body. A body may run on in range from peak to peak."""
    peaks, heights = image.peaks.tolist(), image.heights.tolist()
    is_still = basis.is_still(image.peaks[:, DOPPLER]).tolist()
    leaders: dict[int, int] = {}
    for i, (delay, doppler) in enumerate(peaks):
        if i in leaders:
            continue
        in_range, in_doppler = _links(doppler, basis)
        reach = min(_FAINT_CELLS[0], max(_CAR_M / basis.cell_m, _RESOLVED_CELLS)), _FAINT_CELLS[1]
        if is_still[i]:
            reach = _FAINT_CELLS if degree < 0 else (0, 0)
        others = [j for j in range(i, len(peaks)) if j not in leaders]
        level = [j for j in others if abs(peaks[j][DOPPLER] - doppler) < in_doppler]
        members = [i] + [
            j
            for j in others
            if heights[j] < _FAINT_SHARE * heights[i]
            and abs(peaks[j][DELAY] - delay) < reach[DELAY]
            and abs(peaks[j][DOPPLER] - doppler) < reach[DOPPLER]
        ]
        for member in members:  # It grows as it is read.
            at = peaks[member][DELAY]
            members += [
                j for j in level if abs(peaks[j][DELAY] - at) < in_range and j not in members
            ]
        leaders |= dict.fromkeys(members, i)
    return [leaders[i] for i in range(len(peaks))]


def _measured(bodies: Echoes, image: Image, owners: np.ndarray, basis: Basis) -> Echoes:
    """With the centres, extents and energies of their pixels. `owners` has each peak's body."""
    rules = STEP_CELLS, _RESOLVED_CELLS, LEAST_PIXEL * image.tops[:, 3].min(), LEAST_PIXEL
    moments, bodies.spatial[:] = basis.kernels.pixel_moments(
        image.amplitudes, image.tops, owners, len(bodies.floors), rules
    )
    bodies.carriers[:, :WALK] = image.corner + STEP_CELLS * moments[:, 2:4]
    bodies.spreads[:] = np.maximum(STEP_CELLS**2 * moments[:, 4:] - _POINT_SPREAD, _LEAST_SPREAD)
    bodies.is_body[:] = True
    area = (STEP_CELLS / _POINT_SHARE) ** (1 + basis.layout.has_doppler)
    return _scaled(bodies, np.maximum(moments[:, 0] * area, moments[:, 1]))


def _scaled(echoes: Echoes, energies: np.ndarray) -> Echoes:
    """A part's own errors may be those of patches that cancel. An image has the noise alone."""
    of_place = 3 * echoes.floors / (2 * np.pi**2 * energies + 1e-300)
    echoes.covariances[:, :WALK, :WALK] = of_place[:, None, None] * np.eye(2)
    spatial = echoes.spatial * (energies / (echoes.energies + 1e-300))[:, None, None]
    return echoes._replace(spatial=spatial, variances=echoes.floors)


def glints(spreads: np.ndarray, is_body: np.ndarray) -> np.ndarray:
    """(bodies, 4): the variances that chance interference of the scatterers gives a carrier.

    Each cell that a body covers fades on its own, and the centre is a mean over those cells. A
    slope over the CPI has 12 times the variance of a mean.
    """
    if not is_body.any():
        return np.zeros((len(spreads), 4))
    spreads = spreads + np.outer(is_body, _UNSEEN_SPREADS)
    cells = np.sqrt(1 + 12 * spreads).prod(axis=1, keepdims=True)
    of_centre = spreads / (2 * cells)
    moving = np.minimum(12 * spreads[:, DOPPLER], 1)
    return np.column_stack(
        [of_centre, 12 * of_centre[:, DELAY] * moving, 12 * of_centre[:, DOPPLER]]
    )
