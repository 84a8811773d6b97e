"""One CPI's map and profiles with the detections, and a run's range against time."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..estimators.result import Result
from ..files.reading import PathLike
from ..model.target import Target
from .figures import check_picture_name, decibels, save

# The pictures reach this far beyond the furthest and fastest target, and so many bins more.
_MARGIN, _SPARE_BINS, _SPARE_ROWS = 1.3, 40, 16
# The map is drawn with so many rows and columns at most, each the largest of those it stands for.
_MOST_ROWS, _MOST_COLUMNS = 300, 500
_MOST_SPAN_DB, _MOST_DOTS, _MOST_LABELS, _MOST_ANGLES = 80, 50_000, 30, 5
# More dots than this overlap, and their outlines would hide their colours.
_MOST_OUTLINED = 500
# False alarms lie anywhere, so a run's range axis is set by this share of its detections.
_USUAL_SHARE = 0.95
_FOUND = {"marker": "o", "linestyle": "", "markersize": 11, "markerfacecolor": "none"}
_FOUND_COLOUR = "tab:red"


class Truth(NamedTuple):
    """Emulated targets, whose `snr_db` is their power; and those that each method missed."""

    targets: list[Target]
    missed: list[list[Target]]


def plot_result(result: Result, path: PathLike | None, overwrite: bool) -> Any:
    if path is None:
        from matplotlib import pyplot

        return _drawn(pyplot.figure, [result])
    check_picture_name(path, overwrite)
    return draw_results(path, [result])


def draw_results(path: PathLike, results: list[Result], **options: Any) -> Any:
    """The options are those of `_drawn`."""
    from matplotlib.figure import Figure

    save(figure := _drawn(Figure, results, **options), path)
    return figure


def _drawn(
    new_figure: Any,
    results: list[Result],
    tables: dict[str, np.ndarray] | None = None,
    truth: Truth | None = None,
    reach_m: float = math.inf,
    label: str = "",
) -> Any:
    """`results` are several methods' of one CPI, and the last one's map is drawn. `tables` are
    those of a `History`. The map and the profiles mean nothing beyond `reach_m`."""
    last, is_long = results[-1], tables is not None and tables["cpi"].size > 1
    height = max(4.2, 1.7 * len(results))
    figure = new_figure(figsize=(11, height + 3.2 * is_long), dpi=100, constrained_layout=True)
    cells = figure.add_gridspec(1 + is_long, 1, height_ratios=[height, 3.2][: 1 + is_long])
    has_map = last.velocity_mps.size > 1
    top = cells[0].subgridspec(len(results), 1 + has_map)
    shown = [t for result in results for t in result.targets] + (truth.targets if truth else [])
    bins, edges_m = _range_window(last, [target.range_m for target in shown], reach_m)
    if has_map:
        plot = figure.add_subplot(top[:, 0])
        _draw_map(plot, last, bins, [target.velocity_mps or 0 for target in shown], truth)
        plot.set_title(f"Range-Doppler map{label}", loc="left")
        plot.set_xlim(edges_m)
    first = None
    for row, result in enumerate(results):
        plot = figure.add_subplot(top[row, -1], sharex=first, sharey=first)
        _draw_profile(plot, result, edges_m, reach_m, truth, row)
        plot.tick_params(labelbottom=result is last)
        first = first or plot
    plot.set(xlabel="Range (m)", xlim=edges_m)
    assert first is not None
    first.legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=2, frameon=False, borderaxespad=0)
    if tables is not None and is_long:
        _draw_history(figure.add_subplot(cells[1]), tables)
    return figure


def _range_window(
    result: Result, ranges_m: list[float], reach_m: float
) -> tuple[np.ndarray, tuple[float, float]]:
    """The bins to draw, which may begin before zero; and the picture's edges."""
    zero_m, step_m, count = result.range_m[0], np.diff(result.range_m[:2])[0], result.range_m.size
    near_m = _MARGIN * min([0, *ranges_m]) - _SPARE_BINS / 4 * step_m
    far_m = _MARGIN * max(ranges_m, default=math.inf) + _SPARE_BINS * step_m
    far_m = max(min(far_m, near_m + count * step_m), max(ranges_m, default=0) * 1.05 + 4 * step_m)
    first, end = ((edge_m - zero_m) / step_m for edge_m in (near_m, min(far_m, reach_m)))
    return np.arange(math.floor(first), math.ceil(min(end, first + 2 * count)) + 1), (near_m, far_m)


