"""The twin of cfar.h."""

import heapq
import math
from typing import Any

import numpy as np

from ..cfar import Cfar, Envelope

_MOST_ZOOMS = 3072
# The median of a ridge is known from few rows, so a peak must clear it by this much more.
_RIDGE_DOUBT = 1.5


def sidelobe(envelope: Envelope, place: tuple[float, ...], peak: tuple[float, ...]) -> float:
    """The most that a unit target at `peak` leaves at `place`."""
    x, y = place[0] - peak[0], place[1] - peak[1]
    if envelope.is_uneven:
        y = (place[1] + 0.5) % 1 - (peak[1] + 0.5) % 1
        x, y = x * math.copysign(1, y), abs(y) - 0.5
    (rows, columns), near = envelope.plane.shape, np.arange(-envelope.reach, envelope.reach + 1)
    around = envelope.plane[(round(y * rows) + near) % rows][
        :, (round(x * columns) + near) % columns
    ]
    height = float(
        envelope.along[round(y * envelope.along.size) % envelope.along.size] * around.max()
    )
    return min(math.sqrt(height / envelope.peak_power), 1) if envelope.peak_power else height


def find_peaks(
    cells: Any, rows: np.ndarray, means: np.ndarray, cfar: Cfar, envelope: Envelope, most: int
) -> np.ndarray:
    """A row (delay, Doppler, amplitude, amplitude needed, 1 on a ridge) for each peak."""
    at_rows, bins, powers, floors = cells.scan(
        rows, cfar.level, cfar.per_mean, cfar.per_floor, cfar.lattice_slack
    )
    floor_of = dict(zip(rows.tolist(), floors.tolist(), strict=True))
    # Each waits by the most power that it could have, and is zoomed into only when its turn comes.
    waiting = [
        (
            -power / cfar.lattice_slack,
            row,
            at,
            ((at + row % 2 / 2) / cells.range_bins, row / means.size),
        )
        for row, at, power in zip(at_rows.tolist(), bins.tolist(), powers.tolist(), strict=True)
    ]
    heapq.heapify(waiting)
    stronger: list[tuple[float, ...]] = []
    peaks: list[tuple[float, ...]] = []
    table: list[tuple[float, ...]] = []
    zooms = 0
    while waiting and len(peaks) < most:
        bound, row, at, top = heapq.heappop(waiting)
        lobes = sum(sidelobe(envelope, top, peak) * math.sqrt(peak[2]) for peak in stronger)
        if math.sqrt(-bound) < (needed := math.sqrt(cfar.level) + cfar.margin * lobes):
            continue
        if len(top) == 2:
            if (zooms := zooms + 1) <= _MOST_ZOOMS:
                zoomed = tuple(cells.zoom(np.array([row]), np.array([at]))[:, 0])
                heapq.heappush(waiting, (-zoomed[2] / cfar.zoom_slack, row, at, zoomed))
            continue
        mean, floor = (
            cells.steer(row, at) if hasattr(cells, "steer") else (means[row], floor_of[row])
        )
        # The stronger peaks' sidelobes are allowed for already.
        taken = sum(power for power, its_row in peaks if (its_row - row + 1) % means.size <= 2)
        mean = max(mean - taken / cfar.columns, mean / 2)
        pedestal = (mean * cfar.columns - top[3]) / max(cfar.columns - 1, 1)
        is_raised = pedestal > cfar.floor * (1 + 3 / math.sqrt(cfar.columns))
        if is_raised and top[3] < min(cfar.per_mean * mean, cfar.per_floor * floor):
            continue
        stronger.append(top)  # What lies on a ridge is no target, but has range sidelobes like one.
        ridge = 0.0
        if cfar.ridge_rows.size:
            ridge = cells.median_along_doppler(top[0], cfar.ridge_rows + row) / math.log(2)
            ridge -= cfar.own_ridge * top[2]
        is_on_ridge = ridge > cfar.ridge_margin * cfar.floor
        is_on_ridge &= top[2] <= _RIDGE_DOUBT * cfar.threshold * ridge
        table.append((*top[:2], math.sqrt(top[2]), needed, is_on_ridge))
        peaks += [(top[3], row)] * (not is_on_ridge)
    return np.reshape(table, (-1, 5))
