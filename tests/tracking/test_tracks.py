"""Tracks and micro-Doppler, against Stone Soup, closed forms and made-up detections."""

import datetime
import json
import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.emulation.track_scoring import gospa
from gnuradio.sparse_isac.tracking.kalman import JERK_DENSITY
from gnuradio.sparse_isac.tracking.swing import swing_of
from rigs import ROOT, cli, reports_of, source
from scenes import C, figure, gaussian, make_grid, rms, trials

STEP_S, RANGE_STD_M, SPEED_STD_MPS = 0.02, 0.3, 0.15


def detection(range_m, velocity_mps, power_db=0.0, **more):
    stds = {"range_std_m": RANGE_STD_M, "velocity_std_mps": SPEED_STD_MPS}
    return {"range_m": range_m, "velocity_mps": velocity_mps, "power_db": power_db} | stds | more


def test_the_filter_is_stone_soups():
    """Its state is range, range rate and its derivative, so velocity has the other sign."""
    from gnuradio.sparse_isac.tracking.kalman import Filters
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import ConstantAcceleration
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import KalmanUpdater

    rng, ours, now = np.random.default_rng(1), Filters(), datetime.datetime(2026, 1, 1)
    signs = np.array([1, -1, -1])
    ours.add(np.array([50.0, 10, 0]), np.diag([0.1, 0.02, 1]))
    theirs = GaussianState(ours.means[0, :3] * signs, ours.covariances[0, :3, :3].copy(), now)
    predictor = KalmanPredictor(ConstantAcceleration(JERK_DENSITY))
    for step_ms in rng.integers(5, 80, 30).tolist():
        now += datetime.timedelta(milliseconds=step_ms)
        root, noise = 0.2 * rng.standard_normal((2, 2)) + 0.3 * np.eye(2), np.eye(3)
        noise[:2, :2] = root @ root.T
        measured = ours.means[0, [0, 1, 3]] + 0.3 * rng.standard_normal(3)
        ours.predict(step_ms / 1e3)
        ours.update(np.array([0]), measured - ours.means[:, [0, 1, 3]], noise[None])
        model = LinearGaussian(3, (0, 1), (noise[:3, :3] * np.outer(signs, signs))[:2, :2])
        seen = Detection(measured[:2] * signs[:2], now, model)
        theirs = KalmanUpdater(model).update(SingleHypothesis(predictor.predict(theirs, now), seen))
    assert ours.means[0, :3] * signs == pytest.approx(np.ravel(theirs.mean), rel=1e-6)
    assert ours.covariances[0, :3, :3] * np.outer(signs, signs) == pytest.approx(
        np.array(theirs.covar), rel=1e-6
    )


def test_gospa_is_stone_soups():
    from stonesoup.metricgenerator.ospametric import GOSPAMetric
    from stonesoup.types.state import State

    rng, now = np.random.default_rng(2), datetime.datetime(2026, 1, 1)
    for truths, tracks in ((3, 5), (4, 4), (6, 2)):
        a, b = rng.uniform(0, 12, (truths, 2)), rng.uniform(0, 12, (tracks, 2))
        states = ([State(point, now) for point in points] for points in (b, a))
        theirs = GOSPAMetric(p=2, c=5).compute_gospa_metric(*states)[0].value["distance"]
        assert gospa(np.linalg.norm(a[:, None] - b, axis=2), 5)[0] == pytest.approx(theirs)


