"""A neighbour's packets."""

import numpy as np

from .. import kernels


class Interference:
    """White packets of one length in samples, with pauses drawn from an exponential law."""

    def __init__(self, rms: float, share: float, length: int, seed: int) -> None:
        self._rms, self._length, self._seed = rms, length, seed
        self._mean_pause = length * (1 / share - 1)
        self._random = np.random.default_rng(seed)
        self._start = self._pause()

    def _pause(self) -> int:
        return round(self._random.exponential(self._mean_pause))

    def add(self, samples: np.ndarray, first: int) -> None:
        """In place. `first` is the place of samples[0] in the stream, which has no gaps."""
        end = first + len(samples)
        while self._start < end:
            start, stop = max(self._start, first), self._start + self._length
            hit = samples[start - first : stop - first]
            kernels.select("cpp").add_noise(hit, self._seed, start, self._rms)
            if stop > end:
                return
            self._start = stop + self._pause()
