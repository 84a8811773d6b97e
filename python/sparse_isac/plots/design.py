"""An allocation's grid, virtual aperture and ambiguity function."""

import numpy as np

from ..files.reading import PathLike
from ..model.ambiguity import ambiguity, weights_per_position
from ..model.coarray import pair_counts
from ..model.layout import Layout
from ..model.sidelobes import range_response
from .figures import decibels, new_figure, save


def draw_design(path: PathLike, layout: Layout) -> None:
    from scipy.ndimage import maximum_filter

    figure, (grid, lags, cut, plane) = new_figure(2, 2, (12, 7))
    rows = min(layout.num.symbols, 28)
    grid.imshow(
        layout.mask[:rows],
        aspect="auto",
        cmap="Blues",
        origin="lower",
        vmin=0,
        vmax=1,
        interpolation="nearest",
    )
    grid.set(title=f"Sensing elements, first {rows} symbols", xlabel="Subcarrier", ylabel="Symbol")

    counts = np.zeros(layout.columns[-1] - layout.columns[0] + 1)
    counts[:: layout.step] = pair_counts(layout) / layout.rows.size
    holes = np.flatnonzero(counts == 0)
    lags.fill_between(np.arange(1, counts.size), counts[1:], step="mid")
    lags.plot(holes, np.zeros(holes.size), "r|", label=f"{holes.size} holes")
    lags.set(title="Virtual aperture", xlabel="Lag (subcarriers)", ylabel="Pairs per symbol")
    lags.legend(loc="upper right")

    span_m, to_mps = layout.unambiguous_range_m, layout.mps_per_cycle()
    response = range_response(weights_per_position(layout))
    cut.plot(np.linspace(0, span_m / 2, response.size), decibels(response), linewidth=0.7)
    cut.set(
        title="Ambiguity function at zero velocity",
        xlabel="Range offset (m)",
        ylabel="Power (dB)",
        ylim=(-50, 2),
    )

    power, _, _ = ambiguity(layout)
    pixel = [max(n // 200, 1) for n in power.shape]
    pooled = maximum_filter(power, pixel, mode="wrap")[:: pixel[0], :: pixel[1]]
    extent = (-span_m / 2, span_m / 2, -to_mps / 2, to_mps / 2)
    image = plane.imshow(
        decibels(pooled), aspect="auto", origin="lower", extent=extent, vmin=-60, vmax=0
    )
    plane.set(title="Ambiguity function", xlabel="Range offset (m)", ylabel="Velocity offset (m/s)")
    figure.colorbar(image, ax=plane, label="Power (dB)")
    for picture in (grid, plane):
        picture.grid(False)
    save(figure, path)
