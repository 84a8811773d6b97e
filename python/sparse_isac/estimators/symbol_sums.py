"""Each symbol's sum across the band."""

import numpy as np

from ..kernels import Kernels


def symbol_sums(kernels: Kernels, grid: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """(symbols, count): the grid times the conjugate of each of these (count, columns) shapes."""
    return kernels.residuals(grid, None, 0 * shapes[0], shapes)[2]
