"""`estimate` for a grid in memory, and its result, which can draw itself."""

import warnings
from typing import Any

from .estimators import Options, estimate_frame, frame_of, result
from .model.numerology import Numerology
from .model.units import impossible_units
from .plots.results import plot_result


class Result(result.Result):
    __doc__ = result.Result.__doc__

    def plot(self, path: Any = None, *, overwrite: bool = False) -> Any:
        """Draws the map with the detections, and the profile. Returns the Matplotlib figure.

        path: a .png, .pdf or .svg file. Without it the figure is pyplot's, for `show()` or a
            notebook.
        overwrite: replace a file that exists.
        """
        return plot_result(self, path, overwrite)


def estimate(
    grid: Any,
    mask: Any,
    num: Numerology,
    method: str = "zero-fill",
    *,
    sent: Any = None,
    times_s: Any = None,
    antennas_m: Any = None,
    window: str | None = None,
    false_alarms: float = 0.01,
    remove_static: bool = False,
    remove_leakage: bool = False,
    max_targets: int = 32,
    backend: str = "cpp",
    align: bool = False,
    velocity: bool = False,
    fastest_mps: float = 70.0,
) -> Result:
    """The targets in one CPI, strongest first, and its pictures, as a `Result`.

    grid: complex (symbols, subcarriers), lowest frequency first. It is the channel, with the
        sent symbols divided out; or, with `sent`, what was received.
    mask: bool (subcarriers,) or (symbols, subcarriers). Elements outside it are ignored.
    num: the grid's `Numerology`.
    method: "zero-fill", "autocorrelation" or "refined".
    sent: complex (symbols, subcarriers), what was sent. Each element then counts by its power,
        and the SNR is that of an element of unit power.
    times_s: (symbols,), each symbol's time in seconds, when they are not evenly spaced.
    antennas_m: (antennas,), the receive antennas' positions along a line, in m. `grid` is then
        (antennas, symbols, subcarriers), and the coherent methods give angles.
    window: "none", "hann", "hamming" or "blackman". The default is "hann" for the
        autocorrelation's lags, else "none". For "refined" it shapes only the profile.
    false_alarms: expected number per CPI, on noise.
    remove_static: take out everything that stands still.
    remove_leakage: take out only what stands still at 0 m.
    max_targets: the most to report, up to 256. Movers come before still echoes.
    backend: "cpp", or "numpy" for the kernels' plain twins.
    align: each symbol has its own gain, phase and timing, as Wi-Fi packets do. They are taken
        from the steady paths. Range and velocity then count from the earliest steady path.
    velocity: the autocorrelation gives velocities too, by its virtual symbols. The other methods
        always do.
    fastest_mps: in m/s. "refined" looks for targets up to this speed, also beyond the unambiguous
        one, where the range that they cross during the CPI tells their aliases apart. 0 is off.
    """
    options = Options(
        window,
        false_alarms,
        remove_static,
        remove_leakage,
        max_targets,
        backend,
        align,
        velocity,
        fastest_mps,
    )
    frame, unit = frame_of(grid, mask, num, sent, times_s, antennas_m)
    if fault := impossible_units(num):
        warnings.warn(fault, stacklevel=2)
    return Result(**vars(estimate_frame(frame, method, options, unit)))
