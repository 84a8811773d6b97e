"""What each symbol has of its own, as the steady paths show it: gain, phase and timing.

An oscillator's jitter is small, and turns the phase alone. Wi-Fi packets differ in all three,
and by any amount. Either way the steady paths tell how, once the targets are out of them.
"""

import math
from typing import NamedTuple

import numpy as np

from ..kernels import Kernels
from ..model.checks import TooLittleError
from ..model.layout import Layout, wrap
from ..model.numerology import power_of_two_from
from .projection import Projection
from .symbol_sums import symbol_sums

# The steady paths must have this share of the energy for their jitter to matter.
_LEAST_STILL_SHARE = 0.1
_LEAST_SYMBOLS = 12
# Jitter is worth removing where the phase varies this many times as much as the amplitude.
# Noise and targets vary both alike.
_LEAST_EXCESS = 1.7
# The logarithm of the ratio of two such medians of n Doppler bins scatters by this over sqrt(n),
# and may do so by these many deviations.
_MEDIAN_SCATTER, _DEVIATIONS = 2.5, 3.3
# With few symbols that says little. The phase must then be this far above both the amplitude
# and all that moves.
_CLEAR_EXCESS = 4
# A phase that wanders has its power in the lowest bins.
_LOW_BINS = 32
# Under a scheduler the still channel takes up a part of a steady turn, so it is found in rounds.
_MOST_TURNS, _LEAST_TURN_CELLS, _TICKS_PER_UNIT = 6, 0.005, 2
# Where the symbols add up to this share of their sizes, the strongest Doppler is next to zero.
_STEADY_SHARE = 0.99
_ALIGNING_ROUNDS, _NEWTON_STEPS = 4, 3
# A symbol is not raised by more than this against the median one, or its noise would be too.
_MOST_BOOST = 3
# Over the logarithm of the delays tried: the SNR in one symbol at which its timing is not noise's.
_LEAST_SYMBOL_SNR = 3
# In nepers and radians: how far a step that takes the effects as linear may go.
_LARGEST_EFFECT = 0.7


class NoSteadyPathError(TooLittleError):
    """The symbols cannot be aligned."""


class SymbolErrors(NamedTuple):
    """What a symbol may have of its own. `effects` (count, columns) is what one unit of each
    adds to the logarithm of the channel. A target with more power than `clear_power` per element
    cannot be mistaken for them. A trend in time up to `kept_degree` is the scene's own.
    `excess` is their usual power over the noise's."""

    effects: np.ndarray
    clear_power: float = math.inf
    kept_degree: int = 0
    excess: float = math.inf


def all_symbol_errors(layout: Layout) -> SymbolErrors:
    """Phase, gain and timing."""
    ones, slope = np.ones(layout.x.size), layout.x * layout.cells[0]
    return SymbolErrors(np.array([1j * ones, ones, 1j * slope]))


def find_cpe(
    grid: np.ndarray, energy: float, layout: Layout, clutter: Projection, kernels: Kernels
) -> SymbolErrors | None:
    """Common phase error (CPE), if the steady paths' phase varies and their amplitude does not."""
    if layout.rows.size < _LEAST_SYMBOLS:
        return None
    errors, turned = None, grid
    # A strong mover that shows in the still channel turns its phase too, but steadily.
    for turns in range(_MOST_TURNS + 1):
        still = clutter.mean(turned[None])
        powers = still[0].real ** 2 + still[0].imag ** 2
        if not (still_energy := layout.per_column @ powers) > _LEAST_STILL_SHARE * energy:
            return None
        sums = symbol_sums(kernels, turned, still)[:, 0]
        if not (errors := errors or _cpe(powers, sums, energy - still_energy, layout)):
            return None
        doppler = _strongest_doppler(sums, layout) if turns < _MOST_TURNS else 0.0
        if abs(doppler) < _LEAST_TURN_CELLS * layout.cells[1]:
            break
        turned = turned * np.exp(-2j * np.pi * doppler * layout.y).astype(np.complex64)[:, None]
    return errors if turned is grid or _cpe(powers, sums, energy - still_energy, layout) else None


