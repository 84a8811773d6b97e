"""Targets, and the link budget that turns a radar cross-section into an SNR."""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .anatomy import BODIES
from .checks import choice, flag, real, shown, store_fields, whole
from .layout import Layout
from .numerology import SPEED_OF_LIGHT_MPS
from .waveform import Waveform

_BOLTZMANN_J_PER_K = 1.380649e-23
_REFERENCE_TEMPERATURE_K = 290.0
MAX_TARGETS = 1000
SNR_LIMIT_DB = 200
_MOST_PARTS = 32
MOST_RANGE_M, MOST_MPS = 1e7, 1e5


class CrossSection(NamedTuple):
    """The mean in dB over 1 m^2, and the deviation of a log-normal spread in dB."""

    mean_dbsm: float
    spread_db: float


#: From 3GPP TR 38.901, section 7.9. An AGV is an automated guided vehicle.
RCS_CLASSES = {
    "small-uav": CrossSection(-12.81, 3.74),
    "large-uav": CrossSection(-5.85, 2.50),
    "human": CrossSection(-1.37, 3.94),
    "vehicle": CrossSection(11.25, 3.41),
    "agv": CrossSection(-4.25, 2.51),
}


@dataclass(frozen=True)
class Part:
    """A further scatterer on a target: a limb, a wheel, a rotor, or the far end of a car.

    peak_speed_mps: in m/s. Its velocity is the target's plus this times a cosine. 0 is rigid.
    frequency_hz: of that swing or rotation, in Hz.
    level_db: its power in dB against the target's own.
    offset_m: how far behind the target it lies, in m.
    count: so many alike, spread evenly over the cycle: 2 for legs.
    blade: it is a rod that turns about one end, and flashes. `peak_speed_mps` is its tip's.
    phase_rad: of the cosine at the start, in radians.
    """

    peak_speed_mps: float = 0.0
    frequency_hz: float = 1.0
    level_db: float = -10.0
    offset_m: float = 0.0
    count: int = 1
    blade: bool = False
    phase_rad: float = 0.0

    def __post_init__(self) -> None:
        store_fields(
            self,
            peak_speed_mps=real("peak_speed_mps", self.peak_speed_mps, 0, 1e3),
            frequency_hz=real("frequency_hz", self.frequency_hz, 1e-3, 1e4),
            level_db=real("level_db", self.level_db, -100, 100),
            offset_m=real("offset_m", self.offset_m, -1e3, 1e3),
            count=whole("count", self.count, 1, 16),
            blade=flag("blade", self.blade),
            phase_rad=real("phase_rad", self.phase_rad, -1e6, 1e6),
        )


@dataclass(frozen=True)
class Target:
    """A target. Give one of `snr_db`, `rcs_m2` and `rcs_class`; a `body` needs none of them.

    range_m, angle_deg: where it is at the middle of the first CPI that has it, in m and in degrees
        from broadside.
    velocity_mps: in m/s, toward the radar.
    snr_db: per sensing element and antenna.
    rcs_m2: its radar cross-section in m^2.
    phase_rad: in radians; by default it is drawn from the channel's seed.
    lateral_mps: in m/s, across the first line of sight, toward positive angles.
    acceleration_mps2: in m/s^2, along the first line of sight, toward the radar.
    rcs_class: "human", "vehicle", "small-uav", "large-uav" or "agv". The cross-section is then
        3GPP's, and fades as that says.
    parts: up to 32 `Part` values, or dicts of their fields.
    body: "car", "walker", "cyclist" or "drone", in place of a point and its parts. It heads where
        it moves. The range is its centre's, and the strength is that of all of it: by default its
        class's cross-section.
    """

    range_m: float
    velocity_mps: float = 0.0
    snr_db: float | None = None
    rcs_m2: float | None = None
    phase_rad: float | None = None
    angle_deg: float = 0.0
    lateral_mps: float = 0.0
    acceleration_mps2: float = 0.0
    rcs_class: str | None = None
    parts: Any = ()
    body: str | None = None

    def __post_init__(self) -> None:
        if self.body is not None:
            choice("body", self.body, BODIES)
            if self.parts:
                raise ValueError("a body has parts of its own; give either body or parts")
        given = 3 - [self.snr_db, self.rcs_m2, self.rcs_class].count(None)
        if given > 1 or not (given or self.body):
            raise ValueError("a target needs either snr_db or rcs_m2 or rcs_class, and only one")
        if self.rcs_class is not None:
            choice("rcs_class", self.rcs_class, RCS_CLASSES)
        limits = {
            "snr_db": (-SNR_LIMIT_DB, SNR_LIMIT_DB),
            "rcs_m2": (1e-12, 1e12),
            "phase_rad": (-1e6, 1e6),
        }
        for name, (least, most) in limits.items():
            if getattr(self, name) is not None:
                store_fields(self, **{name: real(name, getattr(self, name), least, most)})
        store_fields(
            self,
            range_m=real("range_m", self.range_m, 0, MOST_RANGE_M),
            velocity_mps=real("velocity_mps", self.velocity_mps, -MOST_MPS, MOST_MPS),
            angle_deg=real("angle_deg", self.angle_deg, -90, 90),
            lateral_mps=real("lateral_mps", self.lateral_mps, -MOST_MPS, MOST_MPS),
            acceleration_mps2=real("acceleration_mps2", self.acceleration_mps2, -1e4, 1e4),
            parts=_checked_parts(self.parts),
        )


