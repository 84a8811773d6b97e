"""The hot loops: C++ by default, or their plain NumPy twins on request."""

import importlib
from typing import TYPE_CHECKING, cast

from ..model.checks import choice

BACKENDS = {"cpp": "._native", "numpy": ".twins"}


class Kernels:
    """What either backend offers. The twins' annotations are its types, so that mypy checks each
    call; and the tests call both backends alike."""

    if TYPE_CHECKING:
        from . import twins

        Aliases = twins.Aliases
        ArrayPeriodogram = twins.ArrayPeriodogram
        Cloud = twins.Cloud
        Demodulator = twins.Demodulator
        Echoes = twins.Echoes
        LagSpectrum = twins.LagSpectrum
        Modulator = twins.Modulator
        PatchBasis = twins.PatchBasis
        Periodogram = twins.Periodogram
        PointFit = twins.PointFit
        ShortTimeSpectra = twins.ShortTimeSpectra
        add_noise = staticmethod(twins.add_noise)
        apodised = staticmethod(twins.apodised)
        apply_weights = staticmethod(twins.apply_weights)
        column_means = staticmethod(twins.column_means)
        distort = staticmethod(twins.distort)
        energy = staticmethod(twins.energy)
        filter = staticmethod(twins.filter)
        image_peaks = staticmethod(twins.image_peaks)
        invert = staticmethod(twins.invert)
        line_moments = staticmethod(twins.line_moments)
        pixel_moments = staticmethod(twins.pixel_moments)
        project = staticmethod(twins.project)
        residuals = staticmethod(twins.residuals)
        sidebands = staticmethod(twins.sidebands)
        solve_damped = staticmethod(twins.solve_damped)
        subtract_outer = staticmethod(twins.subtract_outer)
        subtract_sidebands = staticmethod(twins.subtract_sidebands)
        subtract_tones = staticmethod(twins.subtract_tones)
        tone_moments = staticmethod(twins.tone_moments)
        transform_rows = staticmethod(twins.transform_rows)
        turn_rows = staticmethod(twins.turn_rows)


def select(backend: str = "cpp") -> Kernels:
    """The module that holds the kernels. A failed import is never covered by the other one."""
    name = BACKENDS[choice("backend", backend, BACKENDS)]
    return cast(Kernels, importlib.import_module(name, __name__))
