"""A table of what each symbol's prefix and body hold, and the offset and noise it implies."""

from dataclasses import dataclass

import numpy as np

from ..modem import powers_of
from .match import Match
from .samples import FLOOR, Samples

# An offset within so many standard errors of 0 or of half a subcarrier is taken to be that.
SIGNIFICANT = 4.0
# Rounding the samples to float32 moves the offset by less than this many subcarriers.
_LEAST_OFFSET = 1e-6


@dataclass(frozen=True)
class Symbols:
    """Columns with one entry for each symbol. Powers are in units of the reference's mean."""

    bodies: np.ndarray
    body_power: np.ndarray
    #: Means over the clean prefix: of the copy times the conjugate original, and of the mismatch.
    product: np.ndarray
    mismatch: np.ndarray

    def __getitem__(self, which: np.ndarray) -> "Symbols":
        return Symbols(*(column[which] for column in vars(self).values()))

    def offset(self, clean: int) -> tuple[float, float]:
        """In subcarriers, with its standard error, from prefixes of `clean` samples."""
        total = self.product.sum()
        size = abs(total) + FLOOR
        # White noise gives the first variance. The scatter also shows noise that is not white.
        white = self.mismatch.mean() / (2 * clean * size)
        scatter = ((self.product * total.conjugate() / size).imag ** 2).sum() / size**2
        return np.angle(total) / (2 * np.pi), max(white, scatter) ** 0.5 / (2 * np.pi)

    def rounded_offset(self, clean: int) -> float:
        """In (-0.5, 0.5], and exactly 0 or 0.5 unless it differs significantly from that."""
        offset, error = self.offset(clean)
        nearest = round(2 * abs(offset)) / 2
        close = abs(abs(offset) - nearest) <= max(SIGNIFICANT * error, _LEAST_OFFSET)
        return float(nearest if close else offset)


def measure(samples: Samples, bodies: np.ndarray, match: Match, with_dc: bool = False) -> Symbols:
    """Reads the symbols at the rising `bodies`."""
    columns = []
    for rows in samples.rows(bodies - match.clean, match.clean + match.fft_size, with_dc):
        early, late = rows[:, : match.clean], rows[:, match.fft_size :] - match.bias
        values = (
            powers_of(rows[:, match.clean :]),
            late * early.conj(),
            powers_of(match.error(rows)),
        )
        columns.append([value.mean(axis=1) for value in values])
    return Symbols(bodies, *(np.concatenate(column) for column in zip(*columns, strict=True)))