def _checked_parts(parts: Any) -> tuple[Part, ...]:
    listed = [parts] if isinstance(parts, Part | dict) else parts or []
    if not (
        isinstance(listed, list | tuple)
        and len(listed) <= _MOST_PARTS
        and all(isinstance(part, Part | dict) for part in listed)
    ):
        raise ValueError(
            f"parts is {shown(parts)}; it must be a list of at most {_MOST_PARTS} Part values"
        )
    return tuple(Part(**part) if isinstance(part, dict) else part for part in listed)


@dataclass(frozen=True)
class Link:
    """The terms of the radar equation. The power is shared by all elements of a symbol.

    tx_power_w: the transmitted power, in W.
    tx_gain_db, rx_gain_db: each antenna's gain, in dBi.
    noise_figure_db: the receiver's, in dB.
    """

    tx_power_w: float = 0.1
    tx_gain_db: float = 20.0
    rx_gain_db: float = 20.0
    noise_figure_db: float = 10.0

    def __post_init__(self) -> None:
        store_fields(
            self,
            tx_power_w=real("tx_power_w", self.tx_power_w, 1e-15, 1e9),
            tx_gain_db=real("tx_gain_db", self.tx_gain_db, -100, 100),
            rx_gain_db=real("rx_gain_db", self.rx_gain_db, -100, 100),
            noise_figure_db=real("noise_figure_db", self.noise_figure_db, 0, 100),
        )


def class_of(target: Target) -> str | None:
    """That of its cross-section, unless its strength is given."""
    if target.body and target.snr_db is None and target.rcs_m2 is None:
        return target.rcs_class or BODIES[target.body].rcs_class
    return target.rcs_class


def lossless_snr_db(waveform: Waveform, link: Link) -> float:
    """Of a path that loses nothing between two isotropic antennas."""
    thermal_w = _BOLTZMANN_J_PER_K * _REFERENCE_TEMPERATURE_K * waveform.numerology.spacing_hz
    gains_db = link.tx_gain_db + link.rx_gain_db - link.noise_figure_db
    return 10 * math.log10(link.tx_power_w / waveform.power_per_symbol / thermal_w) + gains_db


def snr_db_of(target: Target, waveform: Waveform, link: Link) -> float:
    """On average, where the target fades."""
    if target.snr_db is not None:
        return target.snr_db
    rcs_m2 = target.rcs_m2 or 10 ** (RCS_CLASSES[str(class_of(target))].mean_dbsm / 10)
    wavelength_m = SPEED_OF_LIGHT_MPS / waveform.numerology.carrier_hz
    # The equation is for the far field, and would be infinite as a target passes 0 m.
    range_m = max(target.range_m, wavelength_m)
    path_db = 10 * math.log10(wavelength_m**2 * rcs_m2 / ((4 * math.pi) ** 3 * range_m**4))
    return min(lossless_snr_db(waveform, link) + path_db, SNR_LIMIT_DB)


def course(target: Target, elapsed_s: Any) -> tuple[Any, Any]:
    """Its position and its velocity so much later, in the plane of the array. The real axis is
    the first line of sight, and the imaginary one points toward positive angles."""
    velocity = complex(-target.velocity_mps, target.lateral_mps)
    change = -target.acceleration_mps2 * elapsed_s
    return target.range_m + (velocity + change / 2) * elapsed_s, velocity + change


def moved(target: Target, elapsed_s: float) -> Target:
    """The target later on, as the radar sees it. One that reaches the radar passes it, and
    recedes. A line of antennas sees what is behind it as the mirror image in front."""
    position, velocity = course(target, elapsed_s)
    outward = position / abs(position) if position else 1
    velocity /= outward
    bearing = outward * cmath.exp(1j * math.radians(target.angle_deg))
    return replace(
        target,
        range_m=min(abs(position), MOST_RANGE_M),
        velocity_mps=min(max(-velocity.real, -MOST_MPS), MOST_MPS) + 0.0,
        angle_deg=math.degrees(math.atan2(bearing.imag, abs(bearing.real))),
        lateral_mps=min(max(velocity.imag, -MOST_MPS), MOST_MPS) * math.copysign(1, bearing.real),
    )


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
            " alias, unless it crosses enough range cells for refined to tell"
        )
    if (
        layout.array
        and abs(math.sin(math.radians(target.angle_deg))) > layout.array.widest_sine + 1e-3
    ):
        notes.append(
            f"{where} is beyond the unambiguous angle of "
            f"{math.degrees(math.asin(layout.array.widest_sine)):.1f} degrees: "
            "it appears at an alias"
        )
    return notes
