"""The ambiguity function of an allocation."""

import numpy as np

from .layout import Layout
from .numerology import power_of_two_from


def weights_per_position(layout: Layout) -> np.ndarray:
    counts = np.zeros(layout.positions[-1] + 1)
    counts[layout.positions] = layout.per_column
    return counts


def range_profiles(sums: np.ndarray, layout: Layout, bins: int = 0) -> np.ndarray:
    """Power against delay over one cycle, for sums that have the columns in their last axis."""
    return delay_profiles(sums, layout.positions, bins or layout.range_bins)


def delay_profiles(values: np.ndarray, positions: np.ndarray, bins: int) -> np.ndarray:
    """The same in so many bins, for values at any whole `positions` in frequency."""
    filled = np.zeros((*values.shape[:-1], bins), complex)
    filled[..., positions] = values
    return np.abs(np.fft.ifft(filled, norm="forward")) ** 2


def ambiguity(layout: Layout) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Power against Doppler (rows) and delay, in cycles, both centred on zero."""
    import scipy.fft

    # Where prefixes differ, a symbol is drawn at the nearest whole period.
    ticks = np.rint(layout.times[layout.rows] - layout.times[layout.rows[0]]).astype(int)
    fine = 4 if layout.mask.size < 2**20 else 2
    shape = [fine * power_of_two_from(n + 1) for n in (layout.times[-1], layout.positions[-1])]
    filled = np.zeros(shape, np.float32)
    filled[ticks[:, None], layout.positions] = layout.weights[layout.rows] / layout.size
    power = np.fft.fftshift(np.abs(scipy.fft.fft2(filled)) ** 2)[:, ::-1]
    dopplers, delays = (np.fft.fftshift(np.fft.fftfreq(n, 1)) for n in shape)
    return power, dopplers, -delays[::-1]