def crossing_run(rng, cpis=250):
    """Ten targets, of which pairs cross in range, every third brakes at 6 m/s^2, and each fades
    for ten CPIs. Returns the swaps, the false tracks, and the tracks' and detections' errors."""
    meeting_m = 30 + 25 * np.repeat(np.arange(5), 2) + rng.uniform(0, 5)
    speeds = rng.uniform(4, 15, 10) * np.resize([1, -1], 10)
    ranges = meeting_m + speeds * STEP_S * cpis * np.repeat(rng.uniform(0.2, 0.4, 5), 2)
    brakes, fades = rng.integers(20, cpis, 10), rng.integers(20, cpis, 10)
    tracker, owners, ids, errors = si.Tracker(), {}, [set() for _ in range(10)], ([], [])
    for cpi in range(cpis):
        slowing = (np.arange(10) % 3 == 0) & (cpi > brakes) & (np.abs(speeds) > 1.5)
        change = -6 * np.sign(speeds) * slowing * STEP_S
        ranges, speeds = ranges - (speeds + change / 2) * STEP_S, speeds + change
        truth = np.c_[ranges, speeds]
        noise = rng.standard_normal((10, 2)) * [RANGE_STD_M, SPEED_STD_MPS]
        is_seen = (rng.random(10) < 0.9) & ~((cpi >= fades) & (cpi < fades + 10))
        found = [detection(*point) for point in (truth + noise)[is_seen]]
        found += [detection(rng.uniform(0, 200), rng.uniform(-30, 30))] * (cpi % 2)
        errors[1].extend(noise[is_seen])
        for track in tracker.update([found[i] for i in rng.permutation(len(found))], cpi * STEP_S):
            apart = np.array([track.range_m, track.velocity_mps]) - truth
            closest = np.hypot(*apart.T).argmin()
            owner = owners.setdefault(track.id, closest if np.hypot(*apart[closest]) < 2 else None)
            if owner is not None and not track.coasting:
                ids[closest].add(track.id)
                errors[0].append(apart[owner])
    swaps = sum(len(own) != 1 for own in ids)
    return (
        swaps,
        list(owners.values()).count(None),
        *(np.sqrt(np.mean(np.square(e), 0)) for e in errors),
    )


@pytest.mark.parametrize("runs", [8, pytest.param(50, marks=pytest.mark.long)])
def test_ten_targets_that_cross_brake_and_fade(runs):
    rng = np.random.default_rng(len(trials(runs)))
    swaps, false, tracked, detected = map(
        np.array, zip(*(crossing_run(rng) for _ in trials(runs)), strict=True)
    )
    figure(
        f"{np.mean(swaps == 0):.0%} of runs keep every id; {false.sum()} false tracks in "
        f"{250 * false.size} CPIs; "
        f"errors {tracked.mean(0).round(3)} against {detected.mean(0).round(3)}"
    )
    assert np.count_nonzero(swaps) <= max(0.05 * swaps.size, 1)
    assert false.sum() < 0.25 * false.size
    assert (tracked.mean(0) < detected.mean(0)).all()


def test_a_track_is_confirmed_coasts_and_ends_and_its_id_is_not_used_again():
    tracker, seen = si.Tracker(confirm_hits=3, coast_s=0.2), []
    for cpi in [*range(10), *range(14, 50)]:  # Four CPIs are dropped.
        found = [detection(50 - 10 * cpi * STEP_S, 10)] * (cpi < 20 or cpi >= 40)
        seen.append([(t.id, t.coasting) for t in tracker.update(found, cpi * STEP_S)])
    assert seen[:16] == [[]] * 2 + [[(1, False)]] * 14 and seen[16:25] == [[(1, True)]] * 9
    assert seen[28:38] == [[]] * 10 and seen[38:] == [[(2, False)]] * 8


def test_a_limb_that_crosses_the_body_does_not_lead_the_track_away():
    tracker, exact = si.Tracker(), {"velocity_std_mps": 0.008, "range_std_m": 0.03}
    for cpi, velocity_mps in enumerate([2] * 20 + [2.05, 2.1, 1.92] + [2] * 8):
        tracks = tracker.update([detection(100 - 0.018 * cpi, velocity_mps, **exact)], cpi * 0.009)
    assert [track.velocity_mps for track in tracks] == [pytest.approx(2, abs=0.05)]


def test_no_track_coasts_over_a_pause_that_follows_a_repeated_time():
    tracker = si.Tracker()
    for cpi in (0, 1, 2, 3, 3):
        tracks = tracker.update([detection(900, None, covariance=np.eye(2))], cpi * STEP_S)
    assert tracks[0].velocity_std_mps > 1 and not tracker.update([], 100)


