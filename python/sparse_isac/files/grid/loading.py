"""A grid as a file and the user's hints describe it."""

import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...model.antennas import Positions, checked_positions
from ...model.checks import real, whole
from ...model.numerology import MAX_ELEMENTS, MAX_SUBCARRIERS, Numerology
from ...model.transmitters import transmitter_positions
from ...model.units import check_units, unlikely_period
from ..allocation import from_zero, load_allocation, read_allocation
from ..allocation_table import Listed
from ..captures import read_capture
from ..reading import PathLike, naming
from ..variables import Variables, read_variables
from ..variables.catalogue import leaf
from .axes import ANTENNAS, CPIS, SUBCARRIERS, SYMBOLS, Axes, guessed_axes, named_axes
from .masks import Placing, from_linear_indices, placing_of
from .naming import grid_name, listed_frequencies, listing_columns, refuse_misspelt, sent_name

_NEEDED, _PERIOD = ("carrier_hz", "spacing_hz"), "symbol_period_s"
_ANTENNA_KEYS = ("antennas_m", "transmitters_m", "transmitter")
_KEYS = ("grid", "mask", "sent", "sent_power", "times_s", *_ANTENNA_KEYS, *_NEEDED, _PERIOD)
# A mask that has more than this share of its elements on zeros is not this grid's.
_MOST_EMPTY_SHARE = 0.1
# A few hundred symbols of unit-power QAM average to within this.
_UNIT_POWER_DB = 1


@dataclass(frozen=True)
class Hints:
    """What the flags of `estimate` say. `numbers` supply or override the file's. `mask` and `sent`
    name a variable, or else a file. None leaves `transpose` and `fft_order` to the data."""

    numbers: dict[str, Any] = field(default_factory=dict)
    key: str | None = None
    sent: str | None = None
    mask: str | None = None
    indexing: str | None = None
    axes: str | None = None
    transpose: bool | None = None
    fft_order: bool | None = None
    antennas_m: Any = None
    datatype: str | None = None
    conjugate: bool = False
    transmitters_m: Any = None


