"""Phase noise within a symbol, which spreads each subcarrier of the leakage over its neighbours.

The spread is the still echoes' spectrum, shifted by a few subcarriers each way. An oscillator
changes only the phase, so its upper and lower sidebands are tied to each other. Noise and movers
give as much of the opposite tie, which is that of a change in amplitude. That measures how far
each sideband can be trusted, and it is taken out by so much (a Wiener filter).
"""

import numpy as np

from ..ofdm.modem import powers_of
from .measured import Measured

# A synthesiser with a loop of 100 kHz has 92% of its noise within so many subcarriers of 60 kHz.
_LAGS = 12
# It is cancelled if that takes out this share of all that moves, 0.1 dB; and more than chance.
_LEAST_SHARE, _DEVIATIONS = 0.025, 5
# Each sideband that is fitted takes one element's share of every target with it.
_LEAST_ELEMENTS_PER_LAG = 3


def cancel_phase_noise(
    measured: Measured, elements: np.ndarray, positions: np.ndarray, noise: float
) -> bool:
    """In place, and returns whether there was any. `elements` are those that were sent, on the
    subcarriers at `positions`. `noise` is the power per element of all that moves."""
    counts = measured.counts[0]
    lags = min(_LAGS, int(counts.max()) // _LEAST_ELEMENTS_PER_LAG)
    spectra = elements, measured.powers, measured.still, positions
    overlaps, energies = measured.kernels.sidebands(measured.channel, spectra, lags)
    upper, lower = overlaps[:, lags + 1 :], overlaps[:, :lags][:, ::-1].conj()
    sizes = energies[:, lags + 1 :] + energies[:, :lags][:, ::-1]
    in_phase, in_amplitude = upper - lower, upper + lower
    total = np.maximum(sizes.sum(axis=0), 1e-300)
    control = powers_of(in_amplitude).sum(axis=0) / total
    # A slow mover that makes up most of the still echoes turns their phase alone, too.
    common = powers_of(overlaps[:, lags]) / np.maximum(energies[:, lags], 1e-300)
    control += 2 * common.sum() / counts.sum()
    excess = powers_of(in_phase).sum(axis=0) / total - control
    excess *= excess > _DEVIATIONS * control / np.sqrt(max(np.count_nonzero(counts), 1) / 2)
    variances = excess * total / np.maximum((sizes**2).sum(axis=0), 1e-300)
    trust = variances / np.maximum(variances * sizes + control, 1e-300)
    if not (trust * sizes**2 * variances).sum() > _LEAST_SHARE * noise * counts.sum():
        return False
    amounts = trust * in_phase
    amounts = np.hstack([-amounts[:, ::-1].conj(), np.zeros((len(amounts), 1)), amounts])
    lost = np.minimum((trust * sizes).sum(axis=1) / np.maximum(counts, 1), 1 / 3)
    measured.kernels.subtract_sidebands(measured.channel, spectra, amounts, 1 / (1 - lost))
    measured.changed()
    return True
