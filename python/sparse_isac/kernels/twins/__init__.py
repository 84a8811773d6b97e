"""A NumPy twin of each C++ kernel. The headers in include/ say what the arguments mean."""

from .channel import Echoes, add_noise
from .grid import (
    apply_weights,
    column_sums,
    energy,
    line_moments,
    line_tones,
    project,
    solve_damped,
    subtract_outer,
    subtract_tones,
    tone_moments,
)
from .ofdm import Demodulator, Modulator
from .spectra import ArrayPeriodogram, LagSpectrum, Periodogram, envelope_at
from .symbols import departures, sidebands, subtract_sidebands, turn_rows

__all__ = [
    "ArrayPeriodogram",
    "Demodulator",
    "Echoes",
    "LagSpectrum",
    "Modulator",
    "Periodogram",
    "add_noise",
    "apply_weights",
    "column_sums",
    "departures",
    "energy",
    "envelope_at",
    "line_moments",
    "line_tones",
    "project",
    "sidebands",
    "solve_damped",
    "subtract_outer",
    "subtract_sidebands",
    "subtract_tones",
    "tone_moments",
    "turn_rows",
]
