"""The spectra of a run, kept for a picture or an export."""

from collections import deque
from typing import Any

import numpy as np

from .micro_doppler import BINS, SpectrogramOptions, Spectrum

#: A longer run keeps its last so many, which take 64 MB.
MAX_SPECTRA = 2**15


class SpectrogramRecord:
    def __init__(self, options: SpectrogramOptions) -> None:
        self.options = options
        self.velocity_mps = np.zeros(BINS)
        self.spectra: deque[Spectrum] = deque(maxlen=MAX_SPECTRA)
        self.add = self.spectra.append

    def arrays(self) -> dict[str, Any]:
        """`power` is (times, velocities), and the others run along its axes."""
        columns = dict(
            zip(Spectrum._fields, map(np.array, zip(*self.spectra, strict=True)), strict=True)
        )
        return columns | {"velocity_mps": self.velocity_mps}