def _strongest_doppler(sums: np.ndarray, layout: Layout) -> float:
    doppler = 0.0
    if abs(sums.sum()) < _STEADY_SHARE * np.abs(sums).sum():
        ticks = np.rint(layout.times * _TICKS_PER_UNIT).astype(int)
        filled = np.zeros(power_of_two_from(2 * ticks[-1] + 2), complex)
        np.add.at(filled, ticks, sums)
        dopplers = np.fft.fftfreq(filled.size, 1 / _TICKS_PER_UNIT)
        heights = np.abs(np.fft.fft(filled)) * (np.abs(dopplers) <= 0.5 / layout.symbol_step)
        doppler = float(dopplers[heights.argmax()])
    for _ in range(_NEWTON_STEPS):
        turned = sums * np.exp(-2j * np.pi * doppler * layout.y) if doppler else sums
        slope = ((turned * layout.y).sum() / (turned.sum() or 1)).imag
        doppler += (step := slope * layout.size / (2 * np.pi * layout.spread[1, 1]))
        if abs(step) < _LEAST_TURN_CELLS * layout.cells[1]:
            break
    return doppler


def _cpe(powers: np.ndarray, sums: np.ndarray, rest: float, layout: Layout) -> SymbolErrors | None:
    """From the still channel's powers, each symbol's overlap with it, and the `rest`'s energy."""
    sums = sums[layout.rows]
    energies = (
        np.full(sums.size, powers.sum())
        if layout.separable
        else (layout.weights @ powers)[layout.rows]
    )
    changes = (sums - energies) / np.sqrt(np.maximum(energies, 1e-300))
    window = np.sin(np.pi * (np.arange(sums.size) + 0.5) / sums.size)
    # The steeper window keeps a strong slow target out of the other bins, and costs symbols.
    window **= 4 if sums.size >= 2 * _LOW_BINS else 2
    spectra = np.abs(np.fft.rfft(np.array([changes.imag, changes.real]) * window)[:, 1:]) ** 2
    moving = max(rest, 0) / layout.size * float(window @ window) / 2
    bands = spectra, spectra[:, : 4 * _LOW_BINS], spectra[:, :_LOW_BINS]
    medians = np.array([np.sort(band)[:, band.shape[1] // 2] for band in bands]) / math.log(2)
    for band, (phase, amplitude) in zip(bands, medians, strict=True):
        needed = max(
            _LEAST_EXCESS, math.exp(_DEVIATIONS * _MEDIAN_SCATTER / math.sqrt(band.shape[1]))
        )
        if phase > needed * amplitude or phase > _CLEAR_EXCESS * max(amplitude, moving):
            lines = np.abs(np.fft.rfft([changes.imag, changes.real], 2 * sums.size)) ** 2
            # Twice the highest line that the phase has and the amplitude has not.
            highest = 2 * (lines[0] - lines[1]).max() / (sums.size * layout.size)
            excess = medians[:, 0].max() / (medians[:, 1].min() + 1e-300)
            return SymbolErrors(np.full((1, powers.size), 1j), float(highest), 1, excess)
    return None


def divide_out(
    grids: np.ndarray,
    rest: np.ndarray,
    layout: Layout,
    clutter: Projection,
    kernels: Kernels,
    errors: SymbolErrors,
    most: float,
) -> float:
    """Divides each symbol by its own effects, as `rest` shows them: the grids less their targets.
    Returns the mean square of those effects; or else zero, if that is above `most`."""
    clutter.remove_mean(rest)
    # The effects multiply all that is seen, the targets too.
    seen = grids - rest
    matched = seen.conj()
    if layout.is_weighted:
        matched /= np.maximum(layout.weights, np.float32(1e-30))
    seen *= matched
    matched *= rest
    count = len(errors.effects)
    products = (errors.effects[:, None].conj() * errors.effects).real.reshape(count**2, -1)
    grams = np.array([symbol_sums(kernels, own, products).real for own in seen])
    sums = np.array([symbol_sums(kernels, own, errors.effects).real for own in matched])
    grams = grams.reshape(*sums.shape, count)
    ridge = np.eye(count) * (1e-6 * grams.max() + 1e-30)
    amounts = np.linalg.solve(grams + ridge, sums[..., None])[..., 0].swapaxes(1, 2)
    amounts = clutter.less_trend(amounts, errors.kept_degree)
    amounts = amounts.clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)
    if (size := float(np.mean(amounts[..., layout.rows] ** 2))) > most:
        return 0.0
    effects = errors.effects[:, :1] if count == 1 else errors.effects
    grids *= np.exp(-(amounts.swapaxes(1, 2) @ effects).astype(np.complex64))
    return size


def align_symbols(grids: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Lays each symbol on the others' mean, in place. Returns the gains and the delays, in
    cycles per position, that the sensing symbols had. All antennas share those."""
    rows, parts = layout.rows, layout.parts
    if any(part.rows.size < rows.size for part in parts):
        raise NoSteadyPathError(
            "the symbols cannot be aligned, since the transmitters take turns: a symbol's own "
            "phase would look like its transmitter's"
        )
    weights = np.array([part.weights[rows] for part in parts]).repeat(len(grids) // len(parts), 0)
    per_column = np.maximum(weights.sum(axis=1, keepdims=True, dtype=float), 1e-300)
    given = grids[:, rows].astype(complex)
    channel = np.divide(given, weights, out=np.zeros_like(given), where=weights > 0)
    energies = (given * channel.conj()).real.sum(axis=(0, 2))
    # Any one symbol is a start, if it has all the subcarriers. Else the strongest path is.
    steady = channel[:, np.argsort(energies)[rows.size // 2], None]
    if not all(part.used[rows].sum() == rows.size * part.width for part in parts):
        steady = np.eye(len(grids), 1)[..., None] * np.ones(layout.x.size, complex)
    for _ in range(_ALIGNING_ROUNDS):
        delays, sums = best_delays((given * steady.conj()).sum(axis=0), layout)
        norms = np.einsum("amk,ak->m", weights, np.abs(steady[:, 0]) ** 2)
        turned = given * np.exp(
            2j * np.pi * np.outer(delays, layout.x) - 1j * np.angle(sums)[:, None]
        )
        steady = turned.sum(axis=1, keepdims=True) / per_column
    gains = sums / np.maximum(norms, 1e-300)
    # Each symbol is a part of the mean, which alone gives it this much of its own energy.
    explained = np.abs(sums * gains) - energies / rows.size * (rows.size > 1)
    elements = layout.used[rows].sum(axis=1) * (len(grids) // len(parts))
    snrs = explained * elements / np.maximum(energies - explained, 1e-12 * energies + 1e-300)
    if not np.median(snrs) > math.log(layout.positions[-1] + 1) + _LEAST_SYMBOL_SNR:
        raise NoSteadyPathError(
            "no steady path is strong enough in each symbol to align them by; use the "
            "autocorrelation"
        )
    sizes = np.abs(gains) / np.median(np.abs(gains))
    divisors = np.maximum(sizes, 1 / _MOST_BOOST)
    # A symbol that stays faint gets the rest of its steady paths from the others.
    lacking = (1 - sizes / divisors)[:, None] * steady * np.median(np.abs(gains)) * weights
    grids[:, rows] = turned / divisors[:, None] + lacking
    return gains, wrap(delays - delays[0])


def best_delays(products: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the delay at which it adds up best, and that sum."""
    size = 4 * power_of_two_from(layout.positions[-1] + 1)
    filled = np.zeros((len(products), size), np.complex64)
    filled[:, layout.positions] = products / (np.abs(products).max() or 1)
    delays, x = np.abs(np.fft.ifft(filled)).argmax(axis=1) / size, layout.x
    for _ in range(_NEWTON_STEPS):
        turned = products * np.exp(2j * np.pi * np.outer(delays, x))
        total, first, second = (turned @ np.vander(x, 3, increasing=True)).T
        total = np.where(total == 0, 1e-300, total)
        bends = (second / total - (first / total) ** 2).real
        steps = -(first / total).imag / (2 * np.pi * np.where(bends > 0, bends, np.inf))
        delays = delays + np.clip(steps, -1 / size, 1 / size)
    return delays, (products * np.exp(2j * np.pi * np.outer(delays, x))).sum(axis=1)
