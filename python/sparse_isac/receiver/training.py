"""What the cancellers share: when they train, on which elements, and the least-squares fit."""

import math

import numpy as np

from ..ofdm.modem import powers_of
from ..ofdm.transmission import Sent
from .grid import ChannelGrid, median
from .tuning import TUNING


class Schedule:
    """Soon while they learn, then ever more rarely; and soon again when the noise rises. Bodies
    that fade make it rise all the time, so a level that has taught nothing before waits longer."""

    def __init__(self) -> None:
        self._interval, self._since, self._noise = TUNING.soonest_training_cpis, 0, 0.0
        self.is_due, self._last_noise = True, math.inf
        self._has_risen, self._loudest_in_vain = False, 0.0

    def trusts(self, grid: ChannelGrid, noise: float) -> bool:
        """Not a damaged CPI whose noise has just risen: the cancellers would learn the damage."""
        return not grid.lost_rows or noise < TUNING.most_noise_rise * self._last_noise

    def trained(self, has_learnt: bool) -> None:
        rarer = min(TUNING.soonest_training_cpis * self._interval, TUNING.latest_training_cpis)
        self._interval, self._since = TUNING.soonest_training_cpis if has_learnt else rarer, 0
        is_in_vain = self._has_risen and not has_learnt
        self._loudest_in_vain = max(self._loudest_in_vain, self._last_noise) if is_in_vain else 0

    def passed(self, noise: float) -> None:
        """After each good CPI, which had this noise power."""
        if not self._since or noise < self._noise / TUNING.retraining_rise:
            self._noise = noise
        self._since, self._last_noise = self._since + 1, noise
        self._has_risen = noise > TUNING.retraining_rise * self._noise
        is_new = noise > TUNING.retraining_rise * self._loudest_in_vain
        after_rise = TUNING.soonest_training_cpis if is_new else TUNING.latest_retraining_cpis
        self.is_due = self._since >= min(
            after_rise if self._has_risen else math.inf, self._interval
        )


class TrainingSet:
    """The first symbols of a CPI, and their `residual` once the static channel is taken out.

    All arrays are (rows, columns) and in the units of received elements, where noise is white.
    A loud subcarrier is scaled down, so that a jammer cannot decide the fit.
    """

    def __init__(self, grid: ChannelGrid, sent: Sent, before_row: int | None) -> None:
        live = np.flatnonzero(grid.per_row[:before_row])
        enough = np.cumsum(grid.counts[0][live]).searchsorted(TUNING.training_elements)
        short = grid.times[live].searchsorted(grid.times[live[:1]].sum() + TUNING.training_samples)
        self.rows = live[: max(min(int(enough), int(short)), TUNING.least_training_symbols)]
        self.bodies, part = sent.bodies[self.rows], grid.only(self.rows)
        self.suffices = self.rows.size >= TUNING.least_training_symbols
        if self.suffices:
            self.static, self._count = part.static.astype(np.complex64), part.counts[0].sum()
            levels = part.residuals(self.static[None]).per_column / np.maximum(part.counts[1], 1)
            most = TUNING.loudest_training_column * median(levels[part.per_column > 0])
            most *= max(levels.size * TUNING.least_training_share / 5, 1)
            scales = np.sqrt(most / np.maximum(levels, most + 1e-300))
            self._scales = (np.sign(part.weights) * scales).astype(np.float32)
            self._elements = sent.elements[self.rows] * self._scales
            self.residual = self.moving(part.channel * sent.elements[self.rows])
            self.suffices = bool(self.residual.any())

    @property
    def _energy(self) -> float:
        return float(powers_of(self.residual).sum(dtype=float))

    def moving(self, received: np.ndarray) -> np.ndarray:
        """Less each column's static channel, and less each row's gain on the static channel."""
        received = received * self._scales
        for shape, axis in ((self._elements, 0), (self._elements * self.static, 1)):
            energies = powers_of(shape).sum(axis=axis, keepdims=True)
            sums = (received * shape.conj()).sum(axis=axis, keepdims=True)
            received = received - shape * (sums / np.where(energies > 0, energies, 1))
        return received

    def is_worth(self, explained: float, terms: int) -> bool:
        """Whether a fit of so many terms, which takes out this energy, has found something."""
        by_noise = (math.sqrt(terms) + TUNING.training_deviations / 2) ** 2 / self._count
        return explained > max(TUNING.least_training_share, by_noise) * self._energy > 0

    def fit(
        self, shapes: list[np.ndarray], usual: np.ndarray | float, held: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The best amounts of these `moving` shapes, what is then left, and the energy taken.

        The amounts are held toward `usual` sizes or less. Neighbouring taps, or the two images of
        a lone path, are nearly one shape, and could otherwise grow large and cancel. `held` is a
        further cost of the amounts, as a Gram matrix of shapes of length 1.
        """
        basis = np.array([shape.ravel() for shape in shapes], complex)
        gram, sums = basis.conj() @ basis.T, basis.conj() @ self.residual.ravel()
        damping = self._energy / self._count / np.square(usual) + 1e-7 * gram.diagonal().real
        lengths = np.sqrt(gram.diagonal().real)
        costs = np.diag(damping + 1e-300) + held * np.outer(lengths, lengths)
        amounts = np.linalg.solve(gram + costs, sums)
        left = self.residual - (amounts @ basis).reshape(self.residual.shape).astype(np.complex64)
        return amounts, left, float((amounts.conj() @ sums).real)
