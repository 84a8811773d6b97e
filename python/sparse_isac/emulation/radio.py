"""A radio's flaws around the sample-level channel, on a clock that runs as fast as it is fed."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model import seeded
from ..model.checks import choice, flag, real, shown, store_fields
from ..model.device_time import DeviceTime
from .flaws import Flaws
from .on_samples import SampleEmulator
from .receive_chain import ReceiveChain
from .transmit_chain import TransmitChain
from .world import World

FAULTS = ("overflow", "underflow", "late")
_PIECE = 2**16
# The restart after an overflow falls on a master-clock tick, between two samples.
_TICKS_PER_SAMPLE = 4
# What waits in the transport while the rest of a flowgraph starts: two packets of a B200.
_PACKET_SAMPLES = 2044
_STALE_SAMPLES = 2 * _PACKET_SAMPLES


@dataclass(frozen=True)
class Fault:
    """A scripted mishap of the emulated radio.

    kind: "overflow", where the receiver loses samples. "underflow", where the transmitter pauses,
        and its stream is that much late until a new timed burst. "late", where a timed stream
        loses samples and stays on time, and an untimed one pauses.
    at_s: when it strikes, in s after the first sample was sent.
    length_s: how long it lasts, in s.
    """

    kind: str
    at_s: float
    length_s: float

    def __post_init__(self) -> None:
        store_fields(
            self,
            kind=choice("kind", self.kind, FAULTS),
            at_s=real("at_s", self.at_s, 0, 1e9),
            length_s=real("length_s", self.length_s, 0, 10),
        )


@dataclass(frozen=True)
class Device:
    """What every emulated radio has, whatever its `Flaws`. `EmulatedRadio` explains the fields."""

    delay_samples: float
    droop_db: float
    dc_offset: float
    level_dbfs: float
    timestamps: bool | str
    stale_s: float

    def __post_init__(self) -> None:
        store_fields(
            self,
            delay_samples=real("delay_samples", self.delay_samples, 2, 50_000),
            droop_db=real("droop_db", self.droop_db, 0, 20),
            dc_offset=real("dc_offset", self.dc_offset, -1, 1),
            level_dbfs=real("level_dbfs", self.level_dbfs, -120, 40),
            stale_s=real("stale_s", self.stale_s, 0, 100),
        )
        if not isinstance(self.timestamps, str):
            store_fields(self, timestamps=flag("timestamps", self.timestamps))
        elif self.timestamps != "receive":
            raise ValueError(
                f"timestamps is {shown(self.timestamps)}; it must be true, false or 'receive'"
            )

    @property
    def obeys_tx_time(self) -> bool:
        return self.timestamps is True


class Received(NamedTuple):
    """`samples` is (antennas, any). `time` is given after a start or an overflow."""

    samples: np.ndarray
    time: DeviceTime | None


class _Gap(NamedTuple):
    """Samples that the receiver loses. It resumes `fraction` of a sample after `end`."""

    start: int
    end: int
    fraction: float


class RadioEmulator:
    """Time is counted in the transmitter's samples. `events` collects its complaints."""

    def __init__(
        self, world: World, device: Device, flaws: Flaws, faults: Iterable[Fault], backend: str
    ) -> None:
        self._world, self._device, self._flaws = world, device, flaws
        self._faults = sorted(faults, key=lambda fault: fault.at_s)
        waveform = world.waveform
        self._rate_hz = waveform.numerology.sample_rate_hz
        power = waveform.gain**2 * (
            world.power() * waveform.power_per_symbol + waveform.numerology.fft_size
        )
        self.channel = SampleEmulator(
            world, backend, 10 ** (device.level_dbfs / 20) / math.sqrt(power)
        )
        self._side_tap = np.float32((1 - 10 ** (-device.droop_db / 20)) / 4)
        self._random = np.random.default_rng(world.seed)
        self._started = DeviceTime(0, 0.0)
        self.events: deque[tuple[str, DeviceTime]] = deque()
        self.restart()

    def restart(self) -> None:
        waveform, seed = self._world.waveform, self._world.seed
        self.channel.rewind()
        self._transmitters = [
            TransmitChain(self._flaws, waveform, seed, own) for own in range(waveform.transmitters)
        ]
        setting = self._flaws, waveform.numerology, self.channel.noise_rms, self._device.dc_offset
        self._receivers = [
            ReceiveChain(*setting, seed, self._world.seed_of(antenna))
            for antenna in range(waveform.antennas)
        ]
        self._receiver = self._receivers[0]
        self._draw_channel_gains()
        self._started = DeviceTime(self._started.seconds + 1000, self._random.random())
        self._script = deque(self._faults)
        self._first_sent: int | None = None
        #: Whether the transmitter is in a stream, which a lack of samples would break.
        self.streaming = False
        self._late_by = self._mute_until = self._lost_until = 0
        # A gap without length loses nothing, but has its time tagged.
        self._gaps = deque([_Gap(0, 0, 0.0)])
        if self._device.stale_s:
            self._gaps.append(_Gap(_STALE_SAMPLES, _STALE_SAMPLES, 0.0))
        self._tail = np.zeros((waveform.transmitters, 2), np.complex64)
        self._retune()
        self._set_fraction(0)

    def _draw_channel_gains(self) -> None:
        """The gains are the device's, whatever the seed. The phases are new at each start."""
        ends = []
        for purpose, chains in ("gains", self._receivers), ("transmit gains", self._transmitters):
            shares = 2 * seeded.uniform(0, purpose, len(chains) - 1) - 1
            phases = 2 * np.pi * self._random.random(shares.size)
            ends.append(
                np.r_[1, 10 ** (self._flaws.channel_gain_db * shares / 20) * np.exp(1j * phases)]
            )
        self.channel.channel_gains[:] = np.outer(ends[1], ends[0]).ravel()

    @property
    def elapsed_s(self) -> float:
        return self.channel.fed / self._rate_hz

    @property
    def accounted_s(self) -> float:
        """Up to here, the samples are either made or known to be lost."""
        return max(self.channel.fed, self._lost_until) / self._rate_hz

    def _time(self, samples: float) -> DeviceTime:
        return self._started.plus(samples, self._rate_hz)

    def _report(self, code: str) -> None:
        self.events.append((code, self._time(self.channel.fed)))

    def _retune(self) -> None:
        phase_rad = 2 * np.pi * self._random.random()
        for transmitter in self._transmitters:
            transmitter.begin_burst(phase_rad)

    def _set_fraction(self, fraction: float) -> None:
        """The receiver takes its samples so much later, when the carrier has turned further."""
        self._fraction = fraction
        self.channel.extra_phase_rad = 2 * math.pi * self._receiver.offset * fraction
        # The droop filter delays by one sample.
        self.channel.extra_delay_samples = self._device.delay_samples - 1 - fraction

    def power_up(self) -> Iterator[Received]:
        """The receiver runs for a while before anything is sent."""
        return self._idle(8192 + int(self._random.integers(4096)))

    def starve(self, count: int) -> Iterator[Received]:
        """So many samples pass with nothing to send. In a stream, that is an underflow."""
        if self.streaming:
            self._report("underflow")
            self.streaming = False
        return self._idle(count)

    def send(
        self, samples: np.ndarray, time: DeviceTime | None, ends_burst: bool, begins_cpi: bool
    ) -> Iterator[Received]:
        """What is received meanwhile. `samples` is (transmitters, any); `time` begins a burst.

        A USRP reports and drops each packet of a late burst until one is on time. So does this.
        """
        if time is not None and self._device.obeys_tx_time:
            wait = round(time.samples_since(self._started, self._rate_hz)) - self.channel.fed
            self._late_by, self.streaming = max(-wait, 0), False
            self._retune()
            yield from self._idle(wait)
        dropped = min(self._late_by, count := samples.shape[1])
        if dropped and self._flaws.stays_late:
            dropped = count
        else:
            self._late_by -= dropped
        for done in range(0, dropped, _PACKET_SAMPLES):
            self._report("time_error")
            yield from self._idle(min(dropped - done, _PACKET_SAMPLES) * self._flaws.stays_late)
        is_first = self._first_sent is None
        if is_first:
            self._first_sent = self.channel.fed
        if begins_cpi or is_first:
            # A little before its leakage arrives, for the precursors of the delay filter.
            arrives = self.channel.fed + max(int(self._device.delay_samples) - 8, 0)
            self.channel.begin_cpi(arrives, is_first)
        self.streaming = True
        yield from self._run(count - dropped, samples[:, dropped:])
        if ends_burst:
            self._report("burst_ack")
            self.streaming = False

    def finish(self) -> Iterator[Received]:
        """What is still in the pipeline when the transmitter stops."""
        self.streaming = False
        yield from self._idle(math.ceil(self._device.delay_samples) + 128 + self._receiver.latency)
        yield from self._collect(ended=True)

    def overflow(self, length_s: float) -> None:
        """The receiver loses so much from now on."""
        start, count = self.channel.fed, round(length_s * self._rate_hz)
        end, fraction = start + count, self._fraction
        # The channel renders up to a hop behind, so a shorter gap cannot hide the change.
        if count > 2 * self.channel.hop:
            fraction = int(self._random.integers(_TICKS_PER_SAMPLE)) / _TICKS_PER_SAMPLE
        if self._gaps and self._gaps[-1].end >= start:
            earlier = self._gaps.pop()
            start, end = earlier.start, max(end, earlier.end)
        self._gaps.append(_Gap(start, end, fraction))
        self._lost_until = end

    def _idle(self, count: int) -> Iterator[Received]:
        return self._run(count, None)

    def _run(self, total: int, samples: np.ndarray | None) -> Iterator[Received]:
        """Lets so many samples pass, in pieces that end wherever something changes."""
        done = 0
        while done < total:
            now, count = self.channel.fed, min(total - done, _PIECE)
            if self._script and self._first_sent is not None:
                due = self._first_sent + round(self._script[0].at_s * self._rate_hz)
                if due <= now:
                    yield from self._strike(self._script.popleft())
                    continue
                count = min(count, due - now)
            gap = next((gap for gap in self._gaps if gap.end > now), None)
            if gap:
                count = min(count, gap.end - now)
            muted = now < self._mute_until
            if muted:
                count = min(count, self._mute_until - now)
            if samples is None or muted:
                parts = list(np.zeros((len(self._tail), count), np.complex64))
            else:
                each = zip(self._transmitters, samples[:, done : done + count], strict=True)
                parts = [transmitter.radiated(own, now) for transmitter, own in each]
            self.channel.feed(list(map(self._drooped, parts, self._tail)))
            done += count
            yield from self._collect()
            if gap and gap.end == self.channel.fed:
                self._set_fraction(gap.fraction)

    def _strike(self, fault: Fault) -> Iterator[Received]:
        count, timed = round(fault.length_s * self._rate_hz), self._device.obeys_tx_time
        if fault.kind == "overflow":
            self.overflow(fault.length_s)
        elif timed and (fault.kind == "late" or not self.streaming):
            # Between bursts there is no stream to shift; the next one loses its start.
            self._report("time_error" if fault.kind == "late" else "underflow")
            self._mute_until = max(self._mute_until, self.channel.fed + count)
        else:
            self._report("underflow")
            self._late_by += count * (timed and self._flaws.stays_late)
            yield from self._idle(count)

    def _drooped(self, samples: np.ndarray, tail: np.ndarray) -> np.ndarray:
        joined = np.concatenate([tail, samples])
        tail[:] = joined[-2:]
        parts = joined.view(np.float32)
        out = parts[4:] + parts[:-4]
        out *= self._side_tap
        parts *= np.float32(1 - 2 * self._side_tap)
        out += parts[2:-2]
        return out.view(np.complex64)

    def _collect(self, ended: bool = False) -> Iterator[Received]:
        """What the receiver has ready, less the gaps. Here places count in its own samples."""
        channel, at, ratio = self.channel, self._receiver.made, self._receiver.clock_ratio
        arriving = np.empty((len(self._receivers), channel.fed - channel.rendered), np.complex64)
        arriving = arriving[:, : channel.render(list(arriving), ended)]
        each = [chain.received(own) for chain, own in zip(self._receivers, arriving, strict=True)]
        samples = np.array(each) if self._flaws.clock_ppm else arriving
        while samples.size:
            time = None
            while self._gaps and round(self._gaps[0].start * ratio) <= at:
                end = round(self._gaps[0].end * ratio)
                if end >= at + samples.shape[1]:
                    return
                samples, at = samples[:, end - at :], end
                time = self._rx_time(end + self._gaps.popleft().fraction)
            count = samples.shape[1]
            if self._gaps:
                count = min(count, round(self._gaps[0].start * ratio) - at)
            yield Received(samples[:, :count], time)
            samples, at = samples[:, count:], at + count

    def _rx_time(self, sample: float) -> DeviceTime | None:
        if not self._device.timestamps:
            return None
        # The stale samples are only noise, so they need not be made any earlier than they are.
        age = round(self._device.stale_s * self._rate_hz) if sample == 0 else 0
        return self._time(sample - age)
