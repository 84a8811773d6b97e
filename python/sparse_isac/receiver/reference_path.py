"""The reference path in a CPI's still channel, and how it moves through the CPI.

The still channel is fitted by least squares as

    T(x) = sum of c[i] P[i](x)  +  sum over other paths of exp(-j 2 pi x delay) (a short sum alike)

where x is the frequency and P[i] is the polynomial of degree i. The polynomials take up the
front end's response. A small delay d of the reference path is the imaginary part of c[1] / c[0].
Fitting the other strong paths keeps their sidelobes from pulling it.

Whatever else leaks into the reference path, a near person or noise, is as likely to change its
amplitude as its phase. An oscillator changes only the phase. So the amplitude's changes measure
how far the phase can be trusted.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..estimators.map.windows import polynomials
from ..model.numerology import power_of_two_from
from ..ofdm.modem import powers_of
from .measured import Departures, Measured

_RESPONSE_TERMS, _PATH_TERMS = 5, 3
# The fit may spend one of this many subcarriers on a response term, or on another path.
_COLUMNS_PER_TERM, _COLUMNS_PER_PATH, _MOST_PATHS = 6, 10, 8
# Another path is fitted if it stands this far above the rest of the residual, as noise does in
# one CPI of a thousand; and if it could pull the delay by more than a ten-thousandth of a cell.
_PATH_THRESHOLD, _LEAST_PATH_SHARE = 14, 1e-6
# The other paths are searched for afresh after so many fits, or once what they leave changes
# by this factor.
_MOST_REUSES, _MOST_CHANGE = 64, 1.5
# Or once it is more than this share of the reference path's power, which could hide a rival to it.
_MOST_LEFT_SHARE = 0.1
# Nearer than this, a path cannot be told from the response.
_NEAREST_PATH_CELLS = 1.5
# The delay's estimate is linear up to here, and of use up to there.
_LINEAR_CELLS, _MOST_CELLS = 0.01, 0.35
_MOST_STEPS = 4
# Degrees of the polynomial in time that follows the phase, and of those that measure its trust.
WANDER_DEGREE, _CONTROL_DEGREE = 6, 3
# Three Gaussian terms pass this many times the variance of one in 1 CPI of 1000.
_CONTROL_THRESHOLD = 16
# The phase is unwrapped only if the amplitude is this steady, so that noise cannot slip a cycle.
_STEADY_AMPLITUDE = 0.25


class ReferencePath(NamedTuple):
    """amplitude: per element, at `delay` samples.
    tilt: the real part of c[1] / c[0], which no delay changes.
    misfit: what the fit leaves, as a noise power per element.
    variance: of the amplitude, for a noise power of 1.
    cell, centre: the band's resolution in samples, and its middle in cycles per sample.
    probes: (2, columns), which pick c[0] and c[1] out of any row, as shares of the amplitude.
    strongest_other, strongest_behind: the amplitudes of the strongest other, and later, path.
    """

    amplitude: complex
    delay: float
    tilt: float
    misfit: float
    variance: float
    cell: float
    centre: float
    probes: np.ndarray
    strongest_other: float
    strongest_behind: float

    def delay_variance(self, noise: float) -> float:
        """In samples squared, under this noise power per element."""
        return noise * self.variance / (2 * abs(self.amplitude) ** 2) * self.samples_per_slope**2

    @property
    def samples_per_slope(self) -> float:
        """The delay that makes c[1] / c[0] equal to -j."""
        return self.cell * math.sqrt(12) / (2 * np.pi)


class Motion(NamedTuple):
    """How the reference path changes through the CPI.

    offset, rate: the slopes of its phase, in cycles per sample, and of its delay.
    offset_variance, rate_variance: theirs, from noise and jitter.
    offset_per_share, rate_per_share: their variances from a disturbance of power 1.
    disturbance: the relative power of slow changes in amplitude or tilt, beyond the noise.
    wander, wander_power: its smoothed phase in each symbol, and that phase's mean square.
    wander_control: the mean square of its amplitude, smoothed alike, or at least of its noise.
    """

    offset: float
    rate: float
    offset_variance: float
    rate_variance: float
    offset_per_share: float
    rate_per_share: float
    disturbance: float
    wander: np.ndarray
    wander_power: float
    wander_control: float


@lru_cache(maxsize=4)
def _shapes(points: bytes, weights: bytes, count: int) -> np.ndarray:
    """Polynomials with a mean square of 1 under the weights."""
    at, shares = np.frombuffer(points), np.frombuffer(weights)
    return polynomials(at - shares @ at, shares, count)


def fit_reference(
    measured: Measured, fft_size: int, fit: "StillFit | None" = None
) -> ReferencePath | None:
    """None if no path lies near zero delay. A `fit` that is kept from CPI to CPI saves time."""
    total = float(measured.per_column.sum())
    shares, x = measured.per_column / total, measured.frequencies
    columns = np.count_nonzero(shares)
    if columns < 2 or not 0 < powers_of(measured.still).sum() < math.inf:
        return None
    centre = float(shares @ x)
    cell = 1 / math.sqrt(12 * (shares @ (x - centre) ** 2))
    terms = min(max(columns // _COLUMNS_PER_TERM, 2), _RESPONSE_TERMS)
    shapes = _shapes(x.tobytes(), shares.tobytes(), terms)
    delay, fit = 0.0, fit or StillFit()
    for _ in range(_MOST_STEPS):
        steering = np.exp(-2j * np.pi * (x - centre) * delay)
        fit.run(measured.still * steering.conj(), shares, shapes, x, fft_size, cell)
        if not fit.amplitudes[0]:
            return None
        step = -(fit.amplitudes[1] / fit.amplitudes[0]).imag * cell * math.sqrt(12) / (2 * np.pi)
        delay += step
        if abs(delay) > _MOST_CELLS * cell:
            return None
        if abs(step) < _LINEAR_CELLS * cell:
            break
        # Off its delay, the reference path leaves a rest that was taken for other paths.
        fit.forget()
    amplitude = complex(fit.amplitudes[0])
    return ReferencePath(
        amplitude,
        delay,
        float((fit.amplitudes[1] / amplitude).real),
        fit.left * total / max(columns - fit.amplitudes.size, 1),
        float(shares @ powers_of(fit.duals[0])) / total,
        cell,
        centre,
        fit.duals[:2] * steering / np.conj(amplitude),
        max((size for _, size in fit.others), default=0),
        max((size for at, size in fit.others if at > 0), default=0),
    )


class StillFit:
    """Adds the strongest remaining path until only noise is left. `amplitudes[i]` is the sum of
    shares times the still channel times conj(duals[i])."""

    def __init__(self) -> None:
        self._delays: list[float] = []
        self._shapes: np.ndarray | None = None
        self._reuses_left, self._usual_share = 0, 0.0

    def forget(self) -> None:
        self._reuses_left = 0

    def run(
        self,
        still: np.ndarray,
        shares: np.ndarray,
        shapes: np.ndarray,
        x: np.ndarray,
        fft_size: int,
        cell: float,
    ) -> None:
        most_paths = min(np.count_nonzero(shares) // _COLUMNS_PER_PATH, _MOST_PATHS)
        self._reuses_left -= 1
        if self._reuses_left > 0 and 0 < len(self._delays) <= most_paths:
            if shapes is not self._shapes:
                self._plan(shares, shapes, x)
            self._fit(still, shares)
            most = min(_MOST_CHANGE * self._usual_share, _MOST_LEFT_SHARE)
            if self._usual_share / _MOST_CHANGE < self._left_share < most:
                return
        self._search(still, shares, shapes, x, fft_size, cell, most_paths)
        self._reuses_left, self._usual_share = _MOST_REUSES, self._left_share

    @property
    def _left_share(self) -> float:
        return float(self.left / (abs(self.amplitudes[0]) ** 2 or 1))

    @property
    def others(self) -> list[tuple[float, float]]:
        """The delay and the amplitude of each other path."""
        assert self._shapes is not None
        sizes = np.abs(self.amplitudes[len(self._shapes) :: min(len(self._shapes), _PATH_TERMS)])
        return list(zip(self._delays, sizes.tolist(), strict=True))

    def _plan(self, shares: np.ndarray, shapes: np.ndarray, x: np.ndarray) -> None:
        self._shapes = self._basis = self.duals = shapes
        if self._delays:
            paths = shapes[:_PATH_TERMS] * np.exp(-2j * np.pi * np.outer(self._delays, x))[:, None]
            self._basis = basis = np.vstack([shapes, *paths])
            gram = (basis * shares) @ basis.conj().T
            self.duals = np.linalg.inv(gram + 1e-9 * np.eye(len(gram))) @ basis

    def _fit(self, still: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Returns what is left."""
        self.amplitudes = (self.duals @ (shares * still).conj()).conj()
        rest = still - self.amplitudes @ self._basis
        self.left = float(shares @ powers_of(rest))
        return rest

    def _search(
        self,
        still: np.ndarray,
        shares: np.ndarray,
        shapes: np.ndarray,
        x: np.ndarray,
        fft_size: int,
        cell: float,
        most_paths: int,
    ) -> None:
        self._delays, filled = [], None
        while True:
            self._plan(shares, shapes, x)
            rest = self._fit(still, shares)
            least = _LEAST_PATH_SHARE * abs(self.amplitudes[0]) ** 2
            if len(self._delays) >= most_paths or self.left < least:
                return
            if filled is None:
                filled = np.zeros(4 * power_of_two_from(fft_size), complex)
                bins = np.rint((x - x[0]) * fft_size).astype(int)
                delays = np.fft.fftfreq(filled.size, 1 / fft_size)
                # A comb repeats in delay, and one period is searched.
                period = fft_size / int(np.gcd.reduce(np.diff(bins[shares > 0])))
                apart = (np.abs(delays) > _NEAREST_PATH_CELLS * cell) & (
                    np.abs(delays) <= period / 2
                )
            filled[bins] = shares * rest
            heights = powers_of(np.fft.ifft(filled, norm="forward")) * apart
            best = int(heights.argmax())
            # A path that dominates the rest is most of its energy, whatever the noise.
            usual = min(_PATH_THRESHOLD * float(shares @ shares), 0.2) * self.left
            if heights[best] < max(usual, least):
                return
            self._delays.append(float(delays[best]))


