"""The statistical promises, at the paper's settings. Run with -s to see the figures."""

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.estimators import Options, make_estimator
from gnuradio.sparse_isac.model.frame import Frame
from gnuradio.sparse_isac.model.layout import Layout
from scenes import (
    CELL_M,
    METHODS,
    PAPER,
    all_found,
    figure,
    gaussian,
    make_grid,
    nearest,
    random_mask,
    rms,
    trials,
)


def finder(method, mask, num=PAPER, **options):
    """si.estimate without the profile, and with the plans made once."""
    layout = Layout(mask, num)
    estimator = make_estimator(method, layout, Options(**options))
    return lambda grid: estimator.process(
        Frame(np.ascontiguousarray(layout.keep(grid)[None], np.complex64), layout)
    ).targets


def test_one_target_is_at_the_bound_from_minus_30_to_plus_20_db():
    rng = np.random.default_rng(1)
    mask = random_mask(rng)
    finders = {method: finder(method, mask) for method in ("zero-fill", "refined")}
    for snr_db in (-30, -10, 20):
        bound = si.crlb(mask, PAPER, snr_db)
        errors = {method: [] for method in finders}
        for trial in trials(400):
            r, v = rng.uniform(1, 1240), rng.uniform(-370, 370) * (trial % 4 > 0)
            grid = make_grid(rng, PAPER, mask, [(r, v, snr_db)])
            for method, find in finders.items():
                found = find(grid)[0]
                errors[method].append((found.range_m - r, found.velocity_mps - v))
        for method, pairs in errors.items():
            ratios = np.sqrt(np.mean(np.square(pairs), axis=0)) / (
                bound.range_std_m,
                bound.velocity_std_mps,
            )
            figure(f"{method} at {snr_db} dB: RMSE over bound {ratios.round(3)}")
            assert np.all(ratios > 0.85) and np.all(ratios < 1.1)


@pytest.mark.parametrize("same_speed", [False, True])
def test_two_targets_and_nothing_else(same_speed):
    rng = np.random.default_rng(2)
    right = {method: [] for method in METHODS}
    for _ in trials(100):
        mask, first, speed = random_mask(rng), rng.uniform(10, 500), rng.uniform(-30, 30)
        targets = [
            (first, speed, -10),
            (first + rng.uniform(8, 300), speed + (0 if same_speed else rng.uniform(3, 30)), -10),
        ]
        grid = make_grid(rng, PAPER, mask, targets)
        for method in METHODS:
            found = finder(method, mask)(grid)
            right[method].append(len(found) == 2 and all_found(found, targets))
    figure(f"two targets, same speed {same_speed}: { {m: np.mean(r) for m, r in right.items()} }")
    assert min(map(np.mean, right.values())) >= 0.95


@pytest.mark.parametrize(
    ("speeds", "snr_db", "expected"),
    [
        ((10, -5), -20, (14.0, 9.6, 11.6)),
        ((10, -5), -10, (15.1, 15.5, 20.9)),
        ((10, -5), 10, (14.8, 15.7, 30.7)),
        ((0, 0), 10, (12.2, 13.3, 15.3)),
    ],
)
def test_sidelobes_reach_the_reference_figures(speeds, snr_db, expected):
    rng = np.random.default_rng(3)
    ratios = []
    for _ in trials(12):
        mask = random_mask(rng)
        grid = make_grid(rng, PAPER, mask, [(200, speeds[0], snr_db), (330, speeds[1], snr_db)])
        for method, window in (
            ("zero-fill", None),
            ("autocorrelation", "none"),
            ("autocorrelation", None),
        ):
            result = si.estimate(grid, mask, PAPER, method, window=window)
            far = np.abs(result.range_m[:, None] - [200, 330]).min(axis=1) > 6.25
            ratios.append(10 * np.log10(result.power.max() / np.abs(result.power[far]).max()))
    measured = np.reshape(ratios, (-1, 3)).mean(axis=0)
    figure(f"PSLR at speeds {speeds}, {snr_db} dB: {measured.round(1)}")
    assert np.all(measured > np.array(expected) - 1)


