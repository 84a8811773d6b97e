"""The kinds of stream port, and how much a work call should move through them."""

from typing import Any

import numpy as np

from ..model.layout import Layout
from ..model.numerology import prefix_samples
from ..model.waveform import Waveform

#: The type of an item's entries, and how many it has.
Port = tuple[type, int]
SAMPLES: Port = (np.complex64, 1)
#: A grid stream is small, and with some CPIs waiting the estimator can take two at a time.
GRID_BATCHES = 12
# A work call costs tens of microseconds in Python, so it should move about this many samples.
_LEAST_BATCH, _MOST_BATCH = 2**14, 2**19


def checked(waveform: Any) -> Waveform:
    if not isinstance(waveform, Waveform):
        raise ValueError(f"waveform is a {type(waveform).__name__}; it must be a Waveform")
    return waveform


def symbol_ports(waveform: Waveform) -> list[Port]:
    """As the mapper's outputs."""
    return [(np.complex64, waveform.numerology.subcarriers)] * waveform.transmitters


def share_out(layout: Layout, outputs: list[np.ndarray], rows: slice) -> None:
    """The first of those ports has these symbols whole. Leaves each transmitter's on its own."""
    if layout.transmitters and len(outputs) > 1:
        sender = layout.transmitters.sender[rows]
        for own in reversed(range(len(outputs))):
            np.multiply(outputs[0][: len(sender)], sender == own, out=outputs[own][: len(sender)])


def added(symbols: list[np.ndarray], count: int) -> np.ndarray:
    """So many symbols from those ports, as one grid of all that was sent."""
    return sum((own[:count] for own in symbols[1:]), symbols[0][:count])


def grid_ports(layout: Layout) -> list[Port]:
    return [(np.complex64, layout.columns.size)] * layout.antennas


def batch_symbols(waveform: Waveform, most_samples: int = _MOST_BATCH) -> int:
    """How many symbols a work call should handle."""
    num = waveform.numerology
    samples = min(max(num.cpi_samples, _LEAST_BATCH), most_samples)
    return max(samples // num.symbol_samples, 1)


def batch_samples(waveform: Waveform, most_samples: int = _MOST_BATCH) -> int:
    """Room for that many symbols, wherever in the CPI they begin."""
    num, symbols = waveform.numerology, batch_symbols(waveform, most_samples)
    return int((np.resize(prefix_samples(num), symbols) + num.fft_size).sum())
