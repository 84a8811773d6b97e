"""What all pictures share. No window is opened, and no Matplotlib state is touched."""

from typing import Any

import numpy as np

from ..files.reading import PathLike
from ..files.writing import check_new, replacing

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


def check_picture_name(path: PathLike, overwrite: bool) -> None:
    if check_new(path, overwrite).suffix.lower() not in PICTURE_SUFFIXES:
        raise ValueError(
            f"the picture's name is {str(path)!r}; it must end in {', '.join(PICTURE_SUFFIXES)}"
        )


def new_figure(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, dpi=100, constrained_layout=True)
    axes = figure.subplots(rows, columns, squeeze=False, **options).ravel()
    for plot in axes:
        plot.grid(alpha=0.3)
    return figure, axes


def save(figure: Any, path: PathLike) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary)


def decibels(power: np.ndarray) -> np.ndarray:
    """10 log10 for every method. The autocorrelation's negative values show by their size."""
    return 10 * np.log10(np.abs(power) + 1e-30)


def as_text(label: str) -> str:
    """Keeps Matplotlib from reading a user's text as mathematics."""
    return label.replace("$", r"\$")
