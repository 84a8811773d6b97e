"""The least that sensing must take from a link to meet some needs.

A *ladder* is a family of allocations whose rungs take ever more. The bound falls along it, so a
bisection finds the first rung that is accurate enough, and a few more steps the first whose
sidelobes are low enough. The designed ladders draw units at random, with Dolph-Chebyshev densities
across the band and through the CPI. Those put as much toward the edges, where it lowers the bound,
as a level of sidelobes allows. The usual kinds of allocation climb ladders too.
"""

import bisect
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..model import seeded
from ..model.allocation import allocate
from ..model.checks import TooLittleError
from ..model.layout import Layout
from ..model.numerology import Numerology
from ..model.transmitters import split
from .needs import ERRORS, LEAST_ENERGY, Needs, Shortfall, shortfall, shortfall_but_for_sidelobes

DESIGNED = "designed"
# A density has so many steps. More would pile its edges into units that are not there.
_DENSITY_STEPS = 24
# The densities' own sidelobes lie so many dB below the level, which leaves the rest to chance.
_MARGINS_DB = (0.3, 1, 2.5, 5, 10)
# Where no level is asked for, in dB.
_ANY_LEVEL_DB = -1.0
# The whole checks of one ladder, and of all of a kind's. They bound the time, and are counted so
# that the answer is the same on any machine.
_CHECKS_OF_LADDER, _CHECKS_OF_KIND = 6, {DESIGNED: 26}
_USUAL_CHECKS, _SYMBOL_STEPS = 6, 4
# Only a part of a sidelobe comes of chance, so a step must go well beyond its factor.
_STRIDE = 4
# A rung within this share of one that fails is taken for the lowest.
_NEAR_ENOUGH = 0.02


class Ladder(NamedTuple):
    """`mask_at` gives (symbols, subcarriers) for each of the `rungs`, from 1. Its sidelobes are
    `likely` to be low enough from that rung on."""

    kind: str
    rungs: int
    mask_at: Callable[[int], np.ndarray]
    likely: int = 1
    #: The most that one step multiplies the rung by.
    stride: float = math.inf

    def cost_at(self, rung: int) -> int:
        return int(np.count_nonzero(self.mask_at(rung)))


class Offer(NamedTuple):
    """A ladder's cheapest rung that meets the needs; `layout` is None if none was found."""

    ladder: Ladder
    layout: Layout | None

    @property
    def cost(self) -> float:
        return self.layout.size if self.layout else math.inf


