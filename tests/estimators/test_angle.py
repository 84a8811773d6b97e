"""Angle: the bound, the estimators, and the way through the blocks, the radio and the files."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import sparse_isac as si
from rigs import cli, on_air, reports_of, source
from scenes import C, array_grid, figure, gaussian, nearest, random_mask, rms, trials

NUM = si.Numerology(24e9, 120e3, 500, 160)
QUICK = si.Numerology(24e9, 480e3, 250, 64, cp_samples=64)
HALF_WAVE_M = C / 24e9 / 2
ARRAYS = {
    "two": np.arange(2) * HALF_WAVE_M,
    "four": np.arange(4) * HALF_WAVE_M,
    "eight": np.arange(8) * HALF_WAVE_M,
    "sparse": np.array([0, 1, 4, 7, 9]) * HALF_WAVE_M,
}


@pytest.mark.parametrize("antennas_m", [ARRAYS["two"], ARRAYS["sparse"], [-0.02, 0.003, 0.011]])
def test_the_bound_is_that_of_the_fisher_matrix(antennas_m):
    mask, angle = random_mask(np.random.default_rng(1), 40, 250), np.radians(35)
    p, t, k = np.meshgrid(antennas_m, np.arange(64), np.flatnonzero(mask), indexing="ij")
    f = 24e9 + (k - 125) * QUICK.spacing_hz
    slopes = np.reshape(
        [
            1 + 0 * p,
            -4 * np.pi * (f - 24e9) / C,
            4 * np.pi * 24e9 * t * QUICK.symbol_period_s / C,
            2 * np.pi * p * f * np.cos(angle) / C * np.radians(1),
        ],
        (4, -1),
    )
    expected = np.sqrt(np.diag(np.linalg.inv(2 * 0.1 * slopes @ slopes.T)))[1:]
    bound = si.crlb(mask, QUICK, -10, antennas_m=antennas_m, angle_deg=35)
    assert [bound.range_std_m, bound.velocity_std_mps, bound.angle_std_deg] == pytest.approx(
        expected, rel=2e-3
    )


@pytest.mark.parametrize("count", range(2, 17))
@pytest.mark.parametrize("kind", ["nested", "wichmann"])
def test_a_ruler_of_antennas_has_every_spacing(kind, count):
    marks = np.array(si.place_antennas(kind, count, 24e9)) / HALF_WAVE_M
    spacings = {round(abs(a - b), 6) for a in marks for b in marks}
    assert len(marks) == count and spacings == set(range(round(marks[-1]) + 1))
    assert marks[-1] >= count**2 // 4 - 1e-6


def angle_errors(rng, method, antennas_m, snrs_db):
    """Each trial's error over the bound, and over its own error bar."""
    mask, errors = random_mask(rng, 125, 500), []
    for snr_db in snrs_db:
        truth = (rng.uniform(10, 900), rng.uniform(-100, 100), rng.uniform(-60, 60), snr_db)
        grid = array_grid(rng, NUM, mask, [truth], antennas_m)
        found = si.estimate(grid, mask, NUM, method, antennas_m=antennas_m).targets
        if found:
            best = nearest(found, *truth[:2])
            bound = si.crlb(mask, NUM, snr_db, antennas_m=antennas_m, angle_deg=truth[2])
            error = best.angle_deg - truth[2]
            errors.append([error / bound.angle_std_deg, error / best.angle_std_deg])
    assert len(errors) > 0.95 * len(snrs_db)
    return np.array(errors)


@pytest.mark.parametrize("method", ["zero-fill", "refined"])
def test_angle_is_near_the_bound(method):
    rng = np.random.default_rng(2)
    errors = np.concatenate([angle_errors(rng, method, a, [-25, 20] * 12) for a in ARRAYS.values()])
    # Three deviations of an RMS of 96.
    assert 0.78 < rms(errors[:, 0]) < 1.22 and 0.78 < rms(errors[:, 1]) < 1.22


