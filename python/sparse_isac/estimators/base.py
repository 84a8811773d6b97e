"""What all estimators share: options, scaling, clutter removal and the report."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from .. import kernels
from ..model.checks import NotFiniteError, choice, flag, real, store_fields, whole
from ..model.frame import Frame
from ..model.layout import Layout
from .clutter import Clutter
from .coloured_noise import NoiseFloor
from .map.aperture import Aperture
from .map.plans import Plans
from .map.windows import ALIASES, WINDOWS
from .patches.detector import Detector
from .reference_path import BEFORE_SHARE, above_own_range, beyond_steady_paths, count_from_reference
from .result import Detection, Found, Result
from .scene import Scene
from .steady_paths import SymbolErrors, align_symbols, all_symbol_errors, find_cpe

# Single precision leaves errors near -130 dB. Nothing this far below the input is a target.
DYNAMIC_RANGE = 1e-11
_LEAST_NOISE = 1e-15
# In extents, from a body's centre. That wanders, so its wheels may lie beyond its half.
_PART_REACH = 0.75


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
    fastest_mps: float = 70.0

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
            fastest_mps=real("fastest_mps", self.fastest_mps, 0, 1e5),
            max_targets=whole("max_targets", self.max_targets, 1, 256),
            backend=choice("backend", self.backend, kernels.BACKENDS),
        )


class Estimator:
    """Holds the plans and buffers for one layout. One thread at a time may use it.

    A method implements `search` and `picture`, and is listed in `METHODS`.
    """

    method: ClassVar[str]
    default_window: ClassVar[str] = "none"
    #: Whether the detector's targets are its own where that must run to steady the symbols.
    shares_detector: ClassVar[bool] = False
    #: Whether it needs the phase to hold from symbol to symbol.
    is_coherent: ClassVar[bool] = True
    #: Whether its picture has a row for each velocity.
    has_map: ClassVar[bool] = True

    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout = layout
        self.options = options
        self.window = options.window or self.default_window
        self.kernels = kernels.select(options.backend)
        self._plans = Plans()
        self.clutter = Clutter(layout, self.kernels, options.remove_static, options.remove_leakage)
        self.unambiguous_range_m = layout.unambiguous_range_m
        #: Whether the frame at hand has physical echoes.
        self.physical = False
        #: Whether a path a little before zero keeps a negative range, since zero is not fixed.
        self.is_signed = options.align
        #: Whether to report the paths in a body one by one, and still ones on a par with movers.
        self.lists_paths = False
        #: Whether to measure how the noise varies, which a radio of our own leaves white.
        self.measures_floor = False
        #: The length of a profile. It may be raised to a greater power of two.
        self.range_bins = layout.range_bins
        #: After process(..., "map"): rows of rising velocity, columns as in the profile.
        self.map = np.zeros((0, layout.range_bins), np.float32)

    def search(
        self, grids: np.ndarray, energy: float, least_power: float
    ) -> tuple[list[Found], bool]:
        """The targets above `least_power`, and whether a cap cut the search short.

        `grids` (channels, symbols, columns) are the channel times the layout's weights, and
        `energy` is theirs under those weights.
        """
        return self._search(grids[0], energy, least_power)

    def picture(self, grids: np.ndarray, with_map: bool) -> tuple[np.ndarray, np.ndarray]:
        """The profile and the map of the grids that were searched last."""
        return self._picture(grids[0], with_map)

    def rest(self, grids: np.ndarray) -> np.ndarray:
        """The grids that were searched last, less the targets if this method has fitted them."""
        return grids

    # A method may define these two in their place, which get one antenna's grid.
    _search: Callable[[np.ndarray, float, float], tuple[list[Found], bool]]
    _picture: Callable[[np.ndarray, bool], tuple[np.ndarray, np.ndarray]]

    def aperture(self, window: str, is_rough: bool = False) -> Aperture:
        return Aperture(self.layout, window, self.kernels, is_rough, self._plans)

    def on(self, layout: Layout) -> "Estimator":
        """The estimator for another layout. It takes over this one's plans, and so replaces it."""
        if layout is self.layout:
            return self
        other = type(self)(layout, self.options)
        other._plans, other.range_bins = Plans(self._plans), self.range_bins
        return other

    @cached_property
    def detector(self) -> Detector:
        options = self.options
        aperture = self.aperture("none", is_rough=True)
        return Detector(
            aperture, self.clutter, options.false_alarms, options.max_targets, options.fastest_mps
        )

    def detect(
        self,
        grids: np.ndarray,
        energy: float,
        least_power: float,
        errors: SymbolErrors | None = None,
        slow_cells: float | None = None,
    ) -> tuple[list[Found], bool]:
        """As `search`, by fitting patches. The last two arguments are those of `Detector.run`."""
        detector = self.detector
        detector.run(grids, energy, least_power, errors, slow_cells)
        self.scene = Scene(detector, self.physical, self.lists_paths)
        return self.scene.targets, detector.truncated

    def _symbol_errors(self, grids: np.ndarray, first_energy: float) -> SymbolErrors | None:
        """What each symbol has of its own. The first channel shows whether there is jitter."""
        layout = self.layout
        if self.options.align and first_energy:
            align_symbols(grids, layout)
            count_from_reference(grids, layout.parts[0], self.clutter.parts[0], self.kernels)
            return all_symbol_errors(layout)
        if self.is_coherent:
            return find_cpe(
                grids[0], first_energy, layout.parts[0], self.clutter.parts[0], self.kernels
            )
        return None

    def _energy_of(self, grids: np.ndarray) -> float:
        layout, no_tones = self.layout, (np.zeros((0, 3)), np.zeros(0))
        return sum(
            self.kernels.subtract_tones(grid, layout.axes(), *no_tones, layout.kernel_weights, grid)
            for grid in grids
        )

    def _signed(self, target: Found) -> Found:
        span_m = self.unambiguous_range_m
        is_before = target.range_m > (1 - BEFORE_SHARE) * span_m
        return target._replace(range_m=target.range_m - span_m * is_before)

    def _speed_span_mps(self) -> float | None:
        layout, span_mps = self.layout, self.layout.speed_span_mps(self.physical)
        if self.is_coherent or span_mps is None:
            return span_mps
        # Without the phases between the transmitters, their split's aliases remain.
        aliases = np.unique(layout.split_aliases[:, 1]).size
        return span_mps / aliases if self.options.velocity else None

    def completed(self, result: Result, unit_power: float) -> Result:
        """Adds what only this method knows."""
        return result

    def process(self, frame: Frame, picture: str | None = None, unit: float = 1.0) -> Result:
        """Estimates one frame of this layout, and may overwrite its values.

        `picture` is "profile" or "map" to have those made. `unit` is what a value of 1 is.
        """
        layout, self.physical = self.layout, frame.physical
        grids = layout.split(frame.values)
        energies = [self.kernels.apply_weights(grid, layout.kernel_weights) for grid in grids]
        energy, size = sum(energies), layout.size * layout.antennas
        if not math.isfinite(energy):
            raise NotFiniteError("the CPI holds NaN or Inf")
        power = energy / size
        if power and not 1e-12 < power < 1e9:  # Sums of squares must fit a float.
            grids[:] = grids.astype(complex) / math.sqrt(power)
            unit, energy, power = unit * math.sqrt(power), size, 1.0
        self.clutter.reset()
        #: Of the frame at hand, per element.
        self.power = power
        least_power, searched = DYNAMIC_RANGE * power, None
        errors = self._symbol_errors(grids, energies[0] / (sum(energies) or 1) * energy)
        if self.options.align:
            energy = self._energy_of(grids)
        if errors and layout.size > self.clutter.columns:
            searched = self.detect(grids, energy, least_power, errors)
        steady = (
            self.clutter.parts[0].mean(layout.by_part(grids)[0]) if self.options.align else None
        )
        measures_floor = self.measures_floor and NoiseFloor.can_measure(layout)
        if picture or measures_floor or not (searched and self.shares_detector):
            if searched:
                self.detector.remove_cpe()
                self.clutter.reset()
                energy = self._energy_of(grids)
            energy = self.clutter.remove(grids, energy)
        if not (searched and self.shares_detector):
            searched = self.search(grids, energy, least_power)
        found, truncated = searched
        if measures_floor and found and self.is_coherent:
            rest = self.rest(grids)
            floor = NoiseFloor(rest[0], layout, rest is not grids)
            # Without noise, what is left is rounding.
            if floor.is_coloured and min(target.noise for target in found) > least_power:
                found = floor.judged(found, self.detector.finder.threshold, frame.physical)
        if steady is not None:
            found = beyond_steady_paths(found, steady, layout.parts[0])
            if self.measures_floor and self.is_coherent:
                first = layout.by_part(grids)[0], layout.parts[0]
                found = above_own_range(found, *first, self.detector.finder.threshold)
        most = self.options.max_targets
        if len(found) > most:
            found = sorted(found, key=partial(_rank, found, self.lists_paths))
        kept = sorted(found[:most], key=lambda target: -target.power)
        if self.is_signed:
            kept = [self._signed(target) for target in kept]
        result = Result(
            self.method,
            [_detection(target, frame, unit, _LEAST_NOISE * power) for target in kept],
            self.unambiguous_range_m,
            self._speed_span_mps(),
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


def _rank(found: list[Found], lists_paths: bool, target: Found) -> tuple[bool, bool, float]:
    """Who gets a place first: movers, and of those all that lie on no stronger moving body."""
    is_part = any(
        other.power > target.power
        and not other.is_still
        and abs(other.range_m - target.range_m) < other.range_extent_m * _PART_REACH
        for other in found
    )
    return target.is_still and not lists_paths, is_part, -target.power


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
    covariance = [[0.0] * len(known) for _ in known]
    for i, deviation in enumerate(known):
        covariance[i][i] = deviation**2
    if speed_std is not None:
        covariance[0][1] = covariance[1][0] = crossed
    return Detection(
        range_m=float(found.range_m) - frame.zero_m,
        velocity_mps=None if found.velocity_mps is None else float(found.velocity_mps),
        power_db=10 * math.log10(found.power) + 20 * math.log10(unit),
        snr_db=10 * math.log10(found.power / noise),
        range_std_m=known[0],
        velocity_std_mps=deviations[1],
        angle_deg=found.angle_deg,
        angle_std_deg=deviations[2],
        covariance=tuple(map(tuple, covariance)),
        range_extent_m=found.range_extent_m,
        velocity_extent_mps=None if found.velocity_mps is None else found.velocity_extent_mps,
        acceleration_mps2=found.acceleration_mps2,
    )
