"""The size and spacing of the OFDM grid."""

from dataclasses import dataclass

import numpy as np

from .checks import real, settle, whole

SPEED_OF_LIGHT_MPS = 299_792_458.0
MAX_SUBCARRIERS = 65_536
MAX_SYMBOLS = 65_536
MAX_FFT_SIZE = 131_072
MAX_ELEMENTS = 2**25


def power_of_two_from(size: float) -> int:
    return 1 << max(int(np.ceil(size)) - 1, 0).bit_length()


def check_grid_size(symbols: int, subcarriers: int) -> None:
    if symbols * subcarriers > MAX_ELEMENTS:
        raise ValueError(
            f"{symbols} symbols of {subcarriers} subcarriers are too many; "
            f"the limit is {MAX_ELEMENTS} elements in a CPI"
        )


@dataclass(frozen=True, init=False)
class Numerology:
    """One coherent processing interval (CPI): `symbols` rows of `subcarriers` elements.

    `fft_size` defaults to the next power of two. `symbol_period_s` follows from the FFT and
    the prefix; give it only for a measured grid whose rows are spaced otherwise.
    Subcarrier 0 is the lowest frequency, and `subcarriers // 2` lies on the carrier.
    """

    carrier_hz: float
    spacing_hz: float
    subcarriers: int
    symbols: int
    fft_size: int
    cp_samples: int
    symbol_period_s: float

    def __init__(
        self,
        carrier_hz: float,
        spacing_hz: float,
        subcarriers: int,
        symbols: int,
        fft_size: int | None = None,
        cp_samples: int = 0,
        symbol_period_s: float | None = None,
    ) -> None:
        subcarriers = whole("subcarriers", subcarriers, 2, MAX_SUBCARRIERS)
        if fft_size is None:
            fft_size = power_of_two_from(subcarriers)
        fft_size = whole("fft_size", fft_size, subcarriers, MAX_FFT_SIZE)
        settle(
            self,
            carrier_hz=real("carrier_hz", carrier_hz, 1, 1e16),
            spacing_hz=real("spacing_hz", spacing_hz, 1e-3, 1e12),
            subcarriers=subcarriers,
            symbols=whole("symbols", symbols, 1, MAX_SYMBOLS),
            fft_size=fft_size,
            cp_samples=whole("cp_samples", cp_samples, 0, fft_size),
        )
        check_grid_size(self.symbols, subcarriers)
        if symbol_period_s is None:
            symbol_period_s = self.symbol_samples / self.sample_rate_hz
        settle(self, symbol_period_s=real("symbol_period_s", symbol_period_s, 1e-13, 1e6))

    @property
    def sample_rate_hz(self) -> float:
        return self.fft_size * self.spacing_hz

    @property
    def symbol_samples(self) -> int:
        return self.fft_size + self.cp_samples

    @property
    def cpi_samples(self) -> int:
        return self.symbols * self.symbol_samples

    @property
    def cpi_s(self) -> float:
        return self.symbols * self.symbol_period_s

    @property
    def prefix_range_m(self) -> float:
        """The furthest echo that stays inside the cyclic prefix."""
        return self.cp_samples * metres_per_sample(self)


def metres_per_sample(num: Numerology) -> float:
    return SPEED_OF_LIGHT_MPS / (2 * num.sample_rate_hz)


def metres_per_cycle(num: Numerology) -> float:
    """The range whose echo turns by one cycle from each subcarrier to the next."""
    return SPEED_OF_LIGHT_MPS / (2 * num.spacing_hz)


def mps_per_cycle(num: Numerology) -> float:
    """The velocity whose echo turns by one cycle from each symbol to the next."""
    return SPEED_OF_LIGHT_MPS / (2 * num.carrier_hz * num.symbol_period_s)


def offsets_from_carrier(num: Numerology) -> np.ndarray:
    return np.arange(num.subcarriers) - num.subcarriers // 2


def fft_bins(num: Numerology) -> np.ndarray:
    return (offsets_from_carrier(num) % num.fft_size).astype(np.int32)


def paper_numerology(cp_samples: int = 0) -> Numerology:
    """Table I of the paper."""
    return Numerology(24e9, 120e3, 1000, 720, cp_samples=cp_samples)