@pytest.mark.long
@pytest.mark.parametrize("name", ARRAYS)
def test_angle_is_at_the_bound_from_minus_30_to_plus_20_db(name):
    snrs_db = [(-30, -20, -10, 0, 10, 20)[i % 6] for i in trials(600)]
    errors = angle_errors(np.random.default_rng(3), "refined", ARRAYS[name], snrs_db)
    figure(f"{name}: RMSE {rms(errors[:, 0]):.3f} bounds and {rms(errors[:, 1]):.3f} error bars")
    assert rms(errors[:, 0]) < 1.1 and 0.9 < rms(errors[:, 1]) < 1.1


@pytest.mark.parametrize("method", ["zero-fill", "refined"])
def test_four_antennas_gain_six_db_less_the_cost_of_searching_angle(method):
    rng, mask, shares = np.random.default_rng(4), random_mask(np.random.default_rng(1), 64, 250), []
    for antennas_m, snr_db in (([0], -24.4), (ARRAYS["four"], -30.4), (ARRAYS["four"], -29.7)):
        options, hits = {"antennas_m": antennas_m} if len(antennas_m) > 1 else {}, []
        for _ in trials(150):
            truth = (rng.uniform(10, 200), rng.uniform(-100, 100), rng.uniform(-50, 50), snr_db)
            grid = array_grid(rng, QUICK, mask, [truth], antennas_m).squeeze()
            found = si.estimate(grid, mask, QUICK, method, **options).targets
            hits.append(any(abs(t.range_m - truth[0]) < 1 for t in found))
        shares.append(np.mean(hits))
    figure(f"{method} finds, with 1 antenna, 4 at -6 dB and 4 at -5.3 dB: {np.round(shares, 2)}")
    # Half a decibel moves such a share by 0.11, and its standard error is 0.04.
    assert 0.4 < shares[0] < 0.65 and shares[0] - 0.28 < shares[1] < shares[0]
    assert shares[2] > max(shares[0] - 0.08, shares[1] + 0.06)


@pytest.mark.parametrize("method", ["zero-fill", "refined", "autocorrelation"])
def test_false_alarms_keep_their_rate_with_an_array(method):
    rng, mask = np.random.default_rng(5), random_mask(np.random.default_rng(1), 64, 250)
    count = 0
    for antennas_m in [ARRAYS["two"], ARRAYS["sparse"]] * 100:
        grid = array_grid(rng, QUICK, mask, [], antennas_m)
        result = si.estimate(grid, mask, QUICK, method, antennas_m=antennas_m, false_alarms=0.2)
        count += len(result.targets)
    figure(f"{method}: {count} false alarms where 40 were asked for")
    assert 12 < count < 60


@pytest.mark.parametrize("name", ["four", "eight", "sparse"])
def test_two_targets_in_one_cell_a_beamwidth_apart_come_out_as_two(name):
    rng, antennas_m, split = np.random.default_rng(6), ARRAYS[name], []
    mask, beamwidth = random_mask(rng, 64, 250), 2 * HALF_WAVE_M / (antennas_m[-1] + HALF_WAVE_M)
    for i in trials(60):
        cell, sine = (rng.uniform(10, 200), rng.uniform(-100, 100)), rng.uniform(-0.6, 0.2)
        angles = np.degrees(np.arcsin([sine, sine + beamwidth]))
        targets = [(*cell, angle, (-15, 0, 20)[i % 3]) for angle in angles]
        grid = array_grid(rng, QUICK, mask, targets, antennas_m)
        found = si.estimate(grid, mask, QUICK, "refined", antennas_m=antennas_m).targets
        near = sorted(t.angle_deg for t in found if abs(t.range_m - cell[0]) < 2)
        split.append(len(near) == 2 and np.abs(near - angles).max() < np.ptp(angles) / 4)
    figure(f"{name}: {np.mean(split):.1%} of pairs in one cell are split")
    assert np.mean(split) >= 0.95


def test_the_autocorrelation_adds_powers_and_needs_no_phase_between_antennas():
    rng, mask = np.random.default_rng(7), random_mask(np.random.default_rng(1), 64, 250)
    grid = array_grid(rng, QUICK, mask, [(40, 10, 20, -5)], ARRAYS["four"])
    turned = grid * np.exp(2j * np.pi * rng.random((4, 1, 1)))
    first, second = (
        si.estimate(g, mask, QUICK, "autocorrelation", antennas_m=ARRAYS["four"]).targets[0]
        for g in (grid, turned)
    )
    assert first.angle_deg is None and first.range_m == pytest.approx(40, abs=0.05)
    assert second.range_m == pytest.approx(first.range_m, abs=1e-4)


