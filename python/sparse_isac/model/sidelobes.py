"""Range sidelobes of a set of subcarriers: measuring them, and choosing a set for low ones."""

from functools import lru_cache

import numpy as np

from . import seeded
from .numerology import power_of_two_from

# The main lobe must be down to the sidelobes within this many cells, as a full band's is.
_MAIN_LOBE_CELLS = 1.0
_SWAPS_TRIED = 6


def range_response(weights: np.ndarray, oversampling: int = 16) -> np.ndarray:
    """Power against delay, from 0 to half a cycle per subcarrier, 1 at the peak."""
    size = oversampling * power_of_two_from(weights.size)
    return np.abs(np.fft.rfft(weights, size) / weights.sum()) ** 2


def first_minimum(response: np.ndarray) -> int:
    rising = np.flatnonzero(np.diff(response) > 0)
    return int(rising[0]) if rising.size else response.size - 1


def peak_sidelobe_db(weights: np.ndarray) -> float:
    """The highest power beyond the main lobe's first minimum, against the peak."""
    response = range_response(weights)
    return float(10 * np.log10(max(response[first_minimum(response) :].max(), 1e-30)))


@lru_cache(maxsize=8)
def optimise(free: tuple[int, ...], active: int, seed: int) -> tuple[int, ...]:
    """Swaps one subcarrier at a time to lower a p-norm of the sidelobes, p rising to 32.

    The norm's gradient, one FFT, ranks the swaps; the best few are then tried exactly. The
    best is taken even if it is uphill, and is not undone for a while (tabu search).
    """
    pool = np.array(free) - free[0]
    span = int(pool[-1]) + 1
    size = 4 * power_of_two_from(span)
    bins = np.arange(round(_MAIN_LOBE_CELLS * size / span), size // 2 + 1)
    if active >= pool.size - 1 or active < 3 or bins.size == 0:
        return (free[0], *free[1 : active - 1], free[-1])
    chosen = np.zeros(span, bool)
    chosen[[0, -1, *seeded.pick(seed, pool[1:-1], active - 2)]] = True
    turns = np.exp(-2j * np.pi * np.arange(size) / size)
    frozen_until = np.zeros(span, int)
    movable = pool[1:-1]
    best, lowest = chosen.copy(), np.inf
    rounds = min(900, 4_000_000 // size)
    for step in range(rounds):
        lobes = np.fft.rfft(chosen, size)[bins]
        power = np.abs(lobes) ** 2
        if power.max() < lowest:
            best, lowest = chosen.copy(), power.max()
        squarings = 2 + 3 * step // rounds
        pull = np.zeros(size // 2 + 1, complex)
        pull[bins] = lobes * (power / power.max()) ** (2 ** (squarings - 1) - 1)
        slope = np.fft.irfft(pull, size)
        ranked = movable[np.argsort(slope[movable], kind="stable")]
        ranked = ranked[frozen_until[ranked] <= step]
        joining = ranked[~chosen[ranked]][:_SWAPS_TRIED]
        leaving = ranked[chosen[ranked]][-_SWAPS_TRIED:]
        if not (joining.size and leaving.size):
            continue
        high = power > 0.15 * power.max()
        added, removed = (turns[np.outer(k, bins[high]) % size] for k in (joining, leaving))
        cost = np.abs(lobes[high] + added[:, None] - removed) ** 2 / power.max()
        for _ in range(squarings):
            cost *= cost
        i, j = np.unravel_index(cost.sum(axis=2).argmin(), cost.shape[:2])
        chosen[joining[i]], chosen[leaving[j]] = True, False
        frozen_until[[joining[i], leaving[j]]] = step + 8
    return tuple((np.flatnonzero(best) + free[0]).tolist())
