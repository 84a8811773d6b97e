"""Targets, and the link budget that turns a radar cross-section into an SNR."""

import math
from dataclasses import dataclass, replace

from .checks import real, settle
from .layout import Layout
from .numerology import SPEED_OF_LIGHT_MPS
from .waveform import Waveform

_BOLTZMANN_J_PER_K = 1.380649e-23
_REFERENCE_TEMPERATURE_K = 290.0
MAX_TARGETS = 1000
SNR_LIMIT_DB = 200


@dataclass(frozen=True)
class Target:
    """A point target. Give either `snr_db` (per sensing element) or `rcs_m2`.

    `range_m` holds at the middle of the first CPI that has the target. Positive velocity is
    approaching. The phase is drawn from the channel's seed unless `phase_rad` is given.
    """

    range_m: float
    velocity_mps: float = 0.0
    snr_db: float | None = None
    rcs_m2: float | None = None
    phase_rad: float | None = None

    def __post_init__(self) -> None:
        if (self.snr_db is None) == (self.rcs_m2 is None):
            raise ValueError("a target needs either snr_db or rcs_m2, and not both")
        limits = {
            "snr_db": (-SNR_LIMIT_DB, SNR_LIMIT_DB),
            "rcs_m2": (1e-12, 1e12),
            "phase_rad": (-1e6, 1e6),
        }
        for name, (least, most) in limits.items():
            if getattr(self, name) is not None:
                settle(self, **{name: real(name, getattr(self, name), least, most)})
        settle(
            self,
            range_m=real("range_m", self.range_m, 0, 1e7),
            velocity_mps=real("velocity_mps", self.velocity_mps, -1e5, 1e5),
        )


@dataclass(frozen=True)
class Link:
    """The terms of the radar equation. The power is shared by all elements of a symbol."""

    tx_power_w: float = 0.1
    tx_gain_db: float = 20.0
    rx_gain_db: float = 20.0
    noise_figure_db: float = 10.0

    def __post_init__(self) -> None:
        settle(
            self,
            tx_power_w=real("tx_power_w", self.tx_power_w, 1e-15, 1e9),
            tx_gain_db=real("tx_gain_db", self.tx_gain_db, -100, 100),
            rx_gain_db=real("rx_gain_db", self.rx_gain_db, -100, 100),
            noise_figure_db=real("noise_figure_db", self.noise_figure_db, 0, 100),
        )


def snr_db_of(target: Target, waveform: Waveform, link: Link) -> float:
    if target.rcs_m2 is None:
        assert target.snr_db is not None
        return target.snr_db
    num = waveform.numerology
    wavelength_m = SPEED_OF_LIGHT_MPS / num.carrier_hz
    # The equation is for the far field, and would be infinite as a target passes 0 m.
    range_m = max(target.range_m, wavelength_m)
    echo_w = link.tx_power_w * wavelength_m**2 * target.rcs_m2 / ((4 * math.pi) ** 3 * range_m**4)
    thermal_w = _BOLTZMANN_J_PER_K * _REFERENCE_TEMPERATURE_K * num.spacing_hz
    gains_db = link.tx_gain_db + link.rx_gain_db - link.noise_figure_db
    snr_db = 10 * math.log10(echo_w / waveform.power_per_symbol / thermal_w) + gains_db
    return min(snr_db, SNR_LIMIT_DB)


def moved(target: Target, elapsed_s: float) -> Target:
    """The target later on. One that reaches the radar passes it, and recedes."""
    range_m = target.range_m - target.velocity_mps * elapsed_s
    if range_m < 0:
        return replace(target, range_m=-range_m, velocity_mps=-target.velocity_mps)
    return replace(target, range_m=range_m)


def limits_passed(target: Target, layout: Layout, on_samples: bool) -> list[str]:
    """A sentence for each limit of the waveform that the target lies beyond."""
    where = f"the target at {target.range_m:g} m, {target.velocity_mps:g} m/s"
    speed_mps = layout.unambiguous_speed_mps
    notes = []
    if on_samples and target.range_m > layout.num.prefix_range_m:
        notes.append(
            f"{where} is beyond the cyclic prefix, which reaches "
            f"{layout.num.prefix_range_m:.1f} m: its echo loses power and raises the noise"
        )
    if target.range_m >= layout.unambiguous_range_m:
        notes.append(
            f"{where} is beyond the unambiguous range of "
            f"{layout.unambiguous_range_m:.1f} m: it appears at an alias"
        )
    if speed_mps is not None and abs(target.velocity_mps) >= speed_mps:
        notes.append(
            f"{where} is beyond the unambiguous speed of {speed_mps:.1f} m/s: it appears at an"
            " alias"
        )
    return notes
