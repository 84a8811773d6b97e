"""Successive cancellation off the grid, with all targets refined together after each round.

This is Newtonized orthogonal matching pursuit (Mamandipoor, Ramasamy and Madhow, 2016), with
a CFAR search for its stopping rule and a guard against echoes that are not quite points.
"""

from dataclasses import replace

import numpy as np

from ...model.bounds import in_units
from ...model.layout import Layout
from ..base import Estimator, Found, Options
from ..search.aperture import Aperture
from ..search.joint_fit import JointFit
from ..search.peaks import Peak, PeakFinder
from ..search.thresholds import over_estimate
from ..zero_fill import sidelobe_margin
from .halo import Halo, Halos
from .restoring import restored

# These bound the time per CPI. Work is counted in passes of one target over the grid.
_MOST_ROUNDS = 40
_WORK_PER_TARGET = 200
_STEPS, _TRIAL_STEPS = 10, 25
# A peak this close to a target may be a second target, or the first one's misfit.
_CLOSE_CELLS = 1.5
# In noise powers: how much better than droop a second target must fit.
_SPLIT_EVIDENCE = 7
# Two points closer than this are one target with a shape.
_LEAST_GAP_CELLS = 0.2
# Distortion leaves pairs of peaks, mirrored about the target and at most this share of its
# amplitude: along its own delay, or within these many cells in range and Doppler.
_MISFIT_SHARE = 1 / 3
_SKIRT_CELLS = (14, 5)
# A sidelobe this high is a fringe, which noise or a neighbour can make the highest.
_FRINGE_HEIGHT = 0.8
# Hardware that bends an echo also ripples it. At such a target's own speed, peaks this far
# below it are taken for that ripple: near ones join its halo, far ones are left alone.
_NEAR_CELLS = 7
_NEAR_SPURS, _FAR_SPURS = 10 ** (-40 / 20), 10 ** (-56 / 20)


def _in_skirt(cells: np.ndarray) -> np.ndarray:
    return (cells[..., 0] < _CLOSE_CELLS) | (cells < _SKIRT_CELLS).all(axis=-1)


