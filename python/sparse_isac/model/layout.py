"""The geometry of a set of measurements: their weights and times, widths and aliases."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .aliases import Steps, step_within_rows, steps_within
from .antennas import Array, Positions, checked_positions, virtual_positions
from .checks import TooLittleError
from .lattice import lattice_shape
from .numerology import (
    MAX_ELEMENTS,
    SPEED_OF_LIGHT_MPS,
    Numerology,
    metres_per_cycle,
    power_of_two_from,
    symbol_times_s,
)
from .timeline import checked_times, timeline_of
from .transmitters import Transmitters, checked_transmitters, transmitter_positions
from .weights import full_mask, normalised, sent_on

# Noise puts half the estimates of a target at 0 m just below zero. They are reported there,
# not at the far end of the span.
NEGATIVE_CELLS = 0.25
PROFILE_OVERSAMPLING = 4
# These bound the Doppler search when a few short gaps lie among long ones.
_MOST_UNITS_PER_SYMBOL, _MOST_UNITS = 64, 2**17
# An even split has as many aliases as transmitters, or a few times that on a comb.
_MOST_SPLIT_ALIASES = 64


def wrap(cycles: Any, period: Any = 1.0) -> Any:
    """The alias nearest to zero."""
    return cycles - period * np.floor(cycles / period + 0.5)


def clamp(values: Any, least: Any, most: Any) -> Any:
    """NumPy's `clip`, without its checks, which take five times as long on a few values."""
    return np.minimum(np.maximum(values, least), most)


