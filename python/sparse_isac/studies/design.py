"""What an allocation gives: resolution, ambiguity, bounds, virtual aperture and sidelobes."""

from typing import Any

import numpy as np

from ..files.reading import PathLike
from ..model.bounds import bound_for
from ..model.coarray import pair_counts
from ..model.layout import Layout
from ..model.numerology import mps_per_cycle, power_of_two_from
from ..model.sidelobes import peak_sidelobe_db, range_response
from .plotting import decibels, new_figure, save


def _per_position(layout: Layout) -> np.ndarray:
    counts = np.zeros(layout.positions[-1] + 1)
    counts[layout.positions] = layout.per_column
    return counts


def _ambiguity(layout: Layout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Power against Doppler (rows) and delay, in cycles, both centred on zero."""
    import scipy.fft

    fine = 4 if layout.mask.size < 2**20 else 2
    shape = [fine * power_of_two_from(n[-1] + 1) for n in (layout.symbols, layout.positions)]
    filled = np.zeros(shape, np.float32)
    filled[: layout.num.symbols, layout.positions] = layout.used / layout.size
    power = np.fft.fftshift(np.abs(scipy.fft.fft2(filled)) ** 2)[:, ::-1]
    dopplers, delays = (np.fft.fftshift(np.fft.fftfreq(n, 1)) for n in shape)
    return power, dopplers, -delays[::-1]


def _highest_other_peak_db(layout: Layout) -> float:
    """Anywhere in delay and Doppler, leaving out the main lobe and its exact aliases."""
    from scipy.ndimage import maximum_filter

    power, dopplers, delays = _ambiguity(layout)
    rows, columns = np.nonzero(power >= maximum_filter(power, 3, mode="wrap"))
    places = np.column_stack([delays[columns], dopplers[rows] * layout.has_doppler])
    apart = np.linalg.norm(layout.cells_apart(places, np.zeros(2)), axis=1) > 0.7
    return float(decibels(power[rows, columns][apart].max(initial=0)))


def describe(layout: Layout, snr_db: float) -> dict[str, Any]:
    num, bound = layout.num, bound_for(layout, snr_db)
    counts = pair_counts(layout)
    lags = np.flatnonzero(counts) * layout.step
    missing = np.setdiff1d(np.arange(lags[-1] + 2), lags)
    return {
        "sensing_elements": layout.size,
        "share_of_grid": layout.size / layout.mask.size,
        "range_resolution_m": float(layout.cells[0]) * layout.unambiguous_range_m,
        "velocity_resolution_mps": float(layout.cells[1]) * mps_per_cycle(num)
        if layout.has_doppler
        else None,
        "unambiguous_range_m": layout.unambiguous_range_m,
        "unambiguous_speed_mps": layout.unambiguous_speed_mps,
        "prefix_range_m": num.prefix_range_m,
        "snr_db": snr_db,
        "range_std_m": bound.range_std_m,
        "velocity_std_mps": bound.velocity_std_mps,
        "virtual_lags": 2 * lags.size - 1,
        "longest_lag": int(lags[-1]),
        "holes": missing.size - 1,
        "hole_free_to_lag": int(missing[0]) - 1,
        "range_sidelobe_db": peak_sidelobe_db(_per_position(layout)),
        "peak_sidelobe_db": _highest_other_peak_db(layout),
    }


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

    span_m, to_mps = layout.unambiguous_range_m, mps_per_cycle(layout.num)
    response = range_response(_per_position(layout))
    cut.plot(np.linspace(0, span_m / 2, response.size), decibels(response), linewidth=0.7)
    cut.set(
        title="Ambiguity function at zero velocity",
        xlabel="Range offset (m)",
        ylabel="Power (dB)",
        ylim=(-50, 2),
    )

    power, _, _ = _ambiguity(layout)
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
