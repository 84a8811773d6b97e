"""Which of a pursuit's echoes are targets, under the options."""

import math

import numpy as np

from ...model.antennas import angle_std_deg
from ...model.bounds import ArrayBound, in_units
from ...model.layout import Layout, wrap
from ..result import Found
from .aperture import Aperture
from .clutter import NOTCH_CELLS, STILL_CELLS
from .directions import Direction, seen_from_origin
from .grouping import Echo, echoes_of
from .pursuit import Pursuit
from .shared_cell import with_directions

# In the notch, amplitude and Doppler trade off. An echo whose Doppler is within this many
# deviations of zero may as well be strong clutter that drifts a little.
_MOVING_DEVIATIONS = 3
_MIRROR_CELLS = 1


def targets_of(pursuit: Pursuit, physical: bool) -> list[Found]:
    fit = pursuit.fit
    layout, clutter = fit.aperture.layout, fit.clutter
    found = []
    for number, points in enumerate((*pursuit.retired, pursuit.points)):
        echoes = echoes_of(points, fit.aperture)
        shift, gain = _of_response(points.model.response, fit.aperture)
        # Points that were fitted after all that is still was taken out are not still.
        had_still = not clutter.static and number == 0
        kept = [
            echo
            for echo in echoes
            if not _is_still(echo, layout.cells[1])
            or (had_still and not _is_leakage(echo, echoes, pursuit))
        ]
        directed: list[tuple[Echo, Direction | None]] = (
            list(with_directions(kept, points.noise, fit))
            if layout.array
            else [(echo, None) for echo in kept]
        )
        for echo, direction in directed:
            delay, doppler = (echo.place + shift).tolist()
            tone = delay, doppler, doppler * layout.drift_per_doppler * points.model.migrates
            target = found_at(tone, echo.covariance, direction, layout, physical)
            found.append(
                target._replace(
                    power=echo.power * gain,
                    noise=points.noise,
                    is_still=_is_still(echo, layout.cells[1]),
                )
            )
    return found


def found_at(
    tone: tuple[float, float, float],
    covariance: np.ndarray,
    direction: Direction | None,
    layout: Layout,
    physical: bool,
) -> Found:
    """A place in m, m/s and degrees, with its errors. Its power and noise are still to be set."""
    range_m, velocity_mps = layout.range_and_velocity(tone, physical)
    error, angle_deg = in_units(layout, covariance, physical), None
    (of_delay, crossed), (_, of_doppler) = covariance.tolist()
    correlation = crossed / math.sqrt(of_delay * of_doppler) if min(of_delay, of_doppler) > 0 else 0
    if direction is not None:
        sine, further_m = seen_from_origin(direction, of_delay, layout)
        range_m, angle_deg = range_m + further_m, math.degrees(math.asin(sine))
        error = ArrayBound(
            error.range_std_m, error.velocity_std_mps, angle_std_deg(sine, direction.variance)
        )
    return Found(range_m, velocity_mps, 0, 0, error, False, angle_deg, min(max(correlation, -1), 1))


def _of_response(response: np.ndarray | None, aperture: Aperture) -> tuple[np.ndarray, float]:
    """Where the response's own peak lies, and its mean power. Each echo is reported at its peak."""
    if response is None:
        return np.zeros(2), 1.0
    total, first, second = aperture.range_moments(np.zeros(1), response)[0]
    delay = -(first / total).imag / (2 * np.pi * (second / total - (first / total) ** 2).real)
    return np.array([delay, 0]), float(aperture.per_column @ np.abs(response) ** 2 / aperture.gain)


def _is_still(echo: Echo, cell: float) -> bool:
    unsure = min(
        _MOVING_DEVIATIONS * math.sqrt(max(echo.covariance.item(1, 1), 0)), NOTCH_CELLS * cell
    )
    return bool(abs(wrap(echo.place.item(1))) < max(STILL_CELLS * cell, unsure))


def _is_leakage(echo: Echo, echoes: list[Echo], pursuit: Pursuit) -> bool:
    layout, mirror = pursuit.fit.aperture.layout, echo.place * (-1, 1)
    mirrored = [
        other.power
        for other in echoes
        if np.linalg.norm(layout.cells_apart(other.place, mirror)) < _MIRROR_CELLS
    ]
    return pursuit.fit.clutter.is_leakage(
        echo.place[0], math.sqrt(echo.power), math.sqrt(max(mirrored, default=0))
    )
