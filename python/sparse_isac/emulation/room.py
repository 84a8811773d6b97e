"""A room's clutter: echoes that stand still, and some that sway."""

import numpy as np

from ..model import seeded
from ..model.numerology import SPEED_OF_LIGHT_MPS, Numerology, metres_per_sample
from .flaws import Flaws
from .world import Scatterer

# In prefixes. Some echoes lie beyond the prefix, where they leak from symbol to symbol.
_NEAREST, _FURTHEST = 0.02, 1.25
# A waveform with next to no prefix stands in a room all the same.
_LEAST_PREFIX_SAMPLES = 8
# Walls and floors fill the beam, so their power falls as the square of range, not its fourth
# power. Materials differ by about this much either way.
_SPREAD_DB = 5
# Plants, curtains and people who stand still.
_SWAY_M, _SWAY_HZ = (1e-3, 4e-3), (0.7, 1.3)


class Room:
    def __init__(self, flaws: Flaws, num: Numerology, seed: int) -> None:
        count = flaws.room
        self._cpi_s, self._wavelength_m = num.cpi_s, SPEED_OF_LIGHT_MPS / num.carrier_hz

        def drawn(what: str, least: float, most: float) -> np.ndarray:
            return least + (most - least) * seeded.uniform(seed, f"room {what}", count)

        # One in each equal stretch, so that even a few reach from near to far.
        places = (np.arange(count) + drawn("ranges", 0, 1)) / count
        prefix_m = max(num.cp_samples, _LEAST_PREFIX_SAMPLES) * metres_per_sample(num)
        self._ranges_m = prefix_m * (_NEAREST + (_FURTHEST - _NEAREST) * places)
        levels_db = drawn("levels", -_SPREAD_DB, _SPREAD_DB) - 20 * np.log10(self._ranges_m)
        sizes = 10 ** ((levels_db - levels_db.max() + flaws.room_db) / 20)
        self._amplitudes = sizes * np.exp(2j * np.pi * drawn("phases", 0, 1))
        sways = np.argsort(drawn("swaying", 0, 1)) < flaws.swaying
        self._sway_m = drawn("sway", *_SWAY_M) * sways
        self._sines = drawn("directions", -1, 1)
        self._sway_hz, self._sway_cycles = drawn("sway rates", *_SWAY_HZ), drawn("starts", 0, 1)

    def _nearer_m(self, time_s: float) -> np.ndarray:
        return self._sway_m * np.sin(2 * np.pi * (self._sway_hz * time_s + self._sway_cycles))

    def echoes(self, cpi: float) -> list[Scatterer]:
        """For a CPI that begins so many CPIs after the start. Within it, each moves steadily."""
        before, after = self._nearer_m(cpi * self._cpi_s), self._nearer_m((cpi + 1) * self._cpi_s)
        velocities_mps = (after - before) / self._cpi_s
        columns = (
            self._ranges_m - (before + after) / 2,
            velocities_mps,
            2 * velocities_mps / self._wavelength_m,
            self._amplitudes * np.exp(4j * np.pi * before / self._wavelength_m),
            self._sines,
        )
        return list(map(Scatterer, *(column.tolist() for column in columns)))
