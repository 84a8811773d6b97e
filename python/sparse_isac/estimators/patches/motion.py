"""Peaks of targets that cross cells during a long CPI.

A target that walks across range cells is spread over the map. So the map is made again for a few
walks, as a keystone transform with each Doppler ambiguity would be. Under uneven times the aliases
differ, so each has maps of its own. A target that accelerates is spread along Doppler, as far as
to make a ridge. It is gathered by trying a few chirps on its peak.
"""

import math
from functools import cached_property
from itertools import product, repeat
from typing import NamedTuple

import numpy as np

from ...model.layout import clamp, wrap
from ..map.peaks import PeakFinder
from ..symbol_sums import symbol_sums
from .basis import CHIRP, DELAY, DOPPLER, WALK, Basis

# Half-way between two walks, or two chirps, a target loses 2.6 dB, or 0.2 dB.
_WALK_STEP_CELLS, _CHIRP_STEP_CELLS = 3.0, 2.0
#: Either way. They bound the time that a very long CPI takes.
MOST_WALK_CELLS, MOST_CHIRP_CELLS, MOST_UNEVEN_ALIASES = 48, 64, 8
# An alias that keeps this share of a target's amplitude loses 1 dB, and needs no map of its own.
_SAME_ALIAS_HEIGHT = 0.9
# Peaks with this share of all at their range are no aliases, and are fitted before any is sought.
_PURE_SHARE = 0.92
#: In noise powers: what an alias must explain beyond the slowest.
ALIAS_PENALTY = 12
# In m/s^2: a little beyond a car's hardest braking.
_HARDEST_MPS2 = 12.0
# A row half-way between two courses belongs to both.
_HALF = 0.503
# The other courses together may add this share to the false alarms.
_ALARM_SHARE = 0.1
# A carrier that walks costs passes, and one that chirps mimics two targets. So below these, in
# cells, a patch's coefficients take the motion.
_LEAST_WALK, _LEAST_CHIRP = 0.5, 1.0
# In power. Gathering a chirp of n cells gains about n / 1.8, and 1.25 for n = 2. A peak that gains
# far less than that is several echoes, which a chirp only sweeps over.
_LEAST_GAIN, _GAIN_PER_CELL = 1.12, 0.35
# In cells. A shorter chirp makes no ridge. Phase noise gains as much in 1 ridge of 5000.
_RIDGE_CHIRP = 12
# Among more chirps than so few symbols tell apart, one would fit anything.
_SQUARED_SYMBOLS_PER_CELL = 16


class _Course(NamedTuple):
    """A map is for targets that walk so many cells, and lie so many spans from its `rows`."""

    walk: float
    turns: int
    rows: np.ndarray


