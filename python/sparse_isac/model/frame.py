"""The value that flows from every source of measurements to every method."""

from dataclasses import dataclass, replace

import numpy as np

from .device_time import DeviceTime
from .layout import Layout


@dataclass(frozen=True, eq=False)
class Frame:
    """One CPI.

    values: the channel, received over sent, as complex64 (antennas, symbols, layout.columns).
    layout: the weight of each element, and the time of each symbol.
    physical: the echoes came through the air or through samples. Each subcarrier then has the
        Doppler of its own frequency; in the paper's model all have that of the carrier.
    cpi, time_s: its number, and the time of its middle since the start if it is one of a series.
    device_time: that of its middle, where a radio gave one.
    zero_m: how far beyond zero delay range zero lies.
    zero_std_m, zero_std_mps: how well a receiver knows the zeros of range and velocity.
    """

    values: np.ndarray
    layout: Layout
    physical: bool = False
    cpi: int = 0
    time_s: float | None = None
    device_time: DeviceTime | None = None
    zero_m: float = 0.0
    zero_std_m: float = 0.0
    zero_std_mps: float = 0.0

    def copy(self) -> "Frame":
        """With values of its own, since an estimator overwrites them."""
        return replace(self, values=self.values.copy())

    def first_channel(self) -> "Frame":
        """What the first antenna has from the first transmitter."""
        layout, values = self.layout.of_one_antenna(), self.values[:1]
        if len(layout.parts) > 1:
            powers, times_s = layout.parts[0].powers, layout.times * layout.time_unit_s
            layout = Layout.of_powers(layout.num, layout.columns, powers, times_s)
            values = values[..., self.layout.columns.searchsorted(layout.columns)] * layout.used
        return replace(self, values=np.ascontiguousarray(values), layout=layout)