def test_the_covariance_holds_the_error_bars():
    rng, mask = np.random.default_rng(8), random_mask(np.random.default_rng(1), 64, 250)
    grid = array_grid(rng, QUICK, mask, [(40, 10, 20, 0)], ARRAYS["four"])
    (one,) = si.estimate(grid[0], mask, QUICK).targets
    (four,) = si.estimate(grid, mask, QUICK, antennas_m=ARRAYS["four"]).targets
    assert (one.angle_deg, one.angle_std_deg) == (None, None)
    assert np.sqrt(np.diag(one.covariance)) == pytest.approx(
        [one.range_std_m, one.velocity_std_mps]
    )
    assert np.sqrt(np.diag(four.covariance)) == pytest.approx(
        [four.range_std_m, four.velocity_std_mps, four.angle_std_deg]
    )


@pytest.mark.parametrize(
    ("antennas_m", "grids", "words"),
    [
        ([0, 0], 2, "antennas_m"),
        ([0, np.nan], 2, "antennas_m"),
        (np.arange(17) * 0.01, 17, "16"),
        ([0, 0.006, 0.012], 2, "antennas"),
        (None, 2, "antennas_m"),
    ],
)
def test_a_wrong_array_is_named(antennas_m, grids, words):
    grid = gaussian(np.random.default_rng(1), grids, 64, 250)
    with pytest.raises(ValueError, match=words):
        si.estimate(grid, np.ones(250, bool), QUICK, antennas_m=antennas_m)


@pytest.mark.parametrize("method", ["zero-fill", "refined"])
def test_the_measured_77_ghz_frame_gives_its_three_movers_and_their_angles(measured, method):
    path = measured / "radar_77ghz_4rx.npz"
    (report,) = reports_of("estimate", path, "--remove-static", "--method", method)
    found = [[t["range_m"], t["velocity_mps"], t["angle_deg"]] for t in report["targets"][:4]]
    figure(f"{method}: {np.round(found, 2).tolist()}")
    published = [[2.93, -0.61, -6], [3.0, 0.47, 17], [2.93, 0.82, 13]]
    # The parts that lie between the last two may add up to as much as the third.
    is_near = (np.abs(np.array(found)[:, None] - published) < [0.05, 0.08, 4]).all(axis=2)
    assert is_near[0, 0] and is_near[1, 1] and is_near[2:, 2].any()


WAVEFORM = si.Waveform(QUICK, si.allocate(QUICK, "random", active=80), antennas_m=ARRAYS["four"])
TARGETS = [si.Target(30, 25, 0, angle_deg=-32), si.Target(55, -40, -5, angle_deg=14)]


def assert_found(report, within_deg=0.5):
    found = sorted(report["targets"], key=lambda t: -t["power_db"])[:2]
    found = np.array(sorted([t["range_m"], t["velocity_mps"], t["angle_deg"]] for t in found))
    assert (np.abs(found - [[30, 25, -32], [55, -40, 14]]) < [0.2, 1, within_deg]).all(), found


@pytest.mark.parametrize("mode", ["grid", "samples"])
def test_the_channel_gives_each_antenna_the_phase_of_the_formula(mode):
    top, sinks = gr.top_block(), [blocks.vector_sink_c(WAVEFORM.width) for _ in range(4)]
    channel = last = si.TargetChannel(
        WAVEFORM, [si.Target(30, 0, 0, angle_deg=-32)], mode, noise=False
    )
    top.connect(si.Mapper(WAVEFORM, 1), *[si.Modulator(WAVEFORM)] * (mode == "samples"), channel)
    if mode == "samples":
        last = si.Demodulator(WAVEFORM)
    for port, sink in enumerate(sinks):
        top.connect(*dict.fromkeys([(channel, port), (last, port)]), sink)
    si.run(top)
    grids = np.array([sink.data() for sink in sinks]).reshape(4, 64, -1)
    frequencies_hz = 24e9 + (WAVEFORM.columns - 125) * QUICK.spacing_hz
    cycles = np.outer(ARRAYS["four"], frequencies_hz) * np.sin(np.radians(-32)) / C
    assert np.abs(grids / grids[0] - np.exp(2j * np.pi * cycles)[:, None]).max() < 0.01


