"""Antennas along a line: where they stand, and what they see of a direction.

A direction is the sine of its angle from broadside. The antenna at p sees the phase
+2 pi p sine f / c, so angles are positive toward the antennas with the larger positions.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from . import rulers
from .checks import choice, real, shown, whole
from .numerology import SPEED_OF_LIGHT_MPS

MAX_ANTENNAS = 16
#: Pairs of a transmit and a receive antenna.
MAX_CHANNELS = 64
ARRAYS = ("uniform", "nested", "wichmann")
# The search has eight beams or so for each wavelength, so this bounds its time.
_MOST_WAVELENGTHS = 256
# Nearer than this, two antennas would be one.
_LEAST_WAVELENGTHS = 1e-3
_BEAMS_PER_CELL = 4
#: Half-way between two beams, a target keeps this share of its power.
BEAM_SLACK = 0.94
#: A lobe this high is the main one again. Positions typed to four digits reach it.
ALIAS_HEIGHT = 0.9999
_NEWTON_STEPS = 3
# At endfire, the angle's deviation would be infinite.
_MOST_STD_DEG = 90.0

Positions = tuple[float, ...]


def place_antennas(kind: str, count: int, carrier_hz: float) -> Positions:
    """Positions in m, from 0, at multiples of half a wavelength.

    kind: "uniform", or the sparse "nested" or "wichmann". Those span more with as many antennas,
        which gives finer angles and higher sidelobes.
    count: from 2 to 16.
    carrier_hz: in Hz.
    """
    count, no_limit = whole("the number of antennas", count, 2, MAX_ANTENNAS), MAX_ANTENNAS**2
    marks = np.arange(count)
    if choice("the array", kind, ARRAYS) != "uniform":
        marks = (rulers.nested if kind == "nested" else rulers.wichmann)(no_limit, count)
    half_wavelength_m = SPEED_OF_LIGHT_MPS / (2 * real("carrier_hz", carrier_hz, 1, 1e16))
    return tuple((marks * half_wavelength_m).tolist())


def checked_positions(antennas_m: Any, carrier_hz: float) -> Positions | None:
    """Of the receive antennas. None for a single one."""
    positions = listed_positions("antennas_m", antennas_m, carrier_hz)
    return positions if len(positions) > 1 else None


def listed_positions(
    name: str, given: Any, carrier_hz: float, most: int = MAX_ANTENNAS, step_m: float | None = None
) -> Positions:
    """From numbers, or from text such as "0, 0.026" or "nested:6". That counts in `step_m`, by
    default half a wavelength."""
    if isinstance(given, str):
        given = _parsed(
            name, given, SPEED_OF_LIGHT_MPS / (2 * step_m) if step_m else carrier_hz, most
        )
    try:
        values = np.asarray(() if given is None else given)
    except ValueError:
        values = np.array("ragged")
    is_list = values.dtype.kind in "iuf" and values.size == max(values.shape, default=0)
    if values.size and not (is_list and np.isfinite(values).all()):
        raise ValueError(
            f"{name} is {shown(given)}; it must be a list of positions along a line, in m"
        )
    if values.size > most:
        raise ValueError(f"{name} has {values.size} positions; the limit is {most}")
    wavelength_m = SPEED_OF_LIGHT_MPS / carrier_hz
    gaps = np.diff(np.sort(values.ravel().astype(float))) / wavelength_m
    if (gaps < _LEAST_WAVELENGTHS).any():
        raise ValueError(f"{name} is {shown(values.tolist())}; two antennas share a position")
    if gaps.sum() > _MOST_WAVELENGTHS:
        raise ValueError(
            f"{name} spans {gaps.sum():.0f} wavelengths, and the limit is "
            f"{_MOST_WAVELENGTHS}; give metres. Half a wavelength is {wavelength_m / 2:.4g} m"
        )
    return tuple(values.ravel().astype(float).tolist())


def _parsed(name: str, text: str, carrier_hz: float, most: int) -> Any:
    kind, colon, count = text.lower().partition(":")
    try:
        numbers = [
            float(n) for n in (count if colon else text).strip("[]() ").replace(",", " ").split()
        ]
    except ValueError:
        numbers = []
    if text.strip() and (not numbers or (colon and len(numbers) > 1)):
        raise ValueError(
            f"{name} is {shown(text)}; give positions in m, as in 0,0.026, or KIND:COUNT with "
            f"one of {', '.join(ARRAYS)}"
        )
    return (
        place_antennas(kind.strip(), whole(f"the count in {name}", numbers[0], 2, most), carrier_hz)
        if colon
        else numbers
    )


def virtual_positions(transmitters_m: Positions | None, antennas_m: Positions | None) -> Positions:
    """For each transmitter in turn, its position plus each receive antenna's."""
    return tuple(p + q for p in transmitters_m or [0.0] for q in antennas_m or [0.0])


