"""The presets, and the emulated radio's flags. system/test_drivers.py has the real drivers."""

import argparse

import pytest
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.cli import radio_arguments
from gnuradio.sparse_isac.emulation.flaws import MODELS
from gnuradio.sparse_isac.flowgraphs.radios import PRESETS


def test_each_preset_has_flaws_and_a_link_that_carries_it():
    # What each carries one way while the other runs too.
    carries_bps = {"USB 2.0": 96e6, "USB 3.0": 1e9, "10 Gb Ethernet": 9e9}
    assert {name.split("x2")[0] for name in PRESETS} == set(MODELS)
    assert all(preset.link_bps < carries_bps[preset.link] for preset in PRESETS.values())
    assert PRESETS["n320"].link_bps == 122.88e6 * 32


def from_flags(flags, directions="both"):
    parser = argparse.ArgumentParser()
    radio_arguments.add_radio(parser)
    args = parser.parse_args(["--device", "emulated", *flags.split()])
    scene = radio_arguments.scene_of(args)
    return radio_arguments.open_radio(args, scene, directions=directions)[0]


@pytest.mark.parametrize(
    ("flags", "directions", "flaws"),
    [
        ("", "both", si.Flaws()),
        ("--preset b210", "both", si.Flaws.of("b210")),
        ("--preset b210 --no-flaws --flaw bits=8", "both", si.Flaws(bits=8)),
        (
            "--preset b210 --flaw evm_db=off --flaw turn-on-s=off --flaw room=1e1",
            "transmit",
            si.Flaws.of("b210", evm_db=None, turn_on_s=0, room=10),
        ),
        ("--flaw waits=false --flaw stale_s=0.3", "receive", si.Flaws(clock_ppm=2)),
        ("--preset pluto", "receive", si.Flaws.of("pluto", clock_ppm=25)),
        ("--preset pluto --no-flaws", "receive", si.Flaws()),
        ("--flaw clock_ppm=-7", "receive", si.Flaws(clock_ppm=-7)),
    ],
)
def test_the_flags_choose_the_emulated_radios_flaws(flags, directions, flaws):
    radio = from_flags(flags, directions)
    assert radio.sink is radio.source and radio.source.flaws == flaws


def test_only_usrps_are_timed():
    radios = {name: from_flags(f"--preset {name}") for name in ("b210", "pluto", "lime")}
    assert [(radio.timed, radio.reports) for radio in radios.values()] == [
        (True, True),
        (False, False),
        (False, False),
    ]
    assert not from_flags("--preset b210 --no-timestamps").timed


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--flaw bits", "KEY=VALUE"),
        ("--flaw clock_pm=2", "did you mean 'clock_ppm'"),
        ("--flaw bits=many", "bits is 'many'"),
        ("--flaw evm_db=30", "evm_db is 30"),
        ("--flaw waits=2", "true or false"),
        ("--flaw swaying=2", "room has only 0"),
    ],
)
def test_a_wrong_flaw_is_named(flags, words):
    with pytest.raises(ValueError, match=words):
        from_flags(flags)


@pytest.mark.parametrize(
    ("name", "clocks"),
    [
        ("b210", [30.72e6]),
        ("x310", [200e6, 184.32e6]),
        ("n320", [200e6, 245.76e6, 250e6]),
        ("x410", [245.76e6, 250e6]),
    ],
)
def test_presets_divide_a_real_clock_evenly(name, clocks):
    preset = PRESETS[name]
    assert (
        preset.clock_hz in clocks
        and preset.clock_hz / (preset.spacing_hz * preset.fft_size) % 2 == 0
    )
