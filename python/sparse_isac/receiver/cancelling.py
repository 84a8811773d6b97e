"""What the two cancellers share: a sample of the CPI, and a least-squares fit to what is left."""

import math

import numpy as np

from ..ofdm.modem import powers_of
from .measured import Measured

# Elements to learn from. A fit of p terms adds p / this of the residual as an error of its own.
_SAMPLED_ELEMENTS, _LEAST_ROWS, _MOST_SAMPLES = 2**14, 8, 2**17
# A fit is kept if it takes out this share of the residual, 0.02 dB, and more than noise would.
_LEAST_SHARE = 5e-3
_DEVIATIONS = 6


class Sample:
    """Some symbols of a CPI, and what is left of them once their still part is taken out.

    All arrays are (rows, columns) and in the units of received elements, where noise is white.
    """

    def __init__(self, measured: Measured, elements: np.ndarray, before_row: int) -> None:
        live = np.flatnonzero(measured.per_row[:before_row])
        enough = int(np.cumsum(measured.counts[0][live]).searchsorted(_SAMPLED_ELEMENTS))
        short = int(
            np.searchsorted(measured.times[live], measured.times[live[:1]].sum() + _MOST_SAMPLES)
        )
        self.rows = live[: max(min(enough, short), _LEAST_ROWS)]
        self._used = measured.weights[self.rows] > 0
        self.elements = elements[self.rows] * self._used
        self.still = measured.mean_over(self.rows).astype(np.complex64)
        self.count = int(self._used.sum())
        self.left = self.moving(measured.channel[self.rows] * self.elements)

    @property
    def suffices(self) -> bool:
        return self.rows.size >= _LEAST_ROWS and bool(self.left.any())

    def moving(self, received: np.ndarray) -> np.ndarray:
        """Less each column's still channel, and less each row's gain on the still echoes."""
        received = received * self._used
        for shape, axis in ((self.elements, 0), (self.elements * self.still, 1)):
            energies = powers_of(shape).sum(axis=axis, keepdims=True)
            sums = (received * shape.conj()).sum(axis=axis, keepdims=True)
            received = received - shape * (sums / np.where(energies > 0, energies, 1))
        return received

    def is_worth(self, explained: float, terms: int) -> bool:
        """Whether a fit of so many terms, which takes out this energy, has found something."""
        energy = float(powers_of(self.left).sum(dtype=float))
        by_noise = (math.sqrt(terms) + _DEVIATIONS / 2) ** 2 / self.count
        return explained > max(_LEAST_SHARE, by_noise) * energy > 0

    def fit(
        self, shapes: list[np.ndarray], usual: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The best amounts of these `moving` shapes, what is then left, and the energy taken.

        The amounts are held toward `usual` sizes or less. Neighbouring taps, or the two images of
        a lone path, are nearly one shape, and could otherwise grow large and cancel.
        """
        basis = np.array([shape.ravel() for shape in shapes], complex)
        gram, sums = basis.conj() @ basis.T, basis.conj() @ self.left.ravel()
        noise = float(powers_of(self.left).sum(dtype=float)) / self.count
        damping = noise / np.square(usual) + 1e-7 * gram.diagonal().real + 1e-300
        amounts = np.linalg.solve(gram + np.diag(damping), sums)
        left = self.left - (amounts @ basis).reshape(self.left.shape).astype(np.complex64)
        return amounts, left, float((amounts.conj() @ sums).real)