@pytest.mark.parametrize("block", ["ZeroFillEstimator", "RefinedEstimator"])
def test_an_estimator_block_has_a_port_for_each_antenna(block):
    targets = [(t.range_m, t.velocity_mps, t.angle_deg, t.snr_db) for t in TARGETS]
    grids = array_grid(np.random.default_rng(1), QUICK, WAVEFORM.mask[0], targets, ARRAYS["four"])
    top, estimator, reports = gr.top_block(), getattr(si, block)(WAVEFORM), []
    for port, grid in enumerate(grids):
        top.connect(source(grid[:, WAVEFORM.columns], most=7 + port), (estimator, port))
    top.msg_connect(estimator, "detections", si.MessageSink(reports.append), "detections")
    si.run(top)
    assert_found(reports[0])


def test_a_radios_channel_phases_are_random_and_the_leakage_restores_them():
    still = {"remove_static": True}
    for seed in (1, 2):
        reports, _ = on_air(WAVEFORM, TARGETS, 4, still, seed=seed)
        assert_found(reports[-1], 1)
    top, radio = (
        gr.top_block(),
        si.EmulatedRadio(WAVEFORM, paced=False, timestamps=False, dc_offset=0),
    )
    sinks = [blocks.vector_sink_c() for _ in range(4)]
    top.connect(si.Mapper(WAVEFORM, 1), si.Modulator(WAVEFORM), radio)
    for port, sink in enumerate(sinks):
        top.connect((radio, port), sink)
    si.run(top)
    heard = np.array([sink.data() for sink in sinks])
    assert np.abs(np.angle(heard @ heard[0].conj())).max() > 0.5


SCENE = """version = 3
[waveform]
carrier_hz = 24e9
spacing_hz = 480e3
subcarriers = 250
symbols = 64
cp_samples = 64
[allocation]
kind = "random"
active = 80
[channel]
mode = "samples"
hold_range = true
[[target]]
range_m = 30
velocity_mps = 25
angle_deg = -32
snr_db = 0
[[target]]
range_m = 55
velocity_mps = -40
angle_deg = 14
snr_db = -5
"""


def test_a_recording_of_four_channels_replays_interleaved_and_as_a_collection():
    from sigmf import sigmffile

    Path("scene.toml").write_text(SCENE)
    flags = "--antennas-m", "uniform:4", "--cpis", 3, "--method", "refined"
    first = reports_of("simulate", "scene.toml", *flags, "--record", "all", "--log", "log.csv")
    assert_found(first[-1])
    assert reports_of("replay", "all.sigmf-meta") == first
    assert "angle_deg" in Path("log.csv").read_text().splitlines()[0]
    sigmffile.fromfile("all").validate()
    meta = json.loads(Path("all.sigmf-meta").read_text())
    assert meta["global"].pop("core:num_channels") == 4
    meta["global"].pop("core:sha512", None)
    for i, channel in enumerate(np.fromfile("all.sigmf-data", np.complex64).reshape(-1, 4).T):
        channel.tofile(f"rx{i}.sigmf-data")
        Path(f"rx{i}.sigmf-meta").write_text(json.dumps(meta))
    streams = [{"name": f"rx{i}", "hash": ""} for i in range(4)]
    collection = {"collection": {"core:version": "1.0.0", "core:streams": streams}}
    Path("rx.sigmf-collection").write_text(json.dumps(collection))
    assert reports_of("replay", "rx.sigmf-collection") == first


