"""Detections held against the truth that was emulated."""

from typing import Any

import numpy as np

from ..model.anatomy import BODIES
from ..model.layout import Layout, wrap
from ..model.target import Target

Report = dict[str, Any]
_LIMB_MPS = 0.75


def _sizes(target: Target) -> np.ndarray:
    """How far a body's report may lie from its centre, in m and m/s: one of its ends, which turn
    as it passes, or a limb may be all that shows."""
    if not target.body:
        return np.zeros(2)
    half_m = np.abs(BODIES[target.body].rest).max()
    turning_mps = abs(target.lateral_mps) * half_m / max(target.range_m, half_m)
    return np.array([half_m, _LIMB_MPS + turning_mps])


def pair_up(
    truth: list[Target], report: Report, layout: Layout, is_gated: bool = False
) -> list[dict[str, Any] | None]:
    """For each true target, its own detection within a cell (or of an alias), or None. A body's
    may lie anywhere on it.

    `is_gated`: the receiver tells the aliases in range apart, so they are no match.
    """
    range_cell_m = layout.cells[0] * layout.unambiguous_range_m
    speed_cell_mps = layout.cells[1] * layout.mps_per_cycle()
    gaps = []
    for i, target in enumerate(truth):
        cells = np.maximum(_sizes(target) / (range_cell_m, speed_cell_mps), 1)
        for j, found in enumerate(report["targets"]):
            apart_m = found["range_m"] - target.range_m
            if is_gated and abs(apart_m) > range_cell_m * cells[0]:
                continue
            if found["velocity_mps"] is None:
                gap = abs(wrap(apart_m, report["unambiguous_range_m"])) / range_cell_m / cells[0]
            else:
                places = np.array(
                    [
                        [found["range_m"], found["velocity_mps"]],
                        [target.range_m, target.velocity_mps],
                    ]
                )
                places = places / (range_cell_m, speed_cell_mps) * layout.cells
                gap = float(np.linalg.norm(layout.cells_apart(*places) / cells))
            if layout.array and found.get("angle_deg") is not None:
                apart = np.diff(np.sin(np.radians([found["angle_deg"], target.angle_deg])))
                apart = wrap(apart, layout.array.period) if layout.array.period < np.inf else apart
                gap = float(np.hypot(gap, apart[0] / layout.array.cell))
            gaps.append((gap, i, j))
    matched: dict[int, int] = {}
    for gap, i, j in sorted(gaps):
        if gap < 1 and i not in matched and j not in matched.values():
            matched[i] = j
    return [report["targets"][matched[i]] if i in matched else None for i in range(len(truth))]
