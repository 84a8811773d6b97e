"""Our calls on gr-uhd and gr-soapy, held against the installed bindings. No device is opened."""

import re
from types import SimpleNamespace

import pytest
from gnuradio import soapy, uhd
from gnuradio.sparse_isac.flowgraphs.radios import PRESETS, RadioSettings, open_soapy, open_usrp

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


def test_a_soapy_radio():
    calls = []
    answers = {
        "get_frequency": 2e9,
        "get_sample_rate": 4e6,
        "get_master_clock_rate": 0.0,
        "has_gain_mode": True,
    }
    module = SimpleNamespace(
        **{name: stand_in(getattr(soapy, name), answers, calls) for name in ("source", "sink")}
    )
    radio = open_soapy(RadioSettings("driver=plutosdr", 4e6, 2e9, rx_antenna="A"), module)
    assert not radio.timed and ("source", "set_gain_mode", 0, False) in calls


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
