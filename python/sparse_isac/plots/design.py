"""An allocation's grid, virtual aperture and ambiguity function."""

from typing import Any

import numpy as np

from ..files.reading import PathLike
from ..model.ambiguity import ambiguity, weights_per_position
from ..model.antennas import Array
from ..model.coarray import pair_counts
from ..model.layout import Layout
from ..model.sidelobes import range_response
from .figures import decibels, new_figure, save


def draw_design(path: PathLike, layout: Layout) -> None:
    from scipy.ndimage import maximum_filter

    figure, (grid, lags, cut, plane, *of_array) = new_figure(
        *((3, 2, (12, 10)) if layout.array else (2, 2, (12, 7)))
    )
    if layout.array:
        _draw_array(layout.array, *of_array)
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


def _draw_array(array: Array, pattern: Any, plane: Any) -> None:
    angles_deg = np.linspace(-90, 90, min(max(8 * array.beam_sines.size, 361), 2001))
    sines = np.sin(np.radians(angles_deg))
    pattern.plot(angles_deg, decibels(array.pattern(sines)), linewidth=0.9)
    pattern.set(
        title=f"{array.count} antennas, and a target at broadside",
        xlabel="Angle (degrees)",
        ylabel="Power (dB)",
        ylim=(-30, 2),
    )
    few = sines[:: sines.size // 180]
    image = plane.imshow(
        decibels(array.pattern(few - few[:, None])),
        aspect="auto",
        origin="lower",
        extent=(-90, 90, -90, 90),
        vmin=-20,
        vmax=0,
    )
    plane.set(
        title="Ambiguity in angle", xlabel="Angle (degrees)", ylabel="Target's angle (degrees)"
    )
    plane.figure.colorbar(image, ax=plane, label="Power (dB)")
    plane.grid(False)
