"""Cuts whole, undamaged CPIs out of a received stream, and turns them into channel grids."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import kernels
from ..model.device_time import DeviceTime
from ..model.numerology import metres_per_sample, symbol_bodies
from ..ofdm.bursts import STAMP_PERIOD, start_lead_samples
from ..ofdm.modem import Demodulation
from ..ofdm.transmission import Frames
from .calibration import Calibration
from .correlator import Correlator
from .leakage import Leakage, LeakageCheck

# Samples kept from before the next CPI, in case the lock turns out to lie a little earlier.
_LOOK_BACK = 256
_MOST_CLIPPED_SHARE = 1e-3


@dataclass
class Status:
    """The fields of the aligner's status message."""

    locked: bool = False
    stalled: bool = False
    reported: int = 0
    dropped: int = 0
    overflows: int = 0
    underflows: int = 0
    late_bursts: int = 0
    clipped: int = 0
    peak: float = 0.0
    leakage_db: float | None = None
    delay_samples: float | None = None


class Aligned(NamedTuple):
    """A good CPI. Its window began at sample `first`, `early` samples before the leakage."""

    cpi: int
    time_s: float
    first: int
    early: float
    turned: np.ndarray


class Aligner:
    """Call `step` whenever the samples up to `needed()` are at hand.

    `_origin` is the received sample at which CPI 0 would arrive by the leakage path. It comes
    from the burst schedule or from a correlation, each time tag moves it by what was lost,
    and each CPI's leakage confirms it. Nothing depends on how the stream is cut.
    """

    def __init__(self, frames: Frames, calibration: Calibration | None, backend: str) -> None:
        self._frames = frames
        self._layout = layout = frames.layout
        self._num = num = layout.num
        self._calibration = calibration
        self._receiver = Demodulation(num, layout.columns, frames.gain, backend)
        self._check = LeakageCheck(layout, kernels.select(backend))
        self._correlator = Correlator(frames)
        self._flatten = np.ones(layout.columns.size, np.complex64)
        #: How far beyond the leakage path range zero lies.
        self.zero_m = 0.0
        if calibration is not None:
            self._flatten /= calibration.response_for(num, layout.columns)
            self.zero_m = calibration.zero_after_leakage_samples * metres_per_sample(num)
        # The window opens a little early, for the precursors of the radio's filters.
        self._advance = min(num.cp_samples // 8, 4)
        self._dc = np.flatnonzero(layout.columns == num.subcarriers // 2)
        self._counted: tuple[np.ndarray, np.ndarray] | None = None
        self.restart()

    def restart(self) -> None:
        self.status = Status()
        self.epoch: DeviceTime | None = None
        self._tags: deque[tuple[int, DeviceTime]] = deque()
        self._last_tag: tuple[int, DeviceTime] | None = None
        self._origin = self._scheduled = 0.0
        self._has_origin = self._retried = False
        self._index = self._next_number = self._failures = self._whole_from = 0
        self._first_index: int | None = 0 if self._frames.stamp is not None else None

    def tag(self, sample: int, time: DeviceTime) -> None:
        """A receive time. Give each once, in order, before the samples after it are used."""
        if self._last_tag is not None:
            self._tags.append((sample, time))
            return
        self._last_tag = sample, time
        if self._frames.stamp is not None and not self._has_origin:
            lead = start_lead_samples(self._num)
            self.epoch = time.plus(lead, self._num.sample_rate_hz)
            self._scheduled = sample + lead
            known = self._calibration and self._calibration.leakage_delay_samples
            self._origin, self._has_origin, self._index = self._scheduled + (known or 0), True, 0

    def since_epoch(self, sample: int) -> float:
        """In samples of device time."""
        assert self._last_tag is not None and self.epoch is not None
        at, time = self._tags[-1] if self._tags else self._last_tag
        return time.samples_since(self.epoch, self._num.sample_rate_hz) + sample - at

    @property
    def number(self) -> int:
        """That of the CPI to be tried next."""
        if self._first_index is None or not self._has_origin:
            return 0
        return self._index - self._first_index

    @property
    def _is_anchored(self) -> bool:
        """Whether the origin is more than a guess, so that CPI numbers must carry on from it."""
        return self._has_origin and (self.status.reported > 0 or self.epoch is not None)

    def _first(self) -> int:
        return round(self._origin + self._frames.start(self._index)) - self._advance

    def needed(self) -> int:
        """The end of the next CPI. Time tags up to there are taken into account first."""
        while self._tags and self._tags[0][0] < self._first() + self._num.cpi_samples:
            assert self._last_tag is not None
            (before, then), (sample, now) = self._last_tag, self._tags.popleft()
            self._last_tag = sample, now
            lost = now.samples_since(then, self._num.sample_rate_hz) - (sample - before)
            if abs(lost) > 1e-3:
                self.status.overflows += 1
                self._origin -= lost
                self._scheduled -= lost
                self._whole_from = sample
                self._move_to(max(self._index, self._frames.first_from(sample - self._origin)))
        return self._first() + self._num.cpi_samples

    def oldest_needed(self) -> int:
        return self._first() - _LOOK_BACK

    def _move_to(self, index: int) -> None:
        self._index = index
        self.status.dropped = max(self.number - self.status.reported, 0)

    def step(self, samples: np.ndarray, base: int, grid: np.ndarray) -> Aligned | None:
        """Tries the next CPI. `samples[0]` is sample `base`; `grid` is filled if it is good."""
        first = self._first()
        window = cut(samples, first - base, self._num.cpi_samples)
        aligned = self._try(window, first, grid) if self._has_origin else None
        if aligned is not None:
            self.status.reported += 1
            self._failures, self._retried, self._next_number = 0, False, aligned.cpi + 1
            self._move_to(self._index + 1)
            return aligned
        self._failures += 1
        # With time tags the origin is rarely at fault, and a search costs more than a CPI.
        trusted = self._last_tag is not None and self.status.reported and self._failures < 2
        if not trusted:
            self.status.locked = False
        if trusted or self._retried or not self._search(window, first):
            self._retried = False
            if self._is_anchored:
                self._move_to(self._index + 1)
            else:
                # A long reference is costly to search, so the searches are spread out.
                stride = max(self._num.cpi_samples, self._frames.period // 16)
                self._origin = first + self._advance + stride
                self._index, self._has_origin = 0, False
        return None

    def _search(self, window: np.ndarray, first: int) -> bool:
        """Moves to the strongest path, if there is one and it is somewhere new."""
        place = self._correlator.locate(window)
        if place is None:
            return False
        frames, period = self._frames, self._frames.period
        origin = first + len(window) - place
        earliest = max(first - _LOOK_BACK + self._advance + 1, self._whole_from - 0.5)
        if self._is_anchored:
            origin += period * round((self._origin - origin) / period)
            if abs(origin - self._origin) < 0.2:
                return False
        else:
            # Start with the transmission's own first CPI where it falls in this window.
            origin = earliest + (origin - earliest) % period
            if origin > first + len(window):
                origin -= period
        index = max(frames.first_from(earliest - origin), 0)
        if self._first_index is not None and index < self._first_index + self._next_number:
            behind = frames.start(self._first_index + self._next_number) - frames.start(index)
            origin -= math.ceil(behind / period) * period
            index = frames.first_from(earliest - origin)
        self._origin, self._has_origin = origin, True
        self._move_to(index)
        self._retried = self._first() < first + _LOOK_BACK
        return True

    def _try(self, window: np.ndarray, first: int, grid: np.ndarray) -> Aligned | None:
        frames, status = self._frames, self.status
        early = self._origin + frames.start(self._index) - first
        weights = frames.weights(self._index)
        correction = self._receiver.correction(early) * self._flatten
        peaks, at_rails = self._receiver.kernel.process(
            window, symbol_bodies(self._num), weights, correction, grid, meter=True
        )
        status.peak, at_rail = float(peaks.max()), int(at_rails.sum())
        # Samples beyond full scale did not come straight from a converter.
        if status.peak <= 1.0001 and at_rail > 1:
            status.clipped += 1
            if at_rail > _MOST_CLIPPED_SHARE * len(window):
                return None
        if not np.isfinite(status.peak):
            return None
        self._remove_dc(grid, weights)
        per_symbol = grid.sum(axis=1)
        index, turned = self._unstamp(grid, per_symbol)
        counts = self._counts(weights)
        # A calibrated schedule knows where the leakage is, even beside a stronger reflector.
        known = self.epoch is not None and self._calibration is not None
        leakage = self._check.measure(grid, counts, 0.4 if known else 0.95)
        if leakage is None or not self._check.is_steady(per_symbol, counts):
            return None
        early += self._follow(leakage, grid)
        self._origin += frames.start(self._index) - frames.start(index)
        self._index = index
        if self._first_index is None:
            self._first_index = index
        status.locked, status.leakage_db = True, float(10 * np.log10(leakage.power))
        if self.epoch is not None:
            status.delay_samples = self._origin - self._scheduled
        middle = frames.start(index) - frames.start(self._first_index) + self._num.cpi_samples / 2
        return Aligned(self.number, middle / self._num.sample_rate_hz, first, early, turned)

    def _counts(self, weights: np.ndarray) -> np.ndarray:
        if self._counted is None or self._counted[0] is not weights:
            self._counted = weights, np.count_nonzero(weights, axis=1)
        return self._counted[1]

    def _remove_dc(self, grid: np.ndarray, weights: np.ndarray) -> None:
        """A DC offset is constant before the division by the pilots, and echoes after it."""
        for column in self._dc:
            plain = np.flatnonzero(weights[:, column])
            if self._frames.stamp is not None:
                plain = plain[self._frames.stamp.is_plain(plain)]
            shape = weights[plain, column] - (weights[plain, column].mean() if plain.size else 0)
            size = np.vdot(shape, shape).real
            if plain.size > 3 and size > 0.1 * np.sum(np.abs(weights[plain, column]) ** 2):
                grid[:, column] -= np.vdot(shape, grid[plain, column]) / size * weights[:, column]

    def _unstamp(self, grid: np.ndarray, per_symbol: np.ndarray) -> tuple[int, np.ndarray]:
        """The CPI's index, and the symbols that were turned to say so; they are turned back."""
        stamp, index = self._frames.stamp, self._index
        if stamp is None:
            return index, np.zeros(0, int)
        read = stamp.read(per_symbol)
        # On a schedule the number is known, and weak leakage could misread it.
        if read is not None and not (self.epoch is not None and self.status.reported):
            index = self._next_number + (read - self._next_number) % STAMP_PERIOD
        turned = stamp.turned(index)
        grid[turned] *= -1j
        per_symbol[turned] *= -1j
        return index, turned

    def _follow(self, leakage: Leakage, grid: np.ndarray) -> float:
        """Moves the origin, and this grid, onto the leakage. Returns the move in samples."""
        if self.status.locked and abs(leakage.delay) < max(
            4 * leakage.deviation, 2e-3 * self._layout.cells[0]
        ):
            return 0
        shift = leakage.delay * self._num.fft_size / self._layout.step
        self._origin += shift
        grid *= self._receiver.ramp(shift).astype(np.complex64)
        return shift


def cut(samples: np.ndarray, first: int, count: int) -> np.ndarray:
    """A stream may begin inside its first prefix: what lies before it counts as zeros."""
    if first >= 0:
        return samples[first : first + count]
    return np.concatenate(
        [np.zeros(min(-first, count), np.complex64), samples[: max(first + count, 0)]]
    )