def test_an_extended_target_gives_one_track_and_a_place_in_the_plane():
    rng, whole, points = np.random.default_rng(3), si.Tracker(), si.Tracker(extent_m=0)
    for cpi in range(100):
        found = [
            detection(
                60 + behind - 12 * cpi * STEP_S + 0.1 * rng.normal(),
                12 + 0.1 * rng.normal(),
                -behind,
                angle_deg=30 + 0.5 * rng.normal(),
                angle_std_deg=0.5,
                range_std_m=0.1,
            )
            for behind in (0, 1.9, 4)
            if rng.random() < 0.8
        ]
        tracks, parts = whole.update(found, cpi * STEP_S), points.update(found, cpi * STEP_S)
    (track,) = tracks
    assert track.id == 1 and len(parts) == 3
    assert [track.x_m, track.y_m] == pytest.approx(track.range_m * np.array([0.5, 0.866]), abs=0.4)


def tracks_of(targets, seconds, subcarriers=500):
    """Each CPI's tracks of an emulated scene."""
    num = si.Numerology(24e9, 60e3, 4 * subcarriers, 512)
    waveform, top, reports = si.Waveform(num, si.allocate(num, active=100)), gr.top_block(), []
    channel, estimator = si.TargetChannel(waveform, targets, "grid"), si.RefinedEstimator(waveform)
    top.connect(si.Mapper(waveform, round(seconds / num.cpi_s)), channel, estimator)
    top.msg_connect(estimator, "detections", si.MessageSink(reports.append), "detections")
    si.run(top)
    tracker = si.Tracker()
    return [(report["time_s"] - num.cpi_s / 2, tracker.update(report)) for report in reports][2:]


def test_a_car_with_its_wheels_is_one_track_also_when_it_passes_at_3_m():
    range_m = np.hypot(12, 3)
    run = tracks_of(
        [si.Target(range_m, 120 / range_m, 0, lateral_mps=30 / range_m, body="car")], 2.4
    )
    assert {track.id for _, tracks in run for track in tracks} == {1}
    scores = [(t.range_m - np.hypot(12 - 10 * time_s, 3)) / t.range_std_m for time_s, (t,) in run]
    assert rms(scores) < 1.5 and 3.5 < run[-1][1][0].range_extent_m < 6.5


@pytest.mark.parametrize(
    ("other", "subcarriers"), [((18, -1.2), 500), ((22.5, 1.4), 1500)], ids=["cross", "abreast"]
)
def test_two_walkers_keep_their_ids(other, subcarriers):
    courses = np.array([(21, 1.4), other])
    walkers = [
        si.Target(*course, snr_db, body="walker")
        for course, snr_db in zip(courses, (3, 0), strict=True)
    ]
    run, scores = tracks_of(walkers, 2, subcarriers), []
    assert {track.id for _, tracks in run for track in tracks} == {1, 2}
    for time_s, tracks in run[10:]:
        found = np.array(
            [(t.range_m, t.velocity_mps, t.range_std_m, t.velocity_std_mps) for t in tracks]
        )
        truth = courses - np.outer(courses[:, 1] * time_s, (1, 0))
        truth = truth[np.abs(truth[:, 0] - run[0][1][0].range_m + courses[:, 1] * time_s).argsort()]
        scores.append((found[:, :2] - truth) / found[:, 2:])
    assert np.sqrt(np.mean(np.square(scores), axis=0)).max() < 2


def test_extents_say_what_is_one_target():
    """A bus with a report from its far end; and two cyclists 3 m apart."""
    tracker = si.Tracker()
    for cpi in range(20):
        seen = [(40, 0, 12), (47, -9, 0), (70, 0, 1), (73, 0, 1)]
        exact = {"range_std_m": 0.05}
        found = [detection(r - 0.2 * cpi, 10, db, range_extent_m=m, **exact) for r, db, m in seen]
        tracks = tracker.update(found, cpi * STEP_S)
    assert [round(track.range_extent_m) for track in tracks] == [14, 1, 1]


