"""What the receiver says of itself."""

from dataclasses import dataclass


@dataclass
class Status:
    """The fields of the aligner's status message."""

    locked: bool = False
    stalled: bool = False
    reported: int = 0
    dropped: int = 0
    overflows: int = 0
    underflows: int = 0
    late_bursts: int = 0
    clipped: int = 0
    peak: float = 0.0
    leakage_db: float | None = None
    delay_samples: float | None = None
    hit_symbols: int = 0
    jammed_subcarriers: int = 0
    offset_hz: float | None = None
    clock_ppm: float | None = None
    #: By how much the strongest still path behind the reference path is above it, if one is.
    stronger_behind_db: float | None = None
    #: Why there is no lock.
    cause: str | None = None
    #: Good CPIs that a slow consumer had no room for. The message leaves them out of `reported`.
    skipped: int = 0
