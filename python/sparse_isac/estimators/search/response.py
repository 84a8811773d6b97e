"""What the hardware does to every echo alike: one response across the band, learnt from them all.

Its logarithm is a short polynomial. Without it, a filter's droop would leave a pair of false
targets beside each strong one. Each term must bring its price in evidence, as a target must.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .clutter import X_POWERS, Y_POWERS
from .joint_fit import JointFit, Model
from .windows import polynomials

# A polynomial of degree n reaches n / pi cells from each target.
_MOST_DEGREE, _COLUMNS_PER_DEGREE = 16, 3
# Prices, in noise powers; one real term takes half of one out of noise. A gain that is even
# about the carrier is what every filter has. Any other shape is as well explained by a second
# target, so it costs more to begin with.
_DROOP_PRICE, _TERM_PRICE, _OTHER_SHAPE_PRICE = 4, 3, 8
# In nepers and radians. A response beyond this would be another echo's doing.
_LARGEST = 1.2
# The share of a droop that may be something else, as when it is centred a subcarrier off.
_OFF_CENTRE = 0.15
# RMS, in nepers: a parabola that is 6 dB down at the band's edges.
_LARGEST_DROOP = 0.2
# Hardware that bends an echo otherwise ripples it too, at its connectors. Two measured lines
# leave this share of their whole response beyond any short polynomial.
_RIPPLE_SHARE = 0.05


class _Family(NamedTuple):
    """Responses that are `terms` @ any real amounts, as amounts of the full set of shapes."""

    terms: np.ndarray
    price: float
    #: It is allowed only where it comes out as a droop.
    must_be_droop: bool = False


class ResponseLearner:
    def __init__(self, fit: JointFit) -> None:
        self._fit, self._layout = fit, fit.aperture.layout

    @cached_property
    def _shapes(self) -> np.ndarray:
        """Gains and phases by rising degree. A target's own amplitude and delay take the constant
        and the phase's slope."""
        layout = self._layout
        degree = min(_MOST_DEGREE, layout.columns.size // _COLUMNS_PER_DEGREE)
        basis = polynomials(layout.x, layout.per_column / layout.size, degree + 1)
        return np.delete(
            (basis[1:, None] * np.array([[1], [1j]])).reshape(-1, layout.x.size),
            slice(1, 2),
            axis=0,
        )

    def _amounts_of(self, log_responses: np.ndarray) -> np.ndarray:
        return (
            (log_responses * self._layout.per_column / self._layout.size) @ self._shapes.conj().T
        ).real

    @cached_property
    def _droops(self) -> np.ndarray:
        """Orthonormal even gains, as amounts of the shapes."""
        layout = self._layout
        squares = (layout.columns - layout.num.subcarriers // 2) ** 2.0
        count = min((len(self._shapes) + 1) // 4, np.unique(squares).size - 1)
        return self._amounts_of(
            polynomials(squares, layout.per_column / layout.size, count + 1)[1:]
        )

    @cached_property
    def _families(self) -> list[_Family]:
        droops, count = self._droops, len(self._shapes)
        return [
            *(
                _Family(
                    np.vstack([droops[:n], np.eye(1, count)]).T,
                    _DROOP_PRICE * n + _TERM_PRICE,
                    True,
                )
                for n in range(1, len(droops) + 1)
            ),
            *(_Family(droops[:n].T, _DROOP_PRICE * n) for n in range(len(droops) + 1)),
            *(
                _Family(np.eye(count, n), _OTHER_SHAPE_PRICE + _TERM_PRICE * n)
                for n in range(1, count + 1, 2)
            ),
        ]

    def proposal(self, noise: float, markup: float = 1.0) -> tuple[Model, float] | None:
        """The model with the response that best pays its price, and the energy that it should
        gain; or None if that changes little.

        New terms cost `markup` times as much: what a waiting target would bring for its price.
        """
        model = self._fit.model
        if not (len(model) and len(self._shapes)):
            return None
        slope, curvature, following = self._linearised()
        now = (
            np.zeros(len(slope))
            if model.log_response is None
            else self._amounts_of(model.log_response)
        )
        best, least = None, (model.response_price - 1) * noise
        for terms, price, must_be_droop in self._families:
            normal = terms.T @ curvature @ terms + noise * np.eye(terms.shape[1])
            amounts = terms @ np.linalg.solve(normal, terms.T @ (slope + curvature @ now))
            change = amounts - now
            charged = price + (markup - 1) * max(price - model.response_price, 0)
            cost = change @ (curvature @ change - 2 * slope) + charged * noise
            if must_be_droop and not self._is_even(amounts):
                continue
            if cost < least and np.abs(amounts @ self._shapes).max() < _LARGEST:
                best, least = (amounts, price, charged * noise - cost), cost
        if best is None:
            return None
        moved = self._fit.stepped(model, np.tensordot(now - best[0], following, 1))
        return replace(
            moved, log_response=best[0] @ self._shapes if best[1] else None, response_price=best[1]
        ), best[2]

    def is_droop(self, model: Model) -> bool:
        """Whether its response is what any filter gives: a moderate gain, even about the
        carrier."""
        if model.log_response is None:
            return True
        amounts = self._amounts_of(model.log_response)
        return self._is_even(amounts) and bool(np.linalg.norm(amounts) < _LARGEST_DROOP)

    def _is_even(self, amounts: np.ndarray) -> bool:
        rest = amounts - amounts @ self._droops.T @ self._droops
        return bool(np.linalg.norm(rest) < _OFF_CENTRE * np.linalg.norm(amounts))

    def ripple(self, model: Model) -> float:
        """The share of an echo's amplitude that may lie beside it, at its own speed, unfitted."""
        if model.log_response is None or self.is_droop(model):
            return 0.0
        return _RIPPLE_SHARE * float(np.linalg.norm(self._amounts_of(model.log_response)))

    def _linearised(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The energy's slope and curvature in the shapes' amounts, with the targets following
        (the Schur complement); and how far the targets' unknowns follow each amount."""
        fit, layout, shapes = self._fit, self._layout, self._shapes
        model, kernels = fit.model, fit.aperture.kernels
        channels = np.zeros_like(fit.data)
        fit.subtract(
            replace(model, amplitudes=-model.amplitudes), channels, channels, weighted=False
        )
        seen = channels.copy()
        fit.clutter.remove(
            seen, sum(kernels.apply_weights(grid, layout.kernel_weights) for grid in seen)
        )
        pulls, energies = (
            (grids * channels.conj()).sum(axis=(0, 1), dtype=complex)
            for grids in (fit.residual, seen)
        )
        in_time, in_band = layout.steering(model.places)
        in_time = np.concatenate([in_time, in_time * layout.y])
        sums = np.array([kernels.project(grid, in_time) for grid in seen])
        sums = sums.reshape(len(seen), 2, len(model), -1).swapaxes(1, 2)
        in_band = in_band if model.response is None else in_band * model.response
        derivatives = fit.factors()[..., None] * in_band[:, None] * layout.x ** X_POWERS[:, None]
        products = (derivatives.conj() * sums[:, :, Y_POWERS]).reshape(-1, layout.x.size)
        crossed = (shapes @ products.T).real
        following = fit.equations.solve(crossed.reshape(len(shapes), len(seen), -1, 4), 1e-9)
        curvature = ((shapes.conj() * energies.real) @ shapes.T).real
        curvature -= crossed @ following.reshape(crossed.shape).T
        # Where the targets can mimic a shape, rounding may leave its curvature below zero.
        sizes, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        curvature = (
            vectors * np.maximum(np.abs(sizes), 1e-6 * float(energies.real.sum())) @ vectors.T
        )
        return (shapes.conj() @ pulls).real, curvature, following
