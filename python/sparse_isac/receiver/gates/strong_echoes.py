"""Finding the strong echoes in a CPI's samples, and taking them out.

Outside its own range gate an echo is noise, as strong as itself. One that matters shows in a few
symbols, so only those are searched where most is left. All of them then give its Doppler.
"""

import numpy as np

from ... import kernels
from ...model.numerology import Numerology
from ..tuning import TUNING
from .cross_ambiguity import CrossAmbiguity, strongest_tone
from .echo_fit import EchoFit
from .replicas import Capture, Replicas

# Of the received energy: below this lies the rounding of single precision.
_ROUNDING = 1e-10
_MOST_ECHOES = 24
# A filter's precursors, or a path before the reference path, come at most this early.
_EARLY_SAMPLES = 32
# The search reads enough symbols to see the weakest echo that matters so many times over.
_SEARCH_MARGIN, _LEAST_SEARCHED_SYMBOLS = 2, 16


def cancel_strong_echoes(
    capture: Capture, num: Numerology, reach: int, elements: int, edge: float, backend: str
) -> EchoFit:
    """As far as a delay of `reach` samples. `elements` is how many a CPI senses on. `edge` is the
    furthest of them from the carrier, in cycles per sample."""
    chosen, size, step = kernels.select(backend), capture.heard.size, num.symbol_samples
    replicas = Replicas(capture, num, chosen)
    fit = EchoFit(replicas, reach, edge, chosen)
    # The leakage goes whatever its strength, or its alias would outlive `remove_leakage`.
    fit.add(0, 0, leakage := replicas.whole(0, 0))
    least_snr = max(TUNING.harmless_echo_share * elements, TUNING.least_echo_snr)
    sent = _energies(leakage, step)
    count = round(sent.size * _SEARCH_MARGIN * TUNING.least_echo_snr / least_snr)
    count = min(max(count, _LEAST_SEARCHED_SYMBOLS), sent.size)
    rounding = _ROUNDING * float(np.vdot(capture.heard, capture.heard).real)
    while sent.any() and len(fit.echoes) < _MOST_ECHOES:
        left = _energies(fit.left, step)
        first = int(np.convolve(sent * left, np.ones(count), "valid").argmax())
        searched, begin, end = slice(first, first + count), first * step, (first + count) * step
        replica = replicas.part(0, 0, begin - reach, end + _EARLY_SAMPLES)
        search = CrossAmbiguity(replica, step, reach, _EARLY_SAMPLES, edge, chosen)
        delay, doppler, energy = search.top(fit.left[begin:end])
        noise = max(left.sum(), rounding) / max(size - replicas.invalid.size, 1)
        harmless = least_snr * noise * sent[searched].sum() / sent.sum()
        if not energy > max(
            harmless, TUNING.least_echo_snr * max(left[searched].mean() / step, noise)
        ):
            break
        delay += replicas.migration(doppler) * (size - begin - end) / 2
        sums = _overlaps(replicas.part(delay, doppler, 0, size), fit.left, step)
        doppler += strongest_tone(sums, chosen) / step
        fit.add(delay, doppler, replicas.whole(delay, doppler))
    return fit


def _energies(samples: np.ndarray, step: int) -> np.ndarray:
    """Of each whole run of `step` samples."""
    runs = samples[: samples.size // step * step].view(np.float32).reshape(-1, 2 * step)
    return np.einsum("mk,mk->m", runs, runs).astype(float)


def _overlaps(first: np.ndarray, second: np.ndarray, step: int) -> np.ndarray:
    """In each whole run of `step` samples."""
    first, second = (own[: own.size // step * step].reshape(-1, step) for own in (first, second))
    return (first.conj()[:, None] @ second[..., None]).ravel()