def test_one_channel_of_a_file_can_be_the_reference():
    rng, count = np.random.default_rng(1), 140
    values = np.zeros((count, 256), complex)
    values[:, np.r_[1:100, -100:0]] = np.exp(0.5j * np.pi * rng.integers(4, size=(count, 199)))
    bodies = np.fft.ifft(values, norm="ortho")
    sent = np.c_[bodies[:, -32:], bodies].ravel()
    turn = np.exp(2j * np.pi * 2 * 30 * 5e9 / C * np.arange(sent.size) / 10e6)
    heard = [sent + 0.1 * np.roll(sent, 6) * turn * lead for lead in (1, 1j)]
    channels = 0.1 * (np.array([heard[0], sent, heard[1]]) + 0.01 * gaussian(rng, 3, sent.size))
    channels.T.astype(np.complex64).ravel().tofile("three.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:sample_rate": 10e6, "core:num_channels": 3}
    captures = [{"core:sample_start": 0, "core:frequency": 5e9}]
    Path("three.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    flags = "--reference-channel", 1, "--antennas-m", f"0,{C / 1e10}", "--symbols", 128
    (report,) = reports_of("replay", "three.sigmf-meta", *flags, "--remove-leakage")
    best = max(report["targets"], key=lambda t: t["power_db"])
    assert [best[key] for key in ("range_m", "velocity_mps", "angle_deg")] == pytest.approx(
        [6 * C / 2e7, 30, 30], abs=0.6
    )
    # With the direct path at -30 degrees, only the channels' own phases give the target's angle.
    channels[2] = 0.1 * (-1j * sent + (heard[1] - sent)) + 0.001 * gaussian(rng, sent.size)
    channels.T.astype(np.complex64).ravel().tofile("three.sigmf-data")
    (report,) = reports_of("replay", "three.sigmf-meta", *flags, "--keeps-phases")
    assert report["targets"][0]["angle_deg"] == pytest.approx(30, abs=0.6)
    channels[2] = 0
    channels.T.astype(np.complex64).ravel().tofile("three.sigmf-data")
    said = cli("replay", "three.sigmf-meta", *flags, status=1).stderr
    assert "--keeps-phases" in said and "antenna 1 (counting" in said
    assert "0 to 2" in cli("replay", "three.sigmf-meta", "--reference-channel", 3, status=2).stderr


def test_far_targets_keep_their_angle():
    short = replace(WAVEFORM, numerology=replace(QUICK, cp_samples=16, symbol_period_s=None))
    top, reports = gr.top_block(), []
    channel = si.TargetChannel(short, [], hold_range=True)
    with pytest.warns(UserWarning, match="beyond"):
        channel.set_targets([si.Target(420, 30, 0, angle_deg=25)])
    demodulator, estimator = si.Demodulator(short, max_range_m=600), si.RefinedEstimator(short)
    top.connect(si.Mapper(short, 3), si.Modulator(short), channel)
    for port in range(4):
        top.connect((channel, port), (demodulator, port), (estimator, port))
    top.msg_connect(estimator, "detections", si.MessageSink(reports.append), "detections")
    si.run(top)
    (found,) = reports[-1]["targets"]
    assert [found["range_m"], found["angle_deg"]] == pytest.approx([420, 25], abs=0.5)


def test_design_shows_the_angles_bound_and_ambiguities():
    wide, tight = (cli("design", "--antennas-m", spec).stdout for spec in ("0,0.025", "wichmann:5"))
    # Two wavelengths apart, the phase repeats beyond asin(1/4).
    assert "14.468" in wide and "90 degrees" in tight and "Peak sidelobe in angle" in tight


def test_a_calibration_makes_angles_count_from_broadside():
    Path("scene.toml").write_text(
        "[waveform]\nsubcarriers = 250\nsymbols = 64\ncp_samples = 24\n[allocation]\nactive = 80\n"
        "[[target]]\nrange_m = 61\nvelocity_mps = 90\nangle_deg = -20\nsnr_db = 0"
    )
    radio = "--device", "emulated", "--scene", "scene.toml", "--antennas-m", "uniform:3"
    radio += "--flaw", "leakage_deg=25", "--flaw", "channel_gain_db=2"

    def angle_deg():
        reports = reports_of("live", *radio, "--cpis", 3, "--remove-static")
        return reports[-1]["targets"][0]["angle_deg"]

    assert abs(angle_deg() + 20) > 15
    cli("calibrate", *radio, "--reflector-m", 70, "--reflector-deg", 10)
    assert angle_deg() == pytest.approx(-20, abs=0.7)


def test_an_array_that_folds_angles_is_warned_of():
    num = si.Numerology(C, 1e5, 16, 8)
    with pytest.warns(UserWarning, match=r"within \+-30.0 degrees"):
        si.estimate(np.ones((3, 8, 16), complex), np.ones(16), num, antennas_m=[0, 1, 2])
