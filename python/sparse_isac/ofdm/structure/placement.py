"""Puts symbols where the evidence for their prefixes is: weighted interval scheduling."""

import numpy as np

from .match import Match
from .samples import CHUNK, Samples

#: The prior against a symbol that does not adjoin the one before. Noise reaches a
#: log-likelihood ratio of 12 nats at fewer than exp(-12), or 6 in a million, places.
RESTART_NATS = 12.0
# A symbol that does adjoin costs a little, so that a packet does not run on into silence.
_ADJOINING_NATS = 0.1
# Symbols seen on either side of a chunk, so that its edges decide nothing.
_MARGIN_SYMBOLS = 4


def schedule(
    scores: np.ndarray, least_spacing: int, period: int = 0, restart: float = RESTART_NATS
) -> np.ndarray:
    """The rising places, `least_spacing` or more apart, with the greatest total score.

    Each costs `restart` nats, unless it comes exactly `period` (if not 0) after the last.
    """
    lead = max(least_spacing, period)
    ending = np.concatenate([np.full(lead, -np.inf), scores])  # The best total that ends here,
    best = np.zeros(ending.size)  # and the best that ends here or earlier.
    # Places closer than `least_spacing` cannot depend on each other, so they go together.
    for first in range(lead, ending.size, least_spacing):
        last = min(first + least_spacing, ending.size)
        before = best[first - least_spacing : last - least_spacing] - restart
        if period:
            np.maximum(before, ending[first - period : last - period] - _ADJOINING_NATS, out=before)
        ending[first:last] += before
        np.maximum(np.maximum.accumulate(ending[first:last]), best[first - 1], out=best[first:last])
    best_at = np.maximum.accumulate(np.where(ending == best, np.arange(ending.size), 0))
    places = []
    place = best_at[-1]
    while place:
        places.append(place - lead)
        free = place - least_spacing
        adjoins = period and ending[place - period] - _ADJOINING_NATS >= best[free] - restart
        place = place - period if adjoins else best_at[free]
    return np.array(places[::-1], np.int64)


def place_in(x: np.ndarray, match: Match, period: int) -> np.ndarray:
    """The bodies in `x`. They may come a sample early, as under a receiver's slow clock."""
    return schedule(match.scores(x), period - 1, period)


def place_all(samples: Samples, match: Match, period: int) -> np.ndarray:
    """The rising bodies of one repeat. The first may lie just before sample 0."""
    margin = _MARGIN_SYMBOLS * period
    step = max(CHUNK, 4 * margin)
    found = [np.empty(0, np.int64)]
    free = -(match.fft_size // 2)
    for first in range(0, samples.length, step):
        count = min(step, samples.length - first)
        x = samples.take(first - margin, count + 2 * margin + match.fft_size)
        bodies = place_in(x, match, period) + first - margin
        bodies = bodies[(bodies >= max(free, first - period)) & (bodies < first + count)]
        found.append(bodies)
        free = bodies[-1] + match.fft_size if bodies.size else free
    bodies = np.concatenate(found)
    # The last symbol may have been seen as the first, too.
    seen_twice = bodies.size > 1 and bodies[0] < min(free - samples.length, 0)
    return bodies[1:] if seen_twice else bodies
