"""A radio's own time."""

from fractions import Fraction
from typing import NamedTuple


class DeviceTime(NamedTuple):
    """As UHD has it. One double would lose the fraction of a sample within hours."""

    seconds: int
    fraction: float

    def plus(self, samples: float, rate_hz: float) -> "DeviceTime":
        whole, fraction = divmod(Fraction(samples) / Fraction(rate_hz) + Fraction(self.fraction), 1)
        return DeviceTime(self.seconds + int(whole), float(fraction))

    def samples_since(self, other: "DeviceTime", rate_hz: float) -> float:
        return (self.seconds - other.seconds) * rate_hz + (self.fraction - other.fraction) * rate_hz