def test_a_walker_behind_a_car_that_has_stopped_gets_a_track():
    tracker, exact = si.Tracker(), {"range_std_m": 0.02, "velocity_std_mps": 0.02}
    for t in np.arange(0, 3.2, STEP_S):
        left_s = max(2 - t, 0)
        found = [detection(30 + 2.5 * left_s**2, 5 * left_s, 10, range_extent_m=4.5, **exact)]
        tracks = tracker.update(found + [detection(29.1 + 1.3 * t, -1.3, **exact)] * int(t > 3), t)
    assert [track.range_m for track in tracks] == pytest.approx([30, 33.2], abs=0.1)


def test_two_walkers_coast_while_they_are_one_detection():
    tracker = si.Tracker()
    for cpi in range(60):  # For longer than a track coasts unseen.
        seen = [(20.7, 2.4)] if 10 < cpi < 50 else [(20, 0.3), (21.5, 0.3)]
        found = [
            detection(r - 0.026 * cpi, 1.3, range_extent_m=m, range_std_m=0.05) for r, m in seen
        ]
        tracks = tracker.update(found, cpi * STEP_S)
        assert cpi < 2 or tracks[1].range_m - tracks[0].range_m == pytest.approx(1.5, abs=0.05)
    assert [track.id for track in tracks] == [1, 2]


def test_simulate_runs_long_enough_for_tracks():
    Path("s.toml").write_text("[waveform]\nsymbols = 64\n[[target]]\nrange_m = 30\nbody = 'car'")
    done = cli("simulate", "s.toml", "--track")
    assert (
        "CPI 99" in done.stdout and "track  extent" in done.stdout and "2.00% missed" in done.stderr
    )


def test_plain_results_follow_each_other_without_a_time():
    rng, tracker = np.random.default_rng(4), si.Tracker()
    num, mask = si.Numerology(24e9, 120e3, 200, 200), np.arange(200) % 3 != 1
    for cpi in range(12):
        grid = make_grid(rng, num, mask, [(80 - 20 * cpi * num.cpi_s, 20, 0)])
        tracks = tracker.update(si.estimate(grid, mask, num))
    assert [(t.range_m, t.velocity_mps) for t in tracks] == [
        pytest.approx((80 - 220 * num.cpi_s, 20), abs=0.03)
    ]
    with pytest.raises(ValueError, match="time_s"):
        si.Tracker().update([detection(1, 1)])


def street(*arguments):
    done = cli(*arguments, "--track", "--json")
    score = re.search(
        r"95%, (\S+) m and (\S+) m/s; (\S+)% missed, (\S+)% false, (\d+)", done.stderr
    )
    figure(done.stderr)
    return json.loads(done.stdout.splitlines()[-1]), *map(float, score.groups())


STREET = ROOT / "examples/street_tracks.toml"
# The same courses, for points with a few moving parts.
POINTS = ROOT / "tests/street_of_points.toml"


@pytest.mark.parametrize("cpis", [12, pytest.param(250, marks=pytest.mark.long)])
def test_the_street_of_points_with_eight_antennas_meets_3gpps_strictest_category(cpis):
    last, position_m, speed_mps, missed, false, changes = street(
        "simulate", POINTS, "--antennas-m", "uniform:8", "--method", "refined", "--cpis", cpis
    )
    assert [track["id"] for track in last["tracks"]] == [1, 2, 3, 4] and not changes
    # Each track needs three CPIs to be confirmed.
    assert position_m < 0.5 and speed_mps < 0.1 and missed < max(1, 201 / cpis) and false < 3


@pytest.mark.parametrize("cpis", [12, pytest.param(125, marks=pytest.mark.long)])
def test_the_street_of_bodies_with_eight_antennas(cpis):
    cpis = len(trials(cpis))
    last, position_m, speed_mps, missed, false, changes = street(
        "simulate", STREET, "--antennas-m", "uniform:8", "--cpis", cpis
    )
    assert [track["id"] for track in last["tracks"]] == [1, 2, 3, 4] and not changes
    assert position_m < 1 and speed_mps < 0.2 and missed < max(1, 201 / cpis) and false < 3


