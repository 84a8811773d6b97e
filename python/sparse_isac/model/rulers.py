"""Sparse rulers: few marks, from 0, whose differences cover many lags."""

import numpy as np


def nested(span: int, marks: int | None) -> np.ndarray:
    """A dense block, then evenly spaced marks. By default the fewest that leave no hole."""
    if marks is None:
        marks = next(n for n in range(2, span + 2) if _nested_span(n) >= span)
    dense = (marks + 1) // 2
    last = min(span, _nested_span(marks))
    sparse = np.linspace(dense - 1, last, marks - dense + 1)[1:]
    return np.concatenate([np.arange(dense), np.floor(sparse + 1e-9).astype(int)])


def _nested_span(marks: int) -> int:
    dense = (marks + 1) // 2
    return dense * (marks - dense + 1) - 1


def coprime(span: int, marks: int | None) -> np.ndarray:
    """Two combs, of steps p and p + 1, which make 2p marks over p squared."""
    most = int(span**0.5)
    p = most if marks is None else marks // 2
    if p > most or (marks or 0) % 2:
        raise ValueError(
            f"active is {marks}; a coprime set here takes an even number to {2 * most}"
        )
    return np.union1d(np.arange(p + 1) * p, np.arange(p) * (p + 1))


def _wichmann(r: int, s: int) -> np.ndarray:
    gaps = np.repeat([1, r + 1, 2 * r + 1, 4 * r + 3, 2 * r + 2, 1], [r, 1, r, s, r + 1, r])
    return np.concatenate([[0], np.cumsum(gaps)])


def wichmann(span: int, marks: int | None) -> np.ndarray:
    """The longest Wichmann ruler of so many marks, or by default the sparsest over the span."""
    if marks == 2 or span < 3:
        return np.arange(marks or span + 1)
    if marks is not None:
        rulers = (_wichmann(r, marks - 3 - 4 * r) for r in range((marks - 3) // 4 + 1))
        longest = max(rulers, key=lambda ruler: ruler[-1])
        if longest[-1] > span:
            raise ValueError(
                f"active is {marks}, a Wichmann ruler over {longest[-1] + 1} subcarriers; "
                f"use fewer, or leave it out to cover exactly these {span + 1}"
            )
        return longest
    # A ruler starts with marks 0 to r, so further marks r + 1 apart extend it without holes.
    extended = []
    for r in range(int(span**0.5) // 2 + 1):
        s = (span - 4 * r * (r + 2) - 3) // (4 * r + 3)
        if s >= 0:
            ruler = _wichmann(r, s)
            extended.append(np.union1d(ruler, np.arange(span, ruler[-1], -(r + 1))))
    return min(extended, key=len)
