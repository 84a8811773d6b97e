"""Echoes of a sample stream, with true fractional delay and Doppler on every sample."""

import cmath
import math
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .. import kernels
from ..model.numerology import metres_per_sample
from .world import MAX_DELAY_SAMPLES, World

_HISTORY = MAX_DELAY_SAMPLES + 2048
_ROOM = 2**20
_WORTH_A_THREAD = 2**17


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
        self._echoes = [self._kernels.Echoes() for _ in range(2)]
        self._helper = ThreadPoolExecutor(1)
        self._gain = gain
        # After the demodulator's scaling this is a power of 1 on every element.
        self.noise_rms = gain * world.waveform.gain * math.sqrt(self._num.fft_size)
        self._buffer = np.zeros(_HISTORY + _ROOM, np.complex64)
        self.hop = self._echoes[0].hop
        #: Added to every path: a radio's pipeline, and a phase.
        self.extra_delay_samples = self.extra_phase_rad = 0.0
        self.rewind()

    def rewind(self) -> None:
        self.fed = self.rendered = self._base = self._cpi_start = 0
        self._starts: deque[int] = deque()
        self._placed_at = self._targets_start_at = -1
        self._world.rewind()

    def begin_cpi(self, sample: int, is_first: bool = False) -> None:
        """A CPI's echoes begin here, wherever the last one began. A held range starts afresh
        with each CPI, and that step must not fall inside one. The targets have their first
        ranges at the middle of the CPI that `is_first`."""
        self._starts.append(sample)
        if is_first:
            self._targets_start_at = sample

    def feed(self, samples: np.ndarray) -> int:
        """Takes as many as there is room for, and returns how many."""
        if self.fed - self._base + len(samples) > len(self._buffer):
            base = max(self.rendered - _HISTORY, self._base)
            self._buffer[: self.fed - base] = self._buffer[
                base - self._base : self.fed - self._base
            ]
            self._base = base
        end = self.fed - self._base
        taken = min(len(samples), len(self._buffer) - end)
        self._buffer[end : end + taken] = samples[:taken]
        self.fed += taken
        return taken

    def render(self, out: np.ndarray, ended: bool = False) -> int:
        """Fills what it can of `out`, which needs room for a hop. Silence follows the end."""
        done = 0
        while True:
            length = self._cpi_length()
            first = self.rendered - self._cpi_start
            ready = self.fed - self.rendered - (0 if ended else self._echoes[0].reach)
            count = min(ready, len(out) - done, length - first)
            if count != length - first and not (ended and count == ready):
                count -= count % self.hop
            if count <= 0:
                return done
            part, paths = out[done : done + count], self._paths()
            half = count // (2 * self.hop) * self.hop if count >= _WORTH_A_THREAD else count
            other = half < count and self._helper.submit(self._render, 1, paths, half, part[half:])
            self._render(0, paths, 0, part[:half])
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

    def _render(self, lane: int, paths: list[Any], skip: int, out: np.ndarray) -> None:
        at, held = self.rendered + skip, self._buffer[: self.fed - self._base]
        self._echoes[lane].render(held, at - self._base, paths, at - self._cpi_start, out)
        if self._world.noise:
            self._kernels.add_noise(out, self._world.seed, at, self.noise_rms)

    def _paths(self) -> list[tuple[float, float, float, complex]]:
        num = self._num
        if self._cpi_start != self._placed_at:
            self._placed_at = self._cpi_start
            if self._cpi_start == self._targets_start_at:
                self._world.rewind()
            self._present = self._world.echoes(self._cpi_start / num.cpi_samples)
        paths, gain = [], self._gain * cmath.exp(1j * self.extra_phase_rad)
        for echo in self._present:
            rate = -echo.velocity_mps / metres_per_sample(num) / num.sample_rate_hz
            delay = echo.range_m / metres_per_sample(num) + self.extra_delay_samples
            if delay <= MAX_DELAY_SAMPLES:
                frequency = echo.doppler_hz / num.sample_rate_hz
                paths.append(
                    (
                        delay - rate * num.cpi_samples / 2,
                        rate,
                        frequency,
                        gain * echo.amplitude,
                    )
                )
        return paths
