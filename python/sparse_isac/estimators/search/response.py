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


class _Families(NamedTuple):
    """A family's responses are its `terms` @ any real amounts, as amounts of the full set of
    shapes. The terms are filled up with zeros, to (families, shapes, most terms)."""

    terms: np.ndarray
    prices: np.ndarray
    #: It is allowed only where it comes out as a droop.
    must_be_droop: np.ndarray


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
    def _families(self) -> _Families:
        droops, count = self._droops, len(self._shapes)
        listed = [
            *(
                (np.vstack([droops[:n], np.eye(1, count)]).T, _DROOP_PRICE * n + _TERM_PRICE, True)
                for n in range(1, len(droops) + 1)
            ),
            *((droops[:n].T, _DROOP_PRICE * n, False) for n in range(len(droops) + 1)),
            *(
                (np.eye(count, n), _OTHER_SHAPE_PRICE + _TERM_PRICE * n, False)
                for n in range(1, count + 1, 2)
            ),
        ]
        terms = np.zeros((len(listed), count, max(own.shape[1] for own, *_ in listed)))
        for padded, (own, *_) in zip(terms, listed, strict=True):
            padded[:, : own.shape[1]] = own
        return _Families(terms, *map(np.array, list(zip(*listed, strict=True))[1:]))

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
        terms, prices, must_be_droop = self._families
        normals = terms.swapaxes(1, 2) @ curvature @ terms + noise * np.eye(terms.shape[2])
        pulls = (slope + curvature @ now) @ terms
        solve = self._fit.aperture.kernels.solve_damped
        solved = [
            solve(normal, pull[None], 0).T for normal, pull in zip(normals, pulls, strict=True)
        ]
        amounts = (terms @ np.array(solved))[..., 0]
        changes = amounts - now
        gains = (changes * (2 * slope - changes @ curvature)).sum(axis=1)
        charged = prices + (markup - 1) * np.maximum(prices - model.response_price, 0)
        is_allowed = (~must_be_droop | self._is_even(amounts)) & (
            np.abs(amounts @ self._shapes).max(axis=1) < _LARGEST
        )
        costs = np.where(is_allowed, charged * noise - gains, np.inf)
        best = int(costs.argmin())
        if not costs[best] < (model.response_price - 1) * noise:
            return None
        moved = self._fit.stepped(model, np.tensordot(-changes[best], following, 1))
        log_response = (amounts[best, :, None] * self._shapes).sum(axis=0) if prices[best] else None
        return replace(moved, log_response=log_response, response_price=float(prices[best])), float(
            gains[best]
        )

    def is_droop(self, model: Model) -> bool:
        """Whether its response is what any filter gives: a moderate gain, even about the
        carrier."""
        if model.log_response is None:
            return True
        amounts = self._amounts_of(model.log_response)
        return bool(self._is_even(amounts) and np.linalg.norm(amounts) < _LARGEST_DROOP)

    def _is_even(self, amounts: np.ndarray) -> np.ndarray:
        rest = amounts - amounts @ self._droops.T @ self._droops
        return (rest**2).sum(axis=-1) < _OFF_CENTRE**2 * (amounts**2).sum(axis=-1)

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
        seen = np.zeros_like(fit.data)
        fit.clutter.remove(
            seen, fit.subtract(replace(model, amplitudes=-model.amplitudes), seen, seen)
        )
        axes, tones = (
            layout.axes(model.response),
            fit.tones(model.places, model.tilts, model.migrates),
        )
        of_residual, of_model = (
            np.array(
                [
                    kernels.column_sums(grid, axes, own)
                    for grid, own in zip(grids, tones, strict=True)
                ]
            )
            for grids in (fit.residual, seen)
        )
        # On each column: the products of the model with the residual, and with itself.
        pulls, energies = (
            np.einsum("ta,atk->k", model.amplitudes.conj(), sums[:, :, 0])
            for sums in (of_residual, of_model)
        )
        by_x = layout.x ** X_POWERS[:, None]
        products = (fit.factors().conj()[..., None] * by_x * of_model[:, :, Y_POWERS]).reshape(
            -1, layout.x.size
        )
        crossed = (shapes @ products.T).real.copy()
        following = fit.equations.solve(crossed.reshape(len(shapes), len(seen), -1, 4), 1e-9)
        curvature = ((shapes.conj() * energies.real) @ shapes.T).real
        curvature -= crossed @ following.reshape(crossed.shape).T
        # Where the targets can mimic a shape, rounding may leave its curvature below zero.
        sizes, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        curvature = (
            vectors * np.maximum(np.abs(sizes), 1e-6 * float(energies.real.sum())) @ vectors.T
        )
        return (shapes.conj() @ pulls).real, curvature, following
