"""OFDM radar on sparse, non-uniform resources, for GNU Radio 3.10.

The names in `__all__` are the supported interface; the submodules are private.
"""

import importlib
from typing import Any

__version__ = "1.1.0"

# Imported on first use: `estimate()` then needs no GNU Radio, and `doctor` runs without NumPy.
_HOMES = {
    "model.numerology": ("Numerology",),
    "model.allocation": ("allocate",),
    "model.antennas": ("place_antennas",),
    "model.waveform": ("Waveform",),
    "model.scheduler": ("Scheduler",),
    "model.target": ("Target", "Part", "Link"),
    "model.bounds": ("crlb",),
    "model.coarray": ("hole_probability",),
    "estimators": ("estimate",),
    "estimators.result": ("Result", "Detection"),
    "emulation.flaws": ("Flaws",),
    "emulation.radio": ("Fault",),
    "files.allocation": ("load_allocation",),
    "files.calibration": ("load_calibration",),
    "blocks.wiring": ("run",),
    "blocks.mapper": ("Mapper",),
    "blocks.modulator": ("Modulator",),
    "blocks.demodulator": ("Demodulator",),
    "blocks.demapper": ("Demapper",),
    "blocks.channel": ("TargetChannel",),
    "blocks.estimators": ("ZeroFillEstimator", "AutocorrelationEstimator", "RefinedEstimator"),
    "tracking.tracks": ("Track",),
    "blocks.tracker": ("Tracker",),
    "blocks.micro_doppler": ("MicroDoppler",),
    "files.scene": ("load_scene",),
    "blocks.burst_timer": ("BurstTimer",),
    "blocks.aligner": ("FrameAligner",),
    "blocks.emulated_radio": ("EmulatedRadio",),
    "blocks.message_sink": ("MessageSink",),
    "blocks.window.display": ("RadarDisplay",),
    "blocks.detection_log": ("DetectionLog",),
    "blocks.recording": ("Recorder", "RecordingSource"),
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(
        importlib.import_module(f".{_MODULE_OF[name]}", __name__), name
    )
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
