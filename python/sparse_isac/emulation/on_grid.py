"""The paper's model: H[m, k] = sum of a exp(j 2 pi fD m Ts) exp(-j 2 pi k df tau) + W[m, k]."""

import numpy as np

from .. import kernels
from ..model.frame import Frame
from ..model.numerology import metres_per_cycle
from .world import World


class GridEmulator:
    def __init__(self, world: World, backend: str = "cpp") -> None:
        self._world = world
        self._layout = world.waveform.layout
        self._kernels = kernels.select(backend)

    def echoes(self, cpi: int) -> np.ndarray:
        """One CPI's channel grid without noise: (symbols, columns), zero outside the mask."""
        layout, echoes = self._layout, self._world.echoes(cpi)
        num = layout.num
        tones = [
            (e.range_m / metres_per_cycle(num), e.doppler_hz * layout.time_unit_s, 0)
            for e in echoes
        ]
        grid = np.zeros(layout.used.shape, np.complex64)
        negated = -np.array([echo.amplitude for echo in echoes], complex)
        self._kernels.subtract_tones(
            grid,
            (layout.columns, layout.kernel_times, (0, 0), None),
            np.reshape(tones, (-1, 3)),
            negated,
            layout.used,
            grid,
        )
        return grid

    def add_noise(self, rows: np.ndarray, first_symbol: int) -> None:
        """`first_symbol` counts from the start of the stream."""
        if self._world.noise:
            self._kernels.add_noise(rows, self._world.seed, first_symbol * rows.shape[1], 1)

    def received(self, cpi: int = 0) -> Frame:
        """With noise, for pilots of unit magnitude."""
        grid = self.echoes(cpi)
        self.add_noise(grid, cpi * len(grid))
        return Frame(grid[None], self._layout, cpi=cpi)