class Measured(NamedTuple):
    """`grids` are (cpis, antennas, symbols, subcarriers), lowest frequency first. `masks` and
    `sent` are (cpis, symbols, subcarriers), and `times_s` (cpis, symbols).

    `reading` says how the file was read, and `remarks` what the user should know of it.
    `is_pinned`: something beside the grid shows which axis has the subcarriers.
    `transposition_clue`: what beside the grid's values suggests that it is the other one.
    """

    grids: np.ndarray
    masks: np.ndarray
    num: Numerology
    sent: np.ndarray | None
    times_s: np.ndarray | None
    antennas_m: Positions | None
    cpi_period_s: float | None
    reading: str
    remarks: list[str]
    is_pinned: bool
    transposition_clue: str | None
    #: A capture's channels, (antennas, packets, tones).
    captured: np.ndarray | None
    #: And which of them sent each element, shaped as `masks`.
    transmitters_m: Positions | None
    transmitter: np.ndarray | None

    @property
    def is_capture(self) -> bool:
        return self.captured is not None

    def each_antenna(self) -> list["Measured"]:
        """Of a capture, each of its antennas alone."""
        if self.captured is None:
            return [self]
        grids = np.zeros((len(self.captured), 1, 1, *self.grids.shape[2:]), np.complex64)
        grids[:, 0, 0][..., np.atleast_2d(self.masks[0]).any(axis=0)] = self.captured
        return [self._replace(grids=each, antennas_m=None) for each in grids]

    def middle_s(self, cpi: int) -> float:
        """The time of a CPI's middle, from the first symbol of all."""
        if self.times_s is None:
            return cpi * (self.cpi_period_s or self.num.cpi_s) + self.num.cpi_s / 2
        own, start_s = self.times_s[cpi], float(self.times_s[cpi].min() - self.times_s[0].min())
        if self.cpi_period_s or not start_s:
            start_s = cpi * (self.cpi_period_s or np.ptp(own) * own.size / max(own.size - 1, 1))
        return float(start_s + np.ptp(own) / 2)

    def arguments(self, cpi: int) -> dict[str, Any]:
        """Those of `si.estimate` for one CPI."""
        stacks = {"mask": self.masks, "sent": self.sent, "times_s": self.times_s}
        stacks["transmitter"] = self.transmitter
        return {key: None if stack is None else stack[cpi] for key, stack in stacks.items()} | {
            "grid": self.grids[cpi] if self.antennas_m else self.grids[cpi, 0],
            **{key: getattr(self, key) for key in ("num", "antennas_m", "transmitters_m")},
        }

    def first_channel(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the first CPI and antenna: the channel times its weights, and the mask."""
        with np.errstate(all="ignore"):
            channel = self.grids[0, 0] * (1 if self.sent is None else self.sent[0].conj())
            used = self.masks[0] & np.isfinite(channel) & (channel != 0)
            used &= True if self.transmitter is None else self.transmitter[0] == 0
            channel = np.where(used, channel, 0)
            return channel / (np.abs(channel).max() or 1), used


class _File:
    """The variables beside a grid. It keeps the names of those that were asked for."""

    def __init__(self, variables: Variables, hints: Hints) -> None:
        self.hints, self.variables = hints, variables
        self.name = grid_name(self.variables, hints.key, hints.sent)
        self.used: dict[str, str] = {}

    def array(self, key: str, name: str | None = None) -> np.ndarray | None:
        if (name := name or self.variables.find(key, self.name)) is None:
            return None
        self.used[key] = name
        return self.variables[name]

    def number(self, key: str) -> Any:
        if key in self.hints.numbers:
            return self.hints.numbers[key]
        name = self.variables.find(key, self.name)
        return None if name is None else self.variables.number(name)

    def own(self, hint: str | None) -> str | None:
        """The variable that a hint names, unless it names a file."""
        if hint is None or (os.path.exists(hint) and hint not in self.variables.arrays):
            return None
        if self.variables.find(hint) is None and ("." in hint or "/" in hint):
            raise ValueError(f"{hint} is neither one of its variables nor a file")
        return self.variables.named(hint)


def variables_in(path: PathLike, hints: Hints) -> Variables:
    with naming(path):
        wanted = (*_KEYS, *filter(None, (hints.key, hints.sent, hints.mask)))
        return read_capture(path, hints.antennas_m is not None) or read_variables(path, wanted)


def read_grid(path: PathLike, variables: Variables, hints: Hints) -> Measured:
    remarks: list[str] = []
    with naming(path):
        file = _File(variables, hints)
        stored = file.variables[file.name]
        if stored.dtype.kind != "c":
            raise ValueError(
                f"{file.name} holds {stored.dtype}, not complex numbers. Without the imaginary "
                "part every target has a mirror image; save real + 1j * imag"
            )
        times_s = file.array("times_s")
        numbers = _numbers(file, has_times=times_s is not None)
        receivers, senders = (
            file.array(key) if getattr(hints, key) is None else getattr(hints, key)
            for key in _ANTENNA_KEYS[:2]
        )
        antennas_m = checked_positions(receivers, numbers["carrier_hz"])
        transmitters_m = transmitter_positions(senders, receivers, numbers["carrier_hz"]) or None
        mask = file.array("mask", file.own(hints.mask)) if not _is_file(file, hints.mask) else None
        axes = _axes(file, len(antennas_m or [0]), () if mask is None else mask.squeeze().shape)
        grids = axes.arranged(stored)
        assert grids is not None
        grids = grids.conj() if hints.conjugate else grids
        captured = variables.antennas
        captured = captured.conj() if hints.conjugate and captured is not None else captured
        sent = _sent(file, axes, remarks)
        is_export = "detection_cpi" in file.variables.arrays
        if is_export and (powers := file.array("sent_power")) is not None:
            # An export holds the channel, and what each of its elements is worth.
            sent = _beside_grid(np.sqrt(np.abs(powers)), file, axes)
            grids = grids * sent
        placing = _placing(file, axes, grids, mask, sent is not None, numbers, remarks)
        if times_s is not None:
            times_s = _times(times_s, axes)
            step_s = np.ptp(times_s[0]) / times_s.shape[1]
            remarks += [] if variables.capture else unlikely_period("the step of times_s", step_s)
        elif _PERIOD not in numbers and axes.sizes[SYMBOLS] > 1:
            remarks.append("no symbol_period_s is given, so velocities assume 1 / spacing_hz")
        num = check_units(Numerology(subcarriers=placing.width, symbols=grids.shape[2], **numbers))
        beside = sent, _transmitter(file, axes)
        grids, masks, (sent, transmitter) = _in_band(grids, beside, placing, bool(hints.fft_order))
        period_s = file.number("cpi_period_s")
        period_s = None if period_s is None else real("cpi_period_s", period_s, 1e-12, 1e9)
    empty = masks & ~grids.any(axis=1) & (True if sent is None else sent != 0)
    if empty.sum() > _MOST_EMPTY_SHARE * masks.sum():
        remarks.append(
            f"{empty.sum() / masks.sum():.0%} of the mask's elements are zero in the grid; check "
            "--indexing, and that both have their subcarriers in the same order"
        )
    is_square = axes.sizes[SYMBOLS] == axes.sizes[SUBCARRIERS]
    is_pinned = num.symbols == 1 or (
        not is_square
        and (times_s is not None or ("mask" in file.used and placing.used.shape[2] == 1))
    )
    reading, clue = _described(file, axes, num, masks), _transposition_clue(file, axes)
    reading = f"read {variables.capture}" if variables.capture else reading
    parts = grids, masks, num, sent, times_s, antennas_m, period_s, reading, remarks
    return Measured(*parts, is_pinned, clue, captured, transmitters_m, transmitter)


def _transposition_clue(file: _File, axes: Axes) -> str | None:
    rows, columns = axes.sizes[SYMBOLS], axes.sizes[SUBCARRIERS]
    if leaf(file.name) == "grid":  # Whoever gave it this name has read how it should lie.
        return None
    name, is_sure = listing_columns(file.variables, rows)
    if is_sure and rows != columns:
        return f"{name} has an index for each row"
    if file.variables.is_matlab and rows > columns:
        return "it has more rows than columns, as the grids of MATLAB's toolboxes have"
    return None


def _is_file(file: _File, hint: str | None) -> bool:
    return hint is not None and file.own(hint) is None


def _numbers(file: _File, has_times: bool) -> dict[str, Any]:
    numbers = {}
    for key in (*_NEEDED, _PERIOD):
        if (value := file.number(key)) is not None:
            numbers[key] = real(key, value, 1e-13, 1e16)
        elif key in _NEEDED or not has_times:
            refuse_misspelt(file.variables, key, ())
    if missing := [key for key in _NEEDED if key not in numbers]:
        flags = " and ".join(f"--{key.replace('_', '-')}" for key in missing)
        raise ValueError(f"it has no {' or '.join(missing)}; add that, or give {flags}")
    return numbers


def _axes(file: _File, antennas: int, mask_shape: tuple[int, ...]) -> Axes:
    hints, stored = file.hints, file.variables[file.name]
    if hints.axes is None:
        return guessed_axes(
            stored, antennas, bool(hints.transpose), file.variables.is_matlab, mask_shape
        )
    axes = named_axes(hints.axes, stored.shape)
    if axes.sizes[ANTENNAS] != antennas:
        raise ValueError(
            f"the grid has {axes.sizes[ANTENNAS]} antennas; give as many positions in --antennas-m"
        )
    return axes


def _sent(file: _File, axes: Axes, remarks: list[str]) -> np.ndarray | None:
    hint = file.hints.sent
    if hint is not None and _is_file(file, hint):
        with naming(hint):
            values = _sent_in(read_variables(hint, ("sent",)))
        file.used["sent"] = hint
    elif (name := file.own(hint) or sent_name(file.variables, file.name)) is not None:
        values = file.array("sent", name)
    else:
        return None
    powers = np.abs(values[np.isfinite(values) & (values != 0)].astype(complex)) ** 2
    if powers.size and abs(level_db := 10 * np.log10(powers.mean())) > _UNIT_POWER_DB:
        remarks.append(
            f"what was sent has a mean power of {level_db:+.1f} dB. Powers and SNRs are given "
            "for a sent power of 1, so add that to get the SNR of these elements"
        )
    return _beside_grid(values, file, axes)


def _beside_grid(values: np.ndarray, file: _File, axes: Axes) -> np.ndarray:
    if (sent := axes.arranged(values)) is None or sent.shape[1] > 1:
        is_turned = values.shape[::-1] == file.variables[file.name].shape
        raise ValueError(
            f"what was sent has shape {values.shape}; it must have that of one antenna's grid, or "
            f"of one symbol{'; it looks transposed' * is_turned}"
        )
    return sent


def _transmitter(file: _File, axes: Axes) -> np.ndarray | None:
    """One for each element, each subcarrier or each symbol."""
    if (values := file.array("transmitter")) is None:
        return None
    is_along = [name == SYMBOLS for name in axes.names if name in (SYMBOLS, SUBCARRIERS)]
    symbols, columns = axes.sizes[SYMBOLS], axes.sizes[SUBCARRIERS]
    if values.squeeze().shape == (symbols,) and (
        symbols != columns or [n > 1 for n in values.shape[-2:]] == is_along
    ):
        return np.broadcast_to(values.reshape(-1, 1), (1, 1, symbols, columns))
    if (arranged := axes.arranged(values)) is None or arranged.shape[1] > 1:
        raise ValueError(
            f"transmitter has shape {values.shape}; it must have that of one antenna's grid, or "
            "an entry for each subcarrier or each symbol"
        )
    return arranged


def _sent_in(variables: Variables) -> np.ndarray:
    """It may be real, as BPSK is."""
    arrays = [name for name, values in variables.arrays.items() if values.size > 1]
    return variables[
        variables.find("sent") or (arrays[0] if len(arrays) == 1 else variables.lone_complex())
    ]


def _placing(
    file: _File,
    axes: Axes,
    grids: np.ndarray,
    mask: np.ndarray | None,
    has_sent: bool,
    numbers: dict[str, Any],
    remarks: list[str],
) -> Placing:
    hints, (rows, columns) = file.hints, grids.shape[2:]
    present = np.isfinite(grids) & ((grids != 0) | has_sent)
    if hints.mask is not None and mask is None:
        num = Numerology(subcarriers=columns, symbols=rows, **numbers)
        mask, file.used["mask"] = _mask_file(hints.mask, num, hints.indexing, axes), hints.mask
    if mask is None:
        refuse_misspelt(file.variables, "mask", grids.shape)
        name, is_sure = listing_columns(file.variables, columns)
        if is_sure:
            mask = file.array("mask", name)
        elif listed := listed_frequencies(file.variables, columns, numbers["spacing_hz"]):
            file.used["mask"], mask = listed
        elif name:
            remarks.append(f"if {name} says which subcarriers the columns are, give --mask {name}")
    count = hints.numbers.get("subcarriers")
    if mask is None:
        if (first := file.variables.first_subcarrier) is not None and count not in (None, columns):
            count = whole("--subcarriers", count, 2, MAX_SUBCARRIERS)
            places = from_zero(first + np.arange(columns), count, "signed" if first < 0 else "zero")
            return Placing(present.all(axis=1, keepdims=True), count, places, first < 0)
        if count not in (None, columns):
            raise ValueError(
                f"the grid has {columns} of the {count:g} subcarriers; say which with --mask"
            )
        used = present.all(axis=1, keepdims=True)
        if not has_sent:
            remarks.append(
                f"no mask is given, so all {used.sum()} finite, non-zero elements are used"
            )
        return Placing(used, columns)
    filled = (np.isfinite(grids) & (grids != 0)).any(axis=(0, 1, 2))
    if file.variables.is_matlab:
        mask = from_linear_indices(mask, file.variables[file.name].squeeze().shape)
    return placing_of(mask, axes, filled, hints.indexing, count, bool(hints.transpose))


def _mask_file(path: str, num: Numerology, indexing: str | None, axes: Axes) -> np.ndarray:
    """A list of indices, or a mask with its axes in the grid's own order."""
    with naming(path):
        stored = read_allocation(path, num.subcarriers)
    if isinstance(stored, Listed):
        if stored.symbols is None and stored.active.sum() == num.subcarriers:
            return stored.subcarriers[stored.active]
    elif stored.ndim != 2 or (
        stored.shape[1] != num.subcarriers and axes.arranged(stored) is not None
    ):
        return stored
    mask = load_allocation(path, num, indexing)
    is_turned = (
        mask.ndim == 2
        and len(mask) > 1
        and axes.names.index(SUBCARRIERS) < axes.names.index(SYMBOLS)
    )
    return mask.T if is_turned else mask


def _times(times_s: np.ndarray, axes: Axes) -> np.ndarray:
    cpis, symbols = axes.sizes[CPIS], axes.sizes[SYMBOLS]
    if times_s.size == symbols:
        return np.broadcast_to(times_s.ravel(), (cpis, symbols))
    if times_s.size != cpis * symbols:
        is_turned = times_s.size == axes.sizes[SUBCARRIERS]
        raise ValueError(
            f"times_s has {times_s.size} entries, and the grid {symbols} symbols"
            + ". It looks transposed; give --transpose" * is_turned
        )
    is_turned = times_s.squeeze().ndim == 2 and axes.names.index(SYMBOLS) < axes.names.index(CPIS)
    return (times_s.T if is_turned else times_s).reshape(cpis, symbols)


def _in_band(
    grids: np.ndarray, beside: tuple[np.ndarray | None, ...], placing: Placing, fft_order: bool
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray | None]]:
    """The grids, the masks and what goes with them, on all subcarriers, the lowest first."""
    cpis, _, symbols, columns = grids.shape
    if grids.size // columns * placing.width > 4 * MAX_ELEMENTS:
        raise ValueError(
            f"on all subcarriers it is too large; the limit is {4 * MAX_ELEMENTS} numbers"
        )

    def placed(values: np.ndarray, is_in_order: bool) -> np.ndarray:
        if placing.subcarriers is not None:
            values, stored = np.zeros((*values.shape[:3], placing.width), values.dtype), values
            values[..., placing.subcarriers] = stored
            is_in_order = placing.is_signed
        return np.fft.fftshift(values, axes=-1) if fft_order and not is_in_order else values

    def for_each_cpi(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values[:, 0], (cpis, symbols, placing.width))

    return (
        placed(grids, False),
        for_each_cpi(placed(placing.used, placing.is_signed)),
        [None if values is None else for_each_cpi(placed(values, False)) for values in beside],
    )


