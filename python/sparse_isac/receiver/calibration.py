"""A front end's delay and frequency response, and how they are measured."""

import math
from dataclasses import dataclass, field, fields

import numpy as np

from ..estimators.search.windows import polynomials
from ..model.checks import real, settle, shown
from ..model.numerology import MAX_SUBCARRIERS, Numerology, metres_per_sample, offsets_from_carrier

# With a reflector the response is a polynomial of these many terms, as wide as 3.5 cells, so
# the reflector must be further than twice that from the leakage.
_SMOOTH_TERMS = 11
REFLECTOR_CELLS = 8
_REFLECTOR_THRESHOLD = 100


@dataclass(frozen=True)
class RadioIdentity:
    """The settings that a delay and a response depend on."""

    device: str
    front_end: str
    clock_hz: float
    sample_rate_hz: float
    tuned_hz: float

    def __post_init__(self) -> None:
        for name in ("device", "front_end"):
            if not isinstance(getattr(self, name), str):
                raise ValueError(f"{name} is {shown(getattr(self, name))}; it must be text")
        for name in ("clock_hz", "sample_rate_hz", "tuned_hz"):
            settle(self, **{name: real(name, getattr(self, name), 0, 1e16)})


@dataclass(frozen=True, eq=False)
class Calibration:
    """Made by `sparse-isac calibrate`.

    `leakage_delay_samples` is from a burst's time to its leakage; None without timestamps.
    `response` has an entry for each subcarrier of an FFT of `fft_size`, lowest first.
    """

    radio: RadioIdentity
    leakage_delay_samples: float | None
    zero_after_leakage_samples: float
    fft_size: int
    response: np.ndarray = field(repr=False)

    def __post_init__(self) -> None:
        if self.leakage_delay_samples is not None:
            real("leakage_delay_samples", self.leakage_delay_samples, -1e7, 1e7)
        real("zero_after_leakage_samples", self.zero_after_leakage_samples, -1e7, 1e7)
        size = np.abs(self.response)
        if not (
            size.ndim == 1
            and 2 <= size.size <= MAX_SUBCARRIERS
            and (size > 1e-6).all()
            and (size < 1e6).all()
        ):
            raise ValueError("response must be a list of finite values that are not zero")

    def require(self, radio: RadioIdentity) -> None:
        for name in (setting.name for setting in fields(radio)):
            _require(name, getattr(self.radio, name), getattr(radio, name))

    def response_for(self, num: Numerology, columns: np.ndarray) -> np.ndarray:
        _require("sample_rate_hz", self.radio.sample_rate_hz, num.sample_rate_hz)
        _require("fft_size", self.fft_size, num.fft_size)
        _require("subcarriers", self.response.size, num.subcarriers)
        return self.response[columns]


def _require(name: str, then: str | float, now: str | float) -> None:
    same = (
        then == now
        if isinstance(then, str) or isinstance(now, str)
        else math.isclose(then, now, rel_tol=1e-8)
    )
    if not same:
        raise ValueError(
            f"the calibration is for {name} {then!r}, but this is {now!r}; "
            "run `sparse-isac calibrate` with these settings"
        )


def fit_response(
    still: np.ndarray, used: np.ndarray, num: Numerology, reflector_m: float | None, cable_m: float
) -> tuple[np.ndarray, float, float]:
    """From the static channel with the lock path at zero delay: the response, and the delays
    in samples from the lock path to the leakage and from the leakage to range zero."""
    x = offsets_from_carrier(num) / num.fft_size
    if reflector_m is None:
        # A cable is passed once, and a range twice.
        return (
            _normalised(np.interp(x, x[used], still[used])),
            0.0,
            -cable_m / 2 / metres_per_sample(num) + 0.0,
        )
    smooth = polynomials(x, np.ones(x.size), min(_SMOOTH_TERMS, x.size // 4 + 1)).T

    def strongest_shape(delays: list[float]) -> tuple[np.ndarray, np.ndarray]:
        basis = np.hstack([smooth * np.exp(-2j * np.pi * x * delay)[:, None] for delay in delays])
        weights = np.linalg.lstsq(basis[used], still[used], rcond=None)[0]
        return smooth @ weights[: smooth.shape[1]], (still - basis @ weights) * used

    response, rest = strongest_shape([0])
    delay = _second_path(rest / response, x, num)
    response, _ = strongest_shape([0, delay])
    delay = _second_path((still / response - 1) * used, x, num)
    # The earlier of the two is the leakage, whichever is stronger.
    return _normalised(response), min(delay, 0), abs(delay) - reflector_m / metres_per_sample(num)


def _second_path(channel: np.ndarray, x: np.ndarray, num: Numerology) -> float:
    size = 256 * num.fft_size
    power = np.abs(np.fft.ifft(channel * np.hanning(x.size + 2)[1:-1], size)) ** 2
    delays = np.fft.fftfreq(size, 1 / num.fft_size)
    best = int(power.argmax())
    cell = num.fft_size / num.subcarriers
    if (
        power[best] < _REFLECTOR_THRESHOLD * np.median(power)
        or abs(delays[best]) < (REFLECTOR_CELLS - 0.5) * cell
    ):
        nearest_m = REFLECTOR_CELLS * cell * metres_per_sample(num)
        raise ValueError(
            "no reflector stands out from the leakage; it must be strong, still, and"
            f" {nearest_m:.0f} m away or more"
        )
    return float(delays[best])


def _normalised(response: np.ndarray) -> np.ndarray:
    return response / response.mean()
