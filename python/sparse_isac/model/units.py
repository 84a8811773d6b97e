"""Numbers that were given in GHz, MHz, kHz or microseconds, where Hz and seconds were meant."""

import warnings

from .numerology import SPEED_OF_LIGHT_MPS, Numerology

# A symbol lasts at least 1 / spacing. This leaves room for a grid that was interpolated.
_LEAST_PERIOD_SPACINGS = 0.01
# Beyond these, a value is possible but far more often a slip. NR's spacing reaches 960 kHz, and
# few systems lie under DAB's 1 kHz. A period under half of 1 / spacing is most likely the prefix's.
_USUAL_SPACING_HZ, _USUAL_PERIOD_S, _USUAL_PERIOD_SPACINGS = 1000, 0.5, 0.5
_PREFIXES = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"))
_HIGHEST_CARRIER_HZ = 4e11


def impossible_units(num: Numerology) -> str | None:
    """What no radar could have, and the likely fix. One symbol needs only its spacing."""
    if num.symbols == 1:
        return None
    carrier_hz, spacing_hz, period_s = num.carrier_hz, num.spacing_hz, num.symbol_period_s
    if period_s * spacing_hz < _LEAST_PERIOD_SPACINGS:
        if spacing_hz >= _USUAL_SPACING_HZ:
            return (
                f"symbol_period_s is {period_s:g}, but at a spacing of {spacing_hz:g} Hz a symbol "
                f"lasts at least {1 / spacing_hz:.3g} s"
            )
        return (
            f"spacing_hz is {spacing_hz:g}, so a symbol lasts {1 / spacing_hz:.3g} s, but "
            f"symbol_period_s is {period_s:g}. The spacing is in Hz: for {spacing_hz:g} kHz, "
            f"write {spacing_hz:g}e3"
        )
    speed_mps = SPEED_OF_LIGHT_MPS / (4 * carrier_hz * period_s)
    if carrier_hz >= (num.subcarriers // 2 - 1) * spacing_hz and speed_mps < SPEED_OF_LIGHT_MPS:
        return None
    fits = [
        f": for {carrier_hz:g} {unit}, write {carrier_hz:g}e{len(str(int(scale))) - 1}"
        for scale, unit in _PREFIXES
        if carrier_hz * scale < _HIGHEST_CARRIER_HZ
    ]
    return (
        f"carrier_hz is {carrier_hz:g}, which is too low for a band of "
        f"{num.subcarriers * spacing_hz:.4g} Hz. It is in Hz{''.join(fits[:1])}"
    )


def check_units(num: Numerology) -> Numerology:
    """Refuses what is impossible, and warns of what is unlikely."""
    if fault := impossible_units(num):
        raise ValueError(fault)
    doubts = []
    if num.spacing_hz < _USUAL_SPACING_HZ:
        doubts.append(
            f"the subcarrier spacing is only {num.spacing_hz:g} Hz; spacings and sample rates are "
            "in Hz, as in 120e3"
        )
    if num.symbols > 1:
        doubts += unlikely_period("symbol_period_s", num.symbol_period_s)
        if num.symbol_period_s * num.spacing_hz < _USUAL_PERIOD_SPACINGS:
            doubts.append(
                f"symbol_period_s is {num.symbol_period_s:g}, but a symbol lasts 1 / spacing_hz, "
                f"which is {1 / num.spacing_hz:.3g} s, and its prefix more"
            )
    for doubt in doubts[:1]:
        warnings.warn(doubt, stacklevel=2)
    return num


def unlikely_period(name: str, period_s: float) -> list[str]:
    doubt = f"{name} is {period_s:.4g} seconds; if it is in microseconds, multiply it by 1e-6"
    return [doubt] * bool(period_s > _USUAL_PERIOD_S)