def _described(file: _File, axes: Axes, num: Numerology, masks: np.ndarray) -> str:
    sizes, variables = axes.sizes, file.variables
    counts = [
        f"{sizes[CPIS]} CPIs of " * (sizes[CPIS] > 1) + _counted(num.symbols, "symbol"),
        f"{num.subcarriers} subcarriers ({masks.any(axis=(0, 1)).sum()} in use"
        + ", DC first" * bool(file.hints.fft_order)
        + ")",
        _counted(sizes[ANTENNAS], "antenna"),
    ]
    shape = " x ".join(str(sizes[name]) for name in axes.names)
    text = f"read {f'the variable {file.name}' if variables.has_names else 'the array'}, {shape}, "
    text += f"as ({', '.join(axes.names)}): {', '.join(counts)}"
    roles = {"sent": "what was sent", "mask": "the mask", "times_s": "the symbols' times"}
    roles["transmitter"] = "each element's transmit antenna"
    text += "".join(
        f"; {role} from {file.used[key]}" for key, role in roles.items() if key in file.used
    )
    taken = {file.name, *file.used.values()}
    if unused := [n for n, v in variables.arrays.items() if v.size > 1 and n not in taken]:
        text += f"; not used: {', '.join(unused[:6])}"
    if sizes[CPIS] > 1 and file.hints.axes is None:
        text += ". If the axes are otherwise, give --axes, or --antennas-m for antennas"
    return text


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
