"""The targets over time. Both channel models read their echoes from here."""

import math
import threading
import warnings
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..model import seeded
from ..model.checks import flag, real, whole
from ..model.numerology import SPEED_OF_LIGHT_MPS, metres_per_sample
from ..model.paths import Paths
from ..model.target import (
    MAX_TARGETS,
    SNR_LIMIT_DB,
    Link,
    Target,
    class_of,
    limits_passed,
    lossless_snr_db,
    moved,
    snr_db_of,
)
from ..model.waveform import Waveform
from .clouds import Cloud, body_cloud, joined, paths_cloud
from .scatterers import Envelope, Fading, envelopes_of

MAX_DELAY_SAMPLES = 65_536
# For each body: more than it has scatterers.
_BODY_DRAWS = 32


class Scatterer(NamedTuple):
    """Range at the middle of a CPI, amplitude at its start. Noise per element has power 1.
    `sine` is that of its angle. `envelope` multiplies it, if it is no steady point."""

    range_m: float
    velocity_mps: float
    doppler_hz: float
    amplitude: complex
    sine: float = 0.0
    envelope: Envelope | None = None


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
        clutter: Callable[[float], list[Scatterer]] | None = None,
        leakage_deg: float = 0.0,
        paths: Paths | None = None,
    ) -> None:
        self.waveform, self._paths = waveform, paths
        self._rad_per_m = 4 * np.pi * waveform.numerology.carrier_hz / SPEED_OF_LIGHT_MPS
        self.set_link(link)
        self.noise = flag("noise", noise)
        self.hold_range = flag("hold_range", hold_range)
        self.seed = whole("seed", seed, 0)
        self.set_leakage_db(leakage_db)
        self._on_samples, self._clutter = on_samples, clutter
        self._leakage_sine = math.sin(math.radians(leakage_deg))
        self._fadings: dict[tuple[int, str], Fading] = {}
        self._phases = 2 * np.pi * seeded.uniform(self.seed, "phases", MAX_TARGETS + 1)
        self._draws: dict[int, np.ndarray] = {}
        self._lock = threading.Lock()
        self._warned: list[str] = []
        self._since: float | None = None
        self.set_targets(targets)

    def set_link(self, link: Link | None) -> None:
        if not isinstance(link, Link | None):
            raise ValueError(f"link is a {type(link).__name__}; it must be a Link")
        self.link = link or Link()

    def set_leakage_db(self, level_db: float | None) -> None:
        self.leakage_db = (
            None if level_db is None else real("leakage_db", level_db, -SNR_LIMIT_DB, SNR_LIMIT_DB)
        )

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

    def seed_of(self, antenna: int) -> int:
        """For what each receive channel has of its own."""
        return seeded.seed_for(self.seed, f"antenna {antenna}") if antenna else self.seed

    def rewind(self) -> None:
        with self._lock:
            self._since = None

    def power(self) -> float:
        """Of all that the first CPI reflects."""
        echoes, clouds = self.echoes(0)
        sizes = [[echo.amplitude for echo in echoes], *(cloud.amplitudes for cloud in clouds)]
        return float(np.sum(np.abs(np.concatenate(sizes)) ** 2))

    def echoes(self, cpi: float) -> tuple[list[Scatterer], list[Cloud]]:
        """For a CPI that begins so many CPIs after the start."""
        num = self.waveform.numerology
        with self._lock:
            if self._since is None:
                self._since = cpi
            targets, elapsed_s = self.targets, (cpi - self._since) * num.cpi_s
        echoes = []
        if (leakage_db := self.leakage_db) is not None:
            amplitude = 10 ** (leakage_db / 20) * np.exp(1j * self._phases[0])
            echoes.append(Scatterer(0, 0, 0, amplitude, self._leakage_sine))
        if self._clutter:
            echoes += self._clutter(cpi)
        moved_s, bodies = 0.0 if self.hold_range else elapsed_s, []
        for number, target in enumerate(targets):
            if target.body:
                bodies.append(self._body_of(number, target, moved_s, elapsed_s))
            else:
                echoes += self._echoes_of(number, target, moved_s, elapsed_s)
        clouds = [joined(bodies)] if bodies else []
        if (paths := self._paths) is not None:
            level_db = 10 * math.log10(np.sum(np.abs(paths.gains) ** 2))
            snr_db = paths.snr_db
            if snr_db is None:
                snr_db = min(lossless_snr_db(self.waveform, self.link) + level_db, SNR_LIMIT_DB)
            scale = 10 ** ((snr_db - level_db) / 20)
            clouds.append(paths_cloud(paths, scale, moved_s, elapsed_s, self._rad_per_m))
        return echoes, clouds

    def _amplitude(self, number: int, target: Target, elapsed_s: float) -> complex:
        phase = self._phases[number + 1] if target.phase_rad is None else target.phase_rad
        snr_db = snr_db_of(target, self.waveform, self.link)
        if (kind := class_of(target)) is not None:
            if (number, kind) not in self._fadings:
                self._fadings[number, kind] = Fading(kind, self.seed, number)
            snr_db += self._fadings[number, kind].gain_db(elapsed_s)
        return 10 ** (snr_db / 20) * np.exp(1j * phase)

    def _body_of(self, number: int, first: Target, moved_s: float, elapsed_s: float) -> Cloud:
        if number not in self._draws:
            self._draws[number] = seeded.uniform(self.seed, f"body {number}", _BODY_DRAWS)
        amplitude = self._amplitude(number, moved(first, moved_s), elapsed_s)
        amplitude *= np.exp(1j * self._rad_per_m * first.velocity_mps * (elapsed_s - moved_s))
        return body_cloud(first, amplitude, self._draws[number], moved_s, elapsed_s)

    def _echoes_of(
        self, number: int, first: Target, moved_s: float, elapsed_s: float
    ) -> list[Scatterer]:
        num = self.waveform.numerology
        wavelength_m = SPEED_OF_LIGHT_MPS / num.carrier_hz
        target = moved(first, moved_s)
        # The phase goes on turning with the velocity, also where the range is held.
        nearer_m = first.range_m - target.range_m + target.velocity_mps * (elapsed_s - moved_s)
        nearer_m -= (target.velocity_mps - first.velocity_mps) * num.cpi_s / 2
        turn = np.exp(2j * np.pi * (2 * nearer_m / wavelength_m % 1))
        steady = (
            target.velocity_mps,
            2 * target.velocity_mps / wavelength_m,
            self._amplitude(number, target, elapsed_s) * turn,
            math.sin(math.radians(target.angle_deg)),
        )
        return [
            Scatterer(max(target.range_m + offset_m, 0), *steady, envelope)
            for offset_m, envelope in envelopes_of(first, moved_s, elapsed_s, wavelength_m).items()
        ]


def at_antenna(echo: Scatterer, position_m: float, carrier_hz: float) -> Scatterer:
    """The echo's way back is shorter there, which is half as much in range."""
    shorter_m = position_m * echo.sine
    turn = np.exp(2j * np.pi * shorter_m * carrier_hz / SPEED_OF_LIGHT_MPS)
    return echo._replace(range_m=echo.range_m - shorter_m / 2, amplitude=echo.amplitude * turn)
