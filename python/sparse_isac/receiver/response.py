"""A front end's response, and range zero, from a measured still channel."""

import math
from typing import NamedTuple

import numpy as np

from ..estimators.map.windows import polynomials
from ..model.antennas import virtual_positions
from ..model.layout import Layout
from ..model.numerology import (
    SPEED_OF_LIGHT_MPS,
    Numerology,
    metres_per_sample,
    offsets_from_carrier,
)

# With a reflector the response is a polynomial of these many terms, as wide as 3.5 cells, so
# the reflector must be further than twice that from the leakage.
_SMOOTH_TERMS = 11
REFLECTOR_CELLS = 8
_REFLECTOR_THRESHOLD = 100
# On a loopback it has as many terms as the noise allows, up to this many.
_MOST_TERMS = 96
# A term is kept if it takes out this many noise powers, as noise alone does in 1 of 3000.
_TERM_THRESHOLD = 8

# Beyond these it is a room's response and no radio's: -25 dB of it outside a smooth curve, or a
# swing of 6 dB in amplitude across the middle of the band.
_MOST_ROUGH, _MOST_SWING = 3e-3, 2


class Fit(NamedTuple):
    """`error` is the response's mean square error, against its own power. The delays are in
    samples: from the reference path to the leakage, and from the leakage to range zero."""

    response: np.ndarray
    error: float
    to_leakage: float
    to_zero: float
    #: Of the path that shows the channel's gain and phase, and of the leakage, at the carrier.
    amplitude: complex
    leakage: complex


class Source(NamedTuple):
    """What a calibration looks at: a reflector at a range and an angle, or else a loopback cable
    of a length, through a splitter to all channels."""

    reflector_m: float | None = None
    reflector_deg: float = 0.0
    cable_m: float = 0.0


def fit_channels(
    still: np.ndarray, variances: np.ndarray, layout: Layout, source: Source
) -> tuple[Fit, np.ndarray | None]:
    """From each channel's still channel. With several, the response has a row for each, and the
    leakage's phases after it come second."""
    num = layout.num
    fits = [
        fit_loopback(*own, num, source.cable_m)
        if source.reflector_m is None
        else fit_reflector(*own, num, source.reflector_m)
        for own in zip(still, variances, strict=True)
    ]
    if layout.array is None:
        return fits[0], None
    positions_m = virtual_positions(layout.transmitters_m, layout.antennas_m)
    shorter_m = np.array(positions_m) * math.sin(math.radians(source.reflector_deg))
    gains = np.array([fit.amplitude for fit in fits]) * np.exp(
        -2j * np.pi * shorter_m * num.carrier_hz / SPEED_OF_LIGHT_MPS
    )
    gains /= gains[0]
    leakages = np.array([fit.leakage for fit in fits]) / gains
    whole = fits[0]._replace(
        response=gains[:, None] * [fit.response for fit in fits],
        error=max(fit.error for fit in fits),
    )
    return whole, np.angle(leakages / leakages[0])


def fit_loopback(still: np.ndarray, variances: np.ndarray, num: Numerology, cable_m: float) -> Fit:
    """`still` is the channel at each subcarrier with the reference path at zero delay, and
    `variances` are its own: infinite where nothing was measured."""
    x, trust = offsets_from_carrier(num) / num.fft_size, 1 / variances
    used = trust > 0
    shapes = polynomials(x, trust, min(_MOST_TERMS, max(used.sum() // 4, 2)))
    terms = shapes @ (trust * still)
    # Each term has noise of power 1. Keep them as far as they outweigh their penalty.
    count = int(np.cumsum(np.abs(terms) ** 2 - _TERM_THRESHOLD).argmax()) + 1
    response = terms[:count] @ shapes[:count]
    misfit = float(trust @ np.abs(still - response) ** 2) - (used.sum() - count)
    if misfit > 2 * used.sum():  # Finer than any such polynomial, and above the noise.
        response, count, misfit = still, used.sum(), 0
    # A polynomial is not to be trusted beyond its points.
    response = np.interp(x, x[used], response[used])
    error = (count + max(misfit - _TERM_THRESHOLD * math.sqrt(used.sum()), 0)) / float(
        trust @ np.abs(response) ** 2
    )
    smooth = (terms[:_SMOOTH_TERMS] @ shapes[:_SMOOTH_TERMS])[used]
    rough = np.sum(np.abs(response[used] - smooth) ** 2) / np.sum(np.abs(smooth) ** 2)
    sizes = np.abs(smooth[smooth.size // 10 : -(smooth.size // 10) or None])
    if rough > _MOST_ROUGH + _TERM_THRESHOLD * error or (
        sizes.max() > _MOST_SWING * sizes.min() > 0 and error < _MOST_ROUGH
    ):
        raise ValueError(
            "the response has echoes in it, as from antennas in a room, and nothing was saved. "
            "Calibrate through a cable and an attenuator, or give --reflector-m"
        )
    # A cable is passed once, and a range twice.
    return Fit(
        _normalised(response),
        error,
        0.0,
        -cable_m / 2 / metres_per_sample(num) + 0.0,
        *[complex(response.mean())] * 2,
    )


def fit_reflector(
    still: np.ndarray, variances: np.ndarray, num: Numerology, reflector_m: float
) -> Fit:
    """The same, with a still reflector at a known range beside the leakage."""
    x, used = offsets_from_carrier(num) / num.fft_size, np.isfinite(variances)
    smooth = polynomials(x, np.ones(x.size), min(_SMOOTH_TERMS, x.size // 4 + 1)).T

    def strongest_shape(delays: list[float]) -> tuple[np.ndarray, np.ndarray]:
        basis = np.hstack([smooth * np.exp(-2j * np.pi * x * delay)[:, None] for delay in delays])
        weights = np.linalg.lstsq(basis[used], still[used], rcond=None)[0]
        return smooth @ weights[: smooth.shape[1]], (still - basis @ weights) * used

    response, rest = strongest_shape([0])
    delay = _second_path(rest / response, x, num)
    response, _ = strongest_shape([0, delay])
    delay = _second_path((still / response - 1) * used, x, num)
    # The earlier of the two is the leakage, whichever is stronger.
    error = smooth.shape[1] / float(np.sum(np.abs(response) ** 2 / variances))
    to_zero = abs(delay) - reflector_m / metres_per_sample(num)
    first = complex(response.mean())
    turned = (still / response - 1) * np.exp(2j * np.pi * x * delay)
    second = first * complex(turned[used].mean())
    return Fit(
        _normalised(response),
        error,
        min(delay, 0),
        to_zero,
        *((second, first) if delay > 0 else (first, second)),
    )


def _second_path(channel: np.ndarray, x: np.ndarray, num: Numerology) -> float:
    size = 256 * num.fft_size
    power = np.abs(np.fft.ifft(channel * np.hanning(x.size + 2)[1:-1], size)) ** 2
    delays = np.fft.fftfreq(size, 1 / num.fft_size)
    best = int(power.argmax())
    cell = num.fft_size / num.subcarriers
    if (
        power[best] < _REFLECTOR_THRESHOLD * np.median(power)
        or abs(delays[best]) < (REFLECTOR_CELLS - 0.5) * cell
    ):
        nearest_m = REFLECTOR_CELLS * cell * metres_per_sample(num)
        raise ValueError(
            "no reflector stands out from the leakage; it must be strong, still, and"
            f" {nearest_m:.0f} m away or more"
        )
    return float(delays[best])


def _normalised(response: np.ndarray) -> np.ndarray:
    return response / response.mean()
