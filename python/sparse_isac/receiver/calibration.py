"""A front end's delay and frequency response."""

import math
from dataclasses import dataclass, field, fields

import numpy as np

from ..model.antennas import MAX_CHANNELS, Positions
from ..model.checks import real, shown, store_fields
from ..model.layout import Layout
from ..model.numerology import MAX_SUBCARRIERS, SPEED_OF_LIGHT_MPS, Numerology

# In wavelengths. Positions that were typed to three digits are the same.
_SAME_PLACE = 0.01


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
            store_fields(self, **{name: real(name, getattr(self, name), 0, 1e16)})


@dataclass(frozen=True, eq=False)
class Calibration:
    """Made by `sparse-isac calibrate`.

    `leakage_delay_samples` is from a burst's time to its leakage; None without timestamps.
    `response` has an entry for each subcarrier of an FFT of `fft_size`, lowest first.
    `error_db` is the response's RMS error, against itself; None where it was not measured.

    With several antennas, `response` has a row for each, which holds its channel's gain and phase.
    `leakage_phases_rad` are then the leakage's on each once those are divided out. It is None for
    a radio that keeps its channels' phases from start to start. With several transmitters, those
    rows come for each in turn. `antennas_m` and `transmitters_m` are the positions that it was made
    with, in m; None where those were not stored.
    """

    radio: RadioIdentity
    leakage_delay_samples: float | None
    zero_after_leakage_samples: float
    fft_size: int
    response: np.ndarray = field(repr=False)
    error_db: float | None = None
    leakage_phases_rad: np.ndarray | None = None
    antennas_m: Positions | None = None
    transmitters_m: Positions | None = None

    def __post_init__(self) -> None:
        if self.leakage_delay_samples is not None:
            real("leakage_delay_samples", self.leakage_delay_samples, -1e7, 1e7)
        real("zero_after_leakage_samples", self.zero_after_leakage_samples, -1e7, 1e7)
        if self.error_db is not None:
            real("error_db", self.error_db, -400, 100)
        size = np.abs(self.response)
        if not (
            size.ndim in (1, 2)
            and 2 <= size.shape[-1] <= MAX_SUBCARRIERS
            and self.antennas <= MAX_CHANNELS
            and (size > 1e-6).all()
            and (size < 1e6).all()
        ):
            raise ValueError("response must be a list of finite values that are not zero")
        phases = self.leakage_phases_rad
        if phases is not None and not (
            phases.shape == (self.antennas,) and np.isfinite(phases).all()
        ):
            raise ValueError("leakage_phases_rad must have one finite number for each antenna")

    @property
    def antennas(self) -> int:
        return len(np.atleast_2d(self.response))

    def require(self, radio: RadioIdentity) -> None:
        for name in (setting.name for setting in fields(radio)):
            _require(name, getattr(self.radio, name), getattr(radio, name))

    def require_antennas(self, layout: Layout) -> None:
        within_m = _SAME_PLACE * SPEED_OF_LIGHT_MPS / layout.num.carrier_hz
        # One that has no positions was made with one transmitter.
        _require("transmitters", len(self.transmitters_m or [0]), len(layout.parts))
        for name in ("antennas_m", "transmitters_m"):
            then, now = getattr(self, name), getattr(layout, name) or (0.0,)
            if then and (len(then) != len(now) or np.abs(np.subtract(then, now)).max() > within_m):
                _require(name, *(", ".join(f"{p:.5g}" for p in each) for each in (then, now)))

    def response_for(self, num: Numerology, columns: np.ndarray, antennas: int = 1) -> np.ndarray:
        _require("sample_rate_hz", self.radio.sample_rate_hz, num.sample_rate_hz)
        _require("fft_size", self.fft_size, num.fft_size)
        _require("subcarriers", self.response.shape[-1], num.subcarriers)
        _require("antennas", self.antennas, antennas)
        return self.response[..., columns]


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