@pytest.mark.long
def test_the_street_through_a_b210_with_its_flaws():
    flags = "--preset", "b210x2", "--carrier-hz", 5.8e9, "--remove-static", "--cpis", 120
    last, position_m, speed_mps, missed, false, _ = street(
        "live", "--device", "emulated", "--scene", STREET, *flags
    )
    assert "device_time" in last
    # A cell is 12 m. The drone is two cells behind a cyclist who is 25 dB stronger.
    assert position_m < 2 and speed_mps < 0.4 and missed < 7 and false < 3


def test_strong_bodies_within_two_cells_leave_the_noise_as_it_is():
    """Their patches overlap, so the fit is nearly singular. The nearest has 27 dB by its link."""
    flags = "--preset", "b210x2", "--carrier-hz", 5.8e9, "--remove-static", "--cpis", 30
    reports = reports_of("live", "--device", "emulated", "--scene", STREET, *flags)
    assert all(20 < report["targets"][0]["snr_db"] < 35 for report in reports)


def test_the_bars_of_tracks_through_a_b210_are_honest():
    courses = [(25, 1.4, "walker"), (80, 12, "car"), (150, -5, "cyclist")]
    targets = (
        f"[[target]]\nrange_m={r}\nvelocity_mps={v}\nsnr_db=0\nbody='{b}'\n" for r, v, b in courses
    )
    Path("s.toml").write_text("".join(targets))
    flags = "--preset", "b210", "--carrier-hz", 5.8e9, "--remove-static", "--cpis", 80, "--track"
    reports = reports_of("live", "--device", "emulated", "--scene", "s.toml", *flags)
    scores = []
    for report in reports[10:]:
        tracks = sorted(report["tracks"], key=lambda track: track["range_m"])
        for t, (r, v, _) in zip(tracks, courses, strict=True):
            errors = t["range_m"] - r + v * report["time_s"], t["velocity_mps"] - v
            scores.append(np.divide(errors, (t["range_std_m"], t["velocity_std_mps"])))
    scores = np.sqrt(np.mean(np.square(scores).reshape(-1, 3, 2), axis=0))
    figure(f"a B210's tracks: errors over bars, in range and velocity, {scores.round(1).tolist()}")
    assert scores.max() < 3


NUM = si.Numerology(24e9, 30e3, 64, 128)
WAVEFORM = si.Waveform(NUM, si.allocate(NUM, "random", active=24))


@pytest.mark.parametrize(("frequency_hz", "peak_mps"), [(1.1, 1.5), (2.7, 3.0), (6.0, 0.9)])
def test_a_swing_from_the_formula_is_read_back_across_cpis(frequency_hz, peak_mps):
    times_s = np.arange(600 * NUM.symbols)[:, None] * NUM.symbol_period_s
    swing_m = peak_mps / (2 * np.pi * frequency_hz) * np.sin(2 * np.pi * frequency_hz * times_s)
    frequencies_hz = 24e9 + (WAVEFORM.columns - 32) * NUM.spacing_hz
    grid = gaussian(np.random.default_rng(5), times_s.size, 24) + sum(
        level * np.exp(-4j * np.pi * frequencies_hz * (300 - 1.2 * times_s - nearer_m) / C)
        for level, nearer_m in ((1, 0), (0.3, swing_m))
    )
    top, block, sink = (
        gr.top_block(),
        si.MicroDoppler(WAVEFORM, gate_m=298),
        blocks.vector_sink_f(512),
    )
    top.connect(source(grid), block, sink)
    si.run(top)
    power = np.reshape(sink.data(), (-1, 512))
    assert len(sink.tags()) == 1 and len(power) == pytest.approx(
        times_s[-1, 0] / block.hop_s, abs=5
    )
    assert rms(block.velocity_mps[power.argmax(axis=1)] - 1.2) < 0.1
    swing = swing_of(np.arange(len(power)) * block.hop_s, block.velocity_mps, power)
    figure(f"{frequency_hz} Hz and {peak_mps} m/s are read as {np.round(swing, 3)}")
    assert swing == pytest.approx((frequency_hz, peak_mps), rel=0.05)


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.parametrize(("frequency_hz", "peak_mps"), [(2, 3), (1.3, 1.8)])
def test_several_parts_swing_as_each_one_does(count, frequency_hz, peak_mps):
    times_s, velocity_mps = np.arange(300)[:, None] * 0.008, np.arange(-256, 256) * 0.1
    power = np.random.default_rng(count).exponential(1e-4, (300, 512))
    power += np.exp(-(((velocity_mps - 2) / 0.2) ** 2))
    for part in range(count):
        at = 2 + peak_mps * np.cos(2 * np.pi * (frequency_hz * times_s + part / count))
        power += 0.1 * np.exp(-(((velocity_mps - at) / 0.2) ** 2))
    found = swing_of(times_s[:, 0], velocity_mps, power)
    assert found == pytest.approx((frequency_hz, peak_mps), rel=0.05)