class MotionSearch:
    def __init__(self, basis: Basis, finder: PeakFinder, fastest_mps: float) -> None:
        self._basis, self._finder, layout = basis, finder, basis.layout
        cell_mps, per_doppler = basis.cell_mps, basis.walk_per_doppler
        #: In Doppler cells.
        self.fastest = min(fastest_mps / cell_mps, MOST_WALK_CELLS / abs(per_doppler))
        self._courses = [own for own in self._planned() if own.rows.any()] * layout.has_doppler
        hardest = _HARDEST_MPS2 * layout.time_unit_s / layout.cells[1] / cell_mps
        self._hardest = min(
            hardest, MOST_CHIRP_CELLS, layout.rows.size**2 / _SQUARED_SYMBOLS_PER_CELL
        )

    def peaks(
        self, grids: np.ndarray, most: int, rows: np.ndarray | None, share: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Their carriers and their energies in a beam, strongest first, in these Doppler rows of
        the grids that the finder has loaded. `share` is that of `PeakFinder.find`."""
        found = [self._found(self._finder, grids, most, rows, share)]
        has_turns = rows is not None and any(own.turns for own in self._courses)
        is_plain = has_turns and self._are_pure(grids, *found[0])
        for walk, turns, own in self._courses:
            if (searched := own if rows is None else own & rows).any() and not (turns and is_plain):
                found.append(self._found_on(_Course(walk, turns, searched), grids, most))
        carriers, energies = map(np.concatenate, zip(*found, strict=True))
        if len(found) == 1 and not carriers[:, CHIRP].any():
            return carriers, energies
        turns = np.rint(carriers[:, DOPPLER] / self._basis.alias_cells)
        order = np.argsort(ALIAS_PENALTY * self._finder.noise * (turns != 0) - energies)
        carriers, energies, turns = carriers[order], energies[order], turns[order]
        # On another course, a target is spread over so many rows, and has sidelobes in all ranges.
        smears = np.abs(carriers[:, None, WALK:] - carriers[:, WALK:]).sum(axis=2)
        gaps = np.abs(self._basis.gaps(carriers, carriers)[..., DOPPLER]) - smears / 2 - 1
        is_other = (smears > 0) | (turns != turns[:, None])
        lobes = self._finder.sidelobes_beyond(gaps) ** 2 * energies * is_other
        is_own = energies > np.tril(lobes).max(axis=1, initial=0)
        return carriers[is_own], energies[is_own]

    def _series(self, grids: np.ndarray, carriers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(channels, symbols, peaks): each symbol's sum at these delays; and each one's energy."""
        basis, layout = self._basis, self._basis.layout
        in_band = np.exp(-2j * np.pi * np.outer(carriers[:, DELAY], basis.band.points))
        series = np.array([symbol_sums(basis.kernels, grid, in_band) for grid in grids])
        per_symbol = np.maximum(layout.per_symbol, 1e-30) / len(layout.parts)
        return series, 1 / per_symbol @ (np.abs(series) ** 2).sum(axis=0)

    def _are_pure(self, grids: np.ndarray, carriers: np.ndarray, energies: np.ndarray) -> bool:
        """Whether each peak holds more of what lies at its range than an alias could."""
        return bool(
            energies.size and (energies > _PURE_SHARE * self._series(grids, carriers)[1]).all()
        )

    def _planned(self) -> list[_Course]:
        """All but the plain map's."""
        basis, span, reach = self._basis, self._basis.alias_cells, self.fastest + 1
        dopplers = wrap(np.fft.fftfreq(self._finder.doppler_bins) / basis.layout.cells[1], span)
        step = _WALK_STEP_CELLS / abs(basis.walk_per_doppler)
        most = min(round(self.fastest / span), MOST_UNEVEN_ALIASES)
        if min(map(basis.alias_height, range(most + 1))) > _SAME_ALIAS_HEIGHT:
            count = round(self.fastest / step)
            middles = step * np.r_[1 : count + 1, -count:0]
            walks = middles * basis.walk_per_doppler
            gaps = np.abs(basis.nearest_alias(dopplers, walks[:, None], reach) - middles[:, None])
            return list(map(_Course, walks, repeat(0), gaps < step * _HALF))
        # Each alias has walks of its own, so that the true one has the nearest.
        side = math.ceil((span / step - 1) / 2)
        step = span / (2 * side + 1)
        return [
            _Course(
                (turns * span + part * step) * basis.walk_per_doppler,
                turns,
                (np.abs(dopplers - part * step) < step * _HALF)
                & (np.abs(dopplers + turns * span) < reach),
            )
            for turns, part in product(range(-most, most + 1), range(-side, side + 1))
            if turns or part
        ]

    @cached_property
    def _other_finder(self) -> PeakFinder:
        return self._finder.another(_ALARM_SHARE / len(self._courses))

    def _found_on(
        self, course: _Course, grids: np.ndarray, most: int
    ) -> tuple[np.ndarray, np.ndarray]:
        basis, layout, straight = self._basis, self._basis.layout, grids.copy()
        slopes, shift = (
            course.walk * layout.cells.prod() * layout.y,
            course.turns * basis.alias_cells,
        )
        gains = np.exp(-2j * np.pi * (slopes * layout.centre[0] + shift * basis.time.points))
        for grid in straight:
            basis.kernels.turn_rows(grid, layout.positions, slopes, gains)
        self._other_finder.load_like(straight, self._finder)
        carriers, energies = self._found(self._other_finder, straight, most, course.rows)
        return carriers + np.array([0, shift, course.walk, 0]), energies

    def _found(
        self,
        finder: PeakFinder,
        grids: np.ndarray,
        most: int,
        rows: np.ndarray | None,
        share: float = 1.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        peaks = finder.find_sure(most, rows, share, self._hardest > _RIDGE_CHIRP)
        layout, carriers = self._basis.layout, np.zeros((len(peaks.places), 4))
        carriers[:, :WALK], energies = (
            peaks.places / layout.cells,
            peaks.amplitudes**2 * layout.size,
        )
        if self._hardest > _CHIRP_STEP_CELLS and len(carriers):
            self._focus(grids, carriers, energies, peaks.is_on_ridge)
        order = np.argsort(-energies)
        order = order[(~peaks.is_on_ridge | (carriers[:, CHIRP] != 0))[order]]
        return carriers[order], energies[order]

    @cached_property
    def _trials(self) -> tuple[np.ndarray, ...]:
        """Chirps and their lines over the symbols; and the same for offsets in Doppler."""
        count, y = math.ceil(self._hardest / _CHIRP_STEP_CELLS), self._basis.time.points
        chirps, offsets = (
            np.arange(-count, count + 1) * _CHIRP_STEP_CELLS,
            np.arange(-4 * count, 4 * count + 1) / 4,
        )
        lines = (
            np.exp(2j * np.pi * np.outer(*pair)).astype(np.complex64)
            for pair in ((chirps, y * y / 2), (offsets, y))
        )
        return chirps, offsets, *lines

    def _focus(
        self, grids: np.ndarray, carriers: np.ndarray, energies: np.ndarray, is_on_ridge: np.ndarray
    ) -> None:
        """Gives each carrier the chirp that gathers its peak best, and its energy under that. On a
        ridge, it must gain as much as a long chirp does, or gather half of all at that range."""
        basis, (chirps, offsets, chirp_lines, tones) = self._basis, self._trials
        series, wholes = self._series(grids, carriers)
        series *= np.exp(-2j * np.pi * np.outer(basis.time.points, carriers[:, DOPPLER]))
        # The peak lies somewhere on the stretch of Doppler that the chirp sweeps.
        is_swept = np.abs(offsets[:, None]) <= np.abs(chirps) / 2
        # One that sweeps over a stronger echo gathers some of that, but never all.
        gaps = np.abs(basis.gaps(carriers, carriers))
        rivals = (energies * (gaps < (1, self._hardest + 1)).all(axis=2)).max(axis=1)
        gains = clamp(_GAIN_PER_CELL * np.abs(chirps), _LEAST_GAIN, _GAIN_PER_CELL * _RIDGE_CHIRP)
        for i, own in enumerate(series.transpose(2, 0, 1)):
            sums = [
                basis.kernels.project(line[:, None] * chirp_lines.T.conj(), tones) for line in own
            ]
            powers = (np.abs(sums) ** 2).sum(axis=0) * is_swept / basis.layout.parts[0].size
            plain = max(powers[offsets.size // 2, chirps.size // 2], energies[i])
            powers *= powers > rivals[i]
            powers *= powers > (
                min(plain * gains.max(), wholes[i] / 2) if is_on_ridge[i] else plain * gains
            )
            offset, chirp = np.unravel_index(powers.argmax(), powers.shape)
            if powers.any():
                carriers[i, DOPPLER] += offsets[offset]
                carriers[i, CHIRP], energies[i] = chirps[chirp], powers.max()

    def possible(self, carriers: np.ndarray) -> np.ndarray:
        """The nearest carriers whose walk is none or an alias's, and whose chirp a target has."""
        basis, (delays, dopplers, walks, chirps) = self._basis, carriers.T
        aliases = basis.nearest_alias(dopplers, walks, self.fastest)
        physical = aliases * basis.walk_per_doppler
        is_walking = (np.abs(physical - walks) < np.abs(walks)) & (np.abs(physical) > _LEAST_WALK)
        dopplers = np.where(is_walking, aliases, basis.nearest_alias(dopplers, 0, 0))
        chirps = chirps * (np.abs(chirps) > _LEAST_CHIRP) * (self._hardest > _LEAST_CHIRP)
        return np.column_stack([delays, dopplers, physical * is_walking, chirps])
