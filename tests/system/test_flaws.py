"""What each flaw of a radio costs, against an ideal radio. This makes the table in
docs/radios.md."""

from functools import cache

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from rigs import on_air, split_ghosts
from scenes import figure, trials

B210 = si.Numerology(3.5e9, 60e3, 200, 720, cp_samples=18)
MASK = si.allocate(B210, active=60, seed=1)
WAVEFORMS = {
    "pilots": si.Waveform(B210, MASK),
    "data": si.Waveform(B210, np.ones(200, bool), "data"),
}
TARGET = si.Target(120, 12, -15)
FALSE_ALARMS, LEAKAGE_DB, SETTLING_CPIS = 0.1, 35, 4
ROOM = {"room": 25, "swaying": 3}
FLAWS = {
    "carrier offset": si.Flaws(offset_hz=7e3),
    "clock offset": si.Flaws(clock_ppm=25),
    "phase noise": si.Flaws(phase_noise_deg=1.5),
    "IQ imbalance": si.Flaws(tx_image_dbc=-35, rx_image_dbc=-35),
    "LO leakage": si.Flaws(lo_leakage_dbc=-50),
    "compression": si.Flaws(evm_db=-40),
    "turn-on": si.Flaws(turn_on_s=100e-6),
    "converter": si.Flaws(bits=12),
    "interference": si.Flaws(interference_db=30),
    "spur": si.Flaws(spur_db=30),
    "room": si.Flaws(**ROOM),
    "B210 in a room": si.Flaws.of("b210", **ROOM),
}


# The manual's figures for pilots and data, in dB. Each other flaw costs nothing.
LOST_DB = {
    "clock offset": (0, 0.1),
    "phase noise": (0.8, 1.3),
    "interference": (0.2, 0.2),
    "spur": (0.2, 0.2),
    "B210 in a room": (0.9, 1.5),
}


@cache
def measured(kind, flaws, cpis):
    """The target's integrated SNR in dB, with the holes counted; and the ghosts in each CPI."""
    estimating = {"remove_static": True, "false_alarms": FALSE_ALARMS}
    reports, status = on_air(
        WAVEFORMS[kind],
        [TARGET],
        cpis + SETTLING_CPIS,
        estimating,
        "16qam",
        flaws=flaws,
        leakage_db=LEAKAGE_DB,
    )
    pairs = [split_ghosts(r, 120, 12) for r in reports if r["cpi"] >= SETTLING_CPIS]
    assert len(pairs) == cpis and all(found for found, _ in pairs)
    # What sways does move, at centimetres a second.
    ghosts = [t for _, others in pairs for t in others if abs(t["velocity_mps"]) > 0.05]
    holes = (
        status["hit_symbols"] / 720 + status["jammed_subcarriers"] / WAVEFORMS[kind].mask[0].sum()
    )
    snr_db = np.mean([found["snr_db"] for found, _ in pairs])
    return snr_db + 10 * np.log10(1 - holes / len(reports)), len(ghosts) / cpis


def check(kind, flaw, cpis, most_ghosts):
    (ideal_db, _), (db, ghosts) = (measured(kind, each, cpis) for each in (None, FLAWS[flaw]))
    figure(f"{flaw}, {kind}: {ideal_db - db:.2f} dB lost, {ghosts:.2f} ghosts in a CPI")
    most_db = LOST_DB.get(flaw, (0, 0))[kind == "data"] + 0.05 + 0.6 / cpis**0.5
    assert ideal_db - db < most_db and ghosts <= most_ghosts


@pytest.mark.parametrize("kind", WAVEFORMS)
def test_a_b210_in_a_room(kind):
    check(kind, "B210 in a room", 8, 5 * FALSE_ALARMS)


@pytest.mark.long
@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("kind", WAVEFORMS)
def test_each_flaw(kind, flaw):
    check(kind, flaw, len(trials(60)), 2 * FALSE_ALARMS)
