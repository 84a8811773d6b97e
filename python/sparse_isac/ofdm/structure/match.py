"""The evidence that x[n + fft_size] is a copy of x[n].

The mismatch |x[n + N] - turn x[n] - bias|^2 has the mean `mismatch` in a prefix, which is twice
the noise. Elsewhere its mean is the sum of the two samples' powers.
"""

from dataclasses import dataclass

import numpy as np

from ..modem import powers_of
from .samples import FLOOR, moving_sum

# Samples over which the local power is taken: enough to tell noise from a signal 5 dB above it.
_POWER_SAMPLES = 8
# In a prefix the mismatch is taken as Lomax distributed with this shape, not as exponential.
# The heavier tail forgives a noise level that is off by a few dB.
_TAIL_SHAPE = 4.0
# No sample counts against a prefix by more than it could count for it, plus this many nats.
_OUTLIER_NATS = 3.0
# A prefix ends where the match does. A match in the next few samples counts against a body's
# start, but with a weight below 1, so that a periodic training field still holds symbols.
_EDGE_SAMPLES = 4
_EDGE_WEIGHT = 0.75
# Noise has a mean power of 1.44 times its median. More comes from samples that are no copies.
_MEAN_OVER_MEDIAN = 2.0
# However clean the file, what lies 60 dB below its mean is no symbol.
_FAINTEST_SYMBOL = 1e-6


@dataclass(frozen=True)
class Match:
    """How a prefix resembles its symbol's end. Powers are in units of the reference's mean."""

    fft_size: int
    #: The samples before a body that are a true copy.
    clean: int
    #: exp(j 2 pi offset_subcarriers).
    turn: complex
    #: The mean mismatch in a prefix, and the mean power there.
    mismatch: float
    level: float
    #: What is left of a DC offset, which does not turn with the subcarriers.
    bias: complex = 0j

    @property
    def strength(self) -> float:
        """About the evidence in nats that one prefix gives."""
        return self.clean * float(np.log(2 * self.level / self.mismatch))

    def is_sent(self, body_power: np.ndarray) -> np.ndarray:
        """Whether bodies of these mean powers are symbols, 3 dB above the noise, or empty."""
        return body_power > max(self.mismatch, _FAINTEST_SYMBOL)

    def error(self, x: np.ndarray) -> np.ndarray:
        """How far each sample's copy is off, along the last axis, which loses `fft_size`."""
        return x[..., self.fft_size :] - self.turn * x[..., : -self.fft_size] - self.bias

    def evidence(self, x: np.ndarray) -> np.ndarray:
        """The log-likelihood ratio in nats that each sample has a copy. Silence gives 0."""
        sides = (
            moving_sum(np.pad(powers_of(x), _POWER_SAMPLES - 1), _POWER_SAMPLES) / _POWER_SAMPLES
        )
        # The quieter side, lest a packet's power leak into the silence beside it.
        local = np.minimum(sides[: 1 - _POWER_SAMPLES], sides[_POWER_SAMPLES - 1 :])
        apart = local[self.fft_size :] + local[: -self.fft_size]
        # Distortion, unlike noise, grows with a packet's power.
        alike = max(self.mismatch, FLOOR) * np.maximum(apart / (2 * self.level), 1)
        apart = np.maximum(apart, alike)
        mismatch = powers_of(self.error(x))
        most = np.log(apart / alike)
        ratio = most - (_TAIL_SHAPE + 1) * np.log1p(mismatch / (_TAIL_SHAPE * alike))
        return np.maximum(ratio + np.minimum(mismatch / apart, 1), -most - _OUTLIER_NATS)

    def scores(self, x: np.ndarray) -> np.ndarray:
        """The evidence in nats that a body starts at each sample from 0 to x.size - fft_size."""
        evidence = self.evidence(x)
        edge = min(_EDGE_SAMPLES, self.clean)
        before = moving_sum(np.pad(evidence, (self.clean, 0)), self.clean)
        before[: self.clean] = -np.inf
        after = moving_sum(np.pad(np.maximum(evidence, 0), (0, edge)), edge)
        return before - _EDGE_WEIGHT * after


def measured(early: np.ndarray, late: np.ndarray, fft_size: int) -> Match:
    """The least-squares Match of prefixes and their copies, each of shape (symbols, clean)."""
    early_mean, late_mean = early.mean(), late.mean()
    turn = np.exp(1j * np.angle(np.vdot(early - early_mean, late - late_mean)))
    bias = late_mean - turn * early_mean
    errors = powers_of(late - turn * early - bias)
    mismatch = max(min(errors.mean(), _MEAN_OVER_MEDIAN * np.median(errors)), FLOOR)
    return Match(fft_size, early.shape[1], turn, mismatch, max(powers_of(late).mean(), FLOOR), bias)
