"""Which elements a link has on the air: its TDD pattern, and its scheduler's grants."""

import math
import re
from dataclasses import dataclass

import numpy as np

from . import seeded
from .checks import real, shown, store_fields, whole
from .numerology import MAX_SUBCARRIERS, MAX_SYMBOLS, Numerology, require_whole_periods

# An NR slot, or an LTE subframe.
SLOT_SYMBOLS = 14
# Of a special slot, in the commonest NR pattern: 10 down, 2 of guard, 2 up.
_SPECIAL_DOWNLINK_SYMBOLS = 10


def downlink_symbols(tdd: object, num: Numerology) -> np.ndarray:
    """(symbols,) bool: those that a pattern such as "DDDSU" or "DDDSU:6" sends."""
    parts = re.fullmatch(r"([DSU]+)(?::(\d\d?))?", tdd.upper()) if isinstance(tdd, str) else None
    if not parts:
        raise ValueError(
            f"tdd is {shown(tdd)}; it must have a letter for each slot, D, S or U, as in 'DDDSU'"
        )
    special = int(parts[2] or _SPECIAL_DOWNLINK_SYMBOLS)
    sent = {"D": SLOT_SYMBOLS, "S": whole("tdd's number", special, 0, SLOT_SYMBOLS), "U": 0}
    pattern = np.concatenate([np.arange(SLOT_SYMBOLS) < sent[slot] for slot in parts[1]])
    if not pattern.any():
        raise ValueError(f"tdd is {tdd!r}, which sends nothing; it needs a D")
    require_whole_periods(num.symbols, pattern.size, f"{tdd!r} patterns")
    return np.resize(pattern, num.symbols)


@dataclass(frozen=True)
class Scheduler:
    """Grants resource blocks at random, afresh in each slot. The others are silent.

    load: the share of the blocks that each slot is granted, from 0 to 1.
    seed: with the CPI's number, it fixes the grants.
    block_subcarriers, slot_symbols: the size of a resource block.
    """

    load: float = 0.5
    seed: int = 0
    block_subcarriers: int = 12
    slot_symbols: int = SLOT_SYMBOLS

    def __post_init__(self) -> None:
        store_fields(
            self,
            load=real("load", self.load, 0, 1),
            seed=whole("seed", self.seed, 0),
            block_subcarriers=whole(
                "block_subcarriers", self.block_subcarriers, 1, MAX_SUBCARRIERS
            ),
            slot_symbols=whole("slot_symbols", self.slot_symbols, 1, MAX_SYMBOLS),
        )

    def grant(self, num: Numerology, cpi: int) -> np.ndarray:
        """The elements that CPI number `cpi` may use, as bool (symbols, subcarriers)."""
        slots = math.ceil(num.symbols / self.slot_symbols)
        blocks = math.ceil(num.subcarriers / self.block_subcarriers)
        draws = seeded.bits(self.seed, f"grants {whole('cpi', cpi, 0)}", slots * blocks)
        ranks = draws.reshape(slots, blocks).argsort(axis=1, kind="stable")
        granted = ranks < max(round(self.load * blocks), self.load > 0)
        per_slot = granted.repeat(self.block_subcarriers, axis=1)[:, : num.subcarriers]
        return per_slot.repeat(self.slot_symbols, axis=0)[: num.symbols]
