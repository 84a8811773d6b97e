"""The transforms' plans and buffers, which outlast a layout."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Plan = TypeVar("Plan")


class Plans:
    """Those of one estimator. A scheduler changes the weights in each CPI, but seldom the
    subcarriers and times that a plan depends on. So it takes over from the `last` estimator."""

    def __init__(self, last: "Plans | None" = None) -> None:
        self._made: list[tuple[Any, Any]] = []
        self._spare = last._made if last else []

    def make(self, kind: Callable[..., Plan], *arguments: Any) -> Plan:
        key = kind, *(own.tobytes() if isinstance(own, np.ndarray) else own for own in arguments)
        keys = [key for key, _ in self._spare]
        entry = self._spare.pop(keys.index(key)) if key in keys else (key, kind(*arguments))
        self._made.append(entry)
        return entry[1]
