"""What sensing must achieve, and whether an allocation does."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..model.ambiguity import blind_aliases
from ..model.bounds import Bound, bound_for
from ..model.checks import real, store_fields
from ..model.layout import Layout
from ..model.peak_sidelobes import Sidelobes

ERRORS = {"range_std_m": "range", "velocity_std_mps": "velocity", "angle_std_deg": "angle"}
#: The target's energy on all elements and antennas, over the noise of one. The bound holds only for
#: a target that is found: at 17 dB, 999 in 1000 pass the detector's threshold of 13 to 14 dB.
LEAST_ENERGY = 50
# Noise lifts a sidelobe of height r over the target with the chance Q(sqrt(energy (1 - r))), which
# this keeps to 3e-7.
_LEAST_LEAD = 25


@dataclass(frozen=True)
class Needs:
    """For a target of `snr_db` per element at `angle_deg`. The errors are standard deviations.
    No sidelobe may pass `sidelobe_db`, and no alias may lie, between two targets that are within
    `max_range_m` and `max_speed_mps` either way. None is no need; for those two, all of the grid's.
    """

    snr_db: float
    angle_deg: float = 0.0
    range_std_m: float | None = None
    velocity_std_mps: float | None = None
    angle_std_deg: float | None = None
    sidelobe_db: float | None = None
    max_range_m: float | None = None
    max_speed_mps: float | None = None

    def __post_init__(self) -> None:
        for name in (*ERRORS, "max_range_m", "max_speed_mps", "sidelobe_db"):
            if (value := getattr(self, name)) is not None:
                limits = (-100, 0) if name == "sidelobe_db" else (1e-12, 1e12)
                store_fields(self, **{name: real(f"--{name.replace('_', '-')}", value, *limits)})

    def energy(self, layout: Layout) -> float:
        return 10 ** (self.snr_db / 10) * layout.size * layout.antennas

    def bound(self, layout: Layout) -> Bound:
        return bound_for(layout, self.snr_db, self.angle_deg)


class Shortfall(NamedTuple):
    """The limit that stops an allocation, in words; and by about what factor it would need more
    elements, if those help at all."""

    limit: str
    factor: float = math.inf


def shortfall_but_for_sidelobes(layout: Layout, needs: Needs) -> Shortfall | None:
    spans: list[Any] = [layout.unambiguous_range_m, layout.unambiguous_speed_mps or 0]
    asked = needs.max_range_m, needs.max_speed_mps
    for span, most, words in zip(
        spans, asked, ("range is {:.5g} m", "speed is {:.5g} m/s"), strict=True
    ):
        if most is not None and span < most * (1 - 1e-9):
            return Shortfall(f"the unambiguous {words.format(span)}, and {most:g} is asked for")
    if needs.angle_std_deg and layout.array:
        widest_deg = math.degrees(math.asin(layout.array.widest_sine))
        if abs(needs.angle_deg) > widest_deg:
            return Shortfall(
                f"the unambiguous angle is {widest_deg:.3g} degrees, and the target is at "
                f"{needs.angle_deg:g}"
            )
    bound = needs.bound(layout)
    for name, what in ERRORS.items():
        most, least = getattr(needs, name), getattr(bound, name)
        if most is not None and least is None:
            lacking = "two antennas at one end" if what == "angle" else "two symbols"
            return Shortfall(f"{what} needs {lacking}")
        if most is not None and least > most:
            unit = {"range": "m", "velocity": "m/s", "angle": "degrees"}[what]
            words = f"the bound on {what} is {least:.4g} {unit}, and {most:g} is asked for"
            return Shortfall(words, (least / most) ** 2)
    if (energy := needs.energy(layout)) < LEAST_ENERGY:
        return Shortfall(
            f"the target is too faint to be found: it has {10 * math.log10(energy):.1f} dB on all "
            f"elements together, and needs {10 * math.log10(LEAST_ENERGY):.0f}",
            LEAST_ENERGY / energy,
        )
    return None


def region_of(layout: Layout, needs: Needs) -> tuple[float, float]:
    """How far two targets may lie apart in delay and in Doppler, in cycles."""
    return (
        (needs.max_range_m or math.inf) / layout.unambiguous_range_m,
        2 * (needs.max_speed_mps or math.inf) / layout.mps_per_cycle(),
    )


def shortfall(layout: Layout, needs: Needs) -> Shortfall | None:
    """None if it meets them all. The sidelobes that come of chance fall with the root of the
    elements."""
    if short := shortfall_but_for_sidelobes(layout, needs):
        return short
    if len(blind_aliases(layout)):
        return Shortfall("the transmitters' split has an alias")
    # The detector searches beyond the region too, where a sidelobe must not pass for the target.
    safe, sidelobes = 1 - _LEAST_LEAD / needs.energy(layout), Sidelobes(layout)
    limits = [(safe, (1.0, 1.0))]
    if needs.sidelobe_db is not None:
        limits.insert(0, (min(10 ** (needs.sidelobe_db / 20), safe), region_of(layout, needs)))
    for most, within in limits:
        if (height := sidelobes.highest(within, most)) > most:
            levels_db = 20 * np.log10([height, most])
            words = "a sidelobe is at {:.1f} dB, and {:.1f} is the most".format(*levels_db)
            return Shortfall(words, (height / most) ** 2)
    return None