def angle_std_deg(sine: float, variance: float) -> float:
    """From the variance of the sine."""
    cosine_squared = max(1 - sine**2, 1e-12)
    return min(math.degrees(math.sqrt(max(variance, 0) / cosine_squared)), _MOST_STD_DEG)


class Array:
    """The antennas at one frequency. `z` are their positions in wavelengths, from their mean.

    With several transmitters it is the virtual array, which has an antenna at p + q for each pair.
    Each has a share of the elements, and its amplitude `gains`, whose mean square is 1.
    """

    def __init__(self, positions_m: Any, frequency_hz: float, shares: Any = None) -> None:
        self.count = len(positions_m)
        self.gains = np.ones(self.count) if shares is None else np.sqrt(shares / np.mean(shares))
        self.centre_m = float(np.mean(positions_m * self.gains**2))
        self.z = (np.array(positions_m) - self.centre_m) * frequency_hz / SPEED_OF_LIGHT_MPS
        #: The mean square of `z`.
        self.spread = float(np.mean((self.z * self.gains) ** 2))
        gaps = np.count_nonzero(np.diff(np.sort(self.z)) > _LEAST_WAVELENGTHS / 2)
        #: The beamwidth, in sine: that of a uniform array with the same RMS width.
        self.cell = 1 / math.sqrt(12 * self.spread + (np.ptp(self.z) / max(gaps, 1)) ** 2)

    def steering(self, sines: np.ndarray) -> np.ndarray:
        """What each antenna sees of each direction, in a new last axis."""
        return np.exp(2j * np.pi * sines[..., None] * self.z) * self.gains

    def pattern(self, gaps: np.ndarray) -> np.ndarray:
        """The power at these distances in sine from a target, against its own."""
        return np.abs((self.steering(gaps) * self.gains).mean(axis=-1)) ** 2

    @cached_property
    def period(self) -> float:
        """Directions this far apart look alike. Infinite unless two real ones, or nearly, do."""
        # At such a distance, the outer antennas differ by whole cycles.
        aperture = float(np.ptp(self.z))
        gaps = np.arange(1, math.floor((2 + self.cell) * aperture) + 1) / aperture
        return float(min(gaps[self.pattern(gaps) > ALIAS_HEIGHT], default=math.inf))

    @property
    def widest_sine(self) -> float:
        """The edge of the unambiguous field of view."""
        return min(self.period / 2, 1)

    @cached_property
    def beam_sines(self) -> np.ndarray:
        count = math.ceil(2 * self.widest_sine * _BEAMS_PER_CELL / self.cell) + 1
        return np.linspace(-self.widest_sine, self.widest_sine, count)

    @cached_property
    def beams(self) -> np.ndarray:
        """(beams, antennas), each of unit length, so that noise has the power of one antenna."""
        return self.steering(self.beam_sines) / math.sqrt(self.count)

    def noise_peaks(self, threshold: float) -> float:
        """By what factor a search over all directions has more false peaks than one beam (Rice's
        formula). `threshold` is in noise powers."""
        crossings = 4 * self.widest_sine * math.sqrt(math.pi * self.spread * threshold)
        return crossings + math.isinf(self.period)

    def folded(self, sines: np.ndarray) -> np.ndarray:
        if math.isfinite(self.period):
            sines = (sines + self.period / 2) % self.period - self.period / 2
        return np.minimum(np.maximum(sines, -1), 1)

    def best_directions(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of (any, antennas): the sine that fits it best, and the energy that this
        explains. A sparse array has lobes of nearly one height, so the highest are all tried."""
        heights = np.abs(np.einsum("ra,ba->rb", values, self.beams.conj())) ** 2
        rows, beams = np.nonzero(heights >= BEAM_SLACK * heights.max(axis=1, keepdims=True))
        sines, values, longest = self.beam_sines[beams], values[rows], self.cell / _BEAMS_PER_CELL
        powers = self.z[:, None] ** np.arange(3) + 0j
        for _ in range(_NEWTON_STEPS):
            total, first, second = ((self.steering(-sines) * values) @ powers).T + 1e-300
            first /= total
            bends = np.maximum((second / total - first**2).real, 1e-6 * self.spread)
            sines = sines + np.minimum(
                np.maximum(first.imag / (2 * np.pi * bends), -longest), longest
            )
            if self.period > 2 + self.cell:
                sines = np.minimum(np.maximum(sines, -1), 1)
        energies = np.abs(total) ** 2 / self.count
        order = np.lexsort((-energies, rows))
        best = order[rows.searchsorted(np.arange(len(heights)))]
        return self.folded(sines[best]), energies[best]

    def sine_variance(self, snr: Any) -> Any:
        """The Cramer-Rao bound for one target. `snr` is its energy on all antennas, over the
        noise power."""
        return 1 / (8 * np.pi**2 * self.spread * snr)
