"""The steps from a reference to its Structure."""

from dataclasses import replace

import numpy as np

from ...model.checks import whole
from . import coverage, diagnosis, regular
from .coverage import Misfit
from .fit import Fit, fit_size, search
from .lattice import at_prefix_ends, completed, find_lattice, snapped
from .match import Match
from .placement import place_all
from .result import Structure
from .samples import Reader, Samples
from .sizes import LEAST_FFT, MOST_FFT, WORST_MISMATCH
from .symbols import Symbols, measure

# A prefix that matches this well (-50 dB) does so by design, and is not cut short by a taper.
_EXACT_MISMATCH = 1e-5
# A symbol across the end of the file is true if its mismatch is within this of the usual.
_STRADDLING_RATIO = 4.0


def find_structure(
    read: Reader, length: int, fft_size: int | None = None, cp_samples: int | None = None
) -> Structure:
    """Finds the symbols in a CP-OFDM reference, which is taken to repeat.

    Args:
        read: `read(first, count)` gives complex samples, of any scale, from within 0 to `length`.
        length: The number of samples in the reference.
        fft_size: The FFT size, if known.
        cp_samples: The prefix, if known. If the true one is longer, only this much of it counts
            as clean. 0 means symbols back to back, and needs `fft_size`.

    Raises:
        ValueError: If one numerology does not explain all of the reference; it says why.
    """
    if fft_size is not None:
        fft_size = whole("fft_size", fft_size, LEAST_FFT, MOST_FFT)
    if cp_samples is not None:
        cp_samples = whole("cp_samples", cp_samples, 0, fft_size or MOST_FFT)
    if cp_samples == 0 and fft_size is None:
        raise ValueError("cp_samples 0 needs fft_size: without a prefix, nothing shows the size")
    _check_length(length, fft_size, cp_samples)
    samples = Samples(read, length)
    if fft_size is None or cp_samples is None:
        return _from_prefixes(samples, fft_size, cp_samples)
    if cp_samples == 0:
        return regular.without_prefix(samples, fft_size)
    for start in (0, samples.onset) if length % (fft_size + cp_samples) == 0 else (samples.onset,):
        if exact := regular.evenly_spaced(samples, fft_size, cp_samples, start, _EXACT_MISMATCH):
            return exact
    try:
        return _from_prefixes(samples, fft_size, cp_samples)
    except ValueError:
        start = regular.best_start(samples, fft_size, cp_samples)
        if even := regular.evenly_spaced(samples, fft_size, cp_samples, start, WORST_MISMATCH):
            return even
        raise


def _check_length(length: int, fft_size: int | None, cp_samples: int | None) -> None:
    if fft_size is not None and cp_samples is not None:
        least = fft_size + cp_samples
        need = f"one symbol of fft_size {fft_size} and cp_samples {cp_samples} takes {least}"
    else:
        least = 2 * (fft_size + 1) if fft_size else diagnosis.LEAST_SAMPLES
        sought = f"the prefix for fft_size {fft_size}" if fft_size else "its symbols"
        need = f"finding {sought} takes {least} or more; give both fft_size and cp_samples"
    if length < least:
        raise ValueError(f"the reference is too short: it has {length} samples, and {need}")


def _from_prefixes(samples: Samples, fft_size: int | None, cp_samples: int | None) -> Structure:
    """Fits an excerpt, and then holds the whole reference to that fit."""
    fit = search(samples) if fft_size is None else fit_size(samples, fft_size)
    if fit is None or (cp_samples or 0) > fit.cp_samples:
        raise ValueError(diagnosis.no_fit(samples, fft_size, cp_samples))
    outcome = _throughout(samples, fit)
    # The excerpt may be cleaner than the rest, so allow what a harmless offset would cost.
    lenient = fit.match.level * (2 * np.pi * coverage.HARMLESS_OFFSET) ** 2
    if isinstance(outcome, Misfit) and fit.match.mismatch < lenient:
        second = _throughout(samples, replace(fit, match=replace(fit.match, mismatch=lenient)), fit)
        outcome = second if isinstance(second, Structure) else outcome
    if isinstance(outcome, Misfit):
        if not fit.is_convincing:
            raise ValueError(diagnosis.no_fit(samples, fft_size, cp_samples))
        raise ValueError(diagnosis.partial_fit(samples, fit, outcome))
    return replace(outcome, clean_samples=min(outcome.clean_samples, cp_samples or MOST_FFT))


