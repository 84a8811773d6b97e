"""The paper's five result figures, from this module's estimators, at its Table I."""

from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..emulation.on_grid import GridEmulator
from ..emulation.world import World
from ..estimators import make_estimator
from ..estimators.base import Options
from ..estimators.result import Result
from ..files.writing import write_text
from ..model.numerology import paper_numerology
from ..model.sidelobes import first_minimum
from ..model.target import Target
from ..plots.figures import decibels
from ..plots.paper import draw_against_snr, draw_ambiguity, draw_holes, draw_two_targets
from .claims import claims_table
from .pool import measure
from .sweep import write_csv
from .trials import Point

OUTPUTS = (
    "holes.png",
    "ambiguity.png",
    "two-targets.png",
    "pslr.png",
    "rmse.png",
    "results.csv",
    "claims.md",
)
_ALLOCATIONS_DRAWN = 12
_SPARSE = {"kind": "random", "active": 200}


class Curve(NamedTuple):
    allocation: dict[str, Any]
    method: str
    window: str | None = None


CURVES = {
    "full bandwidth": Curve({"kind": "full"}, "zero-fill"),
    "equivalent bandwidth": Curve({"kind": "contiguous", "active": 200}, "zero-fill"),
    "sparse zero-fill": Curve(_SPARSE, "zero-fill"),
    "autocorrelation, no taper": Curve(_SPARSE, "autocorrelation", "none"),
    "autocorrelation, Hann": Curve(_SPARSE, "autocorrelation"),
    "nested, Hann": Curve({"kind": "nested", "active": 200}, "autocorrelation"),
    "refined": Curve(_SPARSE, "refined"),
}


def _point(label: str, snr_db: float, **settings: Any) -> Point:
    curve = CURVES[label]
    return Point(
        paper_numerology(),
        label,
        curve.allocation,
        curve.method,
        snr_db,
        Options(curve.window),
        **settings,
    )


def _one_cpi(label: str, targets: list[Target], noise: bool, seed: int) -> Result:
    point = _point(label, 0)
    waveform = point.waveform(seed)
    frame = GridEmulator(World(waveform, targets, False, noise=noise, seed=seed)).received()
    return make_estimator(point.method, waveform.layout, point.options).process(frame, "profile")


def reproduce(folder: Path, quick: bool, seed: int, pool: Executor) -> str:
    """Writes OUTPUTS, and returns the table of claims."""
    snrs = [-30, -20, -10, 10] if quick else list(range(-40, 21, 5))
    studies = {
        "one target": (
            [_point(c, s, with_pslr=False, seed=seed) for c in CURVES for s in snrs],
            25 if quick else 300,
        ),
        "two targets": (
            [_point(c, s, targets=2, seed=seed) for c in CURVES for s in snrs],
            8 if quick else 50,
        ),
        "two targets, one speed": (
            [_point(c, 10, targets=2, same_speed=True, seed=seed) for c in CURVES],
            8 if quick else 50,
        ),
    }
    results = {
        name: [row for _, row in sorted(measure(points, trials, pool), key=lambda pair: pair[0])]
        for name, (points, trials) in studies.items()
    }
    responses = {
        label: [_response(label, seed + draw) for draw in range(_ALLOCATIONS_DRAWN)]
        for label in list(CURVES)[:-1]
    }
    first_sidelobes_db = {label: _highest_sidelobe_db(own) for label, own in responses.items()}
    pair = [Target(200, 10, -10), Target(330, -5, -10)]
    draw_holes(folder / "holes.png")
    draw_ambiguity(folder / "ambiguity.png", {label: own[0] for label, own in responses.items()})
    draw_two_targets(
        folder / "two-targets.png", {label: _one_cpi(label, pair, True, seed) for label in CURVES}
    )
    draw_against_snr(folder / "pslr.png", results["two targets"], "pslr", "_db")
    draw_against_snr(folder / "rmse.png", results["one target"], "range_rmse", "_m")
    write_csv(
        folder / "results.csv",
        [{"scene": name} | row for name, rows in results.items() for row in rows],
    )
    table = claims_table(results, first_sidelobes_db)
    write_text(folder / "claims.md", table)
    return table


def _response(label: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """To one target without noise, over half the span. A profile is band-limited, so it can be
    interpolated exactly."""
    result = _one_cpi(label, [Target(0, 0, 0)], False, seed)
    size = 8 * result.power.size
    power = 8 * np.fft.irfft(np.fft.rfft(result.power), size)
    return np.arange(size // 2) * result.unambiguous_range_m / size, np.abs(power[: size // 2])


def _highest_sidelobe_db(responses: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """As a mean over the responses."""
    return float(np.mean([decibels(p[first_minimum(p) :].max()) for _, p in responses]))