@dataclass(frozen=True, eq=False)
class Resources:
    """What the link can give: its `free` elements, (symbols, subcarriers), in whole units of
    `block` symbols by subcarriers. One transmitter sends each unit."""

    num: Numerology
    free: np.ndarray
    block: tuple[int, int] = (1, 1)
    antennas_m: Any = None
    transmitters_m: Any = None

    def touched(self, mask: np.ndarray) -> np.ndarray:
        """The units that have any of these elements."""
        for axis, size in enumerate(self.block):
            starts = np.arange(0, mask.shape[axis], size)
            mask = np.logical_or.reduceat(mask, starts, axis) if size > 1 else mask
        return mask

    def elements(self, units: np.ndarray) -> np.ndarray:
        if self.block == (1, 1):
            return units
        rows = units[:, np.arange(self.num.subcarriers) // self.block[1]]
        return np.ascontiguousarray(rows)[np.arange(self.num.symbols) // self.block[0]]

    @cached_property
    def units(self) -> np.ndarray:
        return ~self.touched(~self.free)

    def taken_by(self, mask: np.ndarray) -> np.ndarray:
        """The free units that a mask touches, as elements."""
        return self.elements(self.touched(np.broadcast_to(mask, self.free.shape)) & self.units)

    @cached_property
    def _sender(self) -> np.ndarray:
        return self.elements(split("element", self.units, len(self.transmitters_m or [0])))

    def layout(self, mask: np.ndarray) -> Layout:
        sender = self._sender if self.transmitters_m else None
        return Layout(mask, self.num, None, None, self.antennas_m, self.transmitters_m, sender)


class Designer:
    def __init__(self, resources: Resources, needs: Needs) -> None:
        """Refuses needs that all the free elements together do not meet."""
        self._resources, self._num = resources, resources.num
        if not resources.units.any():
            raise ValueError("no whole resource block is free")
        self.whole = whole = resources.layout(resources.elements(resources.units))
        if short := shortfall_but_for_sidelobes(whole, needs):
            raise ValueError(f"the needs cannot be met: with all free elements, {short.limit}")
        self.needs = replace(
            needs,
            max_range_m=needs.max_range_m or whole.unambiguous_range_m,
            max_speed_mps=needs.max_speed_mps or whole.unambiguous_speed_mps,
        )
        self._bound, self._closest = needs.bound(whole), Shortfall("too little is free")
        # The longest steps between subcarriers, and between symbols, that leave no alias.
        self._steps = [
            max(math.floor(step * (span or 0) / (most or 1) + 1e-9), 1)
            for step, span, most in (
                (whole.step, whole.unambiguous_range_m, self.needs.max_range_m),
                (whole.symbol_step, whole.unambiguous_speed_mps, self.needs.max_speed_mps),
            )
        ]

    def errors(self, mask: np.ndarray) -> tuple[int, dict[str, float]]:
        """Its elements, and its bounds as they would be if the three did not couple."""
        whole, counts = self.whole, mask.view(np.uint8)
        per_symbol, per_column = (counts.sum(axis=axis, dtype=np.int32) for axis in (1, 0))
        size = int(per_symbol.sum())
        spreads = [
            weights @ (points - weights @ points / max(size, 1)) ** 2
            for weights, points in ((per_column[whole.columns], whole.x), (per_symbol, whole.y))
        ]
        gains = np.r_[whole.spread.diagonal(), whole.size] / (np.r_[spreads, size] + 1e-30)
        bounds = {name: getattr(self._bound, name) for name in ERRORS}
        return size, {
            name: bound * math.sqrt(gain)
            for (name, bound), gain in zip(bounds.items(), gains, strict=True)
            if bound is not None
        }

    def _is_accurate(self, ladder: Ladder, rung: int) -> bool:
        size, errors = self.errors(ladder.mask_at(rung))
        return self.needs.energy(self.whole) * size / self.whole.size >= LEAST_ENERGY and all(
            error <= (getattr(self.needs, name) or math.inf) for name, error in errors.items()
        )

    def offers(self) -> dict[str, Offer]:
        """The best of each kind. The designed one is never dearer than any other."""
        kinds: dict[str, list[Ladder]] = {}
        for ladder in (*self._designed(), *self._usual()):
            kinds.setdefault(ladder.kind, []).append(ladder)
        offers = {kind: self._best_of(ladders) for kind, ladders in kinds.items()}
        offers[DESIGNED] = min(offers.values(), key=lambda offer: offer.cost)
        if offers[DESIGNED].layout is None:
            raise ValueError(
                f"no allocation was found that meets the needs: at best, {self._closest.limit}"
            )
        return offers

    def _best_of(self, ladders: list[Ladder]) -> Offer:
        starts = []
        for ladder in ladders:
            rungs = range(1, ladder.rungs + 1)
            rung = 1 + bisect.bisect_left(rungs, True, key=partial(self._is_accurate, ladder))
            if rung in rungs:
                starts.append((ladder, rung))
        starts.sort(key=lambda start: start[0].cost_at(max(start[1], start[0].likely)))
        best = Offer(starts[0][0] if starts else ladders[0], None)
        self._checks_left = _CHECKS_OF_KIND.get(best.ladder.kind, _USUAL_CHECKS)
        for ladder, rung in starts:
            if ladder.cost_at(rung) < best.cost and (
                layout := self._climbed(ladder, rung, best.cost)
            ):
                best = Offer(ladder, layout)
        return best

    def _climbed(self, ladder: Ladder, rung: int, to_beat: float) -> Layout | None:
        """From the first accurate rung: up by the shortfall's factor, then halving the rest."""
        rungs = range(1, ladder.rungs + 1)
        top = bisect.bisect_left(rungs, to_beat, key=ladder.cost_at)
        failed, best, rung = rung - 1, None, min(max(rung, ladder.likely), top)
        for _ in range(min(_CHECKS_OF_LADDER, self._checks_left)):
            self._checks_left -= 1
            layout, short = self._checked(ladder.mask_at(rung))
            if short:
                failed = rung
                if layout:
                    self._closest = min(short, self._closest, key=lambda each: each.factor)
            else:
                best, top = layout, rung
            if top - failed <= (max(_NEAR_ENOUGH * top, 1) if best else 0):
                break
            if best or not short:
                rung = math.ceil(math.sqrt(failed * top))
            else:
                rung = math.ceil(min(rung * short.factor**_STRIDE, rung * ladder.stride, top))
        return best

    def _checked(self, mask: np.ndarray) -> tuple[Layout | None, Shortfall | None]:
        try:
            layout = self._resources.layout(mask)
        except TooLittleError:
            return None, Shortfall("too little is free", 2)
        return layout, shortfall(layout, self.needs)

    def _designed(self) -> Iterator[Ladder]:
        units, level_db = self._resources.units, self.needs.sidelobe_db or _ANY_LEVEL_DB
        draws = seeded.uniform(0, "design", units.size).reshape(units.shape).astype(np.float32)
        level = 10 ** (level_db / 20)
        for margin_db in _MARGINS_DB:
            densities = (_density(units.any(axis=axis), margin_db - level_db) for axis in (1, 0))
            # Each unit is drawn as early as its density says (Pareto sampling, Rosen 1997).
            keys = np.where(units, draws / (1 - draws) / np.outer(*densities), np.inf).astype(
                np.float32
            )
            ranked = np.sort(keys[units])
            # Chance adds Rayleigh noise of 1 / sqrt(units drawn): to the density's own sidelobes
            # beside the main lobe, and by itself in all other cells.
            room = level * (1 - 10 ** (-margin_db / 20))
            likely = min(
                math.ceil(max(1 / room**2, math.log(units.size) / level**2)), ranked.size // 2
            )
            # With most of the units drawn, the density is even again. So no step may leap there.
            yield Ladder(
                DESIGNED, ranked.size, partial(self._drawn, keys, ranked), max(likely, 1), 1.6
            )

    def _drawn(self, keys: np.ndarray, ranked: np.ndarray, rung: int) -> np.ndarray:
        return self._resources.elements(keys <= ranked[rung - 1])

    def _usual(self) -> Iterator[Ladder]:
        """Their rungs count subcarriers; those of PRS count symbols."""
        num, resources = self._num, self._resources
        width, symbols = num.subcarriers, np.arange(num.symbols)[:, None]
        free = np.flatnonzero(resources.elements(resources.units).any(axis=0))
        # As `allocate` draws them.
        drawn = np.r_[free[0], free[-1], seeded.pick(0, free[1:-1], free.size)]
        most_step, most_pause = self._steps
        most_pause = min(most_pause, max(num.symbols - 1, 1))

        def marked(columns: np.ndarray, pause: int) -> np.ndarray:
            return resources.taken_by(
                (np.bincount(columns, minlength=width) > 0) & (symbols % pause == 0)
            )

        steps = np.arange(min(most_step, width - 1), 0, -1)
        kinds: dict[str, tuple[int, Callable[[int], np.ndarray]]] = {
            "comb": (steps.size, lambda rung: np.arange(free[0], width, steps[rung - 1])),
            "contiguous": (width - free[0], lambda rung: free[0] + np.arange(rung)),
            "random": (drawn.size, lambda rung: drawn[:rung]),
        }
        for pause in np.unique(np.geomspace(1, most_pause, _SYMBOL_STEPS).round().astype(int)):
            for kind, (rungs, columns_at) in kinds.items():
                yield Ladder(kind, rungs, lambda rung, at=columns_at, p=pause: marked(at(rung), p))  # type: ignore[misc]
        for comb in (2, 4, 6, 12):
            staggered = allocate(num, "prs", step=comb)

            def thinned(rung: int, own: np.ndarray = staggered) -> np.ndarray:
                return resources.taken_by(own & (symbols % (most_pause + 1 - rung) == 0))

            yield Ladder("PRS", most_pause, thinned)


def _density(is_free: np.ndarray, below_db: float) -> np.ndarray:
    """Over the span that is free, with sidelobes so far below its peak."""
    from scipy.signal.windows import chebwin

    first, last = np.flatnonzero(is_free)[[0, -1]]
    steps = min(_DENSITY_STEPS, last - first + 1)
    with warnings.catch_warnings():  # Of such a window's use for spectra.
        warnings.simplefilter("ignore")
        window = chebwin(steps, below_db)
    at = (np.arange(is_free.size) - first + 0.5) * steps // (last - first + 1)
    return window.take(at.astype(int), mode="clip").astype(np.float32)
