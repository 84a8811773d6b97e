"""`estimate` for a grid in memory, its result, which can draw itself, and `load_grid`."""

import warnings
from typing import Any

from .estimators import Options, estimate_frame, frame_of, result
from .estimators.coherence import Coherence, coherence_of
from .estimators.conditioning import conditioned
from .files.grid import Hints
from .files.grid import load_grid as load_measured
from .files.reading import PathLike
from .model.checks import whole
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
    transmitters_m: Any = None,
    transmitter: Any = None,
) -> Result:
    """The targets in one CPI, strongest first, and its pictures, as a `Result`.

    grid: complex (symbols, subcarriers), lowest frequency first. It is the channel, with the
        sent symbols divided out; or, with `sent`, what was received.
    mask: bool (subcarriers,) or (symbols, subcarriers). Elements outside it are ignored. It may
        also list subcarriers: from 0 at the lowest, or from the carrier if any is negative.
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
    transmitters_m: (transmitters,), the positions of up to 8 transmit antennas, in m, on the
        receive antennas' line. An element sent from p and received at q has the phase
        +2 pi (p + q) sin(angle) f / c.
    transmitter: which of them sent each element, from 0. It is (symbols, subcarriers), or
        broadcasts to that: (subcarriers,), or (symbols, 1).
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
    frame, unit = frame_of(grid, mask, num, sent, times_s, antennas_m, transmitters_m, transmitter)
    frame, remarks = conditioned(frame, options.align)
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)
    if fault := impossible_units(num):
        warnings.warn(fault, stacklevel=2)
    return Result(**vars(estimate_frame(frame, method, options, unit)))


def load_grid(
    path: PathLike,
    *,
    cpi: int | None = None,
    carrier_hz: float | None = None,
    spacing_hz: float | None = None,
    symbol_period_s: float | None = None,
    subcarriers: int | None = None,
    antennas_m: Any = None,
    key: str | None = None,
    sent: str | None = None,
    mask: str | None = None,
    indexing: str | None = None,
    axes: str | None = None,
    transpose: bool | None = None,
    fft_order: bool | None = None,
    datatype: str | None = None,
    conjugate: bool = False,
    transmitters_m: Any = None,
) -> dict[str, Any]:
    """The arguments for `estimate`, as in `estimate(**load_grid(path))`.

    They are `grid`, `mask` and `num`; and `sent`, `times_s`, `antennas_m`, `transmitters_m`,
    `transmitter` and `align` where the file has or needs them.

    path: any file that the `estimate` command reads.
    cpi: which CPI of a stack, from 0; by default the first, with a warning.
    carrier_hz, spacing_hz, symbol_period_s: in Hz and s. They supply or override the file's.
    subcarriers: of the whole band, if the file has only some; or of a raw dump.
    antennas_m, transmitters_m: (antennas,) and (transmitters,), their positions in m.
    key, sent, mask: the variable with the grid; and a variable or a file with each of the others.
    indexing: how a mask's indices count: "zero", "one" or "signed".
    axes: their names in order, as in "subcarriers,symbols".
    transpose, fft_order: the subcarriers run down the rows; and begin with DC. By default the
        data decides.
    datatype: of a raw dump, such as "ci16" or "cf32".
    conjugate: I and Q are swapped.
    """
    numbers = {"carrier_hz": carrier_hz, "spacing_hz": spacing_hz, "subcarriers": subcarriers}
    numbers |= {"symbol_period_s": symbol_period_s}
    numbers = {name: value for name, value in numbers.items() if value is not None}
    reading = key, sent, mask, indexing, axes, transpose, fft_order, antennas_m, datatype, conjugate
    measured = load_measured(path, Hints(numbers, *reading, transmitters_m))
    if cpi is None and len(measured.grids) > 1:
        warnings.warn(f"{path} has {len(measured.grids)} CPIs; give cpi to choose", stacklevel=2)
    at = whole("cpi", cpi or 0, 0, len(measured.grids) - 1)
    arguments = measured.arguments(at)
    frame, _ = frame_of(**arguments)
    if measured.is_capture or coherence_of(conditioned(frame)[0], "cpp") is Coherence.ALIGNABLE:
        arguments["align"] = True
    return {name: value for name, value in arguments.items() if value is not None}
