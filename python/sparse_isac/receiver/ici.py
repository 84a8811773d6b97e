"""Inter-carrier interference (ICI): phase noise spreads each subcarrier over its neighbours.

The spread is the static channel's spectrum, shifted by a few subcarriers each way. An oscillator
changes only the phase, so its upper and lower sidebands are tied to each other. Noise and movers
give as much of the opposite tie, which is that of a change in amplitude. That measures how far
each sideband can be trusted, and it is taken out by so much (a Wiener filter).
"""

import numpy as np

from ..ofdm.modem import powers_of
from .grid import ChannelGrid
from .tuning import TUNING


def cancel_ici(
    grid: ChannelGrid, elements: np.ndarray, positions: np.ndarray, noise: float
) -> bool:
    """In place, and returns whether there was any. `elements` are those that were sent, on the
    subcarriers at `positions`. `noise` is the power per element of all that moves."""
    counts = grid.counts[0]
    lags = min(TUNING.ici_subcarriers, int(counts.max()) // TUNING.elements_per_sideband)
    spectra = elements, grid.powers, grid.static, positions
    overlaps, energies = grid.kernels.sidebands(grid.channel, spectra, lags)
    upper, lower = overlaps[:, lags + 1 :], overlaps[:, :lags][:, ::-1].conj()
    sizes = energies[:, lags + 1 :] + energies[:, :lags][:, ::-1]
    in_phase, in_amplitude = upper - lower, upper + lower
    total = np.maximum(sizes.sum(axis=0), 1e-300)
    control = powers_of(in_amplitude).sum(axis=0) / total
    # A slow mover that makes up most of the static channel turns its phase alone, too.
    common = powers_of(overlaps[:, lags]) / np.maximum(energies[:, lags], 1e-300)
    control += 2 * common.sum() / counts.sum()
    excess = np.maximum(powers_of(in_phase).sum(axis=0) / total - control, 0)
    # To each sideband the others are noise too, and all of it is in phase.
    crosstalk = 2 * (excess.sum() - excess) / (counts.max() + 2 * lags)
    control, excess = control + crosstalk, excess - crosstalk
    excess *= excess > TUNING.ici_deviations * control / np.sqrt(
        max(np.count_nonzero(counts), 1) / 2
    )
    variances = excess * total / np.maximum((sizes**2).sum(axis=0), 1e-300)
    trust = variances / np.maximum(variances * sizes + control, 1e-300)
    if not (trust * sizes**2 * variances).sum() > TUNING.least_ici_share * noise * counts.sum():
        return False
    lags = int(variances.nonzero()[0][-1]) + 1
    amounts = (trust[:, :lags] * in_phase[:, :lags]).astype(np.complex64)
    amounts = np.hstack([-amounts[:, ::-1].conj(), 0 * amounts[:, :1], amounts])
    lost = np.minimum((trust * sizes).sum(axis=1) / np.maximum(counts, 1), 1 / 3)
    grid.kernels.subtract_sidebands(grid.channel, spectra, amounts, 1 / (1 - lost))
    grid.changed()
    return True
