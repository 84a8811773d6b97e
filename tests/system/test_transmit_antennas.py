"""Several transmit antennas through the blocks, the emulated radio and the commands."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.flowgraphs.radios import RadioSettings
from gnuradio.sparse_isac.flowgraphs.receiver import connect_antennas
from gnuradio.sparse_isac.flowgraphs.transmitter import connect_transmitters, fed_mapper
from rigs import ROOT, cli, on_air, reports_of, split_ghosts
from scenes import C, figure, nearest, rms

B210 = si.Numerology(3.5e9, 60e3, 200, 360, cp_samples=18)
WIDE = si.Numerology(24e9, 480e3, 181, 66, cp_samples=40)
PRESET = "--device", "emulated", "--preset", "b210x2x2", "--carrier-hz", 5.8e9
MOVERS = {"remove_static": True, "false_alarms": 1e-4}


def two_by_two(num, split="subcarrier", **options):
    mask = si.allocate(num, active=num.subcarriers // 3, seed=1)
    arrays = {"antennas_m": "uniform:2", "transmitters_m": "uniform:2", "transmitter": split}
    return si.Waveform(num, mask, **arrays | options)


def outputs(top, block, count, width=1):
    sinks = [blocks.vector_sink_c(width) for _ in range(count)]
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    si.run(top)
    return np.array([sink.data() for sink in sinks]).reshape(count, -1, width)


@pytest.mark.parametrize("split", ["subcarrier", "symbol", "element", "comb", "turns"])
def test_the_mapper_shares_each_element_out_to_one_antenna(split):
    waveform = two_by_two(WIDE, split, transmitters_m="uniform:3", payload=True)
    top, alone = gr.top_block(), gr.top_block()
    shares = outputs(top, fed_mapper(top, waveform, 2, "qpsk"), 3, 181)
    single = replace(waveform, transmitters_m=None)
    (whole,) = outputs(alone, fed_mapper(alone, single, 2, "qpsk"), 1, 181)
    assert np.array_equal(shares.sum(axis=0), whole) and ((shares != 0).sum(axis=0) == 1).all()
    assert np.ptp((shares[:, :66] * waveform.mask != 0).mean(axis=(1, 2))) < 0.04
    assert np.array(waveform.transmitters_m) * 24e9 / C == pytest.approx([0, 1, 2])


@pytest.mark.parametrize("mode", ["samples", "grid"])
@pytest.mark.parametrize("body", [None, "car"])
def test_an_element_has_the_phase_of_its_two_antennas(mode, body):
    tx_m, rx_m, top = np.array([0.002, 0.019]), np.array([-0.004, 0.003]), gr.top_block()
    sender = np.arange(66)[:, None] % 2
    waveform = two_by_two(WIDE, sender, transmitters_m=tx_m, antennas_m=rx_m)
    target = si.Target(40, 0, 0, angle_deg=25, body=body)
    channel = grids = si.TargetChannel(waveform, [target], mode, noise=False)
    sending = [si.Mapper(waveform, 1), *[si.Modulator(waveform)] * (mode == "samples"), channel]
    connect_transmitters(top, waveform, *sending)
    if mode == "samples":
        grids = si.Demodulator(waveform)
        for port in range(2):
            top.connect((channel, port), (grids, port))
    seen = outputs(top, grids, 2, waveform.width)[:, 2:4]
    f = 24e9 + (waveform.columns - 90) * 480e3
    expected = np.exp(
        2j * np.pi * (rx_m[:, None] + tx_m)[..., None] * np.sin(np.radians(25)) * f / C
    )
    turned = (seen / expected).reshape(4, -1)
    assert np.abs(np.angle(turned @ turned[0].conj())).max() < (0.15 if body else 2e-3)


@pytest.mark.parametrize(
    ("split", "timestamps", "options"),
    [
        ("subcarrier", True, {}),
        ("subcarrier", False, {"pilots": "data"}),
        ("symbol", True, {}),
        ("element", "receive", {"payload": True, "sense_payload": True}),
        ("turns", False, {}),
        ("comb", True, {"scheduler": si.Scheduler(0.8, 1)}),
    ],
)
def test_a_flawed_radio_gives_the_angle_of_the_virtual_array(split, timestamps, options):
    waveform, target = two_by_two(B210, split, **options), si.Target(90, 9, -15, angle_deg=24)
    faults = [si.Fault("overflow", 0.06, 0.004)]
    reports, status = on_air(
        waveform, [target], 16, MOVERS, flaws="b210", timestamps=timestamps, faults=faults
    )
    found, ghosts = zip(*(split_ghosts(report, 90, 9) for report in reports), strict=True)
    errors = np.array([(t["angle_deg"] - 24, t["angle_std_deg"]) for t in found])
    alone = si.crlb(waveform.layout.mask, B210, -15, antennas_m=waveform.antennas_m, angle_deg=24)
    figure(f"{split}: {rms(errors[:, 0]):.2f} degrees, bars {rms(errors[:, 1]):.2f}; {status}")
    assert len(reports) >= 12 and sum(map(len, ghosts)) <= 1
    assert rms(errors[:, 0] / errors[:, 1]) < 1.6 and np.median(errors[:, 1]) < alone.angle_std_deg


def test_a_transmitter_whose_leakage_is_missing_is_named():
    waveform, top = two_by_two(WIDE), gr.top_block()
    modulator, channel = si.Modulator(waveform), si.TargetChannel(waveform, leakage_db=30)
    aligner = si.FrameAligner(waveform, bursts=False)
    connect_transmitters(top, waveform, si.Mapper(waveform, 6), modulator)
    top.connect(modulator, channel)
    top.connect((modulator, 1), blocks.multiply_const_cc(0), (channel, 1))
    connect_antennas(top, channel, aligner, 2)
    assert not outputs(top, aligner, 2, waveform.width).size
    assert "from transmitter 1" in aligner.status["cause"]


def test_a_calibration_counts_angles_from_broadside_and_refuses_other_antennas():
    Path("scene.toml").write_text(
        "[[target]]\nrange_m = 90\nvelocity_mps = 6\nsnr_db = 0\nangle_deg = -20\n"
    )
    crooked = *PRESET, "--flaw", "leakage_deg=35"
    live = "live", *crooked, "--scene", "scene.toml", "--cpis", 5, "--remove-static"
    said = cli(
        "calibrate", *crooked, "--reflector-m", 130, "--reflector-deg", 10, "--cpis", 6
    ).stdout
    assert "Antenna 1 from transmitter 1" in said
    (path,) = Path().rglob("*2rx-2tx.json")
    assert json.loads(path.read_text())["transmitters_m"] == pytest.approx([0, C / 5.8e9])
    ran = reports_of(*live, "--seed", 5, "--record", "run")
    assert [report["targets"][0]["angle_deg"] for report in ran] == pytest.approx(
        [-20] * 5, abs=0.5
    )
    assert [r["targets"] for r in reports_of("replay", "run.sigmf-meta")] == [
        r["targets"] for r in ran
    ]
    assert abs(reports_of(*live, "--no-calibration")[-1]["targets"][0]["angle_deg"] + 20) > 20
    for flag, name in ("--transmitters-m", "transmitters_m"), ("--antennas-m", "antennas_m"):
        assert f"calibration is for {name}" in cli(*live, flag, "0,0.03", status=2).stderr


def test_the_example_scene_is_tracked_and_its_micro_doppler_drawn():
    flags = "--track", "--cpis", 14, "--micro-doppler", "limbs.png", "--plot", "run.png"
    tracks = reports_of("simulate", ROOT / "examples/two_by_two.toml", *flags)[-1]["tracks"]
    scene = si.load_scene(ROOT / "examples/two_by_two.toml")
    assert len(tracks) == len(scene.targets) and Path("limbs.png").stat().st_size > 10_000
    assert sorted(track["angle_deg"] for track in tracks) == pytest.approx(
        sorted(target.angle_deg for target in scene.targets), abs=2
    )


def test_data_that_was_sent_is_recorded_and_replayed():
    Path("scene.toml").write_text(
        '[waveform]\nsubcarriers = 200\nsymbols = 64\npilots = "data"\nmodulation = "16qam"\n'
        "[[target]]\nrange_m = 40\nvelocity_mps = 30\nsnr_db = 0\nangle_deg = 30\n"
    )
    flags = "--transmitters-m", "uniform:3", "--split", "element", "--cpis", 2, "--record", "run"
    ran, replayed = (
        reports_of("simulate", "scene.toml", *flags),
        reports_of("replay", "run.sigmf-meta"),
    )
    assert [r["targets"] for r in ran] == [r["targets"] for r in replayed]
    found = nearest([si.Detection(**target) for target in ran[1]["targets"]], 40)
    assert abs(found.angle_deg - 30) < 4 * found.angle_std_deg < 2


def test_what_takes_one_transmitter_says_so():
    waveform = two_by_two(WIDE, payload=True, sense_payload=True)
    with pytest.raises(ValueError, match="one transmit antenna"):
        si.Demapper(waveform)
    with pytest.raises(ValueError, match="one transmit antenna"):
        si.Demodulator(waveform, max_range_m=900)
    with pytest.raises(ValueError, match="then receives on two"):
        RadioSettings("type=b200", 15.36e6, 5.8e9, transmitters=2)
    with pytest.raises(ValueError, match="no position"):
        two_by_two(WIDE, np.where(waveform.mask, np.arange(181) % 2, 5), payload=True)


def test_what_is_left_of_the_leakage_is_not_reported_at_a_splits_alias():
    Path("scene.toml").write_text(
        "[[target]]\nrange_m = 70\nvelocity_mps = 6\nsnr_db = -5\nangle_deg = -35"
    )
    reports = reports_of("live", *PRESET, "--scene", "scene.toml", "--split", "turns", "--cpis", 16)
    near = [t["velocity_mps"] for r in reports for t in r["targets"] if t["range_m"] < 10]
    assert len(reports) >= 14 and np.abs(near).max(initial=0) < 1


def test_a_splits_name_cannot_stand_for_what_was_sent():
    arrays = {"transmitters_m": "uniform:2", "transmitter": "subcarrier"}
    with pytest.raises(ValueError, match="cannot say what was sent"):
        si.estimate(np.ones((66, 181), complex), np.ones(181), WIDE, **arrays)
