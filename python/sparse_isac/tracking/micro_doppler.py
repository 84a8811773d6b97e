"""Velocity against time in one range gate: a spectrogram that runs on across CPIs.

Each symbol is summed across the band for the gate's range, with its phase counted from the band's
centre. A gate that follows a track then moves without a step in phase. Each spectrum takes those
sums at their true times, so holes, pauses and dropped CPIs only lower its weight.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import kernels
from ..model.checks import flag, real, store_fields, whole
from ..model.frame import Frame
from ..model.layout import Layout
from ..model.numerology import SPEED_OF_LIGHT_MPS, metres_per_cycle

#: The length of each spectrum. Zero velocity is at half of it.
BINS = 512
# The usual window is the one that shows a limb with this acceleration sharpest, in m/s^2: a longer
# one smears it, and a shorter one resolves less. A Hann window acts as two thirds of its length.
_LIMB_MPS2, _HANN_WIDENING = 15.0, 1.5
_LEAST_SYMBOLS, _HOPS_PER_WINDOW, _MOST_POOLED = 16, 4, 256
# The symbols are spread linearly on times this much finer than the fastest velocity needs. That
# loses 0.1 dB at the edges, and keeps aliases below -45 dB.
_OVERSAMPLING = 8
# What stands still is averaged over this long, in s. A walker passes many wavelengths in it.
_STILL_S = 0.5
# Or over so many CPIs, if those are longer, so that it takes no step that a breath would show.
_STILL_CPIS = 16
# The mean follows an oscillator's jump if a CPI's still channel has this much in common with it.
_SAME_STILL_SHARE = 0.9
# These bound the time and the memory that choosing a gate takes. The bins are 1000 cells.
_MOST_RANGE_BINS, _ROWS_AT_ONCE = 4096, 1024
_LONGEST_PREFIX = 1 / 4


@dataclass(frozen=True)
class SpectrogramOptions:
    """As `MicroDoppler` describes them."""

    track_id: int = 0
    gate_m: float | None = None
    window_s: float = 0.0
    max_speed_mps: float = 0.0
    remove_static: bool = True

    def __post_init__(self) -> None:
        store_fields(
            self,
            track_id=whole("track_id", self.track_id, 0),
            gate_m=None if self.gate_m is None else real("gate_m", self.gate_m, -1e7, 1e7),
            window_s=real("window_s", self.window_s, 0, 100),
            max_speed_mps=real("max_speed_mps", self.max_speed_mps, 0, 1e6),
            remove_static=flag("remove_static", self.remove_static),
        )


class Spectrum(NamedTuple):
    """`power` is linear, per element, with velocity rising. `track_id` is 0 for a fixed gate.
    `echo` is the gate's mean over the window."""

    time_s: float
    power: np.ndarray
    track_id: int
    range_m: float
    echo: complex = 0j


