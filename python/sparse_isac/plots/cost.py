"""What each kind of allocation takes from the link, against the accuracy that it gives."""

from typing import NamedTuple

import numpy as np

from ..files.reading import PathLike
from ..model.layout import Layout
from .figures import new_figure, save

_LABELS = {
    "range_std_m": "Bound on range (m)",
    "velocity_std_mps": "Bound on velocity (m/s)",
    "angle_std_deg": "Bound on angle (degrees)",
}


class Curve(NamedTuple):
    """Each point is a share of the link, and its bounds by name. `chosen` is the cheapest that
    meets all the needs, if one does."""

    points: list[tuple[float, dict[str, float]]]
    chosen: tuple[float, dict[str, float]] | None


def draw_cost(
    path: PathLike, curves: dict[str, Curve], needs: dict[str, float | None], layout: Layout
) -> None:
    from matplotlib.colors import ListedColormap

    names = list(next(iter(curves.values())).points[-1][1])
    figure, (grid, *plots) = new_figure(1 + (len(names) > 1), 2, (12, 4 + 4 * (len(names) > 1)))
    for name, plot in zip(names, plots, strict=False):
        for number, (kind, (points, chosen)) in enumerate(curves.items()):
            label = f"{kind}: {f'{100 * chosen[0]:.3g}%' if chosen else 'fails a need'}"
            style = {"color": f"C{number}", "zorder": 3 if number else 4}
            lines = [100 * share for share, _ in points], [own[name] for _, own in points]
            plot.loglog(*lines, ".-" if chosen else ".:", markersize=4, label=label, **style)
            if chosen:
                plot.plot(100 * chosen[0], chosen[1][name], "o", markersize=8, **style)
        if (need := needs[name]) is not None:
            plot.axhline(need, color="black", linestyle="--", linewidth=1, label="the need")
        middle = need or next(c.chosen for c in curves.values() if c.chosen)[1][name]
        plot.set(
            xlabel="Share of the link (%)", ylabel=_LABELS[name], ylim=(middle / 20, middle * 20)
        )
    costs = [100 * curve.chosen[0] for curve in curves.values() if curve.chosen]
    for plot in plots[: len(names)]:
        plot.set_xlim(min(costs) / 10, 130)
        plot.minorticks_off()
        for axis in (plot.xaxis, plot.yaxis):
            axis.set_major_formatter("{x:g}")
    plots[0].legend(title="The cheapest that meets all needs", loc="upper right", fontsize="small")
    for spare in plots[len(names) :]:
        spare.remove()
    count, (rows, columns) = len(layout.parts), np.nonzero(layout.mask)
    senders = layout.transmitters.sender[rows, columns] if layout.transmitters else 0 * rows
    colours = ListedColormap([f"C{(9 * number) % 10}" for number in range(count)])
    size = min(max(2e4 / layout.size, 0.05), 12)
    grid.scatter(columns, rows, size, senders, "s", colours, linewidths=0, rasterized=True)
    title = "The designed allocation" + ", in a colour for each transmitter" * (count > 1)
    grid.set(title=title, xlabel="Subcarrier", ylabel="Symbol")
    grid.set(xlim=(-1, layout.num.subcarriers), ylim=(-1, layout.num.symbols))
    grid.grid(False)
    save(figure, path)
