"""OFDM radar on sparse, non-uniform resources, for GNU Radio 3.10.

The names in `__all__` are the supported interface; the submodules are private.
"""

import importlib
import re
from typing import Any

from .blocks.gr_compat.on_import import wrap_connect_in_time
from .missing import explained

__version__ = "1.3.0"
wrap_connect_in_time()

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
    "offline": ("estimate", "load_grid", "Result"),
    "estimators.custom": ("add_method",),
    "cli": ("main",),
    "estimators.result": ("Detection",),
    "emulation.flaws": ("Flaws",),
    "emulation.radio": ("Fault",),
    "files.allocation": ("load_allocation",),
    "files.calibration": ("load_calibration",),
    "blocks.gr_compat.running": ("run",),
    "blocks.mapper": ("Mapper",),
    "blocks.modulator": ("Modulator",),
    "blocks.demodulator": ("Demodulator",),
    "blocks.demapper": ("Demapper",),
    "blocks.channel": ("TargetChannel",),
    "blocks.estimators": ("ZeroFillEstimator", "AutocorrelationEstimator", "RefinedEstimator"),
    "tracking.tracks": ("Track",),
    "blocks.radar": ("OfdmRadar",),
    "blocks.tracker": ("Tracker",),
    "blocks.micro_doppler": ("MicroDoppler",),
    "files.scene": ("load_scene",),
    "blocks.burst_timer": ("BurstTimer",),
    "blocks.aligner": ("FrameAligner",),
    "blocks.emulated_radio": ("EmulatedRadio",),
    "blocks.message_sink": ("MessageSink",),
    "blocks.window.display": ("RadarDisplay",),
    "blocks.browser.sink": ("WebDisplay",),
    "blocks.detection_log": ("DetectionLog",),
    "blocks.recording": ("Recorder", "RecordingSource"),
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_MODULE_OF)
# Each block also has a name in GNU Radio's own style, as `refined_estimator`.
_BLOCK_OF = {
    re.sub("(?<=.)([A-Z])", r"_\1", name).lower(): name
    for name, module in _MODULE_OF.items()
    if module.startswith("blocks.") and name != "run"
}


def __getattr__(name: str) -> Any:
    if name in _BLOCK_OF:
        return __getattr__(_BLOCK_OF[name])
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        module = importlib.import_module(f".{_MODULE_OF[name]}", __name__)
    except ImportError as error:
        raise explained(error, name) from error.__cause__
    value = globals()[name] = getattr(module, name)
    return value


def __dir__() -> list[str]:
    return [*__all__, *_BLOCK_OF, "__version__"]
