"""Seeded data, for a scene that has no data of its own to send."""

import numpy as np

from ..model.constellations import constellation
from .base import Block
from .ports import SAMPLES

_BATCH = 2**16


class RandomData(Block):
    def __init__(self, modulation: str, seed: list[int]) -> None:
        super().__init__([], [SAMPLES])
        # One for each value of a byte.
        self._points, self._seed = np.resize(constellation(modulation), 256), seed
        self.reserve(_BATCH)

    def reset(self) -> None:
        self._generator = np.random.PCG64(self._seed)

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        words = self._generator.random_raw(len(outputs[0]) // 8)
        self._points.take(words.view(np.uint8), out=outputs[0], mode="clip")
        return len(outputs[0])
