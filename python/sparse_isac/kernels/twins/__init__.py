"""A NumPy twin of each C++ kernel. The headers in include/ say what the arguments mean."""

from .emulation import Cloud, Echoes, add_noise
from .filters import ShortTimeSpectra, filter, transform_rows
from .grid import (
    apply_weights,
    energy,
    line_moments,
    project,
    solve_damped,
    subtract_outer,
    subtract_tones,
    tone_moments,
)
from .images import Aliases, apodised, image_peaks, pixel_moments
from .ofdm import Demodulator, Modulator
from .patches import PatchBasis
from .points import PointFit
from .receiver import (
    column_means,
    distort,
    invert,
    residuals,
    sidebands,
    subtract_sidebands,
    turn_rows,
)
from .spectra import ArrayPeriodogram, LagSpectrum, Periodogram

__all__ = [
    "Aliases",
    "ArrayPeriodogram",
    "Cloud",
    "Demodulator",
    "Echoes",
    "LagSpectrum",
    "Modulator",
    "PatchBasis",
    "Periodogram",
    "PointFit",
    "ShortTimeSpectra",
    "add_noise",
    "apodised",
    "apply_weights",
    "column_means",
    "distort",
    "energy",
    "filter",
    "image_peaks",
    "invert",
    "line_moments",
    "pixel_moments",
    "project",
    "residuals",
    "sidebands",
    "solve_damped",
    "subtract_outer",
    "subtract_sidebands",
    "subtract_tones",
    "tone_moments",
    "transform_rows",
    "turn_rows",
]
