"""What the phases between the transmitters say of a target's place.

Each channel's amplitude is fitted on its own, so the place comes from within each transmitter's
elements. The virtual array then chooses among the aliases that those leave, and moves the place
as far as the transmitters' elements lie apart in frequency or in time.
"""

import numpy as np

from ..model.layout import Layout
from .directions import ARRAY_ERROR, SPLIT_PENALTY, left_by_two_directions, most_of_noise

# In noise powers, for any alias but the slowest and nearest. It only settles a tie.
_ALIAS_PENALTY = 2


def to_best_aliases(
    places: np.ndarray, amplitudes: np.ndarray, noises: np.ndarray, layout: Layout
) -> np.ndarray:
    """(any, 2): the shift, in cycles, to the alias of each place at which its (any, channels)
    amplitudes are most like those of one direction, or else of two."""
    array = layout.array
    assert array is not None
    shifts = layout.to_split_aliases(places)
    turned = amplitudes[:, None] * layout.alias_turns(shifts)
    energies = (np.abs(amplitudes) ** 2).sum(axis=1, keepdims=True)
    noises = noises[:, None] + ARRAY_ERROR * energies / array.count
    explained = array.best_directions(turned.reshape(-1, array.count))[1]
    costs = (energies - explained.reshape(shifts.shape[:2])) / noises
    for i in np.flatnonzero(
        costs.min(axis=1) > most_of_noise(array.count) if array.count > 3 else []
    ):
        by_two = [left_by_two_directions(own, array) / noises[i, 0] for own in turned[i]]
        costs[i] = np.minimum(costs[i], np.add(by_two, SPLIT_PENALTY))
    costs[:, 1:] += _ALIAS_PENALTY
    return shifts[np.arange(len(shifts)), costs.argmin(axis=1)]


def jointly(
    amplitudes: np.ndarray,
    sines: np.ndarray,
    sine_variances: np.ndarray,
    covariances: np.ndarray,
    layout: Layout,
) -> tuple[np.ndarray, ...]:
    """One Gauss-Newton step to the joint estimate, from the sines that suit the places best.

    A channel's phase is  2 pi (z sine + u . error)  with u its centroid, and the error of the place
    has the (any, 2, 2) `covariances`, in cells. Returns the steps in place, their new covariances,
    and the new sines and variances.
    """
    array = layout.array
    assert array is not None
    shares, u = array.gains**2 / array.count, layout.centroids * layout.cells * (-1, 1)
    # The best sine has already followed the place by this much.
    follows = (shares * array.z) @ u / array.spread
    u = u - np.outer(array.z, follows)
    seen = amplitudes * array.steering(-sines)
    phases = (seen / seen.sum(axis=1, keepdims=True)).imag / (2 * np.pi)
    trusts = 1 / (array.spread * sine_variances[:, None, None] + 1e-300)
    covariances = np.linalg.solve(
        np.eye(2) + covariances @ (u.T * shares @ u) * trusts, covariances
    )
    steps = (covariances * trusts @ (phases @ u)[..., None])[..., 0]
    sine_variances = sine_variances + covariances @ follows @ follows
    return steps, covariances, array.folded(sines - steps @ follows), sine_variances
