"""Finds where in the transmission some received samples come from, and at what carrier offset."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ...model.numerology import power_of_two_from
from ...ofdm.modem import powers_of
from ...ofdm.transmission import Stretch, Transmission
from ..tuning import TUNING


class Stage(NamedTuple):
    """A correlation of so many samples. A `differential` one correlates the products of
    neighbouring samples, which a carrier offset turns all alike; it needs a stronger signal."""

    length: int
    differential: bool


# From the quickest, which does for strong leakage near the expected carrier, to the most
# sensitive. The longer ones also reach past empty symbols and repeated preambles.
STAGES = (
    Stage(2**12, False),
    Stage(2**15, True),
    Stage(2**15, False),
    Stage(2**18, False),
    Stage(2**18, True),
)
# Around the place expected, in samples: a radio's pipeline makes the echo late.
_MOST_LATE, _MOST_EARLY = 2**16, 2**13
_LONGEST_KEPT = 2**21
_POINTS_AT_ONCE = 2**17
# A stretch that must first be modulated and transformed costs this many times as much.
_UNKEPT_COST = 4
# The offset is measured over this many samples at least, in which 25 ppm drift by less than one.
_OFFSET_SAMPLES = 2**15
# Half a sample off, a peak keeps 0.4 of its power, and a comb's echo of it may win. So several
# of the highest are interpolated.
_CANDIDATES, _LEAST_SHARE = 6, 0.35
_REACH = 8
_FRACTIONS = np.arange(-8, 9) / 8
_OFFSETS = np.arange(-_REACH, _REACH + 1)
_INTERPOLATION = np.sinc(_FRACTIONS[:, None] - _OFFSETS) * np.sinc(
    (_FRACTIONS[:, None] - _OFFSETS) / (_REACH + 1)
)


class Match(NamedTuple):
    """The strongest path: the transmission's sample that arrives after the last one received,
    and the carrier's offset in cycles per sample."""

    sent: float
    offset: float


def _products(samples: np.ndarray) -> np.ndarray:
    products = samples[..., 1:] * samples[..., :-1].conj()
    return products - products.mean(axis=-1, keepdims=True)


def _unit(samples: np.ndarray) -> np.ndarray:
    """At a size whose fourth power a float still holds."""
    return samples / (np.abs(samples).max() or 1)


