"""What some starts of a radio on a loopback cable say of it, and what to change."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# Each start may lose this share of its CPIs, mostly while it locks.
_LEAST_SUSTAINED = 0.9
# OFDM has peaks that a short run does not show. Far below the second, a converter's steps matter.
_MOST_PEAK_DBFS, _GOOD_PEAK_DBFS, _LEAST_PEAK_DBFS = -3, -10, -36
# Per element. A calibration of 20 CPIs needs the first. Above the second, the radio's own flaws
# are stronger than its noise.
_LEAST_LEAKAGE_DB, _GOOD_LEAKAGE_DB = 15, 30
# The receiver finds the reference path within a third of a cell of where a calibration puts it.
_MOST_DELAY_SPREAD_SAMPLES = 0.3
# A B210's data sheet has 1.5 degrees in all, and each symbol averages some of that.
_MOST_JITTER_DEG = 3
# Between antennas half a wavelength apart, it turns an angle by 1 degree.
_MOST_PHASE_SPREAD_DEG = 3


class Start(NamedTuple):
    """The counts are the aligner's, and `peak` is against full scale. `jitter_deg` is the RMS of
    the leakage's phase from symbol to symbol. What could not be measured is None."""

    reported: int
    skipped: int
    dropped: int
    overflows: int
    underflows: int
    late_bursts: int
    clipped: int
    peak: float
    failure: str | None = None
    delay_samples: float | None = None
    leakage_db: float | None = None
    jitter_deg: float | None = None
    channel_phase_deg: float | None = None


class Finding(NamedTuple):
    """`advice` is empty if all is well."""

    topic: str
    text: str
    advice: str = ""


def findings_of(starts: list[Start], rate_hz: float) -> Iterator[Finding]:
    def measured(name: str) -> np.ndarray:
        return np.array([value for each in starts if (value := getattr(each, name)) is not None])

    if failure := next((each.failure for each in starts if each.failure), None):
        advice = "Connect the transmit port to the receive port through 30 dB of attenuation"
        yield Finding("Run", failure, f"{advice}, and see the lines below.")
    yield _level(measured("peak").max(), bool(measured("clipped").any()))
    if not (leakages_db := measured("leakage_db")).size:
        return
    yield _rate({name: int(measured(name).sum()) for name in Start._fields[:6]}, rate_hz)
    leakage_db, advice = float(np.median(leakages_db)), ""
    if leakage_db < _LEAST_LEAKAGE_DB:
        advice = f"Raise --tx-gain-db by {_GOOD_LEAKAGE_DB - leakage_db:.0f}, or attenuate less."
    yield Finding("Leakage", f"{leakage_db:.1f} dB above the noise in each element", advice)
    yield _delay(measured("delay_samples"))
    jitter_deg = measured("jitter_deg").max()
    advice = "Check the radio's reference clock and its power supply, or use a lower carrier."
    text = f"{jitter_deg:.2f} degrees RMS from symbol to symbol"
    yield Finding("Phase", text, advice * int(jitter_deg > _MOST_JITTER_DEG))
    if (phases_deg := measured("channel_phase_deg")).size > 1:
        spread_deg = np.ptp((phases_deg - phases_deg[0] + 180) % 360)
        use = (
            "needs the leakage" if spread_deg > _MOST_PHASE_SPREAD_DEG else "may use --keeps-phases"
        )
        text = (
            f"their phase differs by {spread_deg:.1f} degrees between starts, so `calibrate` {use}"
        )
        yield Finding("Antennas", text)


def _level(peak: float, has_clipped: bool) -> Finding:
    peak_dbfs = 20 * math.log10(max(peak, 1e-5))
    text, change_db = f"peaks at {peak_dbfs:.0f} dB of full scale", _GOOD_PEAK_DBFS - peak_dbfs
    if has_clipped or peak_dbfs > _MOST_PEAK_DBFS:
        advice = (
            f"Lower --rx-gain-db or --tx-gain-db by {-change_db:.0f}{' or more' * has_clipped}."
        )
        return Finding("Level", text + ", and clips" * has_clipped, advice)
    advice = f"Raise --rx-gain-db or --tx-gain-db, by up to {change_db:.0f} together."
    return Finding("Level", text, advice * (peak_dbfs < _LEAST_PEAK_DBFS))


def _rate(counts: dict[str, int], rate_hz: float) -> Finding:
    share = counts["reported"] / max(counts["reported"] + counts["skipped"] + counts["dropped"], 1)
    listed = ", ".join(f"{name.replace('_', ' ')} {n}" for name, n in counts.items() if n)
    text = (
        f"this computer sustains {share * rate_hz / 1e6:.3g} of {rate_hz / 1e6:.4g} MS/s ({listed})"
    )
    if counts["overflows"] + counts["underflows"] + counts["late_bursts"]:
        return Finding(
            "Rate",
            text,
            "Samples are lost between the radio and this computer. Close other programs, give the "
            "radio a port of its own, or lower the rate with a smaller spacing_hz in --scene.",
        )
    advice = "Not every CPI is estimated. For all of them, use a smaller spacing_hz in --scene."
    return Finding("Rate", text, advice * (share < _LEAST_SUSTAINED))


def _delay(delays: np.ndarray) -> Finding:
    if not delays.size:
        return Finding("Delay", "unknown without timestamps; range will count from the leakage")
    text = f"{np.median(delays):.2f} samples, within {np.ptp(delays):.2f} in {delays.size} starts"
    advice = (
        "It does not repeat, so keep some leakage between the antennas for range to count from."
    )
    return Finding("Delay", text, advice * int(np.ptp(delays) > _MOST_DELAY_SPREAD_SAMPLES))