def test_a_target_that_crosses_the_gate_does_not_move_the_swing():
    times_s, velocity_mps = np.arange(300)[:, None] * 0.01, np.arange(-256, 256) * 0.1
    lines = (
        (1, -4.6 + 0.3 * times_s),
        (0.05, -4.6 + 0.3 * times_s + 1.3 * np.cos(2 * np.pi * 1.2 * times_s)),
        (3 * (np.abs(times_s - 1.4) < 0.3), 1.4),
    )
    power = np.random.default_rng(1).exponential(1e-5, (300, 512))
    power += sum(level * np.exp(-(((velocity_mps - at) / 0.2) ** 2)) for level, at in lines)
    assert swing_of(times_s[:, 0], velocity_mps, power) == pytest.approx((1.2, 1.3), rel=0.05)


WALKER = """version = 3
[waveform]
carrier_hz = 24e9
spacing_hz = 30e3
subcarriers = 64
symbols = 128
[allocation]
kind = "random"
active = 24
[[target]]
range_m = 200
velocity_mps = 1.4
snr_db = 5
"""
LEGS = "[[target.part]]\npeak_speed_mps = 1.8\nfrequency_hz = 0.9\ncount = 2\n"


def test_a_tracks_micro_doppler_is_drawn_and_exported():
    Path("walker.toml").write_text(WALKER + LEGS)
    flags = "--method", "refined", "--cpis", 600, "--micro-doppler", "legs.npz"
    reports = reports_of("simulate", "walker.toml", *flags, "--micro-doppler", "legs.png")
    with np.load("legs.npz") as arrays:
        swing = arrays["swing_frequency_hz"], arrays["swing_peak_speed_mps"]
        assert arrays["power"].shape == (arrays["time_s"].size, arrays["velocity_mps"].size)
    assert swing == pytest.approx((0.9, 1.8), rel=0.05) and Path("legs.png").stat().st_size > 20_000
    assert len(reports[-1]["tracks"]) == 1
    Path("walker.toml").write_text(WALKER)
    assert "swings" not in cli("simulate", "walker.toml", *flags, "--force").stderr


def test_a_scene_target_accelerates_and_crosses_as_geometry_says():
    waveform = si.Waveform(NUM, WAVEFORM.mask, antennas_m="uniform:4")
    target = si.Target(20, 6, 10, angle_deg=0, lateral_mps=8, acceleration_mps2=-3)
    top, channel = gr.top_block(), si.TargetChannel(waveform, [target], "grid")
    estimator, tracker, reports = si.RefinedEstimator(waveform), si.Tracker(), []
    top.connect(si.Mapper(waveform, 200), channel)
    for port in range(4):
        top.connect((channel, port), (estimator, port))
    top.msg_connect(estimator, "detections", tracker, "detections")
    top.msg_connect(tracker, "tracks", si.MessageSink(on_tracks=reports.append), "tracks")
    si.run(top)
    (track,), t = reports[-1]["tracks"], 199 * NUM.cpi_s
    assert [track["x_m"], track["y_m"]] == pytest.approx([8 * t, 20 - 6 * t + 1.5 * t**2], abs=0.1)
