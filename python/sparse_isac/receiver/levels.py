"""How close the samples come to the converter's rails."""

import numpy as np

from .tuning import TUNING

# The demodulator's: an 8-bit converter's rail is 127/128.
_RAIL = 0.99
_METERED_SAMPLES = 2**14
# Sums of squares of larger samples would not fit a float.
_LARGEST_SAMPLE = 1e12


class Levels:
    """The `peak` of the samples that were last looked at, and whether they `clipped`."""

    peak, clipped = 0.0, False

    def of_windows(self, peaks: np.ndarray, at_rail: np.ndarray, size: int) -> np.ndarray:
        """Notes each FFT window's peak and samples at the rail. Returns which are of no use."""
        self.peak = float(peaks.max())
        # Samples beyond full scale are not a converter's own.
        at_rail = at_rail * (self.peak <= 1.0001)
        self.clipped = bool(at_rail.sum() > 1)
        return (at_rail > max(TUNING.most_clipped_share * size, 1)) | (peaks > _LARGEST_SAMPLE)

    def of_samples(self, samples: np.ndarray) -> None:
        """For a stretch that gave no CPI, from its last samples."""
        sizes = np.nan_to_num(np.abs(samples[-_METERED_SAMPLES:].view(np.float32)))
        self.of_windows(np.append(sizes, 0), np.array([np.count_nonzero(sizes >= _RAIL)]), 1)
