"""Which resource elements are spent on sensing."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from . import rulers, seeded, sidelobes
from .checks import choice, flag, shown, whole
from .numerology import Numerology

# Subcarrier offset of each symbol, by comb size: 3GPP TS 38.211, table 7.4.1.7.3-1.
_PRS_OFFSETS = {
    2: (0, 1),
    4: (0, 2, 1, 3),
    6: (0, 3, 1, 4, 2, 5),
    12: (0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11),
}


def _marked(name: str, indices: Any, num: Numerology) -> np.ndarray:
    """A (subcarriers,) mask from a list of indices, or from a bool mask."""
    if isinstance(indices, np.ndarray) and indices.dtype == bool:
        if indices.shape != (num.subcarriers,):
            raise ValueError(f"{name} has shape {indices.shape}; it must be ({num.subcarriers},)")
        return indices.copy()
    if isinstance(indices, str | dict) or not np.iterable(indices):
        raise ValueError(f"{name} is {shown(indices)}; it must be a list of subcarrier indices")
    mask = np.zeros(num.subcarriers, bool)
    for index in indices:
        at = whole(f"an entry of {name}", index, 0, num.subcarriers - 1)
        if mask[at]:
            raise ValueError(f"{name} lists subcarrier {at} twice; list each once")
        mask[at] = True
    return mask


def _full(num: Numerology) -> np.ndarray:
    return np.ones(num.subcarriers, bool)


def _random(num: Numerology, free: np.ndarray, active: int, seed: int = 0) -> np.ndarray:
    inner = seeded.pick(seed, free[1:-1], active - 2)
    return _marked("free", [free[0], free[-1], *inner], num)


def _optimised(num: Numerology, free: np.ndarray, active: int, seed: int = 0) -> np.ndarray:
    chosen = sidelobes.optimise(tuple(free.tolist()), active, whole("seed", seed, 0))
    return _marked("free", chosen, num)


def _scattered(num: Numerology, free: np.ndarray, active: int, seed: int = 0) -> np.ndarray:
    pool = (np.arange(num.symbols)[:, None] * num.subcarriers + free).ravel()
    mask = np.zeros((num.symbols, num.subcarriers), bool)
    mask.ravel()[seeded.pick(seed, pool, active * num.symbols)] = True
    return mask


def _contiguous(num: Numerology, active: int, first: int = 0) -> np.ndarray:
    first = whole("first", first, 0, num.subcarriers - active)
    return _marked("first", range(first, first + active), num)


def _comb(num: Numerology, step: int, first: int = 0) -> np.ndarray:
    step = whole("step", step, 1, num.subcarriers - 1)
    first = whole("first", first, 0, num.subcarriers - 1 - step)
    return _marked("first", range(first, num.subcarriers, step), num)


def _prs(num: Numerology, step: int, first: int = 0) -> np.ndarray:
    step = whole("step", step, 2, 12)
    if step not in _PRS_OFFSETS:
        raise ValueError(f"step is {step}; a PRS comb is 2, 4, 6 or 12")
    offsets = np.resize(_PRS_OFFSETS[step], num.symbols) + whole("first", first, 0, step - 1)
    return (np.arange(num.subcarriers) - offsets[:, None]) % step == 0


def _ruler(marks: Callable[[int, int | None], np.ndarray]) -> Callable[..., np.ndarray]:
    def build(num: Numerology, active: int | None = None) -> np.ndarray:
        return _marked("active", marks(num.subcarriers - 1, active), num)

    return build


def _explicit(num: Numerology, indices: Any) -> np.ndarray:
    entries = list(indices) if np.iterable(indices) else []
    if not (entries and np.iterable(entries[0])):
        return _marked("indices", indices, num)
    if len(entries) > num.symbols:
        raise ValueError(f"indices has {len(entries)} sets; there are only {num.symbols} symbols")
    sets = np.array([_marked("indices", entry, num) for entry in entries])
    return sets[np.arange(num.symbols) % len(sets)]


KINDS: dict[str, Callable[..., np.ndarray]] = {
    "random": _random,
    "scattered": _scattered,
    "optimised": _optimised,
    "contiguous": _contiguous,
    "comb": _comb,
    "prs": _prs,
    "nested": _ruler(rulers.nested),
    "coprime": _ruler(rulers.coprime),
    "wichmann": _ruler(rulers.wichmann),
    "explicit": _explicit,
    "full": _full,
}


def options_of(kind: str) -> dict[str, bool]:
    """The options that a kind takes, and whether each must be given."""
    parameters = inspect.signature(KINDS[choice("kind", kind, KINDS)]).parameters
    return {n: p.default is p.empty and n != "free" for n, p in parameters.items() if n != "num"}


def allocate(
    num: Numerology,
    kind: str = "random",
    *,
    active: int | None = None,
    seed: int | None = None,
    step: int | None = None,
    first: int | None = None,
    indices: Any = None,
    free: Any = None,
    symbol_step: int = 1,
    dc_null: bool = False,
) -> np.ndarray:
    """A bool mask: (subcarriers,) if all symbols are alike, else (symbols, subcarriers).

    num: the `Numerology`.
    kind: "random" or "optimised", which have both ends of the band; "scattered", which is random
        in time too; "contiguous"; "comb" or "prs"; "nested", "coprime" or "wichmann"; "explicit".
    active: how many subcarriers sense; for "scattered", in a symbol on average. The three rulers
        take by default the fewest that span the band.
    seed: for "random", "optimised" and "scattered".
    free: the subcarriers that those three may take, as indices or as a mask.
    step: "comb" and "prs" take every so many subcarriers.
    first: the subcarrier that those and "contiguous" begin with.
    indices: for "explicit": a list from 0, or a list of lists that repeats over the symbols.
    symbol_step: only every so many symbols sense.
    dc_null: leaves the centre subcarrier out.
    """
    takes = options_of(kind)
    named = {"active": active, "seed": seed, "step": step, "first": first, "indices": indices}
    given = {name: value for name, value in (named | {"free": free}).items() if value is not None}
    for name in given.keys() - takes.keys():
        raise ValueError(f"{name} does not apply to kind {kind!r}, which takes {list(takes)}")
    for name in (name for name in takes if takes[name] and name not in given):
        raise ValueError(f"kind {kind!r} needs {name}")

    allowed = _full(num)
    allowed[num.subcarriers // 2] = not flag("dc_null", dc_null)
    room = num.subcarriers
    if "free" in takes:
        given["free"] = np.flatnonzero(
            allowed & (True if free is None else _marked("free", free, num))
        )
        room = given["free"].size
    if active is not None:
        given["active"] = whole("active", active, 2, room)
    mask = KINDS[kind](num, **given) & allowed
    if whole("symbol_step", symbol_step, 1, num.symbols) > 1:
        mask = mask & (np.arange(num.symbols) % symbol_step == 0)[:, None]
    return mask
