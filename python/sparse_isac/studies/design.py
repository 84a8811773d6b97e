"""What an allocation gives: resolution, ambiguity, bounds, virtual aperture and sidelobes."""

import math
from typing import Any

import numpy as np

from ..model.ambiguity import weights_per_position
from ..model.bounds import Bound, bound_for
from ..model.coarray import by_transmitter, pair_counts
from ..model.layout import Layout
from ..model.peak_sidelobes import Sidelobes
from ..model.sidelobes import first_minimum, peak_sidelobe_db
from ..plots.figures import decibels


def _virtual_symbols(layout: Layout) -> dict[str, int]:
    """The differences between sensing symbols, from which the autocorrelation takes velocity."""
    ticks = np.rint(layout.times[layout.rows] - layout.times[layout.rows[0]]).astype(int)
    spectrum = np.fft.rfft(np.bincount(ticks), 2 * ticks[-1] + 2)
    has_pairs = np.fft.irfft(np.abs(spectrum) ** 2)[: ticks[-1] + 1] > 0.5
    return {
        "virtual_symbols": 2 * int(has_pairs.sum()) - 1,
        "longest_symbol_lag": int(ticks[-1]),
        "symbol_holes": int((~has_pairs).sum()),
    }


def _of_array(layout: Layout, bound: Bound) -> dict[str, Any]:
    """The sidelobe is the highest that any target in the field of view has in it."""
    if (array := layout.array) is None:
        return {}
    gaps = np.linspace(0, min(array.period / 2, 2), 8 * array.beam_sines.size)
    pattern = array.pattern(gaps)
    highest = first_minimum(pattern) + int(pattern[first_minimum(pattern) :].argmax())
    has_sidelobe = highest > first_minimum(pattern)
    return {
        "antennas_m": layout.antennas_m,
        "transmitters_m": layout.transmitters_m,
        "beamwidth_deg": 2 * math.degrees(math.asin(min(array.cell / 2, 1))),
        "unambiguous_angle_deg": math.degrees(math.asin(array.widest_sine)),
        "angle_std_deg": bound.angle_std_deg,
        "angle_sidelobe_db": float(decibels(pattern[highest])) if has_sidelobe else None,
        "angle_sidelobe_sine": float(gaps[highest]) if has_sidelobe else None,
    }


def describe(layout: Layout, snr_db: float, angle_deg: float = 0) -> dict[str, Any]:
    num, bound = layout.num, bound_for(layout, snr_db, angle_deg)
    counts = pair_counts(by_transmitter(layout))
    lags = np.flatnonzero(counts) * layout.step
    missing = np.setdiff1d(np.arange(lags[-1] + 2), lags)
    return {
        "sensing_elements": layout.size,
        "share_of_grid": layout.size / layout.mask.size,
        "range_resolution_m": float(layout.cells[0]) * layout.unambiguous_range_m,
        "velocity_resolution_mps": float(layout.cells[1]) * layout.mps_per_cycle()
        if layout.has_doppler
        else None,
        "unambiguous_range_m": layout.unambiguous_range_m,
        "unambiguous_speed_mps": layout.unambiguous_speed_mps,
        "prefix_range_m": num.prefix_range_m,
        "snr_db": snr_db,
        "range_std_m": bound.range_std_m,
        "velocity_std_mps": bound.velocity_std_mps,
        "virtual_lags": 2 * lags.size - 1,
        "longest_lag": int(lags[-1]),
        "holes": missing.size - 1,
        "hole_free_to_lag": int(missing[0]) - 1,
        **_virtual_symbols(layout),
        "range_sidelobe_db": peak_sidelobe_db(weights_per_position(layout)),
        "peak_sidelobe_db": float(decibels(Sidelobes(layout).highest() ** 2)),
        **_of_array(layout, bound),
    }