def _sent(symbols: Symbols, match: Match, length: int, period: int) -> Symbols:
    """Drops empty slots, and a symbol that the ends of the file only seem to complete."""
    bodies = symbols.bodies
    loud = match.is_sent(symbols.body_power)
    straddles = (bodies < match.clean) | (bodies + match.fft_size > length)
    usual = match.mismatch * np.maximum(symbols.body_power / match.level, 1)
    crowded = bodies[0] + length - bodies[-1] < period
    return symbols[loud & ~(straddles & (crowded | (symbols.mismatch > _STRADDLING_RATIO * usual)))]


def _throughout(samples: Samples, fit: Fit, strict: Fit | None = None) -> Structure | Misfit:
    """Places the symbols of `fit` in the whole reference, and checks that nothing else is there.

    If `fit` overstates the noise, `strict` has the true level, which tells signal from silence.
    """
    match, true_match, length = fit.match, (strict or fit).match, samples.length
    nothing = Misfit(0, length, "hold too few such symbols")
    bodies = place_all(samples, match, fit.period)
    if not bodies.size:
        return nothing
    lattice = find_lattice(samples, bodies, match, fit.period)
    # Twice, since bodies at the start of their long prefix put the pattern one symbol late.
    for _ in range(2 if lattice.extra else 0):
        bodies = at_prefix_ends(samples, snapped(samples, bodies, match, lattice), match, lattice)
        lattice = find_lattice(samples, bodies, match, fit.period)
    bodies = snapped(samples, bodies, match, lattice)
    bodies = np.unique(completed(samples, bodies, match, lattice) % length)
    symbols = _sent(measure(samples, bodies, match), true_match, length, fit.period)
    bodies = symbols.bodies
    if not bodies.size:
        return nothing
    lattice = find_lattice(samples, bodies, match, fit.period)
    steps = lattice.steps(np.append(bodies, bodies[0] + length))
    misfit, left_out = coverage.uncovered(samples, bodies, true_match, lattice)
    if misfit := misfit or coverage.changed_offset(symbols, match, steps[:-1]):
        return misfit
    if (centre := coverage.foreign_band(samples, bodies, match)) is not None:
        raise ValueError(
            f"the reference mixes numerologies: the band around {centre:+.2f} of the sample rate "
            f"is not CP-OFDM with {diagnosis.sizes_of(fit)}, as the rest is; filter it out"
        )
    slots = np.concatenate([[0], np.cumsum(steps)])
    # Packets off the lattice may add up to whole periods, but for the rounding of their steps.
    slots = np.where(np.abs(slots - np.rint(slots)) * fit.period < 0.01, np.rint(slots), slots)
    return Structure(
        fft_size=match.fft_size,
        cp_samples=fit.cp_samples,
        clean_samples=match.clean,
        bodies=bodies,
        period_samples=lattice.mean_period,
        slots=slots[:-1],
        slots_per_repeat=float(slots[-1]),
        offset_subcarriers=symbols.rounded_offset(match.clean),
        noise_power=float(symbols.mismatch.mean() / 2 * samples.unit_power),
        symbol_power=float(symbols.body_power.mean() * samples.unit_power),
        long_cp_samples=fit.cp_samples + lattice.extra if lattice.extra else 0,
        long_cp_every=lattice.every if lattice.extra else 0,
        left_out=int(left_out),
    )
