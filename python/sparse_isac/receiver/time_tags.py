"""From the stream's samples to the device's, which go on through an overflow."""

from typing import NamedTuple

import numpy as np

from ..model.device_time import DeviceTime

# A tag that moves the time by less only restates it.
_LEAST_STEP_SAMPLES = 1e-3


class _Run(NamedTuple):
    """Samples without a gap. The first is `stream` in the stream and `device` on the device."""

    stream: int
    device: float


class TimeTags:
    """A device sample is a stream sample, plus all that the time tags say was lost before it.
    Without tags the two are the same."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._runs = [_Run(0, 0.0)]
        self._last: tuple[float, DeviceTime] | None = None

    @property
    def exist(self) -> bool:
        return self._last is not None

    def add(self, sample: int, time: DeviceTime) -> bool:
        """Give each tag once, in order. Returns whether samples were lost before it.

        A time that steps back means that someone has set the device's clock. The samples are
        then taken to go on, and the lock shows whether they do.
        """
        device, lost = self.to_device(sample), 0.0
        if self._last is not None:
            lost = time.samples_since(self.time_at(device), self._rate_hz)
        if lost > _LEAST_STEP_SAMPLES or -1 < lost < -_LEAST_STEP_SAMPLES:
            device += lost
            self._runs.append(_Run(sample, device))
        self._last = device, time
        return lost > _LEAST_STEP_SAMPLES

    def time_at(self, device: float) -> DeviceTime:
        assert self._last is not None
        return self._last[1].plus(device - self._last[0], self._rate_hz)

    def to_device(self, sample: float) -> float:
        run = self._run_with(sample)
        return run.device + (sample - run.stream)

    def run_start(self, sample: float) -> int:
        """The first sample after the last gap before this one."""
        return self._run_with(sample).stream

    def _run_with(self, sample: float) -> _Run:
        return next((run for run in reversed(self._runs) if run.stream <= sample), self._runs[0])

    def to_stream(self, device: float) -> float:
        """For a place inside a gap, the first sample after the gap."""
        limit = np.inf
        for run in reversed(self._runs):
            if run.device <= device or run is self._runs[0]:
                break
            limit = run.stream
        return min(run.stream + (device - run.device), limit)

    def locate(self, device: np.ndarray, before: int, after: int) -> tuple[np.ndarray, np.ndarray]:
        """Places in the stream, and whether the samples around each have no gap among them."""
        if len(self._runs) == 1:
            return device + (self._runs[0].stream - self._runs[0].device), np.ones(
                device.size, bool
            )
        streams, devices = np.array(self._runs).T
        runs = np.maximum(devices.searchsorted(device, "right") - 1, 0)
        places = streams[runs] + (device - devices[runs])
        starts, ends = np.r_[-np.inf, streams[1:]], np.r_[streams[1:], np.inf]
        return places, (places - before >= starts[runs]) & (places + after <= ends[runs])

    def forget_before(self, sample: int) -> None:
        while len(self._runs) > 1 and self._runs[1].stream <= sample:
            del self._runs[0]


class Heard(NamedTuple):
    """The samples at hand. `samples[0]` is sample `base` of the stream."""

    samples: np.ndarray
    base: int
    tags: TimeTags
