"""A Monte Carlo run of one allocation, on the grid model."""

import math

import numpy as np

from ..emulation.on_grid import GridEmulator
from ..emulation.scoring import pair_up
from ..emulation.world import World
from ..estimators import make_estimator
from ..estimators.result import as_report
from ..model import seeded
from ..model.target import Target
from ..model.waveform import Waveform
from .needs import ERRORS, Needs

_MEASURED = ("range_m", "velocity_mps", "angle_deg")


def confirm(waveform: Waveform, needs: Needs, trials: int) -> dict[str, float]:
    """The share of targets that zero-fill finds, and their RMS errors under the names of the needs.
    Each lies anywhere within the needs' range and speed. For one target that method is ML."""
    layout, errors = waveform.layout, []
    estimator = make_estimator("zero-fill", layout)
    for trial, (far, fast) in enumerate(seeded.uniform(0, "confirm", 2 * trials).reshape(-1, 2)):
        place = (
            (0.02 + 0.96 * far) * (needs.max_range_m or 0),
            0.98 * (2 * fast - 1) * (needs.max_speed_mps or 0),
        )
        target = Target(*place, needs.snr_db, angle_deg=needs.angle_deg)
        frame = GridEmulator(World(waveform, [target], False, seed=trial)).received()
        if found := pair_up([target], as_report(estimator.process(frame), 0, 0), layout)[0]:
            errors.append(
                [
                    math.nan if found[key] is None else found[key] - getattr(target, key)
                    for key in _MEASURED
                ]
            )
    rms = np.sqrt(np.mean(np.square(errors), axis=0)) if errors else [math.nan] * 3
    known = {
        name: float(value) for name, value in zip(ERRORS, rms, strict=True) if math.isfinite(value)
    }
    return {"trials": trials, "found": len(errors) / trials} | known
