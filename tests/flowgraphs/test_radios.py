"""Our calls on gr-uhd and gr-soapy, held against the installed bindings. No device is opened."""

import argparse
import re
import warnings
from dataclasses import replace
from types import SimpleNamespace

import pytest
import yaml
from gnuradio import soapy, uhd
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.cli import radio_arguments
from gnuradio.sparse_isac.emulation.flaws import MODELS
from gnuradio.sparse_isac.flowgraphs.radios import PRESETS, RadioSettings, open_soapy, open_usrp
from rigs import ROOT

KINDS = {"int": int, "float": float, "str": str, "bool": bool, "List[str]": list, "list[str]": list}


def accepts(function, arguments):
    """Whether one of the overloads that pybind11 lists in the docstring takes these."""
    for listed in re.findall(
        r"^(?:\d+\. )?\w+\(self: [\w.]+(.*)\) ->", function.__doc__, re.MULTILINE
    ):
        parameters = re.findall(r", \w+: ([\w.\[\]]+)( = )?", listed)
        if sum(not default for _, default in parameters) <= len(arguments) <= len(
            parameters
        ) and all(
            type(value) is KINDS.get(kind) or kind.endswith(f".{type(value).__name__}")
            for value, (kind, _) in zip(arguments, parameters, strict=False)
        ):
            return True
    return False


def stand_in(real, answers, calls):
    class Checked:
        def __init__(self, *arguments):
            assert accepts(real.__init__, arguments), arguments
            calls.append((real.__name__, "open", *arguments))

        def __getattr__(self, name):
            def call(*arguments):
                assert accepts(getattr(real, name), arguments), (name, arguments)
                calls.append((real.__name__, name, *arguments))
                return answers.get(name)

            return call

    return Checked


def fake_uhd(calls, **changes):
    answers = {
        "get_center_freq": 3e9,
        "get_samp_rate": 100e6,
        "get_clock_rate": 200e6,
        "get_usrp_info": {"mboard_id": "X310", "mboard_serial": "31"},
    }
    blocks = {
        name: stand_in(getattr(uhd, name), answers | changes, calls)
        for name in ("usrp_source", "usrp_sink")
    }
    return SimpleNamespace(stream_args=uhd.stream_args, **blocks)


def test_the_signature_check_can_fail():
    assert accepts(uhd.usrp_source.set_antenna, ("RX2", 0))
    assert not accepts(uhd.usrp_source.set_antenna, (0, "RX2")) and not accepts(
        uhd.usrp_source.set_antenna, ()
    )


def test_a_usrp_is_set_up_as_asked_and_its_own_rate_is_used():
    calls = []
    settings = RadioSettings("type=x300", 122.88e6, 3e9, 200e6, "A:0", 1, 0, "TX/RX", "RX2")
    radio = open_usrp(settings, fake_uhd(calls))
    assert (radio.identity.device, radio.identity.sample_rate_hz, radio.timed) == (
        "X310 31",
        100e6,
        True,
    )
    assert [(call[2], call[3].channels) for call in calls if call[1] == "open"] == [
        ("type=x300,master_clock_rate=200000000", [n]) for n in (0, 1)
    ]
    assert {
        ("usrp_sink", "set_gain", 0.0, 0),
        ("usrp_source", "set_antenna", "RX2", 0),
        ("usrp_sink", "set_subdev_spec", "A:0", 0),
    } <= {call for call in calls if call[1] != "open"}


def test_a_frequency_that_the_radio_cannot_reach_is_refused():
    with pytest.raises(ValueError, match="--tuned-hz"):
        open_usrp(RadioSettings("", 1e6, 24e9), fake_uhd([], get_center_freq=6e9))


def opened(calls):
    return {call[0]: call[2:] for call in calls if call[1] == "open"}


@pytest.mark.parametrize(
    ("device", "model", "added"),
    [
        ("type=b200", None, ",num_recv_frames=128,num_send_frames=128"),
        ("serial=31", "b210", ",num_recv_frames=128,num_send_frames=128"),
        ("type=b200,num_recv_frames=9", None, ",num_send_frames=128"),
        ("type=x300", "x310", ""),
    ],
)
def test_a_b200_gets_a_deeper_transport_unless_the_user_chose_one(device, model, added):
    calls = []
    open_usrp(RadioSettings(device, 100e6, 3e9, model=model), fake_uhd(calls))
    sink, source = opened(calls)["usrp_sink"], opened(calls)["usrp_source"]
    assert sink[0] == source[0] == device + added
    assert sink[1].otw_format == source[1].otw_format == "sc16"
    assert "underflow_policy=next_packet" in sink[1].args.to_string()


