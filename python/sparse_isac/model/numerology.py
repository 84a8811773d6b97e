"""The size and spacing of the OFDM grid."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .checks import choice, real, store_fields, whole

SPEED_OF_LIGHT_MPS = 299_792_458.0
MAX_SUBCARRIERS = 65_536
MAX_SYMBOLS = 65_536
MAX_FFT_SIZE = 131_072
MAX_ELEMENTS = 2**25
#: Two sample rates that differ by less than this share are the same. Drivers read a rate back
#: inexactly: 15360000.012 on a B210, and 1 S/s low on a Pluto.
RATE_TOLERANCE = 1e-6

PREFIXES = ("lte", "nr")
# 3GPP TS 36.211, 6.12 and TS 38.211, 5.3.1. The prefix is 144 in 2048 of the FFT. The first
# symbol of each half millisecond, which is 7 symbols at 15 kHz, has 16 / 30.72 MHz more.
_BASE_SPACING_HZ, _BASE_FFT, _BASE_PREFIX, _BASE_EXTRA, _BASE_SYMBOLS = 15e3, 2048, 144, 16, 7
_MOST_DOUBLINGS = {"lte": 0, "nr": 6}
# A radio's rate may be a little off the one asked for.
_SPACING_TOLERANCE = 0.01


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
    """The OFDM grid of one coherent processing interval (CPI).

    carrier_hz: the centre frequency, in Hz. Subcarrier `subcarriers // 2` lies on it.
    spacing_hz: between subcarriers, in Hz.
    subcarriers: how many a symbol has. Subcarrier 0 is the lowest frequency.
    symbols: how many a CPI has.
    fft_size: in samples; the default is the next power of two.
    cp_samples: the cyclic prefix, in samples.
    symbol_period_s: in s. It follows from the FFT and the prefix; give it only for a measured grid
        whose rows are spaced otherwise.
    prefixes: "lte" or "nr" for those standards' normal cyclic prefix. `cp_samples` is then the
        short one, `symbol_period_s` is the mean, and the CPI must be whole half milliseconds.
    """

    carrier_hz: float
    spacing_hz: float
    subcarriers: int
    symbols: int
    fft_size: int
    cp_samples: int
    symbol_period_s: float
    prefixes: str | None

    def __init__(
        self,
        carrier_hz: float,
        spacing_hz: float,
        subcarriers: int,
        symbols: int,
        fft_size: int | None = None,
        cp_samples: int = 0,
        symbol_period_s: float | None = None,
        prefixes: str | None = None,
    ) -> None:
        subcarriers = whole("subcarriers", subcarriers, 2, MAX_SUBCARRIERS)
        if fft_size is None:
            fft_size = power_of_two_from(subcarriers)
        fft_size = whole("fft_size", fft_size, subcarriers, MAX_FFT_SIZE)
        store_fields(
            self,
            carrier_hz=real("carrier_hz", carrier_hz, 1, 1e16),
            spacing_hz=real("spacing_hz", spacing_hz, 1e-3, 1e12),
            subcarriers=subcarriers,
            symbols=whole("symbols", symbols, 1, MAX_SYMBOLS),
            fft_size=fft_size,
            cp_samples=whole("cp_samples", cp_samples, 0, fft_size),
            prefixes=None if prefixes is None else choice("prefixes", prefixes, PREFIXES),
        )
        if self.prefixes:
            store_fields(self, cp_samples=self._standard_prefix(self.prefixes))
        check_grid_size(self.symbols, subcarriers)
        if symbol_period_s is None:
            symbol_period_s = self.cpi_samples / self.symbols / self.sample_rate_hz
        store_fields(self, symbol_period_s=real("symbol_period_s", symbol_period_s, 1e-13, 1e6))

    def _standard_prefix(self, standard: str) -> int:
        """The short prefix, once the other fields are found to fit the standard."""
        spacings = [_BASE_SPACING_HZ * 2**n for n in range(_MOST_DOUBLINGS[standard] + 1)]
        if not any(math.isclose(self.spacing_hz, s, rel_tol=_SPACING_TOLERANCE) for s in spacings):
            raise ValueError(
                f"spacing_hz is {self.spacing_hz:g}; {standard!r} prefixes need "
                + ", ".join(f"{spacing / 1e3:g}e3" for spacing in spacings)
            )
        prefix, rest = divmod(_BASE_PREFIX * self.fft_size, _BASE_FFT)
        if rest:
            raise ValueError(
                f"fft_size is {self.fft_size}; {standard!r} prefixes need a multiple of 128"
            )
        if self.cp_samples not in (0, prefix):
            raise ValueError(
                f"cp_samples is {self.cp_samples}; {standard!r} has {prefix}, so leave it out"
            )
        require_whole_periods(
            self.symbols, _BASE_SYMBOLS * _spacing_factor(self), "half milliseconds"
        )
        return prefix

    @property
    def sample_rate_hz(self) -> float:
        return self.fft_size * self.spacing_hz

    @property
    def symbol_samples(self) -> int:
        """Of a symbol with the short prefix, where prefixes differ."""
        return self.fft_size + self.cp_samples

    @property
    def cpi_samples(self) -> int:
        every, extra = _long_prefixes(self)
        return self.symbols * self.symbol_samples + self.symbols // every * extra

    @property
    def cpi_s(self) -> float:
        return self.symbols * self.symbol_period_s

    @property
    def prefix_range_m(self) -> float:
        """The furthest echo that stays inside the cyclic prefix."""
        return self.cp_samples * metres_per_sample(self)


def require_whole_periods(symbols: int, period: int, name: str) -> None:
    if symbols % period:
        fewer = symbols // period * period
        raise ValueError(
            f"symbols is {symbols}; a CPI must be whole {name} of {period} symbols, such as "
            + (f"{fewer} or " if fewer else "")
            + f"{fewer + period}"
        )


def _spacing_factor(num: Numerology) -> int:
    return 2 ** round(math.log2(num.spacing_hz / _BASE_SPACING_HZ))


def _long_prefixes(num: Numerology) -> tuple[int, int]:
    """Every how many symbols the prefix is longer, and by how many samples."""
    if not num.prefixes:
        return 1, 0
    factor = _spacing_factor(num)
    return _BASE_SYMBOLS * factor, _BASE_EXTRA * factor * num.fft_size // _BASE_FFT


def prefix_samples(num: Numerology) -> np.ndarray:
    """(symbols,): the length of each prefix."""
    every, extra = _long_prefixes(num)
    return (num.cp_samples + extra * (np.arange(num.symbols) % every == 0)).astype(np.int32)


@lru_cache(maxsize=8)
def symbol_edges(num: Numerology) -> np.ndarray:
    """(symbols + 1,): the sample at which each symbol's prefix begins, and the CPI's end."""
    edges = np.r_[0, np.cumsum(prefix_samples(num) + num.fft_size, dtype=np.int64)]
    edges.flags.writeable = False
    return edges


def symbol_bodies(num: Numerology) -> np.ndarray:
    """(symbols,): the first sample after each prefix."""
    return symbol_edges(num)[1:] - num.fft_size


def symbol_times_s(num: Numerology) -> np.ndarray | None:
    """None where the symbols are evenly spaced."""
    return symbol_bodies(num) / num.sample_rate_hz if num.prefixes else None


def metres_per_sample(num: Numerology) -> float:
    return SPEED_OF_LIGHT_MPS / (2 * num.sample_rate_hz)


def metres_per_cycle(num: Numerology) -> float:
    """The range whose echo turns by one cycle from each subcarrier to the next."""
    return SPEED_OF_LIGHT_MPS / (2 * num.spacing_hz)


def offsets_from_carrier(num: Numerology) -> np.ndarray:
    return np.arange(num.subcarriers) - num.subcarriers // 2


def fft_bins(num: Numerology) -> np.ndarray:
    return (offsets_from_carrier(num) % num.fft_size).astype(np.int32)


def paper_numerology(cp_samples: int = 0) -> Numerology:
    """Table I of the paper."""
    return Numerology(24e9, 120e3, 1000, 720, cp_samples=cp_samples)
