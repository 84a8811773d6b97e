"""Peaks of targets that cross cells during a long CPI.

A target that walks across range cells is spread over the map. So the map is made again for a few
walks, as a keystone transform with each Doppler ambiguity would be. A target that accelerates is
spread along Doppler, and is gathered by trying a few chirps on its peak.
"""

import math
from functools import cached_property

import numpy as np

from ..map.peaks import PeakFinder
from ..symbol_sums import symbol_sums
from .basis import CHIRP, DELAY, DOPPLER, WALK, Basis

# Half-way between two walks, or two chirps, a target loses 2.6 dB, or 0.2 dB.
_WALK_STEP_CELLS, _CHIRP_STEP_CELLS = 3.0, 2.0
#: Either way. They bound the time that a very long CPI takes.
MOST_WALK_CELLS, MOST_CHIRP_CELLS = 48, 64
# In m/s^2: a little beyond a car's hardest braking.
_HARDEST_MPS2 = 12.0
# The other walks together may add this share to the false alarms.
_ALARM_SHARE = 0.1
# A carrier that walks costs passes, and one that chirps mimics two targets. So below these, in
# cells, a patch's coefficients take the motion.
_LEAST_WALK, _LEAST_CHIRP = 0.5, 1.0
# In power. Gathering a chirp of n cells gains about n / 1.8, and 1.25 for n = 2. A peak that gains
# far less than that is several echoes, which a chirp only sweeps over.
_LEAST_GAIN, _GAIN_PER_CELL = 1.12, 0.35


class MotionSearch:
    def __init__(self, basis: Basis, finder: PeakFinder, fastest_mps: float) -> None:
        self._basis, self._finder, layout = basis, finder, basis.layout
        cell_mps, per_doppler = basis.cell_mps, basis.walk_per_doppler
        #: In Doppler cells.
        self.fastest = min(fastest_mps / cell_mps, MOST_WALK_CELLS / abs(per_doppler))
        count = round(abs(per_doppler) * self.fastest / _WALK_STEP_CELLS) * layout.has_doppler
        self._walks = _WALK_STEP_CELLS * np.r_[1 : count + 1, -count:0]
        hardest = _HARDEST_MPS2 * layout.time_unit_s / layout.cells[1] / cell_mps
        self._hardest = min(hardest, MOST_CHIRP_CELLS, layout.rows.size / 2 - 1)

    def peaks(
        self, grids: np.ndarray, most: int, rows: np.ndarray | None, share: float = 1.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Their carriers and their energies in a beam, strongest first, in these Doppler rows of
        the grids that the finder has loaded. `share` is that of `PeakFinder.find`."""
        found = [self._found(self._finder, grids, most, rows, 0.0, share)]
        for walk in self._walks:
            own = self._rows_of(walk) if rows is None else self._rows_of(walk) & rows
            if own.any():
                found.append(self._found_walking(grids, most, own, walk))
        if len(found) == 1:
            return found[0]
        carriers, energies = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(-energies)
        carriers, energies = carriers[order], energies[order]
        # Under another walk, a target is spread over so many rows, and has sidelobes in all ranges.
        smears = np.abs(carriers[:, WALK, None] - carriers[:, WALK])
        gaps = np.abs(self._basis.gaps(carriers, carriers)[..., DOPPLER]) - smears / 2 - 1
        lobes = self._finder.sidelobes_beyond(gaps) ** 2 * energies * (smears > 0)
        is_own = energies > np.tril(lobes).max(axis=1, initial=0)
        return carriers[is_own], energies[is_own]

    def _rows_of(self, walk: float) -> np.ndarray:
        """Those at whose Doppler, or an alias of it, a target walks about so far."""
        basis, bins = self._basis, self._finder.doppler_bins
        dopplers = np.fft.fftfreq(bins) / basis.layout.cells[1]
        walks = basis.nearest_alias(dopplers, walk, self.fastest + 1)
        return np.abs(walks * basis.walk_per_doppler - walk) < _WALK_STEP_CELLS / 2 + 1e-2

    @cached_property
    def _other_finder(self) -> PeakFinder:
        return self._finder.another(_ALARM_SHARE / self._walks.size)

    def _found_walking(
        self, grids: np.ndarray, most: int, rows: np.ndarray, walk: float
    ) -> tuple[np.ndarray, np.ndarray]:
        layout, straight = self._basis.layout, grids.copy()
        slopes = walk * layout.cells.prod() * layout.y
        for grid in straight:
            gains = np.exp(-2j * np.pi * slopes * layout.centre[0])
            self._basis.kernels.turn_rows(grid, layout.positions, slopes, gains)
        self._other_finder.load_like(straight, self._finder)
        return self._found(self._other_finder, straight, most, rows, walk)

    def _found(
        self,
        finder: PeakFinder,
        grids: np.ndarray,
        most: int,
        rows: np.ndarray | None,
        walk: float,
        share: float = 1.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        layout, peaks = self._basis.layout, finder.find_sure(most, rows, share)
        carriers = np.zeros((len(peaks.places), 4))
        carriers[:, :WALK], carriers[:, WALK] = peaks.places / layout.cells, walk
        energies = peaks.amplitudes**2 * layout.size
        if self._hardest > _CHIRP_STEP_CELLS and len(carriers):
            self._focus(grids, carriers, energies)
        order = np.argsort(-energies)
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

    def _focus(self, grids: np.ndarray, carriers: np.ndarray, energies: np.ndarray) -> None:
        """Gives each carrier the chirp that gathers its peak best, and its energy under that."""
        basis, (chirps, offsets, chirp_lines, tones) = self._basis, self._trials
        in_band = np.exp(-2j * np.pi * np.outer(carriers[:, DELAY], basis.band.points))
        series = np.array([symbol_sums(basis.kernels, grid, in_band) for grid in grids])
        series *= np.exp(-2j * np.pi * np.outer(basis.time.points, carriers[:, DOPPLER]))
        # The peak lies somewhere on the stretch of Doppler that the chirp sweeps.
        is_swept = np.abs(offsets[:, None]) <= np.abs(chirps) / 2
        # One that sweeps over a stronger echo gathers some of that, but never all.
        gaps = np.abs(basis.gaps(carriers, carriers))
        rivals = (energies * (gaps < (1, self._hardest + 1)).all(axis=2)).max(axis=1)
        for i, own in enumerate(series.transpose(2, 0, 1)):
            sums = [
                basis.kernels.project(line[:, None] * chirp_lines.T.conj(), tones) for line in own
            ]
            powers = (np.abs(sums) ** 2).sum(axis=0) * is_swept / basis.layout.parts[0].size
            plain = max(powers[offsets.size // 2, chirps.size // 2], energies[i])
            powers *= powers > rivals[i]
            powers *= powers > plain * np.maximum(_LEAST_GAIN, _GAIN_PER_CELL * np.abs(chirps))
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
