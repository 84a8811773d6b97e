"""Says why a reference is refused, and what would work."""

import numpy as np
from scipy import fft

from . import sizes
from .coverage import Misfit
from .fit import LONGEST_EXCERPT, Fit, search
from .samples import Samples

# A peak of Rayleigh noise exceeds k times its median with probability 2^-(k^2).
_PEAK_RATIO = 4.0
_LINE_RATIO = 5.0
# Symbol periods in FFT sizes, for prefixes of 3% to 50% with a margin.
_PERIOD_RANGE = (1.02, 1.6)
# Lags whose lines give periods within this share belong to one numerology.
_SAME_PERIOD = 0.02
#: The search needs eight symbols, and the shortest has a prefix of one sample.
LEAST_SAMPLES = 8 * (sizes.LEAST_FFT + 1)


def sizes_of(fit: Fit) -> str:
    return f"fft_size {fit.match.fft_size} and cp_samples {fit.cp_samples}"


def _faint_sizes(samples: Samples) -> list[int]:
    """FFT sizes whose prefixes show only on average: a correlation that comes once a symbol."""
    x = samples.busiest(LONGEST_EXCERPT // 2)
    correlation = sizes.autocorrelation(x)
    found: dict[float, int] = {}
    low = sizes.LEAST_FFT
    while low <= min(sizes.MOST_FFT, x.size // 16):
        floor = np.median(correlation[low : 2 * low])
        peaks = sorted(sizes.peak_lags(correlation, low, 2 * low), key=lambda k: -correlation[k])
        for lag in (lag for lag in peaks[:2] if correlation[lag] > _PEAK_RATIO * floor):
            lines = np.abs(fft.fft(x[lag:] * x[:-lag].conj(), x.size))
            first, last = (int(x.size / (lag * ratio)) for ratio in _PERIOD_RANGE[::-1])
            line = first + int(lines[first : last + 1].argmax())
            known = any(abs(x.size / line / period - 1) < _SAME_PERIOD for period in found)
            if lines[line] > _LINE_RATIO * np.median(lines[first : 2 * last]) and not known:
                found[x.size / line] = lag
        low *= 2
    return list(found.values())


def _nothing_fits(samples: Samples) -> str:
    """Why the search found no symbols."""
    faint = _faint_sizes(samples)
    if len(faint) > 1:
        return (
            f"the reference mixes numerologies, with FFT sizes of about {faint[0]} and "
            f"{faint[1]}; filter or cut it down to one"
        )
    if faint:
        least_db = 10 * np.log10(1 / sizes.WORST_MISMATCH - 1)
        return (
            f"the reference is too noisy: prefixes show at an FFT size of about {faint[0]}, but "
            f"noise, echoes or another numerology leave them an SNR below {least_db:.0f} dB; "
            "use a cleaner copy"
        )
    return (
        f"the reference has no cyclic prefix at any FFT size from {sizes.LEAST_FFT} to "
        f"{min(sizes.MOST_FFT, samples.length // 2)}, so it is not CP-OFDM; if it is OFDM without "
        "a prefix, or has fewer than 8 symbols, give fft_size and cp_samples (0 for none)"
    )


def no_fit(samples: Samples, fft_size: int | None, cp_samples: int | None) -> str:
    """Why no symbols were found; if sizes were given, also which would fit."""
    flags = {"fft_size": fft_size, "cp_samples": cp_samples}
    given = " and ".join(f"{name} {value}" for name, value in flags.items() if value is not None)
    if not given:
        return _nothing_fits(samples)
    fit = search(samples)
    if fit is None or not fit.is_convincing:
        advice = _nothing_fits(samples)
    else:
        advice = f"it fits {sizes_of(fit)}; give those, or neither"
    return f"the reference is not CP-OFDM with {given}: {advice}"


def partial_fit(samples: Samples, fit: Fit, misfit: Misfit) -> str:
    """Where the symbols stop fitting, and what is there instead."""
    first = misfit.first % samples.length
    last = (first + misfit.count - 1) % samples.length
    message = (
        f"only part of the reference is CP-OFDM with {sizes_of(fit)}: "
        f"samples {first} to {last} {misfit.what}"
    )
    other = None
    if misfit.count >= LEAST_SAMPLES:
        other = search(samples.part(first, misfit.count))
    if other and sizes_of(other) != sizes_of(fit):
        message += f" (they fit {sizes_of(other)})"
    elif other and "offset" not in misfit.what:
        change = np.angle(other.match.turn / fit.match.turn) / (2 * np.pi)
        noise_db = 10 * np.log10(other.match.mismatch / (2 * other.match.level))
        message += (
            f" (their carrier offset differs by {change:+.2f} subcarriers, and their noise is at "
            f"{noise_db:.0f} dB)"
        )
    return f"{message}; cut the reference down to one waveform"
