"""The virtual-resource estimator: the paper's Algorithm 1, with its sign mended and a taper."""

import math
from dataclasses import replace

import numpy as np

from ...model.bounds import Bound
from ...model.checks import TooLittleError
from ...model.coarray import (
    by_transmitter,
    lag_fft_size,
    pair_counts,
    pair_weights,
    pattern_spectra,
)
from ...model.layout import NEGATIVE_CELLS, Layout, wrap
from ..base import Estimator, Options
from ..map.aperture import running_max
from ..map.thresholds import line_threshold, over_own_mean, skewed_threshold
from ..map.windows import taper
from ..result import Found, Result

_SIDELOBE_MARGIN = 1.5
# Symbols and elements sampled for the noise statistics, which need no great precision.
_SAMPLED = 32
_LEAST_PAIR_WEIGHT = 0.01


class RangeAutocorrelation(Estimator):
    """profile(delay) = sum over lags s of taper[s] R[s] exp(j 2 pi s delay) / sum of taper,

    where R[s] is the mean of Y[i + s] conj(Y[i]) over all pairs of the CPI that share a symbol,
    each pair counting by the product of its weights. The symbols' times do not enter, and
    further antennas count as further symbols. So does each transmitter's share of a symbol, since
    a pair across two of them would hold the angle too.
    """

    method = "autocorrelation"
    default_window = "hann"
    is_coherent = has_map = False

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self._paired = layout = by_transmitter(layout)
        self._step = layout.step_in_symbol
        if not self._step:
            raise TooLittleError(
                "the autocorrelation needs a symbol with 2 or more sensing elements"
            )
        self.unambiguous_range_m /= self._step
        pairs = pair_counts(layout)[:: self._step]
        counts = pair_weights(layout)[:: self._step] if layout.is_weighted else pairs
        # A lag whose few pairs were all sent weakly would bring in little but noise.
        self._lags = np.flatnonzero(counts > _LEAST_PAIR_WEIGHT * np.maximum(pairs, 1))[1:].astype(
            np.int32
        )
        if not self._lags.size:
            raise TooLittleError("the autocorrelation needs a symbol with 2 elements of like power")
        self._pairs = pairs[self._lags]
        self._counts, self._lag_0_count = counts[self._lags], float(counts[0])
        self._longest = longest = int(self._lags[-1])
        weights = taper(self.window, self._lags, -longest, longest)
        self._lag_0_weight = 1 / (1 + 2 * weights.sum())
        self._weights = weights * self._lag_0_weight
        self._spectrum = self.kernels.LagSpectrum(layout.positions, lag_fft_size(layout))
        response = self._transform(self._weights) + self._lag_0_weight
        # Dividing by the counts cancels a grating lobe only if the echo is flat across the band.
        grating = self._transform(self._counts / counts[0]) + 1
        grating = grating / grating[0]
        response = np.maximum(np.abs(response), np.where(grating > 0.35, 0.3 * grating, 0))
        self._envelope = running_max(response, max(layout.range_bins // (2 * longest + 2), 1))
        self._tail = line_threshold(options.false_alarms, (longest + 1) ** 2 / 12)
        self._learn_noise()

    def _transform(self, values: np.ndarray, bins: int = 0) -> np.ndarray:
        half = np.zeros((bins or self.layout.range_bins) // 2 + 1, complex)
        half[self._lags] = values
        return np.fft.irfft(half, norm="forward")

    def _learn_noise(self) -> None:
        """Statistics of the profile on unit noise. It is a quadratic form Q in each symbol."""
        layout, lags = self._paired, self._lags
        per_pair = self._weights / self._counts
        antennas = layout.antennas
        variance = 2 * per_pair**2 * self._counts / antennas
        self._deviation = math.sqrt(variance.sum())
        size = lag_fft_size(layout)
        kernel, slope = np.zeros((2, size))
        kernel[lags * self._step] = kernel[-lags * self._step] = per_pair
        slope[lags * self._step], slope[-lags * self._step] = per_pair * lags, -per_pair * lags

        # Each element is drawn as often as its weight, evenly by the golden ratio.
        totals = np.cumsum(layout.weights, dtype=float)
        sampled = np.searchsorted(totals, np.arange(_SAMPLED) * 0.618034 % 1 * totals[-1], "right")
        rows, columns = np.divmod(sampled, layout.columns.size)
        offsets = layout.positions - layout.positions[columns][:, None]
        rows_of_q = layout.weights[rows] * kernel[offsets]
        cubes = np.fft.irfft(np.abs(pattern_spectra(layout, rows_of_q)) ** 2) @ kernel
        level = skewed_threshold(
            self.options.false_alarms,
            variance.sum(),
            2 * cubes.mean() * layout.size / antennas**2,
            layout.rows.size * antennas,
            math.sqrt(variance @ lags.astype(float) ** 2 / variance.sum()),
        )
        samples = layout.size - self.clutter.rank
        self._level = level * over_own_mean(self._tail, samples * antennas) / self._tail
        if layout.rows.size * antennas > 8:  # Then the peak is a negligible part of the mean power.
            self._level = level
        self._level *= layout.size / max(samples, 1) if self.clutter.static else 1

        # The variance of a peak's place has a signal-by-noise and a noise-by-noise term.
        curvature = (2 * np.pi * self._weights @ lags.astype(float) ** 2) ** 2
        leverage = (layout.weights[rows] * slope[offsets]).sum(axis=1)
        self._scatter = (
            (leverage**2).mean() * layout.size / (2 * curvature * antennas),
            float((per_pair * lags) ** 2 @ self._counts) / (2 * curvature * antennas),
        )

    def search(
        self, grids: np.ndarray, energy: float, least_power: float
    ) -> tuple[list[Found], bool]:
        antennas = self.layout.antennas
        spectrum, energy = sum(map(self._spectrum.process, grids)) / antennas, energy / antennas
        sums = np.fft.ihfft(spectrum)[self._lags * self._step]
        self._means = sums / self._counts
        self._tapered = self._weights * self._means
        self._profile = profile = self._transform(self._tapered)
        mean_power = energy / self.layout.size
        level = max(self._level * mean_power + self._cross_terms(mean_power), least_power)

        bins = np.flatnonzero(profile > 0.9 * level)
        heights = profile[bins]
        bins = bins[(heights >= profile[bins - 1]) & (heights > profile[bins + 1 - profile.size])]
        delays: list[float] = []
        powers: list[float] = []
        for height, at in sorted(
            zip(profile[bins].tolist(), bins.tolist(), strict=True), reverse=True
        ):
            start, envelope = at / profile.size, self._envelope
            lobes = sum(
                p * envelope.item(round((start - d) * envelope.size) % envelope.size)
                for d, p in zip(delays, powers, strict=True)
            )
            needed = level + _SIDELOBE_MARGIN * lobes
            if height > 0.9 * needed and len(delays) <= self.options.max_targets:
                delay, height = self._climb(start)
                if height > needed:
                    delays.append(delay)
                    powers.append(height / (1 - self._lag_0_weight))
        noise = self._noise(sums, float(spectrum.mean()), energy, np.array(delays))
        self._signal = max(mean_power - noise, 0)
        found = [
            self._found(delay, power, noise)
            for delay, power in zip(delays, powers, strict=True)
            if not self._is_leakage(grids, wrap(delay) / self._step)
        ]
        return found, False

    def _is_leakage(self, grids: np.ndarray, delay: float) -> bool:
        """With several symbols, a peak here may be a mover's, so only the blind zone counts."""
        if self.layout.has_doppler:
            return self.clutter.is_leakage(delay, 1, 0)
        return self.clutter.is_leakage_in(grids, delay)

    def _cross_terms(self, mean_power: float) -> float:
        """What the threshold must rise by where the profile scatters more than noise would.

        Targets of one speed leave products of their sidelobes, whose tail is exponential.
        """
        if self._longest < 12:  # The main lobe would be most of the profile.
            return 0
        cells = np.sort(self._profile[::3])
        middle = cells.size // 2
        scale = float(cells[middle + middle // 2] - cells[middle // 2]) / (2 * math.log(2))
        of_noise = self._deviation * mean_power * (1 + 5 / math.sqrt(self._lags.size))
        return self._tail * math.sqrt(max(scale**2 - of_noise**2, 0))

    def _climb(self, delay: float) -> tuple[float, float]:
        """Newton's method. From within half a bin, two steps leave a millionth of a cell."""
        half_bin = 0.5 / self._profile.size
        for _ in range(2):
            height, slope, bend = self.kernels.line_moments(self._tapered, self._lags, 0, [delay])[
                0
            ].tolist()
            if bend.real > 0:
                delay += min(max(-slope.imag / (math.tau * bend.real), -half_bin), half_bin)
        return delay, 2 * height.real

    def _noise(self, sums: np.ndarray, lag_0: float, energy: float, delays: np.ndarray) -> float:
        """The noise in lag 0. Each symbol's periodogram at a target has a known mix of the
        targets' powers and the noise, and so has the total energy: solve for them."""
        size, count = self.layout.size, delays.size
        if not count:
            return energy / size
        gaps = np.subtract.outer(delays, delays).ravel()
        mix = np.full((count + 1, count + 1), float(size))
        mix[1:, 1:] = self._lag_0_count + 2 * self._line(self._counts, gaps).reshape(count, count)
        seen = np.append(energy, lag_0 + 2 * self._line(sums, delays))
        return min(abs(self.kernels.solve_damped(mix, seen[None], 1e-15).item(0)), energy / size)

    def _line(self, values: np.ndarray, delays: np.ndarray) -> np.ndarray:
        return self.kernels.line_moments(values, self._lags, 0, delays)[:, 0].real

    def _found(self, delay: float, power: float, noise: float) -> Found:
        below = NEGATIVE_CELLS / (self._longest + 1)
        variance = self._scatter[0] * noise / power + self._scatter[1] * (noise / power) ** 2
        error = Bound(math.sqrt(variance) * self.unambiguous_range_m, None)
        return Found(
            ((delay + below) % 1 - below) * self.unambiguous_range_m, None, power, noise, error
        )

    def picture(self, grids: np.ndarray, with_map: bool) -> tuple[np.ndarray, np.ndarray]:
        profile = (
            self._transform(self._tapered, self.range_bins) + self._signal * self._lag_0_weight
        )
        return profile, profile[None].astype(np.float32)

    def completed(self, result: Result, unit_power: float) -> Result:
        lags = self._lags * self._step * self.layout.step
        return replace(
            result,
            lags=np.r_[-lags[::-1], 0, lags],
            lag_counts=np.r_[self._pairs[::-1], self.layout.size, self._pairs],
            virtual=np.r_[self._means[::-1].conj(), self._signal, self._means] * unit_power,
        )
