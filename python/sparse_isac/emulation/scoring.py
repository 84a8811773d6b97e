"""Detections held against the truth that was emulated."""

from typing import Any

import numpy as np

from ..model.layout import Layout, wrap
from ..model.target import Target

Report = dict[str, Any]


def pair_up(
    truth: list[Target], report: Report, layout: Layout, is_gated: bool = False
) -> list[dict[str, Any] | None]:
    """For each true target, its own detection within a cell (or of an alias), or None.

    `is_gated`: the receiver tells the aliases in range apart, so they are no match.
    """
    range_cell_m = layout.cells[0] * layout.unambiguous_range_m
    speed_cell_mps = layout.cells[1] * layout.mps_per_cycle()
    gaps = []
    for i, target in enumerate(truth):
        for j, found in enumerate(report["targets"]):
            apart_m = found["range_m"] - target.range_m
            if is_gated and abs(apart_m) > range_cell_m:
                continue
            if found["velocity_mps"] is None:
                gap = abs(wrap(apart_m, report["unambiguous_range_m"])) / range_cell_m
            else:
                places = np.array(
                    [
                        [found["range_m"], found["velocity_mps"]],
                        [target.range_m, target.velocity_mps],
                    ]
                )
                places = places / (range_cell_m, speed_cell_mps) * layout.cells
                gap = float(np.linalg.norm(layout.cells_apart(*places)))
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