def spread(weights: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The 2x2 sum of weights[m, k] d d^T, with d = (x[k], y[m])."""
    cross = float(np.einsum("mk,k->m", weights, x) @ y)
    return np.array([[weights.sum(0, float) @ x**2, cross], [cross, weights.sum(1, float) @ y**2]])


class Layout:
    """A weight for each element and a time for each symbol, cut down to the `columns`
    (subcarriers) that any symbol uses.

    `weights` is the power sent on each element over `mean_power`, or a mask if all are equal.
    Either way they add up to `size`, the number of elements `used`.

    Estimators count subcarriers in `positions`: from the first column, in steps of the
    columns' common spacing. Delay is then in cycles per position, and one cycle is the
    unambiguous range. Doppler is in cycles per unit of `times`, which for even symbols is one
    symbol.

    Each transmitter's elements are one of the `parts`. A *channel* is a pair of a transmit and a
    receive antenna. Estimators work on a grid for each, which `split` makes.
    """

    def __init__(
        self,
        mask: Any,
        num: Numerology,
        sent: Any = None,
        times_s: Any = None,
        antennas_m: Any = None,
        transmitters_m: Any = None,
        transmitter: Any = None,
    ) -> None:
        """The arguments are those of `si.crlb`."""
        self.antennas_m = checked_positions(antennas_m, num.carrier_hz)
        weights = full_mask(mask, num)
        positions_m = transmitter_positions(transmitters_m, antennas_m, num.carrier_hz)
        self.transmitters = checked_transmitters(positions_m, transmitter, weights, num)
        columns = np.flatnonzero(weights.any(axis=0))
        weights = weights[:, columns]
        if sent is not None:
            weights = np.abs(sent_on(weights, columns, sent, num)) ** 2
        self._measure(
            num, columns, weights, None if times_s is None else checked_times(times_s, num)
        )

    @classmethod
    def of_powers(
        cls,
        num: Numerology,
        columns: np.ndarray,
        powers: np.ndarray,
        times_s: np.ndarray | None = None,
        like: "Layout | None" = None,
        antennas_m: Positions | None = None,
        transmitters: Transmitters | None = None,
    ) -> "Layout":
        """From (symbols, columns) powers, or a mask. Gives `like` itself if that is the same, so
        that whatever was planned for it can be used again."""
        weights, mean_power = normalised(powers)
        if like is not None and like._is(columns, weights, mean_power, times_s, transmitters):
            return like
        layout = cls.__new__(cls)
        layout.antennas_m, layout.transmitters = antennas_m, transmitters
        layout._measure(num, columns, weights, times_s, mean_power)
        return layout

    def with_powers(self, powers: np.ndarray) -> "Layout":
        """With other powers, (symbols, columns), at the same times and antennas."""
        return self.varied(powers, self._given[2], None)

    def varied(
        self, powers: np.ndarray, times_s: np.ndarray | None, like: "Layout | None"
    ) -> "Layout":
        """As `of_powers`, on these columns and antennas."""
        antennas = self.antennas_m, self.transmitters
        return Layout.of_powers(self.num, self.columns, powers, times_s, like, *antennas)

    def is_like(self, other: "Layout") -> bool:
        is_same_radio = (self.num, self.antennas_m) == (other.num, other.antennas_m)
        columns, weights, times_s = other._given
        return self is other or (
            is_same_radio
            and self._is(columns, weights, other.mean_power, times_s, other.transmitters)
        )

    def _is(
        self,
        columns: np.ndarray,
        weights: np.ndarray,
        mean_power: float,
        times_s: np.ndarray | None,
        transmitters: Transmitters | None,
    ) -> bool:
        given_columns, given_weights, given_times_s = self._given
        return (
            mean_power == self.mean_power
            and np.array_equal(times_s, given_times_s)
            and np.array_equal(columns, given_columns)
            and np.array_equal(weights, given_weights)
            and (transmitters.are(self.transmitters) if transmitters else not self.transmitters)
        )

    def _measure(
        self,
        num: Numerology,
        columns: np.ndarray,
        weights: np.ndarray,
        times_s: np.ndarray | None,
        mean_power: float | None = None,
    ) -> None:
        self.num = num
        if mean_power is None:
            weights, mean_power = normalised(weights)
        self.mean_power = mean_power
        self._given = columns, weights.copy() if weights.dtype == bool else weights, times_s
        ever = weights.any(axis=0)
        self.columns = columns[ever]
        if self.columns.size < 2:
            raise TooLittleError(
                f"mask uses {self.columns.size} subcarriers; range needs 2 or more"
            )
        self._weigh(self._given[1] if ever.all() else np.compress(ever, weights, axis=1))
        self.has_doppler = self.rows.size > 1
        self.step = int(np.gcd.reduce(np.diff(self.columns)))
        self.positions = ((self.columns - self.columns[0]) // self.step).astype(np.int32)
        ticks = self._place_in_time(symbol_times_s(num) if times_s is None else times_s)
        self.centre = (
            float(self.per_column @ self.positions) / self.size,
            float(self.per_symbol @ self.times) / self.size,
        )
        self.x = self.positions - self.centre[0]
        self.y = self.times - self.centre[1]
        self.spread = spread(self.weights, self.x, self.y)
        # A cell is the resolution of a full band, or CPI, with the same RMS width.
        self.cells = np.sqrt(self.size / (12 * np.diag(self.spread) + self.size))

        self.unambiguous_range_m = metres_per_cycle(num) / self.step
        self.unambiguous_speed_mps = self.speed_span_mps(False)
        self.range_bins = PROFILE_OVERSAMPLING * power_of_two_from(self.positions[-1] + 1)
        self._parts: tuple[Layout, ...] = ()
        #: (any, 2), in cycles: the shifts in delay and Doppler that no transmitter's own elements
        #: show. The first is none, and only the phases between the channels tell the others.
        self.split_aliases = np.zeros((1, 2))
        if self.transmitters and len(self.transmitters.positions_m) > 1:
            self._share_out(self.transmitters, ticks)

    def _weigh(self, weights: np.ndarray) -> None:
        self.weights = np.ascontiguousarray(weights)
        self.is_weighted = weights.dtype != bool
        self.used = self.weights > 0 if self.is_weighted else self.weights
        kind = float if self.is_weighted else int
        self.per_symbol = self.weights.sum(axis=1, dtype=kind)
        self.per_column = self.weights.sum(axis=0, dtype=kind)
        self.size = round(self.per_column.sum())
        self.rows, self.width = np.flatnonzero(self.per_symbol), np.count_nonzero(self.per_column)
        #: Whether all symbols that sense do so on the same subcarriers, with equal weights and
        #: from one transmitter.
        self.separable = not self.is_weighted and self.size == self.rows.size * self.width
        #: As the kernels take them: None where all elements count alike.
        self.kernel_weights = (
            None if self.separable and self.size == self.used.size else self.weights
        )

    def reweighted(self, weights: np.ndarray) -> "Layout":
        """These weights as they are, from one transmitter, on the same axes and in the same cells.
        Columns may be empty, and `size` is what the weights add up to."""
        other = copy.copy(self)
        for name in ("mask", "powers", "complex_weights", "patterns", "step_in_symbol", "array"):
            vars(other).pop(name, None)
        other.transmitters, other._parts, other.split_aliases = None, (), np.zeros((1, 2))
        other._weigh(weights)
        return other

    def _place_in_time(self, times_s: np.ndarray | None) -> np.ndarray | None:
        """Returns the ticks of the symbols that sense, if they keep to a lattice."""
        symbols, span = self.num.symbols, int(self.positions[-1]) + 1
        most_units = min(_MOST_UNITS_PER_SYMBOL * symbols, _MOST_UNITS, MAX_ELEMENTS // span)
        timeline = timeline_of(self.num, times_s, self.rows, max(most_units, 2 * symbols))
        self.time_unit_s, self.times = timeline.unit_s, timeline.times
        #: As the kernels take them: None where the symbols are evenly spaced.
        self.kernel_times = None if timeline.is_even else timeline.times
        _, self._shear, self.symbol_step = self._steps([self], timeline.ticks)
        #: Whether the times keep to a lattice, so that the Doppler axis repeats.
        self.has_aliases = timeline.ticks is not None
        self._periods = np.array([1, 1 / self.symbol_step])
        return timeline.ticks

    def _steps(self, parts: "Sequence[Layout]", ticks: np.ndarray | None) -> Steps:
        """Between elements of the same part. A target's aliases follow from them."""
        if ticks is not None and self.has_doppler:
            if len(parts) == 1 and self.size == self.rows.size * self.width:
                return Steps(1, 0, max(int(np.gcd.reduce(np.diff(ticks))), 1))
            steps = steps_within((part.used[self.rows] for part in parts), self.positions, ticks)
            if steps.time:
                return steps
            if self.kernel_times is None:  # Else only the rounded times lie on a line.
                raise TooLittleError(
                    "mask lies on one slanted line, where range and velocity cannot be told "
                    "apart; add an element off that line"
                )
        return Steps(step_within_rows((p.per_column > 0 for p in parts), self.positions), 0, 1)

    def _share_out(self, transmitters: Transmitters, ticks: np.ndarray | None) -> None:
        sender = transmitters.sender[:, self.columns]
        count = len(transmitters.positions_m)
        parts = tuple(self.reweighted(self.weights * (sender == own)) for own in range(count))
        for number, part in enumerate(parts):
            if not part.size:
                raise TooLittleError(
                    f"transmitter {number} sends nothing that senses; give it elements, or leave "
                    "its position out of transmitters_m"
                )
            if part.width < 2 or part.rows.size < min(self.rows.size, 2):
                raise TooLittleError(
                    f"transmitter {number} senses on only one "
                    f"{'subcarrier' if part.width < 2 else 'symbol'}; each needs 2 or more"
                )
        steps = self._steps(parts, ticks)
        if steps.band * steps.time > _MOST_SPLIT_ALIASES * self.symbol_step:
            raise TooLittleError(
                f"each transmitter's own elements have over {_MOST_SPLIT_ALIASES} aliases; give "
                "each more of them, at uneven steps"
            )
        self._parts, self.separable = parts, False
        self.split_aliases = steps.aliases(1 / self.symbol_step)

    @property
    def parts(self) -> "tuple[Layout, ...]":
        return self._parts or (self,)

    @property
    def repeats_each_symbol(self) -> bool:
        """Whether all symbols that sense have the same subcarriers from the same transmitters."""
        return all(part.separable and part.rows.size == self.rows.size for part in self.parts)

    @property
    def antennas(self) -> int:
        """How many receive. Each has all the elements."""
        return len(self.antennas_m) if self.antennas_m else 1

    @property
    def transmitters_m(self) -> Positions | None:
        return self.transmitters.positions_m if self.transmitters else None

    @property
    def channels(self) -> int:
        return len(self.parts) * self.antennas

    @cached_property
    def array(self) -> Array | None:
        """None with one channel."""
        if self.channels == 1:
            return None
        shares = np.repeat([part.size for part in self.parts], self.antennas)
        return Array(
            virtual_positions(self.transmitters_m, self.antennas_m), self.centre_hz, shares
        )

    @cached_property
    def centroids(self) -> np.ndarray:
        """(channels, 2): the mean of each one's x and y. Where those differ, the phases between the
        channels show delay and Doppler as well as the direction."""
        means = [
            (p.per_column @ self.x / p.size, p.per_symbol @ self.y / p.size) for p in self.parts
        ]
        return np.repeat(means, self.antennas, axis=0)

    @property
    def per_channel_column(self) -> np.ndarray:
        """(channels, columns): the weights' sums."""
        return np.repeat([part.per_column for part in self.parts], self.antennas, axis=0)

    def split(self, values: np.ndarray) -> np.ndarray:
        """Each antenna's grid, as one for each channel: zero where another transmitter sent."""
        return (
            np.concatenate([values * part.used for part in self._parts]) if self._parts else values
        )

    def by_part(self, channels: np.ndarray, axis: int = 0) -> Sequence[np.ndarray]:
        """Views of an array that has the channels along this axis."""
        return np.split(channels, len(self._parts), axis) if self._parts else (channels,)

    def of_one_antenna(self) -> "Layout":
        single = copy.copy(self)
        for name in ("array", "centroids"):
            vars(single).pop(name, None)
        single.antennas_m, single._parts = None, tuple(p.of_one_antenna() for p in self._parts)
        return single

    @cached_property
    def mask(self) -> np.ndarray:
        """The elements used, as a read-only (symbols, subcarriers) array."""
        mask = np.zeros((self.num.symbols, self.num.subcarriers), bool)
        mask[:, self.columns] = self.used
        mask.flags.writeable = False
        return mask

    @cached_property
    def powers(self) -> np.ndarray:
        """What was sent on each element, as float32 (symbols, columns)."""
        return (self.weights * self.mean_power).astype(np.float32)

    @cached_property
    def complex_weights(self) -> np.ndarray:
        """For the kernels that sum a grid."""
        return self.weights.astype(np.complex64)

    def axes(self) -> tuple[Any, ...]:
        """As the tone kernels take them."""
        return self.positions, self.kernel_times, self.centre, None

    @cached_property
    def centre_hz(self) -> float:
        """The frequency at the weights' centre. A physical echo shows the Doppler of that."""
        num = self.num
        above_carrier = self.columns[0] + self.centre[0] * self.step - num.subcarriers // 2
        centre_hz = float(num.carrier_hz + above_carrier * num.spacing_hz)
        return centre_hz if centre_hz > 0 else num.carrier_hz

    @property
    def drift_per_doppler(self) -> float:
        """How a physical echo's delay changes in each unit of time, for a Doppler of 1."""
        return -self.step * self.num.spacing_hz / self.centre_hz

    @property
    def duration_s(self) -> float:
        """From the first symbol's start to the last one's end."""
        return float(self.times[-1]) * self.time_unit_s + self.num.symbol_period_s

    @property
    def leads_per_sine(self) -> np.ndarray:
        """(antennas,): by how much delay an echo from a sine of 1 is early at each."""
        return -self.drift_per_doppler * self.array.z if self.array else np.zeros(1)

    @property
    def doppler_bins(self) -> int:
        """The rows of its map."""
        length = math.ceil(self.times[self.rows[-1]] - self.times[self.rows[0]]) + 1
        return self.lattice_shape(length)[0]

    def lattice_shape(self, length: int) -> tuple[int, int]:
        """The Doppler rows and range bins to search, in an aperture of so many symbols."""
        doppler_cell = self.cells[1] if self.has_doppler else None
        return lattice_shape(int(self.positions[-1]) + 1, length, self.cells[0], doppler_cell)

    def mps_per_cycle(self, physical: bool = False) -> float:
        """The velocity whose echo turns by one cycle in each unit of time."""
        frequency_hz = self.centre_hz if physical else self.num.carrier_hz
        return SPEED_OF_LIGHT_MPS / (2 * frequency_hz * self.time_unit_s)

    def speed_span_mps(self, physical: bool) -> float | None:
        """The unambiguous speed, either way."""
        return self.mps_per_cycle(physical) / (2 * self.symbol_step) if self.has_doppler else None

    @cached_property
    def patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct sets of columns, a row each, and how many symbols use each."""
        if self.size == self.rows.size * self.columns.size:
            return self.used[self.rows[:1]], np.array([self.rows.size])
        rows = self.used[self.rows]
        packed = np.packbits(rows, axis=1)
        keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
        _, first, repeats = np.unique(keys, return_index=True, return_counts=True)
        return rows[first], repeats

    @cached_property
    def step_in_symbol(self) -> int:
        """The common spacing of positions that share a symbol; 0 if none do."""
        return step_within_rows((self.used[row] for row in self.rows), self.positions)

    def fold(self, delay: Any, doppler: Any) -> tuple[Any, Any]:
        """The one alias that lies inside the unambiguous range and speed."""
        folded = wrap(doppler, 1 / self.symbol_step)
        delay = delay + (folded - doppler) * self._shear
        below = NEGATIVE_CELLS * float(self.cells[0])
        return (delay + below) % 1 - below, folded

    def gaps(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """First less second, in cells, between the nearest aliases of points (delay, doppler)."""
        if not self._parts:
            return self._least(first - second)
        each = self._least((first - second)[..., None, :] - self.split_aliases)
        return np.take_along_axis(
            each, (each**2).sum(axis=-1).argmin(axis=-1)[..., None, None], -2
        )[..., 0, :]

    @property
    def aliases_in_cells(self) -> tuple[list[float], float, list[list[float]]]:
        """The periods in delay and Doppler, the shear, and the split's aliases."""
        shear = self._shear * self.cells[1] / self.cells[0]
        return (
            (self._periods / self.cells).tolist(),
            shear,
            (self.split_aliases / self.cells).tolist(),
        )

    def _least(self, gap: np.ndarray) -> np.ndarray:
        if self._shear:
            gap[..., 0] += (wrap(gap[..., 1], 1 / self.symbol_step) - gap[..., 1]) * self._shear
        return wrap(gap, self._periods) / self.cells

    def alias_turns(self, shifts: np.ndarray) -> np.ndarray:
        """What each channel's amplitude is multiplied by, in a new last axis, when a target goes
        over to the alias that is `shifts` away. All of a part's elements turn alike."""
        firsts = [(-self.x[p.used[p.rows[0]].argmax()], self.y[p.rows[0]]) for p in self.parts]
        return np.exp(-2j * np.pi * shifts @ np.transpose(firsts)).repeat(self.antennas, axis=-1)

    def to_split_aliases(self, places: np.ndarray) -> np.ndarray:
        """(places, aliases, 2): the shifts to each place's, the slowest and then nearest first."""
        delays, dopplers = self.fold(*np.moveaxis(places[:, None] + self.split_aliases, -1, 0))
        order = np.lexsort((delays, np.abs(dopplers).round(9)))
        return (
            np.take_along_axis(np.dstack([delays, dopplers]), order[..., None], 1) - places[:, None]
        )

    def cells_apart(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.abs(self.gaps(first, second))

    def keep(self, grid: np.ndarray) -> np.ndarray:
        """Full grids cut down to the columns, and zero outside the mask."""
        return np.where(self.used, grid[..., self.columns], 0)
