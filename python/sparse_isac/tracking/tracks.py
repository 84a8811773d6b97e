"""The life of tracks: how they begin, are confirmed, coast and end."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.checks import real, store_fields, whole
from .association import STEADY, assigned, judge, manoeuvre_covariance
from .extents import Bodies, are_parts, bodies_of, in_groups, merged
from .kalman import ACCELERATION, MEASURED, UNKNOWN, VELOCITY, Filters

MAX_TRACKS = 512
# An unconfirmed track ends after so many CPIs in a row without a detection. A confirmed one
# outlasts more than the second number, however long a CPI is.
_MOST_EARLY_MISSES, _LEAST_MISSES = 2, 4
# A pause in the reports of this many coasting times ends all tracks.
_LONGEST_PAUSE = 4
# How fast a track's scatter follows its innovations, for each kind of pair.
_SCATTER_GAINS = np.array([0.03, 0.0, 0.4])
# This share of the scatter moves the track itself in each CPI: the point that reflects wanders.
_WANDER_SHARE = 0.05
# How fast its power and its extents follow its detections.
_SIZE_GAIN = 0.1
# A limb's track goes over to a detection that is this many dB stronger, which is the body.
_BODY_DB = 3
# A track is a body's if more than this share of its detections have an extent.
_EXTENDED_SHARE = 0.3
# A track that has been on its own for so many CPIs is no limb of what passes it later.
_SETTLED_CPIS = 10
# A body's echo wanders by these shares of its extents, too slowly for a filter to average it out.
# Within one cell, that is 1 / sqrt(24) in range. Its limbs swing, and average out in part.
_GLINT_SHARES = np.array([0.2, 0.1])
_LAG_MARGIN = 4
_LIFE = np.dtype(
    [
        ("id", int),
        ("hits", int),
        ("misses", int),
        ("seen_s", float),
        ("power_db", float),
        ("scatter", float, 3),
        ("extents", float, 2),
        # The share of its latest detections that had an extent.
        ("extended", float),
        ("top_mps", float),
        # The CPIs that it has spent as a part of an older track, less those that it has not.
        ("attached", int),
    ]
)


@dataclass(frozen=True)
class Track:
    """A confirmed track, at the middle of a CPI.

    id: it counts from 1, and is never used again.
    range_m, velocity_mps, acceleration_mps2: in m, and in m/s and m/s^2 toward the radar.
    range_std_m, velocity_std_mps: one standard deviation of each.
    angle_deg, angle_std_deg: in degrees from broadside; None with one antenna.
    x_m, y_m: in m along the array toward positive angles, and broadside; None with one antenna.
    power_db: that of its detections, in dB.
    coasting: this CPI had no detection for it, so it is a prediction.
    range_extent_m, velocity_extent_mps: its body's full widths, in m and m/s; 0 for a point.
    """

    id: int
    range_m: float
    velocity_mps: float
    range_std_m: float
    velocity_std_mps: float
    acceleration_mps2: float
    angle_deg: float | None
    angle_std_deg: float | None
    x_m: float | None
    y_m: float | None
    power_db: float
    coasting: bool
    range_extent_m: float = 0.0
    velocity_extent_mps: float = 0.0


@dataclass(frozen=True)
class TrackOptions:
    """As `Tracker` describes them."""

    confirm_hits: int = 3
    coast_s: float = 0.5
    extent_m: float = 5.0

    def __post_init__(self) -> None:
        store_fields(
            self,
            confirm_hits=whole("confirm_hits", self.confirm_hits, 1, 1000),
            coast_s=real("coast_s", self.coast_s, 0, 1e6),
            extent_m=real("extent_m", self.extent_m, 0, 1e4),
        )


class TrackKeeper:
    """Tracks are listed oldest first."""

    def __init__(self, options: TrackOptions) -> None:
        self.options = options
        self._filters, self._lives = Filters(), np.zeros(0, _LIFE)
        self._last_id, self._step_s = 0, 0.0
        #: Of the last update.
        self.time_s: float | None = None

    def update(self, targets: list[dict[str, Any]], time_s: float) -> list[Track]:
        """`targets` have the fields of detections. A time that steps back ends all tracks."""
        found = bodies_of(targets)
        step_s = 0.0 if self.time_s is None else time_s - self.time_s
        is_cut = step_s < 0 or (
            step_s > _LONGEST_PAUSE * self.options.coast_s and self._is_pause(step_s)
        )
        if is_cut:
            self._keep(np.zeros(len(self._lives), bool))
        self.time_s, self._step_s = time_s, step_s or self._step_s
        is_free = np.ones(len(targets), bool)
        if len(self._lives):
            self._filters.predict(step_s, self._bodies().lateral_mps)
            self._lives["misses"] += 1
            bodies = self._bodies()
            confirmed = np.flatnonzero(self._lives["id"])
            is_in_group = in_groups(found, bodies.only(confirmed))
            self._lives["seen_s"][confirmed[is_in_group.any(axis=0)]] = time_s
            found = found.only(~is_in_group.any(axis=1))
            if (is_free := np.ones(len(found.values), bool)).any():
                is_free[self._follow(found, bodies)] = False
            self._end_tracks()
        if is_free.any():
            self._begin_tracks(found.only(is_free))
        for i in np.flatnonzero(
            (self._lives["hits"] >= self.options.confirm_hits) & (self._lives["id"] == 0)
        ):
            self._lives["id"][i] = self._last_id = self._last_id + 1
        return self._confirmed()

    def _is_pause(self, step_s: float) -> bool:
        """As against CPIs that are simply that long."""
        return 0 < _LONGEST_PAUSE * _LEAST_MISSES * self._step_s < step_s

    def _keep(self, kept: np.ndarray) -> None:
        self._filters.keep(kept)
        self._lives = self._lives[kept]

    def _extents(self) -> np.ndarray:
        return self._lives["extents"] * (self._lives["extended"] > _EXTENDED_SHARE)[:, None]

    def _bodies(self) -> Bodies:
        covariances = self._filters.covariances[:, MEASURED[:, None], MEASURED]
        lives, values = self._lives, self._filters.means[:, MEASURED]
        # On a straight course, what the top speed leaves goes across. It slows the approach by its
        # square over the range, which the filter follows with a lag.
        slowing = -_LAG_MARGIN * self._filters.means[:, ACCELERATION] * values[:, 0]
        lateral_mps = np.sqrt(
            np.maximum(np.minimum(lives["top_mps"] ** 2 - values[:, 1] ** 2, slowing), 0)
        )
        return Bodies(
            values, covariances, lives["power_db"], self._extents(), lives["top_mps"], lateral_mps
        )

    def _follow(self, found: Bodies, bodies: Bodies) -> np.ndarray:
        """Updates the tracks that have a detection. Returns the detections that were used."""
        filters, lives = self._filters, self._lives
        reaches = bodies.reaches(self.options.extent_m)
        gains, kinds = judge(filters, lives["scatter"], found, self._step_s, reaches)
        tracks, chosen = assigned(gains, lives["id"] > 0)
        own = found.only(chosen)
        if 0 < len(chosen) < len(found.values):
            self._prefer_bodies(found, chosen, gains[tracks] > 0)
            own = self._with_parts(found, chosen, bodies.only(tracks))
        kinds = kinds[tracks, chosen]
        innovations = own.values - filters.means[tracks[:, None], MEASURED]
        scatters = lives["scatter"][tracks]
        expected = filters.covariances[
            tracks[:, None], MEASURED, MEASURED
        ] + own.covariances.diagonal(0, 1, 2)
        excess = np.where(expected < UNKNOWN, innovations**2 - expected - scatters, 0)
        scatters = np.maximum(scatters + _SCATTER_GAINS[kinds, None] * excess, 0)
        filters.covariances[tracks[:, None], MEASURED, MEASURED] += _WANDER_SHARE * scatters
        # A glint may be the proof that the acceleration was wrong, so it opens that too.
        if (is_turning := kinds != STEADY).any():
            filters.covariances[tracks[is_turning]] += manoeuvre_covariance(self._step_s)
        filters.update(tracks, innovations, own.covariances + scatters[:, :, None] * np.eye(3))
        hit = lives[tracks]
        hit["hits"] += 1
        hit["misses"], hit["seen_s"], hit["scatter"] = 0, self.time_s, scatters
        gains, is_extended = np.maximum(_SIZE_GAIN, 1 / hit["hits"]), own.extents.any(axis=1)
        hit["power_db"] += gains * (own.powers_db - hit["power_db"])
        hit["extended"] += gains * (is_extended - hit["extended"])
        gains *= is_extended / np.maximum(hit["extended"], gains)
        hit["extents"] += gains[:, None] * (own.extents - hit["extents"])
        hit["top_mps"] = np.maximum(hit["top_mps"], np.abs(filters.means[tracks, VELOCITY]))
        lives[tracks] = hit
        return chosen

    def _prefer_bodies(self, found: Bodies, chosen: np.ndarray, is_gated: np.ndarray) -> None:
        """Replaces a limb by its body, where no track has taken that."""
        is_better = is_gated & (found.powers_db > found.powers_db[chosen, None] + _BODY_DB)
        is_better[:, chosen] = False
        if is_better.any():
            is_better &= are_parts(found.only(chosen), found, self.options.extent_m)[1]
            for i in np.flatnonzero(is_better.any(axis=1)):
                if is_better[i].any():
                    chosen[i] = np.where(is_better[i], found.powers_db, -math.inf).argmax()
                    is_better[:, chosen[i]] = False

    def _with_parts(self, found: Bodies, chosen: np.ndarray, bodies: Bodies) -> Bodies:
        """A vehicle's detection is joined by its rigid parts that no track has taken."""
        is_part = are_parts(found, bodies, self.options.extent_m)[0].T
        is_part &= (bodies.extents.any(axis=1) & bodies.is_vehicle)[:, None]
        is_part[:, chosen] = False
        return merged(found, chosen, is_part & (is_part.cumsum(axis=0) == 1))

    def _end_tracks(self) -> None:
        """Those that have not been seen for too long, and those that have spent most of their
        life as a part of an older one."""
        lives, points = self._lives, self._bodies()
        is_rigid, is_loose = are_parts(points, points, self.options.extent_m)
        is_part = is_rigid | is_loose & (lives["attached"] > -_SETTLED_CPIS)[:, None]
        is_part = (is_part & np.tri(len(lives), k=-1, dtype=bool) & (lives["misses"] == 0)).any(
            axis=1
        )
        lives["attached"] += 2 * is_part - 1
        is_lost = np.where(
            lives["id"] > 0,
            (lives["misses"] > _LEAST_MISSES)
            & (self.time_s - lives["seen_s"] > self.options.coast_s),
            lives["misses"] >= _MOST_EARLY_MISSES,
        )
        if (is_over := is_lost | (lives["attached"] > 0)).any():
            self._keep(~is_over)

    def _begin_tracks(self, found: Bodies) -> None:
        """One for each detection that is no part of a track, or of a stronger detection."""
        extent_m = self.options.extent_m
        found = found.only(~np.logical_or(*are_parts(found, self._bodies(), extent_m)).any(axis=1))
        if not (count := len(found.values)):
            return
        is_part = np.logical_or(*are_parts(found, found, extent_m))
        is_body = np.zeros(count, bool)
        for i in np.argsort(-found.powers_db):
            if len(self._lives) < MAX_TRACKS and not is_part[i, is_body].any():
                is_body[i] = True
                self._filters.add(found.values[i], found.covariances[i])
                sizes = found.extents[i], found.extents[i].any(), found.top_mps[i]
                life = np.array([(0, 1, 0, self.time_s, found.powers_db[i], 0, *sizes, -1)], _LIFE)
                self._lives = np.concatenate([self._lives, life])

    def _confirmed(self) -> list[Track]:
        lives, tracks = self._lives, []
        deviations = np.sqrt(np.abs(self._filters.covariances.diagonal(0, 1, 2)))
        extents = self._extents()
        deviations[:, :2] = np.hypot(deviations[:, :2], _GLINT_SHARES * extents)
        columns = (
            lives["id"],
            lives["power_db"],
            lives["misses"],
            self._filters.means,
            deviations,
            extents,
        )
        for number, power_db, misses, mean, deviation, widths in zip(
            *(c.tolist() for c in columns), strict=True
        ):
            if not number:
                continue
            range_m, velocity_mps, _, angle_deg, _ = mean
            where: Any = (None,) * 4
            if deviation[3] < 360:
                angle = math.radians(angle_deg)
                where = (
                    angle_deg,
                    deviation[3],
                    range_m * math.sin(angle),
                    range_m * math.cos(angle),
                )
            radial = range_m, velocity_mps, *deviation[:2], mean[ACCELERATION]
            tracks.append(Track(*(number, *radial, *where, power_db, misses > 0, *widths)))
        return sorted(tracks, key=lambda track: track.id)
