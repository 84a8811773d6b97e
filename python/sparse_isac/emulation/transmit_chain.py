"""From the samples to the antenna: the IQ mixer, its synthesiser, and the amplifier."""

import math

import numpy as np
from scipy import optimize

from ..model.seeded import seed_for
from ..model.waveform import Waveform
from .flaws import Flaws
from .mixing import add_image, phasor, synthesiser

# The gain settles exponentially, and lacks 1% after `turn_on_s`. After four times as long it
# lacks less than single precision can show.
_TIME_CONSTANTS_TO_TURN_ON = math.log(100)
_TURN_ON_TIMES_TO_SETTLE = 4


def _rapp_gain(power: np.ndarray) -> np.ndarray:
    """Rapp's solid-state amplifier with a smoothness of 2. It saturates at a power of 1."""
    return 1 / np.sqrt(np.sqrt(1 + power * power))


def _operating_point(evm_db: float) -> tuple[float, float]:
    """The mean input power that gives this EVM, and the gain of the undistorted part there.

    OFDM's samples are nearly Gaussian, so their power is exponential, and the output is a
    scaled copy of the input plus uncorrelated distortion (Bussgang's theorem).
    """
    power = np.linspace(0, 40, 8001)
    weights = power * np.exp(-power)

    def gain_and_evm_db(drive_db: float) -> tuple[float, float]:
        gains = _rapp_gain(power * 10 ** (drive_db / 10))
        linear = float(np.average(gains, weights=weights))
        return linear, 10 * math.log10(np.average((gains / linear - 1) ** 2, weights=weights))

    drive_db = optimize.brentq(lambda drive_db: gain_and_evm_db(drive_db)[1] - evm_db, -40, 30)
    return 10 ** (drive_db / 10), gain_and_evm_db(drive_db)[0]


class TransmitChain:
    """The undistorted part of the signal keeps its level, so that SNRs stay as they were asked.
    A radio's transmitters share the synthesiser, and each has its own mixer and amplifier."""

    def __init__(self, flaws: Flaws, waveform: Waveform, seed: int, transmitter: int = 0) -> None:
        rate_hz, whole = waveform.numerology.sample_rate_hz, waveform.layout
        part, own_seed = (
            whole.parts[transmitter],
            seed_for(seed, f"transmitter {transmitter}") if transmitter else seed,
        )
        share = (part.size / part.rows.size) / (whole.size / whole.rows.size)
        rms = 10 ** (waveform.level_dbfs / 20) * math.sqrt(share)
        self._image = phasor(flaws.tx_image_dbc, own_seed, "tx image")
        self._carrier = np.complex64(rms * phasor(flaws.lo_leakage_dbc, own_seed, "lo leakage"))
        self._synthesiser = synthesiser(
            0, flaws.phase_noise_deg, flaws.phase_noise_hz, rate_hz, seed_for(seed, "tx lo")
        )
        drive, self._linear_gain = 0.0, 1.0
        if flaws.evm_db is not None:
            drive, self._linear_gain = _operating_point(flaws.evm_db)
        self._per_saturation = np.float32(drive / rms**2)
        self._turn_on_samples = flaws.turn_on_s * rate_hz
        self._lo_phase = np.complex64(1)
        self._on_since, self._sent_until = 0, -1

    def begin_burst(self, lo_phase_rad: float) -> None:
        self._lo_phase, self._sent_until = np.complex64(np.exp(1j * lo_phase_rad)), -1

    def radiated(self, samples: np.ndarray, first: int) -> np.ndarray:
        """`first` is the time of samples[0], in samples. The amplifier is off in any pause."""
        if first != self._sent_until:
            self._on_since = first
        self._sent_until = first + len(samples)
        if self._image or self._carrier:
            samples = samples + self._carrier
            add_image(samples, self._image)
        samples = samples * self._lo_phase
        if self._synthesiser:
            self._synthesiser.mix(samples, first)
        if self._per_saturation:
            power = np.square(samples.real) + np.square(samples.imag)
            samples *= _rapp_gain(power * self._per_saturation) / np.float32(self._linear_gain)
        on_for = first - self._on_since
        rising = math.ceil(_TURN_ON_TIMES_TO_SETTLE * self._turn_on_samples) - on_for
        if rising > 0:
            age = (on_for + np.arange(min(rising, len(samples)))) / self._turn_on_samples
            samples[:rising] *= -np.expm1(-_TIME_CONSTANTS_TO_TURN_ON * age).astype(np.float32)
        return samples
