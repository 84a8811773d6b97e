"""Which axis of a stored array is which."""

import numpy as np

from ...model.checks import choice

CPIS, ANTENNAS, SYMBOLS, SUBCARRIERS = ORDER = ("cpis", "antennas", "symbols", "subcarriers")
# An axis shorter than a resource block, or a slot, most likely counts CPIs.
_SHORT_AXIS = 12


class Axes:
    """`names` has a name from `ORDER` for each axis of `shape`."""

    def __init__(self, names: list[str], shape: tuple[int, ...]) -> None:
        self.names, self.sizes = (
            names,
            dict.fromkeys(ORDER, 1) | dict(zip(names, shape, strict=True)),
        )

    def arranged(self, values: np.ndarray) -> np.ndarray | None:
        """An array that goes with the grid, with its four axes in `ORDER`. It may lack the axes
        of antennas, CPIs and symbols. None if its shape does not fit."""
        values = values.squeeze()
        for lacking in ((), (ANTENNAS,), (CPIS,), (ANTENNAS, CPIS), ORDER[:3]):
            names = [n for n in self.names if n not in lacking and self.sizes[n] > 1]
            if values.shape == tuple(self.sizes[name] for name in names):
                ordered = values.transpose([names.index(name) for name in ORDER if name in names])
                return ordered.reshape([self.sizes[n] if n in names else 1 for n in ORDER])
        return None


def named_axes(listed: str, shape: tuple[int, ...]) -> Axes:
    names = [choice("--axes", name.strip().lower(), ORDER) for name in listed.split(",")]
    if len(names) != len(shape):
        shape = tuple(size for size in shape if size > 1)
    if len(set(names)) != len(names) or len(names) != len(shape) or SUBCARRIERS not in names:
        raise ValueError(
            f"--axes is {listed!r}; the grid has shape {shape}, so name each of those axes once, "
            "and one of them subcarriers"
        )
    return Axes(names, shape)


def guessed_axes(
    grid: np.ndarray, antennas: int, transpose: bool, is_matlab: bool, mask_shape: tuple[int, ...]
) -> Axes:
    """The antennas' axis is known by its length. A further axis, at either end, counts CPIs."""
    grid = grid.squeeze()
    shape, names = grid.shape, {}
    if not 1 <= grid.ndim <= 3 + (antennas > 1):
        raise ValueError(
            f"the grid has shape {shape}; it must be (symbols, subcarriers), with perhaps an axis "
            "of CPIs. An axis of antennas needs their positions: add antennas_m, or --antennas-m"
        )
    if antennas > 1:
        usual = [int(grid.ndim == 4), *reversed(range(grid.ndim))]
        if grid.ndim < 2 or not (fitting := [axis for axis in usual if shape[axis] == antennas]):
            raise ValueError(f"the grid has shape {shape}, with no axis for {antennas} antennas")
        names[fitting[0]] = ANTENNAS
    rest = [axis for axis in range(grid.ndim) if axis not in names]
    if len(rest) == 3:
        ends = [rest[-1], rest[0]] if is_matlab else [rest[0], rest[-1]]

        def unlikeliness(axis: int) -> tuple[bool, ...]:
            others = tuple(other for other in range(grid.ndim) if other != axis)
            is_masked = len(mask_shape) < 3 and shape[axis] in mask_shape
            has_holes = not np.nan_to_num(grid).any(axis=others).all()
            return is_masked, has_holes, shape[axis] >= _SHORT_AXIS

        rest.remove(stacked := min(ends, key=unlikeliness))
        names[stacked] = CPIS
    plane = [SUBCARRIERS, SYMBOLS] if transpose or len(rest) == 1 else [SYMBOLS, SUBCARRIERS]
    names |= dict(zip(rest, plane, strict=False))
    return Axes([names[axis] for axis in range(grid.ndim)], shape)
