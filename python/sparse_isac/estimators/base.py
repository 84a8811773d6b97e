"""What all estimators share: options, scaling, clutter removal and the report."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from .. import kernels
from ..model.checks import NotFiniteError, choice, flag, real, store_fields, whole
from ..model.frame import Frame
from ..model.layout import Layout
from .reference_path import BEFORE_SHARE, beyond_steady_paths, count_from_reference
from .result import Detection, Found, Result
from .search.aperture import Aperture
from .search.clutter import Clutter
from .search.memory import Memory
from .search.pursuit import Pursuit
from .search.steady_paths import Freedom, align_symbols, find_jitter, full_freedom
from .search.windows import ALIASES, WINDOWS

# Single precision leaves errors near -130 dB. Nothing this far below the input is a target.
DYNAMIC_RANGE = 1e-11
_LEAST_NOISE = 1e-15


@dataclass(frozen=True)
class Options:
    """The settings of an estimator, as `estimate()` describes them."""

    window: str | None = None
    false_alarms: float = 0.01
    remove_static: bool = False
    remove_leakage: bool = False
    max_targets: int = 32
    backend: str = "cpp"
    align: bool = False
    velocity: bool = False

    def __post_init__(self) -> None:
        if self.window is not None:
            store_fields(
                self, window=choice("window", ALIASES.get(str(self.window), self.window), WINDOWS)
            )
        store_fields(
            self,
            false_alarms=real("false_alarms", self.false_alarms, 1e-15, 100),
            remove_static=flag("remove_static", self.remove_static),
            remove_leakage=flag("remove_leakage", self.remove_leakage),
            align=flag("align", self.align),
            velocity=flag("velocity", self.velocity),
            max_targets=whole("max_targets", self.max_targets, 1, 256),
            backend=choice("backend", self.backend, kernels.BACKENDS),
        )


class Estimator:
    """Holds the plans and buffers for one layout. One thread at a time may use it.

    A method implements `search` and `picture`, and is listed in `METHODS`.
    """

    method: ClassVar[str]
    default_window: ClassVar[str] = "none"
    #: Whether its targets are the pursuit's own.
    reports_pursuit: ClassVar[bool] = False
    #: Whether it needs the phase to hold from symbol to symbol.
    is_coherent: ClassVar[bool] = True
    #: Whether its picture has a row for each velocity.
    has_map: ClassVar[bool] = True

    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout = layout
        self.options = options
        self.window = options.window or self.default_window
        self.kernels = kernels.select(options.backend)
        self.clutter = Clutter(layout, self.kernels, options.remove_static, options.remove_leakage)
        self.unambiguous_range_m = layout.unambiguous_range_m
        #: Whether the frame at hand has physical echoes.
        self.physical = False
        #: Whether a path a little before zero keeps a negative range, since zero is not fixed.
        self.is_signed = options.align
        #: Whether movers come before still echoes where not all can be reported.
        self.prefers_movers = True
        self._power, self._is_pursued = 0.0, False
        self._time_s: float | None = None
        #: For each projection that a pursuit begins with. An estimator that takes over a stream
        #: for another layout may take these over too.
        self.memories: dict[tuple[bool, int], Memory] = defaultdict(Memory)
        #: The length of a profile. It may be raised to a greater power of two.
        self.range_bins = layout.range_bins
        #: After process(..., "map"): rows of rising velocity, columns as in the profile.
        self.map = np.zeros((0, layout.range_bins), np.float32)

    def search(
        self, grids: np.ndarray, energy: float, least_power: float
    ) -> tuple[list[Found], bool]:
        """The targets above `least_power`, and whether a cap cut the search short.

        `grids` (antennas, symbols, columns) are the channel times the layout's weights, and
        `energy` is theirs under those weights.
        """
        return self._search(grids[0], energy, least_power)

    def picture(self, grids: np.ndarray, with_map: bool) -> tuple[np.ndarray, np.ndarray]:
        """The profile and the map of the grids that were searched last."""
        return self._picture(grids[0], with_map)

    # A method may define these two in their place, which get one antenna's grid.
    _search: Callable[[np.ndarray, float, float], tuple[list[Found], bool]]
    _picture: Callable[[np.ndarray, bool], tuple[np.ndarray, np.ndarray]]

    @cached_property
    def pursuit(self) -> Pursuit:
        aperture = Aperture(self.layout, "none", self.kernels)
        return Pursuit(aperture, self.clutter, self.options.false_alarms, self.options.max_targets)

    def pursued(
        self, grids: np.ndarray, energy: float, least_power: float, freedom: Freedom | None = None
    ) -> Pursuit:
        """The pursuit of this CPI, which is run once at most."""
        if not self._is_pursued:
            memory, time_s = self.memories[freedom is not None, self.clutter.degree], self._time_s
            start = memory.start(self.layout, time_s)
            self.pursuit.run(
                grids, energy, self._power or 1, least_power, self.physical, freedom, start
            )
            memory.keep(self.pursuit, time_s)
            self._is_pursued = True
        return self.pursuit

    def _steady(self, grids: np.ndarray, energy: float, first_share: float) -> float:
        """Takes out what each symbol has of its own. Returns the energy that is left.
        The first antenna, which has `first_share` of the energy, shows whether there is jitter."""
        layout, freedom = self.layout, None
        if self.options.align and energy:
            align_symbols(grids, layout)
            count_from_reference(grids, layout, self.clutter, self.kernels)
            freedom = full_freedom(layout)
        elif self.is_coherent:
            freedom = find_jitter(
                grids[0], energy * first_share, layout, self.clutter, self.kernels
            )
        if freedom is None:
            return energy
        if layout.size > layout.columns.size:
            self.clutter.degree = 0
            self.pursued(grids, energy, DYNAMIC_RANGE * self._power, freedom)
        no_tones = np.zeros((0, 3)), np.zeros(0)
        return sum(
            self.kernels.subtract_tones(grid, layout.axes(), *no_tones, layout.kernel_weights, grid)
            for grid in grids
        )

    def _signed(self, target: Found) -> Found:
        span_m = self.unambiguous_range_m
        is_before = target.range_m > (1 - BEFORE_SHARE) * span_m
        return target._replace(range_m=target.range_m - span_m * is_before)

    def completed(self, result: Result, unit_power: float) -> Result:
        """Adds what only this method knows."""
        return result

    def process(self, frame: Frame, picture: str | None = None, unit: float = 1.0) -> Result:
        """Estimates one frame of this layout, and may overwrite its values.

        `picture` is "profile" or "map" to have those made. `unit` is what a value of 1 is.
        """
        layout, grids, self.physical = self.layout, frame.values, frame.physical
        energies = [self.kernels.apply_weights(grid, layout.kernel_weights) for grid in grids]
        energy, size = sum(energies), layout.size * layout.antennas
        if not math.isfinite(energy):
            raise NotFiniteError("the CPI holds NaN or Inf")
        power = energy / size
        if power and not 1e-12 < power < 1e9:  # Sums of squares must fit a float.
            grids[:] = grids.astype(complex) / math.sqrt(power)
            unit, energy, power = unit * math.sqrt(power), size, 1.0
        self._power, self._is_pursued, self._time_s = power, False, frame.time_s
        self.clutter.reset()
        energy = self._steady(grids, energy, energies[0] / (sum(energies) or 1))
        steady = self.clutter.mean(grids) if self.options.align else None
        if not (self._is_pursued and self.reports_pursuit and self.options.remove_static):
            self._is_pursued = False
            self.clutter.reset()
            energy = self.clutter.remove(grids, energy)
        found, truncated = self.search(grids, energy, DYNAMIC_RANGE * power)
        if steady is not None:
            found = beyond_steady_paths(found, steady, layout)
        most = self.options.max_targets
        found.sort(key=lambda target: (target.is_still and self.prefers_movers, -target.power))
        kept = sorted(found[:most], key=lambda target: -target.power)
        if self.is_signed:
            kept = [self._signed(target) for target in kept]
        result = Result(
            self.method,
            [_detection(target, frame, unit, _LEAST_NOISE * power) for target in kept],
            self.unambiguous_range_m,
            layout.speed_span_mps(frame.physical)
            if self.is_coherent or self.options.velocity
            else None,
            truncated or len(found) > most,
            np.empty(0),
            np.empty(0),
            time_s=frame.time_s,
            duration_s=layout.duration_s,
            device_time=frame.device_time,
        )
        if picture is None:
            return result
        profile, self.map = self.picture(grids, picture == "map")
        if unit != 1 and picture == "map":
            self.map *= unit**2
        range_m = np.arange(profile.size) * (self.unambiguous_range_m / profile.size)
        result = replace(result, range_m=range_m, power=profile.astype(float) * unit**2)
        return self.completed(result, unit**2)


def _detection(found: Found, frame: Frame, unit: float, least_noise: float) -> Detection:
    # The methods give the noise of an element of mean power; the SNR is for one of unit power.
    noise = max(found.noise, least_noise) * frame.layout.mean_power
    range_std_m, speed_std = found.error.range_std_m, found.error.velocity_std_mps
    deviations = [math.hypot(range_std_m, frame.zero_std_m), None, found.error.angle_std_deg]
    crossed = 0.0
    if speed_std is not None:
        deviations[1] = math.hypot(speed_std, frame.zero_std_mps)
        crossed = found.correlation * range_std_m * speed_std
    known = [deviation for deviation in deviations if deviation is not None]
    covariance = tuple(
        tuple(own**2 if i == j else crossed if i + j == 1 else 0.0 for j in range(len(known)))
        for i, own in enumerate(known)
    )
    return Detection(
        range_m=float(found.range_m) - frame.zero_m,
        velocity_mps=None if found.velocity_mps is None else float(found.velocity_mps),
        power_db=10 * math.log10(found.power) + 20 * math.log10(unit),
        snr_db=10 * math.log10(found.power / noise),
        range_std_m=known[0],
        velocity_std_mps=deviations[1],
        angle_deg=found.angle_deg,
        angle_std_deg=deviations[2],
        covariance=covariance,
    )
