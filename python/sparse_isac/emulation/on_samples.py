"""Echoes of a sample stream, with true fractional delay and Doppler on every sample."""

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from .. import kernels
from ..model.antennas import virtual_positions
from ..model.numerology import metres_per_sample
from .clouds import Cloud
from .world import MAX_DELAY_SAMPLES, Scatterer, World, at_antenna

_HISTORY = MAX_DELAY_SAMPLES + 2048
_ROOM = 2**20
_WORTH_A_THREAD = 2**15
# A cubic through so many knots in each cycle errs by 1e-5 of a swing. A straight course that
# passes the radar bends no faster than a swing of the second number, in Hz.
_KNOTS_PER_CYCLE, _LEAST_SWING_HZ = 40, 2.0


class _Knots(NamedTuple):
    """A cloud's scatterers within reach, and their delays at each `step`; both in samples."""

    amplitudes: np.ndarray
    sines: np.ndarray
    delays: np.ndarray
    step: float


class SampleEmulator:
    """Feed samples in and render samples out; both are counted from the stream's start.

    Rendering goes in hops counted from each CPI's start, so where the caller cuts the
    stream changes nothing, and two threads can share a long stretch. It looks 128 samples
    ahead of what it puts out.
    """

    def __init__(self, world: World, backend: str = "cpp", gain: float = 1.0) -> None:
        self._world = world
        self._num = world.waveform.numerology
        self._kernels = kernels.select(backend)
        self._positions_m = virtual_positions(
            world.waveform.transmitters_m, world.waveform.antennas_m
        )
        self._echoes = [[self._kernels.Echoes() for _ in self._positions_m] for _ in range(2)]
        self._kernel = self._echoes[0][0]
        self._cloud_kernels: list[dict[int, Any]] = [
            defaultdict(self._kernels.Cloud) for _ in range(2)
        ]
        self._helper = ThreadPoolExecutor(1)
        self._gain = gain
        # After the demodulator's scaling this is a power of 1 on every element.
        self.noise_rms = gain * world.waveform.gain * math.sqrt(self._num.fft_size)
        self._buffer = np.zeros((world.waveform.transmitters, _HISTORY + _ROOM), np.complex64)
        self.hop = self._kernel.hop
        #: Added to every path: a radio's pipeline, and a phase.
        self.extra_delay_samples = self.extra_phase_rad = 0.0
        #: The gain and phase of each receive antenna, for each transmitter in turn.
        self.channel_gains = np.ones(len(self._positions_m), complex)
        self.rewind()

    def rewind(self) -> None:
        self.fed = self.rendered = self._base = self._cpi_start = 0
        self._starts: deque[int] = deque()
        self._placed_at = self._targets_start_at = -1
        self._world.rewind()

    def skip_to(self, sample: int) -> None:
        """The stream goes on at this sample after a gap. What was not yet rendered is lost."""
        self.fed = self.rendered = self._base = sample
        self._cpi_start = sample - sample % self._num.cpi_samples

    def begin_cpi(self, sample: int, is_first: bool = False) -> None:
        """A CPI's echoes begin here, wherever the last one began. A held range starts afresh
        with each CPI, and that step must not fall inside one. The targets have their first
        ranges at the middle of the CPI that `is_first`."""
        self._starts.append(sample)
        if is_first:
            self._targets_start_at = sample

    def feed(self, streams: Sequence[np.ndarray]) -> int:
        """Takes as many of each transmitter's samples as there is room for; returns how many."""
        buffer, count = self._buffer, len(streams[0])
        if self.fed - self._base + count > buffer.shape[1]:
            base = max(self.rendered - _HISTORY, self._base)
            buffer[:, : self.fed - base] = buffer[:, base - self._base : self.fed - self._base]
            self._base = base
        end = self.fed - self._base
        taken = min(count, buffer.shape[1] - end)
        for held, samples in zip(buffer, streams, strict=True):
            held[end : end + taken] = samples[:taken]
        self.fed += taken
        return taken

    def render(self, outs: Sequence[np.ndarray], ended: bool = False) -> int:
        """Fills what it can of each antenna's samples, which need room for a hop. Silence follows
        the end."""
        done = 0
        while True:
            length = self._cpi_length()
            first = self.rendered - self._cpi_start
            ready = self.fed - self.rendered - (0 if ended else self._kernel.reach)
            count = min(ready, min(map(len, outs)) - done, length - first)
            if count != length - first and not (ended and count == ready):
                count -= count % self.hop
            if count <= 0:
                return done
            parts, paths = [out[done : done + count] for out in outs], self._paths()
            half = (
                count // (2 * self.hop) * self.hop
                if count * len(outs) >= _WORTH_A_THREAD
                else count
            )
            other = half < count and self._helper.submit(self._render, 1, paths, parts, half, count)
            self._render(0, paths, parts, 0, half)
            if other:
                other.result()
            self.rendered += count
            done += count

    def _cpi_length(self) -> int:
        """Of the CPI that the next sample lies in."""
        if self.rendered == self._cpi_start + self._num.cpi_samples:
            self._cpi_start = self.rendered
        while self._starts and self._starts[0] <= self.rendered:
            self._cpi_start = self._starts.popleft()
        length = self._num.cpi_samples
        return min(length, self._starts[0] - self._cpi_start) if self._starts else length

    def _render(
        self, lane: int, paths: list[list[Any]], parts: list[np.ndarray], skip: int, end: int
    ) -> None:
        at = self.rendered + skip
        for channel, kernel in enumerate(self._echoes[lane]):
            transmitter, antenna = divmod(channel, len(parts))
            held, first = self._buffer[transmitter, : self.fed - self._base], at - self._cpi_start
            total = parts[antenna][skip:end]
            out = np.empty_like(total) if transmitter else total
            kernel.render(held, at - self._base, paths[channel], first, out, self._envelopes)
            for number, knots in enumerate(self._knots):
                self._cloud_kernels[lane][number].add(
                    held, at - self._base, *self._scatterers(knots, channel), first, out
                )
            if transmitter:
                total += out
            elif self._world.noise:
                rms = self.noise_rms * abs(self.channel_gains[antenna])
                self._kernels.add_noise(out, self._world.seed_of(antenna), at, rms)

    def _place_echoes(self) -> None:
        num, self._placed_at = self._num, self._cpi_start
        if self._cpi_start == self._targets_start_at:
            self._world.rewind()
        reach_m = (MAX_DELAY_SAMPLES - self.extra_delay_samples) * metres_per_sample(num)
        echoes, clouds = self._world.echoes(self._cpi_start / num.cpi_samples)
        self._knots = [self._knots_of(cloud, reach_m) for cloud in clouds]
        self._present = [echo for echo in echoes if echo.range_m <= reach_m]
        step = self._kernel.envelope_step
        times_s = (
            np.arange(0, num.cpi_samples + step, step) - num.cpi_samples / 2
        ) / num.sample_rate_hz
        self._envelopes = [echo.envelope and echo.envelope(times_s) for echo in self._present]

    def _knots_of(self, cloud: Cloud, reach_m: float) -> _Knots:
        num = self._num
        step = max(num.sample_rate_hz / _KNOTS_PER_CYCLE / max(cloud.swing_hz, _LEAST_SWING_HZ), 1)
        samples = np.arange(-1, (num.cpi_samples + self.hop) // step + 3) * step
        ranges_m = cloud.ranges_m((samples - num.cpi_samples / 2) / num.sample_rate_hz)
        is_near = ranges_m[:, 1] <= reach_m
        delays = ranges_m[is_near] / metres_per_sample(num)
        return _Knots(cloud.amplitudes[is_near], cloud.sines[is_near], delays, step)

    def _scatterers(self, knots: _Knots, channel: int) -> tuple[Any, ...]:
        """As the kernel takes them. The pipeline's delay does not turn the carrier."""
        num, extra = self._num, self.extra_delay_samples
        carrier = num.carrier_hz / num.sample_rate_hz
        leads = self._positions_m[channel] * knots.sines / 2 / metres_per_sample(num)
        turn = cmath.exp(1j * (self.extra_phase_rad + 2 * math.pi * carrier * extra))
        amplitudes = knots.amplitudes * (self._gain * turn * self.channel_gains[channel])
        return knots.delays + (extra - leads[:, None]), amplitudes, knots.step, carrier

    def _paths(self) -> list[list[tuple[float, float, float, complex]]]:
        """Of each channel."""
        if self._cpi_start != self._placed_at:
            self._place_echoes()
        gains = self._gain * cmath.exp(1j * self.extra_phase_rad) * self.channel_gains
        return [
            [
                self._path(at_antenna(echo, position_m, self._num.carrier_hz), gain)
                for echo in self._present
            ]
            for position_m, gain in zip(self._positions_m, gains.tolist(), strict=True)
        ]

    def _path(self, echo: Scatterer, gain: complex) -> tuple[float, float, float, complex]:
        num = self._num
        rate = -echo.velocity_mps / metres_per_sample(num) / num.sample_rate_hz
        delay = echo.range_m / metres_per_sample(num) + self.extra_delay_samples
        frequency = echo.doppler_hz / num.sample_rate_hz
        return delay - rate * num.cpi_samples / 2, rate, frequency, gain * echo.amplitude