SIZES = {
    "paper": (PAPER, 200, 0.3, 200),
    "small": (si.Numerology(24e9, 120e3, 128, 32), 32, 0.1, 800),
    "one symbol": (si.Numerology(24e9, 120e3, 1000, 1), 200, 0.1, 800),
}


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("method", METHODS)
def test_false_alarms_on_noise_at_any_level(method, size):
    num, active, asked, count = SIZES[size]
    rng = np.random.default_rng(4)
    mask = random_mask(rng, active, num.subcarriers)
    find = finder(method, mask, num, false_alarms=asked)
    alarms = [
        len(find(make_grid(rng, num, mask, [], 10.0 ** rng.uniform(-25, 25))))
        for _ in trials(count)
    ]
    figure(f"{method}, {size}: false alarms over those asked {np.mean(alarms) / asked:.2f}")
    assert 0.5 < np.mean(alarms) / asked < 2


def test_false_alarms_at_the_default_rate():
    rng = np.random.default_rng(5)
    layout = Layout(random_mask(rng), PAPER)
    estimators = [make_estimator(method, layout) for method in METHODS]
    counts = []
    for _ in trials(2500):
        noise = rng.standard_normal((720, 400), np.float32).view(np.complex64)
        counts.append(
            [
                len(estimator.process(Frame(noise[None].copy(), layout)).targets)
                for estimator in estimators
            ]
        )
    ratios = np.mean(counts, axis=0) / 0.01
    figure(f"false alarms over the 0.01 asked, {METHODS}: {ratios.round(2)}")
    assert np.all(ratios > 0.5) and np.all(ratios < 2)


def test_a_target_50_db_below_another_at_the_same_speed():
    rng = np.random.default_rng(6)
    hits, clean = [], []
    for trial in trials(100):
        mask, r, v = random_mask(rng), rng.uniform(300, 900), rng.uniform(-50, 50)
        gap = (
            rng.choice([-1, 1])
            * CELL_M
            * (rng.uniform(10, 11) if trial % 2 else rng.uniform(10, 200))
        )
        targets = [(r, v, 25), (r + gap, v, -25)]
        found = finder("refined", mask)(make_grid(rng, PAPER, mask, targets))
        hits.append(all_found(found, targets))
        clean.append(len(found) <= 2)
    figure(f"50 dB below: found {np.mean(hits)}, no ghost {np.mean(clean)}")
    assert np.mean(hits) >= 0.95 and np.mean(clean) >= 0.95


def test_five_targets_each_at_its_bound_with_honest_error_bars():
    rng = np.random.default_rng(7)
    mask = random_mask(rng)
    find = finder("refined", mask)
    scene = [(40, 10, 0), (55, 10, -25), (120, 10, -12), (300, -20, -5), (310, -20, -20)]
    errors, bars = [], []
    for _ in trials(250):
        targets = [(r + rng.uniform(-1, 1), v, snr_db) for r, v, snr_db in scene]
        found = find(make_grid(rng, PAPER, mask, targets))
        matches = [nearest(found, r, v) for r, v, _ in targets]
        errors.append(
            [
                (m.range_m - r, m.velocity_mps - v)
                for m, (r, v, _) in zip(matches, targets, strict=True)
            ]
        )
        bars.append([(m.range_std_m, m.velocity_std_mps) for m in matches])
    bounds = [list(vars(si.crlb(mask, PAPER, snr_db)).values()) for _, _, snr_db in scene]
    ratios = np.sqrt(np.mean(np.square(errors), axis=0)) / bounds
    inside = np.mean(np.abs(errors) < 2 * np.array(bars))
    figure(
        f"five targets: RMSE over bound {ratios.min():.3f} to {ratios.max():.3f}; within two bars"
        f" {inside:.3f}"
    )
    assert ratios.max() < 1.2
    assert 0.90 < inside < 0.99


@pytest.mark.parametrize(
    ("method", "window", "snr_db"),
    [("zero-fill", "hann", -10), ("autocorrelation", None, -20), ("autocorrelation", None, 10)],
)
def test_error_bars_of_the_other_methods(method, window, snr_db):
    rng = np.random.default_rng(8)
    mask = random_mask(rng)
    find = finder(method, mask, window=window)
    scores = []
    for _ in trials(100):
        r = rng.uniform(10, 1200)
        found = find(make_grid(rng, PAPER, mask, [(r, 7, snr_db)]))[0]
        scores.append((found.range_m - r) / found.range_std_m)
    figure(f"{method} at {snr_db} dB: RMS of error over bar {rms(scores):.2f}")
    assert 0.75 < rms(scores) < 1.3