class Refined(Estimator):
    method = "refined"

    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self._aperture = Aperture(layout, "none", self.kernels)
        self._finder = PeakFinder(
            self._aperture, options.false_alarms, self.clutter.rank, sidelobe_margin(options)
        )
        self._fit = JointFit(self._aperture, self.clutter)
        self._shaper = Halos(self._aperture, self._fit)
        self._drawing: tuple[Aperture, PeakFinder] | None = None

    def _search(
        self, grid: np.ndarray, energy: float, least_power: float
    ) -> tuple[list[Found], bool]:
        fit = self._fit
        fit.start(grid, energy, least_power, self.physical)
        self._least_power = least_power
        self._halos: list[Halo | None] = []
        self._refused = np.zeros((0, 2))
        most_work = _WORK_PER_TARGET * max(self.options.max_targets, 16)
        truncated = True
        for _ in range(_MOST_ROUNDS):
            places = self._new_places()
            if not len(places):
                truncated = False
                break
            if len(self._halos) > self.options.max_targets or fit.work > most_work:
                break
            self._take(places)
        return self._report(), truncated

    def _new_places(self) -> np.ndarray:
        """The peaks in the residual. The whole map is searched only if its bright rows fail."""
        fit, finder = self._fit, self._finder
        finder.load(fit.residual, self._least_power)
        most = self.options.max_targets + 1 + len(self._refused)
        bright = finder.bright_rows()
        places = np.zeros((0, 2))
        for rows in (bright, None) if bright.size else (None,):
            peaks = [peak for peak in finder.find(most, rows)[0] if not self._is_spur(peak)]
            places = np.array([peak[:2] for peak in peaks]).reshape(-1, 2)
            if len(peaks) > 1:
                places = places[~self._must_wait(places, np.array([p.amplitude for p in peaks]))]
            if len(self._refused):
                places = places[self._distances(places, self._refused).min(axis=1) > 0.7]
            if len(places):
                break
        return places

    def _must_wait(self, places: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Which new peaks can be judged only once a stronger new one is fitted."""
        cells = self.layout.cells_apart(places[:, None], places)
        waits = _in_skirt(cells) & (sizes[:, None] < _MISFIT_SHARE * sizes)
        # A target may hide under a stronger one's sidelobe, and show only a sidelobe of its own.
        in_range, in_doppler = self._aperture.highest_sidelobes
        waits |= sizes[:, None] < max(in_range, in_doppler) ** 2 * sizes
        if in_range > _FRINGE_HEIGHT:
            # Even a faint sidelobe can tip a target onto the wrong fringe, for good.
            waits |= (cells[..., 1] < _SKIRT_CELLS[1]) & (sizes[:, None] < sizes)
        return waits.any(axis=1)

    def _is_spur(self, peak: Peak) -> bool:
        model = self._fit.model
        if self.clutter.is_leftover(self._fit.residual, peak.delay, peak.doppler):
            return True
        for halo, place, amplitude in zip(self._halos, model.places, model.amplitudes, strict=True):
            if halo is not None:
                across, along = self.layout.cells_apart(place, np.array(peak[:2]))
                faint = peak.amplitude < abs(amplitude) * _FAR_SPURS
                if faint and along < _CLOSE_CELLS and across >= _NEAR_CELLS:
                    return True
        return False

    def _distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.hypot(*self.layout.cells_apart(second, first[:, None]).transpose(2, 0, 1))

    def _take(self, places: np.ndarray) -> None:
        """Adds the peaks that stand on their own, or else decides the strongest doubtful one."""
        doubts = [self._doubt(place) for place in places]
        plain = places[[doubt is None for doubt in doubts]]
        if len(plain):
            plain = plain[: self.options.max_targets + 1 - len(self._halos)]
            self._fit.add(plain, climb=True)
            self._halos += [None] * len(plain)
            self._settle(plain)
        elif doubts[0] is not None:
            self._decide(places[0], doubts[0])

    def _doubt(self, place: np.ndarray) -> int | None:
        """The target whose misfit this peak may be."""
        layout, model = self.layout, self._fit.model
        if not self._halos:
            return None
        cells = layout.cells_apart(model.places, place)
        distances = np.linalg.norm(cells, axis=1)
        if distances.min() < _CLOSE_CELLS:
            return int(distances.argmin())
        for i in sorted(np.flatnonzero(_in_skirt(cells)), key=lambda i: -abs(model.amplitudes[i])):
            halo = self._halos[i]
            centre = model.places[i] if halo is None else halo.place
            here, mirrored = np.abs(self._fit.amplitudes_at(np.array([place, 2 * centre - place])))
            share = here / abs(model.amplitudes[i])
            faint = share < _NEAR_SPURS and cells[i, 0] < _NEAR_CELLS and cells[i, 1] < _CLOSE_CELLS
            # What a halo cannot take up shows just beyond its edge.
            in_halo = halo is not None and (
                faint or halo.reaches(layout.cells_apart(centre, place) - (share < 0.1))
            )
            if share < _MISFIT_SHARE and (mirrored > 0.5 * here or in_halo):
                return int(i)
        return None

    def _decide(self, place: np.ndarray, parent: int) -> None:
        """A second target, if that leaves only noise around the two. Else part of the first."""
        model = self._fit.model
        centre = model.places[parent]
        if self._halos[parent] is None:
            cells = self.layout.cells_apart(centre, place)
            # Far from the target a doubtful peak has a twin, and both may be real.
            twins = (
                [place] if np.linalg.norm(cells) < 2 * _CLOSE_CELLS else [place, 2 * centre - place]
            )
            around = Halo(centre, self._shaper.terms_for(cells))
            if self._explains(np.array(twins), around, model.amplitudes[parent]):
                return
        halo = self._halo_of(parent)
        if self._shaper.widen(halo, self.layout.cells_apart(halo.place, place)):
            self._settle(np.zeros((0, 2)))
        else:
            self._refused = np.vstack([self._refused, place])
            self._halos = [
                None if other is halo and not halo.energy else other for other in self._halos
            ]

    def _halo_of(self, target: int) -> Halo:
        """Its own, a neighbour's or a new one. Two that overlapped would fight over the misfit."""
        place = self._fit.model.places[target]
        near = (
            h for h in self._halos if h and h.reaches(self.layout.cells_apart(h.place, place) - 2.5)
        )
        self._halos[target] = halo = self._halos[target] or next(near, None) or Halo(place, (1, 1))
        return halo

    def _explains(self, places: np.ndarray, around: Halo, amplitude: complex) -> bool:
        """Tries further point targets, and keeps them if they leave the surroundings clean."""
        fit = self._fit
        before = fit.model
        # Two equal targets in phase are exactly a cosine droop. Droop is the likelier one.
        to_beat = fit.energy - self._shaper.usual_misfit(around.place, amplitude)
        fit.add(places, climb=False)
        fit.settle(_TRIAL_STEPS)
        noise = max(min(self._finder.noise, fit.noise), self._least_power * self.layout.size / 10)
        better = fit.energy < to_beat - _SPLIT_EVIDENCE * noise
        if better and self._closest_pair() is None and self._shaper.is_clean(around, noise):
            self._halos += [None] * len(places)
            self._settle(places)
            return True
        fit.adopt(before)
        return False

    def _closest_pair(self) -> tuple[int, int] | None:
        """Two targets that have run into each other, the stronger first."""
        model = self._fit.model
        gaps = self._distances(model.places, model.places)
        np.fill_diagonal(gaps, np.inf)
        if gaps.min(initial=np.inf) > _LEAST_GAP_CELLS:
            return None
        stronger, weaker = sorted(
            divmod(int(gaps.argmin()), len(gaps)), key=lambda i: -abs(model.amplitudes[i])
        )
        return stronger, weaker

    def _settle(self, added: np.ndarray) -> None:
        """Refits everything, and drops targets that have merged or are no longer needed."""
        fit = self._fit
        count = len(self._halos)
        while self._halos:
            for _ in range(2 if any(self._halos) else 1):
                self._absorb_halos()
                fit.settle(_STEPS)
            energies, self._variances = fit.energies_and_variances()
            if pair := self._closest_pair():
                stronger, dropped = pair
                amplitudes = fit.model.amplitudes.copy()
                amplitudes[stronger] += amplitudes[dropped]
                fit.model = replace(fit.model, amplitudes=amplitudes)
                halo = self._halo_of(stronger)
                self._shaper.widen(
                    halo, self.layout.cells_apart(halo.place, fit.model.places[dropped]) + 1
                )
            elif energies.min() < self._least_energy():
                dropped = int(energies.argmin())
            else:
                break
            fit.adopt(fit.model.only(np.arange(len(self._halos)) != dropped))
            del self._halos[dropped]
        if len(added) and len(self._halos) <= count - len(added):
            self._refused = np.vstack([self._refused, added])

    def _absorb_halos(self) -> None:
        fit = self._fit
        for halo in dict.fromkeys(filter(None, self._halos)):
            nearest = self._distances(fit.model.places, halo.place[None]).argmin()
            self._shaper.absorb(halo, fit.model.amplitudes[nearest])
        if any(self._halos):
            fit.adopt(fit.model)

    def _least_energy(self) -> float:
        samples = max(self.layout.size - self.clutter.rank - len(self._halos), 1)
        factor = over_estimate(self._finder.threshold, samples)
        return max(
            factor * min(self._finder.noise, self._fit.noise), self._least_power * self.layout.size
        )

    def _report(self) -> list[Found]:
        layout, fit = self.layout, self._fit
        # The residual's mean is the better estimate, unless something unexplained swells it.
        noise = min(fit.noise, 1.5 * self._finder.noise)
        tones = fit.tones(fit.model.places, fit.model.migrates)
        found = []
        for i, tone in enumerate(tones.tolist()):
            halo = self._halos[i]
            # As much misfit as the halo took could also have moved the target.
            misfit = halo.energy if halo else 0
            found.append(
                Found(
                    *layout.range_and_velocity(tone, self.physical),
                    abs(fit.model.amplitudes[i]) ** 2,
                    noise,
                    in_units(layout, self._variances[i] * (noise + misfit), self.physical),
                )
            )
        return found

    def _picture(self, grid: np.ndarray, with_map: bool) -> tuple[np.ndarray, np.ndarray]:
        if self._drawing is None:
            aperture = Aperture(self.layout, self.window, self.kernels)
            self._drawing = aperture, PeakFinder(aperture, self.options.false_alarms, 0, 1)
        return restored(
            *self._drawing, self._fit.residual, self._fit.model, self.range_bins, with_map
        )
