"""How far an echo within the reference path's own cell may have pulled that path's delay.

Such an echo cannot be told from the front end's response, so it is not fitted. But a filter's
droop is real and even about the carrier, and an echo's shape is neither. What the response has
beyond a droop is therefore explained as one echo, and its pull goes into range zero's error bar.
"""

import numpy as np

from .tuning import TUNING

#: The delays tried. Nearer than the first, an echo changes nothing but the droop and the delay.
NEAR_CELLS = np.arange(0.1, 2.5, 0.1)
_DROOP_DEGREES = np.arange(0, 8, 2)
# Of the largest singular value. The echoes' shapes span about ten dimensions.
_RANK_SHARE = 1e-3


def near_echo_pull(
    response: np.ndarray, x: np.ndarray, shares: np.ndarray, probe: np.ndarray
) -> float:
    """The size of what `probe` takes from that echo, or 0 if none shows.

    All are (columns,). response: the static channel over the reference path's amplitude.
    x: the frequency from the carrier, in cycles per cell. shares: of the power sent.
    """

    def as_real(shapes: np.ndarray) -> np.ndarray:
        shapes = shapes * roots
        return np.concatenate([shapes.real, shapes.imag], axis=-1)

    def beyond_own(shapes: np.ndarray) -> np.ndarray:
        values = as_real(shapes)
        return values - values @ own @ own.T

    # The path's own phase and delay, and the droop.
    droops, roots = x ** _DROOP_DEGREES[:, None], np.sqrt(shares)
    droop = np.linalg.lstsq((droops * roots).T, np.abs(response) * roots, rcond=None)[0] @ droops
    own = np.linalg.qr(as_real(np.vstack([1j * droop, 1j * x * droop, droops])).T)[0]
    spare = 2 * np.count_nonzero(shares) - len(own.T) - 2
    if spare < TUNING.path_threshold:
        return 0.0
    echoes = droop * np.exp(-2j * np.pi * np.outer(NEAR_CELLS, x))
    rest, shapes = beyond_own(response), beyond_own(echoes[:, None] * [[1], [1j]])
    grams, sums = shapes @ shapes.swapaxes(1, 2), shapes @ rest
    amounts = (np.linalg.pinv(grams) @ sums[..., None])[..., 0]
    explained, sizes = (amounts * sums).sum(axis=1), np.hypot(*amounts.T)
    most = explained.max()
    if not most > TUNING.path_threshold * 2 * (rest @ rest - most) / spare:
        return 0.0
    # The nearer the echo, the stronger it must be to show at all. So it is the weakest that falls
    # short of the best by no more than the best falls short of all together.
    every = shapes.reshape(-1, rest.size).T
    of_all = rest @ every @ np.linalg.lstsq(every, rest, rcond=_RANK_SHARE)[0]
    best = int(np.where(explained >= min(2 * most - of_all, most), sizes, np.inf).argmin())
    pulls = np.abs(echoes @ probe) ** 2
    # Or there are many, at all these delays, which leave the same energy.
    of_many = pulls.sum() * most / np.einsum("dii", grams).sum()
    return float(np.sqrt(pulls[best] * min(sizes[best], 1) ** 2 + of_many))
