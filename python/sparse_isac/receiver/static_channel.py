"""The static channel, and the reference path in it. It is fitted by least squares as

    T(x) = sum of c[i] P[i](x)  +  sum over other paths of exp(-j 2 pi x delay) (a short sum alike)

where x is the frequency and P[i] is the polynomial of degree i. The polynomials take up the
front end's response. A small delay of the reference path is the imaginary part of c[1] / c[0].
Fitting the other strong paths keeps their sidelobes from pulling it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..estimators.map.windows import polynomials
from ..model.ambiguity import delay_profiles
from ..model.layout import PROFILE_OVERSAMPLING
from ..model.numerology import power_of_two_from
from ..ofdm.modem import powers_of
from .grid import ChannelGrid
from .near_echo import NEAR_CELLS, near_echo_pull
from .tuning import TUNING


class ReferencePath(NamedTuple):
    """amplitude: per element, at `delay` samples.
    amplitude_slope: the real part of c[1] / c[0], which no delay changes.
    misfit: what the fit leaves, as a noise power per element.
    variances: of c[0] and c[1], for a noise power of 1. A near path raises the second most.
    cell, centre: the band's resolution in samples, and its middle in cycles per sample.
    probes: (2, columns), which pick c[0] and c[1] out of any row, as shares of the amplitude.
    strongest_other, strongest_behind: the amplitudes of the strongest other, and later, path.
    pull: in samples, by how much an echo that is too near to fit may have moved the delay.
    shape: (columns,), the static channel from this path on, weighted and of length 1.
    """

    amplitude: complex
    delay: float
    amplitude_slope: float
    misfit: float
    variances: list[float]
    cell: float
    centre: float
    probes: np.ndarray
    strongest_other: float
    strongest_behind: float
    pull: float
    shape: np.ndarray

    def phase_variance(self, noise: float) -> float:
        """In radians squared, under this noise power per element."""
        return self.variances[0] * noise / (2 * abs(self.amplitude) ** 2 + 1e-300)

    def slope_variance(self, noise: float) -> float:
        """Of either part of c[1] / c[0]."""
        return self.variances[1] * noise / (2 * abs(self.amplitude) ** 2 + 1e-300)

    def delay_variance(self, noise: float) -> float:
        """In samples squared."""
        return self.slope_variance(noise) * self.samples_per_slope**2

    def is_clear(self, noise: float) -> bool:
        return 2 * self.phase_variance(noise or self.misfit) < 1 / TUNING.least_path_snr

    @property
    def samples_per_slope(self) -> float:
        return _samples_per_slope(self.cell)


def _samples_per_slope(cell: float) -> float:
    """The delay that makes c[1] / c[0] equal to -j."""
    return cell * math.sqrt(12) / (2 * np.pi)


def unit_polynomials(points: np.ndarray, shares: np.ndarray, count: int) -> np.ndarray:
    """With a mean square of 1 under the shares. The last few are kept."""
    return _polynomials(points.tobytes(), shares.tobytes(), count)


@lru_cache(maxsize=8)
def _polynomials(points: bytes, weights: bytes, count: int) -> np.ndarray:
    at, shares = np.frombuffer(points), np.frombuffer(weights)
    return polynomials(at - shares @ at, shares, count)


class StaticChannel:
    """The other paths' delays are kept from CPI to CPI, while they fit as well as they did."""

    def __init__(self, fft_size: int) -> None:
        self._fft_size, self._reuses_left, self._usual_share, self._pull = fft_size, 0, 0.0, 0.0
        self._delays: list[float] = []
        self._shapes = np.zeros((0, 0))

    def fit(self, grid: ChannelGrid, seeks_delay: bool = True) -> ReferencePath | None:
        """None if no path lies near zero delay. Unless it `seeks_delay`, that is taken as zero."""
        total, columns = float(grid.per_column.sum()), np.count_nonzero(grid.per_column)
        if columns < 2 or not 0 < powers_of(grid.static).sum() < math.inf:
            return None
        self._shares, self._x = shares, x = grid.per_column / total, grid.frequencies
        centre, delay = float(shares @ x), 0.0
        self._cell = cell = 1 / math.sqrt(12 * (shares @ (x - centre) ** 2))
        terms = min(max(columns // TUNING.columns_per_term, 2), TUNING.response_terms)
        shapes = unit_polynomials(x, shares, terms)
        for _ in range(TUNING.delay_steps):
            steering = np.exp(-2j * np.pi * (x - centre) * delay)
            aligned = grid.static * steering.conj()
            self._fit_paths(aligned, shapes, columns, grid)
            if not (amplitude := complex(self._terms[0])):
                return None
            slope = complex(self._terms[1] / amplitude)
            if not seeks_delay:
                least = TUNING.least_amplitude * np.linalg.norm(self._terms[:terms])
                if abs(amplitude) < least:
                    return None
                break
            most = TUNING.most_delay_cells * cell
            delay += (step := min(max(-slope.imag * _samples_per_slope(cell), -most / 2), most / 2))
            if abs(delay) > most:
                return None
            if abs(step) < TUNING.linear_delay_cells * cell:
                break
            # Off its delay, the reference path leaves a rest that was taken for other paths.
            self._reuses_left = 0
        others = np.abs(self._terms[terms :: min(terms, TUNING.path_terms)])
        shape = aligned * np.sqrt(shares)
        return ReferencePath(
            amplitude,
            delay,
            slope.real,
            self._left * total / max(columns - self._terms.size, 1),
            (powers_of(self._duals[:2]) @ shares / total).tolist(),
            cell,
            centre,
            self._duals[:2] * steering / np.conj(amplitude),
            float(others.max(initial=0)),
            float(others[np.greater(self._delays, 0)].max(initial=0)),
            self._pull * _samples_per_slope(cell),
            shape / np.linalg.norm(shape),
        )

    def _fit_paths(
        self, static: np.ndarray, shapes: np.ndarray, columns: int, grid: ChannelGrid
    ) -> None:
        most_paths = min(columns // TUNING.columns_per_path, TUNING.most_paths)
        self._reuses_left -= 1
        if self._reuses_left > 0 and len(self._delays) <= most_paths:
            if shapes is not self._shapes:
                self._plan(shapes)
            self._solve(static)
            most = min(TUNING.misfit_change * self._usual_share, TUNING.most_misfit_share)
            if self._usual_share / TUNING.misfit_change < self._left_share < most:
                return
        self._pursue(static, shapes, most_paths, grid)
        self._reuses_left, self._usual_share = TUNING.path_reuses, self._left_share
        self._pull = self._near_pull(static)

    @property
    def _left_share(self) -> float:
        return float(self._left / (abs(self._terms[0]) ** 2 or 1))

    def _plan(self, shapes: np.ndarray) -> None:
        """Term i is the sum of the shares times the static channel times conj(duals[i])."""
        self._shapes = self._basis = self._duals = shapes
        if self._delays:
            ramps = np.exp(-2j * np.pi * np.outer(self._delays, self._x))
            self._basis = basis = np.vstack([shapes, *shapes[: TUNING.path_terms] * ramps[:, None]])
            gram = (basis * self._shares) @ basis.conj().T
            self._duals = np.linalg.inv(gram + 1e-9 * np.eye(len(gram))) @ basis

    def _solve(self, static: np.ndarray) -> np.ndarray:
        """Returns what is left."""
        self._terms = (self._duals @ (self._shares * static).conj()).conj()
        rest = static - self._terms @ self._basis
        self._left = float(self._shares @ powers_of(rest))
        return rest

    def _pursue(
        self, static: np.ndarray, shapes: np.ndarray, most_paths: int, grid: ChannelGrid
    ) -> None:
        """Matching pursuit: adds the strongest remaining path until only noise is left."""
        shares, size = self._shares, PROFILE_OVERSAMPLING * power_of_two_from(self._fft_size)
        bins = np.rint((self._x - self._x[0]) * self._fft_size).astype(int)
        delays = np.fft.fftfreq(size, 1 / self._fft_size)
        # A comb repeats in delay, and one period is searched.
        period = self._fft_size / int(np.gcd.reduce(np.diff(bins[shares > 0])))
        is_apart = np.abs(delays) > TUNING.nearest_path_cells * self._cell
        is_apart &= np.abs(delays) <= period / 2
        usual = TUNING.path_threshold * float(shares @ shares)
        # On few subcarriers no path stands so far above the others. The noise in time decides.
        by_noise = 0.0
        if usual > TUNING.dominant_path_share:
            noise = grid.noise(grid.residuals(static[None]))
            by_noise = TUNING.path_threshold * noise / grid.per_column.sum()
        self._delays = []
        while True:
            self._plan(shapes)
            heights = delay_profiles(shares * self._solve(static), bins, size) * is_apart
            least = min(usual * self._left, max(TUNING.dominant_path_share * self._left, by_noise))
            least = max(least, TUNING.least_path_share * abs(self._terms[0]) ** 2)
            if len(self._delays) >= most_paths or heights.max() <= least:
                return
            self._delays.append(float(delays[heights.argmax()]))

    def _near_pull(self, static: np.ndarray) -> float:
        own, is_far = len(self._shapes), np.abs(self._delays) > NEAR_CELLS[-1] * self._cell
        is_far = np.r_[np.zeros(own), np.repeat(is_far, min(own, TUNING.path_terms))]
        near = (static - (self._terms * is_far) @ self._basis) / (self._terms[0] or 1)
        probe = self._duals[1].conj() * self._shares
        return near_echo_pull(near, self._x * self._cell, self._shares, probe)
