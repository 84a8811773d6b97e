"""Whether a grid's symbols hold their phase and timing, for a command that must choose."""

from enum import Enum, auto

import numpy as np

from .. import kernels
from ..model.ambiguity import range_profiles
from ..model.frame import Frame
from ..model.layout import wrap
from .map.aperture import Aperture
from .map.peaks import PeakFinder
from .steady_paths import NoSteadyPathError, align_symbols

# With fewer symbols, a few targets look like chance.
_LEAST_SYMBOLS = 8
# Aligning must raise the highest peak by this factor in power.
_LEAST_GAIN = 1.5
# What the symbols have of their own must fill the Doppler axis, as targets do not: its median
# over its mean is then 0.69. This much shows a fifth of the power to be so spread.
_LEAST_FLATNESS = 0.14
# Or their timing jumps by this many cells from one to the next.
_LEAST_JUMP_CELLS = 0.2


class Coherence(Enum):
    COHERENT = auto()
    #: Each symbol has its own phase or timing, and steady paths show them.
    ALIGNABLE = auto()
    #: No path is strong enough in each symbol to tell.
    UNKNOWN = auto()


def coherence_of(frame: Frame, backend: str) -> Coherence:
    takes_turns = any(part.rows.size < frame.layout.rows.size for part in frame.layout.parts)
    layout = (frame := frame.first_channel()).layout
    if layout.rows.size < _LEAST_SYMBOLS or takes_turns:
        return Coherence.UNKNOWN
    chosen, given = kernels.select(backend), frame.values / (np.abs(frame.values).max() or 1)
    chosen.apply_weights(given[0], layout.kernel_weights)
    grid = given.copy()
    try:
        gains, delays = align_symbols(grid, layout)
    except NoSteadyPathError:
        return Coherence.UNKNOWN
    spectrum = np.abs(np.fft.fft(gains * np.hanning(gains.size + 2)[1:-1])) ** 2
    jump = np.median(np.abs(wrap(np.diff(delays)))) / layout.cells[0]
    if np.median(spectrum) < _LEAST_FLATNESS * spectrum.mean() and jump < _LEAST_JUMP_CELLS:
        return Coherence.COHERENT
    aligned = range_profiles(grid.sum(axis=1) / layout.size, layout).max()
    finder = PeakFinder(Aperture(layout, "none", chosen), 1)
    as_given = finder.render(given, layout.range_bins, False)[0].max()
    return Coherence.ALIGNABLE if aligned > _LEAST_GAIN * as_given else Coherence.COHERENT