def test_two_targets_half_a_cell_apart():
    rng = np.random.default_rng(9)
    resolved = []
    for _ in trials(150):
        mask, r, v = random_mask(rng), rng.uniform(10, 1200), rng.uniform(-50, 50)
        targets = [(r, v, -10), (r + 0.62, v, -10)]
        found = finder("refined", mask)(make_grid(rng, PAPER, mask, targets))
        resolved.append(len(found) == 2 and all_found(found, targets, 0.15))
    figure(f"half a cell apart: resolved {np.mean(resolved):.3f}")
    assert np.mean(resolved) >= 0.9


def test_sensitivity_anywhere_between_bins():
    rng = np.random.default_rng(10)
    mask = random_mask(rng)
    for method, snr_db in (("refined", -35), ("zero-fill", -35), ("autocorrelation", -28)):
        find, hits = finder(method, mask), []
        for _ in trials(100):
            targets = [(rng.uniform(1, 1240), rng.uniform(-370, 370), snr_db)]
            hits.append(all_found(find(make_grid(rng, PAPER, mask, targets)), targets, 0.6))
        figure(f"{method} at {snr_db} dB: found {np.mean(hits):.3f}")
        assert np.mean(hits) >= 0.9


BAND = np.linspace(-1, 1, 1000)
TIME = np.linspace(-1, 1, 720)[:, None]
FLAWS = {
    "1 dB droop": lambda rng: 10 ** (-(BAND**2) / 20),
    "3 dB droop": lambda rng: 1 - 0.3 * BAND**2,
    "sharp band edge": lambda rng: 1 - 0.5 * BAND**16,
    "group delay": lambda rng: np.exp(0.5j * BAND**2 + 0.2j * BAND**3),
    "white phase noise": lambda rng: np.exp(0.1j * rng.standard_normal((720, 1))),
    "wandering phase": lambda rng: np.exp(0.01j * rng.standard_normal((720, 1)).cumsum(axis=0)),
    "acceleration": lambda rng: np.exp(1j * TIME**2),
    "ripple": lambda rng: 1 + 0.03 * gaussian(rng, 1000),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flawed_echo_is_no_spray_of_ghosts(flaw):
    rng = np.random.default_rng(11)
    counts = {"refined": [], "zero-fill": []}
    for trial in trials(15):
        mask, r = random_mask(rng), rng.uniform(50, 1000)
        grid = make_grid(
            rng, PAPER, mask, [(r, 12, (-10, 5, 25)[trial % 3])], envelope=FLAWS[flaw](rng)
        )
        for method, seen in counts.items():
            found = finder(method, mask)(grid)
            assert abs(found[0].range_m - r) < 0.4
            seen.append(len(found))
    figure(
        f"{flaw}: mean and most reports"
        f" { {m: (round(np.mean(c), 2), max(c)) for m, c in counts.items()} }"
    )
    assert all(np.mean(seen) < 1.5 and max(seen) <= 4 for seen in counts.values())


def test_an_extended_object_is_reported_within_its_extent():
    rng = np.random.default_rng(12)
    counts, strays = [], []
    for _ in trials(20):
        mask = random_mask(rng)
        points = [
            (100 + rng.uniform(0, 5), 12 + rng.normal(0, 0.1), rng.uniform(0, 15))
            for _ in range(12)
        ]
        found = finder("refined", mask)(make_grid(rng, PAPER, mask, [*points, (150, 12, -20)]))
        assert all_found(found, [(150, 12, -20)])
        counts.append(len(found) - 1)
        strays.append(sum(not 97.5 < target.range_m < 107.5 for target in found) - 1)
    figure(f"12 scatterers in 5 m: {np.mean(counts):.1f} reports, {np.mean(strays):.2f} outside it")
    assert np.mean(strays) < 0.3 and max(counts) <= 8
