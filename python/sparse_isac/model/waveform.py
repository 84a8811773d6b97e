"""What is sent: the one value that both ends of a flowgraph share."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from . import seeded
from .checks import choice, flag, real, shown, store_fields, whole
from .layout import Layout
from .numerology import Numerology, fft_bins
from .scheduler import Scheduler, downlink_symbols
from .transmitters import SPLITS, checked_transmitters
from .weights import full_mask

PILOTS = ("qpsk", "ones", "data")
MAX_CPI_SAMPLES = 2**26
_PEAK_ALLOWED = 0.95
# I or Q of a sum of many unknown elements passes 7 deviations once in 4e11 samples.
_DEVIATIONS_ALLOWED = 7


@dataclass(frozen=True, eq=False)
class Waveform:
    """A numerology, a mask of sensing elements, and what those elements carry.

    numerology: a `Numerology`.
    mask: bool (subcarriers,) or (symbols, subcarriers), as from `allocate`.
    pilot_seed: a whole number.
    pilots: "qpsk" (from `pilot_seed`, the same in each CPI), "ones", "data" (a stream into
        the mapper), or a complex (symbols, subcarriers) array that repeats each CPI.
    payload: the other elements carry a payload stream, and are not silent.
    dc_null: the centre subcarrier carries nothing.
    backoff_db: RMS level in dB below full scale. It is raised as far as needed not to clip, given
        data and payload of unit mean power; `level_dbfs` is the level that results.
    sense_payload: the payload's elements sense too.
    tdd: a letter for each slot of 14 symbols, as in "DDDSU". D is sent, U is silent, and S sends
        its first 10 symbols, or as many as a suffix says: "DDDSU:6".
    scheduler: each CPI sends only the elements that this grants, or that the mapper is told to.
    antennas_m: (antennas,), the positions of 2 to 16 receive antennas along a line, in m; or
        text such as "nested:6", as for `place_antennas`. Blocks then have a port for each.
    transmitters_m: (transmitters,), the positions of up to 8 transmit antennas on that line, in m;
        or text such as "uniform:2", in steps that leave no gap in the virtual array. The blocks
        that send then have a port for each.
    transmitter: which of them sends each element, as for `estimate`. Or a split: at random by
        "subcarrier", which is the default, by "symbol" or by "element"; or evenly, as a "comb" or
        in "turns".
    """

    numerology: Numerology
    mask: np.ndarray = field(repr=False)
    pilots: Any = "qpsk"
    pilot_seed: int = 0
    payload: bool = False
    dc_null: bool = False
    backoff_db: float = 15.0
    sense_payload: bool = False
    tdd: str | None = None
    scheduler: Scheduler | None = None
    antennas_m: Any = None
    transmitters_m: Any = None
    transmitter: Any = field(default=None, repr=False)
    #: Of all the elements that may sense.
    layout: Layout = field(init=False, repr=False)

    def __post_init__(self) -> None:
        num = self.numerology
        if not isinstance(num, Numerology):
            raise ValueError(f"numerology is a {type(num).__name__}; it must be a Numerology")
        if not math.isclose(num.cpi_s * num.sample_rate_hz, num.cpi_samples):
            raise ValueError("symbol_period_s is for measured grids; leave it out of a waveform")
        whole("the number of samples in a CPI", num.cpi_samples, 2, MAX_CPI_SAMPLES)
        store_fields(
            self,
            pilot_seed=whole("pilot_seed", self.pilot_seed, 0),
            payload=flag("payload", self.payload),
            sense_payload=flag("sense_payload", self.sense_payload),
            dc_null=flag("dc_null", self.dc_null),
            backoff_db=real("backoff_db", self.backoff_db, 0, 100),
        )
        if not isinstance(self.scheduler, Scheduler | None):
            raise ValueError(f"scheduler is {shown(self.scheduler)}; it must be a Scheduler")
        if self.sense_payload and not self.payload:
            raise ValueError("sense_payload needs payload=True")
        store_fields(self, mask=full_mask(full_mask(self.mask, num) & self._allowed, num))
        store_fields(self, pilots=self._checked_pilots())
        sensing = self.mask | self.payload_mask & self.sense_payload
        sent = None if isinstance(self.pilots, str) else np.where(self.mask, self.pilots, 1)
        split = SPLITS[0] if self.transmitter is None else self.transmitter
        layout = Layout(sensing, num, sent, None, self.antennas_m, self.transmitters_m, split)
        store_fields(
            self, layout=layout, antennas_m=layout.antennas_m, transmitters_m=layout.transmitters_m
        )
        if self.payload and not isinstance(split, str):
            checked_transmitters(self.transmitters_m or (), split, self.payload_mask, num)
        if self.payload and not self.payload_per_cpi:
            raise ValueError("payload is on, but the mask leaves no element for it")

    def _checked_pilots(self) -> Any:
        if isinstance(self.pilots, str):
            return choice("pilots", self.pilots, PILOTS)
        values = np.asarray(self.pilots)
        if values.shape != self.mask.shape or values.dtype.kind not in "iufc":
            raise ValueError(
                f"pilots has shape {values.shape}; it must be {self.mask.shape} numbers"
            )
        values = np.where(self.mask, values, 0).astype(np.complex64)
        if not (np.isfinite(values).all() and values[self.mask].all()):
            raise ValueError("pilots must be finite and not zero on every sensing element")
        return values

    def __str__(self) -> str:
        """Short enough for a block in GRC."""
        return f"{self.width} of {self.numerology.subcarriers} x {self.numerology.symbols}"

    @property
    def width(self) -> int:
        """The vector length of a channel-grid stream: the subcarriers that ever sense."""
        return self.columns.size

    @property
    def antennas(self) -> int:
        """How many receive antennas there are."""
        return self.layout.antennas

    @property
    def transmitters(self) -> int:
        """How many transmit antennas there are."""
        return len(self.layout.parts)

    @property
    def columns(self) -> np.ndarray:
        """The subcarrier that each entry of a channel-grid vector belongs to."""
        return self.layout.columns

    @property
    def range_bins(self) -> int:
        """The vector length of a profile or map stream, which covers the unambiguous range."""
        return self.layout.range_bins

    @property
    def doppler_bins(self) -> int:
        """The items of a map stream in each CPI. Zero velocity is at half of them."""
        return self.layout.doppler_bins

    @property
    def sensing_per_cpi(self) -> int:
        """The elements of `mask`, which pilots or data fill. A scheduler grants fewer."""
        return int(self.mask.sum())

    @property
    def payload_per_cpi(self) -> int:
        return int(self.payload_mask.sum()) if self.payload else 0

    @property
    def level_dbfs(self) -> float:
        """RMS level of a symbol that is sent, against a full scale of 1."""
        return 10 * math.log10(self.gain**2 * self.power_per_symbol)

    @property
    def varies(self) -> bool:
        """Whether the sensing elements differ from CPI to CPI, so that a receiver must be given
        what was sent."""
        return self.streams_data or self.sense_payload or self.scheduler is not None

    @property
    def sent_columns(self) -> np.ndarray:
        """The subcarriers that may carry anything."""
        return np.arange(self.numerology.subcarriers) if self.payload else self.columns

    @cached_property
    def _allowed(self) -> np.ndarray:
        num = self.numerology
        allowed = np.arange(num.subcarriers) != (num.subcarriers // 2 if self.dc_null else -1)
        return allowed if self.tdd is None else allowed & downlink_symbols(self.tdd, num)[:, None]

    @cached_property
    def payload_mask(self) -> np.ndarray:
        return ~self.mask & self._allowed & self.payload

    @property
    def streams_data(self) -> bool:
        return isinstance(self.pilots, str) and self.pilots == "data"

    @cached_property
    def pilot_grid(self) -> np.ndarray:
        """(symbols, width), zero outside the mask, and everywhere for streamed data."""
        layout = self.layout
        if not isinstance(self.pilots, str):
            return np.ascontiguousarray(self.pilots[:, layout.columns])
        grid, piloted = np.zeros(layout.used.shape, np.complex64), self.mask[:, layout.columns]
        if self.pilots == "qpsk":
            quadrant = seeded.bits(self.pilot_seed, "pilots", self.sensing_per_cpi) >> np.uint64(62)
            grid[piloted] = np.exp(0.5j * np.pi * (np.arange(4) + 0.5))[quadrant]
        elif self.pilots == "ones":
            grid[piloted] = 1
        return grid

    @cached_property
    def _symbol_powers(self) -> np.ndarray:
        """Summed over each symbol's elements, with all of them granted."""
        pilots = self.mask if isinstance(self.pilots, str) else np.abs(self.pilots) ** 2
        return pilots.sum(axis=1, dtype=float) + self.payload_mask.sum(axis=1)

    @cached_property
    def power_per_symbol(self) -> float:
        """Summed over the elements of a symbol that is not silent, on average."""
        return float(self._symbol_powers.sum()) / np.count_nonzero(self._symbol_powers)

    @cached_property
    def gain(self) -> float:
        """The sample amplitude of one unit element."""
        num, layout = self.numerology, self.layout
        bins = fft_bins(num)[layout.columns]
        peak = 0.0
        for part, first in product(layout.parts, range(0, num.symbols, 64)):
            rows = self.pilot_grid[first : first + 64] * part.used[first : first + 64]
            spectrum = np.zeros((len(rows), num.fft_size), complex)
            spectrum[:, bins] = rows
            peak = max(peak, np.abs(np.fft.ifft(spectrum, norm="forward").view(float)).max())
        unknown = self.payload_mask.sum(axis=1) + self.mask.sum(axis=1) * self.streams_data
        peak += _DEVIATIONS_ALLOWED * math.sqrt(unknown.max() / 2)
        if self.scheduler is not None:  # A part of the pilots may peak higher than all of them.
            peak = max(peak, _DEVIATIONS_ALLOWED * math.sqrt(self._symbol_powers.max() / 2))
        wanted = 10 ** (-self.backoff_db / 20) / math.sqrt(self.power_per_symbol)
        return min(wanted, _PEAK_ALLOWED / peak)
