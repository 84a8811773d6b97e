"""The paper's five result figures. All list their curves in one order, which sets the colours."""

from pathlib import Path

import numpy as np

from ..estimators.result import Result
from ..model.coarray import hole_probability
from .figures import decibels, new_figure, save
from .sweep import Row, column, draw_curve


def draw_holes(path: Path) -> None:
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


def draw_ambiguity(path: Path, responses: dict[str, tuple[np.ndarray, np.ndarray]]) -> None:
    """`responses` has each curve's ranges in m, and its linear powers."""
    figure, (near, far) = new_figure(2, 1, (9, 7))
    for number, (label, (range_m, power)) in enumerate(responses.items()):
        for plot, width in ((near, 1.4), (far, 0.5)):
            style = "--" if label.startswith("nested") and plot is near else "-"
            plot.plot(
                range_m, decibels(power), style, label=label, color=f"C{number}", linewidth=width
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


def draw_two_targets(path: Path, results: dict[str, Result]) -> None:
    figure, axes = new_figure(len(results), 1, (9, 10), sharex=True, sharey=True)
    for number, (plot, (label, result)) in enumerate(zip(axes, results.items(), strict=True)):
        plot.plot(result.range_m, decibels(result.power), color=f"C{number}", linewidth=0.7)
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


def draw_against_snr(path: Path, rows: list[Row], name: str, unit: str) -> None:
    figure, (plot,) = new_figure(1, 1, (9, 5.5))
    for number, label in enumerate(dict.fromkeys(row["allocation"] for row in rows)):
        own = [row for row in rows if row["allocation"] == label]
        draw_curve(
            plot,
            own,
            name,
            unit,
            label=label,
            color=f"C{number}",
            linestyle="--" if label == "refined" else "-",
        )
        if name == "range_rmse" and own[0]["method"] == "zero-fill":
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
