"""The reference as a repeating signal of unit power without DC, read in bounded pieces."""

from collections.abc import Callable, Iterator

import numpy as np

from ..modem import powers_of

Reader = Callable[[int, int], np.ndarray]

#: Samples worked on at once.
CHUNK = 2**17
#: Powers below this share of the mean are rounding error: float32 arithmetic leaves about 1e-13.
FLOOR = 1e-9
# The survey keeps one level for each block. A block is long enough to have a variance, and
# grows with the file so that the table does not.
_LEAST_BLOCK = 64
_MOST_BLOCKS = 2**14


def moving_sum(values: np.ndarray, width: int) -> np.ndarray:
    """Element n is the sum of values[n : n + width]."""
    total = np.concatenate([[0], np.cumsum(values)])
    return total[width:] - total[:-width]


class Samples:
    """`length` samples from `read(first, count)`, surveyed once for their level and DC."""

    def __init__(self, read: Reader, length: int) -> None:
        self._read, self.length = read, length
        self._block = max(_LEAST_BLOCK, -(-length // _MOST_BLOCKS))
        #: The first sample that is not zero.
        self.onset = -1
        counts, means, variances = self._survey()
        if self.onset < 0:
            raise ValueError("the reference holds only zeros")
        #: The mean power in the file's own units, which `take` divides out.
        self.unit_power = float(np.average(variances + powers_of(means), weights=counts))
        relative = (variances + powers_of(means)) / self.unit_power
        # Quiet blocks show the DC best, and a gap of exact zeros settles it.
        weights = (counts == self._block) / (relative + FLOOR**2)
        self._dc = np.average(means, weights=weights) if length > self._block else 0.0
        self._levels = np.sqrt(variances + powers_of(means - self._dc))

    def _survey(self) -> list[np.ndarray]:
        """The length, mean and variance of each block."""
        rows = []
        step = max(CHUNK // self._block, 1) * self._block
        for first in range(0, self.length, step):
            x = np.asarray(self._read(first, min(step, self.length - first)), complex)
            if not np.isfinite(x).all():
                raise ValueError("the reference holds NaN or Inf")
            if self.onset < 0 and x.any():
                self.onset = first + int(np.flatnonzero(x)[0])
            starts = np.arange(0, x.size, self._block)
            counts = np.diff(starts, append=x.size)
            means = np.add.reduceat(x, starts) / counts
            spread = np.add.reduceat(powers_of(x - np.repeat(means, counts)), starts)
            rows.append((counts, means, spread / counts))
        return [np.concatenate(column) for column in zip(*rows, strict=True)]

    def take(self, first: int, count: int, with_dc: bool = False) -> np.ndarray:
        """Any stretch of the repeating signal, as complex128."""
        first, count = int(first) % self.length, int(count)
        x = np.asarray(self._read(first, min(count, self.length - first)), complex)
        if (rest := count - x.size) > 0:
            x = np.concatenate([x, np.resize(self._read(0, min(rest, self.length)), rest)])
        return (x if with_dc else x - self._dc) * self.unit_power**-0.5

    def rows(self, starts: np.ndarray, width: int, with_dc: bool = False) -> Iterator[np.ndarray]:
        """The `width` samples from each of the rising `starts`, in batches of (rows, width)."""
        for batch in np.split(starts, np.flatnonzero(np.diff(starts // CHUNK)) + 1):
            x = self.take(batch[0], batch[-1] - batch[0] + width, with_dc)
            yield np.lib.stride_tricks.sliding_window_view(x, width)[batch - batch[0]]

    def busiest(self, count: int) -> np.ndarray:
        """Up to `count` consecutive samples with as little silence as there can be."""
        blocks = max(count // self._block, 1)
        if count >= self.length:
            return self.take(0, self.length)
        return self.take(moving_sum(self._levels, blocks).argmax() * self._block, count)

    def part(self, first: int, count: int) -> "Samples":
        """A stretch, as a reference of its own."""
        return Samples(lambda start, size: self.take(first + start, size, with_dc=True), count)
