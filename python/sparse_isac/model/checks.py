"""Argument checks whose messages name the field, the value and what would work."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

MAX_SEED = 2**63 - 1


class NotFiniteError(ValueError):
    """A CPI holds NaN or Inf."""


class TooLittleError(ValueError):
    """A CPI holds too little to estimate. In a stream, the next one may not."""


def shown(value: Any) -> str:
    """A value for a message, cut short if long."""
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def _as_float(value: Any) -> float:
    """NaN for anything that is not one real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def whole(name: str, value: Any, least: int, most: int = MAX_SEED) -> int:
    """Takes 1e3 for 1000, since that is how GRC users type it."""
    if not (_as_float(value).is_integer() and least <= value <= most):
        span = f"of {least} or more" if most == MAX_SEED else f"from {least} to {most}"
        raise ValueError(f"{name} is {shown(value)}; it must be a whole number {span}")
    return int(value)


def real(name: str, value: Any, least: float, most: float) -> float:
    number = _as_float(value)
    if not least <= number <= most:
        raise ValueError(
            f"{name} is {shown(value)}; it must be a number from {least:g} to {most:g}"
        )
    return number


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} is {shown(value)}; it must be true or false")
    return bool(value)


def suggestion(word: str, options: Iterable[str]) -> str:
    known = list(options)
    nearest = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.5)
    guess = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(known)}"


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    known = list(options)
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name} is {shown(value)}; {suggestion(str(value), known)}")
    return value


def store_fields(instance: object, **fields: Any) -> None:
    """Stores checked values in a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
