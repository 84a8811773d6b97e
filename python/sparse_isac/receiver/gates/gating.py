"""One CPI's samples, demodulated in every range gate."""

import math

import numpy as np

from ...model.gates import GatedCpi, RangeGates
from ...model.layout import clamp
from ...model.numerology import metres_per_sample
from ...ofdm.reader import Places, SymbolReader
from .replicas import MARGIN, Capture
from .strong_echoes import cancel_strong_echoes


def _reach(gates: RangeGates) -> int:
    """Strong echoes are cancelled for as far as they overlap the last gate's windows."""
    return math.ceil(gates.furthest) + gates.num.symbol_samples


def history_samples(gates: RangeGates) -> int:
    """How much of what was sent before a CPI its `Capture` needs."""
    return _reach(gates) + MARGIN


def read_gates(
    gates: RangeGates,
    capture: Capture,
    reader: SymbolReader,
    places: Places,
    divisors: np.ndarray,
    out: np.ndarray,
    backend: str,
) -> GatedCpi:
    """Writes gate 0 to `out`, and returns the others.

    The strong echoes are cancelled, and each is then put back only where it lies. `places`
    are in `capture.heard`. `divisors` is one over what was sent, and zero in holes.
    """
    size, used = gates.num.fft_size, divisors != 0
    frequencies = reader.frequencies + places.offset
    elements, edge = np.count_nonzero(used), float(np.abs(reader.frequencies).max())
    fit = cancel_strong_echoes(capture, gates.num, _reach(gates), elements, edge, backend)
    lacking = np.flatnonzero(~capture.valid)
    values = np.empty((gates.shifts.size, *out.shape), np.complex64)
    whole = np.empty(values.shape[:2], bool)
    for gate, shift in enumerate(gates.shifts):
        bodies = places.bodies + shift * capture.stretch
        windows = reader.windows(bodies)
        inside = clamp(windows, 0, capture.heard.size - size)
        whole[gate] = (windows == inside) & (
            lacking.searchsorted(inside + size) == lacking.searchsorted(inside)
        )
        moved = places._replace(bodies=bodies + (inside - windows))
        reader.read(fit.left, moved, divisors, out=values[gate])
        for number, echo in enumerate(fit.echoes):
            if gates.shows(gate, echo.delay):
                middles = windows + (size - 1) / 2
                ideal = fit.channel(number, middles, frequencies, shift)
                values[gate] += ideal * reader.flatten * used
    out[:] = values[0]
    to_m = metres_per_sample(gates.num)
    return GatedCpi(
        values[1:, None], whole[1:], gates.shifts * to_m, gates.zones * to_m, gates.max_range_m
    )