class Correlator:
    """Overlap-save against all that may be on the air."""

    def __init__(self, transmission: Transmission) -> None:
        import scipy.fft

        self._fft = scipy.fft
        self._transmission = transmission
        self._kept = {}
        #: What the first stage takes, where its spectra are kept.
        self.quickest_points = 0
        if transmission.period is not None and transmission.period <= _LONGEST_KEPT:
            stage, (whole,) = STAGES[0], transmission.stretches()
            spectra = self._kept[stage, whole[:2]] = list(self._spectra(stage, whole))
            self.quickest_points = sum(batch.size for _, batch in spectra)

    def search(
        self,
        received: np.ndarray,
        offset: float,
        stages: tuple[Stage, ...] = STAGES,
        near: float | None = None,
    ) -> Iterator[Match | int]:
        """Gives matches, the likeliest first, and between them the FFT points just worked
        through, so that the caller can pause. `offset` is the one expected, and `near` the
        sample expected after the last: a quick search around that comes first."""
        received = np.nan_to_num(received[-STAGES[-1].length :], posinf=0, neginf=0)
        received = _unit(received)
        received -= received.mean()
        fitting = dict.fromkeys(Stage(min(length, received.size), kind) for length, kind in stages)
        stretches = self._transmission.stretches()
        plan = [(stage, stretches) for stage in fitting]
        if near is not None and sum(stretch.length for stretch in stretches) > 2 * _MOST_LATE:
            first = round(near) - _MOST_LATE - STAGES[0].length
            around = [Stretch(first, _MOST_LATE + _MOST_EARLY, stretches[0].read)]
            plan = [(stage, around) for stage in list(fitting)[:2]] + plan
        for stage, stretches in plan:
            part = received[-stage.length :]
            if stage.differential:
                part = _products(part)
            elif offset:
                part = part * np.exp(-2j * np.pi * offset * np.arange(part.size)).astype(
                    np.complex64
                )
            if part.size < 4 * _REACH or not part.any() or not stretches:
                continue
            probe = self._fft.fft(part, self._size(stage, stretches[0])).conj()
            for stretch in stretches:
                end = yield from self._strongest(probe, stage, stretch)
                if end is not None:
                    count = min(max(stage.length, _OFFSET_SAMPLES), received.size)
                    found = self._offset(received[-count:], stretch.read(round(end) - count, count))
                    yield 4 * count
                    if found is not None:
                        yield Match(end, found)

    @staticmethod
    def _size(stage: Stage, stretch: Stretch) -> int:
        """Of the FFTs: no more than the whole stretch needs."""
        usual = (4 if stage.length < _POINTS_AT_ONCE else 2) * power_of_two_from(stage.length)
        return min(usual, power_of_two_from(stage.length + stretch.length + 2 * _REACH))

    def _spectra(self, stage: Stage, stretch: Stretch) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of segments: where each starts, and its spectrum."""
        size = self._size(stage, stretch)
        starts = (
            np.arange(0, stretch.length, size - stage.length - 2 * _REACH) + stretch.first - _REACH
        )
        at_once = max(_POINTS_AT_ONCE // size, 1)
        for first in range(0, len(starts), at_once):
            batch = starts[first : first + at_once]
            segments = np.array([stretch.read(int(at), size + stage.differential) for at in batch])
            segments /= self._transmission.gain
            yield batch, self._fft.fft(_products(segments) if stage.differential else segments)

    def _strongest(
        self, probe: np.ndarray, stage: Stage, stretch: Stretch
    ) -> Generator[int, None, float | None]:
        """Returns the place of the sample after the probe's last, if a peak stands out."""
        kept = self._kept.get((stage, stretch[:2]))
        best, best_place, total, count = 0.0, 0.0, 0.0, 0
        for starts, spectra in kept or self._spectra(stage, stretch):
            scores = self._fft.ifft(spectra * probe, overwrite_x=True)[
                :, : probe.size - stage.length
            ]
            power = powers_of(scores[:, _REACH:-_REACH])
            total, count = total + float(power.sum()), count + power.size
            for _ in range(_CANDIDATES):
                row, at = divmod(int(power.argmax()), power.shape[1])
                if power[row, at] <= _LEAST_SHARE * best:
                    break
                power[row, max(at - 1, 0) : at + 2] = 0
                fine = powers_of(
                    (_INTERPOLATION * scores[row, at : at + 2 * _REACH + 1]).sum(axis=1)
                )
                if fine.max() > best:
                    best = fine.max()
                    best_place = starts[row] + _REACH + at + _FRACTIONS[fine.argmax()]
            yield spectra.size * (1 if kept else _UNKEPT_COST)
        stands_out = best > _threshold(count, stage.length) * total / count
        return best_place + stage.length if stands_out else None

    def _offset(self, received: np.ndarray, sent: np.ndarray) -> float | None:
        """The frequency of the one tone that is left when what was sent is taken out."""
        size = 4 * power_of_two_from(received.size)
        power = powers_of(self._fft.fft(received * _unit(sent).conj(), size))
        at = int(power.argmax())
        if not power[at] > _threshold(size, received.size) * power.mean():
            return None
        before, top, after = np.sqrt(power[[at - 1, at, (at + 1) % size]].astype(float))
        return float(
            ((at + (after - before) / (4 * top - 2 * (before + after))) / size + 0.5) % 1 - 0.5
        )


def _threshold(places: int, length: int) -> float:
    """A short probe cannot stand further out than its own length."""
    return min(TUNING.match_threshold + np.log(places), length / 4)
