"""The targets over time. Both channel models read their echoes from here."""

import threading
import warnings
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..model import seeded
from ..model.checks import flag, real, whole
from ..model.numerology import SPEED_OF_LIGHT_MPS, metres_per_sample
from ..model.target import MAX_TARGETS, SNR_LIMIT_DB, Link, Target, limits_passed, moved, snr_db_of
from ..model.waveform import Waveform

MAX_DELAY_SAMPLES = 65_536


class Echo(NamedTuple):
    """Range at the middle of a CPI, amplitude at its start. Noise per element has power 1."""

    range_m: float
    velocity_mps: float
    doppler_hz: float
    amplitude: complex


class World:
    def __init__(
        self,
        waveform: Waveform,
        targets: Iterable[Target],
        on_samples: bool,
        *,
        link: Link | None = None,
        leakage_db: float | None = None,
        noise: bool = True,
        hold_range: bool = False,
        seed: int = 0,
        clutter: Callable[[float], list[Echo]] | None = None,
    ) -> None:
        self.waveform = waveform
        self.link = link or Link()
        self.noise = flag("noise", noise)
        self.hold_range = flag("hold_range", hold_range)
        self.seed = whole("seed", seed, 0)
        self.leakage_db = leakage_db
        if leakage_db is not None:
            self.leakage_db = real("leakage_db", leakage_db, -SNR_LIMIT_DB, SNR_LIMIT_DB)
        self._on_samples, self._clutter = on_samples, clutter
        self._phases = 2 * np.pi * seeded.uniform(self.seed, "phases", MAX_TARGETS + 1)
        self._lock = threading.Lock()
        self._warned: list[str] = []
        self._since: float | None = None
        self.set_targets(targets)

    def set_targets(self, targets: Iterable[Target]) -> None:
        """From any thread. The ranges hold at the middle of the next CPI that is asked for."""
        listed = list(targets) if isinstance(targets, Iterable) else [targets]
        if len(listed) > MAX_TARGETS or not all(isinstance(t, Target) for t in listed):
            raise ValueError(f"targets must be a list of at most {MAX_TARGETS} Target values")
        limit_m = MAX_DELAY_SAMPLES * metres_per_sample(self.waveform.numerology)
        for target in (t for t in listed if self._on_samples and t.range_m > limit_m):
            raise ValueError(
                f"range_m is {target.range_m:g}; on samples the limit is {limit_m:.0f}"
            )
        notes = [
            n for t in listed for n in limits_passed(t, self.waveform.layout, self._on_samples)
        ]
        # A slider held beyond a limit should warn once, not at every step.
        if len(notes) > len(self._warned):
            for note in notes:
                warnings.warn(note, stacklevel=4)
        with self._lock:
            self.targets, self._since, self._warned = listed, None, notes

    def rewind(self) -> None:
        with self._lock:
            self._since = None

    def echoes(self, cpi: float) -> list[Echo]:
        """For a CPI that begins so many CPIs after the start."""
        num = self.waveform.numerology
        with self._lock:
            if self._since is None:
                self._since = cpi
            targets, elapsed_s = self.targets, (cpi - self._since) * num.cpi_s
        echoes = []
        if self.leakage_db is not None:
            echoes.append(
                Echo(0, 0, 0, 10 ** (self.leakage_db / 20) * np.exp(1j * self._phases[0]))
            )
        if self._clutter:
            echoes += self._clutter(cpi)
        for first, drawn in zip(targets, self._phases[1:], strict=False):
            target = first if self.hold_range else moved(first, elapsed_s)
            doppler_hz = 2 * target.velocity_mps * num.carrier_hz / SPEED_OF_LIGHT_MPS
            phase = drawn if target.phase_rad is None else target.phase_rad
            phase += 2 * np.pi * (doppler_hz * elapsed_s % 1)
            size = 10 ** (snr_db_of(target, self.waveform, self.link) / 20)
            echoes.append(
                Echo(target.range_m, target.velocity_mps, doppler_hz, size * np.exp(1j * phase))
            )
        return echoes
