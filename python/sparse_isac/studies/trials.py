"""Monte Carlo trials on the grid model, and their summary with 95% intervals."""

import hashlib
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..emulation.on_grid import GridEmulator
from ..emulation.scoring import pair_up
from ..emulation.world import World
from ..estimators import make_estimator
from ..estimators.base import Options
from ..estimators.result import Result, as_report
from ..files.scene import mask_from
from ..model import seeded
from ..model.bounds import bound_for
from ..model.layout import Layout, wrap
from ..model.numerology import Numerology
from ..model.target import Target
from ..model.waveform import Waveform

GUARD_CELLS = 5


@dataclass(frozen=True)
class Point:
    """One allocation, method and SNR. `allocation` has the keys of a scene's [allocation], or
    is a mask. A random kind without a seed is drawn afresh for each trial."""

    num: Numerology
    label: str
    allocation: Any = field(repr=False)
    method: str
    snr_db: float
    options: Options = field(default_factory=Options)
    targets: int = 1
    same_speed: bool = False
    with_pslr: bool = True
    seed: int = 0

    def waveform(self, seed: int) -> Waveform:
        allocation = self.allocation
        if isinstance(allocation, dict):
            fresh = {"seed": seed} if is_redrawn(allocation) else {}
            allocation = mask_from(allocation | fresh, self.num)
        return Waveform(self.num, allocation, "ones")


def is_redrawn(allocation: Any) -> bool:
    if not isinstance(allocation, dict):
        return False
    return allocation.get("kind") in ("random", "scattered") and "seed" not in allocation


def pslr_db(result: Result, ranges_m: list[float], guard_m: float) -> float:
    """The peak near the targets over the highest sidelobe further than `guard_m` from all."""
    gaps = np.abs(wrap(np.subtract.outer(ranges_m, result.range_m), result.unambiguous_range_m))
    near = gaps.min(axis=0) <= guard_m
    if near.all() or result.power[near].max() <= 0:
        return math.nan
    return 10 * math.log10(result.power[near].max() / np.abs(result.power[~near]).max())


def _draw_targets(point: Point, layout: Layout, span_m: float, seed: int) -> list[Target]:
    """Anywhere in range and speed, each in a slot of its own so that they stay apart."""
    count = point.targets
    draws = seeded.uniform(seed, "targets", 2 * count).reshape(2, count)
    slots = (np.arange(count) + 0.1 + 0.8 * draws) / count
    speeds = (2 * slots[1] - 1) * (layout.unambiguous_speed_mps or 0)
    if point.same_speed:
        speeds[:] = speeds[0]
    return [Target(r, v, point.snr_db) for r, v in zip(slots[0] * span_m, speeds, strict=True)]


def run_trials(point: Point, first: int, count: int) -> list[dict[str, Any]]:
    """Each trial's seed comes from its number, so it does not matter who runs it. All methods
    and SNRs see the same scenes."""
    rows, estimator = [], None
    for trial in range(first, first + count):
        seed = int.from_bytes(hashlib.sha256(f"{point.seed} {trial}".encode()).digest()[:7], "big")
        if estimator is None or is_redrawn(point.allocation):
            waveform = point.waveform(seed)
            layout = waveform.layout
            estimator = make_estimator(point.method, layout, point.options)
        truth = _draw_targets(point, layout, estimator.unambiguous_range_m, seed)
        frame = GridEmulator(World(waveform, truth, False, seed=seed)).received()
        result = estimator.process(frame, "profile" if point.with_pslr else None)
        pairs = zip(truth, pair_up(truth, as_report(result, 0, 0), layout), strict=True)
        hits = [(target, found) for target, found in pairs if found]
        bound = bound_for(layout, point.snr_db)
        guard_m = GUARD_CELLS * layout.unambiguous_range_m / (layout.positions[-1] + 1)
        rows.append(
            {
                "range": [found["range_m"] - target.range_m for target, found in hits],
                "velocity": [
                    f["velocity_mps"] - t.velocity_mps
                    for t, f in hits
                    if f["velocity_mps"] is not None
                ],
                "false": len(result.targets) - len(hits),
                "pslr": pslr_db(result, [t.range_m for t in truth], guard_m)
                if point.with_pslr
                else math.nan,
                "bounds": (bound.range_std_m, bound.velocity_std_mps or math.nan),
            }
        )
    return rows


def summarise(point: Point, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Intervals: chi-square for an RMSE, Student for the mean PSLR, Clopper-Pearson for the
    detection rate, and exact Poisson for false alarms."""
    from scipy import special

    def with_interval(name: str, unit: str, *values: float) -> dict[str, float | None]:
        names = (f"{name}{unit}", f"{name}_low{unit}", f"{name}_high{unit}")
        return {
            key: float(v) if math.isfinite(v) else None
            for key, v in zip(names, values, strict=True)
        }

    def rmse(key: str) -> np.ndarray:
        errors = np.concatenate([row[key] for row in rows])
        if not errors.size:
            return np.full(3, math.nan)
        return np.sqrt(
            np.sum(errors**2) / np.r_[errors.size, special.chdtri(errors.size, [0.025, 0.975])]
        )

    trials, total = len(rows), len(rows) * point.targets
    hits, false = sum(len(row["range"]) for row in rows), sum(row["false"] for row in rows)
    pslrs = np.array([row["pslr"] for row in rows if math.isfinite(row["pslr"])])
    mean = pslrs.mean() if pslrs.size else math.nan
    margin = (
        special.stdtrit(pslrs.size - 1, 0.975) * pslrs.std(ddof=1) / math.sqrt(pslrs.size)
        if pslrs.size > 1
        else math.nan
    )
    range_bound, velocity_bound = np.sqrt(
        np.mean([np.square(row["bounds"]) for row in rows], axis=0)
    )
    return {
        "allocation": point.label,
        "method": point.method,
        "snr_db": point.snr_db,
        "trials": trials,
        **with_interval("range_rmse", "_m", *rmse("range")),
        "range_bound_m": float(range_bound),
        **with_interval("velocity_rmse", "_mps", *rmse("velocity")),
        "velocity_bound_mps": float(velocity_bound) if math.isfinite(velocity_bound) else None,
        **with_interval("pslr", "_db", mean, mean - margin, mean + margin),
        **with_interval(
            "detection_rate",
            "",
            hits / total,
            special.betaincinv(hits, total - hits + 1, 0.025) if hits else 0,
            special.betaincinv(hits + 1, total - hits, 0.975) if hits < total else 1,
        ),
        **with_interval(
            "false_alarms",
            "",
            false / trials,
            special.gammaincinv(false, 0.025) / trials if false else 0,
            special.gammaincinv(false + 1, 0.975) / trials,
        ),
    }
