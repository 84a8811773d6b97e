"""Cars, people, dense channels and long CPIs, from the equations. Run with -s for the figures."""

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from scenes import C, figure, gaussian, random_mask, rms, trials

GRIDS = {
    "paper": (si.Numerology(24e9, 120e3, 1000, 720), 200),
    "short": (si.Numerology(28e9, 120e3, 612, 280), 200),
    "fine": (si.Numerology(60e9, 480e3, 800, 512), 240),
}
# Sounding signals, milliseconds apart.
LONG = {
    "3.6 GHz": si.Numerology(3.6e9, 120e3, 816, 100, symbol_period_s=2.5e-3),
    "5.5 GHz": si.Numerology(5.5e9, 312.5e3, 484, 128, symbol_period_s=1e-3),
}
on_each_grid = pytest.mark.parametrize("size", GRIDS)
on_each_long_grid = pytest.mark.parametrize("size", LONG)


class Stage:
    """A scatterer is its power, and its range at each symbol."""

    def __init__(self, rng, num, active):
        self.rng, self.num, self.mask = rng, num, random_mask(rng, active, num.subcarriers)
        self.t = (np.arange(num.symbols) - (num.symbols - 1) / 2) * num.symbol_period_s
        self.cell_m = C / 2 / num.spacing_hz / num.subcarriers
        self.cell_mps = C / 2 / num.carrier_hz / num.cpi_s

    def point(self, range_m, velocity_mps, snr_db, acceleration_mps2=0):
        course = range_m - velocity_mps * self.t - acceleration_mps2 * self.t**2 / 2
        return [(10 ** (snr_db / 10), course)]

    def swinging(self, range_m, velocity_mps, snr_db, reach_m, hz):
        ((power, course),) = self.point(range_m, velocity_mps, snr_db)
        return [(power, course + reach_m * np.sin(2 * np.pi * (hz * self.t + self.rng.random())))]

    def car(self, range_m, velocity_mps, snr_db):
        """14 scatterers over 4.4 m, whose centre is at this range; and 6 wheel rims."""
        places, shares = np.linspace(-2.2, 2.2, 14), 10 ** (self.rng.normal(0, 0.3, 14))
        shares /= shares.sum()
        speeds = velocity_mps * self.rng.uniform(0.985, 1.015, 14)
        levels_db = snr_db + 10 * np.log10(shares)
        panels = map(self.point, range_m + places - shares @ places, speeds, levels_db)
        rims = (
            self.swinging(range_m + hub, velocity_mps, snr_db - 24, 0.32, velocity_mps / 2)
            for hub in (-1.3, 1.3) * 3
        )
        return [scatterer for part in (*panels, *rims) for scatterer in part]

    def walker(self, range_m, velocity_mps, snr_db):
        limbs = [(-11, 0.1), (-13, 0.18), (-15, 0.25), (-16, 0.15)] * 2
        return self.point(range_m, velocity_mps, snr_db) + [
            self.swinging(range_m, velocity_mps, snr_db + level_db, reach_m, 0.9)[0]
            for level_db, reach_m in limbs
        ]

    def estimate(self, scatterers, response=1, **options):
        num, columns = self.num, np.flatnonzero(self.mask)
        hz = num.carrier_hz + (columns - num.subcarriers // 2) * num.spacing_hz
        clean = 0
        for power, course in scatterers:
            cycles = (self.rng.random() - 2 * np.outer(course, hz) / C) % 1
            phases = 2 * np.pi * cycles.astype(np.float32)
            clean = clean + power**0.5 * (np.cos(phases) + 1j * np.sin(phases))
        self.power = np.mean(np.abs(clean) ** 2)
        self.grid = np.zeros((num.symbols, num.subcarriers), np.complex64)
        self.grid[:, columns] = clean * response + gaussian(self.rng, *clean.shape)
        return si.estimate(self.grid, self.mask, num, "refined", false_alarms=1e-4, **options)


def near(result, range_m, velocity_mps, within_m, within_mps):
    return [
        t
        for t in result.targets
        if abs(t.range_m - range_m) < within_m and abs(t.velocity_mps - velocity_mps) < within_mps
    ]


COARSE = {
    "B210": (si.Numerology(5.8e9, 60e3, 200, 720), 50),
    "wider": (si.Numerology(3.5e9, 120e3, 240, 256, symbol_period_s=1e-4), 80),
}


@pytest.mark.parametrize("remove_static", [False, True])
@pytest.mark.parametrize("size", COARSE)
def test_a_faint_target_two_cells_behind_people_is_found_and_a_droop_is_none(size, remove_static):
    rng, found, ghosts, scores = np.random.default_rng(2), [], 0, []
    for _ in trials(12):
        stage = Stage(rng, *COARSE[size])
        x = np.flatnonzero(stage.mask) / stage.num.subcarriers - 0.5
        droop, r, v = 10 ** (-0.4 * x**2) * np.exp(1j * x**3), rng.uniform(20, 40), 1.4
        people = stage.walker(r, v, 20) + stage.walker(r + 0.3 * stage.cell_m, -v, 17)
        behind = r + rng.uniform(2, 2.6) * stage.cell_m, v + rng.uniform(1, 2) * stage.cell_mps
        result = stage.estimate(
            people + stage.point(*behind, -10), droop, remove_static=remove_static
        )
        faint = near(result, *behind, 0.3 * stage.cell_m, 0.3 * stage.cell_mps)
        found.append(len(faint) == 1)
        scores += [(t.range_m - behind[0]) / t.range_std_m for t in faint]
        scores += [(t.velocity_mps - behind[1]) / t.velocity_std_mps for t in faint]
        result = stage.estimate(people, droop, remove_static=remove_static)
        ghosts += sum(abs(t.range_m - r) > stage.cell_m for t in result.targets)
    figure(f"{size}: found in {np.mean(found):.0%}, {rms(scores):.1f} bars off; {ghosts} ghosts")
    assert np.mean(found) > 0.6 and rms(scores) < 2 and ghosts <= len(found) / 12


@pytest.mark.parametrize("a", [30, 80])
def test_a_strong_point_shows_its_acceleration_within_a_short_cpi_and_keeps_its_neighbour(a):
    stage = Stage(np.random.default_rng(1), *GRIDS["paper"])
    found, other = stage.estimate(stage.point(30, 9, 20, a) + stage.point(32, 9, 0)).targets
    assert found.range_extent_m == 0 and found.acceleration_mps2 == pytest.approx(a, abs=1)
    assert other.range_m == pytest.approx(32, abs=0.02)


@on_each_grid
def test_zero_fill_places_a_slow_target_under_a_faster_ones_doppler_sidelobes(size):
    stage = Stage(np.random.default_rng(2), *GRIDS[size])
    slow_mps = 0.8 * stage.cell_mps
    faster = stage.point(42 + 0.4 * stage.cell_m, 7.4 * stage.cell_mps, 10)
    stage.estimate(faster + stage.point(42, slow_mps, 0))
    found = si.estimate(stage.grid, stage.mask, stage.num, "zero-fill", remove_static=True).targets
    slow = min(found, key=lambda target: abs(target.velocity_mps - slow_mps))
    assert slow.range_m == pytest.approx(42, abs=0.005 * stage.cell_m)
    assert slow.velocity_mps == pytest.approx(slow_mps, abs=0.005 * stage.cell_mps)


def test_a_row_too_crowded_to_part_says_that_it_is_truncated():
    for seed in range(4):
        stage = Stage(np.random.default_rng(seed), si.Numerology(26e9, 120e3, 500, 200), 120)
        crowd = [stage.point(9 + 12.5 * i, 9, 20)[0] for i in range(60)]
        result = stage.estimate(crowd, max_targets=200)
        assert len(result.targets) < 60 and result.truncated


def test_a_faint_target_keeps_its_place_before_a_cars_wheels():
    stage = Stage(np.random.default_rng(4), *GRIDS["paper"])
    scene = stage.car(30, 14, 15) + stage.point(60, -5, -25)
    assert len(stage.estimate(scene).targets) > 3
    result = stage.estimate(scene, max_targets=2)
    assert [round(t.range_m / 10) for t in result.targets] == [3, 6] and result.truncated


@on_each_grid
def test_a_car_is_one_report_and_hides_no_faint_target_behind_it(size):
    rng, single, faint, ghosts, scores, lengths, levels = (
        np.random.default_rng(1),
        *([] for _ in range(6)),
    )
    for _ in trials(20):
        stage = Stage(rng, *GRIDS[size])
        r, v, snr_db = (
            rng.uniform(20, 60),
            rng.choice([-1, 1]) * rng.uniform(6, 20),
            rng.uniform(-10, 15),
        )
        behind_m = r + rng.uniform(15, 25)
        result = stage.estimate(stage.car(r, v, snr_db) + stage.point(behind_m, v, -25))
        car = near(result, r, v, 4, 0.6)
        single.append(len(car) == 1)
        faint.append(len(near(result, behind_m, v, 0.3 * stage.cell_m, 0.3 * stage.cell_mps)))
        ghosts.append(len(result.targets) - faint[-1] - len(near(result, r, v, 4, abs(v) + 3)))
        scores += bool(car[0].range_extent_m) * [
            (
                (car[0].range_m - r) / car[0].range_std_m,
                (car[0].velocity_mps - v) / car[0].velocity_std_mps,
            )
        ]
        lengths.append(car[0].range_extent_m)
        levels.append(car[0].snr_db - 10 * np.log10(stage.power))
        assert result.map.max() < 1.3 * stage.power and result.power.max() < 1.3 * stage.power
    scores = np.sqrt(np.mean(np.square(scores), axis=0))
    figure(
        f"{size}: one report in {np.mean(single):.2f}, faint found in {np.mean(faint):.2f}, "
        f"{sum(ghosts)} ghosts; length {np.mean(lengths):.1f} +- {np.std(lengths):.1f} m; "
        f"error over bar {scores.round(2)}; power off by {rms(levels):.1f} dB"
    )
    assert np.mean(single) >= 0.9 and np.mean(faint) >= 0.95 and np.mean(ghosts) <= 0.1
    assert 3.5 < np.mean(lengths) < 5.5 and scores.max() < 2 and rms(levels) < 1.5


@on_each_grid
def test_walkers_in_a_room_are_found(size):
    rng, found, ghosts, scores = np.random.default_rng(2), [], 0, []
    for _ in trials(8):
        stage = Stage(rng, *GRIDS[size])
        people = [
            (
                r + rng.uniform(-2, 2),
                rng.choice([-1, 1]) * rng.uniform(1.1, 1.7),
                rng.uniform(-5, 10),
            )
            for r in (9, 21, 33, 45)
        ]
        room = [stage.point(rng.uniform(2, 50), 0, rng.uniform(0, 25))[0] for _ in range(15)]
        limbs = [scatterer for person in people for scatterer in stage.walker(*person)]
        result = stage.estimate(room + limbs, remove_static=True)
        ghosts += sum(all(abs(t.range_m - r) > 2 for r, _, _ in people) for t in result.targets)
        for r, v, _ in people:
            found.append(bool(own := near(result, r, v, 0.7, 0.7)))
            scores += [(own[0].velocity_mps - v) / own[0].velocity_std_mps] if own else []
    figure(
        f"{size}: {np.mean(found):.2f} of walkers found, {ghosts} ghosts; "
        f"velocity's error over its bar, median {np.median(np.abs(scores)):.2f}"
    )
    assert np.mean(found) >= 0.9 and ghosts <= 0.05 * len(found)


@pytest.mark.parametrize("seed", range(3))
def test_a_strong_walker_beside_the_leakage_of_a_narrow_band_with_jitter(seed):
    """A cell is 12 m, so the leakage, the walker and a cyclist share their patches."""
    stage = Stage(np.random.default_rng(seed), si.Numerology(5.8e9, 60e3, 200, 720), 40)
    jitter_m = 1e-5 * stage.rng.standard_normal(720)
    scene = stage.point(0, 0, 30) + stage.walker(23, 1.5, 22) + stage.point(17, -4.6, 22)
    result = stage.estimate([(power, r + jitter_m) for power, r in scene], remove_static=True)
    assert near(result, 23, 1.5, 3, 0.7) and near(result, 17, -4.6, 3, 0.7)
    assert len(result.targets) <= 4 and result.map.max() < 2 * 10**2.2


def test_a_point_three_cells_behind_a_walker_is_found_on_a_long_cpi():
    rng, found = np.random.default_rng(9), []
    for _ in trials(40):
        stage = Stage(rng, LONG["3.6 GHz"], 100)
        behind = 35 + 3 * stage.cell_m, 1.2 + rng.uniform(-2, 2) * stage.cell_mps
        result = stage.estimate(stage.walker(35, 1.2, 10) + stage.point(*behind, -10))
        found.append(len(near(result, *behind, stage.cell_m / 2, stage.cell_mps / 2)))
    assert np.mean(found) > 0.85


def test_a_car_that_is_slower_than_half_a_cell_is_found():
    rng = np.random.default_rng(6)
    for _ in trials(25):
        stage = Stage(rng, si.Numerology(77e9, 2e6, 512, 128), 128)
        v = rng.uniform(0.15, 0.45) * stage.cell_mps
        assert near(stage.estimate(stage.car(30, v, rng.uniform(-10, 0))), 30, v, 2.5, 2)


@pytest.mark.filterwarnings("error")
def test_aligning_walkers_in_a_room_makes_nothing_stronger_than_the_grid():
    rng = np.random.default_rng(7)
    for _ in trials(30):
        stage = Stage(rng, si.Numerology(5.5e9, 312.5e3, 64, 128, symbol_period_s=1e-3), 64)
        room = [stage.point(rng.uniform(1, 25), 0, rng.uniform(5, 25))[0] for _ in range(8)]
        people = stage.walker(rng.uniform(2, 15), rng.uniform(-1.6, 1.6), 20) + stage.walker(
            9, 1, 12
        )
        packets_m = rng.normal(0, 0.5, 128)
        scene = [(power, r + packets_m) for power, r in stage.point(0, 0, 28) + room + people]
        result = stage.estimate(scene, align=True)
        assert max(result.map.max(), 10 ** (result.targets[0].power_db / 10)) < 2 * stage.power


def test_a_point_whose_band_edge_is_cut_has_no_ghost():
    rng = np.random.default_rng(8)
    for _ in trials(10):
        stage = Stage(rng, si.Numerology(24e9, 120e3, 512, 128), 128)
        stage.estimate(stage.point(rng.uniform(20, 60), 7, 30))
        stage.grid[:, [0, -1]] *= 0.6
        assert len(si.estimate(stage.grid, stage.mask, stage.num, "refined").targets) == 1


@pytest.mark.parametrize("symbols", [1, 64])
def test_a_dense_still_channel_is_a_few_reports(symbols):
    rng = np.random.default_rng(symbols)
    for _ in trials(5):
        stage = Stage(rng, si.Numerology(5.5e9, 312.5e3, 242, symbols), 200)
        tail = [
            stage.point(20 + d, 0, 12 - d + 3 * rng.normal())[0] for d in rng.uniform(1, 30, 80)
        ]
        result = stage.estimate(stage.point(20, 0, 28) + tail)
        plain = si.estimate(stage.grid, stage.mask, stage.num, "zero-fill").targets[0]
        assert len(result.targets) <= 7 and result.power.max() < 1.1 * stage.power
        assert abs(result.targets[0].range_m - 20) < abs(plain.range_m - 20) + 0.03 * stage.cell_m


@on_each_long_grid
@pytest.mark.parametrize("kind", ["crosses cells", "brakes", "too fast"])
def test_a_target_in_a_long_cpi_is_reported_once_in_place_and_at_full_strength(size, kind):
    rng, num, right = np.random.default_rng(3), LONG[size], []
    span_mps = C / 4 / num.carrier_hz / num.symbol_period_s
    for _ in trials(12):
        stage, r, snr_db = (
            Stage(rng, num, num.subcarriers // 4),
            rng.uniform(40, 300),
            rng.uniform(-15, 10),
        )
        v = (
            rng.uniform(1.1 * span_mps, 65)
            if kind == "too fast"
            else rng.uniform(0.5, 0.95) * span_mps
        )
        v, a = v * rng.choice([-1, 1]), rng.uniform(2, 8) * rng.choice([-1, 1]) * (kind == "brakes")
        found = stage.estimate(stage.point(r, v, snr_db, a)).targets
        errors = found[0].range_m - r, found[0].velocity_mps - v, found[0].snr_db - snr_db
        right.append(len(found) == 1 and (np.abs(errors) < (0.1, 0.01, 0.5)).all())
        assert (found[0].acceleration_mps2 or 0) == pytest.approx(a, abs=0.2)
    figure(f"{size}, {kind}: right in {np.mean(right):.2f}")
    assert np.mean(right) >= 0.95


@pytest.mark.parametrize(("symbols", "period_s"), [(128, 2e-3), (40, 8e-3)])
@pytest.mark.parametrize("is_fast", [False, True], ids=["slow", "too fast"])
def test_a_target_that_brakes_across_many_cells_is_no_ridge_of_phase_noise(
    symbols, period_s, is_fast
):
    """It sweeps 14 to 42 cells. Three still echoes lie within a car's length of it."""
    rng, num = (
        np.random.default_rng(7),
        si.Numerology(5.5e9, 312.5e3, 256, symbols, symbol_period_s=period_s),
    )
    for _ in trials(4):
        stage, a = Stage(rng, num, 100), rng.uniform(6, 11) * rng.choice([-1, 1])
        v = rng.uniform(20, 50) if is_fast else rng.uniform(0.4, 0.9) * symbols / 2 * stage.cell_mps
        room = [stage.point(r, 0, 5)[0] for r in (56, 64.5, 90)]
        (found,) = (
            t
            for t in stage.estimate(stage.point(60, v, 0, a) + room).targets
            if abs(t.velocity_mps) > 0.1
        )
        assert (found.range_m, found.velocity_mps) == pytest.approx((60, v), abs=0.05)
        assert (found.snr_db, found.acceleration_mps2) == pytest.approx((0, a), abs=0.4)


@pytest.mark.parametrize("jitter", [0.1, 0.2, 0.45])
def test_a_fast_target_is_found_under_uneven_times(jitter):
    """The even times' unambiguous speed is 10 m/s."""
    rng, num = np.random.default_rng(8), si.Numerology(3.7e9, 120e3, 600, 64, symbol_period_s=2e-3)
    for v in (0, -35, 50, 65):
        stage = Stage(rng, num, 180)
        stage.t += rng.uniform(-jitter, jitter, 64) * 2e-3
        stage.t -= (stage.t[0] + stage.t[-1]) / 2
        (found,) = stage.estimate(stage.point(80, v, 0), times_s=stage.t).targets
        assert (found.range_m, found.velocity_mps) == pytest.approx((80, v), abs=0.05)


def test_few_symbols_at_uneven_times_make_no_wall_fast():
    rng, num = np.random.default_rng(12), si.Numerology(28e9, 480e3, 200, 12, symbol_period_s=1e-3)
    for _ in trials(30):
        stage = Stage(rng, num, 100)
        stage.t += rng.uniform(-0.3, 0.3, 12) * 1e-3
        room = [
            stage.point(r + rng.uniform(0, 5), 0, rng.uniform(5, 25))[0] for r in (5, 20, 35, 50)
        ]
        found = stage.estimate(room, times_s=stage.t).targets
        assert [t.velocity_mps for t in found] == pytest.approx([0] * 4, abs=0.05)


def test_aligning_leaves_no_ghost_of_a_strong_mover_beside_the_strongest_path():
    rng, counts = np.random.default_rng(9), []
    for _ in trials(16):
        stage = Stage(rng, GRIDS["short"][0], 200)
        paths = [
            stage.point(cells * stage.cell_m, 0, db)[0] for cells, db in ((0, 20), (12, 9), (31, 8))
        ]
        r, v = rng.uniform(0.05, 0.4) * stage.cell_m, rng.uniform(2, 6) * stage.cell_mps
        found = stage.estimate(paths + stage.point(r, v, rng.uniform(0, 11)), align=True).targets
        movers = [t for t in found if abs(t.velocity_mps) > 0.3 * stage.cell_mps]
        counts.append(len(movers) == 1 and abs(movers[0].velocity_mps - v) < 0.05)
    assert np.mean(counts) > 0.9


def test_a_still_body_just_before_zero_is_not_put_at_the_far_end():
    stage = Stage(np.random.default_rng(10), GRIDS["short"][0], 200)
    cells = zip((-0.6, 0.3, 1.1, 1.9), (15, 9, 8, 9), strict=True)
    found = stage.estimate([stage.point(at * stage.cell_m, 0, db)[0] for at, db in cells]).targets
    assert found[0].range_extent_m > 0 and -stage.cell_m < found[0].range_m < -0.25 * stage.cell_m


@pytest.mark.filterwarnings("error")
def test_a_mover_that_walks_over_a_path_is_no_step_in_gain():
    rng, num = np.random.default_rng(11), si.Numerology(3.4e9, 120e3, 816, 40, symbol_period_s=1e-2)
    for _ in trials(6):
        stage = Stage(rng, num, 300)
        room = [stage.point(r, 0, db)[0] for r, db in ((20, 12), (60, 20), (95, 10))]
        found = stage.estimate(room + stage.point(60, v := rng.uniform(40, 65), 0)).targets
        assert found[-1].velocity_mps == pytest.approx(v, abs=0.05)


@on_each_long_grid
def test_a_still_scene_never_becomes_a_fast_one(size):
    rng = np.random.default_rng(4)
    for _ in trials(8):
        stage = Stage(rng, LONG[size], 150)
        room = [stage.point(rng.uniform(5, 60), 0, rng.uniform(-25, 15))[0] for _ in range(12)]
        assert max(abs(t.velocity_mps) for t in stage.estimate(room).targets) < 0.1


def test_beyond_fastest_mps_the_slowest_alias_is_reported():
    stage = Stage(np.random.default_rng(5), LONG["3.6 GHz"], 200)
    speeds = [
        stage.estimate(stage.point(90, 20, -10), fastest_mps=most).targets[0].velocity_mps
        for most in (0, 25)
    ]
    assert speeds == pytest.approx([20 - C / 2 / 3.6e9 / 2.5e-3, 20], abs=0.2)


def test_the_traced_streets_cars_are_found_through_the_emulator(measured, tmp_path):
    from rigs import reports_of

    path = measured / "traced_street.npz"
    waveform = "[waveform]\ncarrier_hz = 28e9\nsymbols = 280\ncp_samples = 256\n"
    (tmp_path / "s.toml").write_text(f"{waveform}[paths]\nfile = '{path}'\nsnr_db = 35\n")
    (report,) = reports_of("simulate", tmp_path / "s.toml", "--remove-static")
    found = np.array([(t["range_m"], t["velocity_mps"]) for t in report["targets"]])
    with np.load(path) as paths:
        assert (np.abs(found[:, None] - paths["cars"]) < (3, 1.5)).all(axis=2).any(axis=0).all()
