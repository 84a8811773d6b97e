"""What stock blocks between the modulator and the demodulator do to an echo's delay."""

from typing import Any

from .ownership import paths_to


class Upstream:
    """The blocks before one block's first input, as they are connected now."""

    def __init__(self, block: Any) -> None:
        self._paths = [[source for source, _ in path] for path in paths_to(block)]
        self._most_delay = 0

    def most_delay(self) -> int:
        """In samples: the most that Delay blocks have added. One that has just been shortened
        still has its earlier samples on their way."""
        totals = (sum(b.dly() for b in path if hasattr(b, "dly")) for path in self._paths)
        self._most_delay = max(self._most_delay, *totals)
        return self._most_delay

    def with_history(self) -> list[str]:
        """The names of those that keep past samples. A hierarchical block in C++ does not tell."""
        blocks = (block for path in self._paths for block in path)
        return sorted({b.name() for b in blocks if not hasattr(b, "history") or b.history() > 1})