def motion_of(measured: Measured, path: ReferencePath, departures: Departures) -> Motion | None:
    """None with too few symbols to tell. The last two probes of `departures` are the path's."""
    total = float(measured.per_row.sum())
    shares, live = measured.per_row / total, measured.per_row > 0
    count = np.count_nonzero(live)
    if count < 4:
        return None
    shapes = _shapes(measured.times.tobytes(), shares.tobytes(), min(WANDER_DEGREE, count // 3) + 1)
    gains, tilts = departures.overlaps[:, -2:].T / np.where(live, measured.per_row, 1)
    sizes = np.abs(1 + gains[live])
    if np.ptp(gains.imag) > _STEADY_AMPLITUDE > sizes.std() / sizes.mean() and sizes.all():
        tilts[live] /= 1 + gains[live]
        gains[live] = np.log(sizes) + 1j * np.unwrap(np.angle(1 + gains[live]))
    terms, tilt_terms = shapes @ (shares * gains), shapes @ (shares * tilts)
    spare = count - len(shapes)
    rest, tilt_rest = gains - terms @ shapes, tilts - tilt_terms @ shapes
    in_amplitude, in_phase = (float(shares @ part**2) / spare for part in (rest.real, rest.imag))
    in_tilt = float(shares @ powers_of(tilt_rest)) / (2 * spare)
    # A variance from few symbols is itself uncertain.
    few = 1 + _CONTROL_THRESHOLD / spare
    slow, slow_tilt = (
        float(np.sum(each[1 : _CONTROL_DEGREE + 1].real ** 2)) for each in (terms, tilt_terms)
    )
    duration = math.sqrt(shares @ (measured.times - shares @ measured.times) ** 2)
    to_offset, to_rate = 1 / (2 * np.pi * duration), path.samples_per_slope / duration
    return Motion(
        terms[1].imag * to_offset,
        -tilt_terms[1].imag * to_rate,
        few * in_phase * to_offset**2,
        (few * in_tilt + tilt_terms[1].real ** 2) * to_rate**2,
        to_offset**2,
        to_rate**2,
        max(slow - _CONTROL_THRESHOLD * in_amplitude, slow_tilt - _CONTROL_THRESHOLD * in_tilt, 0),
        terms[1:].imag @ shapes[1:] * live,
        float(np.sum(terms[1:].imag ** 2)),
        max(few * in_amplitude * (len(shapes) - 1), float(np.sum(terms[1:].real ** 2))),
    )
