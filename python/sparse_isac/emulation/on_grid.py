"""The paper's model: H[m, k] = sum of a exp(j 2 pi fD m Ts) exp(-j 2 pi k df tau) + W[m, k]."""

import numpy as np

from .. import kernels
from ..model.antennas import virtual_positions
from ..model.frame import Frame
from ..model.numerology import SPEED_OF_LIGHT_MPS, metres_per_cycle
from .clouds import Cloud
from .scatterers import phasors
from .world import Scatterer, World, at_antenna


class GridEmulator:
    def __init__(self, world: World, backend: str = "cpp") -> None:
        self._world = world
        self._layout = layout = world.waveform.layout
        masks = [part.used for part in layout.parts for _ in range(layout.antennas)]
        positions_m = virtual_positions(layout.transmitters_m, layout.antennas_m)
        self._channels = list(zip(positions_m, masks, strict=True))
        self._kernels = kernels.select(backend)

    def echoes(self, cpi: int) -> np.ndarray:
        """One CPI without noise: (antennas, symbols, columns), zero outside the mask."""
        layout, (echoes, clouds) = self._layout, self._world.echoes(cpi)
        grids = np.zeros((layout.channels, *layout.used.shape), np.complex64)
        points = [echo for echo in echoes if echo.envelope is None]
        # Those that are no points have a shape in time of their own, the same on all antennas.
        others = [(echo, echo.envelope) for echo in echoes if echo.envelope is not None]
        times_s = layout.times * layout.time_unit_s
        in_time = [
            np.exp(2j * np.pi * echo.doppler_hz * times_s)
            * envelope(times_s - layout.num.cpi_s / 2)
            for echo, envelope in others
        ]
        for grid, (position_m, used) in zip(grids, self._channels, strict=True):
            tones, amplitudes = self._tones(points, position_m)
            axes = layout.columns, layout.kernel_times, (0, 0), None
            self._kernels.subtract_tones(grid, axes, tones, -amplitudes, used, grid)
            if others:
                tones, amplitudes = self._tones([echo for echo, _ in others], position_m)
                in_band = np.exp(-2j * np.pi * tones[:, :1] * layout.columns) * -amplitudes[:, None]
                self._kernels.subtract_outer(grid, np.array(in_time), in_band, used)
        for cloud in clouds:
            self._add_cloud(grids, cloud, times_s - layout.num.cpi_s / 2)
        return (
            grids.reshape(-1, layout.antennas, *layout.used.shape).sum(axis=0)
            if layout.parts[1:]
            else grids
        )

    def _add_cloud(self, grids: np.ndarray, cloud: Cloud, times_s: np.ndarray) -> None:
        """Each scatterer has its delay at the middle of the CPI, and its phase at each symbol."""
        layout, num = self._layout, self._layout.num
        rad_per_m = 4 * np.pi / SPEED_OF_LIGHT_MPS
        offsets_hz = (layout.columns - num.subcarriers // 2) * num.spacing_hz
        ranges_m = cloud.ranges_m(np.r_[times_s, 0])
        middles_m = ranges_m[:, -1:]
        in_time = phasors(rad_per_m * num.carrier_hz * (middles_m - ranges_m[:, :-1]))
        for grid, (position_m, used) in zip(grids, self._channels, strict=True):
            seen_m = middles_m - position_m * cloud.sines[:, None] / 2
            in_band = np.exp(-1j * rad_per_m * seen_m * (num.carrier_hz + offsets_hz))
            in_band *= -cloud.amplitudes[:, None]
            self._kernels.subtract_outer(grid, in_time, in_band, used)

    def _tones(self, echoes: list[Scatterer], position_m: float) -> tuple[np.ndarray, np.ndarray]:
        """And their amplitudes. The paper's model counts phase from the lowest subcarrier."""
        num = self._layout.num
        lowest_hz = num.carrier_hz - num.subcarriers // 2 * num.spacing_hz
        seen = [at_antenna(echo, position_m, lowest_hz) for echo in echoes]
        tones = [
            (echo.range_m / metres_per_cycle(num), echo.doppler_hz * self._layout.time_unit_s, 0)
            for echo in seen
        ]
        return np.reshape(tones, (-1, 3)), np.array([echo.amplitude for echo in seen], complex)

    def add_noise(self, rows: np.ndarray, first_symbol: int, antenna: int) -> None:
        """`first_symbol` counts from the start of the stream."""
        if self._world.noise:
            seed = self._world.seed_of(antenna)
            self._kernels.add_noise(rows, seed, first_symbol * rows.shape[1], 1)

    def received(self, cpi: int = 0) -> Frame:
        """With noise, for pilots of unit magnitude."""
        grids = self.echoes(cpi)
        for antenna, grid in enumerate(grids):
            self.add_noise(grid, cpi * len(grid), antenna)
        return Frame(grids, self._layout, cpi=cpi, time_s=(cpi + 0.5) * self._layout.num.cpi_s)
