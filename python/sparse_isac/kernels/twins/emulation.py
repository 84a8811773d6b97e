"""Twins of noise.h, echoes.h and cloud.h."""

import numpy as np


def _mix64(x: np.ndarray) -> np.ndarray:
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(31)


def _mix32(x: np.ndarray) -> np.ndarray:
    x = (x ^ x >> 16) * np.uint32(0x85EBCA6B)
    x = (x ^ x >> 13) * np.uint32(0xC2B2AE35)
    return x ^ x >> 16


def add_noise(values: np.ndarray, seed: int, first: int, rms: float) -> None:
    page, index = np.divmod(np.arange(first, first + values.size), 1 << 16)
    stride = (page + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    key = _mix64(_mix64(np.array([seed], np.uint64)) + stride)
    low, high = key.astype(np.uint32), (key >> np.uint64(32)).astype(np.uint32)
    state = _mix32(index.astype(np.uint32) * np.uint32(0x9E3779B9) + low)
    for_size, for_angle = _mix32(state ^ high), _mix32(state + low)
    size = rms * np.sqrt(-np.log((for_size >> 1 | 1) * 2.0**-31))
    angle = for_angle.astype(np.int32) * (np.pi / 2**32)
    mirror = np.where(for_angle & 1, -1, 1)
    values += (size * (mirror * np.cos(angle) + 1j * np.sin(angle))).reshape(values.shape)


class Echoes:
    hop = 1664
    reach = 128
    envelope_step = 64

    def render(
        self,
        samples: np.ndarray,
        origin: int,
        paths: list[tuple[float, float, float, complex]],
        first: int,
        out: np.ndarray,
        envelopes: list[np.ndarray | None] | None = None,
    ) -> None:
        out[:] = 0
        offsets = np.arange(1 - self.reach, self.reach + 1)
        padded = np.append(samples, 0)
        for start in range(0, len(out), self.hop):
            n = np.arange(start, min(start + self.hop, len(out)))
            for i, (delay, delay_rate, frequency, amplitude) in enumerate(paths):
                whole, fraction = divmod(max(delay + delay_rate * (first + n.mean()), 0), 1)
                t = offsets - fraction
                taps = np.sinc(t) * np.i0(9 * np.sqrt(1 - (t / self.reach) ** 2)) / np.i0(9)
                at = origin - int(whole) + np.arange(n[0] - self.reach, n[-1] + self.reach)
                segment = padded[np.where((at >= 0) & (at < len(samples)), at, -1)]
                turns = np.exp(2j * np.pi * frequency * (first + n))
                if envelopes and (knots := envelopes[i]) is not None:
                    turns *= np.interp((first + n) / self.envelope_step, range(knots.size), knots)
                out[n] += amplitude * turns * np.convolve(segment, taps, "valid")


class Cloud:
    """Each scatterer is filtered on its own, and its phase is exact on every sample."""

    def add(
        self,
        samples: np.ndarray,
        origin: int,
        delays: np.ndarray,
        amplitudes: np.ndarray,
        step: float,
        carrier: float,
        first: int,
        out: np.ndarray,
    ) -> None:
        hop, one = Echoes.hop, np.empty(Echoes.hop, complex)
        for start in range(0, len(out), hop):
            part = out[start : start + hop]
            knots = (first + start + np.r_[: part.size, (hop - 1) / 2]) / step
            before = knots.clip(0, delays.shape[1] - 4).astype(int)
            powers = np.vander(knots - before, 4) @ np.linalg.inv(np.vander([-1, 0, 1, 2]))
            courses = (delays[:, before[:, None] + np.arange(4)] * powers).sum(axis=2)
            for amplitude, course in zip(amplitudes, courses, strict=True):
                Echoes().render(samples, origin + start, [(course[-1], 0, 0, amplitude)], 0, one)
                part += one[: part.size] * np.exp(-2j * np.pi * carrier * course[:-1])
