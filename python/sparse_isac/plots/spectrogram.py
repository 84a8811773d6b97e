"""A micro-Doppler spectrogram."""

from typing import Any

import numpy as np

from ..files.reading import PathLike
from .figures import decibels, new_figure, save

_SPAN_DB = 50
# The velocity axis shows what stands this far above the usual, and a margin in bins.
_STANDS_OUT_DB, _MARGIN_BINS = 8, 16
_MOST_COLUMNS = 2000


def draw_spectrogram(path: PathLike, arrays: dict[str, Any]) -> None:
    """From `SpectrogramRecord.arrays`."""
    times_s, velocity_mps, levels_db = (
        arrays["time_s"],
        arrays["velocity_mps"],
        decibels(arrays["power"]),
    )
    top_db, tops_db = levels_db.max(), np.quantile(levels_db, 0.99, axis=0)
    least_db = max(top_db - _SPAN_DB, np.median(tops_db) + _STANDS_OUT_DB)
    shown = np.flatnonzero((tops_db >= least_db) | (tops_db.max() < least_db))
    bins = slice(max(shown[0] - _MARGIN_BINS, 0), shown[-1] + _MARGIN_BINS + 1)
    # A break in the spectra stays blank.
    step_s = max(
        np.median(np.diff(times_s)) if times_s.size > 1 else 1, np.ptp(times_s) / _MOST_COLUMNS
    )
    columns = np.rint((times_s - times_s.min()) / step_s).astype(int)
    picture = np.full((columns.max() + 1, velocity_mps[bins].size), np.nan, np.float32)
    np.fmax.at(picture, columns, levels_db[:, bins])
    figure, (plot,) = new_figure(1, 1, (10, 4.5))
    image = plot.imshow(
        picture.T,
        aspect="auto",
        origin="lower",
        extent=(
            times_s.min() - step_s / 2,
            times_s.max() + step_s / 2,
            *velocity_mps[bins][[0, -1]],
        ),
        vmin=max(top_db - _SPAN_DB, np.median(levels_db)),
        vmax=top_db,
    )
    ids = ", ".join(map(str, np.unique(arrays["track_id"])[:8]))
    what = f"track {ids}" if arrays["track_id"].any() else f"the gate at {arrays['range_m'][0]:g} m"
    plot.set(
        title=f"Micro-Doppler of {what}", xlabel="Time (s)", ylabel="Velocity (m/s, approaching)"
    )
    plot.grid(False)
    figure.colorbar(image, ax=plot, label="Power (dB)")
    save(figure, path)