def fake_soapy(calls, **changes):
    answers = {
        "get_frequency": 2e9,
        "get_sample_rate": 2.56e6,
        "get_master_clock_rate": 0.0,
        "has_gain_mode": True,
        "get_gain_range": soapy.range_t(0, 73),
        "get_bandwidth_range": [soapy.range_t(0.2e6, 10e6)],
    }
    return SimpleNamespace(
        **{
            name: stand_in(getattr(soapy, name), answers | changes, calls)
            for name in ("source", "sink")
        }
    )


PLUTO = RadioSettings("driver=plutosdr", 2.56e6, 2e9, rx_antenna="A")


def test_a_soapy_radio():
    calls = []
    radio = open_soapy(PLUTO, fake_soapy(calls))
    assert not radio.timed and ("source", "set_gain_mode", 0, False) in calls


@pytest.mark.parametrize(
    ("spans_mhz", "widths_hz"),
    [
        ([(0.2, 10)], [2.56e6] * 2),
        ([(0.2, 0.2), (2, 2), (3, 3), (4, 4)], [3e6] * 2),
        ([(5, 40), (50, 130)], [5e6] * 2),
        ([(0.2, 1), (2, 2)], [2e6] * 2),
        ([], []),
    ],
)
def test_soapy_filters_are_opened_to_the_band(spans_mhz, widths_hz):
    calls, spans = [], [soapy.range_t(least * 1e6, most * 1e6) for least, most in spans_mhz]
    open_soapy(PLUTO, fake_soapy(calls, get_bandwidth_range=spans))
    assert [call[3] for call in calls if call[1] == "set_bandwidth"] == widths_hz


@pytest.mark.parametrize(("end", "gain_db"), [("tx", -10), ("rx", 80)])
def test_a_soapy_gain_out_of_range_is_refused(end, gain_db):
    with pytest.raises(ValueError, match=f"--{end}-gain-db is {gain_db}; .* 0 to 73"):
        open_soapy(replace(PLUTO, **{f"{end}_gain_db": gain_db}), fake_soapy([]))


def test_a_pluto_rate_beyond_its_usb_gets_a_warning():
    fast = replace(PLUTO, sample_rate_hz=3.84e6)
    with pytest.warns(UserWarning, match="USB carries about 3 MS/s"):
        open_soapy(fast, fake_soapy([]))
    with warnings.catch_warnings(action="error"):
        open_soapy(PLUTO, fake_soapy([]))
        open_soapy(replace(fast, directions="receive"), fake_soapy([]))


def test_a_rate_that_reads_back_inexactly_is_the_nominal_one():
    inexact = fake_uhd([], get_samp_rate=15360000.012, get_clock_rate=30720000.024)
    identity = open_usrp(RadioSettings("", 15.36e6, 3e9, 30.72e6), inexact).identity
    assert (identity.sample_rate_hz, identity.clock_hz) == (15.36e6, 30.72e6)
    for read_hz, used_hz in (2559999.0, 2.56e6), (2559900.0, 2559900.0):
        radio = open_soapy(PLUTO, fake_soapy([], get_sample_rate=read_hz))
        assert radio.identity.sample_rate_hz == used_hz


@pytest.mark.parametrize(("directions", "block"), [("transmit", "sink"), ("receive", "source")])
def test_a_one_way_radio_opens_one_block(directions, block):
    calls = []
    usrp = open_usrp(RadioSettings("", 100e6, 3e9, directions=directions), fake_uhd(calls))
    pluto = open_soapy(replace(PLUTO, directions=directions), fake_soapy(calls))
    assert list(opened(calls)) == [f"usrp_{block}", block]
    for radio in usrp, pluto:
        assert [name for name in ("sink", "source") if getattr(radio, name) is not None] == [block]
    assert usrp.reports == (block == "sink")


def test_the_examples_follow_the_presets():
    def blocks_of(name):
        document = yaml.safe_load((ROOT / f"examples/{name}.grc").read_text())
        return {block["name"]: block["parameters"] for block in document["blocks"]}

    pluto, usrp, calls = blocks_of("soapy_pluto"), blocks_of("usrp"), []
    assert float(pluto["waveform"]["spacing_hz"]) == PRESETS["pluto"].spacing_hz
    assert all(pluto[end]["bandwidth"] == pluto[end]["samp_rate"] for end in ("sink", "source"))
    open_usrp(RadioSettings("type=b200", 100e6, 3e9), fake_uhd(calls))
    assert all(part in usrp["device"]["value"] for part in opened(calls)["usrp_sink"][0].split(","))


def test_each_preset_has_flaws_and_a_link_that_carries_it():
    # What each carries one way while the other runs too.
    carries_bps = {"USB 2.0": 96e6, "USB 3.0": 1e9, "10 Gb Ethernet": 9e9}
    assert {name.removesuffix("x2") for name in PRESETS} == set(MODELS)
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
