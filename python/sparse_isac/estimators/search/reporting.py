"""Which of a pursuit's echoes are targets, under the options."""

import math

import numpy as np

from ...model.bounds import in_units
from ...model.layout import wrap
from ..result import Found
from .aperture import Aperture
from .clutter import NOTCH_CELLS, STILL_CELLS
from .grouping import Echo, echoes_of
from .pursuit import Pursuit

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
        for echo in echoes:
            is_still = _is_still(echo, layout.cells[1])
            if is_still and (not had_still or _is_leakage(echo, echoes, pursuit)):
                continue
            delay, doppler = (echo.place + shift).tolist()
            tone = delay, doppler, doppler * layout.drift_per_doppler * points.model.migrates
            error = in_units(layout, echo.variances, physical)
            found.append(
                Found(
                    *layout.range_and_velocity(tone, physical),
                    echo.power * gain,
                    points.noise,
                    error,
                    is_still,
                )
            )
    return found


def _of_response(response: np.ndarray | None, aperture: Aperture) -> tuple[np.ndarray, float]:
    """Where the response's own peak lies, and its mean power. Each echo is reported at its peak."""
    if response is None:
        return np.zeros(2), 1.0
    total, first, second = aperture.across(np.zeros(1), response)[0]
    delay = -(first / total).imag / (2 * np.pi * (second / total - (first / total) ** 2).real)
    return np.array([delay, 0]), float(aperture.per_column @ np.abs(response) ** 2 / aperture.gain)


def _is_still(echo: Echo, cell: float) -> bool:
    unsure = min(_MOVING_DEVIATIONS * math.sqrt(max(echo.variances[1], 0)), NOTCH_CELLS * cell)
    return bool(abs(wrap(echo.place[1])) < max(STILL_CELLS * cell, unsure))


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