def _draw_map(
    plot: Any, result: Result, bins: np.ndarray, velocities_mps: list[float], truth: Truth | None
) -> None:
    count, step_mps = result.velocity_mps.size, np.diff(result.velocity_mps[:2])[0]
    fastest = _MARGIN * max(map(abs, velocities_mps), default=math.inf) / step_mps + _SPARE_ROWS
    half = math.ceil(min(fastest, (result.unambiguous_speed_mps or math.inf) / step_mps, count / 2))
    cells = result.map.take(np.arange(-half, half + 1) + count // 2, axis=0, mode="wrap")
    cells = cells.take(bins, axis=1, mode="wrap")
    usual_db = float(decibels(np.median(cells)))
    pools = math.ceil(len(cells) / _MOST_ROWS), math.ceil(bins.size / _MOST_COLUMNS)
    for axis, pool in enumerate(pools):
        cells = np.maximum.reduceat(cells, np.arange(0, cells.shape[axis], pool), axis)
    step_m, top_db = np.diff(result.range_m[:2])[0], float(decibels(cells.max()))
    near_m, slowest_mps = result.range_m[0] + (bins[0] - 0.5) * step_m, -(half + 0.5) * step_mps
    image = plot.imshow(
        decibels(cells),
        aspect="auto",
        origin="lower",
        extent=(
            near_m,
            near_m + cells.shape[1] * pools[1] * step_m,
            slowest_mps,
            slowest_mps + len(cells) * pools[0] * step_mps,
        ),
        vmin=min(max(usual_db, top_db - _MOST_SPAN_DB), top_db - 10),
        vmax=top_db,
    )
    plot.figure.colorbar(image, ax=plot, label="Power (dB)")
    moving = [target for target in result.targets if target.velocity_mps is not None]
    plot.plot(*_columns(moving, "range_m", "velocity_mps"), color=_FOUND_COLOUR, **_FOUND)
    _draw_extents(plot, moving, "velocity_mps", "velocity_extent_mps")
    for target in (target for target in moving[:_MOST_ANGLES] if target.angle_deg is not None):
        place, text = (target.range_m, target.velocity_mps), f"{target.angle_deg:+.0f}°"
        plot.annotate(text, place, (8, 4), textcoords="offset points", color="white", size=9)
    for target in (target for target in result.targets if target.velocity_mps is None):
        plot.axvline(target.range_m, color=_FOUND_COLOUR, linestyle=":", linewidth=1)
    if truth:
        plot.plot(
            *_columns(truth.targets, "range_m", "velocity_mps"), "w+", markersize=5, scaley=False
        )
    plot.set(xlabel="Range (m)", ylabel="Velocity (m/s, approaching)")


def _draw_extents(plot: Any, targets: list[Any], key: str, extent: str | None = None) -> None:
    """Bars as wide as each body: in range, and along `key` if that has an `extent`."""
    if bodies := [t for t in targets if t.range_extent_m or t.velocity_extent_mps]:
        halves = np.array(_columns(bodies, "range_extent_m", *[extent] if extent else ())) / 2
        style = {"fmt": "none", "ecolor": _FOUND_COLOUR, "elinewidth": 0.8, "capsize": 3}
        up = halves[1] if extent else None
        plot.errorbar(*_columns(bodies, "range_m", key), up, halves[0], **style)


def _columns(targets: list[Any], *keys: str) -> list[list[float]]:
    return [[getattr(target, key) for target in targets] for key in keys]


def _draw_profile(
    plot: Any,
    result: Result,
    edges_m: tuple[float, float],
    reach_m: float,
    truth: Truth | None,
    row: int,
) -> None:
    step_m = np.diff(result.range_m[:2])[0]
    first, end = (
        (edge_m - result.range_m[0]) / step_m for edge_m in (edges_m[0], min(edges_m[1], reach_m))
    )
    bins = np.arange(math.floor(first), math.ceil(min(end, first + 2 * result.power.size)) + 1)
    levels_db = decibels(result.power.take(bins, mode="wrap"))
    plot.plot(result.range_m[0] + bins * step_m, levels_db, linewidth=1)
    found = _columns(result.targets, "range_m", "power_db")
    plot.plot(*found, color=_FOUND_COLOUR, label="found", **_FOUND)
    _draw_extents(plot, result.targets, "power_db")
    title, marked_db = f"{len(result.targets)} found", [*found[1], levels_db.max()]
    if truth and truth.targets:
        true = _columns(truth.targets, "range_m", "snr_db")
        plot.plot(*true, "k+", markersize=9, label="truth")
        for place in zip(*_columns(truth.missed[row], "range_m", "snr_db"), strict=True):
            style = {"textcoords": "offset points", "ha": "center", "weight": "bold"}
            plot.annotate("missed", place, (0, -16), color=_FOUND_COLOUR, **style)
        title = f"{len(truth.targets) - len(truth.missed[row])} of {len(truth.targets)} found"
        marked_db += true[1]
    lowest_db = max(min(marked_db) - 30, min(min(marked_db) - 15, np.median(levels_db) - 10))
    plot.set(ylabel="Power (dB)", ylim=(lowest_db, max(marked_db) + 8))
    plot.set_title(f"{result.method}: {title}", loc="left")
    plot.grid(alpha=0.3)


def _draw_history(plot: Any, tables: dict[str, np.ndarray]) -> None:
    every = slice(None, None, tables["detection_cpi"].size // _MOST_DOTS + 1)
    times_s, ranges_m, velocities_mps = (
        tables[f"detection_{key}"][every] for key in ("time_s", "range_m", "velocity_mps")
    )
    if np.isfinite(velocities_mps).any():
        fastest = max(float(np.nanquantile(np.abs(velocities_mps), 0.99)), 1e-3)
        colours = {"cmap": "coolwarm", "vmin": -fastest, "vmax": fastest}
        colours |= {"edgecolors": "0.3", "linewidths": 0.3 * (times_s.size < _MOST_OUTLINED)}
        dots = plot.scatter(times_s, ranges_m, 14, np.nan_to_num(velocities_mps), **colours)
        plot.figure.colorbar(dots, ax=plot, label="Velocity (m/s)", pad=0.01)
    else:
        plot.scatter(times_s, ranges_m, 14)
    ids, lengths = np.unique(tables["track_id"], return_counts=True)
    for rank, number in enumerate(ids[np.argsort(-lengths)][: 10 * _MOST_LABELS]):
        own = tables["track_id"] == number
        line = tables["track_time_s"][own], tables["track_range_m"][own]
        plot.plot(*line, color="black", linewidth=1)
        if rank < _MOST_LABELS:
            place = line[0][-1], line[1][-1]
            plot.annotate(f"{number:.0f}", place, (5, -3), textcoords="offset points", size=9)
    title = "Detections" + ", and tracks with their ids" * bool(ids.size)
    if ranges_m.size:
        usual_m = np.quantile(ranges_m, _USUAL_SHARE, method="lower")
        far_m = _MARGIN * max(usual_m, tables["track_range_m"].max(initial=0))
        if far_m > 0 and (beyond := np.count_nonzero(ranges_m > far_m)):
            plot.set_ylim(min(ranges_m.min(), 0), far_m)
            title += f"; {beyond} further out not shown"
    plot.set_title(title, loc="left")
    plot.set(xlabel="Time (s)", ylabel="Range (m)", facecolor="0.75" if times_s.size else "white")
    plot.grid(alpha=0.3)
