"""A stream as a receiver with its own clock samples it."""

import math
from fractions import Fraction

import numpy as np

from .. import kernels
from .flaws import MAX_CLOCK_PPM

# The delay is taken afresh from exact arithmetic after so many hops, so no error builds up.
_HOPS_PER_PAGE = 32


class Resampler:
    """Output sample n is the input at n / (1 + ppm / 1e6).

    That is a delay which grows steadily. The echo kernel holds a delay still for each hop, which
    alone would err by -35 dB at 25 ppm. So each hop is rendered at two delays, the Gauss points
    of those that it passes, and every sample is taken from the line through the two.
    """

    def __init__(self, ppm: float) -> None:
        self._delay_rate = Fraction(ppm) / (10**6 + Fraction(ppm))
        self._echoes = [kernels.select("cpp").Echoes() for _ in range(2)]
        self._hop, self._reach = self._echoes[0].hop, self._echoes[0].reach
        self._page = _HOPS_PER_PAGE * self._hop
        # The kernel takes no negative delay, so each page begins with more than it can lose.
        self._margin = math.ceil(self._page * MAX_CLOCK_PPM / 1e6) + 1
        self._spread = float(self._delay_rate) * self._hop / math.sqrt(12)
        from_middle = (np.arange(self._hop) - (self._hop - 1) / 2) / self._hop
        self._share = np.repeat(0.5 + math.sqrt(3) * from_middle, 2).astype(np.float32)
        self._held = np.zeros(0, np.complex64)
        self._base = self._made = 0
        #: The output is at most so many samples behind the input.
        self.latency = self._hop + self._reach + 2 * self._margin

    def resampled(self, samples: np.ndarray) -> np.ndarray:
        """As many whole hops as the input so far allows."""
        self._held = np.concatenate([self._held, samples])
        parts = [self._held[:0]]
        while True:
            into_page = self._made % self._page
            whole, fraction = divmod((self._made - into_page) * self._delay_rate, 1)
            origin = self._made - whole + self._margin - self._base
            count = min(len(self._held) - self._reach - origin, self._page - into_page)
            count -= count % self._hop
            if count <= 0:
                break
            parts.append(self._render(origin, float(fraction) + self._margin, into_page, count))
            self._made += count
        spent = max(origin - self._hop, 0)
        self._held, self._base = self._held[spent:], self._base + spent
        return np.concatenate(parts)

    def _render(self, origin: int, delay: float, into_page: int, count: int) -> np.ndarray:
        early, late = np.empty((2, count), np.complex64)
        for echoes, out, side in zip(self._echoes, (early, late), (-1, 1), strict=True):
            path = (delay + side * self._spread, float(self._delay_rate), 0.0, 1 + 0j)
            echoes.render(self._held, origin, [path], into_page, out)
        late -= early
        late.view(np.float32).reshape(-1, 2 * self._hop)[:] *= self._share
        early += late
        return early