def busiest_gate(frames: list[Frame], is_aligned: bool) -> tuple[float, float]:
    """The range in m where the echo changes most, and that change over all the power. Noise is left
    out, since it differs from symbol to symbol. Aligned echoes lie within a prefix."""
    usual, total, energy = frames[0].layout, np.zeros(1), 1e-300
    bins = min(usual.range_bins, _MOST_RANGE_BINS)
    ranges_m = np.fft.fftfreq(usual.range_bins) * usual.unambiguous_range_m
    ranges_m = np.roll(ranges_m, bins // 8)[:bins] % usual.unambiguous_range_m
    ranges_m[: bins // 8] -= usual.unambiguous_range_m
    for frame in map(Frame.first_channel, frames):
        layout = frame.layout
        grid = frame.values[0] * layout.weights
        energy += float(np.linalg.norm(grid)) ** 2
        grid = (grid - layout.weights * (grid.sum(axis=0) / layout.per_column))[layout.rows]
        cycles = np.outer(layout.columns, ranges_m / metres_per_cycle(layout.num))
        tones = np.exp(2j * np.pi * cycles).astype(np.complex64)
        for first in range(0, len(grid), _ROWS_AT_ONCE):
            sums = grid[first : first + _ROWS_AT_ONCE + 1].astype(np.complex64) @ tones
            total = total + np.abs((sums[1:] * sums[:-1].conj()).sum(axis=0))
    if is_aligned:
        shares = ranges_m / usual.unambiguous_range_m
        total *= (shares > -usual.cells[0]) & (shares < _LONGEST_PREFIX)
    return float(ranges_m[total.argmax()]), float(total.max()) / energy


class Spectrogram:
    """Takes the frames of a stream whose elements lie within `layout`. The options may be
    replaced at any time, but for the window and the speed."""

    def __init__(self, layout: Layout, options: SpectrogramOptions) -> None:
        self._layout, self.options, self._kernels = layout, options, kernels.select()
        wavelength_m = SPEED_OF_LIGHT_MPS / layout.centre_hz
        shortest_s = _LEAST_SYMBOLS * layout.duration_s / layout.rows.size
        usual_s = max(_HANN_WIDENING * math.sqrt(wavelength_m / (2 * _LIMB_MPS2)), shortest_s)
        self.window_s = options.window_s or usual_s
        if self.window_s < shortest_s / _HOPS_PER_WINDOW:
            raise ValueError(
                f"window_s is {self.window_s:g}; it must hold a few symbols, which take "
                f"{shortest_s / _HOPS_PER_WINDOW:.3g} s"
            )
        self.hop_s = self.window_s / _HOPS_PER_WINDOW
        finest_mps = wavelength_m / (4 * self.window_s)
        most_mps = options.max_speed_mps or min(
            finest_mps * BINS / 2, layout.speed_span_mps(True) or math.inf
        )
        self.velocity_step_mps = 2 * most_mps / BINS
        self.velocity_mps = (np.arange(BINS) - BINS // 2) * self.velocity_step_mps
        # Where a bin is wider than the resolution, it shows the highest of several.
        self._pooled = math.ceil(self.velocity_step_mps / finest_mps - 1e-9)
        if self._pooled > _MOST_POOLED:
            raise ValueError(
                f"window_s is {self.window_s:g} and max_speed_mps {most_mps:g}; lower one of them, "
                f"by a factor of {self._pooled / _MOST_POOLED:.2g} or more"
            )
        self._tick_s = wavelength_m / (4 * most_mps * _OVERSAMPLING)
        self._still = np.zeros((layout.channels, layout.columns.size), complex)
        self._still_weights = np.zeros(self._still.shape)
        self._followed = 0
        self._forget()

    def _forget(self) -> None:
        self._times_s, self._sums, self._weights = np.zeros(0), np.zeros(0, complex), np.zeros(0)
        self._next_hop: int | None = None

    def add(self, frame: Frame, tracks: list[dict[str, Any]]) -> list[Spectrum]:
        """The spectra that this CPI completes. `tracks` have the fields of its tracks."""
        layout, gate = frame.layout, self._gate(tracks)
        if gate is None or not np.isfinite(self._kernels.energy(frame.values)):
            return []
        times_s = (frame.time_s or 0) - layout.duration_s / 2 + layout.num.symbol_period_s / 2
        times_s += layout.times * layout.time_unit_s
        if self._times_s.size and not 0 < times_s[0] - self._times_s[-1] < self.window_s:
            self._forget()
        self._times_s = np.concatenate([self._times_s, times_s])
        sums, weights = self._gated(frame, *gate)
        self._sums = np.concatenate([self._sums, sums])
        self._weights = np.concatenate([self._weights, weights])
        if self._next_hop is None:
            self._next_hop = math.ceil((times_s[0] + self.window_s / 2) / self.hop_s)
        spectra = []
        while (middle_s := self._next_hop * self.hop_s) + self.window_s / 2 <= times_s[-1]:
            power, echo = self._window(middle_s)
            spectra.append(Spectrum(middle_s, power, self._followed, gate[0], echo))
            self._next_hop += 1
        kept = slice(
            min(self._times_s.searchsorted(middle_s - self.window_s / 2), self._times_s.size - 1),
            None,
        )
        self._times_s, self._sums, self._weights = (
            self._times_s[kept],
            self._sums[kept],
            self._weights[kept],
        )
        return spectra

    def _gate(self, tracks: list[dict[str, Any]]) -> tuple[float, float | None] | None:
        """Its range and angle. Without an id, the strongest track is followed while it lives."""
        if self.options.gate_m is not None:
            self._followed = 0
            return self.options.gate_m, None
        by_id = {track["id"]: track for track in tracks}
        wanted = self.options.track_id or self._followed
        if wanted not in by_id and by_id and not self.options.track_id:
            wanted = max(tracks, key=lambda track: track["power_db"])["id"]
        if wanted != self._followed:
            self._followed = wanted
            self._forget()
        track = by_id.get(wanted)
        return None if track is None else (track["range_m"], track["angle_deg"])

    def _gated(
        self, frame: Frame, range_m: float, angle_deg: float | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each symbol's sum, and its weight. Without an angle, they are the first channel's."""
        usual, layout = self._layout, frame.layout
        at = usual.columns.searchsorted(layout.columns)
        cycles = (range_m + frame.zero_m) / metres_per_cycle(layout.num) * usual.step * usual.x[at]
        tone, beam, summed = np.exp(-2j * np.pi * cycles), np.ones(1), layout.parts[0]
        if usual.array and angle_deg is not None:
            beam = usual.array.steering(np.array(math.sin(math.radians(angle_deg))))
            beam, summed = beam / (usual.array.gains * usual.antennas), layout
        channels = [
            (
                grid,
                None
                if part.kernel_weights is None
                else part.weights.astype(np.float32, copy=False),
            )
            for part in layout.parts
            for grid in frame.values
        ]
        stills = (
            self._still_of(layout, at, channels)
            if self.options.remove_static
            else 0 * self._still[:, at]
        )
        sums = sum(
            self._kernels.residuals(*channel, still, (weight * tone)[None])[2][:, 0]
            for channel, still, weight in zip(channels, stills, beam, strict=False)
        )
        return sums, summed.per_symbol

    def _still_of(
        self, layout: Layout, at: np.ndarray, channels: list[tuple[np.ndarray, np.ndarray | None]]
    ) -> np.ndarray:
        """A running mean. Each CPI's own would cut a notch as wide as its resolution."""
        own = np.array([self._kernels.column_means(*channel) for channel in channels])
        weights = layout.per_channel_column
        known = self._still[:, at] * (self._still_weights[:, at] > 0)
        overlap = (own * known.conj()).sum()
        if (
            abs(overlap) ** 2
            > _SAME_STILL_SHARE * (np.abs(own) ** 2).sum() * (np.abs(known) ** 2).sum()
        ):
            self._still *= overlap / abs(overlap)
        self._still_weights *= math.exp(-min(layout.duration_s / _STILL_S, 1 / _STILL_CPIS))
        self._still_weights[:, at] += weights
        shares = weights / np.maximum(self._still_weights[:, at], 1e-300)
        self._still[:, at] += (own - self._still[:, at]) * shares
        return self._still[:, at]

    def _window(self, middle_s: float) -> tuple[np.ndarray, complex]:
        first_s = middle_s - self.window_s / 2
        inside = slice(*self._times_s.searchsorted([first_s, first_s + self.window_s]))
        since_s = self._times_s[inside] - first_s
        window = np.sin(np.pi * since_s / self.window_s) ** 2
        ticks, shares = np.divmod(since_s / self._tick_s, 1)
        values, fine = window * self._sums[inside], BINS * self._pooled
        at = np.concatenate([ticks, ticks + 1]).astype(int)
        spread = np.concatenate([values * (1 - shares), values * shares])
        real, imag = (
            np.bincount(at, part, fine * _OVERSAMPLING) for part in (spread.real, spread.imag)
        )
        spectrum = np.fft.fft(real + 1j * imag)[np.arange(fine) - (fine + self._pooled) // 2]
        total = window @ self._weights[inside] or 1
        power = ((np.abs(spectrum) / total) ** 2).reshape(BINS, -1).max(axis=1)
        return power.astype(np.float32), complex(values.sum() / total)
