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
from ..model.coarray import hole_probability
from ..model.numerology import paper_numerology
from ..model.sidelobes import first_minimum
from ..model.target import Target
from .claims import claims_table
from .plotting import decibels, new_figure, save
from .pool import measure
from .sweep import Row, column, draw_curve, write_csv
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
_COLOURS = {label: f"C{i}" for i, label in enumerate(CURVES)}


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
    grid = GridEmulator(World(waveform, targets, False, noise=noise, seed=seed)).received()
    return make_estimator(point.method, waveform._layout, point.options).process(grid, "profile")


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
    _draw_holes(folder / "holes.png")
    first_sidelobes_db = _draw_ambiguity(folder / "ambiguity.png", seed)
    _draw_two_targets(folder / "two-targets.png", seed)
    _draw_against_snr(folder / "pslr.png", results["two targets"], "pslr", "_db")
    _draw_against_snr(folder / "rmse.png", results["one target"], "range_rmse", "_m")
    write_csv(
        folder / "results.csv",
        [{"scene": name} | row for name, rows in results.items() for row in rows],
    )
    table = claims_table(results, first_sidelobes_db)
    write_text(folder / "claims.md", table)
    return table


def _draw_holes(path: Path) -> None:
    figure, (plot,) = new_figure(1, 1, (8, 4.2))
    lags = np.unique(np.r_[1:900:25, 900:999:2, 998])
    for active in (50, 100, 200, 300):
        plot.plot(
            lags,
            [1 - hole_probability(lag, active, 1000) for lag in lags],
            label=f"{active} of 1000",
        )
    plot.axhline(0.95, color="k", linestyle=":", label="95%")
    plot.set(
        title="Chance that a lag of the virtual signal is filled (exact)",
        xlabel="Lag (subcarriers)",
        ylabel="1 - hole probability",
    )
    plot.legend()
    save(figure, path)


def _response(label: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """To one target without noise, over half the span. A profile is band-limited, so it can be
    interpolated exactly."""
    result = _one_cpi(label, [Target(0, 0, 0)], False, seed)
    size = 8 * result.power.size
    power = 8 * np.fft.irfft(np.fft.rfft(result.power), size)
    return np.arange(size // 2) * result.unambiguous_range_m / size, np.abs(power[: size // 2])


def _draw_ambiguity(path: Path, seed: int) -> dict[str, float]:
    """Returns each curve's highest sidelobe, as a mean over 12 allocations."""
    figure, (near, far) = new_figure(2, 1, (9, 7))
    sidelobes_db = {}
    for label in list(CURVES)[:-1]:
        responses = [_response(label, seed + draw) for draw in range(12)]
        range_m, power = responses[0]
        for plot, width in ((near, 1.4), (far, 0.5)):
            style = "--" if label.startswith("nested") and plot is near else "-"
            plot.plot(
                range_m, decibels(power), style, label=label, color=_COLOURS[label], linewidth=width
            )
        sidelobes_db[label] = float(
            np.mean([decibels(p[first_minimum(p) :].max()) for _, p in responses])
        )
    near.set(
        title="Ambiguity function at zero velocity",
        xlim=(0, 15),
        ylim=(-45, 2),
        ylabel="Power (dB)",
    )
    far.set(xlim=(0, 624), ylim=(-60, 2), xlabel="Range offset (m)", ylabel="Power (dB)")
    near.legend(loc="upper right", ncol=2, fontsize="small")
    save(figure, path)
    return sidelobes_db


def _draw_two_targets(path: Path, seed: int) -> None:
    targets = [Target(200, 10, -10), Target(330, -5, -10)]
    figure, axes = new_figure(len(CURVES), 1, (9, 10), sharex=True, sharey=True)
    for plot, label in zip(axes, CURVES, strict=True):
        result = _one_cpi(label, targets, True, seed)
        plot.plot(result.range_m, decibels(result.power), color=_COLOURS[label], linewidth=0.7)
        plot.plot(
            [t.range_m for t in result.targets],
            [t.power_db for t in result.targets],
            "ko",
            markerfacecolor="none",
        )
        plot.set(xlim=(0, 600), ylim=(-55, -3), ylabel="Power (dB)")
        plot.set_title(f"{label}: {len(result.targets)} found", loc="left", fontsize="medium")
    axes[-1].set_xlabel("Range (m). Targets at 200 m, 10 m/s and at 330 m, -5 m/s; both at -10 dB")
    save(figure, path)


def _draw_against_snr(path: Path, rows: list[Row], name: str, unit: str) -> None:
    figure, (plot,) = new_figure(1, 1, (9, 5.5))
    for label in CURVES:
        own = [row for row in rows if row["allocation"] == label]
        draw_curve(
            plot,
            own,
            name,
            unit,
            label=label,
            color=_COLOURS[label],
            linestyle="--" if label == "refined" else "-",
        )
        if name == "range_rmse" and CURVES[label].method == "zero-fill":
            shown = "the bounds" if label == "sparse zero-fill" else None
            plot.semilogy(column(own, "snr_db"), column(own, "range_bound_m"), "k:", label=shown)
    if name == "pslr":
        plot.set(
            title="Two targets at different speeds: mean and 95% interval",
            ylabel="PSLR (dB of power)",
        )
    else:
        plot.set(
            title="One target, where it is found in half the trials or more",
            ylabel="Range RMSE (m)",
        )
    plot.legend(fontsize="small")
    save(figure, path)
