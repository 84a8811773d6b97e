"""From the antenna to the samples: the receiver's clock, its mixer, and its converter."""

import math

import numpy as np

from ..model.numerology import Numerology
from ..model.seeded import seed_for
from .flaws import Flaws
from .interference import Interference
from .mixing import Oscillator, add_image, phasor, synthesiser
from .resampler import Resampler

# Of the sample rate: inside any usual band, and between two subcarriers.
_USUAL_SPUR = 0.137


class ReceiveChain:
    """`noise_rms` is that of the samples which come in, against a full scale of 1.

    A radio's channels share what `seed` draws: the synthesiser, and a neighbour's packets. Each
    has its own image and spur, from `own_seed`.
    """

    def __init__(
        self,
        flaws: Flaws,
        num: Numerology,
        noise_rms: float,
        dc_offset: float,
        seed: int,
        own_seed: int,
    ) -> None:
        #: The receiver's samples for each of the transmitter's.
        self.clock_ratio = 1 + flaws.clock_ppm / 1e6
        #: How many samples it has given.
        self.made = 0
        rate_hz = num.sample_rate_hz * self.clock_ratio
        self._resampler = Resampler(flaws.clock_ppm) if flaws.clock_ppm else None
        #: It holds back at most so many samples.
        self.latency = self._resampler.latency if self._resampler else 0
        offset_hz = flaws.offset_hz - flaws.clock_ppm / 1e6 * num.carrier_hz
        #: The carrier offset, in cycles per sample.
        self.offset = offset_hz / rate_hz
        spur_hz = _USUAL_SPUR * rate_hz if flaws.spur_hz is None else flaws.spur_hz
        for name, value_hz in ("offset_hz and clock_ppm", offset_hz), ("spur_hz", spur_hz):
            if abs(value_hz) > rate_hz / 2:
                raise ValueError(
                    f"{name}: {value_hz:g} Hz lies outside the receiver's band, which ends at "
                    f"{num.sample_rate_hz / 2:g} Hz"
                )
        self._synthesiser = synthesiser(
            offset_hz, flaws.phase_noise_deg, flaws.phase_noise_hz, rate_hz, seed_for(seed, "rx lo")
        )
        self._interference = None
        if flaws.interference_db is not None:
            self._interference = Interference(
                noise_rms * 10 ** (flaws.interference_db / 20),
                flaws.interference_share,
                max(round(flaws.interference_s * rate_hz), 1),
                seed_for(seed, "interference"),
            )
        self._spur = phasor(flaws.spur_db, own_seed, "spur") * noise_rms / math.sqrt(num.fft_size)
        self._spur_tone = Oscillator(spur_hz / rate_hz) if self._spur else None
        self._image = phasor(flaws.rx_image_dbc, own_seed, "rx image")
        self._dc_offset = np.complex64(dc_offset)
        self._step = np.float32(0 if flaws.bits is None else 2.0 ** (1 - flaws.bits))

    def received(self, samples: np.ndarray) -> np.ndarray:
        """The next samples. On the transmitter's clock, they are those given, changed in place."""
        if self._resampler:
            samples = self._resampler.resampled(samples)
        if self._interference:
            self._interference.add(samples, self.made)
        if self._synthesiser:
            self._synthesiser.mix(samples, self.made)
        if self._spur_tone:
            spur = np.full(len(samples), self._spur, np.complex64)
            self._spur_tone.mix(spur, self.made)
            samples += spur
        add_image(samples, self._image)
        samples += self._dc_offset
        self._convert(samples.view(np.float32))
        self.made += len(samples)
        return samples

    def _convert(self, parts: np.ndarray) -> None:
        if self._step:
            parts *= 1 / self._step
            np.rint(parts, out=parts)
            parts *= self._step
        # Two's complement has one step less above zero than below.
        np.maximum(np.minimum(parts, np.float32(1 - self._step), out=parts), -1, out=parts)
