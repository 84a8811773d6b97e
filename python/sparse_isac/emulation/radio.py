"""A radio's flaws around the sample-level channel, on a clock that runs as fast as it is fed."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model.checks import choice, flag, real, settle
from ..model.device_time import DeviceTime
from .on_samples import SampleEmulator
from .world import World

FAULTS = ("overflow", "underflow", "late")
_PIECE = 2**16
# The restart after an overflow falls on a master-clock tick, between two samples.
_TICKS_PER_SAMPLE = 4


@dataclass(frozen=True)
class Fault:
    """Strikes `at_s` after the first sample was sent, and lasts `length_s`.

    overflow: the receiver loses those samples.
    underflow, late: a timed burst loses those samples; an untimed stream pauses for them.
    """

    kind: str
    at_s: float
    length_s: float

    def __post_init__(self) -> None:
        settle(
            self,
            kind=choice("kind", self.kind, FAULTS),
            at_s=real("at_s", self.at_s, 0, 1e9),
            length_s=real("length_s", self.length_s, 0, 10),
        )


@dataclass(frozen=True)
class Flaws:
    """`droop_db` is the loss at half the sample rate. `level_dbfs` is the received RMS level."""

    delay_samples: float = 165.4
    droop_db: float = 2.0
    dc_offset: float = 0.01
    level_dbfs: float = -20.0
    timestamps: bool = True

    def __post_init__(self) -> None:
        settle(
            self,
            delay_samples=real("delay_samples", self.delay_samples, 2, 50_000),
            droop_db=real("droop_db", self.droop_db, 0, 20),
            dc_offset=real("dc_offset", self.dc_offset, -1, 1),
            level_dbfs=real("level_dbfs", self.level_dbfs, -120, 40),
            timestamps=flag("timestamps", self.timestamps),
        )


class Received(NamedTuple):
    """`time` is given on the first sample after a start or an overflow."""

    samples: np.ndarray
    time: DeviceTime | None


class RadioEmulator:
    """Time is counted in samples on the air. `events` collects the transmitter's complaints."""

    def __init__(self, world: World, flaws: Flaws, faults: Iterable[Fault], backend: str) -> None:
        self.flaws = flaws
        self._faults = sorted(faults, key=lambda fault: fault.at_s)
        waveform = world.waveform
        self._rate_hz = waveform.numerology.sample_rate_hz
        echoes = sum(abs(echo.amplitude) ** 2 for echo in world.echoes(0))
        power = waveform.gain**2 * (
            echoes * waveform.power_per_symbol + waveform.numerology.fft_size
        )
        self.channel = SampleEmulator(
            world, backend, 10 ** (flaws.level_dbfs / 20) / math.sqrt(power)
        )
        self._side_tap = np.float32((1 - 10 ** (-flaws.droop_db / 20)) / 4)
        self._random = np.random.default_rng(world.seed)
        self._started = DeviceTime(0, 0.0)
        self.events: deque[tuple[str, DeviceTime]] = deque()
        self.restart()

    def restart(self) -> None:
        self.channel.rewind()
        self._started = DeviceTime(self._started.seconds + 1000, self._random.random())
        self._script = deque(self._faults)
        self._first_sent: int | None = None
        self._late_by = self._mute_until = 0
        self._lost: deque[tuple[int, int, float]] = deque([(-1, 0, 0.0)])
        self._tail = np.zeros(2, np.complex64)
        self._retune()
        self._set_fraction(0)

    @property
    def elapsed_s(self) -> float:
        return self.channel.fed / self._rate_hz

    def _time(self, samples: float) -> DeviceTime:
        return self._started.plus(samples, self._rate_hz)

    def _retune(self) -> None:
        self._oscillator = np.complex64(np.exp(2j * np.pi * self._random.random()))

    def _set_fraction(self, fraction: float) -> None:
        # The droop filter delays by one sample.
        self.channel.extra_delay_samples = self.flaws.delay_samples - 1 - fraction

    def power_up(self) -> Iterator[Received]:
        """The receiver runs for a while before anything is sent."""
        return self.idle(8192 + int(self._random.integers(4096)))

    def idle(self, count: int) -> Iterator[Received]:
        for done in range(0, count, _PIECE):
            yield from self._radiate(np.zeros(min(_PIECE, count - done), np.complex64))

    def send(
        self, samples: np.ndarray, time: DeviceTime | None, ends_burst: bool, begins_cpi: bool
    ) -> Iterator[Received]:
        if time is not None and self.flaws.timestamps:
            wait = round(time.samples_since(self._started, self._rate_hz)) - self.channel.fed
            self._late_by = max(-wait, 0)
            if wait < 0:
                self.events.append(("time_error", time))
            self._retune()
            yield from self.idle(wait)
        if self._first_sent is None:
            self._first_sent = self.channel.fed
            self.channel.place_targets()
        if begins_cpi:
            self.channel.begin_cpi(self.channel.fed + max(int(self.flaws.delay_samples) - 8, 0))
        skipped = min(self._late_by, len(samples))
        self._late_by -= skipped
        yield from self._radiate(samples[skipped:] * self._oscillator)
        if ends_burst:
            self.events.append(("burst_ack", self._time(self.channel.fed)))

    def finish(self) -> Iterator[Received]:
        """What is still in the pipeline when the transmitter stops."""
        yield from self.idle(math.ceil(self.flaws.delay_samples) + 128)
        yield from self._collect(ended=True)

    def _radiate(self, samples: np.ndarray) -> Iterator[Received]:
        while len(samples):
            now, count = self.channel.fed, min(len(samples), _PIECE)
            if self._script and self._first_sent is not None:
                due = self._first_sent + round(self._script[0].at_s * self._rate_hz)
                if due <= now:
                    yield from self._strike(self._script.popleft())
                    continue
                count = min(count, due - now)
            resumes = next((gap for gap in self._lost if gap[1] > now), None)
            if resumes:
                count = min(count, resumes[1] - now)
            part, samples = samples[:count], samples[count:]
            part[: max(self._mute_until - now, 0)] = 0
            self.channel.feed(self._drooped(part))
            yield from self._collect()
            if resumes and resumes[1] == self.channel.fed:
                self._set_fraction(resumes[2])

    def _strike(self, fault: Fault) -> Iterator[Received]:
        now, count = self.channel.fed, round(fault.length_s * self._rate_hz)
        if fault.kind == "overflow":
            fraction = self.flaws.delay_samples - 1 - self.channel.extra_delay_samples
            # The channel renders up to a hop behind, so a shorter gap cannot hide the change.
            if count > 2 * self.channel.hop:
                fraction = int(self._random.integers(_TICKS_PER_SAMPLE)) / _TICKS_PER_SAMPLE
            start, end = now, now + count
            if self._lost and self._lost[-1][1] >= now:
                start, before, _ = self._lost.pop()
                end = max(end, before)
            self._lost.append((start, end, fraction))
        elif self.flaws.timestamps:
            self.events.append(
                ("time_error" if fault.kind == "late" else "underflow", self._time(now))
            )
            self._mute_until = max(self._mute_until, now + count)
        else:
            self.events.append(("underflow", self._time(now)))
            yield from self.idle(count)

    def _drooped(self, samples: np.ndarray) -> np.ndarray:
        joined = np.concatenate([self._tail, samples])
        self._tail = joined[-2:].copy()
        parts = joined.view(np.float32)
        out = parts[4:] + parts[:-4]
        out *= self._side_tap
        parts *= np.float32(1 - 2 * self._side_tap)
        out += parts[2:-2]
        return out.view(np.complex64)

    def _collect(self, ended: bool = False) -> Iterator[Received]:
        at = self.channel.rendered
        samples = np.empty(self.channel.fed - at, np.complex64)
        samples = samples[: self.channel.render(samples, ended)]
        samples += np.complex64(self.flaws.dc_offset)
        parts = samples.view(np.float32)
        np.maximum(np.minimum(parts, 1, out=parts), -1, out=parts)
        while len(samples):
            time, count = None, len(samples)
            if self._lost and self._lost[0][0] <= at:
                _, end, fraction = self._lost[0]
                if end >= at + count:
                    return
                self._lost.popleft()
                samples, at = samples[end - at :], end
                time = self._time(end + fraction) if self.flaws.timestamps else None
            count = min(len(samples), self._lost[0][0] - at) if self._lost else len(samples)
            yield Received(samples[:count], time)
            samples, at = samples[count:], at + count
