"""The spectra of a run, kept for a picture or an export."""

from collections import deque
from typing import Any

import numpy as np

from .micro_doppler import BINS, SpectrogramOptions, Spectrum
from .periodic import Rate, rate_of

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
        del columns["echo"]
        return columns | {"velocity_mps": self.velocity_mps}

    def rate(self) -> Rate | None:
        """Of the last track, or the gate. A small motion shows in the echo itself, and one that
        also travels shows in its mean velocity."""
        last = self.spectra[-1].track_id
        own = [each for each in self.spectra if each.track_id == last and each.power.any()]
        if not own:
            return None
        times_s, powers, _, _, echoes = map(np.array, zip(*own, strict=True))
        means = powers @ self.velocity_mps / powers.sum(axis=1)
        return (None if last else rate_of(times_s, echoes)) or rate_of(times_s, means)
