"""The ambiguity function of an allocation."""

import math
import warnings

import numpy as np

from .antennas import ALIAS_HEIGHT
from .layout import Layout, wrap
from .numerology import SPEED_OF_LIGHT_MPS, power_of_two_from

# A sector's antennas see 60 degrees to each side, so a narrower field of view earns a warning.
_USUAL_SINE = math.sin(math.radians(60))


def blind_aliases(layout: Layout) -> np.ndarray:
    """(any, 2): the split's aliases that the antennas take for another direction, in cycles."""
    shifts = layout.split_aliases[1:]
    if not (layout.array and len(shifts)):
        return shifts
    array = layout.array
    seen = array.steering(np.array([[-1], [0], [1]]) * array.widest_sine) * layout.alias_turns(
        shifts
    )
    heights = array.best_directions(seen.reshape(-1, array.count))[1] / array.count
    return shifts[(heights.reshape(3, -1) > ALIAS_HEIGHT).any(axis=0)]


def warn_of_aliases(layout: Layout) -> None:
    if layout.array and (sine := layout.array.widest_sine) < _USUAL_SINE:
        warnings.warn(
            f"these antennas tell angles only within +-{math.degrees(math.asin(sine)):.1f} "
            "degrees, and fold others into that. Positions are in m, and half a wavelength is "
            f"{SPEED_OF_LIGHT_MPS / (2 * layout.num.carrier_hz):.4g} m",
            stacklevel=2,
        )
    for delay, doppler in np.abs(wrap(blind_aliases(layout)[:1])):
        warnings.warn(
            f"with this even split, a target looks like one at another angle that differs by "
            f"{delay * layout.unambiguous_range_m:.4g} m and {doppler * layout.mps_per_cycle():.4g}"
            " m/s. The slowest and nearest is reported; a random split has no such alias",
            stacklevel=2,
        )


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
