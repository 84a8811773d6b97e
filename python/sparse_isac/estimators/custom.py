"""A user's own method, written as one function."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..model.bounds import Bound, bound_for
from ..model.checks import shown
from . import METHODS, is_built_in
from .result import Found
from .zero_fill import ZeroFill

Finder = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], Iterable[Sequence[float]]]


def add_method(name: str, find: Finder) -> None:
    """Adds an estimator to `estimate`, `OfdmRadar` and the commands that `main` runs.

    The module removes the clutter before `find` is called. Afterwards it fits each target's power,
    and gives the Cramer-Rao bound at that SNR as its standard deviations.

    name: letters, digits and hyphens. It is the `method` to ask for.
    find: called as `find(channel, weights, frequencies_hz, times_s)` for each CPI. It returns a
        `(range_m, velocity_mps)` for each target, with `angle_deg` third if it finds one.
        `channel` is complex (antennas, symbols, columns), and zero in holes. `weights` is
        (symbols, columns), the relative power that was sent on each element. `frequencies_hz` is
        (columns,), that of each subcarrier in use, and `times_s` is (symbols,).
    """
    if not (isinstance(name, str) and re.fullmatch(r"[\w-]+", name)) or is_built_in(name):
        raise ValueError(f"name is {shown(name)}; it must be a new one, of letters, digits and -")
    if not callable(find):
        raise ValueError(f"find is {shown(find)}; it must be a function")
    METHODS[name] = type("Custom", (_Custom,), {"method": name, "find": staticmethod(find)})


class _Custom(ZeroFill):
    """Its pictures are the periodogram's."""

    find: Any
    shares_detector = False

    def search(
        self, grids: np.ndarray, energy: float, least_power: float
    ) -> tuple[list[Found], bool]:
        layout, num = self.layout, self.layout.num
        if len(layout.parts) > 1:
            raise ValueError(f"the method {self.method} is for one transmit antenna")
        weights = layout.weights.astype(np.float32)
        frequencies_hz = num.carrier_hz + (layout.columns - num.subcarriers // 2) * num.spacing_hz
        channel = grids / np.where(layout.used, weights, 1)
        places = self._checked(
            self.find(channel, weights, frequencies_hz, layout.times * layout.time_unit_s)
        )
        if not len(places):
            return [], False
        powers, explained = self._fit(grids, places)
        noise = max((energy - explained) / (layout.size * layout.antennas), least_power)
        found = []
        for (range_m, velocity_mps, *angle), power in zip(places.tolist(), powers, strict=True):
            power, angle_deg = max(power, least_power, 1e-30), angle[0] if angle else None
            snr_db = 10 * math.log10(power / (noise or power) / layout.mean_power)
            error = bound_for(layout, snr_db, angle_deg or 0)
            error = error if angle else Bound(error.range_std_m, error.velocity_std_mps)
            speed = velocity_mps if layout.has_doppler else None
            found.append(Found(range_m, speed, power, noise or power, error, angle_deg=angle_deg))
        return found, False

    def _checked(self, returned: Any) -> np.ndarray:
        try:
            places = np.array(list(returned), float)
        except (TypeError, ValueError):
            places = np.zeros((1, 0))
        widths = (2, 3) if self.layout.array else (2,)
        if len(places) and not (
            places.ndim == 2 and places.shape[1] in widths and np.isfinite(places).all()
        ):
            raise TypeError(
                f"the method {self.method} returned {shown(returned)}; it must return a finite "
                "(range_m, velocity_mps) for each target, and angle_deg only with several antennas"
            )
        return places

    def _fit(self, grids: np.ndarray, places: np.ndarray) -> tuple[list[float], float]:
        """Each target's power by least squares, and the energy that they explain together."""
        layout, aperture = self.layout, self.aperture("none")
        cycles = places[:, :2] / (layout.unambiguous_range_m, layout.mps_per_cycle(self.physical))
        drifts = cycles[:, 1] * layout.drift_per_doppler * self.physical
        sums = aperture.moments(grids, np.column_stack([cycles, drifts]))[:, :, 0, 0].T
        gaps = np.pad(cycles[:, None] - cycles, ((0, 0), (0, 0), (0, 1))).reshape(-1, 3)
        gram = aperture.moments(layout.complex_weights[None], gaps)[0, :, 0, 0]
        gram = gram.reshape(len(places), -1)
        gram *= layout.size / gram[0, 0]
        amplitudes = np.linalg.lstsq(gram, sums, rcond=1e-6)[0]
        return (np.abs(amplitudes) ** 2).mean(axis=1).tolist(), float(
            np.vdot(amplitudes.ravel(), sums.ravel()).real
        )
