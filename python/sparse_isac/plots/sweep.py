"""Monte Carlo results against SNR."""

from pathlib import Path
from typing import Any

import numpy as np

from .figures import as_text, new_figure, save

Row = dict[str, Any]


def column(rows: list[Row], key: str) -> np.ndarray:
    return np.array([row[key] for row in rows], float)


def draw_curve(plot: Any, rows: list[Row], name: str, unit: str, **style: Any) -> Any:
    """A quantity against SNR, with its interval. An RMSE is left out where most were missed."""
    if name.endswith("rmse"):
        rows = [row for row in rows if row["detection_rate"] >= 0.5]
    snrs = column(rows, "snr_db")
    (line,) = plot.plot(snrs, column(rows, name + unit), marker="o", markersize=3, **style)
    low, high = (column(rows, f"{name}_{end}{unit}") for end in ("low", "high"))
    plot.fill_between(snrs, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    plot.set_xlabel("SNR per element (dB)")
    return line


def draw_sweep(path: Path, rows: list[Row]) -> None:
    figure, axes = new_figure(2, 3, (14, 7.5))
    panels = (
        ("range_rmse", "_m", "Range RMSE (m)"),
        ("velocity_rmse", "_mps", "Velocity RMSE (m/s)"),
        ("pslr", "_db", "PSLR (dB)"),
        ("detection_rate", "", "Detection rate"),
        ("false_alarms", "", "False alarms per CPI"),
    )
    curves = dict.fromkeys((row["allocation"], row["method"]) for row in rows)
    lines = []
    for number, curve in enumerate(curves):
        own = sorted(
            (row for row in rows if (row["allocation"], row["method"]) == curve),
            key=lambda row: row["snr_db"],
        )
        for plot, (name, unit, label) in zip(axes, panels, strict=False):
            line = draw_curve(plot, own, name, unit, color=f"C{number}")
            plot.set_ylabel(label)
            if name.endswith("rmse") and own[0][bound := name.replace("rmse", "bound") + unit]:
                plot.semilogy(
                    column(own, "snr_db"), column(own, bound), ":", color=line.get_color()
                )
        lines.append(line)
    axes[-1].axis("off")
    axes[-1].legend(
        lines,
        [as_text(" " + ", ".join(curve)) for curve in curves],
        loc="center",
        title="Dotted: the bound. Shaded: 95% interval.",
    )
    save(figure, path)
